//! A batch of the encoder's choices, recorded so that another thread can predict the prefixes and run the
//! range coder.

use super::coder::{Encoder, IntervalSink};
use super::prefix::{PrefixContext, PrefixModel};
use crate::text::kernels::{Cpu, compile_for};

/// The prefixes whose distributions are being fetched while one is coded: enough to cover a wait for the cache.
const PREFETCH_AHEAD: usize = 4;

/// A choice that takes `start..end` of `0..total`.
#[derive(Clone, Copy)]
struct Interval {
    total: u32,
    start: u32,
    end: u32,
}

/// A prefix whose probability is not known yet.
#[derive(Clone, Copy)]
struct Prefix {
    context: PrefixContext,
    value: u8,
    /// How many intervals come before it.
    position: u32,
}

#[derive(Default)]
pub struct Batch {
    intervals: Vec<Interval>,
    prefixes: Vec<Prefix>,
}

impl IntervalSink for Batch {
    #[inline(always)]
    fn interval(&mut self, total: u32, start: u32, end: u32) {
        self.intervals.push(Interval { total, start, end });
    }
}

impl Batch {
    /// Records a prefix, to be coded after the intervals so far.
    #[inline(always)]
    pub fn prefix(&mut self, context: PrefixContext, value: u8) {
        self.prefixes.push(Prefix { context, value, position: self.intervals.len() as u32 });
    }

    /// Codes the choices, and leaves the batch empty.
    pub fn encode(&mut self, cpu: Cpu, prefixes: &mut PrefixModel, coder: &mut Encoder) {
        let code = |coder: &mut Encoder, intervals: &[Interval]| {
            for &Interval { total, start, end } in intervals {
                coder.interval(total, start, end);
            }
        };
        compile_for!(cpu, {
            let mut done = 0;
            for (index, prefix) in self.prefixes.iter().enumerate() {
                if let Some(ahead) = self.prefixes.get(index + PREFETCH_AHEAD) {
                    prefixes.prefetch(ahead.context, Some(ahead.value.into()));
                }
                code(coder, &self.intervals[done..prefix.position as usize]);
                prefixes.code(coder, prefix.context, prefix.value.into());
                done = prefix.position as usize;
            }
            code(coder, &self.intervals[done..]);
        });
        self.intervals.clear();
        self.prefixes.clear();
    }
}
