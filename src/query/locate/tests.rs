//! That the search finds what a naive one finds in the original, however that is compressed.

use std::sync::Arc;

use fastrand::Rng;

use super::*;
use crate::engine::{self, Recipe, Variant};
use crate::environment::Environment;
use crate::filter::Filter;
use crate::filter::testing::{collection, filter, letters, mangle, record, reverse_complement};
use crate::format::{Contents, Layout, Original, encode_frame};

/// A record's name, a start, a pattern's name, whether on the reverse strand, and the bases.
type Row = (Vec<u8>, u64, Vec<u8>, bool, Vec<u8>);

fn environment(threads: usize) -> Environment {
    Environment::for_test(1 << 26, threads)
}

fn append_frame(original: &[u8], random: &mut Rng, file: &mut Vec<u8>) {
    let (text, formatting) = match random.u8(..5) {
        0 => (original.to_vec(), None),
        kind => {
            let (text, formatting) = filter(original, if kind == 1 { Filter::Auto } else { Filter::Fasta });
            (text, Some(formatting).filter(|formatting| !formatting.events.is_empty()))
        }
    };
    let variant = if random.u8(..4) == 0 { Variant::MaximalRepeats } else { Variant::default() };
    let recipe = Recipe { variant, ..Recipe::default() };
    let built = engine::build(engine::Feed::Stream(&mut &text[..]), None, &recipe, &environment(1)).unwrap();
    let original =
        Original { bytes: original.len() as u64, checksum: twox_hash::XxHash3_64::oneshot(original) };
    let mut contents = Contents { formatting, ..Contents::unfiltered(built.grammar, original) };
    let layout = if random.bool() { Layout::Compact } else { Layout::Seekable };
    encode_frame(&mut contents, layout, &environment(1)).unwrap().write_to(file).unwrap();
}

fn located(file: &[u8], patterns: &Patterns, threads: usize) -> Vec<Row> {
    let mut reader = Reader::new(Arc::new(file.to_vec()), environment(threads));
    let mut rows = Vec::new();
    let mut note = |Hit { record, pattern, strand, start, matched, .. }: Hit| {
        rows.push((
            record.to_vec(),
            start,
            pattern.name.clone(),
            strand == Strand::Reverse,
            matched.to_vec(),
        ));
        Ok(())
    };
    patterns.locate(&mut reader, &|_| true, &mut note).unwrap();
    rows
}

fn records_of(fasta: &[u8]) -> Vec<(Vec<u8>, Vec<u8>)> {
    let mut records: Vec<(Vec<u8>, Vec<u8>)> = Vec::new();
    for line in fasta.split(|&byte| byte == b'\n') {
        match line {
            [b'>', header @ ..] => {
                let ends: &[u8] = if matches!(header.first(), Some(b' ' | b'\t')) { b"\r" } else { b" \t\r" };
                records.push((
                    header.iter().copied().take_while(|byte| !ends.contains(byte)).collect(),
                    Vec::new(),
                ));
            }
            _ => records.last_mut().unwrap().1.extend(line.iter().filter(|&&byte| byte != b'\r')),
        }
    }
    records
}

fn matches_naively(letter: u8, base: u8, matching: Matching) -> bool {
    let same_case = matching.ignores_case || letter.is_ascii_lowercase() == base.is_ascii_lowercase();
    let codes: &[u8] = match base.to_ascii_uppercase() {
        _ if !matching.is_degenerate || letter == b'-' => &[base.to_ascii_uppercase()],
        b'A' => b"ARWMDHVN",
        b'C' => b"CYSMBHVN",
        b'G' => b"GRSKBDVN",
        b'T' | b'U' => b"TUYWKBDHN",
        _ => b"",
    };
    same_case && codes.contains(&letter.to_ascii_uppercase())
}

fn locate_naively(fasta: &[u8], Patterns { patterns, matching }: &Patterns, is_rna: bool) -> Vec<Row> {
    let mut rows = Vec::new();
    for (name, bases) in records_of(fasta) {
        // Both T and U pair with A.
        let as_one_kind = |&base: &u8| match (base | 0x20, is_rna) {
            (b't', true) | (b'u', false) => base ^ 1,
            _ => base,
        };
        let reverse = reverse_complement(&bases.iter().map(as_one_kind).collect::<Vec<_>>(), is_rna);
        for start in 0..bases.len() {
            for Pattern { name: pattern, letters } in patterns {
                let Some(after) = bases.len().checked_sub(start + letters.len()) else { continue };
                for (is_reverse, rest) in [(false, &bases[start..]), (true, &reverse[after..])] {
                    let mut differing = letters
                        .iter()
                        .zip(rest)
                        .filter(|&(&letter, &base)| !matches_naively(letter, base, *matching));
                    if differing.nth(matching.mismatches).is_none()
                        && !(is_reverse && matching.is_forward_only)
                    {
                        rows.push((
                            name.clone(),
                            start as u64,
                            pattern.clone(),
                            is_reverse,
                            rest[..letters.len()].to_vec(),
                        ));
                    }
                }
            }
        }
    }
    rows
}

