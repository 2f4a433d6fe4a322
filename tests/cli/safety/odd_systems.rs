//! File systems and limits that lack something, played by strace and prlimit.

use std::io::{Read, Write};

use rustix::fs::{OFlags, fcntl_setfl};

use crate::support::*;

/// A fault for the first `close` of a file whose path holds `part`, found in a run without faults.
fn failing_close(folder: &Folder, arguments: &str, part: &str) -> String {
    Run(folder.traced(&[], arguments).output().unwrap()).succeeds();
    let trace = folder.take_trace();
    let closes: Vec<_> = trace.lines().filter(|line| line.starts_with("close(")).collect();
    let nth = closes.iter().position(|line| line.contains(part)).unwrap_or_else(|| panic!("{closes:?}"));
    format!("close:error=EDQUOT:when={}+", nth + 1)
}

#[test]
fn an_error_from_close_spares_target_and_source() {
    let folder = Folder::with_text(b"new");
    let cases =
        [("-f --rm text", "text.rp"), ("export -f text -o g", "g.R"), ("-df --rm text.rp -o out", "out")];
    for (arguments, target) in cases {
        let restore = || folder.shell("printf new >text; repair -f text").succeeds();
        restore();
        let fault = failing_close(&folder, arguments, ".repair-");
        restore();
        folder.write(target, b"old");
        let names = folder.names();
        folder.with_faults(&[&fault], arguments).fails(1, &format!("{target}: Disk quota exceeded"));
        assert_eq!((folder.names(), folder.read(target)), (names, b"old".into()));
    }
    let fault = failing_close(&folder, "-c text", "pipe:");
    folder.with_faults(&[&fault], "-c text").fails(1, "standard output: Disk quota exceeded");
}

#[test]
fn times_that_cannot_be_set_are_only_a_warning() {
    let folder = Folder::with_text(b"text");
    let fault = ["utimensat:error=EPERM"];
    folder.with_faults(&fault, "--rm text").fails(0, "text.rp: the source's times cannot be set");
    folder.with_faults(&fault, "-dq --rm text.rp").succeeds();
    assert_eq!((folder.names(), folder.read("text")), (vec!["text".into()], b"text".into()));
}

#[test]
fn a_file_gets_its_name_without_a_safe_rename_or_hard_links() {
    let faults = ["renameat2:error=EINVAL:when=1", "linkat:error=EPERM"];
    for faults in [&faults[..1], &faults] {
        let folder = Folder::with_text(b"text");
        folder.with_faults(faults, "text").succeeds();
        assert_eq!(folder.names(), ["text", "text.rp"]);
        assert_eq!(folder.repair("-dc text.rp").succeeds(), b"text");

        let child = folder.traced(faults, "-o late").stdin(std::process::Stdio::piped()).spawn().unwrap();
        wait_until(|| folder.names()[0].starts_with(".repair-"));
        folder.write("late", b"theirs");
        Run(child.wait_with_output().unwrap()).fails(1, "late: already exists");
        folder.shell("repair -t late.kept-*; rm late.kept-*").succeeds();
        assert_eq!(folder.names(), ["late", "text", "text.rp", "trace"]);
        assert_eq!(folder.read("late"), b"theirs");
    }
}

#[test]
fn the_folders_above_the_working_one_may_be_closed() {
    let script = r#"mkdir -p closed/work; cd closed/work; seq 1000 >f; chmod 0 ..; trap 'chmod 700 ..' EXIT
        if ls "$PWD" 2>/dev/null; then exit 9; fi
        repair --rm f; repair -d f.rp; repair -fr .; repair export f -o g; echo *"#;
    assert_eq!(Folder::new().shell_without_privileges(script).succeeds(), b"f f.rp g.C g.R\n");
}

#[test]
fn rm_syncs_even_a_write_only_folder_before_it_removes() {
    let folder = Folder::with_text(b"text");
    let script = "mkdir -m 300 drop; trap 'chmod 700 drop' EXIT
        strace -qq -o trace repair --rm text -o drop/text.rp; grep -Eo '^(fsync|rename|syncfs|unlink)' trace";
    assert_eq!(string(folder.shell_without_privileges(script).succeeds()), "fsync\nrename\nsyncfs\nunlink\n");
}

#[test]
fn rm_does_without_fsync_but_not_after_a_failed_sync() {
    let folder = Folder::with_text(b"text");
    for faults in [&["fsync:error=EIO"][..], &["fsync:error=EINVAL", "syncfs:error=EIO"]] {
        folder.with_faults(faults, "--rm text").fails(1, "text.rp: Input/output error");
        assert_eq!(folder.names(), ["text"]);
    }
    folder.with_faults(&["fsync:error=EINVAL"], "--rm text").succeeds();
    folder.with_faults(&["fsync:error=EOPNOTSUPP"], "-d --rm text.rp").succeeds();
    assert_eq!((folder.names(), folder.read("text")), (vec!["text".into()], b"text".into()));
}

#[test]
fn work_goes_on_when_no_thread_can_be_started() {
    let folder = Folder::with_text(&history(5000, 20));
    for options in ["", "--block-size 100k"] {
        let expected = folder.repair(&format!("-c text {options}")).succeeds();
        let script = format!(
            "alone() {{ strace -qq -o trace --inject=clone,clone3:error=EAGAIN repair \"$@\"; }}
            alone -f --rm text {options}; alone -d text.rp; cat text.rp"
        );
        assert!(folder.shell(&script).succeeds() == expected && folder.read("text") == history(5000, 20));
    }
}

#[test]
fn non_blocking_pipes_are_waited_for() {
    let folder = Folder::new();
    let text = noise(300_000);
    let (stdin, mut feed) = std::io::pipe().unwrap();
    let (mut drain, stdout) = std::io::pipe().unwrap();
    fcntl_setfl(&stdin, OFlags::NONBLOCK).and(fcntl_setfl(&stdout, OFlags::NONBLOCK)).unwrap();
    let child = folder.traced(&[], "compress").stdin(stdin).stdout(stdout).spawn().unwrap();
    let would_block = |call: &str| {
        let trace = std::fs::read_to_string(folder.path("trace")).unwrap_or_default();
        trace.lines().any(|line| line.starts_with(call) && line.contains("EAGAIN"))
    };
    wait_until(|| would_block("read("));
    feed.write_all(&text).unwrap();
    drop(feed);
    wait_until(|| would_block("write("));
    let mut packed = Vec::new();
    drain.read_to_end(&mut packed).unwrap();
    Run(child.wait_with_output().unwrap()).succeeds();
    assert!(folder.pipe("-d", &packed).succeeds() == text);
}

#[test]
fn a_limit_on_data_gives_a_result_or_a_message() {
    let folder = Folder::with_text(&history(300_000, 3));
    for options in ["", "--seekable", "--block-size 1M"] {
        folder.repair(&format!("-f text {options}")).succeeds();
        let run = |mib: u64| folder.shell(&format!("prlimit --data={} repair -dc text.rp", mib << 20));
        run(2).fails(1, "repair: text.rp: ");
        for mib in [3, 4, 6, 8, 12, 16] {
            let run = run(mib);
            assert!(matches!(run.0.status.code(), Some(0 | 1)), "{mib} MiB: {}", run.stderr());
        }
        assert!(run(64).succeeds() == folder.read("text"));
    }
}
