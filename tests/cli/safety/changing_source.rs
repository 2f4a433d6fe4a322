//! A source that others use while it is read. Only a change to its bytes counts.

use std::fs::{self, File};
use std::os::fd::AsRawFd;

use crate::support::*;

const OVERWRITE: &str = "printf '#' | dd of=text bs=1 seek=900 conv=notrunc status=none";
/// How the source is read.
const WAYS: [&str; 5] =
    ["text", "<text", "--block-size 50k -T1 text", "--block-size 50k -T2 <text", "--symbol-width 2 text"];

/// Makes `change` once the run has opened its source, and before it works on it.
fn change_early(folder: &Folder, arguments: &str, change: &str) -> Run {
    folder.shell("mkfifo out").succeeds();
    let child =
        folder.command("bash").args(["-c", &format!("exec repair {arguments} -o out")]).spawn().unwrap();
    // The run sleeps when it waits for a reader of its output.
    let state = || fs::read_to_string(format!("/proc/{}/stat", child.id())).unwrap();
    wait_until(|| state().contains("(repair) S "));
    let written = folder.shell(&format!("{change}; cat out")).succeeds();
    Run(std::process::Output { stdout: written, ..child.wait_with_output().unwrap() })
}

/// Makes `change` when the run first makes the system call `call`.
fn change_at(folder: &Folder, call: &str, arguments: &str, change: impl FnOnce()) -> Run {
    change_at_nth(folder, (call, 1), arguments, change)
}

fn change_at_nth(folder: &Folder, (call, nth): (&str, u32), arguments: &str, change: impl FnOnce()) -> Run {
    let child = folder.traced(&[&format!("{call}:signal=STOP:when={nth}")], arguments).spawn().unwrap();
    wait_until(|| fs::read_to_string(folder.path("trace")).is_ok_and(|trace| trace.contains("stopped by")));
    change();
    folder.shell(&format!("kill -CONT {}", child.id())).succeeds();
    let run = Run(child.wait_with_output().unwrap());
    folder.take_trace();
    run
}

#[test]
fn a_change_to_anything_but_the_bytes_is_harmless() {
    let text = history(3000, 10);
    for way in WAYS {
        let folder = Folder::with_text(&text);
        let change = "ln text link; chmod 600 text; touch text; mv text moved; rm moved link";
        let packed = change_early(&folder, way, change).succeeds();
        assert!(folder.pipe("-d", &packed).succeeds() == text, "{way}");
    }
}

#[test]
fn a_growing_file_gives_the_bytes_that_were_there() {
    for text in [history(3000, 10), b"short".into(), Vec::new()] {
        for way in WAYS {
            let folder = Folder::with_text(&text);
            let run = change_early(&folder, way, "echo more >>text");
            assert!(
                run.stderr().contains(&format!("grew while it was read; only its first {} ", text.len()))
            );
            assert!(folder.pipe("-d", &run.exits(0)).succeeds() == text, "{way}");
        }
    }
}

#[test]
fn a_change_to_the_bytes_is_an_error() {
    let hidden = format!("touch -r text before; {OVERWRITE}; touch -r before text");
    for change in [OVERWRITE, &hidden, &format!("{OVERWRITE}; echo more >>text"), "truncate -s -1 text"] {
        for way in WAYS.into_iter().chain(["export --format json text"]) {
            let run = change_early(&Folder::with_text(&history(3000, 10)), way, change);
            assert!(way.contains("--block-size") || run.0.stdout.is_empty(), "{way} wrote after {change}");
            run.fails(1, "the file changed while it was read");
        }
    }
}

#[test]
fn a_large_file_is_compared_with_what_was_read() {
    for (change, status) in [("touch text", 0), ("echo more >>text", 0), (OVERWRITE, 1)] {
        let folder = Folder::new();
        folder.shell("truncate -s 65M text").succeeds();
        let arguments = "--block-size 8M -T1 --max-rules 0 text -o /dev/null";
        change_at(&folder, "write", arguments, || drop(folder.shell(change).succeeds())).exits(status);
    }
}

#[test]
fn the_frame_of_a_large_file_that_has_changed_reaches_no_pipe() {
    for (change, status) in [("touch text", 0), (OVERWRITE, 1)] {
        let folder = Folder::new();
        folder.shell("truncate -s 65M text").succeeds();
        // By then the engine has passed the byte that changes.
        let run = change_at_nth(&folder, ("pread64", 150), "-c -T1 --max-rules 0 text", || {
            folder.shell(change).succeeds();
        });
        assert_eq!(run.exits(status).is_empty(), status == 1, "{change}");
    }
}

#[test]
fn rm_keeps_what_the_output_does_not_hold() {
    let cases = [
        ("echo more >>text", "so the file is kept", &["text", "text.rp"][..]),
        ("mv text moved; echo new >text", "not removed", &["moved", "text", "text.rp"]),
        ("rm text", "not removed", &["text.rp"]),
        ("ln text link; touch text", "", &["link", "text.rp"]),
    ];
    for (change, message, names) in cases {
        let folder = Folder::with_text(b"old");
        change_at(&folder, "fsync", "--rm text", || drop(folder.shell(change).succeeds())).fails(0, message);
        assert_eq!(folder.names(), names);
        assert_eq!(folder.repair("-dc text.rp").succeeds(), b"old");
    }
}

#[test]
fn rm_notices_a_write_through_a_shared_mapping() {
    for (source, arguments) in [("text", "-f --rm text"), ("text.rp", "-df --rm text.rp")] {
        let folder = Folder::with_text(&history(3000, 10));
        folder.repair("text").succeeds();
        let file = File::options().read(true).write(true).open(folder.path(source)).unwrap();
        let protection = libc::PROT_READ | libc::PROT_WRITE;
        let descriptor = file.as_raw_fd();
        // SAFETY: this maps a new page, and touches no memory that exists.
        let page =
            unsafe { libc::mmap(std::ptr::null_mut(), 1, protection, libc::MAP_SHARED, descriptor, 0) };
        assert_ne!(page, libc::MAP_FAILED);
        // SAFETY: the page stays mapped, and the file is longer than a byte.
        let flip = || unsafe { page.cast::<u8>().write_volatile(!page.cast::<u8>().read_volatile()) };
        // Only the first write to a page moves the file's times.
        flip();
        flip();
        change_at(&folder, "fsync", arguments, flip).fails(1, "the file changed while it was read");
        assert_eq!(folder.names(), ["text", "text.rp"]);
    }
}

#[test]
fn a_large_source_that_is_overwritten_after_its_check_is_kept() {
    let folder = Folder::with_text(b"");
    let overwrite = || drop(folder.shell(OVERWRITE).succeeds());
    folder.shell("truncate -s 65M text").succeeds();
    change_at(&folder, "renameat2", "compress --rm text", overwrite).fails(1, "changed");
    assert_eq!(folder.read("text")[900], b'#');
}

#[test]
fn repack_spares_a_file_that_has_taken_the_name() {
    let folder = Folder::with_text(&history(3000, 10));
    folder.repair("compress text").succeeds();
    let replace = || drop(folder.shell("echo newer >new; mv new text.rp").succeeds());
    change_at(&folder, "fsync", "repack --seekable text.rp", replace).fails(1, "changed");
    assert_eq!(folder.read("text.rp"), b"newer\n");
}
