//! `locate`, beside `seqkit locate`.

use crate::support::*;

/// seqkit goes by pattern and strand within a record, and takes the patterns in any order.
fn sorted(table: Vec<u8>) -> Vec<String> {
    let mut lines: Vec<_> = string(table).lines().map(String::from).collect();
    lines.sort();
    lines
}

fn seqkit(folder: &Folder, arguments: &str) -> Vec<String> {
    sorted(folder.shell(&format!("seqkit locate {arguments}")).succeeds())
}

/// Copies on both strands and in both cases, and a pattern that is in all of them.
fn collection() -> (Vec<u8>, String) {
    let text = fasta(20_000, 6);
    let bases: Vec<u8> = text.iter().copied().skip(8000).filter(|&byte| byte != b'\n').take(20).collect();
    (text, string(bases))
}

#[test]
fn every_option_prints_what_seqkit_prints() {
    let (mut text, primer) = collection();
    text.extend(b">empty\n>odd\tone\r\nAACGTTacgtNNAC\r\nGTAAAAC-TTTTRAC GT\n\n> c d\nAAACGGTTT\nAAAC");
    let folder = Folder::with_text(&text);
    folder.write(
        "p.fa",
        format!(">first one\n{}\n{}\n>second\nacgttA\n", &primer[..9], &primer[9..]).as_bytes(),
    );
    folder.repair("compress text").succeeds();
    let degenerate = format!("NN{}N{}", &primer[2..9], &primer[10..]);
    for options in [
        format!("-p {primer}"),
        format!("-p {primer} -i -m 2"),
        format!("-p {degenerate} -d"),
        format!("-p {degenerate},ACGTYRAW -d -i"),
        "-p AAAC -p GTYA -p C-T".into(),
        "-p ACGTACGTA -m1 -P".into(),
        "-f p.fa -i".into(),
        "-f p.fa --bed".into(),
    ] {
        let found = sorted(folder.repair(&format!("locate {options} text.rp")).succeeds());
        assert!(found.len() > 1, "{options}");
        assert_eq!(found, seqkit(&folder, &format!("{options} text")), "{options}");
    }
}

#[test]
fn every_kind_of_file_gives_the_same_hits() {
    let (text, primer) = collection();
    let folder = Folder::with_text(&text);
    let options = format!("-i -m 3 -p {primer}");
    let mut first = None;
    for kind in ["", "--seekable", "--filter none", "--block-size 8030", "--variant mr", "--symbol-width 2"] {
        let packed = folder.repair(&format!("compress -c {kind} text")).succeeds();
        folder.write("text.rp", &packed);
        let found = folder.repair(&format!("locate {options} -m 8M text.rp")).succeeds();
        assert!(folder.pipe(&format!("locate {options}"), &packed).succeeds() == found, "{kind}");
        assert!(found == *first.get_or_insert(found.clone()), "{kind}");
    }
    assert_eq!(sorted(first.unwrap()), seqkit(&folder, &format!("{options} text")));
    let twice = folder.repair(&format!("locate {options} text.rp text.rp")).succeeds();
    assert_eq!(sorted(twice), seqkit(&folder, &format!("{options} text text")));
}

