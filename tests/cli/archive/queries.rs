//! `grep` and `faidx` on archives, beside GNU grep and samtools on the files.

use super::*;

#[test]
fn grep_prints_what_it_does_on_the_files() {
    let folder = Folder::new();
    let mut dice = Dice(4);
    let text = history(900, 20);
    folder.shell("mkdir logs").succeeds();
    for number in 10..50 {
        let contents =
            &text[dice.below(text.len() / 2)..][..[0, 512, dice.below(9000)][dice.below(8).min(2)]];
        folder.write(format!("logs/{number}.{}", ["log", "txt"][number % 2]), contents);
    }
    let script =
        "ln logs/13.txt logs/hard.log; printf ust >logs/x; printf 'ar\n' >logs/y; repair pack -o a.rp logs
        repair pack --seekable --block-size 30k -o b.rp logs; tar --sort=name -I repair -cf c.rp logs
        tar --sort=name --hard-dereference -czf d.tgz logs";
    folder.shell(script).succeeds();
    let word = string(text.split(|byte| !byte.is_ascii_lowercase()).nth(300).unwrap().to_vec());
    let searches = [
        format!("-nb {word}"),
        format!("-c {word}"),
        format!("-l --include '*.log' {word}"),
        format!("-L {word}"),
        format!("-hn -C1 -m2 {word}"),
        format!("-q {word}"),
        "-cv -E 'a|e'".into(),
        "-nE '^[a-c].$|q$'".into(),
        "-c ''".into(),
        "-e ustar -e logs/".into(),
    ];
    for search in searches {
        let expected = folder.shell(&format!("grep -a {search} logs/*")).0;
        for archive in ["a.rp", "b.rp", "- <b.rp", "--tar c.rp", "--tar d.tgz", "--tar - < <(cat c.rp)"] {
            let found = folder.shell(&format!("repair grep {search} {archive}")).0;
            assert!(
                (found.status, &found.stdout) == (expected.status, &expected.stdout),
                "{search} {archive}"
            );
        }
    }
    let several = folder
        .shell("repair grep -l --include x ust a.rp b.rp c.rp; repair grep -rc --include y ar")
        .succeeds();
    assert_eq!(string(several), "a.rp{logs/x}\nb.rp{logs/x}\na.rp{logs/y}:1\nb.rp{logs/y}:1\nlogs/y:1\n");
}

#[test]
fn grep_finds_a_rare_string_among_members_that_it_rules_out() {
    let folder = Folder::new();
    let text = history(9000, 6);
    folder.shell("mkdir logs").succeeds();
    for (contents, number) in text.chunks_exact(text.len() / 100).zip(100..) {
        let rare: &[u8] = if [100, 131, 147].contains(&number) { b"RARE" } else { b"" };
        folder.write(format!("logs/{number}"), &[&contents[..contents.len() / 512 * 512 - 4], rare].concat());
    }
    let script = "ln logs/131 logs/170a; printf RARE >logs/z; repair pack --seekable -o a.rp logs
        repair pack --block-size 70k -o b.rp logs; repair pack -o c.rp logs/1[0-7]*; repair add c.rp logs/[2z]* logs/1[89]*";
    folder.shell(script).succeeds();
    for search in ["-l RARE", "-n -B1 RARE", "-lE 'RARE$'", "-lw RARE", "-c RARE", "-l 'logs/1'"] {
        let expected = folder.shell(&format!("grep -a {search} logs/* | sort")).0.stdout;
        for archive in ["a.rp", "b.rp", "c.rp"] {
            let found = folder.shell(&format!("repair grep {search} {archive} | sort")).0.stdout;
            assert_eq!(string(found), string(expected.clone()), "{search} {archive}");
        }
    }
}

#[test]
fn grep_tells_of_a_member_that_it_cannot_read() {
    let folder = Folder::with_text(b"word\n");
    folder.shell("ln text link; echo word >other; tar -cf t.tar text link other; tar --delete -f t.tar text; repair t.tar").succeeds();
    let run = folder.repair("grep --tar word t.tar.rp");
    assert!(run.stderr().contains("link\" was left out"), "{}", run.stderr());
    assert_eq!(run.exits(2), b"other:word\n");
    folder.repair("grep --tar --include other word t.tar.rp").succeeds();
}

#[test]
fn faidx_takes_a_sample() {
    let folder = Folder::with_text(b"not a sequence\n");
    let script = r"mkdir in other; mv text in/README; printf '>chr\nACGT\nAC\n>only@one\nGG\n' >in/a.fa
        printf '>chr x\nTTTT\n' >in/b.fasta; printf '>chr\nCC' >other/a.fa; repair pack -o a.rp in; tar -I repair -cf t.rp in";
    folder.shell(script).succeeds();
    for archive in ["a.rp", "t.rp"] {
        let found = folder
            .repair(&format!("faidx {archive} chr@a:2-5 chr@in/b.fasta only@one only@one@a:2"))
            .succeeds();
        assert_eq!(
            string(found),
            ">chr@a:2-5\nCGTA\n>chr@in/b.fasta\nTTTT\n>only@one\nGG\n>only@one@a:2\nG\n"
        );
    }
    assert_eq!(
        string(folder.repair("faidx a.rp").succeeds()),
        "chr@a\t6\t5\t4\t5\nonly@one@a\t2\t23\t2\t3\nchr@b\t4\t7\t4\t5\n"
    );
    folder.repair("faidx a.rp chr:1-2").fails(1, "2 members have this name, such as in/a.fa, in/b.fasta");
    folder.repair("faidx a.rp chr@c").fails(1, "no record has this name");
    folder.repair("faidx a.rp chr@README").fails(1, "in/README is left out: it is not FASTA");
    folder.shell("repair add a.rp other; repair faidx a.rp chr@a").fails(1, "in/a.fa, other/a.fa");
    let listed = folder.shell("repair faidx a.rp $(repair faidx a.rp | cut -f1) | grep '>chr'").succeeds();
    assert_eq!(string(listed), ">chr@in/a.fa\n>chr@b\n>chr@other/a.fa\n");
}

#[test]
fn a_large_member_has_its_records_in_the_index() {
    let folder =
        Folder::with_text(&[b">first\n", &b"ACGTTGCAAC\n".repeat(100_000)[..], b">last\nGATTACA\n"].concat());
    let script = "echo >small; repair pack --seekable --block-size 400k -o a.rp small text; echo >later; repair add a.rp later
        repair pack --seekable --block-size 400k -c small text later | cmp - a.rp; samtools faidx text first:999995- last";
    let expected = string(folder.shell(script).succeeds());
    // The second frame lies within the first record, so only a scan would read it.
    let mut archive = folder.read("a.rp");
    let second = memchr::memmem::find_iter(&archive, b"\x89RP\n").nth(1).unwrap();
    archive[second + 70] ^= 1;
    folder.write("a.rp", &archive);
    folder.repair("test a.rp").fails(1, "damaged");
    assert_eq!(
        string(folder.repair("faidx a.rp first@text:999995- last@text").succeeds()).replace("@text", ""),
        expected
    );
}
