//! Damage costs only the members that it touches.

use std::collections::BTreeSet;

use super::*;

const MEMBERS: usize = 24;

/// A folder `in` of files that share little, so that one page of their archive matters to only a few.
fn unrelated_files(is_fasta: bool) -> Folder {
    let folder = Folder::new();
    let mut dice = Dice(9);
    folder.shell("mkdir in").succeeds();
    for number in 0..MEMBERS {
        let letters: &[u8] = if is_fasta { b"ACGT" } else { b"abcdefghijklmnop \n" };
        let mut text = b">record\n".to_vec();
        for _ in 0..40 + dice.below(60) {
            text.extend((0..60).map(|_| letters[dice.below(letters.len())]).chain([b'\n']));
        }
        // Some names need a header of their own.
        folder.write(format!("in/{number:02}{}", "x".repeat(number % 3 * 60)), &text);
    }
    folder
}

fn flip(folder: &Folder, sound: &[u8], at: usize) {
    let mut damaged = sound.to_vec();
    damaged[at] ^= 1;
    folder.write("a.rp", &damaged);
}

/// The names in the folder `root`, each of which must be a true copy.
fn restored(folder: &Folder, root: &str) -> BTreeSet<String> {
    let files = string(
        folder.shell(&format!("mkdir -p {root}; cd {root}; find . ! -type d -printf '%P\n'")).succeeds(),
    );
    for name in files.lines() {
        assert!(folder.read(format!("{root}/{name}")) == folder.read(name), "{name} is wrong");
    }
    folder.shell(&format!("rm -r {root}")).succeeds();
    files.lines().map(str::to_owned).collect()
}

#[test]
fn list_and_unpack_go_on_and_name_what_is_lost() {
    let mut outlasted = 0;
    for (options, is_fasta) in
        [("--seekable", false), ("--seekable --filter fasta", true), ("--fast --block-size 20k", false)]
    {
        let folder = unrelated_files(is_fasta);
        let sound = folder.repair(&format!("pack -c {options} in")).succeeds();
        let all = string(folder.shell("ls in/*").succeeds());
        let frame_headers = memchr::memmem::find_iter(&sound, b"\x89RP\n").map(|start| start + 20).take(2);
        for at in frame_headers.chain([sound.len() * 7 / 10]) {
            flip(&folder, &sound, at);
            let told = folder.repair("unpack a.rp -C out").fails(1, "damaged");
            let files = restored(&folder, "out");
            let listed = string(folder.repair("list a.rp").0.stdout);
            assert!(files.iter().all(|name| listed.lines().any(|line| line == name)), "{options} {at}");
            for name in all.lines().filter(|&name| !files.contains(name)) {
                let is_told = told.contains(name) || told.contains("lost with their names");
                assert!(is_told || files.is_empty(), "{options} {at}: {name} is not in {told}");
                // The index finds a member without the headers before it.
                let by_name = folder.repair(&format!("unpack -c a.rp {name}")).0.stdout;
                assert!(by_name != folder.read(name), "{options} {at}: {name} was left out");
            }
            outlasted += usize::from(files.len() < MEMBERS && files.contains(all.lines().last().unwrap()));
        }
    }
    assert!(outlasted >= 3, "{outlasted}");
}

#[test]
fn tar_reads_what_salvage_gives() {
    let folder = unrelated_files(false);
    for maker in [
        "repair pack -c --seekable in",
        "repair pack -c --fast --block-size 15000 in",
        "tar -c --sort=name in | repair --seekable",
    ] {
        let sound = folder.shell(maker).succeeds();
        let tar = folder.pipe("-d", &sound).succeeds();
        flip(&folder, &sound, sound.len() * 7 / 10);
        let salvaged = folder.repair("decompress --salvage -c a.rp").exits(1);
        assert!(
            salvaged.len() == tar.len()
                && salvaged.iter().zip(&tar).all(|(&byte, &sound)| byte == sound || byte == b'?')
        );
        folder.write("t", &salvaged);
        let last = string(folder.shell("tar -tf t 2>/dev/null | tail -1").succeeds());
        assert!(last.starts_with("in/23"), "{maker}: {last}");
    }
}

#[test]
fn a_cut_archive_gives_the_members_before_the_cut() {
    let folder = unrelated_files(false);
    let sound = folder.repair("pack -c --fast --block-size 20k in").succeeds();
    folder.write("a.rp", &sound[..sound.len() / 2]);
    folder.repair("unpack a.rp -C out").fails(1, "truncated");
    assert!(restored(&folder, "out").len() > MEMBERS / 4);
}

#[test]
fn the_members_of_a_tar_whose_own_header_is_lost_stay_in_it() {
    let folder = unrelated_files(false);
    folder.shell("head -c 9728 <(cat in/*) >first; tar -cf inner.tar in; echo last >last").succeeds();
    for (members, expected) in
        [("first inner.tar last", &["first", "last"][..]), ("first inner.tar", &["first"])]
    {
        // The second frame begins with the header of the inner tar.
        let sound = folder.repair(&format!("pack -c --fast --block-size 10240 {members}")).succeeds();
        flip(&folder, &sound, memchr::memmem::find_iter(&sound, b"\x89RP\n").nth(1).unwrap() + 100);
        folder.repair("unpack a.rp -C out").fails(1, "lost with their names");
        assert_eq!(Vec::from_iter(restored(&folder, "out")), expected);
    }
}
