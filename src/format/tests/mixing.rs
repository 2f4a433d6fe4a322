//! Frames in the mixing layout. Their mutations are in `crafted`, with those of the others.

use super::crafted::{reseal, unseal};
use super::*;
use crate::varint;

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn any_grammar_comes_back_from_a_frame_that_is_never_the_larger(grammar in grammars(), seed: u64) {
        let text = expand_naively(&grammar);
        let file = write(contents_of(&grammar), Layout::Mixing);
        prop_assert!(file.len() <= write(contents_of(&grammar), Layout::Compact).len());
        prop_assert_eq!(&file, &write_with(contents_of(&grammar), Layout::Mixing, 2, Cpu::Portable));
        assert_holds(&write_exactly(contents_of(&grammar), Layout::Mixing), &text, &mut Rng::with_seed(seed));
    }

    #[test]
    fn repacking_gives_the_full_grammar_back(text in texts(3000), width in 0..3usize) {
        let symbol_width = [SymbolWidth::One, SymbolWidth::Two, SymbolWidth::Four][width];
        let contents = contents_of(&build(&text, &Recipe { symbol_width, ..Recipe::default() }));
        let file = write_exactly(contents.clone(), Layout::Mixing);
        prop_assume!(header_of(&file).layout == Layout::Mixing);
        prop_assert_eq!(repack(&file, Layout::Compact).unwrap(), write(contents, Layout::Compact));
    }
}

#[test]
fn filtered_frames_come_back_and_repack_to_the_same_bytes() {
    for fasta in [collection(&mut Rng::with_seed(1), 2000, 4), masked_copies(3000, 30)] {
        let contents = filtered(&fasta);
        let file = write_exactly(contents.clone(), Layout::Mixing);
        assert!(header_of(&file).layout == Layout::Mixing && header_of(&file).is_filtered);
        assert_holds(&file, &fasta, &mut Rng::with_seed(1));
        for layout in LAYOUTS {
            assert!(repack(&file, layout).unwrap() == write(contents.clone(), layout));
        }
    }
}

#[test]
fn counts_and_options_that_no_writer_gives_are_refused() {
    let contents = contents_of(&build(&near_copies(b"ACGT", 300, 5), &Recipe::default()));
    let (header, body) = unseal(&write_exactly(contents.clone(), Layout::Mixing));
    let mut rest = &body[..];
    let honest = [(); 4].map(|()| varint::take(&mut rest).unwrap());
    let with_count = |which: usize, count: u64, padding: usize| {
        let mut body = Vec::new();
        for (index, &usual) in honest.iter().enumerate() {
            varint::push(&mut body, if index == which { count } else { usual });
        }
        restore(&reseal(header, &[&body, rest, &vec![0; padding]].concat()))
    };
    assert!(with_count(0, honest[0], 9).is_ok());
    for which in 0..4 {
        assert!(matches!(with_count(which, 1 << 20, 0), Err(Error::Invalid(_))), "count {which}");
    }
    assert!(matches!(with_count(0, 250 << 20, 1 << 20), Err(Error::OverCap(_))));

    for recipe in [vec![0], vec![2, 9, 2], vec![0, 9, 1], vec![0, 9, 2, 256]] {
        let file = write_exactly(Contents { recipe, ..contents.clone() }, Layout::Mixing);
        assert!(restore(&file).is_ok() && matches!(repack(&file, Layout::Compact), Err(Error::Invalid(_))));
    }
}

#[test]
fn a_body_that_predicts_everything_is_padded_to_its_bound() {
    let text = [b'a'; 20_000];
    let file = write_exactly(contents_of(&Grammar::literal(&text, SymbolWidth::One)), Layout::Mixing);
    assert_eq!(header_of(&file).body_bytes, 20_000 / 256);
    assert!(restore(&file).unwrap() == text);
}
