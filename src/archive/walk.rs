//! Going from header to header without reading the contents between them, and finding the way again after damage.

use std::ops::Range;

use tar::Header;

use super::header::{BLOCK_BYTES, Block, Entry, NAME_FIELD_BYTES, Parser, is_header, is_zeros};
use super::{Error, Kind, Member, ReadAt};

/// A position among the headers of a tar. Tars that were joined count as one.
#[derive(Clone)]
pub struct Walk {
    /// Where the next entry begins.
    pub position: u64,
    parser: Parser,
    len: u64,
    /// Where the zeros that end the tar begin, if that is known.
    end_mark: Option<u64>,
    /// Whether the entry at `position` could not be read, so that the next must be searched for.
    is_astray: bool,
    /// Whether it is known that no header from here on lies in a tar within the tar.
    is_vetted: bool,
}

/// What a walk meets.
pub enum Step {
    Member(Member),
    GlobalHeader(Range<u64>),
}

impl Walk {
    pub fn new(parser: Parser, len: u64, end_mark: Option<u64>) -> Self {
        Self { position: 0, parser, len, end_mark, is_astray: false, is_vetted: false }
    }

    /// The next entry that begins before `end`. After an error about one entry, the walk can go on.
    pub fn next(&mut self, tar: &mut dyn ReadAt, end: u64) -> Result<Option<Step>, Error> {
        if std::mem::take(&mut self.is_astray) {
            self.position = self.find_next_member(tar)?;
        }
        while self.position < end.min(self.len) {
            match self.advance(tar) {
                Ok(Entry::Zeros) => {}
                Ok(Entry::End) => break,
                Ok(Entry::GlobalHeader(extent)) => return Ok(Some(Step::GlobalHeader(extent))),
                Ok(Entry::Member(member)) => return Ok(Some(Step::Member(member))),
                Err(Error::BadHeader { at: 0 }) => return Err(Error::NotTar),
                Err(Error::Cut) => {
                    self.position = self.len;
                    return Err(Error::Cut);
                }
                Err(error) => {
                    self.is_astray = true;
                    return Err(error);
                }
            }
        }
        Ok(None)
    }

    /// Goes on with the entry that begins here.
    pub fn skip_to(&mut self, position: u64) {
        self.position = position;
        self.is_astray = false;
    }

    /// Reads the entry at the position, and moves past it.
    fn advance(&mut self, tar: &mut dyn ReadAt) -> Result<Entry, Error> {
        let entry = self.parser.entry_at(tar, self.position)?;
        self.position = match &entry {
            Entry::Member(member) if member.data.end > self.len => return Err(Error::Cut),
            Entry::Member(Member { extent, .. }) | Entry::GlobalHeader(extent) => extent.end,
            Entry::Zeros => self.position + BLOCK_BYTES,
            Entry::End => self.len,
        };
        Ok(entry)
    }

    /// Where the first member after a lost header begins, or else the tar's length.
    ///
    /// The lost member may itself be a tar, whose headers must not be taken for ours. Such a tar shows by an end
    /// mark in the wrong place, so the headers that are found count only once they have led to the true end.
    fn find_next_member(&mut self, tar: &mut dyn ReadAt) -> Result<u64, Error> {
        let mut scout = self.clone();
        let mut first = None;
        while scout.find_header(tar)? {
            let found = *first.get_or_insert(scout.position);
            if self.is_vetted {
                return Ok(found);
            }
            // Follow the headers up to an end mark, or to further damage.
            while let Some(entry) = unless_unreadable(scout.advance(tar))? {
                match entry {
                    Entry::Member(_) | Entry::GlobalHeader(_) => continue,
                    Entry::Zeros if !scout.is_past_last_member(tar)? => first = None,
                    Entry::Zeros | Entry::End => scout.position = self.len,
                }
                break;
            }
        }
        self.is_vetted = true;
        Ok(first.unwrap_or(self.len))
    }

    /// Whether the block of zeros before the position is the end mark of the whole tar.
    fn is_past_last_member(&self, tar: &mut dyn ReadAt) -> Result<bool, Error> {
        if let Some(end_mark) = self.end_mark {
            return Ok(self.position > end_mark);
        }
        for offset in (self.position..self.len).step_by(BLOCK_BYTES as usize) {
            if block_at(tar, offset)?.is_some_and(|block| !is_zeros(&block)) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Moves on to the next block that begins a member with all its headers, and says whether there is one.
    fn find_header(&mut self, tar: &mut dyn ReadAt) -> Result<bool, Error> {
        let mut previous = block_at(tar, self.position)?;
        while self.position + BLOCK_BYTES < self.len {
            self.position += BLOCK_BYTES;
            let block = block_at(tar, self.position)?;
            if let Some(block) = block.filter(is_header)
                && let Some(Entry::Member(member)) = unless_unreadable(self.clone().advance(tar))?
                && !may_lack_extension(&member, &block, previous.as_ref())
            {
                return Ok(true);
            }
            previous = block;
        }
        Ok(false)
    }
}

/// Whether a member that was found by a search may have had an extension header before `block`, its first.
/// It would then be unpacked under a wrong name. `previous` is the block before, unless that is lost.
fn may_lack_extension(member: &Member, block: &Block, previous: Option<&Block>) -> bool {
    let target = match &member.kind {
        Kind::SymbolicLink(target) => Some(target),
        _ => member.hard_link.as_ref(),
    };
    // A long name leaves its start in the main header's field, with or without a zero after it.
    let fills_field = |name: &Vec<u8>| (NAME_FIELD_BYTES - 1..=NAME_FIELD_BYTES).contains(&name.len());
    let header = Header::from_byte_slice(block);
    let may_follow_pax = header.as_ustar().is_some()
        && !header.entry_type().is_pax_local_extensions()
        && previous.is_none_or(|previous| previous.contains(&b'=') && previous.contains(&b'\n'));
    fills_field(&member.name) || target.is_some_and(fills_field) || may_follow_pax
}

/// `None` if the block is lost.
fn block_at(tar: &mut dyn ReadAt, offset: u64) -> Result<Option<Block>, Error> {
    let mut block = [0; BLOCK_BYTES as usize];
    Ok(unless_unreadable(tar.fill_at(offset, &mut block))?.map(|_| block))
}

/// `None` for an error that is only about one place in the tar.
pub fn unless_unreadable<T>(result: Result<T, Error>) -> Result<Option<T>, Error> {
    match result {
        Err(error) if error.is_local() => Ok(None),
        result => result.map(Some),
    }
}
