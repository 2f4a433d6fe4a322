//! Files that pin each version of the format. `REGENERATE_GOLDEN=1 cargo test golden` writes those
//! that are missing; a file of a released version must never change.

use std::fs;
use std::path::{Path, PathBuf};

use crate::support::*;

#[test]
fn version_1_opens_and_is_what_compress_writes() {
    let wide: Vec<u8> = history(300, 6)
        .into_iter()
        .flat_map(|byte| (u32::from(byte) * 33_554_393).to_le_bytes())
        .chain(*b"end")
        .collect();
    let cases = [
        ("empty", Vec::new(), ""),
        ("stored", noise(300), ""),
        ("history", history(1500, 8), ""),
        ("genomes", genomes(8000, 5), ""),
        ("many-genomes", genomes(8000, 60), ""),
        ("eight-letters", near_copies(b"ACGT-N.x", 8000, 30), ""),
        ("two-pieces", genomes(270_000, 1), ""),
        ("padded", vec![b'a'; 20_000], "--max-rules 0"),
        ("long-rules", history(600, 8), "--variant mr"),
        ("two-byte-symbols", history(600, 8)[..20_001].to_vec(), "--symbol-width 2"),
        ("four-byte-symbols", wide, "--symbol-width 4"),
    ];
    assert_opens(1, "frames", &history(600, 4));
    assert_pinned(1, &cases);
}

#[test]
fn version_2_opens_and_is_what_compress_writes() {
    let irregular = string(fasta(3000, 4)).replace("GATT", "GA\r\nTT").replace('T', "U").into_bytes();
    let cases = [
        ("filtered", fasta(8000, 6), ""),
        ("filtered-irregular", irregular, "--filter fasta"),
        ("seekable", history(1500, 8), "--seekable"),
        ("seekable-filtered", fasta(33_000, 4), "--seekable"),
        ("seekable-records", fasta(500, 40), "--seekable --filter none --variant mr"),
        ("seekable-two-byte-symbols", history(600, 8)[..20_001].to_vec(), "--seekable --symbol-width 2"),
    ];
    assert_pinned(2, &cases);
}

#[test]
fn version_3_opens_and_is_what_compress_writes() {
    let cases = [
        ("run", history(600, 4), "--block-size 5000"),
        ("closed-run", history(600, 4)[..10_000].to_vec(), "--block-size 5000 --seekable"),
        ("lines", history(1500, 40), "--seekable"),
        ("skips", fasta(30_000, 9), "--seekable"),
        ("coded-events", masked_copies(), "--filter fasta"),
        ("seekable-coded-events", masked_copies(), "--filter fasta --seekable"),
    ];
    assert_pinned(3, &cases);
}

#[test]
fn version_4_opens_and_is_what_compress_writes() {
    let cases = [
        ("mixing-text", history(1500, 8)[..60_000].to_vec(), ""),
        ("mixing-filtered", masked_copies(), "--best --filter fasta"),
        ("mixing-binary", near_copies(&[0, 0, 0, 1, 2, 7, 128, 255], 1500, 8), ""),
        ("mixing-x86", program(1500), ""),
        (
            "mixing-options",
            history(600, 8)[..20_001].to_vec(),
            "--best --variant mr --symbol-width 2 --separator 10",
        ),
        ("delta", history(1500, 8), "--delta --block-size 20000"),
        ("delta-seekable-filtered", fasta(33_000, 4), "--delta --block-size 40000 --seekable"),
        ("delta-mixing", history(1500, 8), "--delta --block-size 20000 --best"),
        ("stored-for-seekable", noise(300), "--seekable"),
    ];
    assert_pinned(4, &cases);
}

/// Calls to sixteen functions, between loads and other instructions.
fn program(calls: usize) -> Vec<u8> {
    let mut dice = Dice(8);
    let mut code = Vec::new();
    for _ in 0..calls {
        code.extend([&b"\xE8"[..], b"\x55\xE8", b"\x48\x8D\x05"][dice.below(3)]);
        code.extend((dice.below(16) as i32 * 997 - code.len() as i32).to_le_bytes());
    }
    code.repeat(2)
}

#[test]
fn an_archive_opens_and_is_what_add_writes() {
    let folder = Folder::new();
    let text = history(1500, 8);
    let parts: Vec<_> = text.chunks(text.len() / 40).collect();
    // Files have the owner of whoever makes them, so only an archive's own members give the same bytes everywhere.
    if std::env::var_os("REGENERATE_GOLDEN").is_some() && !path_of(3, "archive").exists() {
        parts.iter().enumerate().for_each(|(number, part)| folder.write(format!("{number:02}"), part));
        fs::write(path_of(3, "archive"), folder.repair("pack -c --seekable .").succeeds()).unwrap();
    }
    let golden = fs::read(path_of(3, "archive")).unwrap();
    folder.write("a.rp", &golden);
    assert!(folder.repair("unpack -c a.rp").succeeds() == text);
    assert!(folder.repair("unpack -c a.rp 33").succeeds() == parts[33]);
    folder.repair("add a.rp --files-from /dev/null").succeeds();
    assert!(folder.read("a.rp") == golden, "an archive is now written differently");
}

#[test]
fn a_grown_archive_opens_and_is_what_add_writes() {
    let folder = Folder::new();
    let text = history(1500, 8);
    folder.write("a.rp", &fs::read(path_of(3, "archive")).unwrap());
    // Its first frame now hides the end of the tar. An empty list adds nothing that depends on the user or the time.
    folder.repair("add --delta a.rp --files-from /dev/null").succeeds();
    let tar = folder.repair("-dc a.rp").succeeds();
    assert_written(4, "hidden-end", &tar, &folder.read("a.rp"));
    assert!(folder.repair("unpack -c a.rp").succeeds() == text);
}

/// Copies that share many masked runs.
fn masked_copies() -> Vec<u8> {
    let mut dice = Dice(7);
    let mut genome = genomes(9000, 1);
    genome
        .chunks_mut(150)
        .for_each(|part| part.iter_mut().take(20 + dice.below(90)).for_each(u8::make_ascii_lowercase));
    let record = |number: usize| [format!(">copy{number}\n").as_bytes(), &genome].concat();
    (0..12).flat_map(record).collect()
}

/// Each case is a name, an original and the options of `compress`.
fn assert_pinned(version: u8, cases: &[(&str, Vec<u8>, &str)]) {
    for (name, text, options) in cases {
        let level = if version < 4 { "--fast" } else { "" };
        let written = Folder::new().pipe(&format!("compress {level} {options}"), text).succeeds();
        assert_written(version, name, text, &written);
    }
}

fn assert_written(version: u8, name: &str, text: &[u8], written: &[u8]) {
    if std::env::var_os("REGENERATE_GOLDEN").is_some() && !path_of(version, name).exists() {
        fs::write(path_of(version, name), written).unwrap();
    }
    assert!(written == assert_opens(version, name, text), "{name} is now written differently");
}

/// From a pipe, and where it lies. Returns the golden file.
fn assert_opens(version: u8, name: &str, text: &[u8]) -> Vec<u8> {
    let golden = fs::read(path_of(version, name)).unwrap();
    let folder = Folder::with_text(&golden);
    let start = text.len() / 3 * 2;
    assert!(folder.pipe("decompress", &golden).succeeds() == text, "{name} no longer opens");
    let part = folder.repair(&format!("extract text --offset {start} --length 99")).succeeds();
    assert!(part == text[start..text.len().min(start + 99)] && golden[4] == version, "{name}");
    golden
}

fn path_of(version: u8, name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/golden/v{version}-{name}.rp"))
}
