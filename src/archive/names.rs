//! The names of members: when two are the same, and which sample they stand for.

use twox_hash::XxHash3_128;

const FASTA_SUFFIXES: [&str; 8] = ["fa", "fasta", "fna", "fas", "fsa", "ffn", "faa", "frn"];

/// Stands for a name in tables, whose size then does not depend on the names' lengths.
/// With 128 bits, a collision is too unlikely to matter.
pub type NameHash = u128;

/// The folders and the file that a name is made of.
pub fn parts_of(name: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
    name.split(|&byte| byte == b'/').filter(|part| !matches!(*part, b"" | b"."))
}

/// One spelling for `a/b`, `./a//b/` and `/a/b`.
pub fn plain_name(name: &[u8]) -> Vec<u8> {
    parts_of(name).collect::<Vec<_>>().join(&b'/')
}

/// The same for every spelling of a name.
pub fn name_hash(name: &[u8]) -> NameHash {
    XxHash3_128::oneshot(&plain_name(name))
}

/// The folder that a plain name lies in, which is empty at the top, and its last part.
pub fn split_name(name: &[u8]) -> (&[u8], &[u8]) {
    match memchr::memrchr(b'/', name) {
        Some(slash) => (&name[..slash], &name[slash + 1..]),
        None => (b"", name),
    }
}

/// The name that a path gets in an archive. As in tar, it loses a leading `/` and all up to its last `..`.
pub fn name_for(path: &[u8]) -> Vec<u8> {
    let mut parts: Vec<_> = parts_of(path).rev().take_while(|&part| part != b"..").collect();
    parts.reverse();
    parts.join(&b'/')
}

/// The plain name that a symbolic link points to. `None` if that lies outside the archive.
pub fn link_destination(link: &[u8], target: &[u8]) -> Option<Vec<u8>> {
    if target.starts_with(b"/") {
        return None;
    }
    let mut parts: Vec<_> = parts_of(split_name(link).0).collect();
    for part in parts_of(target) {
        match part {
            b".." => _ = parts.pop()?,
            part => parts.push(part),
        }
    }
    Some(parts.join(&b'/'))
}

/// A name without its first `count` parts, as `tar --strip-components` has it, for which `.` is a part too.
/// `None` if it has no more than those.
pub fn strip_parts(name: &[u8], count: usize) -> Option<Vec<u8>> {
    let rest: Vec<_> = name.split(|&byte| byte == b'/').filter(|part| !part.is_empty()).skip(count).collect();
    (count == 0 || !rest.is_empty()).then(|| plain_name(&rest.join(&b'/')))
}

/// The file's own name, without the suffix of a FASTA file.
pub fn sample_of(name: &[u8]) -> &[u8] {
    fasta_stem(name).or(parts_of(name).next_back()).unwrap_or_default()
}

/// The same, but `None` if it has no such suffix.
pub fn fasta_stem(name: &[u8]) -> Option<&[u8]> {
    let file = parts_of(name).next_back()?;
    let dot = memchr::memrchr(b'.', file).filter(|&dot| dot > 0)?;
    let is_fasta =
        FASTA_SUFFIXES.iter().any(|suffix| file[dot + 1..].eq_ignore_ascii_case(suffix.as_bytes()));
    is_fasta.then_some(&file[..dot])
}

/// Whether a FASTA file holds genes, transcripts or proteins, by the names that NCBI, Ensembl and Prokka give those.
pub fn is_annotation(name: &[u8]) -> bool {
    const MARKS: [&[u8]; 8] = [b"ffn", b"faa", b"frn", b"cds", b"cdna", b"pep", b"rna", b"ncrna"];
    let file = split_name(name).1.to_ascii_lowercase();
    file.split(|&byte| byte == b'.').any(|part| MARKS.contains(&part) || part.ends_with(b"_from_genomic"))
}
