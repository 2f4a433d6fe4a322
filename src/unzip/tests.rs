//! The decoders on what the formats' own programs write.

use std::io::{Seek, Write};
use std::process::{Command, Output};

use super::*;
use crate::memory::Mode;

const PROGRAMS: [&str; 7] = [
    "gzip",
    "bgzip",
    "xz -1",
    "xz -0 -C sha256 --block-size=900",
    "xz --delta --x86 --lzma2=preset=0",
    "zstd",
    "bzip2 -1",
];
const BGZIP_END_MARK_BYTES: usize = 28;

fn run(program: &str, input: &[u8]) -> Output {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(input).and_then(|()| file.rewind()).unwrap();
    Command::new("sh").args(["-c", program]).stdin(file).output().unwrap()
}

fn zipped(program: &str, text: &[u8]) -> Vec<u8> {
    let output = run(program, text);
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
        let is_whole = |len| program == "bgzip" && len == file.len() - BGZIP_END_MARK_BYTES;
        for len in (HEAD_BYTES..file.len()).filter(|&len| !is_whole(len)) {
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

fn open(file: &[u8]) -> io::Result<Unzipped<&[u8]>> {
    Unzipped::new(file, Zip::of(file).unwrap(), &Budget::new(Mode::Capped, 64 << 20))
}

#[test]
fn a_cut_file_gives_all_that_its_own_program_gives() {
    let mut random = fastrand::Rng::with_seed(1);
    let noise: Vec<u8> = std::iter::repeat_with(|| random.u8(..)).take(150_000).collect();
    for text in [text(9), [text(20_000), noise, text(500)].concat()] {
        for program in ["gzip", "xz -0", "zstd", "bzip2 -1"] {
            let file = zipped(program, &text);
            let near_the_end = [1, 4, 5, 8, 30, 40].map(|missing| file.len().saturating_sub(missing));
            let elsewhere = [(); 6].map(|()| random.usize(..file.len()));
            for len in near_the_end.into_iter().chain(elsewhere).filter(|&len| len >= HEAD_BYTES) {
                let expected = run(&format!("{program} -dc"), &file[..len]).stdout;
                let mut read = Vec::new();
                open(&file[..len]).and_then(|mut cut| cut.read_to_end(&mut read)).unwrap_err();
                assert!(text.starts_with(&read), "{program} {len}");
                assert!(read.len() >= expected.len(), "{program} {len}: {} < {}", read.len(), expected.len());
            }
        }
    }
}

#[test]
fn bgzip_data_is_taken_without_its_end_mark() {
    let text = text(20_000);
    let file = zipped("bgzip", &text);
    for missing in [0, BGZIP_END_MARK_BYTES] {
        let mut unzipped = open(&file[..file.len() - missing]).unwrap();
        let mut read = Vec::new();
        unzipped.read_to_end(&mut read).unwrap();
        assert!(read == text && unzipped.lacks_end_mark() == (missing > 0));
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
