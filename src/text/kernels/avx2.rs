//! The kernels for x86-64 with AVX2 and BMI2. All loads go through checked slices, except those from a Bloom
//! filter.

use std::arch::x86_64::*;

use bytemuck::{cast, pod_read_unaligned};

use super::broadword::{Pattern, deposit};
use super::{BigramHash, BloomFilter, CUT_CONTEXT, CUT_HASH, portable};
use crate::text::packed::low_bits;
use crate::text::{PackedSlice, Symbol};

/// Proof that this CPU has the features that the kernels enable.
#[derive(Clone, Copy, Debug)]
pub struct Avx2(());

impl Avx2 {
    pub fn detect() -> Option<Self> {
        let present = is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("lzcnt")
            && is_x86_feature_detected!("popcnt");
        present.then_some(Self(()))
    }
}

/// Eight symbols take `width` whole bytes, so one shuffle and one set of shifts serve every step.
#[target_feature(enable = "avx2")]
pub fn unpack(packed: &PackedSlice, into: &mut [Symbol]) {
    let width = packed.width();
    // A symbol and up to 7 bits before it must fit a 32-bit lane.
    if width > 25 {
        return portable::unpack(packed, into);
    }
    // The shuffle is computed in vectors. Built from single bytes, the optimiser would rebuild it in each
    // step.
    let splat = |value: u32| _mm256_set1_epi32(value as i32);
    let upper_half = (packed.phase + 4 * width) / 8;
    let lanes = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7);
    let bits = _mm256_add_epi32(_mm256_mullo_epi32(lanes, splat(width)), splat(packed.phase));
    let half_starts = _mm256_blend_epi32::<0b1111_0000>(splat(0), splat(upper_half));
    let first_bytes = _mm256_sub_epi32(_mm256_srli_epi32::<3>(bits), half_starts);
    let shuffle = _mm256_add_epi32(_mm256_mullo_epi32(first_bytes, splat(0x0101_0101)), splat(0x0302_0100));
    let shifts = _mm256_and_si256(bits, splat(7));
    let field = _mm256_set1_epi32(low_bits(width) as i32);
    let upper_half = upper_half as usize % 16;
    for (step, symbols) in into.as_chunks_mut::<8>().0.iter_mut().enumerate() {
        let bytes = &packed.bytes[step * width as usize..][..32];
        let halves = _mm256_set_m128i(
            pod_read_unaligned(&bytes[upper_half..][..16]),
            pod_read_unaligned(&bytes[..16]),
        );
        let lanes = _mm256_srlv_epi32(_mm256_shuffle_epi8(halves, shuffle), shifts);
        *symbols = cast(_mm256_and_si256(lanes, field));
    }
}

/// Fills `mask` from the top bit of each lane of `test(left symbols, right symbols)`.
#[inline]
#[target_feature(enable = "avx2")]
fn mark(symbols: &[Symbol], mask: &mut [u64], test: impl Fn(__m256i, __m256i) -> __m256i) {
    for (index, word) in mask.iter_mut().enumerate() {
        let symbols = &symbols[index * 64..][..65];
        let load = |at: usize| pod_read_unaligned(bytemuck::cast_slice(&symbols[at..at + 8]));
        let mut bits = 0;
        for at in (0..8).map(|step| step * 8) {
            bits |= (_mm256_movemask_ps(_mm256_castsi256_ps(test(load(at), load(at + 1)))) as u64) << at;
        }
        *word = bits;
    }
}

/// For each block of 64 bigrams it hashes in vectors, loads the filter's words one by one, and tests them in
/// vectors. Plain loads are quicker than the gather instruction.
#[target_feature(enable = "avx2")]
pub fn probe<const BITS: u32>(symbols: &[Symbol], bloom: BloomFilter<BITS>, mask: &mut [u64]) {
    assert!((1..=u32::MAX as usize).contains(&bloom.0.len()));
    let len = _mm256_set1_epi64x(bloom.0.len() as i64);
    let factors = BigramHash::FACTORS.map(|factor| _mm256_set1_epi32(factor as i32));
    let one = _mm256_set1_epi32(1);
    let powers_of_two = _mm256_set1_epi64x(i64::from_le_bytes([1, 2, 4, 8, 16, 32, 64, 128]));
    let mut wanted = [[one; 8]; 2];
    let mut words = [[0u32; 64]; 2];
    for index in 0..=mask.len() {
        // The test runs one block behind the loads, so that their results have left the store buffer.
        let now = index % 2;
        let before = (index + 1) % 2;
        if let Some(symbols) = symbols.get(index * 64..index * 64 + 65) {
            let load = |at: usize| pod_read_unaligned(bytemuck::cast_slice(&symbols[at..at + 8]));
            let mut places = [one; 8];
            for step in 0..8 {
                let left = load(8 * step);
                let right = load(8 * step + 1);
                let hash = _mm256_add_epi32(
                    _mm256_mullo_epi32(left, factors[0]),
                    _mm256_mullo_epi32(right, factors[1]),
                );
                let even = _mm256_srli_epi64::<32>(_mm256_mul_epu32(hash, len));
                let odd = _mm256_mul_epu32(_mm256_srli_epi64::<32>(hash), len);
                places[step] = _mm256_blend_epi32::<0b1010_1010>(even, odd);
                let bits =
                    _mm256_mullo_epi32(_mm256_xor_si256(hash, _mm256_srli_epi32::<15>(hash)), factors[2]);
                wanted[now][step] = if BITS == 1 {
                    _mm256_sllv_epi32(one, _mm256_srli_epi32::<27>(bits))
                } else {
                    _mm256_shuffle_epi8(
                        powers_of_two,
                        _mm256_and_si256(_mm256_srli_epi32::<5>(bits), _mm256_set1_epi8(7)),
                    )
                };
            }
            // Hidden from the optimiser, which would pick the places out of the vectors one by one.
            for (word, &place) in
                words[now].iter_mut().zip(std::hint::black_box(bytemuck::cast_ref::<_, [u32; 64]>(&places)))
            {
                // SAFETY: each place is `hash * len >> 32`, which is below `len`.
                *word = unsafe { *bloom.0.get_unchecked(place as usize) };
            }
        }
        if let Some(word) = index.checked_sub(1).map(|index| &mut mask[index]) {
            *word = 0;
            for (step, (found, wanted)) in
                words[before].as_chunks::<8>().0.iter().zip(wanted[before]).enumerate()
            {
                let holds = _mm256_cmpeq_epi32(_mm256_and_si256(cast(*found), wanted), wanted);
                *word |= (_mm256_movemask_ps(_mm256_castsi256_ps(holds)) as u64) << (8 * step);
            }
        }
    }
}

