//! `decompress --salvage`.

use crate::support::*;

#[test]
fn salvage_keeps_its_output_and_says_what_is_missing() {
    let text = history(1500, 6);
    let folder = Folder::with_text(&text);
    let mut packed = folder.repair("compress -c text --block-size 10000").succeeds();
    assert!(folder.pipe("decompress --salvage", &packed).succeeds() == text);
    let first_frame = folder.pipe("compress --fast", &text[..10_000]).succeeds().len();
    packed[first_frame + 100] ^= 1;
    folder.write("bad.rp", &packed);

    folder.repair("decompress bad.rp").fails(1, "`repair decompress --salvage`");
    assert_eq!(folder.names(), ["bad.rp", "text"]);
    folder.repair("decompress --salvage bad.rp").fails(1, "bytes 10000 to 19999 of the original are missing");
    let left = [&text[..10_000], &text[20_000..]].concat();
    assert!(folder.read("bad") == left && folder.pipe("decompress --salvage", &packed).exits(1) == left);
    folder.repair("decompress --salvage --rm -f bad.rp").fails(2, "cannot be used with");
}

#[test]
fn a_file_that_gives_nothing_leaves_no_output() {
    let folder = Folder::with_text(b"plain");
    folder.repair("decompress --salvage text -o out").fails(1, "nothing could be salvaged");
    assert_eq!(folder.names(), ["text"]);
}