/// Changed parts of the records, some of them across the given places of the file and across records' ends.
fn patterns_from(fasta: &[u8], places: &[usize], random: &mut Rng) -> Patterns {
    let shortest = [1, 5, 12, 12, 20, 20, 31, 40][random.usize(..8)];
    let matching = Matching {
        ignores_case: random.bool(),
        is_degenerate: random.u8(..3) == 0,
        mismatches: random.usize(..=shortest.min(2 + shortest / 8)) * random.usize(..2),
        is_forward_only: random.u8(..4) == 0,
    };
    let pattern = |number: usize| {
        let len = shortest + random.usize(..60) * random.usize(..2);
        let place = places.get(number).copied().unwrap_or_else(|| random.usize(..fasta.len()));
        let from = fasta[place.saturating_sub(random.usize(..len))..].iter().chain(fasta.iter().cycle());
        let mut letters: Vec<u8> =
            from.copied().filter(|byte| b"ACGTUacgtu".contains(byte)).take(len).collect();
        for _ in 0..random.usize(..=matching.mismatches + usize::from(matching.is_degenerate) * 6) {
            letters[random.usize(..len)] = b"NNNNRYWACGT-"[random.usize(..12)];
        }
        let letters =
            if random.bool() { reverse_complement(&letters, letters.contains(&b'U')) } else { letters };
        Pattern { name: format!("p{number}").into(), letters }
    };
    Patterns::new((0..8).map(pattern).collect(), matching).unwrap()
}

#[test]
fn hits_are_the_naive_ones_across_strands_masks_frames_and_records() {
    let mut hits = 0;
    for seed in 0..150 {
        let random = &mut Rng::with_seed(seed);
        let bases = random.usize(300..9000);
        let mut fasta = collection(random, bases, 5);
        let is_rna = fasta.contains(&b'U') || fasta.contains(&b'u');
        let mut rest = fasta.split_off(600);
        if seed % 3 == 0 {
            mangle(random, &mut rest);
            // The filter inverts these unlike the sieve.
            for _ in 0..30 {
                let at = random.usize(..rest.len());
                rest[at] ^= u8::from(matches!(rest[at], b'T' | b'U'));
            }
        }
        fasta.append(&mut rest);
        let mut cuts: Vec<_> =
            (0..random.usize(..4) * random.usize(..2)).map(|_| random.usize(1..fasta.len())).collect();
        cuts.extend([0, fasta.len()]);
        cuts.sort_unstable();
        cuts.dedup();
        let mut file = Vec::new();
        cuts.windows(2).for_each(|cut| append_frame(&fasta[cut[0]..cut[1]], random, &mut file));
        for _ in 0..3 {
            let patterns = patterns_from(&fasta, &cuts[1..], random);
            let expected = locate_naively(&fasta, &patterns, is_rna);
            assert!(located(&file, &patterns, random.usize(1..4)) == expected, "seed {seed}");
            hits += usize::from(!expected.is_empty());
        }
    }
    assert!(hits > 400, "{hits}");
}

#[test]
fn every_window_of_a_copy_is_found_across_the_ends_of_its_inversions() {
    let random = &mut Rng::with_seed(1);
    let genome = letters(random, b"ACGT", 12_000);
    let mut copy =
        [&genome[..4000], &reverse_complement(&genome[4000..8000], false), &genome[8000..]].concat();
    copy[3900..4100].make_ascii_lowercase();
    let fasta = [record(&"LongName".repeat(40), &genome, 60, "\n"), record("copy", &copy, 70, "\n")].concat();
    let mut file = Vec::new();
    append_frame(&fasta, random, &mut file);
    let reader = Reader::new(Arc::new(file.clone()), environment(1));
    let frame = reader.frames().next().unwrap().unwrap();
    let text = filter(&fasta, Filter::Auto).0;
    assert!(frame.header.is_filtered && memchr::memmem::find_iter(&text, &genome[5000..7000]).count() == 2);
    for start in (3700..4300).chain(7700..8300).step_by(7) {
        let pattern = Pattern { name: Vec::new(), letters: copy[start..start + 20].to_vec() };
        let patterns = Patterns::new(vec![pattern], Matching::default()).unwrap();
        let rows = located(&file, &patterns, 1);
        assert!(
            rows.iter().any(|row| row.1 == start as u64) && rows == locate_naively(&fasta, &patterns, false)
        );
    }
}
