//! Memory, threads, and the options that change the grammar.

use crate::support::*;

#[test]
fn resources_do_not_change_the_bytes() {
    for (text, recipe) in [
        (history(6000, 60), ""),
        (genomes(60_000, 5), "--variant mr"),
        (history(6000, 40), "--symbol-width 2 --block-size 500k"),
    ] {
        let folder = Folder::with_text(&text);
        let expected = folder.repair(&format!("compress -c text {recipe}")).succeeds();
        for resources in
            ["-T1", "-m min", "-m 9M", "-m 64MB -T2", "-m 1.5GiB", "-m 100x", "-m 16384k", "--verify"]
        {
            assert!(
                folder.repair(&format!("compress -c text {recipe} {resources}")).succeeds() == expected,
                "{resources}"
            );
        }
        assert!(folder.pipe(&format!("compress -m 9M {recipe}"), &text).succeeds() == expected);
        assert!(folder.pipe("decompress -m 12M", &expected).succeeds() == text);
    }
}

#[test]
fn a_cap_holds_for_the_whole_process() {
    for mebibytes in [16, 20] {
        let folder = Folder::with_text(&history(200_000, 30)[..mebibytes << 20]);
        for command in ["compress -qfo text.rp < <(cat text)", "test text.rp"] {
            let cap = mebibytes + if command.starts_with("test") { 8 } else { 0 };
            let kibibytes = folder.peak_kibibytes(&format!("{command} -m {cap}M"));
            assert!(kibibytes <= cap << 10, "{command}: {kibibytes} KiB under {cap}M");
        }
    }
}

#[test]
fn a_cap_that_cannot_be_kept_names_one_that_does() {
    let folder = Folder::with_text(&[noise(600_000), noise(600_000)].concat());
    for options in ["-m 1", "-m 0.5x", "-m 2M --block-size 300k"] {
        for input in ["text", "< <(cat text)"] {
            let stderr =
                folder.shell(&format!("repair compress {options} -o out {input}")).fails(1, "would do");
            assert_eq!(folder.names(), ["text"]);
            folder
                .shell(&format!("repair compress {options} -m {} -c {input} >/dev/null", named_cap(&stderr)))
                .succeeds();
        }
    }
    folder.shell("(echo first | repair; repair <text; head -c 600000 text | repair) >text.rp").succeeds();
    let commands = [
        ("decompress -c text.rp", 1),
        ("stats text.rp", 1),
        ("grep -c a text.rp", 2),
        ("export text.rp --format json -c", 1),
        ("export text --format json -c", 1),
        ("export text --block-size 2k --format json -c", 1),
    ];
    for (command, status) in commands {
        let stderr = folder.repair(&format!("{command} -m 1M")).fails(status, "would do");
        folder.repair(&format!("{command} -m {}", named_cap(&stderr))).succeeds();
    }
}

#[test]
fn text_beyond_the_cap_goes_to_the_temporary_folder_and_leaves_nothing() {
    let folder = Folder::with_text(&history(1500, 1200));
    let expected = folder.repair("compress -c text").succeeds();
    let script = "mkdir tmp; cat text | repair stats --json -m 11M --temp-dir tmp; rmdir tmp";
    let stats: serde_json::Value = serde_json::from_slice(&folder.shell(script).succeeds()).unwrap();
    assert_eq!(stats["round_details"][0]["text_on_disk"], true);
    assert!(
        stats["peak_workspace_bytes"].as_u64().unwrap() < 7 << 20
            && stats["compressed_bytes"] == expected.len()
    );

    let missing =
        folder.shell("cat text | repair compress -m 11M --temp-dir nowhere -o out").fails(1, "in nowhere");
    let full = folder
        .shell("ulimit -f 1000; cat text | repair compress -m 11M --temp-dir . -o out")
        .fails(1, "too large");
    assert!(missing.contains("--temp-dir") && full.contains("--temp-dir") && full.contains("--memory"));
    assert_eq!(folder.names(), ["text"]);
    folder.shell("repair compress -m min --temp-dir nowhere -c <(head -c 1000000 text)").succeeds();
}

#[test]
fn controls_shape_the_grammar() {
    let folder = Folder::with_text(b"abab\nabab\ncdcd\n");
    let export =
        |options: &str| string(folder.repair(&format!("export text --format json -c {options}")).succeeds());
    let grammar = |rules: &str, sequence: &str| {
        format!("{{\"alpha\":256,\"rules\":[{rules}],\"sequence\":[{sequence}]}}\n")
    };
    assert_eq!(export(""), grammar("[97,98],[99,100],[256,10],[256,258]", "259,259,257,257,10"));
    assert_eq!(export("--max-rules 2"), grammar("[97,98],[99,100]", "256,256,10,256,256,10,257,257,10"));
    assert_eq!(export("--min-frequency 3"), grammar("[97,98]", "256,256,10,256,256,10,99,100,99,100,10"));
    assert_eq!(
        export("--separator 0x0a --separator 99"),
        grammar("[97,98],[256,256]", "257,10,257,10,99,100,99,100,10")
    );
    assert_eq!(export("--variant mr"), grammar("[97,98],[99,100],[256,256,10]", "258,258,257,257,10"));
}

#[test]
fn wide_symbols_may_have_any_value() {
    let values = [u32::MAX, 0, 1 << 31, u32::MAX, 0, 77].repeat(50);
    let bytes: Vec<u8> = values.iter().flat_map(|value| value.to_le_bytes()).chain(*b"end").collect();
    let folder = Folder::with_text(&bytes);
    folder.repair("compress --symbol-width 4 text").succeeds();
    assert_eq!(folder.repair("decompress -c text.rp").succeeds(), bytes);
    assert_eq!(folder.stats("text.rp")["alphabet_size"], 4);
    folder.repair("export text.rp -o out").fails(1, "use --format json");
    let json: serde_json::Value =
        serde_json::from_slice(&folder.repair("export text.rp --format json -c").succeeds()).unwrap();
    assert_eq!((&json["alpha"], &json["trailing"]), (&(1u64 << 32).into(), &b"end"[..].into()));
}
