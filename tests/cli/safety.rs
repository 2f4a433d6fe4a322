//! Nothing is lost.

use std::fs::{self, File, Permissions};
use std::io::{Read, Write};
use std::os::unix::fs::{FileTypeExt, MetadataExt, PermissionsExt, symlink};
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Stdio};
use std::time::{Duration, SystemTime};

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
fn a_signal_leaves_no_file_and_spares_the_old_target() {
    for (name, number) in [("INT", 2), ("TERM", 15), ("HUP", 1)] {
        let folder = Folder::with_text(b"old");
        let mut child = start_waiting(&folder, "exec env --default-signal repair compress -f -o text");
        let _open_until_the_end = child.stdin.take();
        folder.shell(&format!("kill -{name} {}", child.id())).succeeds();
        assert_eq!(child.wait().unwrap().signal(), Some(number));
        assert_eq!((folder.names(), folder.read("text")), (vec!["text".into()], b"old".into()));
    }
}

#[test]
fn a_hangup_under_nohup_is_ignored() {
    let folder = Folder::new();
    let child = start_waiting(&folder, "trap '' HUP; exec repair compress -o out.rp");
    folder.shell(&format!("kill -HUP {}", child.id())).succeeds();
    Run(child.wait_with_output().unwrap()).succeeds();
    assert_eq!(folder.names(), ["out.rp"]);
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
fn a_target_that_appears_meanwhile_is_not_overwritten() {
    let folder = Folder::new();
    let child = start_waiting(&folder, "exec repair compress -o late");
    folder.write("late", b"theirs");
    Run(child.wait_with_output().unwrap()).fails(1, "already exists");
    assert_eq!((folder.names(), folder.read("late")), (vec!["late".into()], b"theirs".into()));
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
fn a_source_that_changes_is_an_error() {
    let folder = Folder::with_text(&history(3000, 10));
    folder.shell("mkfifo out").succeeds();
    // The run has its source open while it waits for a reader of its output.
    let child = folder.command(REPAIR).args(["compress", "--rm", "text", "-o", "out"]).spawn().unwrap();
    let source = folder.path("text").canonicalize().unwrap();
    let open_files = || fs::read_dir(format!("/proc/{}/fd", child.id())).unwrap().flatten();
    let is_asleep = || fs::read_to_string(format!("/proc/{}/stat", child.id())).unwrap().contains(") S ");
    wait_until(|| {
        open_files().any(|file| fs::read_link(file.path()).is_ok_and(|path| path == source)) && is_asleep()
    });
    File::options().append(true).open(&source).unwrap().write_all(b"more").unwrap();
    let mut written = Vec::new();
    File::open(folder.path("out")).unwrap().read_to_end(&mut written).unwrap();
    Run(child.wait_with_output().unwrap()).fails(1, "text: the file changed while it was read");
    assert!(written.is_empty() && source.exists());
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
fn permissions_and_times_carry_over_both_ways() {
    let folder = Folder::with_text(b"dated");
    let time = SystemTime::UNIX_EPOCH + Duration::new(1_234_567_890, 123_456_789);
    File::open(folder.path("text")).unwrap().set_modified(time).unwrap();
    fs::set_permissions(folder.path("text"), Permissions::from_mode(0o451)).unwrap();
    for (command, made) in [("compress --rm text", "text.rp"), ("decompress text.rp", "text")] {
        folder.shell(&format!("umask 077; repair {command}")).succeeds();
        assert_eq!(
            (mode(&folder, made), fs::metadata(folder.path(made)).unwrap().modified().unwrap()),
            (0o451, time)
        );
    }
}

#[test]
fn a_private_files_output_is_private_from_the_start() {
    let folder = Folder::with_text(&history(30_000, 30));
    fs::set_permissions(folder.path("text"), Permissions::from_mode(0o600)).unwrap();
    let child = start_waiting(&folder, "umask 0; exec repair compress text");
    // The temporary file, or else the finished one.
    let name = folder.names().into_iter().find(|name| name != "text").unwrap();
    let seen = fs::metadata(folder.path(name)).or_else(|_| fs::metadata(folder.path("text.rp"))).unwrap();
    Run(child.wait_with_output().unwrap()).succeeds();
    assert_eq!((seen.mode() & 0o777, mode(&folder, "text.rp")), (0o600, 0o600));
}

#[test]
fn output_from_standard_input_follows_the_umask() {
    let folder = Folder::with_text(b"text");
    folder
        .shell("umask 027; echo piped | repair compress -o a; chmod 777 text; repair compress -o b <text")
        .succeeds();
    assert_eq!((mode(&folder, "a"), mode(&folder, "b")), (0o640, 0o640));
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
