//! Collecting the grammars of all blocks or frames, which are held until they are joined.

use std::io;

use super::{Error, Job, Make, Source};
use crate::format::{self, Reader};
use crate::grammar::{self, Grammar};
use crate::memory::{Lease, policy};

/// Grammars in text order, each with the lease on its memory.
pub struct Parts(Vec<(Grammar, Lease)>);

impl Parts {
    /// `None` when they have too many rules for one grammar.
    pub fn join(self) -> Option<Grammar> {
        grammar::join(self.0.into_iter().map(|(grammar, _)| grammar).collect())
    }
}

impl Job<'_> {
    /// The grammars of a plain input, with their rules in the order made.
    pub fn grammars(&self, source: &mut dyn Source) -> Result<Parts, Error> {
        let (len, mut parts) = (source.len(), Vec::new());
        let result = if let Some(block) = self.block_for(len) {
            let room = self.room_for_blocks(len);
            let kept = self.budget.part(policy::for_kept_grammars(room));
            let keep: Make<_> = &|built, _| Ok((kept.lease(built.grammar.join_bytes())?, built.grammar));
            let collect = &mut |(lease, grammar)| parts.push((grammar, lease));
            self.run_blocks(source, block, room - kept.free(), &mut io::sink(), keep, collect)
        } else {
            let keep: Make<_> =
                &|built, _| Ok((built.room.budget.lease(built.grammar.export_bytes())?, built.grammar));
            self.run_whole(source, &mut io::sink(), keep).map(|(lease, grammar)| parts.push((grammar, lease)))
        };
        result.map(|()| Parts(parts)).map_err(|error| self.for_any_block(error, len, true))
    }
}

/// The grammars of a `.rp` file.
pub fn stored_grammars(reader: &mut Reader) -> Result<Parts, format::Error> {
    let (mut parts, budget) = (Vec::new(), reader.budget().clone());
    while let Some(frame) = reader.next_frame()? {
        frame.with_grammars(Grammar::join_bytes, |expander, _| {
            parts.push((expander.grammar().clone(), budget.lease(expander.grammar().join_bytes())?));
            Ok(())
        })?;
    }
    Ok(Parts(parts))
}
