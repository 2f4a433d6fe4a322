//! `unpack` stays within its folder, and takes nothing away.

use super::*;

#[test]
fn nothing_is_written_outside_the_folder() {
    let folder = Folder::with_text(b"new");
    let script = r#"mkdir outside out; echo old >outside/file; ln -s ../outside link; ln -s ../outside/file file; ln text hard
        ln -s ../outside out/known; as() { tar -Prf evil.tar --transform "s,^text\$,$1," text; }
        tar -cf evil.tar link file; as ../outside/up; as a/../../outside/up; as $PWD/outside/absolute
        as link/through; as known/through; as file; as good
        tar -Prf evil.tar --transform 's,^text$,../outside/file,' text hard; as hard; repair evil.tar"#;
    folder.shell(script).succeeds();
    let told = folder.repair("unpack -f evil.tar.rp -C out").fails(1, "`..` could lead out");
    assert_eq!(told.matches("is a link, and none is followed").count(), 2);
    let found = folder
        .shell("ls outside; cat outside/file out/{file,good,hard} out/$PWD/outside/absolute")
        .succeeds();
    assert_eq!(string(found), "file\nold\nnewnewnewnew");
}

#[test]
fn files_are_overwritten_only_with_force() {
    let folder = Folder::new();
    folder
        .shell(
            "echo 1 >a; echo 2 >b; ln -s a c; repair pack -o a.rp a b c; echo mine >a; rm b c; echo mine >c",
        )
        .succeeds();
    folder.repair("unpack a.rp").fails(1, "a: already exists; use -f");
    assert_eq!(folder.shell("cat a b c").succeeds(), b"mine\n2\nmine\n");
    assert_eq!(folder.shell("repair unpack -f a.rp; cat a b c").succeeds(), b"1\n2\n1\n");
    // Within one tar, the later member counts.
    let script = "tar -cf t a; echo 3 >a; tar -rf t a; repair t; repair unpack t.rp -C out; cat out/a";
    assert_eq!(folder.shell(script).succeeds(), b"3\n");
}

#[test]
fn no_setuid_bit_is_set() {
    let folder = Folder::with_text(b"");
    let script = "chmod 6755 text; repair pack -o a.rp text; repair list -v a.rp | cut -c-10; repair unpack a.rp -C out
        stat -c %a out/text";
    assert_eq!(folder.shell(script).succeeds(), b"-rwsr-sr-x\n755\n");
}

#[test]
fn a_missing_member_does_not_stop_the_others() {
    let folder = tree();
    folder.repair("pack -o a.rp tree").succeeds();
    folder
        .repair("unpack a.rp -C out tree/su tree/sub/hard tree/sub/deep/")
        .fails(1, "tree/su: no member has this name");
    let found = folder.shell("cmp out/tree/sub/hard text; cd out; find . -type f | sort").succeeds();
    assert_eq!(string(found), "./tree/sub/deep/file\n./tree/sub/hard\n");
    assert_eq!(folder.repair("unpack -c a.rp none tree/sub/deep").exits(1), b"no newline");
}

#[test]
fn a_damaged_member_does_not_appear() {
    let folder = Folder::with_text(&history(9000, 3));
    folder.shell("echo first >a; repair pack --block-size 50k -o a.rp a text").succeeds();
    let mut archive = folder.read("a.rp");
    let middle = archive.len() / 2;
    archive[middle] ^= 1;
    folder.write("a.rp", &archive);
    folder.repair("unpack a.rp -C out").fails(1, "damaged");
    assert_eq!(folder.shell("ls -A out").succeeds(), b"a\n");
}

#[test]
fn holes_are_filled_and_what_cannot_be_made_is_told() {
    let folder = Folder::new();
    let script = "truncate -s 1M holes; echo found >>holes; mkfifo pipe; tar -S -I repair -cf a.rp holes pipe
        repair unpack -c a.rp | cmp - holes; repair grep --tar -c found a.rp";
    assert_eq!(folder.shell(script).succeeds(), b"holes:1\n");
    folder.repair("unpack a.rp -C out").fails(1, "pipe: not unpacked");
    folder.shell("cmp holes out/holes").succeeds();
}

#[test]
fn no_member_replaces_the_archive() {
    let folder = Folder::with_text(b"text");
    let script =
        "mkdir in; echo inner | tee in/{a.rp,link.rp,list} >/dev/null; repair pack -o a.rp text -C in .
        ln -s a.rp link.rp; cp a.rp before; echo list >list";
    folder.shell(script).succeeds();
    for call in ["a.rp a.rp", "- a.rp <a.rp", "link.rp a.rp", "link.rp link.rp", "a.rp --files-from list"] {
        folder.shell(&format!("repair unpack -f {call}")).fails(1, "it would replace the archive itself");
    }
    assert_eq!(folder.shell("cmp link.rp before; cat list").succeeds(), b"list\n");
}

#[test]
fn owners_and_permissions_are_those_that_tar_gives() {
    let folder = Folder::new();
    let script =
        "mkdir -p in/sub; echo >in/sub/file; ln -s file in/sub/link; chmod 1777 in/sub; chmod 666 in/sub/file
        tar --owner=:1234 --group=:1235 -I repair -cf a.rp in";
    folder.shell(script).succeeds();
    let options = [
        ("", "-p"),
        ("--no-same-owner", "-p --no-same-owner"),
        ("--no-same-permissions", "--no-same-permissions"),
    ];
    for (ours, theirs) in options {
        let script = format!(
            "umask 027; mkdir theirs; tar -I repair {theirs} -xf a.rp -C theirs; repair unpack {ours} a.rp -C ours
            show() {{ find $1/in -printf '%P %U:%G %m\n' | sort; }}; diff <(show theirs) <(show ours); rm -r theirs ours"
        );
        folder.shell(&script).succeeds();
    }
    if rustix::process::geteuid().is_root() {
        let run = folder.shell_without_privileges("repair unpack a.rp -C out; test -f out/in/sub/file");
        assert_eq!(run.fails(0, "the owner of 4 of the members cannot be restored").lines().count(), 1);
    }
}
