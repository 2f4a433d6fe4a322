//! That any bytes come back, that each form of FASTA gives the same sequence, and that other data is left alone.

use std::io::{self, Read};

use fastrand::Rng;

use super::event::Change;
use super::testing::*;
use super::*;

/// Hands out its bytes in reads of any size.
struct Trickle<'a>(&'a [u8], Rng);

impl Read for Trickle<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let len = into.len().min(self.1.usize(1..9000));
        self.0.read(&mut into[..len])
    }
}

/// Checks the filter and the restorer against each other and the naive twin.
#[track_caller]
fn assert_round_trip(original: &[u8], kind: Filter, random: &mut Rng) {
    let (text, Formatting { events, .. }) = filter(original, kind);
    assert!(restore_naively(&text, &events) == original);
    assert!(events.is_empty() || finds_a_sequence(original, kind).unwrap());
    let mut trickled = Vec::new();
    let mut trickled_events = Vec::new();
    let mut filtered = Filtered::new(Trickle(original, random.fork()), kind, false, &mut trickled_events);
    filtered.read_to_end(&mut trickled).unwrap();
    assert_eq!(filtered.summary().checksum, twox_hash::XxHash3_64::oneshot(original));
    assert!(trickled == text && trickled_events == events);

    let mut restored = Vec::new();
    Restorer::new(&events[..]).push(&text, &mut restored).unwrap();
    assert!(restored == original);
}

#[test]
fn generated_and_mangled_fasta_comes_back() {
    for seed in 0..300 {
        let random = &mut Rng::with_seed(seed);
        // Some records are longer than a step of the filter.
        let bases = if seed % 15 == 0 { 300_000 } else { random.usize(1..20_000) };
        let mut original = collection(random, bases, 1 + seed as usize % 4);
        if seed % 4 != 0 {
            mangle(random, &mut original);
        }
        assert_round_trip(&original, Filter::Auto, random);
        assert_round_trip(&original, Filter::Fasta, random);
    }
}

#[test]
fn arbitrary_bytes_come_back_from_the_forced_filter() {
    let all: Vec<u8> = (0..=255).collect();
    let alphabets: [&[u8]; 5] = [&all, b"Aa>\n", b"ACGTacgt\n\n\r >", b"A\n", b"AAAAAAAAAAC-*.\t\n\0"];
    for seed in 0..2000 {
        let random = &mut Rng::with_seed(seed);
        let len = if seed % 199 == 0 { 500_000 } else { random.usize(..400) };
        let original = letters(random, alphabets[seed as usize % 5], len);
        assert_round_trip(&original, Filter::Fasta, random);
    }
}

#[test]
fn residues_are_told_alike_in_vectors_and_alone() {
    for byte in 0..=255 {
        for at in 0..40 {
            let mut bytes = [b'A'; 40];
            bytes[at] = byte;
            assert_eq!(run::residue_run(&bytes), if is_residue(byte) { 40 } else { at });
        }
    }
}

fn occurrences(text: &[u8], part: &[u8]) -> usize {
    memchr::memmem::find_iter(text, part).count()
}

