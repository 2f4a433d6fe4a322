//! A majority vote in constant space, with a confirming count (the paper's third heuristic).

use super::top::TopList;
use super::{Request, counted_bigrams, word_packed};
use crate::engine::Error;
use crate::engine::rank::{Bigram, Rank};
use crate::engine::streamer::{Buffers, cut_between_pairs};
use crate::engine::workspace::Space;
use crate::text::mask;

/// Whether the space is so small that two passes for one bigram can pay. In 1 MiB, batched counting finds
/// thousands in as many passes.
pub fn is_worthwhile(space: &Space) -> bool {
    space.bytes() < 1 << 20
}

/// The state of the Boyer-Moore vote. Votes over parts of the text can be merged.
#[derive(Clone, Copy)]
struct Vote {
    candidate: Bigram,
    lead: u64,
    /// All occurrences seen.
    ballots: u64,
}

impl Vote {
    const NONE: Self = Self { candidate: Bigram::FIRST, lead: 0, ballots: 0 };

    #[inline(always)]
    fn merge(self, other: Self) -> Self {
        let agree = self.candidate == other.candidate;
        Self {
            candidate: if self.lead >= other.lead { self.candidate } else { other.candidate },
            lead: if agree { self.lead + other.lead } else { self.lead.abs_diff(other.lead) },
            ballots: self.ballots + other.ballots,
        }
    }
}

/// Offers the bigram that outnumbers all others together, and says whether there is one.
pub fn count(request: &Request, buffers: &mut [Buffers], top: &mut TopList) -> Result<bool, Error> {
    let Request { streamer, text, .. } = request;
    let (votes, _) = streamer.read(
        text,
        buffers,
        std::iter::repeat(Vote::NONE),
        cut_between_pairs,
        |vote, scratch, chunk| {
            let (symbols, counted, _) = counted_bigrams(request, scratch, chunk);
            mask::for_each_set(counted, |at| {
                let candidate = Bigram::new(symbols.padded[at], symbols.padded[at + 1]);
                *vote = vote.merge(Vote { candidate, lead: chunk.weight, ballots: chunk.weight });
            });
        },
    )?;
    let vote = votes.into_iter().fold(Vote::NONE, Vote::merge);
    let count = word_packed::frequencies(request, buffers, &[vote.candidate])?[0];
    let others = vote.ballots.saturating_sub(count);
    if count > others {
        top.leave_out(Rank::best_of(others));
        top.offer(Rank::new(count, vote.candidate));
    }
    Ok(count > others)
}
