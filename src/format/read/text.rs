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
    Stored(Pages),
    Walked(Box<Walker>),
    Loaded(Loaded),
    InBase(InBase),
}

/// The text of a frame that is part of a base.
pub struct InBase {
    pub base: SharedBase,
    /// The frame's index among the base's frames, and where its text starts there.
    pub index: usize,
    pub start: u64,
    /// Whether the frame's events are in memory, if it has any.
    pub has_events: bool,
}

pub struct Loaded {
    pub contents: Arc<Contents>,
    /// Made when it is first needed, with the memory that it leaves for other threads.
    pub expansion: Option<(Expansion, usize)>,
    /// Of the bytes that are no residues.
    irregular: Option<Finder>,
    budget: Budget,
    threads: usize,
}

impl Loaded {
    pub fn new(contents: Arc<Contents>, budget: Budget, threads: usize) -> Self {
        Self { contents, expansion: None, irregular: None, budget, threads }
    }

    /// How far a range of the text has nothing but residues.
    pub fn end_of_residues(&mut self, range: Range<u64>) -> Result<u64, Error> {
        let irregular = self.irregular.take();
        let (Contents { grammar, .. }, (expansion, _)) = self.prepare()?;
        let mut irregular = irregular.unwrap_or_else(|| Finder::new(grammar, |byte| !is_residue(byte)));
        let end = irregular.first_in(grammar, expansion.lexicon(), range);
        self.irregular = Some(irregular);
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
