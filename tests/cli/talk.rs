//! What `repair` tells people and scripts.

use crate::support::*;

#[test]
fn stats_on_a_run_and_on_its_file_agree() {
    let folder = Folder::with_text(&history(3000, 10));
    for options in ["", "--block-size 50k --variant mr"] {
        let run = folder.stats(&format!("text {options}"));
        folder.repair(&format!("compress -f text {options}")).succeeds();
        let stored = folder.stats("text.rp");
        for key in [
            "original_bytes",
            "compressed_bytes",
            "frames",
            "alphabet_size",
            "rules",
            "sequence_length",
            "grammar_size",
            "depth",
        ] {
            assert!(run[key].as_u64().unwrap() > 0 && run[key] == stored[key], "{key}");
        }
        assert_eq!(
            (&run["original_bytes"], &run["compressed_bytes"]),
            (&folder.read("text").len().into(), &folder.read("text.rp").len().into())
        );
        assert!(run["rounds"].as_u64().unwrap() > 0 && run["peak_workspace_bytes"].as_u64().unwrap() > 0);
        assert!(stored.get("rounds").is_none());
    }
    assert_eq!(folder.names(), ["text", "text.rp"]);
}

#[test]
fn stats_gives_the_figures_of_a_known_grammar() {
    let folder = Folder::with_text(&b"\x1B\\".repeat(512));
    let stats = folder.stats("text");
    let figures = ["alphabet_size", "rules", "sequence_length", "grammar_size", "depth"]
        .map(|key| stats[key].as_u64().unwrap());
    assert_eq!(figures, [2, 9, 2, 20, 9]);
    let text = string(folder.pipe("stats", &folder.read("text")).succeeds());
    for expected in
        ["1,024 bytes", "to 1", "Phrases that save the most", "\"\\x1b\\\\\\x1b", "top freq.", "word-packed"]
    {
        assert!(text.contains(expected), "{expected} is not in {text}");
    }
    assert_eq!(folder.stats("")["original_bytes"], 0);
}

#[test]
fn stats_fits_80_columns() {
    for text in [history(3000, 10), "語\t".repeat(60_000).into_bytes()] {
        let stats = string(Folder::with_text(&text).repair("stats text").succeeds());
        let columns = |line: &str| line.chars().count() + line.matches('語').count();
        assert!(stats.contains("\"...") && stats.lines().all(|line| columns(line) <= 80), "{stats}");
    }
}

#[test]
fn progress_shows_only_on_a_terminal_and_never_goes_back() {
    let folder = Folder::with_text(&noise(1_000_000));
    // A slow reader makes the work long on any machine.
    let script = "rm -f fifo; mkfifo fifo; repair compress --block-size 50k text -o fifo $1 &
        { for _ in $(seq 8); do sleep 0.15; head -c 120000; done; cat; } <fifo >/dev/null
        wait $!";
    folder.write("slowly", script.as_bytes());
    let shown = string(folder.on_terminal("stty cols 80; bash slowly").succeeds());
    let percents: Vec<u32> =
        shown.split('%').filter_map(|before| before.rsplit(' ').next()?.parse().ok()).collect();
    assert!(percents.is_sorted() && percents.first() < percents.last(), "{shown:?}");
    assert!(shown.contains("iB/s, ") && shown.contains("s left"), "{shown:?}");
    assert_eq!(folder.on_terminal("bash slowly -q").succeeds(), b"");
    folder.shell("bash slowly").succeeds();
}

#[test]
fn verbose_prints_a_summary_for_each_file() {
    let folder = Folder::with_text(&[b'a'; 2048]);
    folder.repair("compress -v text").fails(0, "text: 2.00 KiB -> ");
    folder.repair("decompress -vf text.rp").fails(0, " -> 2.00 KiB");
    folder.repair("test -v text.rp").fails(0, "text.rp: ok, 2048 bytes");
}

#[test]
fn the_short_help_fits_one_screen() {
    let folder = Folder::new();
    for help in
        [folder.repair("-h").succeeds(), folder.on_terminal("stty cols 80; NO_COLOR=1 repair").exits(2)]
    {
        let help = string(help);
        assert!(help.lines().count() < 24 && help.lines().all(|line| line.len() <= 80), "{help}");
        assert!(help.contains("compress, decompress, ") && help.contains("completions, man"), "{help}");
    }
}

#[test]
fn help_completions_and_the_man_page_cover_every_command() {
    let folder = Folder::new();
    let help = string(folder.repair("--help").succeeds());
    let man = string(folder.repair("man").succeeds());
    let commands = "compress decompress stats test repack pack add list unpack extract faidx locate grep \
        export import completions man";
    let places = commands.split(' ').map(|command| help.find(&format!("\n  {command} ")));
    assert!(places.is_sorted() && help.contains("\nCollections:\n  pack "), "{help}");
    for command in commands.split(' ') {
        assert!(
            help.contains(&format!("  {command} "))
                && man.contains(&format!("REPAIR {}", command.to_uppercase()))
        );
        assert!(string(folder.repair(&format!("{command} --help")).succeeds()).contains("Example"));
    }
    assert!(man.contains("\\-\\-offset"));
    for shell in ["bash", "zsh", "fish"] {
        let script = string(folder.repair(&format!("completions {shell}")).succeeds());
        assert!(
            ["block-size", "files-from", "max-mismatch", "special-token"]
                .iter()
                .all(|flag| script.contains(flag))
        );
    }
    folder.shell("source <(repair completions bash); complete -p repair").succeeds();
}
