//! Warnings for a search that may not find what its user expects. None of them changes what is found.

use crate::cli::args::Grep;
use crate::query::grep::{Encoding, Patterns};

/// What to say if no line matches, and the defaults are the likely reason. Whoever names a syntax knows what the
/// patterns mean, and gets no hint.
pub fn hint(options: &Grep, patterns: &Patterns) -> Option<&'static str> {
    if options.matching.syntax().is_some() || options.printing.quiet || options.printing.no_messages {
        return None;
    }
    let has_other_case = |c: char| !c.is_ascii() && (c.is_lowercase() || c.is_uppercase());
    let mut characters = patterns.lines.utf8_chunks().flat_map(|chunk| chunk.valid().chars());
    if patterns.lines.split(|&byte| byte == b'\n').any(looks_like_expression) {
        Some(
            "the pattern was taken as a fixed string; use -G or -E for a regular expression, or -F to silence this",
        )
    } else if patterns.folds_case && patterns.encoding == Encoding::Bytes && characters.any(has_other_case) {
        Some("-i knows only the letters of ASCII; use --utf8 for the others")
    } else {
        None
    }
}

/// A warning for each kind of invisible byte in a file of patterns, with the first line that has it. As in GNU
/// grep, they stay part of the patterns.
pub fn pattern_file(text: &[u8]) -> Vec<String> {
    if text.starts_with(b"\xFF\xFE") || text.starts_with(b"\xFE\xFF") {
        return vec!["line 1 begins with the byte order mark of UTF-16; save the file as UTF-8".into()];
    }
    let mut seen = Vec::new();
    let mut warnings = Vec::new();
    for (line, number) in text.split_inclusive(|&byte| byte == b'\n').zip(1u64..) {
        let line = line.strip_suffix(b"\n").unwrap_or(line);
        let oddities = [
            (
                line.starts_with(b"\xEF\xBB\xBF"),
                "begins with a byte order mark, which is part of the pattern",
            ),
            (
                line.contains(&b'\r'),
                "has a carriage return, as from CRLF line ends, which is part of the pattern",
            ),
            (
                line.ends_with(b" ") || line.ends_with(b"\t"),
                "ends with a blank, which is part of the pattern",
            ),
            (line.is_empty(), "is empty, and the empty pattern occurs in every line"),
        ];
        for (applies, oddity) in oddities {
            if applies && !seen.contains(&oddity) {
                seen.push(oddity);
                warnings.push(format!("line {number} {oddity}"));
            }
        }
    }
    warnings
}

pub fn compressed(format: &str) -> String {
    format!("holds {format} data, which is searched without unzipping it, so its lines are missed")
}

/// A dot alone does not count, since addresses, versions and the names of files have them.
fn looks_like_expression(pattern: &[u8]) -> bool {
    let has_operator = |three: &[u8]| match *three {
        [b'.' | b')' | b']', b'+' | b'?', _] | [_, b'.' | b')' | b']', b'+' | b'?'] => true,
        [before, b'+' | b'?', after] => before.is_ascii_alphanumeric() && after.is_ascii_alphanumeric(),
        [_, b'{', digit] => digit.is_ascii_digit(),
        _ => false,
    };
    pattern.starts_with(b"^")
        || pattern.ends_with(b"$")
        || pattern.iter().any(|byte| br"*|\".contains(byte))
        || pattern.iter().skip_while(|&&byte| byte != b'[').any(|&byte| byte == b']')
        || pattern.windows(3).any(has_operator)
}
