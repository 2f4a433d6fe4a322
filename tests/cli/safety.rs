//! Nothing is lost.

mod access;
mod changing_source;
mod odd_systems;
mod signals;

use std::fs;
use std::os::unix::fs::{FileTypeExt, MetadataExt, symlink};
use std::process::{Child, Stdio};

use crate::support::*;

fn mode(folder: &Folder, name: &str) -> u32 {
    fs::metadata(folder.path(name)).unwrap().mode() & 0o7777
}

/// Starts a run that waits for its standard input, and returns once its temporary file is there.
fn start_waiting(folder: &Folder, script: &str) -> Child {
    let before = folder.names().len();
    let child = folder.command("bash").args(["-c", script]).stdin(Stdio::piped()).spawn().unwrap();
    wait_until(|| folder.names().len() > before);
    child
}

#[test]
fn a_full_disk_leaves_no_file_and_spares_target_and_source() {
    let folder = Folder::with_text(&noise(200_000));
    folder.write("text.rp", b"old");
    folder.shell("ulimit -f 100; repair compress -f --rm text").fails(1, "text.rp: File too large");
    assert_eq!(
        (folder.names(), folder.read("text.rp")),
        (vec!["text".into(), "text.rp".into()], b"old".into())
    );
}

#[test]
fn a_failed_decompression_spares_target_and_source() {
    let folder = Folder::with_text(&noise(200_000));
    let whole = folder.repair("compress -c text").succeeds();
    folder.write("text.rp", &whole[..150_000]);
    folder.repair("decompress -f --rm text.rp").fails(1, "truncated");
    assert_eq!(
        (folder.names(), folder.read("text")),
        (vec!["text".into(), "text.rp".into()], noise(200_000))
    );
}

#[test]
fn nothing_is_overwritten_without_force() {
    let folder = Folder::with_text(b"new");
    folder.write("text.rp", b"old");
    symlink("nowhere", folder.path("dangling")).unwrap();
    folder.repair("compress text").fails(1, "text.rp: already exists; use -f");
    folder.repair("compress text -o dangling").fails(1, "already exists");
    folder.repair("compress -f missing -o text.rp").fails(1, "missing: No such file");
    assert_eq!(folder.read("text.rp"), b"old");
    folder.repair("compress -f text").succeeds();
    assert_eq!(folder.repair("decompress -c text.rp").succeeds(), b"new");
}

#[test]
fn a_bad_target_is_refused_before_the_stream_is_read() {
    let folder = Folder::with_text(b"");
    for target in ["backups/", "backups/.", "no/such.rp", "text/below.rp", "''", &"long".repeat(100)] {
        let script = format!("seq 1000 | {{ ! repair compress -f -o {target}; wc -l; }}");
        assert_eq!(string(folder.shell(&script).exits(0)).trim(), "1000", "{target}");
        assert_eq!(folder.names(), ["text"]);
    }
}

#[test]
fn a_streams_output_is_kept_when_it_cannot_get_its_name() {
    let mishaps = ["echo theirs >to/late.rp", "mkdir to/late.rp", "mv to away", "rm -r to"];
    for (mishap, command) in mishaps.into_iter().flat_map(|mishap| [(mishap, "compress"), (mishap, "-d")]) {
        let folder = Folder::with_text(&history(300, 3));
        folder.repair("text").succeeds();
        let (input, output) = if command == "-d" { ("text.rp", "text") } else { ("text", "text.rp") };
        let stream = format!("cat {input}; until ls -A to | grep -q .; do sleep 0.01; done; {mishap}");
        let script = format!("mkdir to; ({stream}) | TMPDIR=$PWD repair {command} -o to/late.rp");
        let stderr = folder.shell(&script).fails(1, "to/late.rp: ");
        let kept = stderr.lines().find_map(|line| line.strip_prefix("repair: the output is kept in "));
        assert!(folder.read(kept.unwrap()) == folder.read(output), "{mishap}");
        assert!(!mishap.contains("theirs") || folder.read("to/late.rp") == b"theirs\n");
    }
}

