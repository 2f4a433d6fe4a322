//! Frames written and read back, in each layout, filtered or not.

mod crafted;
mod damaged;

use std::io::{self, Write};
use std::ops::Range;

use fastrand::Rng;
use proptest::prelude::*;

use super::pages::Span;
use super::*;
use crate::engine::{self, Recipe, Variant};
use crate::filter::Filter;
use crate::filter::testing::{collection, filter, mangle};
use crate::grammar::testing::{expand_naively, grammars, seeded, texts};
use crate::grammar::{Grammar, SymbolWidth};
use crate::memory::{Budget, Mode};
use crate::text::kernels::Cpu;

const LAYOUTS: [Layout; 2] = [Layout::Compact, Layout::Seekable];
const MEMORY: usize = 256 << 20;

fn original(text: &[u8]) -> Original {
    Original { bytes: text.len() as u64, checksum: twox_hash::XxHash3_64::oneshot(text) }
}

fn write_with(mut contents: Contents, layout: Layout, threads: usize, cpu: Cpu) -> Vec<u8> {
    let budget = Budget::new(Mode::Capped, usize::MAX);
    let resources = Means { budget, temp_dir: &std::env::temp_dir(), threads, cpu, progress: &|_| () };
    let mut file = Vec::new();
    let frame = encode_frame(&mut contents, layout, &resources).unwrap();
    frame.write_to(&mut file).unwrap();
    assert_eq!(frame.header.frame_bytes(), file.len() as u64);
    file
}

fn write(contents: Contents, layout: Layout) -> Vec<u8> {
    write_with(contents, layout, 1, Cpu::detect())
}

fn contents_of(grammar: &Grammar) -> Contents {
    Contents::unfiltered(grammar.clone(), original(&expand_naively(grammar)))
}

fn stored(text: &[u8]) -> Vec<u8> {
    let file = write(contents_of(&Grammar::literal(text, SymbolWidth::One)), Layout::Compact);
    assert_eq!(header_of(&file).layout, Layout::Stored);
    file
}

fn header_of(file: &[u8]) -> Header {
    Header::parse(&file[..HEADER_BYTES], 0).unwrap()
}

fn build(text: &[u8], recipe: &Recipe) -> Grammar {
    let resources = engine::Resources::new(Budget::new(Mode::Capped, 1 << 26), 1, std::env::temp_dir());
    engine::build(engine::Feed::Stream(&mut &text[..]), None, recipe, &resources, &()).unwrap().grammar
}

fn filtered(fasta: &[u8]) -> Contents {
    let (text, formatting) = filter(fasta, Filter::Fasta);
    let grammar = build(&text, &Recipe::default());
    Contents { formatting: Some(formatting), ..Contents::unfiltered(grammar, original(fasta)) }
}

/// Lets `work` read a file that allows random access.
fn read<T>(file: &[u8], work: impl FnOnce(&mut Reader) -> Result<T, Error>) -> Result<T, Error> {
    let storage = file.to_vec();
    let mut span = Span(&storage, 0..file.len() as u64);
    work(&mut Reader::within(&mut span, Budget::new(Mode::Capped, MEMORY), Cpu::detect()))
}

fn restore_into(file: &[u8], threads: usize, text: &mut dyn Write) -> Result<u64, Error> {
    read(file, |reader| {
        reader.threads = threads;
        reader.restore_all(text)
    })
}

fn restore(file: &[u8]) -> Result<Vec<u8>, Error> {
    let mut text = Vec::new();
    restore_into(file, 1, &mut text).map(|_| text)
}

fn repack(file: &[u8], layout: Layout) -> Result<Vec<u8>, Error> {
    let mut repacked = Vec::new();
    read(file, |reader| reader.repack(layout, &mut repacked)).map(|_| repacked)
}

/// Reads a part of a seekable frame where it lies, however long the part is.
fn walk(file: &[u8], part: Range<u64>) -> Result<Vec<u8>, Error> {
    let (storage, mut text) = (file.to_vec(), Vec::new());
    let pages = pages::Pages::new(&storage, header_of(file), HEADER_BYTES as u64);
    seekable::Walker::new(pages, Budget::new(Mode::Capped, MEMORY))?.write(part, &mut text).map(|()| text)
}

/// Checks the whole text, and parts of it by each way that leads to them.
#[track_caller]
fn assert_holds(file: &[u8], text: &[u8], random: &mut Rng) {
    assert!(restore(file).unwrap() == text);
    for _ in 0..6 {
        let start = random.usize(..=text.len());
        let end = start + (random.usize(..=text.len() - start) >> random.u8(..8));
        let (part, mut extracted) = (start as u64..end as u64, Vec::new());
        read(file, |reader| reader.next_frame()?.unwrap().extract(part.clone(), &mut extracted)).unwrap();
        assert!(extracted == text[start..end], "{part:?}");
        if header_of(file).layout == Layout::Seekable {
            assert!(walk(file, part.clone()).unwrap() == extracted, "{part:?}");
        }
    }
}

