//! `repack` changes the layout and nothing else.

use std::os::unix::fs::MetadataExt;

use crate::queries::mixed;
use crate::support::*;

#[test]
fn each_layout_becomes_what_compress_writes_in_the_other() {
    for (text, options) in
        [(history(1500, 8), "--variant mr"), (fasta(9000, 4), ""), (history(900, 9), "--symbol-width 2")]
    {
        let folder = Folder::with_text(&text);
        let [compact, seekable] = ["--fast", "--seekable"]
            .map(|layout| folder.repair(&format!("-c text {options} {layout}")).succeeds());
        assert!(compact != seekable);
        for file in [&compact, &seekable] {
            assert!(folder.pipe("repack", file).succeeds() == compact, "{options}");
            assert!(folder.pipe("repack --seekable", file).succeeds() == seekable, "{options}");
        }
    }
}

#[test]
fn a_file_is_replaced_in_place_with_its_attributes() {
    let (folder, text) = mixed();
    folder.shell("chmod 640 text.rp; touch -d @1000 text.rp; ln -s text.rp link.rp").succeeds();
    for arguments in ["--seekable link.rp", "text.rp"] {
        let before = folder.read("text.rp");
        folder.repair(&format!("repack {arguments}")).succeeds();
        let metadata = folder.path("text.rp").metadata().unwrap();
        assert_eq!((metadata.mode() & 0o777, metadata.mtime()), (0o640, 1000));
        assert!(folder.read("text.rp") != before && folder.repair("-dc text.rp").succeeds() == text);
    }
    assert!(folder.path("link.rp").is_symlink());
    assert_eq!(folder.names(), ["link.rp", "text", "text.rp"]);
}

#[test]
fn a_failure_leaves_the_file_as_it_was() {
    let (folder, _) = mixed();
    let packed = folder.read("text.rp");
    folder.shell("ulimit -f 100; repair repack --seekable text.rp").fails(1, "File too large");
    folder.with_faults(&["fsync:error=EIO"], "repack --seekable text.rp").fails(1, "Input/output error");
    assert!(folder.read("text.rp") == packed);
    folder.write("text.rp", &packed[..packed.len() - 1]);
    folder.repair("repack --seekable text.rp").fails(1, "truncated");
    folder.repair("repack text").fails(1, "not a .rp file");
    assert!(folder.read("text.rp") == packed[..packed.len() - 1] && folder.names() == ["text", "text.rp"]);
}

#[test]
fn a_seekable_frame_that_does_not_fit_the_cap_is_walked_whole() {
    let text = noise(1_300_000).repeat(3);
    let folder = Folder::with_text(&text);
    folder.repair("compress --seekable text").succeeds();
    folder.pipe("decompress -m 8M", &folder.read("text.rp")).fails(1, "would do");
    assert!(folder.repair("decompress -c -m 8M text.rp").succeeds() == text);
    assert!(folder.repair("extract -m 8M --offset 0 text.rp").succeeds() == text);
}
