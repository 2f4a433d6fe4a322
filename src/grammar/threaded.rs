//! Expanding a whole text on several threads, while the calling one writes it out.

use std::io::{self, Write};
use std::sync::Mutex;

use super::Expander;
use crate::ordered;
use crate::parallel::lock;

/// Threads take the text in ranges of this size, which are small enough to stay in the cache.
const RANGE_BYTES: usize = 256 << 10;
const RANGES_PER_THREAD: usize = 4;
/// A helper needs this much text for each byte of its own tables. With less, filling those takes longer
/// than it saves, and restoring would take more memory than the text has bytes.
const TEXT_BYTES_PER_HELPER_BYTE: usize = 2;
/// One thread writes, and cannot keep up with more than this many.
const MOST_THREADS: usize = 4;

impl Expander<'_> {
    /// Writes all the text, on as many of `threads` as `spare_bytes` of memory allow.
    pub fn write_all_on(
        &mut self,
        threads: usize,
        spare_bytes: usize,
        sink: &mut dyn Write,
    ) -> io::Result<()> {
        let helper_bytes = Self::heap_bytes(self.grammar())
            + self.window_bytes()
            + 2 * (RANGES_PER_THREAD + 1) * RANGE_BYTES;
        let room = spare_bytes.min(self.total() as usize / TEXT_BYTES_PER_HELPER_BYTE);
        let helpers = (threads.clamp(1, MOST_THREADS) - 1).min(room / helper_bytes);
        if helpers == 0 { self.write_all(sink) } else { self.write_in_ranges(RANGE_BYTES, helpers, sink) }
    }

    fn write_in_ranges(
        &mut self,
        range_bytes: usize,
        helpers: usize,
        sink: &mut dyn Write,
    ) -> io::Result<()> {
        let (grammar, total, window) = (self.grammar(), self.total(), self.window_bytes());
        let buffers = &Mutex::new(Vec::new());
        let expand = |expander: &mut Expander, start: u64| {
            let mut text = lock(buffers).pop().unwrap_or_else(|| Vec::with_capacity(range_bytes));
            expander.write(start..start + range_bytes as u64, &mut text).map(|()| text)
        };
        ordered::map(
            (0..total).step_by(range_bytes),
            (helpers, (helpers + 1) * RANGES_PER_THREAD),
            || Expander::new(grammar, window).map(|mut expander| move |start| expand(&mut expander, start)),
            |start| expand(self, start),
            |text| {
                let mut text = text?;
                sink.write_all(&text)?;
                text.clear();
                lock(buffers).push(text);
                Ok(())
            },
        )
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
        fn the_text_is_that_of_a_naive_expansion(grammar in grammars(), helpers in 0..4usize, range in 1..300usize, window in 0..2000usize) {
            let mut text = Vec::new();
            Expander::new(&grammar, window).unwrap().write_in_ranges(range, helpers, &mut text).unwrap();
            prop_assert_eq!(text, expand_naively(&grammar));
        }
    }
}
