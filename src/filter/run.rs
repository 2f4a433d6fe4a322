//! Finding where a run of one kind of byte ends, a vector at a time.

use wide::u8x16;

/// How many residues `bytes` begin with.
#[inline(always)]
pub fn residue_run(bytes: &[u8]) -> usize {
    run_until(bytes, |block| {
        !(is_within(block | u8x16::splat(0x20), b'a', b'z')
            | is_within(block, b'-', b'.')
            | block.simd_eq(u8x16::splat(b'*')))
    })
}

/// The number of bytes before the first one for which `ends` sets its lane.
#[inline(always)]
pub fn run_until(bytes: &[u8], ends: impl Fn(u8x16) -> u8x16) -> usize {
    let first_in = |pair: &[u8; 32]| {
        let [low, high]: [u8x16; 2] = bytemuck::cast(*pair);
        let low = ends(low);
        let high = ends(high);
        (low | high).any().then(|| (low.to_bitmask() | high.to_bitmask() << 16).trailing_zeros() as usize)
    };
    let (pairs, rest) = bytes.as_chunks();
    for (index, pair) in pairs.iter().enumerate() {
        if let Some(first) = first_in(pair) {
            return 32 * index + first;
        }
    }
    let mut last = [0; 32];
    last[..rest.len()].copy_from_slice(rest);
    first_in(&last).map_or(bytes.len(), |first| bytes.len().min(32 * pairs.len() + first))
}

/// Sets the lanes whose byte is in `first..=last`.
#[inline(always)]
pub fn is_within(block: u8x16, first: u8, last: u8) -> u8x16 {
    let above_first = block - u8x16::splat(first);
    above_first.min(u8x16::splat(last - first)).simd_eq(above_first)
}
