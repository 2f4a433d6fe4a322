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
    let mut regions =
        String::from("copy1 short29 one spaced blanks last last:2 a:1-2 {a:1-2}:4-7 copy0:1,000-1.5k");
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