#[test]
fn the_input_is_never_the_output() {
    let folder = Folder::with_text(b"only copy");
    fs::hard_link(folder.path("text"), folder.path("hard")).unwrap();
    symlink("text", folder.path("soft")).unwrap();
    for rest in
        ["text -o text", "text -o ./hard", "text -o soft", "soft -o text", "-o text <text", "-c text >>text"]
    {
        folder.shell(&format!("repair compress -f --rm {rest}")).fails(1, "the output is the input");
        assert_eq!(folder.read("text"), b"only copy");
    }
}

#[test]
fn rm_removes_the_source_only_when_the_output_is_a_file() {
    let folder = Folder::with_text(b"some text");
    for rest in ["-c", "-o /dev/null", "-o -"] {
        folder.repair(&format!("compress --rm text {rest}")).fails(0, "text: kept");
    }
    folder.repair("compress --rm -k text -o kept").succeeds();
    folder.repair("compress --rm text").succeeds();
    assert_eq!(folder.names(), ["kept", "text.rp"]);
    folder.repair("decompress --rm text.rp").succeeds();
    assert_eq!(
        (folder.names(), folder.read("text")),
        (vec!["kept".into(), "text".into()], b"some text".into())
    );
}

#[test]
fn a_failed_last_flush_is_an_error() {
    let folder = Folder::with_text(b"foo\n");
    folder.repair("compress text").succeeds();
    let commands = [
        "compress",
        "decompress -c text.rp",
        "stats text",
        "extract text.rp --offset 1",
        "export text --format json -c",
        "man",
        "--help",
    ];
    for command in commands {
        folder
            .shell(&format!("echo foo | repair {command} >/dev/full"))
            .fails(1, "standard output: No space left");
    }
    folder.shell("repair grep foo text.rp >/dev/full").fails(2, "No space left");
}

#[test]
fn a_fifo_or_device_is_written_to_and_left_alone() {
    let folder = Folder::with_text(b"through a pipe");
    let script = "chmod 600 text; mkfifo -m 666 fifo; repair compress -f text -o fifo & repair decompress -c fifo; wait $!";
    assert_eq!(folder.shell(script).succeeds(), b"through a pipe");
    assert!(
        fs::metadata(folder.path("fifo")).unwrap().file_type().is_fifo() && mode(&folder, "fifo") == 0o666
    );

    symlink("/dev/null", folder.path("device")).unwrap();
    folder.repair("compress text -o device").succeeds();
    assert!(folder.path("device").is_symlink());

    let script = "ln -s /proc/self/fd/0 in; ln -s /proc/self/fd/3 out; repair compress -qf --rm in -o out <text 3>three";
    folder.shell(script).succeeds();
    assert!(folder.path("in").is_symlink() && folder.path("out").is_symlink());
    assert_eq!(folder.repair("decompress -c three").succeeds(), b"through a pipe");

    symlink("/proc/self/fd/1", folder.path("stdout")).unwrap();
    folder.shell("repair compress text -o stdout >redirected").succeeds();
    assert!(folder.path("stdout").is_symlink());
    assert_eq!(folder.repair("decompress -c redirected").succeeds(), b"through a pipe");
}

#[test]
fn only_a_real_descriptor_is_appended_to() {
    let folder = Folder::with_text(b"text");
    folder.shell("mkdir fd links; echo old >fd/old; echo old >fd/3").succeeds();
    for name in ["fd/old", "/proc/self/cwd/fd/old", "/proc/self/cwd/fd/3", "/dev/fd/../cwd/fd/3"] {
        folder.repair(&format!("compress text -o {name}")).fails(1, "already exists");
    }
    assert_eq!([folder.read("fd/old"), folder.read("fd/3")], [b"old\n"; 2]);

    // A relative link is resolved against its own folder, and not the working one.
    folder.shell("ln -s /dev/fd/3 three; ln -s three links/other; echo old >links/three").succeeds();
    folder.shell("repair compress text -o links/other 3>stream").fails(1, "already exists");
    folder.shell("ln -s ../three links/up; ln -s /dev/fd descriptors").succeeds();
    for name in ["links/up", "descriptors/3", "/proc/thread-self/fd/3"] {
        let script = format!("repair compress -f text -o {name} 3>stream; repair -dc stream");
        assert_eq!(folder.shell(&script).succeeds(), b"text");
    }
    assert!(folder.path("links/up").is_symlink());
}