#[target_feature(enable = "avx2")]
pub fn runs(symbols: &[Symbol], mask: &mut [u64]) {
    mark(symbols, mask, |left, right| _mm256_cmpeq_epi32(left, right));
}

#[target_feature(enable = "avx2")]
pub fn equal(symbols: &[Symbol], symbol: Symbol, mask: &mut [u64]) {
    mark(symbols, mask, |left, _| _mm256_cmpeq_epi32(left, _mm256_set1_epi32(symbol as i32)));
}

#[target_feature(enable = "avx2")]
pub fn within(symbols: &[Symbol], first: Symbol, last: Symbol, mask: &mut [u64]) {
    let first = _mm256_set1_epi32(first as i32);
    let last = _mm256_set1_epi32(last as i32);
    mark(symbols, mask, |left, right| {
        let newer = _mm256_max_epu32(left, right);
        _mm256_cmpeq_epi32(newer, _mm256_min_epu32(_mm256_max_epu32(newer, first), last))
    });
}

/// The broadword search on four words at once.
#[target_feature(enable = "avx2,bmi2")]
pub fn find(packed: &PackedSlice, left: Symbol, right: Symbol, mask: &mut [u64]) {
    let pattern = Pattern::new(packed.width(), left, right);
    let width = packed.width() as usize;
    let lanes = pattern.lanes;
    let [left, right, high, low] =
        [pattern.left, pattern.right, pattern.high, pattern.low].map(|word| _mm256_set1_epi64x(word as i64));
    let words = |start: usize| cast([0, 1, 2, 3].map(|word| packed.bits_at((start + word * lanes) * width)));
    let mut start = 0;
    while start + 4 * lanes <= packed.len() {
        let differs =
            _mm256_or_si256(_mm256_xor_si256(words(start), left), _mm256_xor_si256(words(start + 1), right));
        let nonzero = _mm256_or_si256(_mm256_add_epi64(_mm256_and_si256(differs, low), low), differs);
        if _mm256_testc_si256(nonzero, high) == 0 {
            let nonzero: [u64; 4] = cast(nonzero);
            for (word, nonzero) in nonzero.into_iter().enumerate() {
                deposit(mask, start + word * lanes, _pext_u64(!nonzero, pattern.high));
            }
        }
        start += 4 * lanes;
    }
    for start in (start..packed.len()).step_by(lanes) {
        deposit(mask, start, _pext_u64(pattern.matches(packed, start), pattern.high));
    }
}

/// Hashes 32 positions at a time, in four vectors that are each one byte further on.
#[target_feature(enable = "avx2,bmi1")]
pub fn first_cut(bytes: &[u8], threshold: u32) -> Option<usize> {
    // Adding the hash's constant turns the unsigned comparison into a signed one.
    let [low, high, limit] =
        [CUT_HASH[0], CUT_HASH[1], threshold ^ CUT_HASH[2]].map(|word| _mm256_set1_epi32(word as i32));
    let mut start = 0;
    while let Some(block) = bytes.get(start..start + 32 + CUT_CONTEXT - 1) {
        let times = |at: usize, factor| _mm256_mullo_epi32(pod_read_unaligned(&block[at..at + 32]), factor);
        let mut cuts = 0;
        for shift in 0..4 {
            let is_cut =
                _mm256_cmpgt_epi32(limit, _mm256_add_epi32(times(shift, low), times(shift + 4, high)));
            cuts |= _mm256_movemask_epi8(is_cut) as u32 & 0x1111_1111 << shift;
        }
        if cuts != 0 {
            return Some(start + cuts.trailing_zeros() as usize);
        }
        start += 32;
    }
    portable::first_cut(&bytes[start..], threshold).map(|at| start + at)
}
