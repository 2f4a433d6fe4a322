//! The names of members: when two are the same, and which sample they stand for.

use twox_hash::XxHash3_128;

const FASTA_SUFFIXES: [&str; 8] = ["fa", "fasta", "fna", "fas", "fsa", "ffn", "faa", "frn"];

/// It stands for a name in tables. With 128 bits, no two names will ever share one.
pub type NameHash = u128;

/// The folders and the file that a name is made of.
pub fn parts_of(name: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
    name.split(|&byte| byte == b'/').filter(|part| !matches!(*part, b"" | b"."))
}

/// One spelling for `a/b`, `./a//b/` and `/a/b`.
pub fn plain_name(name: &[u8]) -> Vec<u8> {
    parts_of(name).collect::<Vec<_>>().join(&b'/')
}

pub fn name_hash(name: &[u8]) -> NameHash {
    XxHash3_128::oneshot(&plain_name(name))
}

/// The name that a path gets in an archive. As in tar, that leads neither to the root nor upward.
pub fn name_for(path: &[u8]) -> Vec<u8> {
    let mut parts: Vec<_> = parts_of(path).rev().take_while(|&part| part != b"..").collect();
    parts.reverse();
    parts.join(&b'/')
}

/// The file's own name, without the suffix of a FASTA file.
pub fn sample_of(name: &[u8]) -> &[u8] {
    let file = parts_of(name).next_back().unwrap_or_default();
    let is_suffix =
        |text: &[u8]| FASTA_SUFFIXES.iter().any(|known| text.eq_ignore_ascii_case(known.as_bytes()));
    match memchr::memrchr(b'.', file) {
        Some(dot @ 1..) if is_suffix(&file[dot + 1..]) => &file[..dot],
        _ => file,
    }
}
