//! Bad input and wrong usage end in a message that says which it was.

use crate::support::*;

#[test]
fn each_kind_of_bad_file_is_named_by_every_reader() {
    let folder = Folder::with_text(&history(500, 5));
    let good = folder.repair("compress -c text").succeeds();
    let mut flipped = good.clone();
    flipped[100] ^= 4;
    let mut newer = good.clone();
    newer[4] = 5;
    let crc = crc32fast::hash(&newer[..31]);
    newer[31..35].copy_from_slice(&crc.to_le_bytes());
    let cases: [(&[u8], &str); 10] = [
        (b"", "empty"),
        (&good[..2], "truncated"),
        (&good[..good.len() - 1], "truncated"),
        (&flipped, "damaged"),
        (&[&good[..], b"\0x"].concat(), "trailing junk"),
        (&newer, "format version 5, which is newer"),
        (b"\x1F\x8B\x08\0\0\0\0\0\0\x03", "gzip"),
        (b"\xFD7zXZ\0\0\x04", "xz"),
        (b"\x28\xB5\x2F\xFD\x24\0", "zstd"),
        (b"plain text, and long enough for a whole header", "not a .rp file"),
    ];
    for (bytes, message) in cases {
        folder.write("bad.rp", bytes);
        for (command, status) in [
            ("decompress", 1),
            ("test", 1),
            ("extract --offset 0", 1),
            ("grep a", 2),
            ("faidx", 1),
            ("repack", 1),
        ] {
            let stderr = folder.repair(&format!("{command} bad.rp")).fails(status, message);
            assert!(stderr.starts_with("repair: bad.rp: "), "{stderr}");
        }
        assert_eq!(folder.names(), ["bad.rp", "text"]);
    }
    folder.write("bad.rp", b"");
    folder.repair("stats bad.rp").fails(1, "empty");
    folder.pipe("export --format json -c", &[b"?", &good[1..]].concat()).fails(1, "damaged");
    folder.pipe("stats", &flipped).fails(1, "damaged");
    folder.pipe("test", &good).succeeds();
}

#[test]
fn a_name_without_the_suffix_needs_an_output() {
    let folder = Folder::with_text(b"\xFD7zXZ\0");
    folder.repair("decompress text").fails(1, "xz -d");
    folder.repair("compress -q text -o packed").succeeds();
    folder.repair("decompress packed").fails(1, "does not end in .rp; say where to write with -o or -c");
    folder.repair("decompress packed -o .").fails(1, "is a directory");
    folder.repair("decompress packed -o no/such/folder").fails(1, "no/such/folder: No such file");
}

#[test]
fn wrong_usage_exits_with_two() {
    let folder = Folder::with_text(b"text");
    let cases = [
        ("compress text text -o both", "--output takes one input"),
        ("compress text -c -o out", "cannot be used with"),
        ("compress text -m lots", "expected a size"),
        ("compress text -m 0x", "expected a size"),
        ("compress text -m infx", "expected a size"),
        ("compress text -m 99999999999999999999", "expected a size"),
        ("compress text --symbol-width 3", "possible values"),
        ("compress text --block-size 0", "at least one byte"),
        ("compress text --min-frequency 1", "2.."),
        ("compress text --separator 256", "larger than any symbol"),
        ("export text", "required"),
        ("export text -c", "needs -o NAME"),
        ("extract text", "--offset"),
        ("extract text --lines 0-3", "counted from 1"),
        ("extract text --tail 3 --length 1", "cannot be used with"),
    ];
    for (arguments, message) in cases {
        folder.repair(arguments).fails(2, message);
    }
    assert_eq!(folder.names(), ["text"]);
}

#[test]
fn extreme_options_are_harmless() {
    let folder = Folder::with_text(&history(3000, 10));
    let most = u64::MAX;
    let options = [
        format!("-m {most} -T {most} --max-rules {most}"),
        format!("--min-frequency {most}"),
        format!("--block-size {most}"),
        "-m 1e300x -T0 --max-rules 0".into(),
        format!("--symbol-width 4 --separator {} --block-size 40001", u32::MAX),
    ];
    for options in options {
        let packed = folder.pipe(&format!("compress {options}"), &folder.read("text")).succeeds();
        assert!(packed == folder.repair(&format!("compress -c text {options}")).succeeds(), "{options}");
        assert!(
            folder.pipe(&format!("extract --offset 0 --length {most}"), &packed).succeeds()
                == folder.read("text")
        );
    }
}

#[test]
fn a_foreign_pipe_is_refused_before_it_is_copied() {
    let folder = Folder::new();
    for command in ["list -", "unpack -", "faidx - a", "extract --tail 1", "locate -p A", "grep --tar a"] {
        // The limit on the size of files ends a copy that would go on for ever.
        let run = folder.shell(&format!("ulimit -f 100; yes | repair {command} -m 16M"));
        run.fails(if command.starts_with("grep") { 2 } else { 1 }, "not a .rp file");
    }
}
