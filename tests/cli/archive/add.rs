//! `add`: the bytes of packing all at once, and never less than there was.

use super::*;

fn genomes_in_files() -> Folder {
    let folder = Folder::new();
    let all = fasta(9000, 5);
    for (name, record) in ["a", "b", "c", "d", "e"].into_iter().zip(all[1..].split(|&byte| byte == b'>')) {
        folder.write(name, &[b">", record].concat());
    }
    folder
}

#[test]
fn adding_gives_the_bytes_of_packing_all_at_once() {
    let folder = genomes_in_files();
    // The sizes of blocks put the tar's end within a frame, across two, and at the end of one.
    for options in
        ["", "--seekable", "--block-size 7000", "--block-size 10500 --seekable", "--block-size 10240"]
    {
        let script = format!(
            "repair pack -fo all.rp {options} a b c d e; repair pack -fo grown.rp {options} a b
            repair add grown.rp c; repair add -m 16M grown.rp d e; cmp all.rp grown.rp
            cat a b c d e | repair {options} >all.rp; cat a b | repair {options} >grown.rp
            repair add grown.rp c; gzip <e | repair add --unzip grown.rp d -; cmp all.rp grown.rp"
        );
        folder.shell(&script).succeeds();
    }
}

#[test]
fn only_the_last_frame_is_made_anew() {
    let folder = genomes_in_files();
    let script =
        "repair -c --variant mr a >first.rp; repair -c b | cat first.rp - >grown.rp; repair add grown.rp c
        cat b c | repair | cat first.rp - | cmp - grown.rp";
    folder.shell(script).succeeds();
}

#[test]
fn a_stream_takes_neither_a_folder_nor_a_compressed_file() {
    let folder = genomes_in_files();
    folder.shell("repair a b; mkdir more; cp a.rp before").succeeds();
    folder.repair("add a.rp more").fails(1, "a.rp is no archive");
    folder.repair("add a.rp b.rp").fails(1, "repair -dc b.rp | repair add a.rp -");
    assert!(folder.read("a.rp") == folder.read("before"));
}

#[test]
fn a_name_that_is_there_is_replaced_only_with_force() {
    let folder = genomes_in_files();
    folder.shell("repair pack -o a.rp --block-size 7000 a b c d; cp a.rp before; echo new >b").succeeds();
    let refusal = folder.repair("add a.rp e ./b").fails(1, "b: is already in the archive; to keep both");
    assert!(!refusal.contains(" -f"), "{refusal}");
    let script =
        "cmp a.rp before; repair add -f a.rp e b; repair pack -c --block-size 7000 a b c d e | cmp - a.rp";
    folder.shell(script).succeeds();

    folder.shell("ln a same; repair pack -fo a.rp a same; rm a; echo new >a").succeeds();
    folder.shell("repair add -f a.rp a; repair pack -c a same | cmp - a.rp").succeeds();
    folder.shell("repair add -f a.rp a same; repair unpack -c a.rp | cmp - <(cat a same)").succeeds();
}

#[test]
fn of_a_name_in_two_joined_archives_the_later_counts() {
    let folder = Folder::with_text(&noise(30_000));
    let script = "echo old >same; touch {1..99}; repair pack -o a.rp text same {1..99}; echo new >same
        repair pack -c same >>a.rp; repair add -f a.rp text; repair unpack a.rp -C out same; cat out/same";
    assert_eq!(folder.shell(script).succeeds(), b"new\n");
}

#[test]
fn a_tar_that_tar_made_gets_members_too() {
    let folder = genomes_in_files();
    let script =
        "tar -I repair -cf a.rp a b; repair add a.rp c; tar -I repair -xOf a.rp | cmp - <(cat a b c)";
    folder.shell(script).succeeds();
}