#[test]
fn every_form_of_a_copy_gives_the_same_sequence_for_a_few_bytes() {
    let genome = letters(&mut Rng::with_seed(1), b"ACGT", 80_000);
    let wrapped = |residues: &[u8]| record("copy", residues, 60, "\n");
    let first = record("first", &genome, 70, "\n");
    let inverted = reverse_complement(&genome, false);
    let mut masked = genome.clone();
    masked.chunks_mut(10_000).for_each(|part| part[300..4000].make_ascii_lowercase());
    let mut irregular = wrapped(&genome);
    [70_000, 30_000, 6 + 61].into_iter().for_each(|at| irregular.insert(at, b'\n'));
    let forms = [
        [&first[..], &wrapped(&genome)].concat(),
        [&first[..], &record("copy", &inverted, 80, "\r\n")].concat(),
        [&first[..], &record("copy", &inverted, 61, "\n\n")].concat(),
        [&record("first", &genome, usize::MAX, "\n")[..], &wrapped(&genome)].concat(),
        [&first[..], &wrapped(&masked)].concat(),
        [&first[..], &wrapped(&inverted.to_ascii_lowercase())].concat(),
        [&first[..], &irregular].concat(),
        [first.trim_ascii_end(), wrapped(&inverted).trim_ascii_end()].concat(),
        wrapped(&[&[b'-'; 70_000][..], &genome].concat()).repeat(2),
        [b"\xEF\xBB\xBF", &first[..], b"\n\n", &wrapped(&genome)].concat(),
        [b"Two <genomes>, as sent:\n", &first[..], &wrapped(&genome)].concat(),
        [b"a.fa\0\0", &first[..], &[0; 300], b"b.fa\x00644\0\0", &wrapped(&inverted), &[0; 900]].concat(),
    ];
    for (number, form) in forms.iter().enumerate() {
        let (text, formatting) = filter(form, Filter::Auto);
        assert_eq!(occurrences(&text, &genome), 2, "form {number}");
        assert!(formatting.events.len() < 64, "form {number}");
        assert!(restore_naively(&text, &formatting.events) == *form, "form {number}");
    }
}

#[test]
fn an_inversion_is_undone_in_dna_and_in_rna() {
    for (alphabet, is_rna) in [(b"ACGT", false), (b"ACGU", true)] {
        let genome = letters(&mut Rng::with_seed(2), alphabet, 50_000);
        let copy =
            [&genome[..20_000], &reverse_complement(&genome[20_000..30_000], is_rna), &genome[30_000..]];
        let original = [record("a", &genome, 60, "\n"), record("b", &copy.concat(), 60, "\n")].concat();
        let (text, _) = filter(&original, Filter::Auto);
        for part in [&genome[..19_500], &genome[20_500..29_500], &genome[30_500..]] {
            assert_eq!(occurrences(&text, part), 2);
        }
    }
}

#[test]
fn protein_is_unwrapped_and_not_inverted() {
    let protein = letters(&mut Rng::with_seed(3), b"ACDEFGHIKLMNPQRSTVWY", 5000);
    let original = [&protein, &reverse_complement(&protein, false)].map(|chain| record("p", chain, 60, "\n"));
    let (text, formatting) = filter(&original.concat(), Filter::Auto);
    assert_eq!(occurrences(&text, &protein), 1);
    assert!(events_of(&formatting.events).iter().all(|event| matches!(event.change, Change::Wrap { .. })));
}

#[test]
fn a_block_that_begins_within_a_record_is_unwrapped() {
    let genome = letters(&mut Rng::with_seed(4), b"ACGT", 5000);
    let block = &record("a", &genome, 60, "\n")[100..];
    let mut text = Vec::new();
    Filtered::new(block, Filter::Auto, true, io::sink()).read_to_end(&mut text).unwrap();
    assert_eq!(occurrences(&text, &genome[100..]), 1);
}

#[test]
fn other_data_is_left_alone() {
    let random = &mut Rng::with_seed(5);
    let genome = letters(random, b"ACGT", 3000);
    let read = |bases: &[u8], random: &mut Rng| {
        [b"@read A>G\n", bases, b"\n+\n>", &letters(random, b"FFFFI>", bases.len() - 1), b"\n"].concat()
    };
    let inverted = reverse_complement(&genome, false);
    let others = [
        [read(&genome, random), read(&inverted, random)].concat(),
        b"> quoted\n> again\nword\nanother\n\n> more\nTitle\n-----\n\nSome prose.\n".repeat(200),
        [b"<hr>\n", &b"------------------------------------------------------------\n".repeat(9)[..]]
            .concat(),
        [&genome[..], b"\n", &inverted, b"\n"].concat(),
        record("", &genome, 60, "\n")[2..].to_vec(),
    ];
    for (number, other) in others.iter().enumerate() {
        assert!(!finds_a_sequence(&other[..], Filter::Auto).unwrap(), "sample {number}");
    }
}

