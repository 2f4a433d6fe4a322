//! The text of one frame at any offset, wherever it comes from: the body's pages, a walk, a loaded grammar,
//! or its base.

use std::io::Write;
use std::ops::Range;
use std::sync::Arc;

use super::base::SharedBase;
use crate::filter::is_residue;
use crate::format::Error;
use crate::format::body::Contents;
use crate::format::body::seekable::Walker;
use crate::format::container::Pages;
use crate::grammar::{Expander, Expansion, Finder};
use crate::memory::Budget;
use crate::parallel::lock;

/// Random access to a text.
pub trait ReadText {
    /// Writes a range that lies within the text. After an error too, the sink has all that came before it.
    fn write(&mut self, range: Range<u64>, sink: &mut (dyn Write + Send)) -> Result<(), Error>;
}

impl ReadText for Expander<'_> {
    fn write(&mut self, range: Range<u64>, sink: &mut (dyn Write + Send)) -> Result<(), Error> {
        Expander::write(self, range, sink).map_err(Error::of_sink)
    }
}

pub enum Text {
    /// The body is the text.
    Stored(Pages),
    /// A seekable grammar that is read in place.
    Walked(Box<Walker>),
    /// A grammar in memory.
    Loaded(Loaded),
    InBase(InBase),
}

/// The text of a frame that is part of a base.
pub struct InBase {
    pub base: SharedBase,
    /// The frame's index among the base's frames.
    pub index: usize,
    /// Where its text starts in the base.
    pub start: u64,
    /// Whether the frame's events are in memory, if it has any.
    pub has_events: bool,
}

pub struct Loaded {
    pub contents: Arc<Contents>,
    /// Made when it is first needed, with the memory that it leaves for other threads.
    pub expansion: Option<(Expansion, usize)>,
    /// Finds the bytes that are not residues. It is made when it is first needed.
    non_residues: Option<Finder>,
    budget: Budget,
    threads: usize,
}

impl Loaded {
    pub fn new(contents: Arc<Contents>, budget: Budget, threads: usize) -> Self {
        Self { contents, expansion: None, non_residues: None, budget, threads }
    }

    /// The offset of the first byte in `range` that is not a residue, or else the range's end.
    pub fn end_of_residues(&mut self, range: Range<u64>) -> Result<u64, Error> {
        let non_residues = self.non_residues.take();
        let (Contents { grammar, .. }, (expansion, _)) = self.prepare()?;
        let mut non_residues = non_residues.unwrap_or_else(|| Finder::new(grammar, |byte| !is_residue(byte)));
        let end = non_residues.first_in(grammar, expansion.lexicon(), range);
        self.non_residues = Some(non_residues);
        Ok(end)
    }

    pub fn prepare(&mut self) -> Result<(&Contents, &mut (Expansion, usize)), Error> {
        let expansion = match &mut self.expansion {
            Some(expansion) => expansion,
            none => none.insert(self.contents.expansion(&self.budget, 0)?),
        };
        Ok((&self.contents, expansion))
    }
}

impl ReadText for Text {
    fn write(&mut self, range: Range<u64>, sink: &mut (dyn Write + Send)) -> Result<(), Error> {
        match self {
            Self::Stored(pages) => pages.write(range, sink),
            Self::Walked(walker) => walker.write(range, sink),
            Self::InBase(InBase { base, index, start, .. }) => {
                lock(base).write(*index, *start + range.start..*start + range.end, sink)
            }
            Self::Loaded(loaded) => {
                let threads = loaded.threads;
                let (Contents { grammar, .. }, (expansion, spare)) = loaded.prepare()?;
                let end = range.end.min(expansion.total(grammar));
                expansion
                    .write_on(threads, *spare, grammar, range.start.min(end)..end, sink)
                    .map_err(Error::of_sink)?;
                if end == range.end { Ok(()) } else { Err(Error::WRONG_LENGTH) }
            }
        }
    }
}
