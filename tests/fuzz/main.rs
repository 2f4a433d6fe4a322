//! The seeds for fuzzing, and a short seeded run of mutations through the built binary. See `docs/fuzzing.md`.

#![cfg(unix)]

mod case;
#[allow(dead_code)]
#[path = "../cli/samples.rs"]
mod samples;

use std::fs;
use std::path::Path;
use std::process::{Command, Output};

use case::{COMMANDS, Case, PREFIX_BYTES};
use samples::{fasta, genomes, history, noise};

const REPAIR: &str = env!("CARGO_BIN_EXE_repair");

/// Each seed's target, and the arguments with which `repair` writes it from the [`originals`].
const SEEDS: &[(&str, &str)] = &[
    ("loaded", "compress --fast text"),
    ("loaded", "compress --fast text --variant mr --symbol-width 2"),
    ("loaded", "compress --fast text --block-size 1500"),
    ("loaded", "compress --fast a.fa --filter fasta"),
    ("loaded", "compress --fast masked.fa"),
    ("loaded", "compress --fast long.fa"),
    ("loaded", "compress --fast noise"),
    ("loaded", "compress --best text"),
    ("loaded", "compress --best lines --symbol-width 2"),
    ("loaded", "compress --best masked.fa"),
    ("seekable", "compress --seekable text"),
    ("seekable", "compress --seekable lines"),
    ("seekable", "compress --seekable text --variant mr --symbol-width 2"),
    ("seekable", "compress --seekable a.fa --filter fasta"),
    ("seekable", "compress --seekable b.fa --filter none"),
    ("seekable", "compress --seekable masked.fa"),
    ("seekable", "compress --seekable long.fa"),
    ("archive", "pack --fast a.fa b.fa text"),
    ("archive", "pack --seekable a.fa b.fa text noise many"),
    ("archive", "pack --seekable --block-size 4k a.fa b.fa"),
    ("archive", "pack --seekable huge.fa b.fa"),
    ("delta", "compress --delta --block-size 1500 text"),
    ("delta", "compress --delta --block-size 1500 --seekable text"),
    ("delta", "compress --delta --block-size 1500 --best text"),
    ("delta", "compress --delta --block-size 2k --filter fasta a.fa"),
    ("delta", "compress --delta --block-size 9k --seekable masked.fa"),
    ("delta", "pack --delta --block-size 4k --seekable a.fa b.fa text"),
];

/// Files that compress to very little, and still have every kind of event and index.
fn originals() -> Vec<(String, Vec<u8>)> {
    let mut unit = genomes(600, 1)[..600].to_vec();
    let records = |residues: &[u8], count: usize| -> Vec<u8> {
        let lines = residues.chunks(60).collect::<Vec<_>>().join(&b'\n');
        (0..count).flat_map(|nth| [format!(">copy{nth}\n").as_bytes(), &lines, b"\n"].concat()).collect()
    };
    let long = records(&unit.repeat(60), 3);
    let huge = records(&unit.repeat(300), 3);
    for (nth, part) in unit.chunks_mut(60).enumerate() {
        part[..20 + 3 * nth].make_ascii_lowercase();
    }
    let files = [
        ("text", history(120, 6)),
        ("lines", history(120, 2).repeat(150)),
        ("noise", noise(100)),
        ("a.fa", fasta(900, 4)),
        ("b.fa", fasta(150, 8)),
        ("masked.fa", records(&unit.repeat(5), 12)),
        ("long.fa", long),
        ("huge.fa", huge),
    ];
    let many = (0..20).map(|nth| (format!("many/{nth}"), history(5 + nth, 1)));
    files.into_iter().map(|(name, bytes)| (name.to_owned(), bytes)).chain(many).collect()
}

/// The target and the unsealed frames of each seed.
fn seeds(folder: &Path) -> Vec<(&'static str, Vec<u8>)> {
    fs::create_dir(folder.join("many")).unwrap();
    for (name, bytes) in originals() {
        fs::write(folder.join(name), bytes).unwrap();
    }
    let seed = |&(target, arguments): &(&'static str, &str)| {
        let made =
            Command::new(REPAIR).current_dir(folder).args(arguments.split(' ')).arg("-c").output().unwrap();
        assert!(made.status.success(), "{arguments}: {}", String::from_utf8_lossy(&made.stderr));
        let frames = case::unseal(&made.stdout);
        assert!(
            Case::new(&input(0, &frames)).unwrap().file == made.stdout,
            "{arguments} is sealed otherwise"
        );
        (target, frames)
    };
    SEEDS.iter().map(seed).collect()
}

/// A fuzzer's input that runs one command on these frames, with an offset of 1,000 and a length of 20.
fn input(command: usize, frames: &[u8]) -> Vec<u8> {
    let prefix: [u8; PREFIX_BYTES] = [command as u8, 0xE8, 0x03, 0, 20, 0];
    [&prefix, frames].concat()
}

fn run(input: &[u8], folder: &Path) -> Output {
    let case = Case::new(input).unwrap();
    let path = folder.join("case.rp");
    fs::write(&path, &case.file).unwrap();
    Command::new(REPAIR).args(case.arguments(&path)).output().unwrap()
}

#[track_caller]
fn assert_ends_in_order(output: &Output, what: &str) {
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert!(matches!(output.status.code(), Some(0..=2)) && !stderr.contains("panicked"), "{what}: {stderr}");
}

fn mutate(input: &mut Vec<u8>, random: &mut fastrand::Rng) {
    // Counts and directories are at the front of a body, and indexes at its end.
    let places =
        [random.usize(..160), random.usize(..input.len()), input.len().saturating_sub(random.usize(..80))];
    let at = places[random.usize(..places.len())].clamp(1, input.len() - 1);
    match random.u8(..6) {
        0 => input.insert(at, random.u8(..)),
        1 => drop(input.remove(at)),
        2 => input[at] = [0, 0x7F, 0xFF][random.usize(..3)],
        _ => input[at] ^= 1 << random.u8(..8),
    }
}

#[test]
fn no_mutation_crashes_a_command() {
    const MUTATIONS_PER_SEED_AND_COMMAND: usize = 2;
    let folder = tempfile::tempdir().unwrap();
    let seeds = seeds(folder.path());
    let mut random = fastrand::Rng::with_seed(1);
    for (index, command) in COMMANDS.iter().enumerate() {
        let mut has_succeeded = false;
        for (seed, (_, frames)) in seeds.iter().enumerate() {
            for _ in 0..MUTATIONS_PER_SEED_AND_COMMAND {
                let mut input = input(index, frames);
                mutate(&mut input, &mut random);
                let output = run(&input, folder.path());
                assert_ends_in_order(&output, &format!("{command} on {}", SEEDS[seed].1));
                has_succeeded |= output.status.success();
            }
            has_succeeded = has_succeeded || run(&input(index, frames), folder.path()).status.success();
        }
        assert!(has_succeeded, "{command} fails on every seed, and so reaches nothing");
    }
}

/// Writes each seed with each command into `$FUZZ_CORPUS/TARGET`.
#[test]
#[ignore = "prepares a guided run"]
fn write_corpus() {
    let corpus = std::env::var_os("FUZZ_CORPUS").expect("FUZZ_CORPUS names the folder");
    for (seed, (target, frames)) in seeds(tempfile::tempdir().unwrap().path()).into_iter().enumerate() {
        let folder = Path::new(&corpus).join(target);
        fs::create_dir_all(&folder).unwrap();
        for command in 0..COMMANDS.len() {
            fs::write(folder.join(format!("seed-{seed}-{command}")), input(command, &frames)).unwrap();
        }
    }
}
