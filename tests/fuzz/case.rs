//! What a fuzzer's input stands for: a command, and a `.rp` file whose checksums are all valid.
//!
//! ```text
//! [ command | offset | length | frame without its pages' CRCs | frame ... ]
//!   1 byte    3 bytes  2 bytes  each begins with the magic
//! ```
//! The CRCs, the links and the length of each body are computed anew, so a mutation reaches the parsers behind them.
//! This follows `docs/format.md`, and shares no code with the program.

use std::ffi::OsString;
use std::path::Path;

use twox_hash::XxHash3_64;

/// `OFFSET` and `LENGTH` come from the input. The seeds have records `copy1` and `copy2`, and a member `b.fa`.
pub const COMMANDS: [&str; 16] = [
    "extract FILE --offset OFFSET --length LENGTH",
    "decompress -c FILE",
    "decompress -c --salvage FILE",
    "extract FILE --lines LENGTH-OFFSET",
    "extract FILE --tail LENGTH",
    "grep -c GATTA FILE",
    "grep -nib -C1 -E a[cd]+g FILE",
    "grep -H --include b.fa copy FILE",
    "faidx FILE",
    "faidx FILE copy2 copy1:LENGTH-OFFSET",
    "locate -p GATTACA FILE",
    "locate -i --max-mismatch 1 -p ACGTTGCAAC FILE",
    "list -v FILE",
    "list FILE b.fa",
    "unpack -c FILE b.fa",
    "stats FILE",
];

/// The bytes before the frames.
pub const PREFIX_BYTES: usize = 6;

/// A valid frame of a few bytes may restore a terabyte. Above this size, only the first command is run.
const MAX_ORIGINAL_BYTES: u64 = 2 << 20;

const MAGIC: &[u8] = b"\x89RP\n";
const KIND: usize = 5;
const SYMBOL_WIDTH: usize = 6;
const ORIGINAL_LENGTH: usize = 7;
const BODY_LENGTH: usize = 15;
const CHECKSUM: usize = 23;
const HEADER_CRC: usize = 31;
const HEADER_BYTES: usize = 35;
const LINK_BYTES: usize = 16;
const NOTE_BYTES: usize = 24;
const CRC_BYTES: usize = 4;

const LAYOUT: u8 = 3;
const STORED: u8 = 0;
const SEEKABLE: u8 = 2;
const IN_RUN: u8 = 16;
const HAS_NEXT: u8 = 32;
const MEMBER_INDEX: u8 = 128;
/// A bit beside the symbol width, and one of the note's flags.
const HAS_NOTE: u8 = 128;
const IN_BASE: u8 = 8;

pub struct Case {
    pub file: Vec<u8>,
    command: String,
}

impl Case {
    /// `None` if the input is too short to name a command.
    pub fn new(input: &[u8]) -> Option<Self> {
        let (prefix, frames) = input.split_at_checked(PREFIX_BYTES)?;
        let (file, original_bytes) = seal(frames);
        let index = if original_bytes > MAX_ORIGINAL_BYTES { 0 } else { usize::from(prefix[0]) };
        let command = COMMANDS[index % COMMANDS.len()]
            .replace("OFFSET", &(number(&prefix[1..4]) % MAX_ORIGINAL_BYTES).to_string())
            .replace("LENGTH", &number(&prefix[4..]).to_string());
        Some(Self { file, command })
    }

    /// The arguments of `repair`, once the file lies at `path`.
    pub fn arguments(&self, path: &Path) -> Vec<OsString> {
        let words = self.command.split(' ').chain(["--threads=1", "--memory=200M"]);
        words.map(|word| if word == "FILE" { path.into() } else { word.into() }).collect()
    }
}

