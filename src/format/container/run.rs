//! Runs: frames that belong together say so, so that none can be lost, repeated or moved unnoticed.

use twox_hash::XxHash3_64;

use super::header::{Digest, Header};
use crate::grammar::SymbolWidth;

/// What came before a frame in its run. The default is that of the first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Link {
    /// Bytes of the original.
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

/// The default is that of a frame on its own.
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

    /// Whether it only serves the other frames of its run.
    pub fn is_auxiliary(&self) -> bool {
        self.is_in_run() && self.added_bytes() == 0
    }

    /// The link that the next frame of the file must have.
    pub fn next_link(&self) -> Link {
        let Place { link, has_next: true, .. } = self.place else { return Link::default() };
        let mut numbers = vec![link.chain, self.original.checksum];
        // One original can be filtered into several texts, and later frames may copy from this very one.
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
