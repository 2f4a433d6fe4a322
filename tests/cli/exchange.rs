//! `export` and `import`, with the layouts that other tools read.

mod tokenizer;

use crate::support::*;

fn words(values: &[u32]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

/// A `.R` file in which each rule is the one before, twice.
fn doublings(count: u32) -> Vec<u32> {
    [256].into_iter().chain((0..count).flat_map(|rule| [255 + rule; 2])).collect()
}

fn write_grammar(folder: &Folder, rules: &[u32], sequence: &[u32]) {
    folder.write("g.R", &words(rules));
    folder.write("g.C", &words(sequence));
}

#[test]
fn the_binary_layouts_are_pinned() {
    let folder = Folder::with_text(b"abcabcab");
    folder.repair("export text -o rc").succeeds();
    assert_eq!(
        (folder.read("rc.R"), folder.read("rc.C")),
        (words(&[256, 97, 98, 99, 256]), words(&[256, 257, 257]))
    );

    folder.repair("export text -o mapped --format navarro").succeeds();
    assert_eq!(folder.read("mapped.R"), [words(&[3]), b"abc".into(), words(&[0, 1, 2, 3])].concat());
    assert_eq!(folder.read("mapped.C"), words(&[3, 4, 4]));

    folder.write("wide", &[words(&[1000, 7, 1000, 7]), vec![1]].concat());
    folder.repair("export wide -o wide --symbol-width 4").fails(0, "not exported");
    assert_eq!(
        (folder.read("wide.R"), folder.read("wide.C")),
        (words(&[1001, 1000, 7]), words(&[1001, 1001]))
    );
    folder.repair("export wide -o no --symbol-width 4 --format navarro").fails(1, "only bytes");
}

#[test]
fn export_warns_of_what_may_surprise() {
    let folder = Folder::with_text(b"abab");
    folder.repair("text").succeeds();
    for option in [
        "--variant mr",
        "--symbol-width 2",
        "--max-rules 0",
        "--min-frequency 3",
        "--separator 10",
        "--block-size 1",
    ] {
        folder.repair(&format!("export text.rp -fo g {option}")).fails(0, "are ignored");
    }
    folder.repair("export text.rp -fo g -m 64M -T1").succeeds();
    folder.repair("export text.rp -qfo g --variant mr").succeeds();

    let largest = i32::MAX as u32;
    folder.write("text", &words(&[largest - 1, 0]));
    folder.repair("export text -fo g --symbol-width 4").succeeds();
    folder.write("text", &words(&[largest, 0]));
    folder.repair("export text -fo g --symbol-width 4").fails(0, "signed integers");
}

#[test]
fn a_long_rule_becomes_balanced_pairs() {
    let folder = Folder::with_text(b"abcde-abcde");
    folder.repair("export text -o g --variant mr").succeeds();
    assert_eq!(folder.read("g.R"), words(&[256, 97, 98, 256, 99, 100, 101, 257, 258]));
    assert_eq!(folder.read("g.C"), words(&[259, 45, 259]));
}

#[test]
fn export_overwrites_neither_file_without_force() {
    let folder = Folder::with_text(b"abab");
    folder.write("g.C", b"old");
    folder.repair("export text -o g").fails(1, "g.C: already exists");
    assert_eq!(folder.names(), ["g.C", "text"]);
}

#[test]
fn what_is_exported_imports_as_the_same_text() {
    let text = [history(2000, 8), noise(70_000)].concat();
    let folder = Folder::with_text(&text);
    let script = "repair compress --block-size 30001 --variant mr text -o frames.rp
        (head -c 1001 text | repair --symbol-width 2; tail -c +1002 text | repair) >widths.rp";
    folder.shell(script).succeeds();
    for source in ["text", "text --block-size 20k", "frames.rp", "widths.rp"] {
        for format in ["rc", "navarro"] {
            folder.repair(&format!("export {source} -f -o g --format {format}")).succeeds();
            folder.repair(&format!("import g -f -o back.rp --format {format}")).succeeds();
            assert!(folder.repair("decompress -c back.rp").succeeds() == text, "{source} as {format}");
        }
    }
    folder.repair("export text -f -o g").succeeds();
    assert!(folder.repair("import g -c").succeeds() == folder.repair("compress -c text").succeeds());
}

#[test]
fn import_takes_alpha_from_the_header_and_any_rules() {
    let folder = Folder::new();
    // Rule 99 is used once, and rule 101 never.
    write_grammar(&folder, &[99, 97, 98, 99, 97, 100, 100], &[100, 98, 100]);
    assert_eq!(folder.shell("repair import g -c | repair -d").succeeds(), b"abababa");
    write_grammar(&folder, &[300, 299, 1], &[300, 2]);
    assert_eq!(folder.shell("repair import g -c | repair -d").succeeds(), words(&[299, 1, 2]));
    assert_eq!(
        folder.shell("repair import g -c --symbol-width 2 | repair -d").succeeds(),
        [43, 1, 1, 0, 2, 0]
    );
    folder.repair("import g -c --symbol-width 1").fails(1, "terminal 299 does not fit");
    write_grammar(&folder, &doublings(100), &[257]);
    assert_eq!(folder.shell("repair import g.R -c | repair -d -").succeeds(), [255; 4]);
    write_grammar(&folder, &[0], &[]);
    assert_eq!(folder.shell("repair import g -c | repair -d").succeeds(), b"");
}

#[test]
fn import_refuses_a_broken_grammar() {
    let folder = Folder::new();
    let cases: [(&[u32], &[u32], &str); 7] = [
        (&[256, 97, 257, 97, 98], &[256], "rule 0 refers to symbol 257"),
        (&[256, 256, 97], &[256], "rule 0 refers to symbol 256"),
        (&[256, 97, 98], &[257], "the sequence refers to symbol 257"),
        (&[256, 97], &[97], "the .R file is cut short"),
        (&[], &[97], "the .R file is cut short"),
        (&doublings(50), &[305], "overflows"),
        (&doublings(100), &[355], "overflows"),
    ];
    for (rules, sequence, message) in cases {
        write_grammar(&folder, rules, sequence);
        folder.repair("import g -o out").fails(1, message);
    }
    folder.write("g.C", b"cut");
    folder.repair("import g -o out").fails(1, "the .C file is cut short");
    folder.repair("import g -o out --format navarro").fails(1, "cut short");
    folder.repair("import other -o out").fails(1, "other.R: No such file");
    assert_eq!(folder.names(), ["g.C", "g.R"]);
}

#[test]
fn a_grammar_a_million_rules_deep_works_on_a_small_stack() {
    let folder = Folder::new();
    let depth = 1_000_000;
    let rules: Vec<u32> = [256].into_iter().chain((0..depth).flat_map(|rule| [255 + rule, 97])).collect();
    write_grammar(&folder, &rules, &[255 + depth, 10, 255 + depth]);
    let script = "ulimit -s 256; repair import g -o deep.rp; repair decompress -c deep.rp | wc -c
        repair grep -c aaa deep.rp; repair export deep.rp -o again; repair extract deep.rp --offset 1000000 --length 2";
    assert_eq!(folder.shell(script).succeeds(), b"2000003\n2\na\n");
    assert_eq!(folder.stats("deep.rp")["depth"], depth);
}

#[test]
fn graphviz_renders_any_bytes_and_a_huge_grammar_is_refused() {
    let awkward: Vec<u8> = (0..=255).chain(*b"\"\\&amp;<b>\\N\"\\&amp;<b>\\N").collect();
    let folder = Folder::with_text(&awkward);
    let picture =
        string(folder.shell("set -o pipefail; repair export text --format dot -c | dot -Tsvg").succeeds());
    assert!(picture.contains("\\xff") && picture.contains("&amp;amp;&lt;b&gt;\\\\N"), "{picture}");
    folder.write("text", &history(3000, 2));
    folder.repair("export text --format dot -o picture").fails(1, "use --format json");
    assert_eq!(folder.names(), ["text"]);
}
