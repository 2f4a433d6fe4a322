//! Frames whose checksums are valid, and whose contents are wrong or extreme.

use super::*;
use crate::filter::testing::kinds_of_event;
use crate::format::body::{Indexes, Preamble};
use crate::format::container::{CRC_BYTES, seal};
use crate::query::faidx;
use crate::text::Symbol;

/// The header and the body of a frame.
pub fn unseal(file: &[u8]) -> (Header, Vec<u8>) {
    let header = header_of(file);
    let pages = file[HEADER_BYTES..].chunks(header.page_bytes() + CRC_BYTES);
    (header, pages.flat_map(|page| &page[..page.len() - CRC_BYTES]).copied().collect())
}

pub fn reseal(header: Header, body: &[u8]) -> Vec<u8> {
    let header = Header { body_bytes: body.len() as u64, ..header };
    let mut file = Vec::new();
    seal(header, &mut file, |error| error, |pages| pages.write_all(body)).unwrap();
    file
}

fn sample_frames(layout: Layout) -> Vec<Vec<u8>> {
    let wide = Recipe { symbol_width: SymbolWidth::Four, ..Recipe::default() };
    let long_rules = Recipe { variant: Variant::MaximalRepeats, ..Recipe::default() };
    let grammars = [
        build(&near_copies(b"ACGT", 300, 5), &Recipe::default()),
        build(&near_copies(b"abcdefghijklmnopqrstuvwxyz0123456789 \n", 120, 6), &long_rules),
        build(&near_copies(b"ab\n", 100, 20)[3..], &wide),
        build(&[b'a'; 5000], &Recipe::default()),
    ];
    let with_every_event = (0..100)
        .map(|seed| filtered(&collection(&mut Rng::with_seed(seed), 2000, 5)))
        .find(|contents| kinds_of_event(contents.formatting.as_ref().unwrap()) == 4);
    let samples = grammars
        .iter()
        .map(contents_of)
        .chain([with_every_event.unwrap(), filtered(&masked_copies(1500, 20))]);
    let frames: Vec<_> = samples.map(|contents| write_exactly(contents, layout)).collect();
    assert!(frames.iter().all(|frame| header_of(frame).layout == layout));
    frames
}

#[test]
fn a_wrong_length_or_checksum_is_refused() {
    for frame in [Layout::Compact, Layout::Seekable, Layout::Mixing].into_iter().flat_map(sample_frames) {
        let (header, body) = unseal(&frame);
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
        let original = Original { bytes: 1 << 20, checksum: 0 };
        let file = write(Contents::unfiltered(chain(rules, true), original), Layout::Compact);
        assert!(matches!(restore(&file), Err(Error::Invalid(_))), "{rules} doublings");
    }
}

