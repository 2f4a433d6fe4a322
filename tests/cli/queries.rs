//! `extract` on every kind of frame.

use crate::support::*;

/// Grammar frames of each layout, filter and kind of rule, an empty one and a stored one. The last line has no newline.
pub fn mixed() -> (Folder, Vec<u8>) {
    let text = history(1500, 6);
    let parts: [(&[u8], &str); 8] = [
        (&text[..20_001], "--block-size 3001"),
        (b"", ""),
        (&noise(140_000), ""),
        (&text[20_001..25_000], "--symbol-width 4"),
        (&fasta(5000, 4), ""),
        (&fasta(9000, 5), "--seekable --block-size 30000"),
        (&text[25_000..30_004].repeat(3)[1..], "--seekable --symbol-width 2"),
        (&[&text[30_004..], b"the end"].concat(), "--variant mr"),
    ];
    let folder = Folder::with_text(&parts.map(|(bytes, _)| bytes).concat());
    folder.write(
        "text.rp",
        &parts.map(|(bytes, options)| folder.pipe(&format!("compress {options}"), bytes).succeeds()).concat(),
    );
    let text = folder.read("text");
    (folder, text)
}

#[test]
fn extract_gives_any_range() {
    let (folder, text) = mixed();
    let mut dice = Dice(4);
    let edges = [
        (0, 0),
        (0, text.len()),
        (3001, 3001),
        (20_000, 2),
        (85_537, 65_536),
        (text.len() - 3, 100),
        (text.len(), 5),
    ];
    for (offset, length) in edges
        .into_iter()
        .chain((0..40).map(|_| (dice.below(text.len()), dice.below(100_000) >> dice.below(16))))
    {
        let expected = &text[offset..text.len().min(offset + length)];
        let arguments = format!("extract --offset {offset} --length {length}");
        assert!(folder.repair(&format!("{arguments} text.rp")).succeeds() == expected, "{arguments}");
        assert!(folder.pipe(&arguments, &folder.read("text.rp")).succeeds() == expected, "{arguments}");
    }
    assert!(folder.repair("extract text.rp --offset 100k").succeeds() == text[102_400..]);
    let past = format!("extract text.rp --offset {} -o part", text.len() + 1);
    folder.repair(&past).fails(1, &format!("past the end: the original has {} bytes", text.len()));
    assert_eq!(folder.names(), ["text", "text.rp"]);
}

#[test]
fn lines_are_those_of_sed_and_tail() {
    let long = history(4000, 30);
    let mut dice = Dice(6);
    let crlf = string(history(300, 3)).replace('\n', "\r\n").into_bytes();
    let cases: [(&[u8], &str); 7] = [
        (&long, "--seekable"),
        (&long[..long.len() - 3], "--seekable --block-size 270k"),
        (&fasta(100_000, 4), "--seekable"),
        (&crlf, "--block-size 50"),
        (b"\n\nno newline", ""),
        (b"\n", ""),
        (b"", ""),
    ];
    for (text, options) in cases {
        let folder = Folder::with_text(text);
        let count = text.split(|&byte| byte == b'\n').count();
        folder.repair(&format!("compress text {options}")).succeeds();
        let mut ours = String::new();
        let mut theirs = String::new();
        for nth in 0..8 {
            let from = [1, count.max(2) - 1, count, 1 + dice.below(count + 1)][nth.min(3)];
            let to = from - 1 + (dice.below(count + 2) >> dice.below(8));
            let file = if nth % 3 == 0 { "< <(cat text.rp)" } else { "text.rp" };
            for (option, peer) in [
                (format!("--lines {from}-{to}"), format!("sed -n {from},{to}p")),
                (format!("--lines {from}-"), format!("sed -n '{from},$p'")),
                (format!("--tail {to}"), format!("tail -n {to}")),
                (format!("--tail +{to}"), format!("tail -n +{to}")),
            ] {
                ours += &format!("repair extract {option} {file} | cksum\n");
                theirs += &format!("{peer} text | cksum\n");
            }
        }
        ours += "repair extract --lines -2 text.rp; repair extract --lines 2 text.rp";
        theirs += "sed -n 1,2p text; sed -n 2p text";
        assert_eq!(
            string(folder.shell(&ours).succeeds()),
            string(folder.shell(&theirs).succeeds()),
            "{options}"
        );
    }
}

#[test]
fn extract_does_not_decode_the_frames_before() {
    let (folder, text) = mixed();
    let mut damaged = folder.read("text.rp");
    damaged[60] ^= 1;
    assert!(folder.pipe("extract --offset 3001 --length 50", &damaged).succeeds() == text[3001..3051]);
    folder.pipe("extract --offset 3000 --length 50", &damaged).fails(1, "damaged");
}

#[test]
fn extract_reads_little_of_a_seekable_file() {
    for text in [genomes(3_000_000, 1), fasta(3_000_000, 1)] {
        let folder = Folder::with_text(&text);
        let offset = 300_000;
        folder.repair("compress --seekable text").succeeds();
        let arguments = format!("extract text.rp --offset {offset} --length 10 -m 8M");
        assert_eq!(folder.traced(&[], &arguments).output().unwrap().stdout, text[offset..][..10]);
        let trace = folder.take_trace();
        let reads = trace.lines().filter(|call| call.contains("read") && call.contains("text.rp>"));
        let bytes: usize = reads.map(|call| call.rsplit(' ').next().unwrap().parse::<usize>().unwrap()).sum();
        assert!((1..folder.read("text.rp").len() / 3).contains(&bytes), "{bytes}");

        // Under this cap the grammar is not loaded, even for nearly all of the text.
        assert!(folder.repair("extract text.rp --offset 1 -m 8M").succeeds() == text[1..]);
    }
}

#[test]
fn stats_names_the_filter_and_the_layout() {
    let (folder, _) = mixed();
    let names = |arguments: &str| {
        let stats = folder.stats(arguments);
        format!("{} {}", stats["filter"].as_str().unwrap(), stats["layout"].as_str().unwrap())
    };
    assert_eq!(names("text.rp"), "mixed mixed");
    for (text, options, expected) in [
        (fasta(5000, 4), "", "fasta mixing"),
        (fasta(5000, 4), "--fast", "fasta compact"),
        (fasta(5000, 4), "--seekable", "fasta seekable"),
        (fasta(5000, 4), "--filter none", "none mixing"),
        (fasta(5000, 4), "--max-rules 100", "none compact"),
        (history(500, 5), "--seekable", "none seekable"),
        (noise(500), "--seekable", "none stored"),
    ] {
        folder.write("one", &text);
        folder.repair(&format!("compress -f one {options}")).succeeds();
        assert_eq!([names("one.rp"), names(&format!("one {options}"))], [expected; 2]);
        assert_eq!(folder.stats("one.rp")["original_bytes"], text.len());
    }
    for option in ["--variant mr", "--filter none", "--seekable", "--block-size 1M"] {
        folder.repair(&format!("stats text.rp {option}")).fails(0, "are ignored");
    }
}
