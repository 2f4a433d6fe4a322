//! What a run that is stopped leaves behind.

use std::io::Write;
use std::os::unix::process::ExitStatusExt;

use super::start_waiting;
use crate::support::*;

const CLOSING_FRAME_BYTES: u64 = 55;

#[test]
fn a_signal_leaves_no_file_and_spares_the_old_target() {
    use libc::*;
    let classic = [SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGXCPU, SIGALRM, SIGUSR1, SIGABRT, SIGSYS, SIGTRAP];
    #[cfg(target_os = "linux")]
    let classic =
        [&classic[..], &[SIGPWR, SIGIO, SIGSTKFLT, SIGRTMIN(), SIGRTMIN() + 5, SIGRTMAX()]].concat();
    for signal in classic {
        let folder = Folder::with_text(b"old");
        let script = "ulimit -c 0; exec env --default-signal repair compress -f -o text";
        let mut child = start_waiting(&folder, script);
        let _open_until_the_end = child.stdin.take();
        folder.shell(&format!("kill -{signal} {}", child.id())).succeeds();
        assert_eq!(child.wait().unwrap().signal(), Some(signal));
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

/// What the file holds that a message names as kept. Nothing else may be left but the old target.
fn kept_text(folder: &Folder, stderr: &str) -> Vec<u8> {
    let line = stderr.lines().find_map(|line| line.strip_prefix("repair: the finished frames are kept in "));
    let name = line.unwrap_or_else(|| panic!("{stderr}"));
    assert_eq!(folder.names(), [name, "log.rp"]);
    assert_eq!(folder.read("log.rp"), b"old");
    folder.repair(&format!("decompress -c {name}")).succeeds()
}

#[test]
fn a_stream_that_is_stopped_keeps_its_finished_frames() {
    let text = history(1000, 10);
    for threads in ["-T1", "-T2"] {
        let folder = Folder::new();
        folder.write("log.rp", b"old");
        let options = format!("compress --block-size 10000 {threads}");
        let two_frames = folder.pipe(&options, &text[..20_000]).succeeds().len() as u64 - CLOSING_FRAME_BYTES;
        let mut child =
            start_waiting(&folder, &format!("exec env --default-signal repair {options} -fo log.rp"));
        let mut stream = child.stdin.take().unwrap();
        stream.write_all(&text[..25_000]).unwrap();
        let temporary = folder.path(&folder.names()[0]);
        wait_until(|| temporary.metadata().unwrap().len() == two_frames);

        folder.shell(&format!("kill -INT {}", child.id())).succeeds();
        let run = Run(child.wait_with_output().unwrap());
        assert_eq!(run.0.status.signal(), Some(libc::SIGINT));
        assert!(kept_text(&folder, &run.stderr()) == text[..20_000]);
    }
}

#[test]
fn a_stream_that_fills_the_disk_keeps_its_whole_frames() {
    let folder = Folder::new();
    let text = noise(200_000);
    folder.write("log.rp", b"old");
    let mut child =
        start_waiting(&folder, "ulimit -f 100; exec repair compress --block-size 40000 -fo log.rp");
    // The run stops reading when it fails.
    let _ = child.stdin.take().unwrap().write_all(&text);
    let stderr = Run(child.wait_with_output().unwrap()).fails(1, "log.rp: File too large");
    assert!(kept_text(&folder, &stderr) == text[..80_000]);
}
