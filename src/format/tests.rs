//! Frames written and read back: whole, damaged, and crafted with valid checksums.

use std::io::{self, Write};

use proptest::prelude::*;

use super::frame::{HEADER_BYTES, Header};
use super::model::Preamble;
use super::writer::seal;
use super::*;
use crate::engine::{self, Recipe, Resources, Variant};
use crate::grammar::testing::{expand_naively, grammars, seeded, texts};
use crate::grammar::{Grammar, SymbolWidth};
use crate::memory::{Budget, Mode};
use crate::text::Symbol;
use crate::text::kernels::Cpu;

impl Source for &[u8] {
    fn skip(&mut self, bytes: u64) -> io::Result<u64> {
        io::copy(&mut io::Read::take(self, bytes), &mut io::sink())
    }
}

fn original(text: &[u8]) -> Original {
    Original { bytes: text.len() as u64, checksum: twox_hash::XxHash3_64::oneshot(text) }
}

fn write_with(grammar: Grammar, original: Original, threads: usize, cpu: Cpu) -> Vec<u8> {
    let room = Room {
        budget: Budget::new(Mode::Capped, usize::MAX),
        temp_dir: &std::env::temp_dir(),
        threads,
        cpu,
        progress: &|_| (),
    };
    let mut file = Vec::new();
    assert_eq!(write_frame(grammar, original, &room, &mut file).unwrap(), file.len() as u64);
    file
}

fn write(grammar: Grammar) -> Vec<u8> {
    let original = original(&expand_naively(&grammar));
    write_with(grammar, original, 1, Cpu::detect())
}

fn build(text: &[u8], recipe: &Recipe) -> Grammar {
    let resources = Resources::new(Budget::new(Mode::Capped, 1 << 26), 1, std::env::temp_dir());
    engine::build(engine::Input::Stream(&mut &text[..]), recipe, &resources, &()).unwrap().grammar
}

const MEMORY: usize = 256 << 20;

fn read<T>(
    mut file: &[u8],
    cpu: Cpu,
    work: impl FnOnce(&mut Reader) -> Result<T, Error>,
) -> Result<T, Error> {
    work(&mut Reader::new(&mut file, Budget::new(Mode::Capped, MEMORY), &|_| (), cpu))
}

fn restore_into(file: &[u8], cpu: Cpu, text: &mut dyn Write) -> Result<(), Error> {
    read(file, cpu, |reader| {
        while let Some(frame) = reader.next_frame()? {
            frame.restore(text)?;
        }
        Ok(())
    })
}

fn restore(file: &[u8]) -> Result<Vec<u8>, Error> {
    let mut text = Vec::new();
    restore_into(file, Cpu::detect(), &mut text).map(|()| text)
}

/// The header and the body of a frame with one piece.
fn unseal(file: &[u8]) -> (Header, Vec<u8>) {
    (Header::parse(&file[..HEADER_BYTES], 0).unwrap(), file[HEADER_BYTES..file.len() - 4].to_vec())
}

