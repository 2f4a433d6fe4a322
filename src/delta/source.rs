//! Comparing a text with any part of the base, which is expanded only as far as the two agree.

use std::ops::Range;

use crate::grammar::Expander;

/// A comparison first expands this many bytes, which costs about as much as finding their place in the grammar.
const FIRST_STEP_BYTES: u64 = 128;
/// While the texts agree, the step doubles up to this size, which still stays in the cache.
const MAX_STEP_BYTES: u64 = 16 << 10;

/// Random access to the base, as the source of copies.
pub struct Source<'g> {
    base: Expander<'g>,
    /// The part of the base that was expanded last, and where that starts.
    buffer: Vec<u8>,
    start: u64,
}

impl<'g> Source<'g> {
    pub fn new(base: Expander<'g>) -> Self {
        Self { base, buffer: Vec::new(), start: 0 }
    }

    /// A range of the base, cut at the base's end.
    pub fn bytes(&mut self, range: Range<u64>) -> &[u8] {
        let end = range.end.min(self.base.total());
        let start = range.start.min(end);
        if start < self.start || end > self.start + self.buffer.len() as u64 {
            self.buffer.clear();
            self.start = start;
            while let part @ [_, ..] = self.base.text(start + self.buffer.len() as u64..end) {
                self.buffer.extend_from_slice(part);
            }
        }
        &self.buffer[(start - self.start) as usize..(end - self.start) as usize]
    }

    /// How many of the first bytes of `text` the base has from `source` on.
    pub fn match_forward(&mut self, text: &[u8], source: u64) -> usize {
        // What has been expanded already is free.
        let buffered = if source < self.start {
            0
        } else {
            (self.start + self.buffer.len() as u64).saturating_sub(source)
        };
        let mut step = if buffered > 0 { buffered } else { FIRST_STEP_BYTES };
        let mut len = 0;
        loop {
            let start = source + len as u64;
            let equal = common_prefix(&text[len..], self.bytes(start..start + step));
            len += equal;
            if (equal as u64) < step {
                return len;
            }
            step = (len as u64).clamp(2 * FIRST_STEP_BYTES, MAX_STEP_BYTES);
        }
    }

    /// How many of the last bytes of `text` the base has before `source`.
    pub fn match_backward(&mut self, text: &[u8], source: u64) -> usize {
        let mut len = 0;
        loop {
            let rest = &text[..text.len() - len];
            let end = source - len as u64;
            let step = (len as u64).clamp(FIRST_STEP_BYTES, MAX_STEP_BYTES).min(rest.len() as u64).min(end);
            let before = self.bytes(end - step..end);
            let equal =
                rest.iter().rev().zip(before.iter().rev()).take_while(|(own, other)| own == other).count();
            len += equal;
            if step == 0 || (equal as u64) < step {
                return len;
            }
        }
    }
}

/// Compares whole blocks first, which takes a few vector instructions each.
fn common_prefix(first: &[u8], second: &[u8]) -> usize {
    const BLOCK: usize = 32;
    let blocks = first.as_chunks::<BLOCK>().0.iter().zip(second.as_chunks::<BLOCK>().0);
    let start = BLOCK * blocks.take_while(|(own, other)| own == other).count();
    start + first[start..].iter().zip(&second[start..]).take_while(|(own, other)| own == other).count()
}
