//! A *run* is a chain of frames. Each header has a hash of the frames before it and says whether another
//! follows, so that no frame can be lost, repeated or moved unnoticed.

use twox_hash::XxHash3_64;

use super::header::{Digest, Header};
use crate::grammar::SymbolWidth;

/// A summary of the frames before this one in its run. The first frame has the default.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Link {
    /// How many bytes of the original they hold.
    pub offset: u64,
    /// A hash of the frames' checksums, in order.
    pub chain: u64,
}

/// What a frame's original is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Role {
    /// A part of the file's original.
    #[default]
    Bytes,
    /// The same, where that is a tar which `pack` has made.
    Archive,
    /// The index of an archive's members, which is no part of the file's original.
    MemberIndex,
}

/// A frame's position in its run. A frame that is in no run has the default.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Place {
    pub link: Link,
    pub has_next: bool,
    pub role: Role,
}

impl Header {
    pub fn is_in_run(&self) -> bool {
        self.place != Place::default()
    }

    /// The bytes that it adds to the file's original.
    pub fn added_bytes(&self) -> u64 {
        if self.place.role == Role::MemberIndex { 0 } else { self.visible_bytes() }
    }

    /// Whether it is in a run and adds nothing to the original, as an index of members or a closing frame does.
    pub fn is_auxiliary(&self) -> bool {
        self.is_in_run() && self.added_bytes() == 0
    }

    /// The link that the next frame of the file must have.
    pub fn next_link(&self) -> Link {
        let Place { link, has_next: true, .. } = self.place else { return Link::default() };
        let mut numbers = vec![link.chain, self.original.checksum];
        // The checksum covers only the original, which the filter could have turned into different texts. Later
        // frames copy from the text, so the chain includes these sizes to tell such frames apart.
        if let Some(part) = self.base_part() {
            numbers.extend([part.text_bytes, self.body_bytes]);
        }
        let chain = XxHash3_64::oneshot(&numbers.into_iter().flat_map(u64::to_le_bytes).collect::<Vec<_>>());
        Link { offset: link.offset.wrapping_add(self.added_bytes()), chain }
    }

    /// Where the next frame's text starts, if it goes on with this one's base.
    pub fn next_text_start(&self) -> u64 {
        self.base_part().filter(|_| self.place.has_next).map_or(0, |part| part.range().end)
    }

    /// The empty frame that ends a run after this one, unless this one does.
    pub fn closing(&self) -> Option<Self> {
        let place = Place { link: self.next_link(), has_next: false, ..self.place };
        self.place.has_next.then(|| Self { place, ..Self::stored(Digest::default().get(), SymbolWidth::One) })
    }
}
