//! Pipelines work.

mod habits;

use std::ffi::OsStr;
use std::io::{Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::process::Stdio;

use crate::support::*;

#[test]
fn every_kind_of_input_gives_the_same_bytes() {
    let folder = Folder::with_text(&history(4000, 12));
    let expected = folder.repair("compress -c text").succeeds();
    let scripts = [
        "cat text | repair",
        "repair compress - <text",
        "repair compress <(cat text)",
        "ln -s text link; repair compress link; cat link.rp",
        "mkfifo fifo; cat text >fifo & repair compress fifo; cat fifo.rp",
        "(echo skipped; cat text) >longer; { read -r line; repair compress; cat; } <longer",
        "{ repair compress; cat; } <text",
    ];
    for script in scripts {
        assert!(folder.shell(script).succeeds() == expected, "{script}");
    }
    assert!(folder.pipe("-d", &expected).succeeds() == folder.read("text"));
}

#[test]
fn a_file_that_reports_no_size_is_read_to_its_end() {
    let restored = Folder::new().shell("repair compress -c /proc/version | repair -d").succeeds();
    assert_eq!(restored, std::fs::read("/proc/version").unwrap());
}

#[test]
fn a_reader_that_leaves_ends_the_run_silently() {
    let folder = Folder::with_text(&history(2000, 300));
    assert_eq!(
        folder.shell("repair compress text; repair decompress <text.rp | head -c1").succeeds().len(),
        1
    );
    assert_eq!(folder.shell("repair grep '' text.rp | head -c1").succeeds().len(), 1);
}

#[test]
fn tar_creates_and_extracts() {
    let folder = Folder::with_text(&history(2000, 20));
    for program in ["repair", "repair -T1 --variant mr"] {
        let script = format!(
            "tar -I '{program}' -cf a.tar.rp text; rm -rf out; mkdir out; tar -I '{program}' -xf a.tar.rp -C out"
        );
        folder.shell(&script).succeeds();
        assert!(folder.read("out/text") == folder.read("text") && folder.read("a.tar.rp").len() < 20_000);
    }
}

#[test]
fn gnu_parallel_makes_frames_that_concatenate() {
    let folder = Folder::with_text(&history(3000, 40));
    folder
        .shell("HOME=. parallel --will-cite -j2 --pipepart -a text --block 150k -k repair compress >text.rp")
        .succeeds();
    assert!(folder.stats("text.rp")["frames"].as_u64().unwrap() >= 4);
    assert!(folder.repair("decompress -c text.rp").succeeds() == folder.read("text"));
}

#[test]
fn blocks_of_a_live_stream_come_out_before_it_ends() {
    for threads in ["-T1", "-T2"] {
        let folder = Folder::new();
        let text = history(1000, 10);
        let script = format!("repair compress --block-size 10000 {threads} | repair decompress");
        let mut child = folder.command("bash").args(["-c", &script]).stdin(Stdio::piped()).spawn().unwrap();
        child.stdin.as_ref().unwrap().write_all(&text[..25_000]).unwrap();
        let mut early = vec![0; 20_000];
        child.stdout.as_mut().unwrap().read_exact(&mut early).unwrap();
        assert!([early, Run(child.wait_with_output().unwrap()).succeeds()].concat() == text[..25_000]);
    }
}

#[test]
fn a_terminal_gets_help_and_no_compressed_data() {
    let folder = Folder::with_text(b"text");
    assert!(string(folder.on_terminal("repair").exits(2)).contains("Examples:"));
    assert!(
        string(folder.on_terminal("repair compress -c text").exits(1)).contains("not written to a terminal")
    );
    assert!(string(folder.on_terminal("repair <text").exits(1)).contains("not written to a terminal"));
    assert!(string(folder.on_terminal("repair -d").exits(1)).contains("not read from a terminal"));
    assert!(folder.on_terminal("repair compress -cf text").exits(0).starts_with(b"\x89RP"));
}

#[test]
fn one_failure_does_not_stop_the_other_files() {
    let folder = Folder::with_text(b"first");
    folder.write("last", b"last");
    std::fs::create_dir(folder.path("folder")).unwrap();
    let stderr = folder.repair("compress text missing folder last").fails(1, "missing: No such file");
    assert!(stderr.contains("folder: is a directory") && stderr.contains("repair pack"));
    assert_eq!(folder.repair("decompress -c text.rp text last.rp").exits(1), b"firstlast");
    assert_eq!(folder.shell("repair compress -c text last | repair -d").succeeds(), b"firstlast");
}

#[test]
fn any_name_works_and_none_acts_on_the_terminal() {
    let folder = Folder::new();
    for name in
        [&b"with space"[..], b"-dash", b"bad\xFFutf8", "caf\u{E9}".as_bytes(), b"esc\x1B[31m\n\x7F\xC2\x9B"]
    {
        let (name, packed) = (OsStr::from_bytes(name), [name, b".rp"].concat());
        let run = |command: &str, name: &OsStr| {
            Run(folder.command(REPAIR).args(command.split(' ')).arg("--").arg(name).output().unwrap())
        };
        folder.write(name, b"contents");
        let mut shown = run("compress --rm -v", name).fails(0, "->");
        run("decompress", OsStr::from_bytes(&packed)).succeeds();
        assert_eq!(folder.read(name), b"contents");

        let json = string(run("stats --json", name).succeeds());
        assert_eq!(
            serde_json::from_str::<serde_json::Value>(&json).unwrap()["file"],
            *name.to_string_lossy()
        );
        shown += &(json + &string(run("stats", name).succeeds()) + &run("compress", name).fails(1, "exists"));
        shown += &run("man", name).fails(2, "unexpected");
        assert!(!shown.contains(|character: char| character.is_control() && character != '\n'), "{shown:?}");
    }
}

#[test]
fn every_short_length_and_every_encoding_comes_back() {
    let folder = Folder::new();
    let text = b"abaababaabaab\0\xFF".repeat(20);
    let utf16: Vec<u8> =
        "\u{FEFF}gr\u{FC}n\r\n".repeat(40).encode_utf16().flat_map(u16::to_be_bytes).collect();
    let others = [
        b"\xEF\xBB\xBFone\r\ntwo\rthree\n\x1A".repeat(30),
        utf16,
        b"caf\xE9\n".repeat(50),
        (0..=255).collect(),
    ];
    let contents: Vec<Vec<u8>> = (0..=300).map(|len| text[..len].to_vec()).chain(others).collect();
    contents.iter().enumerate().for_each(|(name, bytes)| folder.write(name.to_string(), bytes));
    for options in ["", "--symbol-width 2", "--symbol-width 4 --variant mr", "--block-size 100"] {
        folder.shell(&format!("repair compress --rm {options} *; repair decompress --rm *")).succeeds();
        assert!(
            contents.iter().enumerate().all(|(name, bytes)| folder.read(name.to_string()) == *bytes),
            "{options}"
        );
    }
}

#[test]
fn incompressible_input_hardly_grows_even_on_a_pipe() {
    let folder = Folder::new();
    let bytes = noise(700_001);
    for options in ["", "--symbol-width 4"] {
        let packed = folder.pipe(&format!("compress {options}"), &bytes).succeeds();
        assert!(packed.len() <= bytes.len() + 64 + bytes.len() / 10_000);
        assert!(folder.pipe("decompress", &packed).succeeds() == bytes);
    }
}

#[test]
fn a_write_error_does_not_wait_for_a_live_stream() {
    let folder = Folder::new();
    let mut command = folder.command(env!("CARGO_BIN_EXE_repair"));
    command.args(["compress", "-T2", "--block-size", "100k"]).stderr(std::process::Stdio::null());
    let full = std::fs::File::create("/dev/full").unwrap();
    let mut child = command.stdin(std::process::Stdio::piped()).stdout(full).spawn().unwrap();
    let mut stream = child.stdin.take().unwrap();
    std::io::Write::write_all(&mut stream, &noise(110_000)).unwrap();
    wait_until(|| child.try_wait().unwrap().is_some());
    assert_eq!(child.wait().unwrap().code(), Some(1));
}
