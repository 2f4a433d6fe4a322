//! Expanding a long range on several threads, which take turns to write.

use std::io::{self, Write};
use std::ops::Range;
use std::sync::Mutex;

use super::{Expansion, Grammar};
use crate::parallel::{self, Sequencer, lock};

/// A helper must fault its window in, so it saves time only with this much text for each byte of that.
const TEXT_BYTES_PER_WINDOW_BYTE: usize = 2;
/// Starting a thread takes about as long as one step, which expands one part of the window.
const MIN_STEPS: u64 = 8;
/// Only one thread can write at a time, and more than this many would wait for it.
const MAX_THREADS: usize = 4;

impl Expansion {
    /// Writes a range of the text, on as many of `threads` as `spare_bytes` of memory allow.
    pub fn write_on(
        &mut self,
        threads: usize,
        spare_bytes: usize,
        grammar: &Grammar,
        range: Range<u64>,
        sink: &mut (dyn Write + Send),
    ) -> io::Result<()> {
        let len = range.end - range.start;
        let step = self.window.max_part_bytes();
        self.written_bytes = self.written_bytes.saturating_add(len);
        let room = spare_bytes.min(self.written_bytes as usize / TEXT_BYTES_PER_WINDOW_BYTE);
        let helpers = (threads.clamp(1, MAX_THREADS) - 1).min(room / self.window.heap_bytes());
        if helpers == 0 || len < MIN_STEPS * step as u64 {
            return self.write(grammar, range, sink);
        }
        let mut forks = std::mem::take(&mut self.forks);
        forks.resize_with(helpers, || self.fork());
        let idle = Mutex::new(forks.iter_mut().chain([&mut *self]).collect::<Vec<_>>());
        let starts = Mutex::new(range.clone().step_by(step));
        let sink = Mutex::new(sink);
        let order = Sequencer::default();
        let next = || {
            let mut starts = lock(&starts);
            starts.next().filter(|_| !order.is_broken()).map(|start| (start, order.ticket()))
        };
        let written = parallel::on_threads(1 + helpers, || {
            let Some(expansion) = lock(&idle).pop() else { return Ok(()) };
            while let Some((start, ticket)) = next() {
                let text = expansion.text(grammar, start..range.end);
                ticket.in_order(|| lock(&sink).write_all(text))?;
            }
            Ok(())
        });
        self.forks = forks;
        written
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::testing::{expand_naively, grammars, seeded};
    use super::*;

    proptest! {
        #![proptest_config(seeded(200))]

        #[test]
        fn the_text_is_that_of_a_naive_expansion(grammar in grammars(), threads in 1..5usize, start in 0..50usize, window in 0..1000usize) {
            let expected = expand_naively(&grammar);
            let mut text = Vec::new();
            let range = start.min(expected.len())..expected.len();
            let mut expansion = Expansion::new(&grammar, window).unwrap();
            expansion.write_on(threads, usize::MAX, &grammar, range.start as u64..range.end as u64, &mut text).unwrap();
            prop_assert_eq!(text, &expected[range]);
        }
    }
}
