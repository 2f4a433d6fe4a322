//! The encoder's choices, written down so that another thread can predict the openings and do the coding.

use super::coder::{Encoder, IntervalSink};
use super::openings::{Context, Openings};
use crate::text::kernels::Cpu;

#[derive(Clone, Copy)]
struct Interval {
    total: u32,
    start: u32,
    end: u32,
}

#[derive(Clone, Copy)]
struct Opening {
    context: Context,
    value: u8,
    /// How many intervals come before it.
    position: u32,
}

#[derive(Default)]
pub struct Script {
    intervals: Vec<Interval>,
    openings: Vec<Opening>,
}

impl IntervalSink for Script {
    #[inline(always)]
    fn interval(&mut self, total: u32, start: u32, end: u32) {
        self.intervals.push(Interval { total, start, end });
    }
}

impl Script {
    #[inline(always)]
    pub fn opening(&mut self, context: Context, value: u8) {
        self.openings.push(Opening { context, value, position: self.intervals.len() as u32 });
    }

    /// Codes the choices, and leaves the script empty.
    pub fn perform(&mut self, cpu: Cpu, openings: &mut Openings, coder: &mut Encoder) {
        let code = |coder: &mut Encoder, intervals: &[Interval]| {
            for &Interval { total, start, end } in intervals {
                coder.interval(total, start, end);
            }
        };
        cpu.run(
            #[inline(always)]
            || {
                let mut done = 0;
                for (index, opening) in self.openings.iter().enumerate() {
                    if let Some(ahead) = self.openings.get(index + 4) {
                        openings.prefetch(ahead.context, Some(ahead.value.into()));
                    }
                    code(coder, &self.intervals[done..opening.position as usize]);
                    openings.code(coder, opening.context, opening.value.into());
                    done = opening.position as usize;
                }
                code(coder, &self.intervals[done..]);
            },
        );
        self.intervals.clear();
        self.openings.clear();
    }
}
