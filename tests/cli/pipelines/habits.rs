//! `repair` drops in where gzip, xz and zstd are called.

use std::os::unix::fs::{MetadataExt, symlink};

use crate::support::*;

#[test]
fn with_no_command_a_file_is_compressed_and_kept() {
    let folder = Folder::with_text(&history(500, 5));
    let (text, packed) = (folder.read("text"), folder.repair("compress -c text").succeeds());
    folder.repair("text").succeeds();
    assert!(folder.names() == ["text", "text.rp"] && folder.read("text.rp") == packed);
    folder.repair("-k text").fails(1, "already exists");
    folder.repair("-t text.rp").succeeds();
    folder.repair("-dt text").fails(1, "not a .rp file");
    assert!(folder.repair("-dc text.rp").succeeds() == text && folder.repair("text -c").succeeds() == packed);
    folder.repair("-f --rm text").succeeds();
    folder.repair("-dk text.rp").succeeds();
    assert!(folder.names() == ["text", "text.rp"] && folder.read("text") == text);
    assert!(folder.pipe("-", &text).succeeds() == packed && folder.pipe("-dc -", &packed).succeeds() == text);
}

#[test]
fn levels_are_accepted_and_the_last_counts() {
    let folder = Folder::with_text(&history(1500, 12));
    let usual = folder.repair("-c text").succeeds();
    let best = folder.repair("-c --best text").succeeds();
    assert!(best.len() < usual.len());
    let cases =
        [("-0", &usual), ("-9 -5", &usual), ("--best --fast", &usual), ("-19", &best), ("-6 -9 -9", &best)];
    for (options, expected) in cases {
        for command in ["", "compress"] {
            assert!(
                folder.repair(&format!("{command} -c {options} text")).succeeds() == *expected,
                "{options}"
            );
        }
    }
    assert!(folder.pipe("-9 -d", &best).succeeds() == folder.read("text"));
    assert!(string(folder.repair("-h").succeeds()).starts_with("Exact Re-Pair"));
}

#[test]
fn a_misplaced_or_mistyped_command_does_nothing() {
    let folder = Folder::with_text(b"text");
    folder.repair("-v compress text").fails(2, "the command comes first");
    for (word, meant) in [
        ("decompres", "decompress"),
        ("comp", "compress"),
        ("tset", "test"),
        ("Stats", "stats"),
        ("gerp", "grep"),
        ("unpak", "unpack"),
        ("ad", "add"),
        ("LOC", "locate"),
    ] {
        folder.repair(&format!("{word} text")).fails(2, &format!("did you mean `repair {meant}`?"));
    }
    assert_eq!(folder.names(), ["text"]);
    folder.repair("absent text").fails(1, "absent: No such file");
    folder.shell("cp text.rp unnamed").succeeds();
    for words in ["rm text.rp x", "-f ls text.rp", "delete text unnamed", "create new.rp text"] {
        folder.repair(words).fails(2, "is neither a command nor a file");
    }
    assert_eq!(folder.names(), ["text", "text.rp", "unnamed"]);
    assert_eq!(folder.repair("-dc absent.rp text.rp").exits(1), b"text");
    for call in ["repair text.rp", "repair compress -c unnamed", "cat text.rp | repair"] {
        folder.shell(call).fails(0, "a .rp file already; to decompress one, use -d");
    }
}

#[test]
fn a_commands_name_wins_over_a_files() {
    let folder = Folder::new();
    folder.write("test", b"a file");
    folder.repair("test").fails(1, "standard input: the file is empty");
    assert_eq!(folder.names(), ["test"]);
    assert_eq!(
        folder.shell("repair -c ./test | repair -d; repair -c -- test | repair -d").succeeds(),
        b"a filea file"
    );
}

