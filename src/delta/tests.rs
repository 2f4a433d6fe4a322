//! Copies beside the bytes that they stand for, with tiny anchors and keys that collide.

use fastrand::Rng;

use super::*;
use crate::grammar::{Grammar, TextCopy};

fn copies_in(text: &[u8], base: &[u8], sampling: Sampling, threads: usize) -> Vec<TextCopy> {
    let grammar = Grammar::of_bytes(base.to_vec());
    let open = &|window| Expander::new(&grammar, window).unwrap();
    let mut anchors = Anchors::new(sampling);
    anchors.add(std::slice::from_ref(&(0..base.len() as u64)), open, threads);
    find_copies(text, 0, &anchors, MinLengths { resumed: 12, distant: sampling.window }, open, threads)
}

/// Parts of `base` in any order, with a few new bytes between them.
fn shuffled(base: &[u8], random: &mut Rng) -> Vec<u8> {
    let mut text = Vec::new();
    let mut source = 0;
    for _ in 0..random.usize(..30) {
        source = if random.bool() {
            random.usize(..base.len())
        } else {
            (source + random.usize(..4)) % base.len()
        };
        let len = random.usize(..400).min(base.len() - source);
        text.extend(&base[source..source + len]);
        text.extend((0..random.usize(..3)).map(|_| random.u8(..4)));
        source += len;
    }
    text
}

#[test]
fn every_copy_has_its_sources_bytes_whatever_the_anchors_and_threads() {
    crate::parallel::want_threads(3);
    for seed in 0..150 {
        let random = &mut Rng::with_seed(seed);
        let letters = random.u8(1..5);
        let base: Vec<u8> = (0..random.usize(1..3000)).map(|_| random.u8(..letters)).collect();
        let text = shuffled(&base, random);
        let sampling = Sampling {
            window: 2 << random.u32(..5),
            rarity_bits: random.u32(1..4),
            key_mask: [0, 3, u32::MAX][random.usize(..3)],
        };
        let copies = copies_in(&text, &base, sampling, 1);
        assert!(copies.windows(2).all(|pair| pair[0].end() <= pair[1].start));
        for copy in &copies {
            let own = &text[copy.start as usize..copy.end() as usize];
            assert!(!own.is_empty() && own == &base[copy.source as usize..copy.source_end() as usize]);
        }
        assert_eq!(copies, copies_in(&text, &base, sampling, 3));
    }
}

#[test]
fn a_moved_text_with_point_changes_costs_a_copy_for_each() {
    let random = &mut Rng::with_seed(1);
    let base: Vec<u8> = (0..5000).map(|_| random.u8(..4)).collect();
    let mut text = [&base[3000..], &base[..3000]].concat();
    for changed in [300, 1000, 2400, 4500] {
        text[changed] = 9;
    }
    let copies = copies_in(&text, &base, Sampling::default(), 1);
    assert_eq!(copies.len(), 6);
    assert_eq!(copies.iter().map(|copy| copy.len).sum::<u64>(), 5000 - 4);
}
