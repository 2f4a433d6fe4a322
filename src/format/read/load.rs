//! Loading a frame's body into memory, and what that will take.

use std::sync::Arc;

use crate::environment::Environment;
use crate::filter::RESTORER_BYTES;
use crate::format::Error;
use crate::format::body::{BUFFER_BYTES, Contents, Copies, Needs, body_of};
use crate::format::container::{Container, Frame, Header, PAGE_BYTES, Pages};
use crate::grammar::Grammar;
use crate::memory::Budget;

/// A bound on the tables that are kept for each symbol: the expander's and the search's, which are the largest.
pub const MAX_BYTES_PER_SYMBOL: usize = 80;

/// What a body's first page tells of its grammar. A stored body is taken as grammars of one page each.
pub fn needs_of(header: &Header, first_page: &[u8]) -> Result<Needs, Error> {
    let size = header.body_bytes as usize;
    match body_of(header.layout) {
        Some(body) => body.needs(header, first_page),
        None => Ok(Needs {
            symbols: PAGE_BYTES.min(size),
            size,
            loading_bytes: 0,
            text_bytes: header.original.bytes,
        }),
    }
}

/// Enough memory for any work on a frame.
pub fn room_for(needs: &Needs) -> usize {
    needs.loading_bytes + needs.symbols * MAX_BYTES_PER_SYMBOL + BUFFER_BYTES + RESTORER_BYTES
}

/// Reads and checks a frame's whole body. After an error, `body` has the sound pages before it, if they fit the
/// memory.
pub fn read_body(frame: &Frame, file: &Container, budget: &Budget, body: &mut Vec<u8>) -> Result<(), Error> {
    let body_bytes = frame.header.body_bytes as usize;
    let fits = budget.require(2 * body_bytes).is_ok() && body.try_reserve_exact(body_bytes).is_ok();
    // Read even when it is too large, because damage is the likelier cause and the better message.
    file.for_each_page(frame, |page| {
        if fits || body.is_empty() {
            body.extend_from_slice(page);
        }
        Ok(())
    })?;
    if fits {
        return Ok(());
    }
    Err(budget.shortfall(room_for(&needs_of(&frame.header, body)?).max(2 * body_bytes)).into())
}

/// A frame's grammar, copies and formatting. Stored bytes come as a grammar without rules.
pub fn load_frame(
    frame: &Frame,
    file: &Container,
    budget: &Budget,
    environment: &Environment,
) -> Result<Contents, Error> {
    let mut bytes = Vec::new();
    read_body(frame, file, budget, &mut bytes)?;
    let header = frame.header.without_copies();
    bytes.truncate(header.body_bytes as usize);
    let mut contents = match body_of(header.layout) {
        Some(body) => body.load(&header, bytes, budget, environment, &|_| ())?,
        None => Contents::unfiltered(Grammar::of_bytes(bytes), header.original),
    };
    let Some(part) = frame.header.base_part() else { return Ok(contents) };
    if contents.text_bytes() != part.text_bytes {
        return Err(Error::WRONG_LENGTH);
    }
    if part.copy_bytes > 0 {
        let _lease = budget.lease(contents.heap_bytes())?;
        contents.copies = Copies::open(Pages::new(file.storage.clone(), frame, 0), part)?.read_all(budget)?;
    }
    Ok(contents)
}

/// The same for a frame that has just been encoded.
pub fn load_encoded(bytes: Vec<u8>, budget: &Budget, environment: &Environment) -> Result<Contents, Error> {
    let file = Container::new(Arc::new(bytes), &environment.temp_dir);
    let frame = Frame::at(0, &*file.storage)?.ok_or(Error::Empty)?;
    load_frame(&frame, &file, budget, environment)
}
