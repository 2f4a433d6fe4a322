//! Plain and zipped files beside `.rp` files, and `--include`.

use super::*;

fn logs() -> Folder {
    let folder = Folder::with_text(b"one\ntwo");
    let script = "mkdir -p logs/old; cp text logs/app.log; repair <text >logs/app.log.1.rp; touch logs/empty
        gzip <text >logs/app.log.2.gz; xz <text >logs/old/app.log.3.xz; zstd <text >logs/old/app.log.4.zst
        bzip2 <text >logs/old/db.bz2; repair <text >logs/unnamed";
    folder.shell(script).succeeds();
    folder
}

#[test]
fn each_kind_of_file_is_known_by_its_contents() {
    let folder = logs();
    let found =
        string(folder.shell("cd logs; repair grep -hnb two app* old/* empty unnamed <(cat *.gz)").succeeds());
    assert_eq!(found, "2:4:two\n".repeat(8));
    folder.shell("cp text text.rp; repair grep two text.rp").fails(2, "not a .rp file");
    folder.shell("repair grep two <text").fails(2, "not a .rp file");
    folder.shell("repair grep -q y <(yes | gzip)").succeeds();
}

#[test]
fn trouble_in_a_zipped_file_is_told() {
    let folder = logs();
    let run = folder.shell("head -c -1 logs/*.gz >cut.gz; repair grep -sc o cut.gz text");
    assert!(run.stderr().contains("cut.gz: the gzip data is cut short"));
    assert_eq!(string(run.exits(2)), "cut.gz:2\ntext:2\n");
    let refusal = folder.repair("grep -m 9M two logs/old/app.log.3.xz").fails(2, "the window of its");
    let cap = refusal.split_whitespace().nth_back(2).unwrap();
    assert_eq!(folder.repair(&format!("grep -m {cap} two logs/old/app.log.3.xz")).succeeds(), b"two\n");
}

#[test]
fn include_picks_the_files_that_grep_picks() {
    let folder = logs();
    assert_eq!(folder.repair("grep -rl two logs").succeeds(), b"logs/app.log.1.rp\n");
    let globs =
        ["'app.log*'", "'*.gz' --include '*.?z*'", "'[!a]*'", "'old/*'", "'l*z'", r"'app\.log'", "none"];
    for glob in globs {
        for files in ["-r logs", "logs/app* logs/old/* missing", "- logs/app.log <logs/unnamed"] {
            let [ours, theirs] = ["repair grep", "grep"].map(|program| {
                folder
                    .shell(&format!("({program} -sL absent --include {glob} {files} || echo $?) | sort"))
                    .succeeds()
            });
            assert_eq!(string(ours), string(theirs), "{glob} {files}");
        }
    }
}

#[test]
fn a_cut_file_is_searched_as_far_as_it_can_be_restored() {
    let folder = Folder::with_text(&history(60_000, 1));
    let cases = [
        ("zstd", "zstd -dc cut", "cut"),
        ("xz -0", "xz -dc cut", "cut"),
        ("repair --fast", "repair decompress --salvage -c cut", "cut"),
        ("repair --fast", "repair decompress --salvage -c cut", "- < <(cat cut)"),
        ("repair --seekable", "repair decompress --salvage -c cut", "cut"),
        ("repair --seekable", "repair decompress --salvage -c cut", "- < <(cat cut)"),
    ];
    for (zip, restore, file) in cases {
        let script = format!("{zip} <text | head -c -999 >cut; {restore} 2>/dev/null | grep -n eb");
        let expected = folder.shell(&script).succeeds();
        let found = folder.shell(&format!("repair grep -n eb {file}")).exits(2);
        assert!(expected.len() > 1000 && found == expected, "{zip} {file}");
    }
    let script =
        "echo first >a; repair pack -c a text | head -c -999 >cut.rp; repair grep -l -e eb -e first cut.rp";
    assert_eq!(string(folder.shell(script).exits(2)), "a\ntext\n");
}