/// Checks both layouts, and that each is repacked into the other.
#[track_caller]
fn assert_round_trips(contents: impl Fn() -> Contents, text: &[u8], random: &mut Rng) {
    let [compact, seekable] = LAYOUTS.map(|layout| write(contents(), layout));
    assert!(compact.len().max(seekable.len()) <= text.len() + text.len() / 1000 + 64);
    let repacked = repack(&compact, Layout::Seekable).unwrap();
    [&compact, &seekable, &repacked].into_iter().for_each(|file| assert_holds(file, text, random));
    assert!(restore(&repack(&repacked, Layout::Compact).unwrap()).unwrap() == text);
    if header_of(&seekable).layout == Layout::Seekable && header_of(&compact).layout == Layout::Compact {
        assert!(repacked == seekable);
    }
}

/// Copies of random letters, each with some changed.
fn near_copies(letters: &[u8], len: usize, copies: usize) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(11);
    let mut copy: Vec<u8> = (0..len).map(|_| letters[random.usize(..letters.len())]).collect();
    let next = |_| {
        (0..len / 50).for_each(|_| copy[random.usize(..len)] = letters[random.usize(..letters.len())]);
        copy.clone()
    };
    (0..copies).flat_map(next).collect()
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn any_grammar_comes_back_as_its_text(grammar in grammars(), seed: u64) {
        assert_round_trips(|| contents_of(&grammar), &expand_naively(&grammar), &mut Rng::with_seed(seed));
    }

    #[test]
    fn the_engines_grammars_come_back_on_every_cpu(text in texts(6000), width in 0..3usize, long_rules: bool, seed: u64) {
        let symbol_width = [SymbolWidth::One, SymbolWidth::Two, SymbolWidth::Four][width];
        let variant = if long_rules { Variant::MaximalRepeats } else { Variant::RePair };
        let grammar = build(&text, &Recipe { symbol_width, variant, ..Recipe::default() });
        assert_round_trips(|| contents_of(&grammar), &text, &mut Rng::with_seed(seed));
        for layout in LAYOUTS {
            let (file, mut restored) = (write(contents_of(&grammar), layout), Vec::new());
            prop_assert_eq!(&file, &write_with(contents_of(&grammar), layout, 1, Cpu::Portable));
            read(&file, |reader| {
                reader.cpu = Cpu::Portable;
                reader.restore_all(&mut restored)
            })
            .unwrap();
            prop_assert_eq!(&restored, &text);
        }
    }
}

#[test]
fn filtered_frames_come_back() {
    for seed in 0..60 {
        let random = &mut Rng::with_seed(seed);
        let mut fasta = collection(random, 100 << (seed % 11), 4);
        if seed % 2 == 1 {
            mangle(random, &mut fasta);
        }
        let Contents { grammar, formatting, original, .. } = filtered(&fasta);
        let contents =
            || Contents { formatting: formatting.clone(), ..Contents::unfiltered(grammar.clone(), original) };
        assert_round_trips(contents, &fasta, random);
    }
}

#[test]
fn a_large_frame_is_the_same_on_two_threads_and_wraps_its_history() {
    let text = near_copies(&(0..=255).collect::<Vec<u8>>(), 1_300_000, 2);
    let grammar = build(&text, &Recipe::default());
    let file = write_with(contents_of(&grammar), Layout::Compact, 2, Cpu::detect());
    assert!(file == write(contents_of(&grammar), Layout::Compact) && file.len() < text.len() / 4 * 3);
    assert!(restore(&file).unwrap() == text);

    let (seekable, mut restored) = (repack(&file, Layout::Seekable).unwrap(), Vec::new());
    restore_into(&seekable, 2, &mut restored).unwrap();
    assert!(restored == text && walk(&seekable, 1..text.len() as u64).unwrap() == text[1..]);
    assert!(repack(&seekable, Layout::Compact).unwrap() == file);
}

#[test]
fn frames_come_in_order_on_any_number_of_threads_and_between_zeros() {
    let random = &mut Rng::with_seed(13);
    let (mut file, mut text) = (Vec::new(), Vec::new());
    for number in 0..40 {
        let fasta = collection(random, 1 + 100 * number, 3);
        file.extend(write(filtered(&fasta), LAYOUTS[number % 2]));
        file.resize(file.len() + [0, 0, 1, HEADER_BYTES, 200_000][number % 5], 0);
        text.extend(fasta);
    }
    for threads in 1..4 {
        let mut restored = Vec::new();
        assert_eq!(restore_into(&file, threads, &mut restored).unwrap(), text.len() as u64);
        assert!(restored == text);
        let junk = restore_into(&[&file[..], b"x"].concat(), threads, &mut io::sink());
        assert!(matches!(junk, Err(Error::TrailingJunk { at }) if at == file.len() as u64));
    }
}
