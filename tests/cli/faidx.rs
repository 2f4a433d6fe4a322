//! `faidx`, beside samtools on the original.

use crate::support::*;

/// Each reaches the records another way: by the index or a scan, in place or through a copy.
const FORMS: [&str; 5] = [
    "--seekable",
    "--seekable --filter none",
    "",
    "--seekable --block-size 50001",
    "--max-rules 0 --seekable",
];

/// Long and short records, with the oddities that samtools accepts.
fn collection() -> Vec<u8> {
    let odd =
        b">a:1-2 colon\r\nACGTN\r\nacg\r\n\n>empty\n>one\tline\nACGT-*ACGT\n> spaced\nAC\nG\n>blanks\nAC GT\nA  CG\n>last\nACG\nT";
    let short = string(fasta(300, 30)).replace(">copy", ">short").into_bytes();
    [&fasta(200_000, 3)[..], &short, odd].concat()
}

#[test]
fn regions_and_the_index_equal_those_of_samtools() {
    let folder = Folder::with_text(&collection());
    let mut dice = Dice(5);
    let mut regions = String::from("copy1 short29 one spaced last last:2 a:1-2 {a:1-2}:4-7 copy0:1,000-1.5k");
    regions += " copy2:199900- copy2:-61 short3:290-400 short3:400-500";
    for _ in 0..30 {
        let (name, bases) = [("copy", 199_000), ("short", 290)][dice.below(2)];
        let from = 1 + dice.below(bases);
        regions +=
            &format!(" {name}{}:{from}-{}", dice.below(3), from + (dice.below(3000) >> dice.below(12)));
    }
    folder.write("regions", regions.replace(' ', "\n").as_bytes());
    let questions = [
        &regions[..],
        "-r regions -n 7",
        "-n 1000000 copy0",
        "-i -r regions",
        "-i --mark-strand sign --continue copy1 nobody a:1-2:2-5",
        "--mark-strand custom,+,- --continue last:3-2 last",
    ];
    let samtools = |question: &str| {
        // Newer releases wrap as the record does, unless they are told a width. The last one counts.
        let mut samtools = folder.command("samtools");
        Run(samtools.args(["faidx", "-n", "60", "text"]).args(question.split(' ')).output().unwrap()).exits(0)
    };
    let answers = questions.map(samtools);

    for form in FORMS {
        folder.repair(&format!("compress -f text {form}")).succeeds();
        for (question, answer) in questions.iter().zip(&answers) {
            assert!(folder.repair(&format!("faidx -q text.rp {question}")).succeeds() == *answer, "{form}");
        }
        // Newer releases of samtools print the blanks within a line in place of bases.
        assert_eq!(folder.repair("faidx text.rp blanks").succeeds(), b">blanks\nACGTACG\n");
        assert!(folder.pipe("faidx -q - -r regions -n 7", &folder.read("text.rp")).succeeds() == answers[1]);
        assert_eq!(
            string(folder.repair("faidx text.rp").succeeds()),
            string(folder.read("text.fai")),
            "{form}"
        );
    }
}

#[test]
fn what_cannot_be_answered_is_named() {
    let folder = Folder::new();
    let cases: [(&[u8], &str, i32, &str); 9] = [
        (b">a\nACGT\n", "b", 1, "b: no record has this name"),
        (b">a\nACGT\n", "a:3-2", 1, "expected NAME:FROM-TO"),
        (b">a\nACGT\n>a:1\nAC\n", "a:1", 1, "both a name and a range"),
        (b">a\nACGT\n", "a:2-9", 0, "the region is cut"),
        (b">a\nACGT\n>a\nAC\n", "", 0, "a second record named a"),
        (b">a\nAC\nACGT\n", "a", 1, "see line 3"),
        (b"plain text\n", "a", 1, "not FASTA"),
        (b"@read\nAC\n+\nFF\n", "read", 1, "it is FASTQ"),
        (b"", "", 1, "not FASTA"),
    ];
    for (text, region, status, message) in cases {
        folder.write("text.rp", &folder.pipe("compress --seekable", text).succeeds());
        folder.repair(&format!("faidx text.rp {region}")).fails(status, message);
    }
}

