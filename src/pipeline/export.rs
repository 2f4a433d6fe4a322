//! Collecting the grammars of all blocks or frames, which are held until they are joined.

use std::io::Seek;
use std::sync::{Arc, Mutex};

use super::blocks::{self, Block, Blocks};
use super::build::{Built, build, require_min_room};
use super::stored::{build_again, for_each_grammar};
use super::{Error, Job, Source};
use crate::engine::Recipe;
use crate::format::{self, Reader, Span};
use crate::grammar::{self, Grammar};
use crate::memory::{Lease, policy};
use crate::parallel::{self, into_inner, lock};

/// Grammars in text order, each with the lease on its memory.
pub struct Parts(Vec<(Grammar, Lease)>);

impl Parts {
    /// `None` when they have too many rules for one grammar.
    pub fn join(self) -> Option<Grammar> {
        grammar::join(self.0.into_iter().map(|(grammar, _)| grammar).collect())
    }
}

/// The grammars of a plain input, with their rules in the order made. It is never filtered or split.
pub fn built_grammars(job: Job, source: &mut dyn Source) -> Result<Parts, Error> {
    let job = &Job { filter: None, ..job };
    let room = blocks::room_for(job, source.len());
    let is_whole = blocks::block_for(job, source.len()).is_none();
    let kept = job.environment.memory.for_unknown_size().part(policy::for_kept_grammars(room));
    let blocks = Blocks::new(job, room - kept.free(), source);
    let parts = Mutex::new(Vec::new());
    let work = || {
        while let Some((Block { mut bytes, job, .. }, ticket)) = blocks.next()? {
            require_min_room(&job, &mut bytes)?;
            let Built { engine_output, witness, budget, .. } = build(&job, &mut bytes, None)?;
            if job.recipe.keeps_sequence {
                witness.check(&engine_output.contents, &budget, job.environment.threads)?;
            }
            let grammar = engine_output.contents.grammar;
            let lease = if is_whole {
                budget.lease(grammar.export_bytes())
            } else {
                kept.lease(grammar.join_bytes())
            }?;
            ticket
                .in_order(|| blocks.ensure_unchanged(None).map(|()| lock(&parts).push((grammar, lease))))?;
        }
        Ok(())
    };
    parallel::on_threads(blocks.workers, work)
        .map_err(|error| blocks::for_any_block(job, error, blocks.len, true))?;
    Ok(Parts(into_inner(parts)))
}

/// The grammars of a `.rp` file.
pub fn stored_grammars(reader: &mut Reader) -> Result<Parts, format::Error> {
    let mut parts = Vec::new();
    let budget = reader.budget().clone();
    for span in reader.file.spans() {
        let span = span?;
        let is_one_frame = span.range == span.last.range() && span.last.header.hidden_bytes() == 0;
        if is_one_frame && !span.is_filtered {
            for_each_grammar(reader, &span.last, Grammar::join_bytes, |expander, _| {
                parts.push((expander.grammar().clone(), budget.lease(expander.grammar().join_bytes())?));
                Ok(())
            })?;
            continue;
        }
        let joined = if span.is_filtered { None } else { reader.load(&span)? };
        let grammar = match joined {
            Some((contents, _)) => {
                reader.close_frame();
                Arc::unwrap_or_clone(contents).grammar
            }
            None => rebuild(reader, &span)?,
        };
        let lease = budget.lease(grammar.join_bytes())?;
        parts.push((grammar, lease));
    }
    Ok(Parts(parts))
}

/// Filtered frames hold no grammar of their original, so the engine makes one from a temporary file.
fn rebuild(reader: &mut Reader, span: &Span) -> Result<Grammar, format::Error> {
    let len = span.range.end - span.range.start;
    let symbol_width = span.last.header.symbol_width;
    let environment = reader.environment.silent();
    let mut file = tempfile::tempfile_in(&environment.temp_dir).map_err(format::Error::TempFile)?;
    reader.copy(span.range.clone(), &mut file).map_err(format::Error::of_temp_file)?;
    reader.close_frame();
    file.rewind().map_err(format::Error::TempFile)?;
    build_again(&mut file, len, &Recipe { symbol_width, ..Recipe::default() }, &environment)
}
