//! The mixing layout: `--best`, and small files by default.

use crate::support::*;

const SMALL_BYTES: usize = 64 << 10;

fn layout_of(file: &[u8]) -> &'static str {
    ["stored", "compact", "seekable", "mixing"][usize::from(file[5] & 3)]
}

#[test]
fn a_whole_small_input_is_mixed_unless_an_option_says_otherwise() {
    let text = history(1500, 12);
    let folder = Folder::with_text(&text[..SMALL_BYTES]);
    let packed = folder.repair("-c text").succeeds();
    assert_eq!((layout_of(&packed), packed[4]), ("mixing", 4));
    assert!(folder.pipe("", &text[..SMALL_BYTES]).succeeds() == packed);
    assert!(folder.pipe("-d", &packed).succeeds() == text[..SMALL_BYTES]);
    assert_eq!(layout_of(&folder.pipe("", &text[..=SMALL_BYTES]).succeeds()), "compact");
    for options in ["--fast", "--variant mr", "--max-rules 900", "--symbol-width 2", "--block-size 1M"] {
        assert_eq!(
            layout_of(&folder.repair(&format!("-c {options} text")).succeeds()),
            "compact",
            "{options}"
        );
    }
    assert_eq!(layout_of(&folder.repair("-c --seekable --best text").succeeds()), "seekable");
    assert_eq!(layout_of(&folder.pipe("--best", &noise(300)).succeeds()), "stored");
    let stats = folder.stats("text");
    assert!(stats["layout"] == "mixing" && stats["compressed_bytes"] == packed.len());
}

#[test]
fn export_stats_and_repack_give_the_full_grammar() {
    let cases = [
        (history(600, 8), ""),
        (history(600, 8), "--variant mr --min-frequency 3"),
        (history(600, 8)[..20_001].to_vec(), "--symbol-width 2 --max-rules 700 --separator 0x2061"),
        (history(600, 8), "--block-size 9000"),
        (fasta(5000, 4), ""),
    ];
    for (text, options) in cases {
        let folder = Folder::with_text(&text);
        folder.repair(&format!("compress text --fast {options} -o fast.rp")).succeeds();
        folder.repair(&format!("compress text --best --verify {options} -o best.rp")).succeeds();
        assert_eq!(layout_of(&folder.read("best.rp")), "mixing", "{options}");
        for command in ["export --format json -c", "repack -c", "repack --seekable -c", "grep -c ea"] {
            let [fast, best] =
                ["fast.rp", "best.rp"].map(|file| folder.repair(&format!("{command} {file}")).0);
            assert!(best == fast && !best.stdout.is_empty(), "{command} {options}");
        }
        let [fast, best] = ["fast.rp", "best.rp"].map(|file| folder.stats(file));
        for key in ["rules", "sequence_length", "grammar_size", "depth", "alphabet_size", "filter"] {
            assert!(!fast[key].is_null() && best[key] == fast[key], "{key} {options}");
        }
        let converted = folder.repair("repack --best -c fast.rp").succeeds();
        assert!(layout_of(&converted) == "mixing" && folder.pipe("-d", &converted).succeeds() == text);
    }
}

#[test]
fn under_a_cap_that_the_model_does_not_fit_the_file_is_compact() {
    let folder = Folder::with_text(&history(30_000, 1));
    let best = folder.repair("--best -c text").succeeds();
    let capped = folder.repair("--best -m 12M -c text");
    let warning = capped.stderr();
    assert!(warning.contains("writing the compact layout"), "{warning}");
    assert!(capped.exits(0) == folder.repair("-c text").succeeds());

    let cap = named_cap(&warning);
    assert!(folder.repair(&format!("--best -m {cap} -c text")).succeeds() == best);
    assert!(folder.pipe(&format!("-d -m {cap}"), &best).succeeds() == folder.read("text"));
    let refusal = folder.pipe("-d -m 12M", &best).fails(1, "would do");
    assert!(folder.pipe(&format!("-d -m {}", named_cap(&refusal)), &best).succeeds() == folder.read("text"));
}

#[test]
fn add_keeps_best_but_lets_a_small_file_outgrow_the_default() {
    let text = history(1500, 14);
    for (first_bytes, made_with, added_with, expected) in
        [(70_000, "--best", "", "--best"), (9000, "", "", ""), (70_000, "--best", "--fast", "")]
    {
        let folder = Folder::with_text(&text[first_bytes..]);
        folder.write("a.rp", &folder.pipe(made_with, &text[..first_bytes]).succeeds());
        folder.repair(&format!("add a.rp text {added_with}")).succeeds();
        let packed = folder.read("a.rp");
        assert_eq!(layout_of(&packed), layout_of(&folder.pipe(expected, &text).succeeds()), "{made_with}");
        assert!(folder.pipe("-d", &packed).succeeds() == text);
    }
}

#[test]
fn salvage_gives_the_text_of_the_pages_before_the_damage() {
    let text = near_copies(&(b' '..=b'~').collect::<Vec<_>>(), 100_000, 2);
    let folder = Folder::new();
    let packed = folder.pipe("--best", &text).succeeds();
    assert_eq!(layout_of(&packed), "mixing");
    let salvaged = folder.pipe("decompress --salvage", &packed[..packed.len() - 9]).exits(1);
    assert!(salvaged.len() > 70_000 && text.starts_with(&salvaged));
}
