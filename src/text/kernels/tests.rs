//! Every kernel against a naive twin, on each CPU path, at every width and alignment.

use super::*;
use crate::text::{buffer_bytes, packed_bytes};

const LENGTHS: [usize; 9] = [0, 1, 2, 7, 63, 64, 65, 129, 500];

/// Packs bit by bit into a buffer of garbage.
fn naive_pack(symbols: &[Symbol], phase: u32, width: u32, random: &mut fastrand::Rng) -> Vec<u8> {
    let mut bytes: Vec<u8> = (0..buffer_bytes(symbols.len(), width)).map(|_| random.u8(..)).collect();
    let bits = symbols.iter().flat_map(|symbol| (0..width).map(move |bit| (symbol >> bit & 1) as u8));
    for (at, bit) in (phase as usize..).zip(bits) {
        bytes[at / 8] = bytes[at / 8] & !(1 << (at % 8)) | bit << (at % 8);
    }
    bytes
}

/// Symbols are drawn from two neighbouring values and a third, so that matches and near misses abound.
fn for_each_case(mut check: impl FnMut(Cpu, &[Symbol], &PackedSlice, [Symbol; 3])) {
    let mut random = fastrand::Rng::with_seed(3);
    for (width, phase) in (1..=32).flat_map(|width| (0..8).map(move |phase| (width, phase))) {
        for len in LENGTHS {
            let [first, other] = [(); 2].map(|()| random.u32(..) >> (32 - width));
            let values = [first, first ^ 1, other];
            let symbols: Vec<Symbol> = (0..len).map(|_| values[random.usize(..5) % 3]).collect();
            let bytes = naive_pack(&symbols, phase, width, &mut random);
            for cpu in [Cpu::Portable, Cpu::detect()] {
                check(cpu, &symbols, &PackedSlice::new(&bytes, phase, width, len), values);
            }
        }
    }
}

fn set_bits(mask: &[u64]) -> Vec<usize> {
    (0..mask.len() * 64).filter(|at| mask[at / 64] >> (at % 64) & 1 == 1).collect()
}

fn bigrams_where(symbols: &[Symbol], test: impl Fn(Symbol, Symbol) -> bool) -> Vec<usize> {
    (1..symbols.len()).filter(|&at| test(symbols[at - 1], symbols[at])).map(|at| at - 1).collect()
}

#[test]
fn unpack_and_pack_match_bit_by_bit_packing() {
    for_each_case(|cpu, symbols, packed, _| {
        let mut buffer = vec![!0; symbols.len() + SLACK];
        assert_eq!(&cpu.unpack(packed, &mut buffer).padded[..symbols.len()], symbols);

        let width = packed.width();
        let mut bytes = vec![!0; buffer_bytes(symbols.len(), width)];
        cpu.pack(symbols, width, &mut bytes);
        bytes[packed_bytes(symbols.len(), width)..].fill(!0);
        let repacked = PackedSlice::new(&bytes, 0, width, symbols.len());
        assert_eq!((0..symbols.len()).map(|at| repacked.get(at)).collect::<Vec<_>>(), symbols);
    });
}

#[test]
fn masks_match_a_test_of_each_bigram() {
    let words = [0x1234_5678, 0xFFFF_0F0F, 0xDEAD_BEEF];
    for_each_case(|cpu, symbols, packed, [first, _, other]| {
        let mut buffer = vec![first; symbols.len() + SLACK];
        let mut mask = [!0; 10];
        let unpacked = cpu.unpack(packed, &mut buffer);
        assert_eq!(
            set_bits(cpu.runs(unpacked, &mut mask)),
            bigrams_where(symbols, |left, right| left == right)
        );

        let places: Vec<_> = (0..symbols.len()).filter(|&at| symbols[at] == first).collect();
        assert_eq!(set_bits(cpu.equal(unpacked, first, &mut mask)), places);

        let range = first.min(other)..=first.max(other);
        let within = cpu.within(unpacked, *range.start(), *range.end(), &mut mask);
        assert_eq!(set_bits(within), bigrams_where(symbols, |left, right| range.contains(&left.max(right))));

        let one = BloomFilter::<1>(&words);
        let four = BloomFilter::<4>(&words);
        assert_eq!(
            set_bits(cpu.probe(unpacked, one, &mut mask)),
            bigrams_where(symbols, |l, r| one.contains(l, r))
        );
        assert_eq!(
            set_bits(cpu.probe(unpacked, four, &mut mask)),
            bigrams_where(symbols, |l, r| four.contains(l, r))
        );
    });
}

#[test]
fn find_marks_the_leftmost_non_overlapping_occurrences() {
    for_each_case(|cpu, symbols, packed, [first, neighbour, other]| {
        for bigram in [(first, first), (first, neighbour), (other, first)] {
            let mut expected = bigrams_where(symbols, |left, right| (left, right) == bigram);
            expected.dedup_by(|later, kept| *later == *kept + 1);
            assert_eq!(set_bits(cpu.find(packed, bigram.0, bigram.1, &mut [!0; 10])), expected);
        }
    });
}

#[test]
fn first_cut_is_the_first_position_that_is_one_by_itself() {
    let mut random = fastrand::Rng::with_seed(6);
    for _ in 0..3000 {
        let bytes: Vec<u8> = (0..random.usize(..300)).map(|_| random.u8(..4)).collect();
        let threshold = u32::MAX >> random.u32(..9);
        let expected = bytes
            .windows(CUT_CONTEXT)
            .position(|context| Cpu::Portable.first_cut(context, threshold).is_some());
        assert_eq!([Cpu::Portable, Cpu::detect()].map(|cpu| cpu.first_cut(&bytes, threshold)), [expected; 2]);
    }
}
