//! The figures of `stats`, for people and for scripts.

use std::path::Path;

use anyhow::Result;
use indicatif::{BinaryBytes, HumanCount};
use serde::Serialize;

use super::{Report, RunReport};
use crate::cli::messages::printable;
use crate::engine::Round;
use crate::grammar::{Copied, Phrase, Shape};

/// The chart shows this many rounds, evenly spread, and each that brings a new strategy.
const CHART_ROWS: usize = 16;
/// What the chart's other columns leave of a line.
const BAR_WIDTH: usize = 8;
/// The width of a standard terminal.
const LINE_WIDTH: usize = 80;

/// The start of a phrase, with backslashes doubled so that they differ from those of escapes.
fn phrase_text(phrase: &Phrase) -> String {
    let parts: Vec<_> = phrase.start.split(|&byte| byte == b'\\').collect();
    printable(&parts.join(&br"\\"[..]))
}

pub fn json(path: &Path, report: &Report, run: Option<&RunReport>) -> Result<String> {
    #[derive(Serialize)]
    struct Object<'a> {
        file: &'a str,
        original_bytes: u64,
        compressed_bytes: u64,
        frames: u64,
        #[serde(skip_serializing_if = "Option::is_none")]
        members: Option<u64>,
        #[serde(skip_serializing_if = "Option::is_none")]
        copies: Option<u64>,
        #[serde(skip_serializing_if = "Option::is_none")]
        copied_bytes: Option<u64>,
        filter: Option<&'a str>,
        layout: Option<&'a str>,
        alphabet_size: usize,
        #[serde(flatten)]
        shape: Shape,
        phrases: Vec<PhraseObject>,
        #[serde(flatten)]
        run: Option<RunObject<'a>>,
    }
    #[derive(Serialize)]
    struct PhraseObject {
        start: String,
        bytes: u64,
        uses: u32,
    }
    #[derive(Serialize)]
    struct RunObject<'a> {
        rounds: usize,
        peak_workspace_bytes: usize,
        seconds: f64,
        encoding_seconds: f64,
        round_details: &'a [Round],
    }
    let phrase =
        |phrase: &Phrase| PhraseObject { start: phrase_text(phrase), bytes: phrase.bytes, uses: phrase.uses };
    let json = serde_json::to_string(&Object {
        file: &path.to_string_lossy(),
        original_bytes: report.original_bytes,
        compressed_bytes: report.compressed_bytes,
        frames: report.frames,
        members: report.members,
        copies: report.copied.map(|copied| copied.count),
        copied_bytes: report.copied.map(|copied| copied.bytes),
        filter: report.filter,
        layout: report.layout,
        alphabet_size: report.outline.alphabet.len(),
        shape: report.outline.shape,
        phrases: report.outline.phrases.iter().map(phrase).collect(),
        run: run.map(|run| RunObject {
            rounds: run.round_count,
            peak_workspace_bytes: run.peak_workspace_bytes,
            seconds: run.seconds,
            encoding_seconds: run.encoding_seconds,
            round_details: &run.rounds,
        }),
    })?;
    // JSON lets DEL and the C1 controls through, and terminals act on those too.
    let escape = |character: char| {
        if character.is_control() { format!("\\u{:04x}", u32::from(character)) } else { character.into() }
    };
    Ok(json.chars().map(escape).chain(["\n".into()]).collect())
}

