//! Files that pin each version of the format. `REGENERATE_GOLDEN=1 cargo test golden` writes those
//! that are missing; a file of a released version must never change.

use std::fs;
use std::path::Path;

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
        ("frames", history(600, 4), "--block-size 5000"),
    ];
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

/// Each case is a name, an original and the options of `compress`.
fn assert_pinned(version: u8, cases: &[(&str, Vec<u8>, &str)]) {
    let folder = Folder::new();
    for (name, text, options) in cases {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/golden/v{version}-{name}.rp"));
        let written = folder.pipe(&format!("compress {options}"), text).succeeds();
        if std::env::var_os("REGENERATE_GOLDEN").is_some() && !path.exists() {
            fs::write(&path, &written).unwrap();
        }
        let golden = fs::read(&path).unwrap();
        assert!(folder.pipe("decompress", &golden).succeeds() == *text, "{name} no longer opens");
        assert_eq!(golden[4], version, "{name}");
        assert!(written == golden, "{name} is now written differently");
    }
}
