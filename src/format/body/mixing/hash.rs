//! Hashes of contexts, and the small classes that numbers are put into to serve as contexts.

/// 2^64 divided by the golden ratio, which spreads consecutive keys evenly.
const FACTOR: u64 = 0x9E37_79B9_7F4A_7C15;

/// The high bits are the good ones.
#[inline(always)]
pub fn hash_wide(key: u64) -> u64 {
    key.wrapping_add(1).wrapping_mul(FACTOR)
}

#[inline(always)]
pub fn hash(first: u32, second: u32) -> u32 {
    (hash_wide(u64::from(first) << 32 | u64::from(second)) >> 32) as u32
}

/// Where a hash falls in a table of `len` entries.
#[inline(always)]
pub fn index_of(hash: u32, len: usize) -> usize {
    (hash as usize * len) >> 32
}

/// One context from several numbers below 256.
#[inline(always)]
pub fn pack<const N: usize>(parts: [u32; N]) -> u32 {
    const { assert!(N <= 4) };
    parts.into_iter().fold(0, |packed, part| packed << 8 | part)
}

/// The bits that a number needs: 0 for 0, 1 for 1, 2 for 2 and 3, and so on.
#[inline(always)]
pub fn magnitude(number: u64) -> u32 {
    u64::BITS - number.leading_zeros()
}
