//! `pack` and `list`, beside GNU tar.

mod add;
mod choosing;
mod contents;
mod damage;
mod model;
mod other_tars;
mod queries;
mod remove;
mod snapshots;
mod unpack;

use crate::support::*;

/// A folder `tree` with all that an archive keeps.
fn tree() -> Folder {
    let folder = Folder::with_text(&history(600, 6));
    let script = r#"mkdir -p tree/{empty,sub/deep}; cd tree; cp ../text big; : >nothing; printf 'no newline' >sub/deep/file
        long=$(printf 'long%.0s' {1..40}); mkdir $long; echo inside >$long/$long; echo odd >$'\xff'$long
        echo exact >$(printf 'x%.0s' {1..100}); ln big sub/hard; ln -s ..//./big sub/soft; ln -s $long/$long far
        chmod 640 big; chmod 751 sub/deep/file; chmod 550 sub/deep
        touch -h -d @1000000000 big far sub/soft empty; touch -d @-5000 nothing"#;
    folder.shell(script).succeeds();
    folder
}

/// All that is kept of the files below `root`.
fn describe(folder: &Folder, root: &str) -> Vec<u8> {
    let script = r"find . -mindepth 1 -printf '%p %y %m %n %Ts %l\n' | sort; find . -type f | sort | xargs -d'\n' cksum";
    folder.shell(&format!("cd {root}; {script}")).succeeds()
}

#[test]
fn tar_and_repair_read_what_the_other_made() {
    let folder = tree();
    let expected = describe(&folder, "tree");
    let makers = [
        "repair pack -o a.rp tree",
        "repair pack -o a.rp --seekable --verify --block-size 7k ./tree/",
        "tar -I repair -cf a.rp tree",
        "tar -I repair --format=posix -cf a.rp ./tree",
    ];
    for maker in makers {
        let script =
            "mkdir theirs; tar -I repair --warning=none -C theirs -xpf a.rp; repair unpack a.rp -C ours
            cat a.rp | repair unpack - -C piped";
        folder.shell(&format!("{maker}; {script}")).succeeds();
        for root in ["theirs/tree", "ours/tree", "piped/tree"] {
            assert_eq!(
                describe(&folder, root).escape_ascii().to_string(),
                expected.escape_ascii().to_string(),
                "{maker}: {root}"
            );
        }
        let tar = "tar -I repair --quoting-style=literal --numeric-owner -f a.rp";
        assert!(
            folder.repair("list a.rp").succeeds() == folder.shell(&format!("{tar} -t")).succeeds(),
            "{maker}"
        );
        let long = |list: &str| {
            folder
                .shell(&format!("export TZ=XYZ-9; {list} | sed -E '/^h/s/ [0-9]+ / 0 /' | tr -s ' '"))
                .succeeds()
        };
        assert!(long("repair list -v a.rp") == long(&format!("{tar} -tv")), "{maker}");
        folder.shell("chmod -R u+w theirs ours piped; rm -r a.rp theirs ours piped").succeeds();
    }
}

#[test]
fn the_same_files_give_the_same_bytes() {
    let folder = tree();
    let packed = folder.repair("pack -c tree/big tree/sub text").succeeds();
    for again in [
        "repair pack -c -T1 -m 9M tree/big ./tree/sub tree/big text",
        r"printf 'tree/big\r\ntree/sub\r\ntext' | repair pack -c --files-from -",
        r"printf 'tree/sub\0text\0' >list; repair pack -c --files-from list tree/big",
    ] {
        assert!(folder.shell(again).succeeds() == packed, "{again}");
    }
    folder.write("a.rp", &packed);
    assert_eq!(folder.stats("a.rp")["members"], 7);
    assert!(string(folder.repair("stats a.rp").succeeds()).contains("members       7\n"));
}

#[test]
fn an_archive_never_packs_itself() {
    let folder = Folder::with_text(b"text");
    folder.repair("pack -o a.rp .").succeeds();
    folder.repair("pack -o a.rp .").fails(1, "already exists");
    for again in ["repair pack -fo a.rp .", "repair pack -c . >a.rp", "repair add -f a.rp *"] {
        folder.shell(again).fails(0, "a.rp: left out, because it is the archive itself");
        assert_eq!(folder.repair("list a.rp").succeeds(), b"text\n");
    }
    folder.shell("mkdir more; repair -c text >more/plain.rp; echo text >more/list").succeeds();
    let losses = [
        "text text",
        "text .",
        "a.rp a.rp",
        "a.rp ./a.rp text",
        "a.rp text -C more ../a.rp",
        "more/plain.rp more",
        "more/list --files-from more/list",
        "text --stdin-name piped <text",
    ];
    for loss in losses {
        folder.shell(&format!("repair pack -fo {loss}")).fails(1, "the output is the input itself");
    }
    assert_eq!(folder.shell("cat text; repair unpack -c a.rp").succeeds(), b"texttext");
}

