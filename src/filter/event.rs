//! The events that formatting consists of, and their coding.

use crate::varint;

/// An inverted range is held in memory to be reversed, so the format limits it.
pub const MAX_INVERTED_BYTES: u64 = 256 << 10;

/// The white space between two lines of a sequence. Each byte takes two bits, the first byte lowest, and a
/// single set bit above them marks the length.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LineBreak(pub u64);

impl LineBreak {
    /// The byte that each two-bit code stands for.
    pub const BYTES: [u8; 4] = *b"\n\r \t";
    /// The filter takes no longer break out. This covers CRLF, blank lines and trailing spaces.
    pub const MAX_BYTES: usize = 8;

    /// The break that `bytes` begin with, and its length. White space without a newline is not a break.
    #[inline]
    pub fn at_start_of(bytes: &[u8]) -> Option<(Self, usize)> {
        let digit = |byte: &u8| Self::BYTES.iter().position(|known| known == byte);
        let mut code = 0;
        let mut len = 0;
        for digit in bytes.iter().take(Self::MAX_BYTES).map_while(digit) {
            code |= (digit as u64) << (2 * len);
            len += 1;
        }
        bytes[..len].contains(&b'\n').then_some((Self(code | 1 << (2 * len)), len))
    }

    /// Appends the white space itself.
    #[inline]
    pub fn push_to(self, bytes: &mut Vec<u8>) {
        let mut code = self.0;
        while code >= 4 {
            bytes.push(Self::BYTES[code as usize % 4]);
            code /= 4;
        }
    }
}

/// A line that goes on after `width` bytes gets a `line_break` there. The default, of width 0, never does.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Wrap {
    pub width: u64,
    pub line_break: LineBreak,
}

impl Wrap {
    /// The length of the line break.
    #[inline]
    pub fn break_bytes(self) -> u64 {
        u64::from((self.line_break.0 | 1).ilog2() / 2)
    }
}

/// What an event tells the restorer to do from its position on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    /// How this line is wrapped, and if it `lasts`, also those after it.
    Wrap { wrap: Wrap, lasts: bool },
    /// The letters among the next `len` bytes have the other case.
    Mask { len: u64 },
    /// The next `len` bytes are the reverse complement. In RNA, that of A is U.
    Invert { len: u64, is_rna: bool },
    /// The next frame begins, with no wrap, mask or open line. It stands between the events of frames that are
    /// read as one. The filter never makes it.
    Restart,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Event {
    /// An offset in the text.
    pub position: u64,
    pub change: Change,
}

/// An event's kind, in the low two bits of its first number.
const WRAP_ONE_LINE: u64 = 0;
const WRAP_FROM_HERE_ON: u64 = 1;
const MASK: u64 = 2;
const INVERT: u64 = 3;

impl Event {
    /// Appends the coded event. Its position is stored relative to `previous`, that of the event before it.
    pub fn push_to(self, bytes: &mut Vec<u8>, previous: u64) {
        let mut start = |kind: u64| varint::push(bytes, (self.position - previous) << 2 | kind);
        match self.change {
            Change::Wrap { wrap, lasts } => {
                start(if lasts { WRAP_FROM_HERE_ON } else { WRAP_ONE_LINE });
                varint::push(bytes, wrap.width);
                if wrap.width > 0 {
                    varint::push(bytes, wrap.line_break.0);
                }
            }
            Change::Mask { len } => {
                start(MASK);
                varint::push(bytes, len);
            }
            Change::Invert { len, is_rna } => {
                start(INVERT);
                varint::push(bytes, len << 1 | u64::from(is_rna));
            }
            Change::Restart => {
                start(INVERT);
                varint::push(bytes, 0);
            }
        }
    }

    /// Decodes the event at the front of `bytes`, and advances past it. `None` if it is malformed or cut
    /// short.
    pub fn take(bytes: &mut &[u8], previous: u64) -> Option<Self> {
        let start = varint::take(bytes)?;
        let number = varint::take(bytes)?;
        let change = match start % 4 {
            MASK => Change::Mask { len: number },
            INVERT if (1..=MAX_INVERTED_BYTES).contains(&(number >> 1)) => {
                Change::Invert { len: number >> 1, is_rna: number % 2 == 1 }
            }
            INVERT if number == 0 => Change::Restart,
            INVERT => return None,
            kind => {
                let line_break = LineBreak(if number > 0 { varint::take(bytes)? } else { 0 });
                Change::Wrap { wrap: Wrap { width: number, line_break }, lasts: kind == WRAP_FROM_HERE_ON }
            }
        };
        Some(Self { position: previous.checked_add(start >> 2)?, change })
    }
}