fn reseal(header: Header, body: &[u8]) -> Vec<u8> {
    let mut file = Vec::new();
    seal(Header { body_bytes: body.len() as u64, ..header }, &mut file, |pieces| pieces.write_all(body))
        .unwrap();
    file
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

fn sample_frames() -> Vec<Vec<u8>> {
    let wide = Recipe { symbol_width: SymbolWidth::Four, ..Recipe::default() };
    let long_rules = Recipe { variant: Variant::MaximalRepeats, ..Recipe::default() };
    let samples = [
        build(&near_copies(b"ACGT", 300, 5), &Recipe::default()),
        build(&near_copies(b"abcdefghijklmnopqrstuvwxyz0123456789 \n", 120, 6), &long_rules),
        build(&near_copies(b"ab\n", 100, 20)[3..], &wide),
        build(&[b'a'; 5000], &Recipe::default()),
    ];
    samples.map(write).into()
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn any_grammar_comes_back_as_its_text(grammar in grammars()) {
        prop_assert_eq!(restore(&write(grammar.clone())).unwrap(), expand_naively(&grammar));
    }

    #[test]
    fn the_engines_grammars_come_back_on_every_cpu(text in texts(6000), width in 0..3usize, long_rules: bool) {
        let symbol_width = [SymbolWidth::One, SymbolWidth::Two, SymbolWidth::Four][width];
        let variant = if long_rules { Variant::MaximalRepeats } else { Variant::RePair };
        let grammar = build(&text, &Recipe { symbol_width, variant, ..Recipe::default() });
        let file = write(grammar.clone());
        prop_assert_eq!(&file, &write_with(grammar, original(&text), 1, Cpu::Portable));
        prop_assert!(file.len() <= text.len() + 64);
        let mut restored = Vec::new();
        restore_into(&file, Cpu::Portable, &mut restored).unwrap();
        prop_assert_eq!(restored, text);
    }
}

#[test]
fn a_large_frame_is_the_same_on_two_threads_and_wraps_its_history() {
    let text = near_copies(&(0..=255).collect::<Vec<u8>>(), 1_300_000, 2);
    let grammar = build(&text, &Recipe::default());
    let file = write_with(grammar.clone(), original(&text), 2, Cpu::detect());
    assert!(file == write(grammar) && file.len() < text.len() / 4 * 3);
    assert!(restore(&file).unwrap() == text);
}

#[test]
fn every_truncation_and_every_flipped_bit_is_named() {
    let stored = write(Grammar::literal(b"too short to pay", SymbolWidth::One));
    let grammar = sample_frames().swap_remove(0);
    let file = [&grammar[..], &stored].concat();
    assert!(matches!(restore(&[]), Err(Error::Empty)));
    for len in (1..file.len()).filter(|&len| len != grammar.len()) {
        assert!(
            matches!(restore(&file[..len]), Err(Error::Truncated { at }) if at == len as u64),
            "cut at {len}"
        );
    }
    for bit in 0..8 * file.len() {
        let (mut damaged, mut text) = (file.clone(), Vec::new());
        damaged[bit / 8] ^= 1 << (bit % 8);
        let result = restore_into(&damaged, Cpu::detect(), &mut text);
        assert!(
            matches!(result, Err(Error::Damaged { from, to }) if (from..=to).contains(&(bit as u64 / 8))),
            "bit {bit}"
        );
        assert_eq!(text.len(), if bit / 8 < grammar.len() { 0 } else { 1500 }, "damaged bytes were written");
    }
}

#[test]
fn pieces_in_the_wrong_order_are_damage() {
    let mut random = fastrand::Rng::with_seed(12);
    let text: Vec<u8> = (0..2 * frame::PIECE_BYTES).map(|_| random.u8(..)).collect();
    let mut file = write(Grammar::literal(&text, SymbolWidth::One));
    assert_eq!(restore(&file).unwrap(), text);
    file[HEADER_BYTES..].rotate_left(frame::PIECE_BYTES + frame::CRC_BYTES);
    assert!(matches!(restore(&file), Err(Error::Damaged { .. })));
}

#[test]
fn a_wrong_length_or_checksum_is_refused() {
    let (header, body) = unseal(&sample_frames()[0]);
    let with = |bytes, checksum| {
        restore(&reseal(Header { original: Original { bytes, checksum }, ..header }, &body))
    };
    let Original { bytes, checksum } = header.original;
    assert!(with(bytes, checksum).is_ok());
    assert!(matches!(with(bytes, !checksum), Err(Error::WrongContent)));
    for wrong in [0, bytes - 1, bytes + 1, 1 << 39, 1 << 40, u64::MAX] {
        assert!(matches!(with(wrong, checksum), Err(Error::Invalid(_))), "length {wrong}");
    }
}

/// Each rule is the one before, twice or with a letter added.
fn chain(rules: usize, doubles: bool) -> Grammar {
    let mut grammar = Grammar::literal(b"a", SymbolWidth::One);
    (0..rules as Symbol).for_each(|before| grammar.rules.push([before, if doubles { before } else { 0 }]));
    grammar.sequence = [rules as Symbol].into_iter().collect();
    grammar
}

#[test]
fn an_expansion_that_overflows_is_refused() {
    for rules in [45, 63, 64, 200] {
        // Modulo 2^64, the last two have no bytes at all.
        let file = write_with(chain(rules, true), Original { bytes: 1 << 20, checksum: 0 }, 1, Cpu::detect());
        assert!(matches!(restore(&file), Err(Error::Invalid(_))), "{rules} doublings");
    }
}

#[test]
fn huge_counts_are_refused_before_memory_is_taken() {
    let (header, body) = unseal(&sample_frames()[0]);
    let mut rest = &body[..];
    let honest = Preamble::read(&mut rest, body.len()).unwrap();
    let claims = [
        Preamble { rules: 1 << 30, ..honest.clone() },
        Preamble { references: usize::MAX, ..honest.clone() },
        Preamble { terminals: 1 << 29, ..honest.clone() },
        Preamble { ring_bits: Preamble::MOST_RING_BITS, ..honest.clone() },
        Preamble { code_width: 0, ..honest.clone() },
    ];
    for preamble in claims {
        let file = reseal(header, &[&preamble.to_bytes()[..], rest].concat());
        assert!(matches!(restore(&file), Err(Error::Invalid(_))), "{preamble:?}");
    }
    let padded = [Preamble { rules: 60_000_000, ..honest }.to_bytes(), vec![0; 1 << 20]].concat();
    assert!(
        matches!(restore(&reseal(header, &padded)), Err(Error::OverCap(shortfall)) if shortfall.needed > MEMORY)
    );
}

#[test]
fn a_million_rules_deep_needs_no_stack() {
    const DEPTH: usize = 1_000_000;
    let work = || {
        // Every rule but the last is used a second time, so that all are kept and nested.
        let mut grammar = chain(DEPTH, false);
        grammar.sequence = (1..=DEPTH as Symbol).rev().collect();
        let bytes = (DEPTH * (DEPTH + 3) / 2) as u64;
        let file = write_with(grammar, Original { bytes, checksum: 0 }, 1, Cpu::detect());
        let mut part = Vec::new();
        read(&file, Cpu::detect(), |reader| reader.next_frame()?.unwrap().extract(5..2_500_005, &mut part))
            .unwrap();
        assert!(part == [b'a'; 1].repeat(2_500_000));
        read(&file, Cpu::detect(), |reader| {
            reader.next_frame()?.unwrap().with_grammars(
                |_| 0,
                |expander, shape| {
                    assert_eq!((expander.grammar().rules.len(), shape.depth), (DEPTH - 1, DEPTH as u64));
                    Ok(())
                },
            )
        })
        .unwrap();
    };
    std::thread::Builder::new().stack_size(256 << 10).spawn(work).unwrap().join().unwrap();
}

/// Set `MUTATIONS` to run more.
#[test]
fn resealed_mutations_are_refused_or_restore_the_original() {
    let mutations = std::env::var("MUTATIONS").map_or(20_000, |count| count.parse().unwrap());
    let frames: Vec<_> = sample_frames().iter().map(|file| (unseal(file), restore(file).unwrap())).collect();
    let mut refused = 0;
    for seed in 0..mutations {
        let mut random = fastrand::Rng::with_seed(seed);
        let ((mut header, mut body), text) = frames[random.usize(..frames.len())].clone();
        for _ in 0..random.usize(1..4) {
            // The counts are at the front, and late damage leaves the most to go wrong unseen.
            let at = [
                random.usize(..16),
                random.usize(..=body.len()),
                body.len().saturating_sub(random.usize(..24)),
            ][random.usize(..3)];
            match (random.u8(..7), at.min(body.len())) {
                (0, at) => body.truncate(at),
                (1, at) => body.insert(at, random.u8(..)),
                (2, _) => {
                    header.symbol_width =
                        [SymbolWidth::One, SymbolWidth::Two, SymbolWidth::Four][random.usize(..3)]
                }
                (3, _) => header.original.bytes ^= 1 << random.u32(..42),
                (4, at) => {
                    body.iter_mut().skip(at).take(8).for_each(|byte| *byte = [0, 0xFF][seed as usize % 2])
                }
                (_, at) => body.iter_mut().skip(at).take(1).for_each(|byte| *byte ^= 1 << random.u8(..8)),
            }
        }
        match restore(&reseal(header, &body)) {
            Ok(restored) => assert!(restored == text, "seed {seed}"),
            Err(_) => refused += 1,
        }
    }
    assert!(refused > mutations / 2);
}