#[test]
fn what_cannot_be_packed_is_named_and_leaves_no_archive() {
    let folder = Folder::new();
    folder.shell("mkdir -p in/closed other; echo >in/secret; echo >other/x; mkfifo other/pipe").succeeds();
    let pack = |paths: &str| folder.shell_without_privileges(&format!("repair pack -o a.rp {paths}"));
    pack("missing").fails(1, "missing: No such file");
    pack("<(echo)").fails(1, "is a stream");
    pack("/dev/stdin <other/x").fails(1, "/dev/stdin: is a stream");
    pack("other/pipe").fails(1, "other/pipe: is no file, folder or link");
    pack("other/x $(mkdir -p in/other; echo >in/other/x; echo in/other/../../in/../other/x)").succeeds();
    folder
        .shell("rm a.rp; cd in; repair pack -o ../a.rp other/x ../other/x")
        .fails(1, "the same name as other/x");
    pack("in $(chmod 0 in/secret)").fails(1, "in/secret: Permission denied");
    pack("in $(chmod 0 in/closed)").fails(1, "in/closed: Permission denied");
    assert_eq!(folder.names(), ["in", "other"]);
    pack("other").fails(0, "other/pipe: left out");
}

#[test]
fn zipped_files_are_packed_as_what_they_hold() {
    let folder = Folder::with_text(&history(3000, 12));
    let script = "mkdir plain zipped; cp text plain/a; cat text text >plain/b; echo small >plain/c; cp text plain/d
        cp text plain/e; cp text plain/f; cp text zipped/f; gzip <text >zipped/a.gz; (xz -0 <text; xz -1 <text) >zipped/b.xz
        echo small | zstd >zipped/c.zst; bzip2 <text >zipped/d.bz2; bgzip <text >zipped/e.gz; touch -d @9 */*";
    folder.shell(script).succeeds();
    let packed = folder.shell("cd plain; repair pack -c .").succeeds();
    assert!(folder.shell("cd zipped; repair pack --unzip -c .").succeeds() == packed);
    let warned = folder.shell("repair pack -o z.rp zipped").fails(0, "--unzip");
    assert_eq!(warned.lines().count(), 1);

    folder.shell("repair compress --unzip zipped/a.gz; repair -c text | cmp - zipped/a.rp").succeeds();
    folder.shell("cat zipped/b.xz | repair --unzip | repair -d | cmp - plain/b").succeeds();
    folder.repair("compress --unzip --rm zipped/a.gz").fails(2, "do not come back");
    folder.shell("repair -c zipped/b.xz zipped/d.bz2 >/dev/null").fails(0, "--unzip");
    folder.shell("cat zipped/b.xz | repair >/dev/null").fails(0, "--unzip");
    folder.shell("ln -s zipped/a.gz latest; repair pack --unzip -c latest").fails(0, "latest: is a link");
    let before = folder.names();
    for (name, command) in [("a.gz", "pack -o a.rp"), ("b.xz", "add z.rp -f"), ("d.bz2", "compress -o a.rp")]
    {
        let script = format!("head -c -5 zipped/{name} >plain/cut.gz; repair {command} --unzip plain/cut.gz");
        assert!(folder.shell(&script).fails(1, "data is cut short").contains("plain/cut.gz: "));
        for contents in ["", "<html>Not found</html>"] {
            folder.write("plain/failed.gz", contents.as_bytes());
            folder.repair(&format!("{command} --unzip plain/failed.gz")).fails(1, "failed.gz: is not zipped");
        }
        assert_eq!(folder.names(), before);
    }
}

#[test]
fn the_index_finds_each_member_and_a_spoilt_one_is_damage() {
    let folder = Folder::new();
    let mut dice = Dice(5);
    folder.shell("mkdir in").succeeds();
    let contents: Vec<_> =
        (0..300).map(|_| noise(2000)[dice.below(1000)..][..dice.below(900)].to_vec()).collect();
    contents.iter().enumerate().for_each(|(number, bytes)| folder.write(format!("in/{number}"), bytes));
    folder.write("in/z.fa", b">chr\nGATTACA\n");
    // Where files are namesakes, the index is of paths.
    let script = "repair pack --seekable --block-size 40k -o a.rp in
        for copy in {1..5}; do mkdir $copy; cp in/?3 $copy; done; repair pack --seekable -o b.rp in {1..5}";
    folder.shell(script).succeeds();
    for (number, archive) in (0..300).step_by(23).flat_map(|number| [(number, "a.rp"), (number, "b.rp")]) {
        assert!(folder.repair(&format!("unpack -c {archive} ./in/{number}")).succeeds() == contents[number]);
    }
    // With the index, the frames of the other members are not read.
    let sound = folder.read("a.rp");
    let spoilt = |at: usize| folder.write("a.rp", &[&sound[..at], &[!sound[at]], &sound[at + 1..]].concat());
    spoilt(100);
    assert!(folder.repair("unpack -c a.rp in/99").succeeds() == contents[99]);
    assert_eq!(folder.repair("faidx a.rp chr@z").succeeds(), b">chr@z\nGATTACA\n");
    folder.repair("list a.rp").fails(1, "damaged");
    spoilt(sound.len() - 20);
    folder.repair("test a.rp").fails(1, "damaged");
    let without_index = folder.repair("unpack -c a.rp in/99");
    assert!(without_index.0.stdout == contents[99]);
    without_index.fails(1, "damaged");
    assert_eq!(
        folder.shell("repair decompress --salvage -c a.rp 2>/dev/null | tar -t | wc -l").succeeds(),
        b"302\n"
    );
}

#[test]
fn what_is_no_tar_is_told() {
    let folder = Folder::with_text(&history(600, 2));
    folder
        .shell("repair text; echo | repair >short.rp; tar -c text | head -c 2000 | repair >cut.rp")
        .succeeds();
    folder.repair("list text.rp").fails(1, "no archive");
    folder.repair("unpack short.rp").fails(1, "no archive");
    folder.repair("list cut.rp").fails(1, "cut short");
    let joined = "repair pack -o a.rp text; repair pack -c cut.rp -q >>a.rp; repair list a.rp";
    assert_eq!(folder.shell(joined).succeeds(), b"text\ncut.rp\n");
    folder.shell("cat text.rp >>a.rp; repair add a.rp short.rp").fails(1, "is no header");
}

#[test]
fn names_cannot_act_on_a_terminal() {
    let folder = Folder::new();
    folder.shell(r"echo found >$'\e[2Ja'; repair pack -o a.rp *").succeeds();
    for command in ["repair list -v a.rp", "repair grep -l found a.rp", "repair unpack -v a.rp -C out"] {
        let shown = string(folder.on_terminal(command).succeeds());
        assert!(shown.contains(r"\x1b[2Ja") && !shown.contains("\x1b[2J"), "{shown}");
    }
}

#[test]
fn files_with_the_names_of_young_commands_are_still_compressed() {
    let folder = Folder::with_text(b"text");
    folder.repair("list").fails(2, "required");
    folder.repair("-f add text").fails(2, "the command comes first");
    folder.shell("for name in list add pack unpack remove; do echo $name >$name; done").succeeds();
    let calls = [
        "list",
        "-f add text",
        "pack -c text",
        "pack -o packed.rp",
        "unpack -f text",
        "add -f list text",
        "-f remove",
        "remove -f text",
        "remove text list -f",
    ];
    for call in calls {
        folder.repair(call).succeeds();
    }
    assert_eq!(
        folder.repair("-dc list.rp add.rp packed.rp unpack.rp remove.rp").succeeds(),
        b"list\nadd\npack\nunpack\nremove\n"
    );
    folder.repair("pack -o a.rp text").succeeds();
    assert_eq!(folder.repair("list a.rp").succeeds(), b"text\n");
}

#[test]
fn each_command_has_its_own_title() {
    for (command, title) in [
        ("pack", "Pack files"),
        ("add", "Add files"),
        ("remove", "Remove members"),
        ("list", "List the"),
        ("unpack", "Restore the"),
    ] {
        for flag in ["-h", "--help"] {
            let help = string(Folder::new().repair(&format!("{command} {flag}")).succeeds());
            assert!(help.starts_with(title), "{help}");
        }
    }
}

#[test]
fn names_may_be_longer_than_the_system_takes_at_once() {
    let folder = Folder::new();
    // There are also more levels than files may be open.
    let script = r#"part=$(printf 'd%.0s' {1..60}); mkdir in
        (cd in; for level in {1..90}; do mkdir $part; cd $part; done; echo deep >file; ln file hard; ln -s file soft)
        echo last >in/z; ulimit -n 40; repair pack -o a.rp in; repair unpack a.rp -C out
        diff <(tar -c --sort=name in | tar -tv) <(tar -c --sort=name -C out in | tar -tv)
        diff <(tar -c --sort=name in | tar -t) <(repair list a.rp); repair unpack -c a.rp"#;
    assert_eq!(folder.shell(script).succeeds(), b"deep\ndeep\nlast\n");
}

/// `REGENERATE_GOLDEN=1`, as root, writes the golden file if it is missing.
#[test]
fn pack_writes_the_bytes_of_its_golden_file() {
    let folder = tree();
    folder.write("tree/genome.fa", &fasta(9000, 3));
    let script = "chmod -R u=rwX,go=rX tree; chmod 4750 tree/big; find tree ! -name nothing -exec touch -h -d @1000000000 {} +
        repair pack -c --seekable tree";
    let packed = folder.shell(script).succeeds();
    let path = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/golden/v3-packed-tree.rp");
    if std::env::var_os("REGENERATE_GOLDEN").is_some() && !path.exists() {
        std::fs::write(&path, &packed).unwrap();
    }
    let golden = std::fs::read(path).unwrap();
    // Files belong to whoever runs the test. For anyone but root, the owners and the headers' checksums differ.
    let without_owners = |archive: &[u8]| {
        let mut tar = folder.pipe("-d", archive).succeeds();
        for header in tar.chunks_mut(512).filter(|block| block[257..].starts_with(b"ustar")) {
            header[108..124].fill(0);
            header[148..156].fill(0);
        }
        tar
    };
    assert!(without_owners(&packed) == without_owners(&golden), "pack now makes another tar");
    assert!(packed == golden || !rustix::process::geteuid().is_root(), "pack now writes its tar differently");
}
