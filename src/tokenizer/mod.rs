//! Training a tokenizer on a corpus: from files to the texts within which the engine may merge.
//!
//! ```text
//! files --> documents, cut at special tokens --+--> words --> distinct words and their counts --> engine
//!                                              +--> one stream, with a separator after each ----> engine
//! ```

mod documents;
mod gpt2;
mod joined;
#[cfg(test)]
mod tests;
mod words;

use std::io;

pub use documents::Documents;

use crate::engine::{self, Recipe};
use crate::environment::{Environment, Event};
use crate::grammar::Grammar;
use crate::memory::Shortfall;
use gpt2::Splitter;
use words::Words;

/// How a text is cut before any tokens are merged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Split {
    /// Into words, numbers, punctuation and spaces, with one space joined to what follows it.
    Gpt2,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Engine(#[from] engine::Error),
    /// What is still to be read may need more than the shortfall says.
    #[error("the distinct words of the first {read} bytes do not fit the memory cap")]
    TooManyWords { read: u64, shortfall: Shortfall },
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        Self::Engine(engine::Error::Input(error))
    }
}

/// The merges, as the rules of a grammar over bytes that has no sequence. None spans two documents or words.
pub fn train(
    documents: Documents,
    split: Option<Split>,
    recipe: &Recipe,
    environment: &Environment,
) -> Result<Grammar, Error> {
    let Some(Split::Gpt2) = split else { return Ok(joined::train(documents, recipe, environment)?) };
    let (words, read) = count_words(documents, environment)?;
    let budget = environment.memory.for_original(read);
    // A cap that is a ratio may be known only now, so the words are held against it again.
    budget.lease(0).map_err(|shortfall| Error::TooManyWords { read, shortfall })?;
    Ok(engine::build_from_words(words.into_weighted(), recipe, &environment.within(&budget))?.grammar)
}

/// Returns the words, and the size of the corpus in bytes.
fn count_words(mut documents: Documents, environment: &Environment) -> Result<(Words, u64), Error> {
    let mut words = Words::new(environment.memory.for_unknown_size());
    let mut splitter = Splitter::new();
    let mut read = 0;
    // The text that has not been split yet, because its last word may go on.
    let mut open = Vec::new();
    // How much of that the last split has left.
    let mut left = 0;
    while let Some(part) = documents.next_part()? {
        read += part.bytes.len() as u64;
        let too_many = |shortfall| Error::TooManyWords { read, shortfall };
        words.lease_for_caller(open.len() + part.bytes.len()).map_err(too_many)?;
        open.extend_from_slice(part.bytes);
        // Waiting until the text has doubled keeps the time linear, even within one enormous word.
        if part.ends_document || open.len() >= 2 * left {
            let mut rest = &open[..];
            while let Some(word) = splitter.take_word(&mut rest, part.ends_document) {
                words.add(word).map_err(too_many)?;
            }
            left = rest.len();
            open.drain(..open.len() - left);
        }
        environment.report(Event::Bytes { done: read, total: None });
    }
    Ok((words, read))
}
