//! Counting the bigrams that lie across two pieces.

use super::arrange::add_to_groups;
use super::contexts::{Context, Join, NOTHING, SETTING_BYTES, Search, Setting, Step};
use super::{LOOKAHEAD, Pieces};
use crate::text::{Packed, Symbol, Text};

/// A context is twice the last symbol, plus 1 if the run that it ends is of odd length.
struct LastSymbol;

impl Join for LastSymbol {
    #[inline(always)]
    fn join(&self, before: Context, then: Context) -> Option<Context> {
        (before >> 1 == then >> 1).then_some(then ^ before & 1)
    }
}

impl Pieces {
    /// The text to count: the held pieces, and then each distinct joint as a piece of two symbols. The error
    /// gives `held` back, if the tables would take more than `room` bytes.
    pub fn with_joints(&self, mut held: Packed, room: usize) -> Result<Text, Packed> {
        let Some(spine) = &self.spine else { return Ok(self.weigh(held)) };
        let workers = self.workers;
        let max_settings = room / SETTING_BYTES;
        if self.count() > max_settings {
            return Err(held);
        }
        let steps = workers.tabulate(self.count(), |piece| {
            let symbols = self.next_in_order(&held, piece);
            let run = symbols.len() - symbols.last_run_start();
            Step::new(symbols.get(symbols.len() - 1) << 1 | run as Context & 1, run == symbols.len())
        });
        let search = Search { join: &LastSymbol, workers, max_settings, wants_spine: false };
        let Some((mut joints, _)) =
            search.run(spine, &steps, &|first, part| self.weigh_settings(first, part))
        else {
            return Err(held);
        };
        drop(steps);

        // The settings are reused in place: `context` becomes the joint's left symbol, and `of` its right
        // one.
        let parts = workers.map(joints.chunks_mut(4 * workers.part), |part| {
            let mut len = 0;
            for at in 0..part.len() {
                if let Some(ahead) = part.get(at + LOOKAHEAD) {
                    held.prefetch(self.starts[ahead.of as usize]);
                }
                let (left, right) = self.counted_bigram(&held, part[at]).unzip();
                part[len] = Setting { context: left.unwrap_or(0), of: right.unwrap_or(0), ..part[at] };
                len += usize::from(left.is_some());
            }
            part[..len].sort_by_key(|joint| joint.weight);
            &part[..len]
        });
        held.reserve(parts.iter().map(|part| 3 * part.len()).sum(), 1);
        let parts = parts.into_iter().map(|part| (3 * part.len(), part));
        let groups = held.extend_in_parts(parts, workers.threads, |part, writer| {
            let mut groups = Vec::new();
            for joint in part {
                [joint.context, joint.of, self.end_mark].into_iter().for_each(|symbol| writer.push(symbol));
                add_to_groups(&mut groups, writer.position(), joint.weight);
            }
            groups
        });
        let mut text = self.weigh(held);
        text.groups.extend(groups.into_iter().flatten());
        Ok(text)
    }

    /// The bigram at the joint before a setting, unless it overlaps one that is counted inside the pieces.
    #[inline(always)]
    fn counted_bigram(&self, held: &Packed, setting: Setting) -> Option<(Symbol, Symbol)> {
        let left = setting.context >> 1;
        let right = held.get(self.starts[setting.of as usize]);
        // Counted apart, two parts of a run miss one pair of the whole only if both are of odd length.
        let first_run = || self.range(setting.of).take_while(|&at| held.get(at) == right).count();
        let counts = left != right || (setting.context & 1 == 1 && first_run() % 2 == 1);
        (counts && setting.context != NOTHING).then_some((left, right))
    }

    /// Undoes [`Self::with_joints`].
    pub fn drop_joints(&self, held: &mut Packed) {
        held.truncate(self.starts[self.count()]);
    }
}