#[test]
fn huge_counts_are_refused_before_memory_is_taken() {
    let (header, body) = unseal(&sample_frames(Layout::Compact)[0]);
    let mut rest = &body[..];
    let honest = Preamble::read(&mut rest, body.len()).unwrap();
    let claims = [
        Preamble { rules: 1 << 30, ..honest.clone() },
        Preamble { references: usize::MAX, ..honest.clone() },
        Preamble { terminals: 1 << 29, ..honest.clone() },
        Preamble { ring_bits: Preamble::MAX_RING_BITS, ..honest.clone() },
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
fn a_grammar_with_too_many_tokens_is_too_large_and_not_stored() {
    let mut grammar = Grammar::literal(&[b'a'; 64], SymbolWidth::One);
    let zeros = vec![0; (1 << 28) + crate::text::PADDING];
    grammar.sequence.reserve(1 << 31, 1);
    grammar.sequence.extend(crate::text::PackedSlice::new(&zeros, 0, 1, 1 << 31));
    let mut contents = Contents::unfiltered(grammar, Original { bytes: (1 << 31) + 64, checksum: 0 });
    let encoded = encode_frame(&mut contents, Layout::Compact, &Environment::for_test(usize::MAX, 1));
    assert!(matches!(encoded, Err(WriteError::TooLarge)));
}

#[test]
fn a_million_rules_deep_needs_no_stack() {
    const DEPTH: usize = 1_000_000;
    let work = || {
        // Every rule but the last is used a second time, so that all are kept and nested.
        let mut grammar = chain(DEPTH, false);
        grammar.sequence = (1..=DEPTH as Symbol).rev().collect();
        let bytes = (DEPTH * (DEPTH + 3) / 2) as u64;
        for layout in LAYOUTS {
            // Counting its lines would take long.
            let mut contents = Contents::unfiltered(grammar.clone(), Original { bytes, checksum: 0 });
            let file = bytes_of(encode_with(&mut contents, layout, Indexes::None, &environment()).unwrap());
            let mut part = Vec::new();
            read(&file, |reader| reader.copy(5..2_500_005, &mut part)).unwrap();
            assert!(part == [b'a'; 1].repeat(2_500_000));
            assert!(layout == Layout::Compact || walk(&file, 5..9).unwrap() == b"aaaa");
            read(&file, |reader| {
                let frame = reader.file.last_frame()?;
                crate::pipeline::for_each_grammar(
                    reader,
                    &frame,
                    |_| 0,
                    |expander, shape| {
                        assert_eq!((expander.grammar().rules.len(), shape.depth), (DEPTH - 1, DEPTH as u64));
                        Ok(())
                    },
                )
            })
            .unwrap();
        }
    };
    std::thread::Builder::new().stack_size(256 << 10).spawn(work).unwrap().join().unwrap();
}

/// The bases of the second record, which is found by the index.
fn fetch_record(file: &[u8]) -> Result<u64, crate::query::Error> {
    let reader = &mut reader_of(file, environment());
    let regions = [crate::fasta::Region::parse(b"r1")];
    let found = faidx::Finder::new(reader, false)?.find(reader, &regions, &|_, _| ())?;
    let style = faidx::Style { width: faidx::Width::OfRecord, is_reversed: false };
    let mut bases = 0;
    for holder in found.holders(b"r1").unwrap_or_default() {
        bases += faidx::write_bases(reader, &holder.record, 0..u64::MAX, style, &mut io::sink())?;
    }
    Ok(bases)
}

/// Set `MUTATIONS` to run more.
#[test]
fn resealed_mutations_are_refused_or_restore_the_original() {
    assert!(fetch_record(&sample_frames(Layout::Seekable)[4]).unwrap() > 1000);
    assert_mutations_are_safe(&LAYOUTS, 20_000);
}

#[test]
fn resealed_mutations_of_mixing_frames_are_refused_or_restore_the_original() {
    assert_mutations_are_safe(&[Layout::Mixing], 400);
}

fn assert_mutations_are_safe(layouts: &[Layout], usual_count: u64) {
    let mutations = std::env::var("MUTATIONS").map_or(usual_count, |count| count.parse().unwrap());
    let frames: Vec<_> = layouts
        .iter()
        .copied()
        .flat_map(sample_frames)
        .map(|file| (unseal(&file), restore(&file).unwrap()))
        .collect();
    let mut refused = 0;
    for seed in 0..mutations {
        let mut random = Rng::with_seed(seed);
        let ((mut header, mut body), text) = frames[random.usize(..frames.len())].clone();
        for _ in 0..random.usize(1..4) {
            // The counts are at the front, and late damage leaves the most to go wrong unseen.
            let at = [
                random.usize(..256) >> random.u8(..5),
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
        let file = reseal(header, &body);
        match restore(&file) {
            Ok(restored) => assert!(restored == text, "seed {seed}"),
            Err(_) => refused += 1,
        }
        // A part has no checksum of its own, so it may be wrong. But it ends, and has the length asked for.
        let len = header.original.bytes.min(text.len() as u64);
        let start = random.u64(..=len);
        let part = start..len.min(start + 300);
        let mut extracted = Vec::new();
        let result = if header.layout == Layout::Seekable && Header::parse(&file[..HEADER_BYTES], 0).is_ok() {
            walk(&file, part.clone()).map(|walked| extracted = walked)
        } else {
            read(&file, |reader| reader.copy(part.clone(), &mut extracted)).map(drop)
        };
        assert!(result.is_err() || extracted.len() as u64 == part.end - part.start, "seed {seed}");
        if header.original.bytes == len {
            let salvaged = read(&file, |reader| salvage(reader, &mut io::sink(), NO_TAR, &mut drop));
            assert!(!salvaged.is_ok_and(|bytes| bytes > len), "seed {seed}");
        }
        if header.is_filtered && header.layout == Layout::Seekable {
            assert!(!fetch_record(&file).is_ok_and(|bases| bases > header.original.bytes), "seed {seed}");
        }
    }
    assert!(refused > mutations / 2);
}

#[test]
fn a_seekable_shape_that_a_compact_frame_could_not_state_is_refused() {
    let contents = contents_of(&build(&near_copies(b"ACGT", 300, 5), &Recipe::default()));
    let shape = Some(crate::grammar::Shape { rules: 1 << 40, ..Default::default() });
    assert!(matches!(
        restore(&write(Contents { shape, ..contents }, Layout::Seekable)),
        Err(Error::Invalid(_))
    ));
}
