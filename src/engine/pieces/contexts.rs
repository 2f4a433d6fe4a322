//! Finding what comes before each piece, wherever it occurs, without going through the text.
//!
//! A *context* is a number that sums up the text before a joint: its last symbol, say. Each piece leaves one.
//! From the bottom up, so does each segment of the spine. Then, from the top down, each distinct segment is
//! gone through once for each distinct context in which it occurs, and hands its weight on to its entries.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering::Relaxed};

use bytemuck::Zeroable;
use hashbrown::HashTable;

use super::spine::{Level, Spine};
use super::{GONE, Id, Workers, table_hash};
use crate::parallel::{into_inner, lock};
use crate::text::kernels::prefetch;

pub type Context = u32;

/// The context at the start of the text. All others are smaller.
pub const NOTHING: Context = Context::MAX - 1;
/// The usual context of a step that has not been met yet.
const UNSEEN: Context = Context::MAX;

/// A step is prefetched this many entries of the spine ahead, which covers a miss to main memory.
const LOOKAHEAD: usize = 24;

/// What passing a piece or a segment does to the context.
#[derive(Zeroable)]
pub struct Step {
    /// The context after it, if nothing came before it.
    leaves: Context,
    /// Whether the context after it may also depend on the one before it, as when it is all one run.
    continues: bool,
    /// The context in which it was first met. Most are met in no other, and are then never looked up.
    usual: AtomicU32,
}

/// How contexts combine across a piece that [`Step::continues`].
pub trait Join: Sync {
    /// The context of `before` followed by `then`. `None` if that is just `then`.
    fn join(&self, before: Context, then: Context) -> Option<Context>;
}

impl Step {
    pub fn new(leaves: Context, continues: bool) -> Self {
        Self { leaves, continues, usual: UNSEEN.into() }
    }

    /// Makes it ready for another search.
    pub fn forget_usual(&mut self) {
        self.usual = UNSEEN.into();
    }

    /// Makes `context` the usual one if there is none yet, and says whether it did.
    #[inline(always)]
    fn claim(&self, context: Context) -> bool {
        self.usual.load(Relaxed) == UNSEEN
            && self.usual.compare_exchange(UNSEEN, context, Relaxed, Relaxed).is_ok()
    }

    /// The context after this step, given the one before it.
    #[inline(always)]
    pub fn after(&self, before: Context, join: &impl Join) -> Context {
        if self.continues { join.join(before, self.leaves).unwrap_or(self.leaves) } else { self.leaves }
    }

    /// The step over a whole segment.
    fn over(entries: &[Id], steps: &[Self], join: &impl Join) -> Self {
        let step = |&entry: &Id| &steps[entry as usize];
        let first = entries.iter().rposition(|entry| !step(entry).continues).unwrap_or(0);
        let Self { leaves, continues, .. } = *step(&entries[first]);
        entries[first + 1..].iter().map(step).fold(Self::new(leaves, continues), |whole, next| {
            let joined = join.join(whole.leaves, next.leaves);
            Self::new(joined.unwrap_or(next.leaves), whole.continues && joined.is_some())
        })
    }
}

/// A piece or a segment in one context, and how often it occurs there.
#[derive(Clone, Copy, Zeroable)]
pub struct Setting {
    /// The number of the piece or the segment.
    pub of: Id,
    pub context: Context,
    pub weight: u64,
}

/// A bound on what all tables together take for each setting: its step, weight, hash slot, length and new
/// number.
pub const SETTING_BYTES: usize = 80;

/// Writes the weights of consecutive pieces or segments, from the given number on, into their settings.
pub type Weigh<'a> = &'a (dyn Fn(usize, &mut [Setting]) + Sync);

/// One search for all settings.
pub struct Search<'a, J> {
    pub join: &'a J,
    pub workers: Workers,
    /// The search gives up when a level has more settings.
    pub max_settings: usize,
    /// Whether to build a spine whose entries are settings. Moving joints needs it, and counting does not.
    pub wants_spine: bool,
}