#[test]
fn lines_can_be_left_unwrapped_or_as_they_are() {
    let folder = Folder::with_text(&[b">a\nACG\nUR\n>b\n", &[b'A'; 70][..]].concat());
    folder.repair("compress text").succeeds();
    assert_eq!(folder.repair("faidx -n keep text.rp a a:2-5").succeeds(), b">a\nACG\nUR\n>a:2-5\nCGU\nR\n");
    let unwrapped = [b">a/rc\nYACGT\n>b/rc\n", &[b'T'; 70][..], b"\n"].concat();
    assert_eq!(folder.repair("faidx -n 0 -i text.rp a b").succeeds(), unwrapped);
}

#[test]
fn files_as_windows_saves_them_give_what_clean_ones_do() {
    let folder = Folder::with_text(b"\xEF\xBB\xBF>a\r\nACGT\r\nGG\r\n\xEF\xBB\xBF>b\r\nTT\r\n");
    let utf16 = |bytes: fn(u16) -> [u8; 2]| "\u{FEFF}a:4-5\r\nb\r\n".encode_utf16().flat_map(bytes).collect();
    let lists: [Vec<u8>; 4] = [
        b"\xEF\xBB\xBFa:4-5\r\nb".into(),
        b"a:4-5\rb\r".into(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
    ];
    folder.repair("compress text").succeeds();
    for list in lists {
        folder.write("regions", &list);
        assert_eq!(folder.repair("faidx text.rp -r regions").succeeds(), b">a:4-5\nTG\n>b\nTT\n");
    }
}

/// An archive of three samples, of which two have a record `gene`, and a file of genes beside one of them.
fn samples() -> Folder {
    let folder = Folder::new();
    folder.shell("mkdir -p set/x").succeeds();
    folder.write("set/a.fa", b">chr\nAACCGGTTAC\nGATTACA\n>gene\nATGAAA\n");
    folder.write("set/a.ffn", b">cds1\nGATTACA\n>chr\nTT\n");
    folder.write("set/b.fna", b">chr\nTGTAATCGG\n");
    folder.write("set/x/c.fa", b">gene\nATGCCC\n");
    folder.repair("pack --seekable -o set.rp set").succeeds();
    folder
}

#[test]
fn a_star_stands_for_every_sample_that_has_the_record() {
    let folder = samples();
    let faidx = |regions: &str| string(folder.repair(&format!("faidx set.rp {regions}")).succeeds());
    assert_eq!(faidx("gene@*"), ">gene@a\nATGAAA\n>gene@c\nATGCCC\n");
    assert_eq!(faidx("-i {gene@*}:3-4"), ">{gene@a}:3-4/rc\nTC\n>{gene@c}:3-4/rc\nGC\n");
    assert_eq!(faidx("chr@*:1-2"), faidx("chr@set/a.fa:1-2 chr@set/a.ffn:1-2 chr@b:1-2"));
    folder.repair("faidx set.rp absent@*").fails(1, "no record has this name");
    folder.repair("faidx set.rp gene").fails(1, "2 members have this name");
    // A genome comes before the annotation beside it.
    assert_eq!(faidx("chr@a:1-3 cds1@a cds1"), ">chr@a:1-3\nAAC\n>cds1@a\nGATTACA\n>cds1\nGATTACA\n");
}

#[test]
fn bed_from_locate_gives_the_bases_that_matched() {
    let folder = samples();
    let script = "repair locate --bed --include '*.fa' --include '*.fna' -p GATTACA set.rp | repair faidx --bed - set.rp";
    let found = string(folder.shell(script).succeeds());
    assert_eq!(found, ">chr@set/a.fa:11-17\nGATTACA\n>chr@b:1-7/rc\nGATTACA\n");
    folder.repair("locate --include *.gbk -p GATTACA set.rp").fails(1, "no member matches --include");
}

#[test]
fn bed_as_people_save_it_gives_what_samtools_gives() {
    let folder = Folder::with_text(&collection());
    folder.repair("compress --seekable --max-rules 0 text").succeeds();
    let samtools = "samtools faidx -n 60 text copy1:1-100; samtools faidx -n 60 -i text short3:70-200";
    let expected = folder.shell(samtools).succeeds();
    for bed in [
        "copy1\t0\t100\nshort3\t69\t200\ta name\t0\t-\n",
        "\u{FEFF}browser hide all\r\ntrack name=\"a b\"\r\n# note\r\n\r\ncopy1\t0\t100\tx\t0\t+ \r\n \r\nshort3\t69\t200\t\t\t-\t\r\n",
        "copy1  0 100 x 0 .\rshort3 69 200 x 0 - 69 200",
    ] {
        folder.write("bed", bed.as_bytes());
        for source in ["bed", "<(cat bed)", "<(gzip <bed)"] {
            assert!(
                folder.shell(&format!("repair faidx text.rp --bed {source}")).succeeds() == expected,
                "{bed:?}"
            );
        }
    }
    for (line, message) in [
        ("copy1:1-100", "expected a name, a start and an end"),
        ("chrom\tstart\tend", "whole numbers"),
        ("copy1\t-1\t5", "whole numbers"),
        ("copy1\t9\t5", "the start lies after the end"),
        ("copy1\t1\t5\tx\t0\tminus", "must be a strand"),
    ] {
        let run = folder.pipe("faidx text.rp --bed -", format!("#\n\n{line}\n").as_bytes());
        assert!(run.fails(1, message).starts_with("repair: standard input, line 3: "), "{line}");
    }
    folder.pipe("faidx text.rp --bed -", b"copy1\t5\t5\n").fails(0, "the region is empty");
}

#[test]
fn each_region_from_a_pipe_is_answered_before_the_next_is_sent() {
    let folder = samples();
    folder.shell("repair set/a.fa; repair pack -o compact.rp set").succeeds();
    for (file, gene) in [("set/a.fa.rp", "gene"), ("set.rp", "gene@a"), ("compact.rp", "gene@a")] {
        let script = format!(
            r#"coproc repair faidx {file} -r -
            for region in {gene} {gene}:2-3 {gene}:4; do
                echo $region >&${{COPROC[1]}}
                read -t 60 -u ${{COPROC[0]}} header; read -t 60 -u ${{COPROC[0]}} bases; echo $bases
            done"#
        );
        assert_eq!(string(folder.shell(&script).succeeds()), "ATGAAA\nTG\nAAA\n", "{file}");
    }
    folder.repair("faidx - -r -").fails(1, "only one of");
}

#[test]
fn a_contig_of_a_draft_is_found_without_reading_the_others() {
    let folder = Folder::new();
    let bases = genomes(600_000, 1);
    let contig =
        |(number, bases): (usize, &[u8])| [format!(">contig{number}\n").as_bytes(), bases, b"\n"].concat();
    folder
        .write("draft.fna", &bases[..600_000].chunks(3000).enumerate().flat_map(contig).collect::<Vec<_>>());
    folder.write("draft.faa", &b">protein\nMKLVEEF\n".repeat(9000));
    folder.repair("pack --seekable --max-rules 0 -o draft.rp draft.faa draft.fna").succeeds();
    let expected =
        folder.shell("samtools faidx -n 60 draft.fna contig150:5-99 | sed s/:/@draft:/").succeeds();
    let run = Run(folder.traced(&[], "faidx draft.rp contig150@draft:5-99").output().unwrap());
    assert!(run.succeeds() == expected);
    let reads = folder.take_trace();
    let is_read = |call: &&str| call.starts_with("pread") && call.contains("draft.rp");
    let read: usize = reads
        .lines()
        .filter(is_read)
        .map(|call| call.rsplit(' ').next().unwrap().parse::<usize>().unwrap())
        .sum();
    assert!((1..folder.read("draft.rp").len() / 4).contains(&read), "{read}");
}
