//! `remove`: the bytes of packing the rest, and as safe as `add`.

use super::*;

fn five_files() -> Folder {
    let folder = Folder::new();
    let text = history(1500, 5);
    for (name, part) in ["a", "b", "c", "d", "e"].into_iter().zip(text.chunks(text.len() / 5)) {
        folder.write(name, part);
    }
    folder
}

#[test]
fn removing_gives_the_bytes_of_packing_the_rest() {
    let folder = five_files();
    for options in ["", "--block-size 7000 --seekable", "--symbol-width 2"] {
        for (gone, rest) in [("a", "b c d e"), ("e", "a b c d"), ("d b", "a c e")] {
            let script = format!(
                "repair pack -fo a.rp {options} a b c d e; repair remove a.rp {gone}; repair pack -c {options} {rest} | cmp - a.rp"
            );
            folder.shell(&script).succeeds();
        }
    }
    let script = "repair pack -fo a.rp a b; repair remove a.rp b a; repair list a.rp; repair add a.rp c; repair pack -c c | cmp - a.rp";
    assert_eq!(folder.shell(script).succeeds(), b"");
}

#[test]
fn a_hard_link_outlives_its_first_name() {
    let folder = five_files();
    let script = "ln a x; ln a y; ln a z; repair pack -o a.rp a b x c y z; repair remove a.rp a y; repair pack -c b x c z | cmp - a.rp";
    folder.shell(script).succeeds();
}

#[test]
fn every_member_of_a_name_goes_and_the_rest_of_a_tar_stays() {
    let folder = five_files();
    let script = "tar -cf t --format=posix --pax-option=comment=kept a b a; echo secret >a; tar -rf t a c; repair t; repair remove t.rp a
        tar -I repair -tf t.rp; repair -dc t.rp | grep -aoe secret -e comment=kept";
    assert_eq!(string(folder.shell(script).succeeds()), "b\nc\ncomment=kept\n");
}

#[test]
fn a_failure_changes_nothing() {
    let folder = five_files();
    folder.shell("repair pack -o a.rp a b c; repair d").succeeds();
    let before = folder.read("a.rp");
    let names = folder.names();
    folder.repair("remove a.rp a missing").fails(1, "missing: no member has this name");
    folder.repair("remove --wildcards a.rp a z*").fails(1, "nothing was removed");
    folder.shell("repair remove a.rp ''").fails(2, "would remove every member");
    folder.repair("remove a.rp").exits(2);
    folder.repair("remove d.rp d").fails(1, "no archive");
    folder.with_faults(&["fsync:error=EIO"], "remove a.rp a").fails(1, "Input/output error");
    assert!(folder.read("a.rp") == before && folder.names() == names);
}