#[test]
fn the_records_of_an_archive_are_named_by_their_samples() {
    let (text, primer) = collection();
    let folder = Folder::new();
    folder.shell("mkdir -p set/x set/y").succeeds();
    // This one fills its blocks and has no last newline, so the name of the next member adjoins its bases.
    let full = [&b">full\n"[..], &b"C".repeat(500), b"GGATTT"].concat();
    let members: [(&str, &str, &[u8]); 5] = [
        ("set/a.fa", "a", &text),
        ("set/b.fasta", "b", &full),
        ("set/x/genome.fa", "set/x/genome.fa", &text[..30_000]),
        ("set/y/genome.fa", "set/y/genome.fa", b">short\nAAATCCAAATC\n"),
        ("set/z.fna", "z", &text),
    ];
    members[..4].iter().for_each(|(path, _, fasta)| folder.write(path, fasta));
    folder.write("set/c.txt", format!("The primer is {primer}.\n").as_bytes());
    folder.write("set/empty.fa", b"");
    folder.shell("ln set/a.fa set/z.fna").succeeds();
    let options = format!("--bed -i -p {primer},GGATTT,GATTTS");
    let expected: Vec<_> = members
        .iter()
        .flat_map(|(path, sample, _)| {
            let rows = seqkit(&folder, &format!("{options} {path}"));
            assert!(!rows.is_empty(), "{path}");
            rows.into_iter().map(move |row| row.replacen('\t', &format!("@{sample}\t"), 1) + "\n")
        })
        .collect();
    let expected = sorted(expected.concat().into());
    for kind in ["", "--seekable", "--filter none", "--block-size 20000"] {
        folder.repair(&format!("pack -f -o set.rp {kind} set")).succeeds();
        let run = folder.repair(&format!("locate {options} set.rp"));
        assert!(run.stderr().contains("left out as not FASTA: 1"), "{kind}");
        assert_eq!(sorted(run.exits(0)), expected, "{kind}");
        let piped = folder.pipe(&format!("locate -q {options}"), &folder.read("set.rp")).succeeds();
        assert_eq!(sorted(piped), expected, "{kind}");
    }
    folder.shell("tar -cf set.tar set").succeeds();
    folder.repair("compress set.tar").succeeds();
    assert_eq!(sorted(folder.repair(&format!("locate -q {options} set.tar.rp")).succeeds()), expected);

    folder.repair("pack -o notes.rp set/c.txt").succeeds();
    folder.repair("locate -p ACGT notes.rp").fails(1, "not FASTA");
}

#[test]
fn byte_order_marks_are_no_part_of_records_or_patterns() {
    let folder = Folder::with_text(&b"\xEF\xBB\xBF>a\r\nTTAA\r\nCG\r\n".repeat(2));
    folder.repair("compress text").succeeds();
    folder.write("p.fa", b"\xEF\xBB\xBF>p\r\nAAC\r\n");
    for patterns in ["p.fa", "<(gzip <p.fa)"] {
        let hits = folder.shell(&format!("repair locate --bed -f {patterns} text.rp")).succeeds();
        assert_eq!(string(hits), "a\t2\t5\tp\t0\t+\n".repeat(2));
    }
}

#[test]
fn rna_and_protein_are_told_from_dna() {
    let locate = |fasta: &[u8], options: &str| {
        let folder = Folder::new();
        let packed = folder.pipe("compress", fasta).succeeds();
        string(folder.pipe(&format!("locate --bed {options}"), &packed).succeeds())
    };
    assert_eq!(locate(b">r\nACGUUUAAACUU\n", "-p GUUU"), "r\t2\t6\tGUUU\t0\t+\nr\t6\t10\tGUUU\t0\t-\n");
    assert_eq!(locate(b">r\nACGUUUAAACUU\n", "-d -m1 -P -p RTTC"), "r\t2\t6\tRTTC\t0\t+\n");
    assert_eq!(locate(b">p\nMKLVEEFACGTMKL\n", "-p ACG,VEE"), "p\t3\t6\tVEE\t0\t+\np\t7\t10\tACG\t0\t+\n");
}

#[test]
fn senseless_patterns_and_other_data_are_refused() {
    let folder = Folder::with_text(&collection().0);
    folder.repair("compress text").succeeds();
    folder.write("empty.fa", b">nothing\n");
    folder.write("bare", b"ACGT\n");
    for (options, message) in [
        ("-p AC1T", "'1', which is no letter"),
        ("-d -p ACET", "'E', which is no IUPAC code"),
        ("-p ACGZ", "'Z', which is no IUPAC code"),
        ("-m 5 -p ACGT", "fewer letters than the 5 mismatches"),
        ("-f empty.fa", "'nothing' is empty"),
        ("-f bare", "bare: it is not FASTA"),
    ] {
        let run = folder.repair(&format!("locate {options} text.rp"));
        assert!(run.0.stdout.is_empty(), "{options}");
        run.fails(1, message);
    }
    folder.repair("locate text.rp").fails(2, "--pattern");
    for other in [&b"@read\nACGT\n+\nFFFF\n"[..], b"> quoted\n{\"a\": [1, 2]}\n", b">a\rACGT\r", b""] {
        let packed = folder.pipe("compress", other).succeeds();
        folder.pipe("locate -p ACGT", &packed).fails(1, "not FASTA");
    }
}