pub fn text(name: &str, report: &Report, run: Option<&RunReport>) -> String {
    let size = |bytes: u64| format!("{} ({} bytes)", BinaryBytes(bytes), HumanCount(bytes));
    let count = |count: u64| HumanCount(count).to_string();
    let mut rows = vec![
        ("original", size(report.original_bytes)),
        ("compressed", size(report.compressed_bytes)),
        ("ratio", format!("{:.2} to 1", report.original_bytes as f64 / report.compressed_bytes as f64)),
        ("frames", count(report.frames)),
        ("filter", report.filter.unwrap_or_default().into()),
        ("layout", report.layout.unwrap_or_default().into()),
        ("alphabet", count(report.outline.alphabet.len() as u64)),
        ("rules", count(report.outline.shape.rules)),
        ("sequence", count(report.outline.shape.sequence_length)),
        ("grammar size", count(report.outline.shape.grammar_size)),
        ("depth", count(report.outline.shape.depth)),
    ];
    let copied = |copied: Copied| format!("{} in {} copies", size(copied.bytes), count(copied.count));
    rows.splice(4..4, report.copied.map(|all| ("copied", copied(all))));
    rows.splice(3..3, report.members.map(|members| ("members", count(members))));
    if let Some(run) = run {
        rows.push(("rounds", count(run.round_count as u64)));
        rows.push(("workspace", format!("{} at its peak", BinaryBytes(run.peak_workspace_bytes as u64))));
        rows.push(("time", format!("{:.2} s, of which {:.2} s encoding", run.seconds, run.encoding_seconds)));
    }
    let mut lines = vec![name.to_owned()];
    lines.extend(rows.into_iter().map(|(label, value)| format!("  {label:<14}{value}")));

    lines.extend(phrase_table(&report.outline.phrases));
    lines.extend(run.into_iter().flat_map(|run| chart(&run.rounds)));
    lines.join("\n") + "\n"
}

fn phrase_table(phrases: &[Phrase]) -> Vec<String> {
    if phrases.is_empty() {
        return Vec::new();
    }
    let mut lines =
        vec![format!("\nPhrases that save the most\n{:>8} {:>7} {:>7}  text", "saved", "uses", "bytes")];
    for phrase in phrases {
        let saved = short_count(phrase.saving());
        let uses = short_count(phrase.uses.into());
        let bytes = short_count(phrase.bytes);
        let mut line = format!("{saved:>8} {uses:>7} {bytes:>7}  \"");
        let text = phrase_text(phrase);
        let mut width = line.len() + "\"...".len();
        // A character beyond ASCII may take two columns.
        let fits = |character: &char| {
            width += if character.is_ascii() { 1 } else { 2 };
            width <= LINE_WIDTH
        };
        let shown: String = text.chars().take_while(fits).collect();
        let is_whole = shown == text && phrase.start.len() as u64 == phrase.bytes;
        line.extend([shown.as_str(), if is_whole { "\"" } else { "\"..." }]);
        lines.push(line);
    }
    lines
}

/// A count in at most six characters, such as `98,765`, `123k` or `4.56G`.
fn short_count(count: u64) -> String {
    if count < 100_000 {
        return HumanCount(count).to_string();
    }
    let thousands = count.ilog10() / 3;
    let decimals = 2 - count.ilog10() as usize % 3;
    let unit = char::from(b"kMGTPE"[thousands as usize - 1]);
    format!("{:.decimals$}{unit}", count as f64 / 1000f64.powi(thousands as i32))
}

fn chart(rounds: &[Round]) -> Vec<String> {
    let Some(longest) = rounds.iter().map(|round| round.held_length).max() else { return Vec::new() };
    let mut lines = vec![format!(
        "\nRounds\n{:>5} {:>6} {:>6} {:BAR_WIDTH$} {:>9} {:>6}  strategy",
        "round", "text", "held", "", "top freq.", "memory"
    )];
    let stride = rounds.len().div_ceil(CHART_ROWS);
    let mut seen = Vec::new();
    for (index, round) in rounds.iter().enumerate() {
        let strategy = format!(
            "{}, {}{}",
            serde_json::json!(round.counting).as_str().unwrap_or_default(),
            serde_json::json!(round.replacing).as_str().unwrap_or_default(),
            if round.text_on_disk { ", on disk" } else { "" }
        );
        if index % stride != 0 && index + 1 != rounds.len() && seen.contains(&strategy) {
            continue;
        }
        lines.push(format!(
            "{:>5} {:>6} {:>6} {:BAR_WIDTH$} {:>9} {:>6}  {strategy}",
            index + 1,
            short_count(round.text_length as u64),
            short_count(round.held_length as u64),
            "#".repeat((round.held_length * BAR_WIDTH).div_ceil(longest)),
            short_count(round.top_frequency),
            short_count(round.workspace_bytes as u64),
        ));
        seen.push(strategy);
    }
    lines
}
