//! `grep` on every kind of frame, beside GNU grep.

use crate::queries::mixed;
use crate::support::*;

#[test]
fn grep_equals_grep() {
    let (folder, text) = mixed();
    let across_frames = String::from_utf8_lossy(&text[2996..3006]).into_owned();
    for pattern in ["", "e", "eb ", "the end", "not in there", "--", "ab\ncd", "zzzzz\n", &across_frames] {
        for flags in [&[][..], &["-c"], &["-n"], &["-b"], &["-nb"], &["-cn"], &["-q"]] {
            let ours = folder
                .command(REPAIR)
                .arg("grep")
                .args(flags)
                .args(["--", pattern, "text.rp"])
                .output()
                .unwrap();
            let theirs =
                folder.command("grep").arg("-aF").args(flags).args(["--", pattern, "text"]).output().unwrap();
            assert!(ours == theirs, "{flags:?} {pattern:?}");
        }
    }
    assert_eq!(folder.shell("repair </dev/null | repair grep -c ''").exits(1), b"0\n");
    folder.shell("(cat text.rp; echo junk) 2>/dev/null | repair grep -q e").succeeds();
    folder.repair("grep a missing.rp").fails(2, "No such file");
}

#[test]
fn grep_prints_a_line_that_spans_many_frames() {
    let line = [genomes(400_000, 1).trim_ascii_end(), b"needle\n"].concat();
    let folder = Folder::with_text(&[b"before\n", &line[..], b"after\n"].concat());
    let found =
        folder.shell("repair compress --block-size 50k text; repair grep -nb needle text.rp").succeeds();
    assert!(found == [b"2:7:", &line[..]].concat());
}
