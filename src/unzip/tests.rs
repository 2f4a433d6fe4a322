//! The decoders on what the formats' own programs write.

use std::io::{Seek, Write};
use std::process::Command;

use super::*;
use crate::memory::Mode;

const PROGRAMS: [&str; 6] =
    ["gzip", "bgzip", "xz -1", "xz -0 -C sha256 --block-size=900", "zstd", "bzip2 -1"];

fn zipped(program: &str, text: &[u8]) -> Vec<u8> {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(text).and_then(|()| file.rewind()).unwrap();
    let output = Command::new("sh").args(["-c", program]).stdin(file).output().unwrap();
    assert!(output.status.success(), "{program}");
    output.stdout
}

fn text(lines: usize) -> Vec<u8> {
    (0..lines).flat_map(|line| format!("line {}\n", line * line % 1009).into_bytes()).collect()
}

fn unzip_within(room: usize, file: &[u8]) -> io::Result<Vec<u8>> {
    let zip = Zip::of(file).ok_or(io::ErrorKind::Unsupported)?;
    let mut text = Vec::new();
    // A source that gives its bytes in two parts, as a pipe may.
    let (first, second) = file.split_at(file.len().min(13));
    Unzipped::new(first.chain(second), zip, &Budget::new(Mode::Capped, room))?.read_to_end(&mut text)?;
    Ok(text)
}

fn unzip(file: &[u8]) -> io::Result<Vec<u8>> {
    unzip_within(64 << 20, file)
}

fn fault(file: &[u8]) -> Error {
    unzip(file).unwrap_err().downcast().unwrap()
}

#[test]
fn streams_are_joined_across_padding_and_skippable_frames() {
    let long = text(30_000);
    let short = text(7);
    let skippable = b"\x5A\x2A\x4D\x18\x03\0\0\0abc";
    for program in PROGRAMS {
        let [a, b, empty] = [&long[..], &short, b""].map(|text| zipped(program, text));
        assert_eq!(unzip(&empty).unwrap(), b"");
        let file = [&a[..], &empty, &[0; 8], &b, skippable, &b, &[0; 40_000]].concat();
        assert!(unzip(&file).unwrap() == [&long[..], &short, &short].concat(), "{program}");
    }
    assert_eq!(unzip(&[&skippable[..], &zipped("zstd", &short)].concat()).unwrap(), short);
    assert_eq!(fault(&skippable[..10]), Error::Cut(Zip::Zstd));
}

#[test]
fn every_cut_is_an_error_and_no_damage_gives_other_bytes() {
    let text = text(200);
    for program in PROGRAMS {
        let file = zipped(program, &text);
        let zip = Zip::of(&file).unwrap();
        for len in HEAD_BYTES..file.len() {
            assert_eq!(fault(&file[..len]), Error::Cut(zip), "{program} {len}");
        }
        for place in 0..file.len() {
            let mut damaged = file.clone();
            damaged[place] ^= 1 << (place % 8);
            assert!(unzip(&damaged).ok().is_none_or(|read| read == text), "{program} {place}");
        }
        assert_eq!(fault(&[&file[..], b"and some plain text"].concat()), Error::TrailingBytes(zip));
    }
}

#[test]
fn a_window_counts_toward_the_cap_in_any_stream() {
    let text = text(50);
    for (program, window) in [("xz -6", 8 << 20), ("zstd --long=24", 16 << 20), ("bzip2 -9", 3_600_000)] {
        let large = zipped(program, &text);
        for file in [large.clone(), [zipped("gzip", b""), large].concat()] {
            let needed = shortfall_in(&unzip_within(window, &file).unwrap_err()).unwrap().needed;
            assert!(needed < window + (2 << 20), "{program}");
            assert_eq!(unzip_within(needed, &file).unwrap(), text);
        }
    }
}

#[test]
fn a_name_loses_its_suffix() {
    let names =
        [("a/b.fa.gz", "a/b.fa"), ("b.TGZ", "b.tar"), ("b.zst", "b"), ("b.txt", "b.txt"), (".gz", ".gz")];
    for (zipped, within) in names {
        assert_eq!(name_within(Path::new(zipped)), Path::new(within));
    }
    assert_eq!(Zip::of(b"BZh9 is a postcode"), None);
}
