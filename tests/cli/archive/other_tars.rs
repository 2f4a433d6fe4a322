//! The tars of other tools give what GNU tar gives.

use super::*;

/// Compresses the tar `t`, and compares `list`, `unpack` and `grep` with GNU tar.
fn assert_like_gnu_tar(folder: &Folder, maker: &str) {
    let script = format!(
        r#"rm -rf t t.rp ours theirs; {maker}; repair t; mkdir theirs; gnu() {{ tar --warning=none --quoting-style=literal -f t "$@"; }}
        gnu -xpC theirs; repair unpack t.rp -C ours; diff <(gnu -t) <(repair list t.rp); cmp <(gnu -xO) <(repair unpack -c t.rp)
        diff <(gnu -tv --numeric-owner | grep -av ^h | tr -s ' ') <(repair list -v t.rp | grep -av ^h | tr -s ' ')
        diff <(cd theirs; find in -printf '%p %T@\n' | sort) <(cd ours; find in -printf '%p %T@\n' | sort)
        for tar in t t.rp; do diff <(grep -rah word theirs | sort) <(repair grep --tar -h word $tar | sort); done"#
    );
    let run = folder.shell(&script);
    assert!(
        run.0.status.success() && run.0.stderr.is_empty(),
        "{maker}: {}{}",
        run.stderr(),
        run.0.stdout.escape_ascii()
    );
    let contents = |root| {
        folder.shell(&format!("cd {root}; find . -type f -print0 | sort -z | xargs -0 cksum")).succeeds()
    };
    assert!(contents("ours") == contents("theirs"), "{maker}");
}

#[test]
fn extension_headers_are_read_by_their_lengths() {
    let folder = Folder::new();
    let script = r"long=$(printf 'long%.0s' {1..40}); mkdir in; echo word 1 >in/$long$'\n'1; echo word 2 >in/$long$'\n'2
        ln -s $long$'\n9 a=b\n' in/link; echo word 3 >in/old; touch -d @-5000.25 in/old; echo word 4 >in/${long}4";
    folder.shell(script).succeeds();
    let makers = [
        "tar -cf t --format=posix in",
        r"tar -cf t --format=posix --pax-option=$'comment:=two\nlines' in",
        "big=$(head -c 100000 /dev/zero | tr '\\0' x); tar -cf t --format=posix --pax-option={a,b,c}:=$big in",
        "tar -cf t --format=posix --pax-option=uid=77,gid=78,delete=?id in",
        "tar -cf t -V label in",
        "tar -cf t -V label --format=posix in",
        "rm -f state; tar -cf t --listed-incremental state in/*",
        "touch in/old; bsdtar -cf t in",
    ];
    for maker in makers {
        assert_like_gnu_tar(
            &folder,
            &format!("{maker}; touch -d @9 in").replace("in/*", "--no-recursion in in/*"),
        );
    }
}

#[test]
fn sparse_files_come_back_in_every_format() {
    let folder = Folder::new();
    // The first has more segments than a GNU header holds.
    let script =
        "mkdir in; for part in {1..30}; do truncate -s +16K in/img; printf '\nword %s\n' $part >>in/img; done
        truncate -s +20K in/img in/hole; echo word >in/plain";
    folder.shell(script).succeeds();
    for format in ["gnu", "posix --sparse-version=0.0", "posix --sparse-version=0.1", "posix"] {
        assert_like_gnu_tar(&folder, &format!("tar -Scf t --format={format} in"));
    }
    assert_like_gnu_tar(&folder, "bsdtar -cf t in");
    let script = "ln in/img in/link; bsdtar -c in/img in/link | repair >l.rp; repair unpack -c l.rp in/link | cmp - in/img
        repair remove l.rp in/img; tar -I repair -xOf l.rp in/link | cmp - in/img";
    folder.shell(script).succeeds();
}

#[test]
fn a_file_that_was_named_twice_counts_once() {
    let folder = Folder::new();
    folder.shell(r"mkdir in; printf '>word\nACGT\n' >in/a.fa; ln -s a.fa in/link").succeeds();
    assert_like_gnu_tar(&folder, "tar -cf t in in/a.fa ./in/a.fa in/link");
    assert_eq!(string(folder.repair("locate --bed -p ACGT t.rp").succeeds()).lines().count(), 2);
    assert_eq!(folder.repair("list --samples t.rp").succeeds(), b"a\n");
}

#[test]
fn a_bad_header_costs_only_its_member() {
    let folder = Folder::new();
    let script = "for name in a b c; do echo $name >$name; done; tar -cf t a b c; printf X | dd of=t bs=1 seek=1030 conv=notrunc status=none; repair t";
    folder.shell(script).succeeds();
    let run = folder.repair("unpack -c t.rp");
    assert_eq!(run.0.stdout, b"a\nc\n");
    run.fails(1, "byte 1024 of its tar is no header");
}
