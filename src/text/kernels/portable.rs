//! The kernels in plain integer code.

use super::broadword::{Pattern, deposit};
use super::{BloomFilter, CUT_CONTEXT, CUT_HASH};
use crate::text::packed::{load, low_bits, store};
use crate::text::{PackedSlice, Symbol};

pub fn unpack(packed: &PackedSlice, into: &mut [Symbol]) {
    let width = packed.width();
    for (index, symbol) in into.iter_mut().enumerate() {
        *symbol = (packed.bits_at(index * width as usize) & low_bits(width)) as Symbol;
    }
}

#[inline(always)]
pub fn pack(symbols: &[Symbol], width: u32, into: &mut [u8]) {
    match width {
        ..=14 => pack_groups::<4>(symbols, width, into),
        15..=28 => pack_groups::<2>(symbols, width, into),
        _ => pack_groups::<1>(symbols, width, into),
    }
}

/// Joins `GROUP` symbols at a time, so that the chain from store to store is that much shorter.
#[inline(always)]
fn pack_groups<const GROUP: usize>(symbols: &[Symbol], width: u32, into: &mut [u8]) {
    let mut pending = 0;
    let mut bit = 0;
    let mut write = |group: &[Symbol]| {
        let joined = group.iter().rev().fold(0, |joined, &symbol| joined << width | u64::from(symbol));
        pending |= joined << (bit % 8);
        store(into, bit / 8, pending);
        let filled = bit % 8 + GROUP * width as usize;
        pending >>= filled & !7;
        bit += GROUP * width as usize;
    };
    let (groups, rest) = symbols.as_chunks::<GROUP>();
    groups.iter().for_each(|group| write(group));
    write(rest);
}

#[inline(always)]
fn mark(symbols: &[Symbol], mask: &mut [u64], test: impl Fn(Symbol, Symbol) -> bool) {
    for (index, word) in mask.iter_mut().enumerate() {
        let bigrams = symbols[index * 64..][..65].windows(2);
        *word = bigrams.rev().fold(0, |word, bigram| word << 1 | u64::from(test(bigram[0], bigram[1])));
    }
}

pub fn probe<const BITS: u32>(symbols: &[Symbol], bloom: BloomFilter<BITS>, mask: &mut [u64]) {
    mark(symbols, mask, |left, right| bloom.contains(left, right));
}

pub fn runs(symbols: &[Symbol], mask: &mut [u64]) {
    mark(symbols, mask, |left, right| left == right);
}

pub fn equal(symbols: &[Symbol], symbol: Symbol, mask: &mut [u64]) {
    mark(symbols, mask, |left, _| left == symbol);
}

pub fn within(symbols: &[Symbol], first: Symbol, last: Symbol, mask: &mut [u64]) {
    mark(symbols, mask, |left, right| (first..=last).contains(&left.max(right)));
}

pub fn find(packed: &PackedSlice, left: Symbol, right: Symbol, mask: &mut [u64]) {
    let pattern = Pattern::new(packed.width(), left, right);
    let lane_of: [u8; 64] = std::array::from_fn(|bit| (bit as u32 / packed.width()) as u8);
    for start in (0..packed.len()).step_by(pattern.lanes) {
        let mut matches = pattern.matches(packed, start);
        let mut lanes = 0;
        while matches != 0 {
            lanes |= 1 << lane_of[matches.trailing_zeros() as usize];
            matches &= matches - 1;
        }
        deposit(mask, start, lanes);
    }
}

pub fn first_cut(bytes: &[u8], threshold: u32) -> Option<usize> {
    bytes.windows(CUT_CONTEXT).map(|context| load(context, 0)).position(|word| {
        let [low, high] =
            [(word as u32).wrapping_mul(CUT_HASH[0]), ((word >> 32) as u32).wrapping_mul(CUT_HASH[1])];
        low.wrapping_add(high).wrapping_add(CUT_HASH[2]) < threshold
    })
}