#[test]
fn r_takes_the_regular_files_below_a_folder() {
    let folder = Folder::with_text(b"outside");
    let script = "mkdir -p tree/deep; echo a >tree/a; echo b >tree/deep/b; echo c | repair >tree/c.rp
        mkfifo tree/fifo; ln -s ../text tree/link; ln -s .. tree/loop";
    folder.shell(script).succeeds();
    let files = || string(folder.shell("echo $(find . -type f | sort)").succeeds());
    symlink("tree", folder.path("named")).unwrap();

    folder.repair("compress -r --rm named").succeeds();
    assert_eq!(files(), "./text ./tree/a.rp ./tree/c.rp ./tree/deep/b.rp\n");
    folder.write("tree/plain", b"passed over");
    assert_eq!(folder.repair("test -rv tree").fails(0, "tree/deep/b.rp: ok").lines().count(), 3);
    assert_eq!(folder.repair("-drc tree").succeeds(), b"a\nc\nb\n");
    folder.write("tree/bad.rp", b"one failure");
    folder.repair("decompress -r --rm tree").fails(1, "tree/bad.rp: not a .rp file");
    assert_eq!(files(), "./text ./tree/a ./tree/bad.rp ./tree/c ./tree/deep/b ./tree/plain\n");
    folder.repair("-r tree -o one").fails(2, "--output takes one input");
}

#[test]
fn long_runs_of_zeros_become_holes() {
    let zeros = vec![0; 1 << 20];
    let text = [&zeros[..], b"island", &zeros].concat();
    let folder = Folder::with_text(&text);
    let script = "repair --rm text; repair -d text.rp; repair -dc text.rp >redirected
        printf old >appended; repair -dc text.rp >>appended; yes | head -c 3000000 >over; repair -dc text.rp 1<>over";
    folder.shell(script).succeeds();
    for name in ["text", "redirected"] {
        let bytes_on_disk = folder.path(name).metadata().unwrap().blocks() * 512;
        assert!(folder.read(name) == text && bytes_on_disk < 1 << 18, "{name}: {bytes_on_disk}");
    }
    assert!(
        folder.read("appended") == [b"old", &text[..]].concat() && folder.read("over").starts_with(&text)
    );
}

#[test]
fn logrotate_compresses_with_repair() {
    let folder = Folder::with_text(&history(500, 5));
    let script = r#"cp text app.log; cat >rotation <<END
$PWD/app.log {
    rotate 4
    compress
    compresscmd $(command -v repair)
    compressoptions --verify
    compressext .rp
}
END
        chmod 700 .; chmod 644 rotation; PATH=$PATH:/usr/sbin logrotate -f -s state rotation
        repair -dc app.log.1.rp"#;
    assert!(folder.shell(script).succeeds() == folder.read("text"));
    assert!(!folder.path("app.log.1").exists());
}

#[test]
fn ripgrep_searches_through_a_preprocessor() {
    let folder = Folder::new();
    let script = r#"mkdir logs; echo 'plain needle' >logs/new; printf 'hay\npacked needle\n' | repair >logs/old.rp
        printf '#!/bin/sh\nexec repair -dc -- "$1"\n' >rpcat; chmod +x rpcat
        rg --no-config --pre "$PWD/rpcat" --pre-glob '*.rp' -n --sort path needle logs"#;
    assert_eq!(
        string(folder.shell(script).succeeds()),
        "logs/new:1:plain needle\nlogs/old.rp:2:packed needle\n"
    );
}

#[test]
fn dcf_passes_a_plain_file_through() {
    let folder = Folder::with_text(&history(3000, 8));
    let text = folder.read("text");
    folder.shell("repair text; : >empty; head -c 2 text.rp >cut.rp").succeeds();
    assert!(folder.repair("-dcf text empty text.rp").succeeds() == text.repeat(2));
    assert!(folder.pipe("-df", &text).succeeds() == text);
    for arguments in ["-dc text", "-df text", "-df text -o out"] {
        folder.repair(arguments).fails(1, "not a .rp file");
    }
    folder.repair("-dcf cut.rp").fails(1, "truncated");
}

#[test]
fn an_archive_that_tar_pads_with_zeros_is_read() {
    let folder = Folder::with_text(b"member\n");
    let script = "tar -I repair -cf /dev/stdout text | cat >padded; tar -I repair -xOf padded
        cat padded padded >twice.rp; repair test twice.rp; repair grep -c member twice.rp";
    assert_eq!(string(folder.shell(script).succeeds()), "member\n2\n");
    assert!(folder.read("padded").ends_with(&[0; 100]));
}
