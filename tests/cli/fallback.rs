//! An input whose grammar does not fit goes on in several frames.

use crate::support::*;

fn twice_noise() -> Vec<u8> {
    [noise(500_001), noise(500_001)].concat()
}

#[test]
fn frames_are_split_alike_and_open_under_the_same_cap() {
    let lines = |genome: &[u8]| genome.chunks(60).flat_map(|line| [line, b"\n"].concat()).collect::<Vec<_>>();
    let bases: Vec<u8> = noise(2_500_000).iter().map(|byte| b"ACGT"[usize::from(byte % 4)]).collect();
    let fasta = [b">one\n", &lines(&bases)[..], b">two\n", &lines(&bases[7..])].concat();
    for (text, options) in [
        (twice_noise(), ""),
        (twice_noise(), "--symbol-width 4"),
        (twice_noise(), "--variant mr --block-size 900k"),
        (fasta.clone(), "--seekable"),
        (fasta, ""),
    ] {
        let folder = Folder::with_text(&text);
        let whole = folder.repair(&format!("compress -c {options} text")).succeeds();
        for input in ["text", "< <(cat text)"] {
            let run = folder.shell(&format!("repair compress -f -m 9M {options} -o out.rp {input}"));
            let warning = run.stderr();
            run.exits(0);
            assert!(
                warning.contains("several frames") && warning.lines().count() == 1,
                "{options}: {warning}"
            );
            assert!((2..12).contains(&folder.stats("out.rp")["frames"].as_u64().unwrap()), "{options}");
            let packed = folder.read("out.rp");
            let second = memchr::memmem::find(&packed[1..], &packed[..5]).unwrap();
            folder.pipe("test", &packed[..=second]).fails(1, "unfinished");
            assert!(folder.repair("decompress -c -m 9M out.rp").succeeds() == text, "{options}");
            let roomy = format!("repair compress -c -m {} {options} {input}", named_cap(&warning));
            assert!(folder.shell(&roomy).succeeds() == whole, "{options}");
        }
    }
}

#[test]
fn what_one_frame_has_freed_does_not_take_the_next_over_the_cap() {
    let folder = Folder::with_text(&near_copies(b"abcdefghijklmnop", 10_000_000, 1));
    let kibibytes = folder.peak_kibibytes("compress -q -m 24M text");
    assert!(folder.stats("text.rp")["frames"].as_u64().unwrap() > 1);
    assert!(kibibytes <= 24 << 10, "{kibibytes} KiB");
}

#[test]
fn a_ratio_that_leaves_a_stream_no_room_names_a_cap() {
    let folder = Folder::new();
    let refusal = folder.shell("seq 1000 | repair compress -m 0.5x").fails(1, "would do");
    folder.shell(&format!("seq 1000 | repair compress -m {}", named_cap(&refusal))).succeeds();
}

#[test]
fn export_still_refuses() {
    let folder = Folder::with_text(&twice_noise());
    folder.repair("export text -m 8M --format json -o out").fails(1, "would do");
    assert_eq!(folder.names(), ["text"]);
}

#[test]
fn a_limit_on_the_process_bounds_any_cap_and_is_named() {
    let text = [noise(3_000_000), noise(3_000_000)].concat();
    let folder = Folder::with_text(&text);
    for cap in ["", "-m 1G", "-m 100x"] {
        let run = folder.shell(&format!("ulimit -d 24000; repair compress -f -T1 {cap} text"));
        assert!(run.stderr().contains("ulimit -d") && !run.stderr().contains("--memory"), "{}", run.stderr());
        run.exits(0);
    }
    assert!(folder.shell("ulimit -d 24000; repair decompress -T1 -c text.rp").succeeds() == text);
    let refusal =
        folder.shell("ulimit -d 24000; repair export -T1 text --format json -o out").fails(1, "ulimit -d");
    assert!(!refusal.contains("--memory"));
}