fn number(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

fn field(header: &[u8], at: usize) -> u64 {
    number(&header[at..at + 8])
}

fn set_field(header: &mut [u8], at: usize, value: u64) {
    header[at..at + 8].copy_from_slice(&value.to_le_bytes());
}

fn header_bytes(frame: &[u8]) -> usize {
    let extra = link_bytes(frame) + note_bytes(frame);
    HEADER_BYTES + if extra > 0 { extra + CRC_BYTES } else { 0 }
}

fn link_bytes(header: &[u8]) -> usize {
    if header[KIND] & IN_RUN == 0 { 0 } else { LINK_BYTES }
}

fn note_bytes(header: &[u8]) -> usize {
    if header[SYMBOL_WIDTH] & HAS_NOTE == 0 { 0 } else { NOTE_BYTES }
}

fn note(header: &[u8]) -> &[u8] {
    &header[HEADER_BYTES + link_bytes(header)..][..note_bytes(header)]
}

/// What the note of a frame says of its part in a base.
struct BasePart {
    text_bytes: u64,
    copy_bytes: u64,
    hidden_bytes: u64,
}

fn base_part(header: &[u8]) -> Option<BasePart> {
    let note = note(header);
    (note.first()? & IN_BASE != 0).then(|| BasePart {
        text_bytes: number(&note[11..16]),
        copy_bytes: number(&note[16..21]),
        hidden_bytes: number(&note[21..]),
    })
}

fn page_bytes(header: &[u8]) -> usize {
    if header[KIND] & LAYOUT == SEEKABLE { 4 << 10 } else { 64 << 10 }
}

/// The frames of a sound file, without the CRCs of their pages.
#[cfg(not(fuzzing))]
pub fn unseal(mut file: &[u8]) -> Vec<u8> {
    let mut frames = Vec::new();
    while !file.is_empty() {
        let (header, rest) = file.split_at(header_bytes(file));
        let body_bytes = field(header, BODY_LENGTH) as usize;
        let (body, rest) = rest.split_at(body_bytes + body_bytes.div_ceil(page_bytes(header)) * CRC_BYTES);
        frames.extend(header);
        for page in body.chunks(page_bytes(header) + CRC_BYTES) {
            frames.extend(&page[..page.len() - CRC_BYTES]);
        }
        file = rest;
    }
    frames
}

/// The file of these frames, and the length that it states for its original.
fn seal(frames: &[u8]) -> (Vec<u8>, u64) {
    let starts: Vec<_> = memchr::memmem::find_iter(frames, MAGIC).chain([frames.len()]).collect();
    let mut file = Vec::new();
    let mut all_original_bytes = 0u64;
    let mut offset = 0u64;
    let mut chain = 0u64;
    for frame in starts.windows(2).map(|ends| &frames[ends[0]..ends[1]]) {
        if frame.len() < HEADER_BYTES || frame.len() < header_bytes(frame) {
            file.extend(frame);
            continue;
        }
        let (header, body) = frame.split_at(header_bytes(frame));
        let header = seal_header(header, body, [offset, chain]);
        let checksum = field(&header, CHECKSUM);
        file.extend(&header);
        for (page, index) in body.chunks(page_bytes(&header)).zip(0u64..) {
            let covered = [&checksum.to_le_bytes(), &index.to_le_bytes(), page].concat();
            file.extend(page);
            file.extend(crc32fast::hash(&covered).to_le_bytes());
        }

        let original_bytes = field(&header, ORIGINAL_LENGTH);
        all_original_bytes = all_original_bytes.saturating_add(original_bytes);
        if header[KIND] & HAS_NEXT == 0 {
            offset = 0;
            chain = 0;
        } else {
            let mut added_bytes = if header[KIND] & MEMBER_INDEX == 0 { original_bytes } else { 0 };
            let mut chained = vec![chain, checksum];
            if let Some(part) = base_part(&header) {
                added_bytes = added_bytes.wrapping_sub(part.hidden_bytes);
                chained.extend([part.text_bytes, body.len() as u64]);
            }
            offset = offset.wrapping_add(added_bytes);
            chain = XxHash3_64::oneshot(&chained.into_iter().flat_map(u64::to_le_bytes).collect::<Vec<_>>());
        }
    }
    (file, all_original_bytes)
}

fn seal_header(header: &[u8], body: &[u8], link: [u64; 2]) -> Vec<u8> {
    let mut sealed = header[..HEADER_CRC].to_vec();
    set_field(&mut sealed, BODY_LENGTH, body.len() as u64);
    // An archive's index is a stored frame, and is parsed only if it matches its checksum.
    if header[KIND] & LAYOUT == STORED && base_part(header).is_none_or(|part| part.copy_bytes == 0) {
        set_field(&mut sealed, ORIGINAL_LENGTH, body.len() as u64);
        set_field(&mut sealed, CHECKSUM, XxHash3_64::oneshot(body));
    }
    sealed.extend(crc32fast::hash(&sealed).to_le_bytes());
    if header[KIND] & IN_RUN != 0 {
        sealed.extend(link.map(u64::to_le_bytes).as_flattened());
    }
    sealed.extend(note(header));
    if sealed.len() > HEADER_BYTES {
        sealed.extend(crc32fast::hash(&sealed[HEADER_CRC..]).to_le_bytes());
    }
    sealed
}
