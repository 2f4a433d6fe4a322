//! Frames written and read back, in each layout, filtered or not.

mod crafted;
mod damaged;
mod mixing;

use std::io::{self, BufRead, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::sync::Arc;

use fastrand::Rng;
use proptest::prelude::*;

use super::read::OpenFrame;
use super::write::encode_with;
use super::*;
use crate::engine::{self, Recipe, Variant};
use crate::environment::Environment;
use crate::filter::Filter;
use crate::filter::testing::{collection, filter, mangle};
use crate::grammar::testing::{expand_naively, grammars, seeded, texts};
use crate::grammar::{Grammar, SymbolWidth};
use crate::text::kernels::Cpu;

const LAYOUTS: [Layout; 2] = [Layout::Compact, Layout::Seekable];
const MEMORY: usize = 256 << 20;

const NO_TAR: crate::format::Gaps = crate::format::Gaps { filler: 0, is_tar: |_| false };

fn original(text: &[u8]) -> Original {
    Original { bytes: text.len() as u64, checksum: twox_hash::XxHash3_64::oneshot(text) }
}

fn write_with(mut contents: Contents, layout: Layout, threads: usize, cpu: Cpu) -> Vec<u8> {
    let environment = Environment { cpu, ..Environment::for_test(usize::MAX, threads) };
    recode_events(&mut contents, layout, &environment).unwrap();
    bytes_of(encode_frame(&mut contents, layout, &environment).unwrap())
}

fn bytes_of(frame: EncodedFrame) -> Vec<u8> {
    let mut file = Vec::new();
    frame.write_to(&mut file).unwrap();
    assert_eq!(frame.header.frame_bytes(), file.len() as u64);
    file
}

fn write(contents: Contents, layout: Layout) -> Vec<u8> {
    write_with(contents, layout, 1, Cpu::detect())
}

/// In this layout even where another is smaller.
fn write_exactly(mut contents: Contents, layout: Layout) -> Vec<u8> {
    recode_events(&mut contents, layout, &environment()).unwrap();
    bytes_of(encode_with(&mut contents, layout, body::Indexes::OfVersion2, &environment()).unwrap())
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
    Header::parse(file, 0).unwrap()
}

fn build(text: &[u8], recipe: &Recipe) -> Grammar {
    engine::build(engine::Feed::Stream(&mut &text[..]), None, recipe, &environment()).unwrap().grammar
}

fn filtered(fasta: &[u8]) -> Contents {
    let (text, formatting) = filter(fasta, Filter::Fasta);
    let grammar = build(&text, &Recipe::default());
    let mut contents =
        Contents { formatting: Some(formatting), ..Contents::unfiltered(grammar, original(fasta)) };
    let events = build(contents.events(), &Recipe::default());
    code_events(&mut contents, events, Layout::Compact, &environment()).unwrap();
    contents
}

fn environment() -> Environment {
    Environment::for_test(MEMORY, 1)
}

fn reader_of(file: &[u8], environment: Environment) -> Reader {
    Reader::new(Arc::new(file.to_vec()), environment)
}

fn read<T>(file: &[u8], work: impl FnOnce(&mut Reader) -> Result<T, Error>) -> Result<T, Error> {
    work(&mut reader_of(file, environment()))
}

fn restore_into(file: &[u8], threads: usize, text: &mut (dyn Write + Send)) -> Result<u64, Error> {
    reader_of(file, Environment { threads, ..environment() }).copy(0..u64::MAX, text)
}

fn restore(file: &[u8]) -> Result<Vec<u8>, Error> {
    let mut text = Vec::new();
    restore_into(file, 1, &mut text).map(|_| text)
}

fn repack(file: &[u8], layout: Layout) -> Result<Vec<u8>, Error> {
    let mut repacked = Vec::new();
    read(file, |reader| crate::pipeline::repack(reader, layout, &mut repacked, &|_| ())).map(|_| repacked)
}

/// Reads a part of a seekable frame where it lies, however long the part is.
fn walk(file: &[u8], part: Range<u64>) -> Result<Vec<u8>, Error> {
    let mut text = Vec::new();
    walking(file)?.write(part, &mut text).map(|()| text)
}

fn walking(file: &[u8]) -> Result<OpenFrame, Error> {
    let reader = reader_of(file, environment());
    let mut decoder =
        OpenFrame::new(Frame::at(0, &*reader.file.storage)?.unwrap(), &reader.file, &environment())?;
    decoder.may_load = false;
    Ok(decoder)
}

/// Checks the whole text, and parts of it by each way that leads to them.
#[track_caller]
fn assert_holds(file: &[u8], text: &[u8], random: &mut Rng) {
    assert!(restore(file).unwrap() == text);
    for _ in 0..6 {
        let start = random.usize(..=text.len());
        let end = start + (random.usize(..=text.len() - start) >> random.u8(..8));
        let part = start as u64..end as u64;
        let mut extracted = Vec::new();
        read(file, |reader| reader.copy(part.clone(), &mut extracted)).unwrap();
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
            let file = write(contents_of(&grammar), layout);
            let mut restored = Vec::new();
            prop_assert_eq!(&file, &write_with(contents_of(&grammar), layout, 1, Cpu::Portable));
            reader_of(&file, Environment { cpu: Cpu::Portable, ..environment() }).copy(0..u64::MAX, &mut restored).unwrap();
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
        let contents = filtered(&fasta);
        assert_round_trips(|| contents.clone(), &fasta, random);
    }
}

/// Copies that share many masked runs, so that their events repeat.
fn masked_copies(bases: usize, copies: usize) -> Vec<u8> {
    let mut genome = near_copies(b"ACGT", bases, 1);
    genome
        .chunks_mut(150)
        .enumerate()
        .for_each(|(nth, part)| part.iter_mut().take(30 + nth * nth % 70).for_each(u8::make_ascii_lowercase));
    crate::filter::testing::record("copy", &genome, 60, "\n").repeat(copies)
}

#[test]
fn events_that_repeat_are_coded_and_come_back() {
    for (bases, copies) in [(3000, 30), (100_000, 6)] {
        let fasta = masked_copies(bases, copies);
        let contents = filtered(&fasta);
        assert!(contents.stored_events().len() < contents.events().len() / 4);
        assert_round_trips(|| contents.clone(), &fasta, &mut Rng::with_seed(1));
    }
}

#[test]
fn a_large_frame_is_the_same_on_two_threads_and_wraps_its_history() {
    let text = near_copies(&(0..=255).collect::<Vec<u8>>(), 1_300_000, 2);
    let grammar = build(&text, &Recipe::default());
    let file = write_with(contents_of(&grammar), Layout::Compact, 2, Cpu::detect());
    assert!(file == write(contents_of(&grammar), Layout::Compact) && file.len() < text.len() / 4 * 3);
    assert!(restore(&file).unwrap() == text);

    let seekable = repack(&file, Layout::Seekable).unwrap();
    let mut restored = Vec::new();
    restore_into(&seekable, 2, &mut restored).unwrap();
    assert!(restored == text && walk(&seekable, 1..text.len() as u64).unwrap() == text[1..]);
    assert!(repack(&seekable, Layout::Compact).unwrap() == file);
}

#[test]
fn frames_come_in_order_on_any_number_of_threads_and_between_zeros() {
    let random = &mut Rng::with_seed(13);
    let mut file = Vec::new();
    let mut text = Vec::new();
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

/// Frames of every kind, and their original.
fn mixed_frames(random: &mut Rng, most_bases: usize) -> (Vec<u8>, Vec<u8>) {
    let mut file = Vec::new();
    let mut text = Vec::new();
    for _ in 0..random.usize(1..5) {
        let bases = random.usize(1..most_bases);
        let mut part = collection(random, bases, 5);
        if random.bool() {
            mangle(random, &mut part);
        }
        let contents = match random.u8(..5) {
            0 => contents_of(&build(&part, &Recipe { symbol_width: SymbolWidth::Two, ..Recipe::default() })),
            1 => {
                part = (0..bases % 3 * bases).map(|_| random.u8(..)).collect();
                contents_of(&Grammar::literal(&part, SymbolWidth::One))
            }
            _ => filtered(&part),
        };
        file.extend(write(contents, LAYOUTS[random.usize(..3).min(1)]));
        text.extend(part);
    }
    (file, text)
}

#[test]
fn any_series_of_seeks_and_reads_equals_the_same_on_the_original() {
    for seed in 0..40 {
        let random = &mut Rng::with_seed(seed);
        let (file, text) = mixed_frames(random, if seed % 10 == 0 { 500_000 } else { 20_000 });
        let mut reader = reader_of(&file, Environment { threads: 1 + seed as usize % 3, ..environment() });
        let mut walker = (header_of(&file).layout == Layout::Seekable).then(|| walking(&file).unwrap());
        let mut expected = io::Cursor::new(&text[..]);
        for _ in 0..100 {
            let start = random.u64(..text.len() as u64 + 9);
            let len = random.u64(..1 << 22) >> random.u8(..22);
            let mut got = Vec::new();
            let mut wanted = Vec::new();
            let slice = |range: Range<u64>| {
                &text[text.len().min(range.start as usize)..text.len().min(range.end as usize)]
            };
            match (random.u8(..6), &mut walker) {
                (0, _) => {
                    let distance = len as i64 - 300;
                    let to = [SeekFrom::Start(start), SeekFrom::Current(distance), SeekFrom::End(-distance)]
                        [random.usize(..3)];
                    assert_eq!(reader.seek(to).ok(), expected.seek(to).ok(), "seed {seed}");
                }
                (1, _) => assert_eq!(
                    reader.read_until(b'\n', &mut got).unwrap(),
                    expected.read_until(b'\n', &mut wanted).unwrap()
                ),
                (2, _) => {
                    reader.by_ref().take(len).read_to_end(&mut got).unwrap();
                    expected.by_ref().take(len).read_to_end(&mut wanted).unwrap();
                }
                (3, Some(walker)) => {
                    let end = header_of(&file).original.bytes;
                    let range = start % (end + 1)..end.min(start % (end + 1) + len % 5000);
                    walker.write(range.clone(), &mut got).unwrap();
                    wanted.extend(slice(range));
                }
                _ => {
                    assert_eq!(
                        reader.copy(start..start + len, &mut got).unwrap(),
                        (start + len).min(text.len() as u64)
                    );
                    wanted.extend(slice(start..start + len));
                }
            }
            assert!(got == wanted, "seed {seed}");
        }
    }
}

#[test]
fn frames_are_found_again_after_the_table_has_thinned_out() {
    let file: Vec<u8> = (0..5000u16).flat_map(|number| stored(&number.to_le_bytes())).collect();
    let mut reader = reader_of(&file, environment());
    let random = &mut Rng::with_seed(1);
    for number in (0..300).map(|_| random.u16(..5000)) {
        let mut bytes = Vec::new();
        reader.copy(2 * u64::from(number)..2 * u64::from(number) + 2, &mut bytes).unwrap();
        assert_eq!(bytes, number.to_le_bytes());
    }
}