impl<J: Join> Search<'_, J> {
    /// The settings of the pieces: first the usual one of each, then the others, of which some may be equal.
    /// The spine that comes with them has their numbers in place of the pieces'. `None` if they are too many.
    pub fn run(&self, spine: &Spine, steps: &[Step], weigh: Weigh) -> Option<(Vec<Setting>, Spine)> {
        let mut refined = Spine(Vec::new());
        let settings = self.below(&spine.0, steps, weigh, &mut refined)?;
        refined.0.reverse();
        Some((settings, refined))
    }

    /// The settings of the entries of `levels[0]`, whose `steps` are given. It recurses up to the top level,
    /// and adds the new levels to `refined` on the way back.
    fn below(
        &self,
        levels: &[Level],
        steps: &[Step],
        weigh: Weigh,
        refined: &mut Spine,
    ) -> Option<Vec<Setting>> {
        let Some((level, above)) = levels.split_first() else {
            return Some(vec![Setting { of: 0, context: NOTHING, weight: 1 }]);
        };
        let over = |segment| Step::over(&level.entries[level.range(segment)], steps, self.join);
        let weigh_segments = |first: usize, settings: &mut [Setting]| {
            settings.iter_mut().zip(&level.weights[first..]).for_each(|(own, &weight)| own.weight = weight);
        };
        let segments =
            self.below(above, &self.workers.tabulate(level.len(), over), &weigh_segments, refined)?;
        let (others, new_level) = self.walk(level, &segments, steps)?;
        if self.wants_spine {
            refined.0.push(new_level);
        }
        drop(segments);

        let mut settings =
            self.workers.zeroed::<Setting>(steps.len() + others.iter().map(HashTable::len).sum::<usize>());
        self.workers.fill(&mut settings[..steps.len()], |first, part| {
            weigh(first, part);
            for (setting, of) in part.iter_mut().zip(first..) {
                setting.of = of as Id;
                setting.context = steps[of].usual.load(Relaxed);
            }
        });
        for (number, setting) in others.into_iter().flatten() {
            settings[setting.of as usize].weight -= setting.weight;
            settings[number as usize] = setting;
        }
        Some(settings)
    }

    /// Goes through each setting of a segment. Returns the unusual settings of the entries, as each thread
    /// has found and numbered them, and a level with a segment for each setting.
    fn walk(&self, level: &Level, segments: &[Setting], steps: &[Step]) -> Option<(Vec<Unusual>, Level)> {
        let mut end = 0;
        let ends = segments.iter().map(|segment| {
            end += level.range(segment.of as usize).len();
            end
        });
        let mut new = Level { starts: std::iter::once(0).chain(ends).collect(), ..Level::default() };
        if self.wants_spine {
            new.weights = segments.iter().map(|segment| segment.weight).collect();
            new.entries = self.workers.zeroed(end);
        }
        let count = AtomicUsize::new(steps.len());
        let max_settings = self.max_settings.min(GONE as usize);
        let tables = Mutex::new(Vec::new());
        new.map_parts(self.workers, |part, _, entries| {
            let mut unusual = lock(&tables).pop().unwrap_or_default();
            let mut numbers = entries.iter_mut();
            for segment in segments[part].iter().take_while(|_| count.load(Relaxed) <= max_settings) {
                let mut context = segment.context;
                for at in level.range(segment.of as usize) {
                    if let Some(&ahead) = level.entries.get(at + LOOKAHEAD) {
                        prefetch(steps, ahead as usize);
                    }
                    let of = level.entries[at];
                    let step = &steps[of as usize];
                    let is_usual = step.usual.load(Relaxed) == context || step.claim(context);
                    let setting = Setting { of, context, weight: segment.weight };
                    let number = if is_usual { of } else { add(&mut unusual, setting, &count) };
                    if let Some(entry) = numbers.next() {
                        *entry = number;
                    }
                    context = step.after(context, self.join);
                }
            }
            lock(&tables).push(unusual);
        });
        (count.into_inner() <= max_settings).then(|| (into_inner(tables), new))
    }
}

/// The settings that one thread has found in other contexts than the usual one, with their numbers.
type Unusual = HashTable<(Id, Setting)>;

/// Adds a setting's weight to the table, and returns its number. A new one takes the next from `count`.
#[inline(never)]
fn add(unusual: &mut Unusual, setting: Setting, count: &AtomicUsize) -> Id {
    let key = |setting: &Setting| u64::from(setting.of) << 32 | u64::from(setting.context);
    let entry = unusual.entry(
        table_hash(key(&setting)),
        |(_, known)| key(known) == key(&setting),
        |(_, known)| table_hash(key(known)),
    );
    let new = || (count.fetch_add(1, Relaxed) as Id, Setting { weight: 0, ..setting });
    let (number, known) = entry.or_insert_with(new).into_mut();
    known.weight += setting.weight;
    *number
}
