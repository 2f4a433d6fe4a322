//! What goes into an archive is what was there.

use super::*;

/// Runs `repair`, and makes `change` once it has read part of the file `text` for the archive.
fn change_while_read(folder: &Folder, arguments: &str, change: &str) -> Run {
    // The first reads of a file of 400 KiB take its baseline.
    let stop = ["-P", "text", "--inject=pread64:signal=STOP:when=10"];
    let mut strace = folder.command("strace");
    strace.args(["-D", "-o", "trace", "-e", "quiet=all"]).args(stop).arg(REPAIR);
    let child = strace.args(arguments.split_whitespace()).spawn().unwrap();
    wait_until(|| {
        std::fs::read_to_string(folder.path("trace")).is_ok_and(|trace| trace.contains("stopped by"))
    });
    folder.shell(&format!("{change}; rm trace; kill -CONT {}", child.id())).succeeds();
    Run(child.wait_with_output().unwrap())
}

#[test]
fn a_file_that_is_rewritten_is_refused_and_one_that_grows_is_taken_as_it_was() {
    let text = b"a line of the old contents\n".repeat(15_000);
    for command in ["pack -T1 -fo a.rp text", "add -T1 -f a.rp text", "add -T1 log.rp text"] {
        let folder = Folder::new();
        folder.shell("repair pack -o a.rp --files-from /dev/null; repair </dev/null >log.rp").succeeds();
        let archive = if command.contains("log") { "log.rp" } else { "a.rp" };
        let before = folder.read(archive);
        let rewrites = [
            "yes new | head -c 500000 1<>text",
            "(tail -c 9 text; echo more) | dd of=text bs=1 seek=404990 status=none",
            "truncate -s -1 text",
        ];
        for rewrite in rewrites {
            folder.write("text", &text);
            change_while_read(&folder, command, rewrite).fails(1, "text: the file changed while it was read");
            assert!(folder.read(archive) == before, "{command}: {rewrite}");
        }
        folder.write("text", &text);
        change_while_read(&folder, command, "echo more >>text").fails(0, "text: the file grew");
        let read = if archive == "a.rp" { "unpack -c a.rp" } else { "-dc log.rp" };
        assert!(folder.repair(read).succeeds() == text, "{command}");
    }
}

#[test]
fn only_a_name_with_a_zip_suffix_is_unzipped() {
    let folder = Folder::new();
    let script = "mkdir d; echo reads | bgzip >d/r.bam; ln d/r.bam d/same.gz; cp d/r.bam d/...gz; cp d/r.bam d/..gz; cp d/r.bam d/.gz
        repair pack --unzip -o a.rp d; repair unpack a.rp -C out; cat out/d/same
        for name in r.bam ...gz ..gz .gz; do cmp d/$name out/d/$name; done
        repair </dev/null >b.rp; repair add --unzip b.rp d/r.bam; repair -dc b.rp | cmp - d/r.bam";
    assert_eq!(folder.shell(script).succeeds(), b"reads\n");
}

#[test]
fn bgzip_data_without_its_end_mark_is_taken_with_a_warning() {
    let folder = Folder::with_text(&history(3000, 12));
    folder
        .shell("echo small | bgzip | head -c -28 >s.gz; bgzip <text | head -c -28 >t.gz; repair text")
        .succeeds();
    for call in ["pack -o a.rp s.gz", "add a.rp t.gz", "add text.rp s.gz", "add a.rp --stdin-name u.gz <s.gz"]
    {
        let warning = folder.shell(&format!("repair {call} --unzip")).fails(0, "EOF marker");
        assert_eq!(warning.lines().count(), 1);
    }
    folder.shell("repair unpack -c a.rp s t u | cmp - <(echo small; cat text; echo small)").succeeds();
}

#[test]
fn a_file_that_misstates_its_size_is_packed_whole() {
    let folder = Folder::new();
    // The first states 0 bytes, and the second a page.
    for file in ["/proc/version", "/sys/devices/system/cpu/possible"] {
        folder
            .shell(&format!("repair pack -fo a.rp {file}; repair unpack -c a.rp | cmp - <(cat {file})"))
            .succeeds();
    }
    let script =
        "big=$(head -c 100000 /dev/zero | tr '\\0' x); A=$big B=$big repair pack -fo a.rp /proc/self/environ
        repair unpack -c a.rp | tr '\\0' '\\n' | grep -c '^[AB]=xx*$'";
    assert_eq!(folder.shell(script).succeeds(), b"2\n");
}

#[test]
fn links_are_followed_when_asked_and_one_that_leads_nowhere_gets_a_warning() {
    let folder = Folder::new();
    let script = "mkdir real staged; echo genome >real/a.fa; ln -s real/a.fa g.fa; ln -s $PWD/real/a.fa staged/a.fa; ln -s ../real staged/all
        mkdir theirs; tar -h --hard-dereference -c g.fa staged | tar -xC theirs
        repair pack -q --dereference -o a.rp g.fa staged; repair unpack a.rp -C ours";
    folder.shell(script).succeeds();
    assert_eq!(string(describe(&folder, "ours")), string(describe(&folder, "theirs")));
    for paths in ["g.fa", "staged/a.fa", "-C staged all", "g.fa real --exclude a.fa"] {
        folder
            .repair(&format!("pack -fo a.rp {paths}"))
            .fails(0, "what it points to is not in the archive; --dereference");
    }
    folder.shell("repair pack -fo a.rp staged; repair pack -fo a.rp g.fa real; repair pack -fo a.rp real; repair add a.rp g.fa").succeeds();
    folder.shell("ln -s . real/loop; repair pack --dereference -c real").fails(1, "real/loop: it leads back");
    folder.shell("ln -s none broken; repair pack --dereference -c broken").fails(1, "broken: No such file");
}

#[test]
fn a_list_is_decoded_by_its_byte_order_mark_alone() {
    let folder = Folder::new();
    folder.shell(r"touch a b ab $'\xff'").succeeds();
    let utf16: Vec<_> = "\u{FEFF}a\r\nb\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
    for list in [&b"a\0b\0"[..], b"\xEF\xBB\xBFa\r\n\r\n \t\nb", b"a\rb\r", &utf16] {
        let packed = folder.pipe("pack -c --files-from -", list).succeeds();
        assert_eq!(folder.pipe("list -", &packed).succeeds(), b"a\nb\n");
    }
    folder.pipe("pack -c --files-from -", b"\xff\n").succeeds();
    folder
        .pipe("pack -c --files-from -", b"a\n\nb \n")
        .fails(1, "line 3, which begins or ends with a blank: b : No such");
}
