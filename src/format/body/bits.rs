//! Numbers packed by bits, least significant first: a writer for them, and tables of them.

use std::ops::Range;

use crate::format::Error;
use crate::format::container::Pages;

/// The most bits in one field, which an unaligned 8-byte load always holds.
pub const MAX_BITS: u32 = 56;

pub fn low_bits(word: u64, count: u32) -> u64 {
    word & ((1 << count) - 1)
}

#[derive(Default)]
pub struct BitWriter {
    bytes: Vec<u8>,
    /// The bits after the last whole byte.
    pending: u64,
    pending_bits: u32,
}

impl BitWriter {
    pub fn with_capacity(bits: u64) -> Self {
        Self { bytes: Vec::with_capacity(bits as usize / 8 + size_of::<u64>()), ..Self::default() }
    }

    pub fn position(&self) -> u64 {
        8 * self.bytes.len() as u64 + u64::from(self.pending_bits)
    }

    #[inline]
    pub fn push(&mut self, value: u64, bits: u32) {
        let word = self.pending | value << self.pending_bits;
        let bits = self.pending_bits + bits;
        let len = self.bytes.len() + bits as usize / 8;
        self.bytes.extend_from_slice(&word.to_le_bytes());
        self.bytes.truncate(len);
        self.pending = word >> (bits / 8 * 8);
        self.pending_bits = bits % 8;
    }

    pub fn finish(mut self) -> Vec<u8> {
        self.push(0, 7);
        self.bytes
    }
}

/// Rows of `N` numbers in a body, each column as wide as its largest number needs.
#[derive(Clone)]
pub struct Table<const N: usize> {
    pub rows: u64,
    pub widths: [u32; N],
    pub section: Range<u64>,
}

impl<const N: usize> Table<N> {
    pub const EMPTY: Self = Self { rows: 0, widths: [0; N], section: 0..0 };

    /// The widths of the columns, and the packed rows.
    pub fn pack(rows: &[[u64; N]]) -> ([u32; N], Vec<u8>) {
        let widths = std::array::from_fn(|column| {
            u64::BITS - rows.iter().fold(0, |all, row| all | row[column]).leading_zeros()
        });
        let mut writer = BitWriter::default();
        for row in rows {
            row.iter().zip(widths).for_each(|(&number, width)| writer.push(number, width));
        }
        (widths, writer.finish())
    }

    #[inline]
    pub fn get(&self, pages: &mut Pages, row: u64, column: usize) -> Result<u64, Error> {
        let bits = |widths: &[u32]| u64::from(widths.iter().sum::<u32>());
        let bit = 8 * self.section.start + row * bits(&self.widths) + bits(&self.widths[..column]);
        Ok(low_bits(pages.bits_at(bit)?, self.widths[column]))
    }

    pub fn row(&self, pages: &mut Pages, row: u64) -> Result<[u64; N], Error> {
        let mut numbers = [0; N];
        for (column, number) in numbers.iter_mut().enumerate() {
            *number = self.get(pages, row, column)?;
        }
        Ok(numbers)
    }

    /// Binary search in a sorted table: the number of rows whose first columns compare less than or equal to `key`.
    #[inline]
    pub fn rows_up_to(&self, pages: &mut Pages, key: &[u64]) -> Result<u64, Error> {
        let mut open = 0..self.rows;
        while !open.is_empty() {
            let middle = open.start.midpoint(open.end);
            let mut order = std::cmp::Ordering::Equal;
            for (column, wanted) in key.iter().enumerate() {
                if order.is_eq() {
                    order = self.get(pages, middle, column)?.cmp(wanted);
                }
            }
            open = if order.is_le() { middle + 1..open.end } else { open.start..middle };
        }
        Ok(open.start)
    }
}
