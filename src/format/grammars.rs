//! A frame's text as grammars, for those who ask about the grammar and not the bytes.

use super::{Contents, Error, Frame, Original, Reader};
use crate::grammar::{Expander, Grammar, Shape};

impl Reader {
    /// Hands over the text as grammars, each with the shape that it was made in. A stored frame comes page by
    /// page, and a filtered one gives the text that the filter left. `visit` needs `extra_bytes` of memory.
    pub fn with_grammars(
        &mut self,
        frame: &Frame,
        extra_bytes: impl Fn(&Grammar) -> usize,
        mut visit: impl FnMut(&mut Expander, Shape) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let budget = self.budget_for(frame);
        let mut visit = |contents: Contents| {
            let shape = contents.shape.unwrap_or_else(|| Shape::of(&contents.grammar, 1));
            visit(&mut contents.expander(&budget, extra_bytes(&contents.grammar))?.0, shape)
        };
        if let Some(contents) = self.take_contents(frame)? {
            return visit(contents);
        }
        frame.for_each_page(&*self.context.storage, |page| {
            let original = Original { bytes: page.len() as u64, ..frame.header.original };
            visit(Contents::unfiltered(Grammar::literal(page, frame.header.symbol_width), original))
        })
    }
}