#[test]
fn bgzip_data_without_its_end_mark_is_taken_with_a_warning() {
    let folder = Folder::with_text(b"one\none\n");
    folder.shell("bgzip <text | head -c -28 >old.gz").succeeds();
    for command in ["grep one old.gz", "--unzip old.gz", "export --format tokenizer --unzip -c old.gz"] {
        assert_eq!(
            folder.repair(command).fails(0, "old.gz: bgzip's EOF marker is absent").lines().count(),
            1
        );
    }
    assert_eq!(folder.repair("-dc old.rp").succeeds(), b"one\none\n");
}

#[test]
fn a_large_zstd_window_is_held_only_once() {
    let folder = Folder::new();
    let script = "yes 'a line' | head -c 70000000 | zstd -1 --long=26 >y.zst; ulimit -v 120000; repair grep -T1 -c line y.zst";
    assert_eq!(string(folder.shell(script).succeeds()), "10000000\n");
}

#[test]
fn compressed_data_that_is_not_looked_into_is_named() {
    let folder = Folder::with_text(&history(300, 1));
    let script = r"mkdir d; for n in $(seq 100); do echo plain $n >d/$n; done; gzip <text >d/50.log; repair <text >d/77.in
        echo BZh9 is plain >d/b; repair pack -qo d.rp d; tar -cf d.tar d; repair -q <d/50.log >twice.rp; gzip <d/50.log >twice.gz
        printf 'PK\3\4..' >a.zip; printf '\37\235\220.' >a.Z; printf '\4\42\115\30.' >a.lz4";
    folder.shell(script).succeeds();
    for (file, format) in
        [("a.zip", "zip"), ("a.Z", "compress"), ("a.lz4", "lz4"), ("twice.rp", "gzip"), ("twice.gz", "gzip")]
    {
        folder.repair(&format!("grep absent {file}")).fails(1, &format!("{file}: holds {format}"));
    }
    for arguments in ["d.rp", "-c d.rp", "--tar d.tar"] {
        let warnings =
            folder.repair(&format!("grep absent {arguments}")).fails(1, "{d/50.log}: holds gzip data");
        assert!(
            warnings.contains("{d/77.in}: holds .rp data") && warnings.lines().count() == 2,
            "{warnings}"
        );
    }
    folder.repair("grep -s plain d.rp a.zip").succeeds();
    folder.repair("grep --include 1* plain d.rp").succeeds();
}

#[test]
fn patterns_that_do_not_mean_what_they_seem_to_get_a_warning() {
    let folder = Folder::with_text(&b"DEBUG [a]\nINFO b\n".repeat(999));
    folder.repair("text").succeeds();
    for options in ["-v", "-vc"] {
        folder.repair(&format!("grep {options} ^DEBUG text.rp")).fails(0, "taken as a fixed string");
        folder.repair(&format!("grep {options} [a] text.rp")).succeeds();
        folder.repair(&format!("grep {options} -G ^DEBUG text.rp")).succeeds();
    }
    let files: [(&[u8], _); 5] = [
        (b"DEBUG\r\nINFO", "line 1 has a carriage return"),
        (b"\xEF\xBB\xBFDEBUG\nINFO", "line 1 begins with a byte order mark"),
        (b"\xFF\xFED\0\nINFO", "line 1 begins with the byte order mark of UTF-16"),
        (b"INFO\nDEBUG\t\n", "line 2 ends with a blank"),
        (b"INFO\n\n", "line 2 is empty"),
    ];
    for (patterns, warning) in files {
        folder.write("patterns", patterns);
        folder.repair("grep -Fcf patterns text.rp").fails(0, &format!("patterns: {warning}"));
        folder.repair("grep -scf patterns text.rp").succeeds();
    }
    let refusal =
        folder.shell("seq 9999 >patterns; repair grep -m 9M -f patterns text.rp").fails(2, "would do");
    assert!(refusal.contains("these patterns"), "{refusal}");
}
