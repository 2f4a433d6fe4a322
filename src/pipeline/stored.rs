//! The full grammar of a frame. A mixing frame holds only its long rules, so the engine runs on its text again.

use std::io::{self, Read};

use super::recipe;
use crate::engine::{self, Feed, Recipe};
use crate::environment::Environment;
use crate::format::{self, Contents, Error, Frame, Layout, Original, Reader, WriteError};
use crate::grammar::{Copied, Expander, Grammar, Shape};
use crate::memory::policy::MIN_ROOM;

/// A frame's grammar and formatting, as its compact body would give them. `None` if it is stored.
pub fn full_contents(reader: &mut Reader, frame: &Frame) -> Result<Option<Contents>, Error> {
    let Some(mut contents) = format::take_contents(reader, frame)? else { return Ok(None) };
    if frame.header.layout == Layout::Mixing {
        let recipe = recipe::from_numbers(&contents.recipe, frame.header.symbol_width)
            .ok_or(Error::Invalid("it names options that no grammar is made with"))?;
        let budget = reader.environment.memory.for_original(contents.original.bytes);
        let environment = reader.environment.silent().within(&budget);
        contents.grammar = {
            // The budget leaves the expander its smallest window, since the engine needs the memory more.
            let expander = contents.expander(&budget.part(contents.expanding_bytes()), 0)?.0;
            let _lease = budget.lease(contents.expanding_bytes())?;
            build_again(
                &mut TextReader { expander, position: 0 },
                contents.new_bytes(),
                &recipe,
                &environment,
            )?
        };
        format::renumber_as_stored(&mut contents, &environment)?;
    }
    Ok(Some(contents))
}

/// Hands over a frame's text as grammars, each with the shape that it was made in. A stored frame comes page by
/// page, and a filtered one gives the text that the filter left. `visit` needs `extra_bytes` of memory.
/// Returns what the grammars leave out, because the frame copies it.
pub fn for_each_grammar(
    reader: &mut Reader,
    frame: &Frame,
    extra_bytes: impl Fn(&Grammar) -> usize,
    mut visit: impl FnMut(&mut Expander, Shape) -> Result<(), Error>,
) -> Result<Copied, Error> {
    let budget = reader.open(frame)?.budget.clone();
    let mut visit = |contents: Contents| {
        let shape = contents.shape.unwrap_or_else(|| Shape::of(&contents.grammar, 1));
        visit(&mut contents.expander(&budget, extra_bytes(&contents.grammar))?.0, shape)
    };
    if let Some(contents) = full_contents(reader, frame)? {
        let copied = Copied::of(&contents.copies);
        return visit(contents).map(|()| copied);
    }
    reader.file.for_each_page(frame, |page| {
        let original = Original { bytes: page.len() as u64, ..frame.header.original };
        visit(Contents::unfiltered(Grammar::literal(page, frame.header.symbol_width), original))
    })?;
    Ok(Copied::default())
}

/// Runs the engine on `len` bytes that have come out of a frame.
pub fn build_again(
    text: &mut dyn Read,
    len: u64,
    recipe: &Recipe,
    environment: &Environment,
) -> Result<Grammar, Error> {
    let budget = environment.memory.for_original(len);
    let built = match budget.require(MIN_ROOM) {
        Ok(_) => engine::build(Feed::Stream(text), None, recipe, &environment.within(&budget)),
        Err(_) => Err(engine::Error::over_cap_for(len, recipe)),
    };
    built.map(|outcome| outcome.grammar).map_err(|error| match error.into() {
        super::Error::Write(WriteError::OverCap(shortfall)) => budget.shortfall(shortfall.needed).into(),
        super::Error::Engine(engine::Error::TempFile(error) | engine::Error::Input(error)) => {
            Error::TempFile(error)
        }
        error => Error::Read(io::Error::other(error)),
    })
}

/// The text of a grammar, as a stream.
struct TextReader<'a> {
    expander: Expander<'a>,
    position: u64,
}

impl Read for TextReader<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let len = self.expander.text(self.position..self.position + into.len() as u64).read(into)?;
        self.position += len as u64;
        Ok(len)
    }
}