#[test]
fn several_at_once_lose_nothing() {
    let folder = genomes_in_files();
    let script = "repair pack -o a.rp a; chmod 640 a.rp; ln -s a.rp link.rp
        for name in b c d e; do repair add -q link.rp $name & done; repair repack -q --seekable a.rp; wait
        repair list a.rp | sort; stat -c %a a.rp; test -L link.rp";
    assert_eq!(folder.shell(script).succeeds(), b"a\nb\nc\nd\ne\n640\n");
}

#[test]
fn a_failure_leaves_the_file_as_it_was() {
    let folder = genomes_in_files();
    folder.repair("pack -o a.rp a b").succeeds();
    let sound = folder.read("a.rp");
    let names = folder.names();
    folder.repair("add a.rp c missing").fails(1, "missing: No such file");
    folder.with_faults(&["fsync:error=EIO"], "add a.rp c").fails(1, "Input/output error");
    folder.repair("add a c").fails(1, "not a .rp file");
    assert!(folder.read("a.rp") == sound);

    let spoilt = [&sound[..99], &[!sound[99]], &sound[100..]].concat();
    for damaged in [&spoilt[..], &sound[..sound.len() - 9]] {
        folder.write("a.rp", damaged);
        folder.repair("add a.rp c").fails(1, "a.rp: the file is");
        assert!(folder.read("a.rp") == damaged && folder.names() == names);
    }
}

#[test]
fn what_could_not_be_unpacked_is_refused() {
    let folder = Folder::new();
    let script = "mkdir -p old/folder new/{file,link}; cd old; echo >file; ln -s file link; echo >folder/x; mkdir bare; echo >bare/x
        repair pack -o ../a.rp file link folder bare/x; cd ../new; touch {file,link}/y folder bare; cp ../a.rp ../before";
    folder.shell(script).succeeds();
    for force in ["", "-f"] {
        for below in ["file/y", "link/y", "--prefix file/deeper bare"] {
            folder.repair(&format!("add {force} a.rp -C new {below}")).fails(1, "is no folder");
        }
        folder.repair(&format!("add {force} a.rp -C new bare")).fails(1, "has a folder of this name");
    }
    folder.repair("add -f a.rp -C new folder").fails(1, "has a folder of this name");
    folder.shell("cmp a.rp before; ln -s new via; repair pack -o b.rp via via/bare").fails(1, "is no folder");
    let script = "repair add -f a.rp -C new file; repair unpack a.rp -C out; test -f out/file/y";
    folder.shell(script).succeeds();
}

#[test]
fn a_tar_without_members_gets_some() {
    let folder = Folder::with_text(b"text");
    for maker in [
        "tar -I repair -cf e.rp -T /dev/null",
        "bsdtar -c -T /dev/null | repair >e.rp",
        "head -c 1024 /dev/zero | repair >e.rp",
    ] {
        let script = format!("{maker}; repair add e.rp text; tar -I repair -tf e.rp; repair list e.rp");
        assert_eq!(folder.shell(&script).succeeds(), b"text\ntext\n", "{maker}");
    }
    let script = "head -c 1M /dev/zero >zeros; repair zeros; repair add zeros.rp text; repair -dc zeros.rp | cmp - <(cat zeros text)";
    folder.shell(script).succeeds();
}

#[test]
fn records_and_samples_that_run_together_get_a_warning() {
    let folder = Folder::new();
    let script = r"mkdir more; printf '>a\nAC' >a.fa; printf '>b\nGT\n' >b.fa; : >none; cp a.fa more/b.fasta; repair a.fa b.fa";
    folder.shell(script).succeeds();
    folder.repair("add a.fa.rp none b.fa").fails(0, "b.fa: its first header is joined");
    folder.repair("add b.fa.rp b.fa a.fa").succeeds();
    folder.repair("add a.fa.rp a.fa b.fa").fails(0, "b.fa: its first header is joined");
    folder.repair("pack -o set.rp a.fa b.fa").succeeds();
    folder.repair("add set.rp more").fails(0, "more/b.fasta: has the same sample name as b.fa");
    folder.repair("add -f set.rp b.fa none").succeeds();
}