#[test]
fn the_members_of_a_tar_share_their_events() {
    let genome = letters(&mut Rng::with_seed(6), b"ACGT", 3000);
    let member = |nth: usize| {
        let bases = if nth == 0 { genome.clone() } else { genome[nth..].to_ascii_lowercase() };
        [&[b'x'; 70][..], b"\0ustar\0", &record("a", &bases, 60, "\n"), &vec![0; 1 + nth]].concat()
    };
    let notes = b"notes\0A line of prose that is longer than the lines of the records before it.\n".repeat(2);
    let tar = [(0..100).flat_map(member).collect(), notes].concat();
    let (text, formatting) = filter(&tar, Filter::Auto);
    assert_eq!((occurrences(&text, &genome[100..]), occurrences(&text, b"ustar")), (100, 100));
    // The wrap and the mask, each turned on and off.
    assert_eq!(events_of(&formatting.events).len(), 4);
    assert_round_trip(&tar, Filter::Auto, &mut Rng::with_seed(6));
}

#[test]
fn masks_are_taken_out_however_dense_but_marked_variants_stay() {
    let random = &mut Rng::with_seed(7);
    let dense = letters(random, b"ACGTacgt", 250_000);
    let original = record("dense", &dense, 60, "\n");
    assert_eq!(occurrences(&filter(&original, Filter::Auto).0, &dense.to_ascii_uppercase()), 1);
    assert_round_trip(&original, Filter::Auto, random);

    let mut marked = letters(random, b"ACGT", 5000);
    marked.chunks_mut(500).for_each(|part| part[100..102].make_ascii_lowercase());
    marked[1200..1300].fill(b'n');
    assert!(filter(&record("marked", &marked, usize::MAX, "\n"), Filter::Auto).1.events.is_empty());
}

#[test]
fn the_insertions_of_an_alignment_keep_their_case() {
    let random = &mut Rng::with_seed(9);
    let protein = letters(random, b"ACDEFGHIKLMNPQRSTVWYacdefghiklmnpqrstvwy", 500);
    for row in [protein, b"ACgTT-ACcaGGT".repeat(40)] {
        assert!(filter(&record("row", &row, usize::MAX, "\n"), Filter::Fasta).1.events.is_empty());
    }
}

#[test]
fn contigs_are_inverted_when_the_table_has_thinned_out() {
    let random = &mut Rng::with_seed(8);
    let mut strands = strand::Strands::new(100_000);
    let mut contig = || {
        let mut bases = vec![0; 100_000];
        random.fill(&mut bases);
        bases.iter_mut().for_each(|base| *base = b"ACGT"[usize::from(*base % 4)]);
        bases
    };
    let mut inverted_bases = |bases: &[u8]| {
        strands.begin_record();
        strands.ranges_to_invert(bases).into_iter().map(|range| range.len()).sum::<usize>()
    };
    let early: Vec<_> = (0..10).map(|_| contig()).collect();
    assert!(early.iter().all(|bases| inverted_bases(bases) == 0));
    assert!((0..700).all(|_| inverted_bases(&contig()) == 0));
    for bases in &early {
        assert_eq!(inverted_bases(&reverse_complement(bases, false)), bases.len());
        assert_eq!(inverted_bases(&reverse_complement(&bases[..9000], false)), 9000);
        assert_eq!(inverted_bases(bases), 0);
    }
}

#[test]
fn bytes_are_inverted_alike_in_vectors_and_alone() {
    let all: Vec<u8> = (0..=255).chain(0..77).collect();
    for is_rna in [false, true] {
        let mut inverted = all.clone();
        strand::invert(&mut inverted, is_rna);
        assert_eq!(inverted, reverse_complement(&all, is_rna));
    }
}
