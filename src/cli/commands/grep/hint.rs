//! What to say when nothing is found, and the defaults are the likely reason.

use crate::cli::args::Grep;
use crate::query::grep::{Encoding, Patterns};

impl Grep {
    /// Whoever names a syntax knows what the patterns mean, and gets no hint.
    pub(super) fn hint(&self, patterns: &Patterns) -> Option<&'static str> {
        let matching = &self.matching;
        let printing = &self.printing;
        if matching.syntax().is_some() || matching.invert_match || printing.quiet || printing.no_messages {
            return None;
        }
        let has_other_case = |c: char| !c.is_ascii() && (c.is_lowercase() || c.is_uppercase());
        let mut characters = patterns.lines.utf8_chunks().flat_map(|chunk| chunk.valid().chars());
        if patterns.lines.split(|&byte| byte == b'\n').any(looks_like_expression) {
            Some(
                "the pattern was taken as a fixed string; use -G or -E for a regular expression, or -F to silence this",
            )
        } else if patterns.folds_case
            && patterns.encoding == Encoding::Bytes
            && characters.any(has_other_case)
        {
            Some("-i knows only the letters of ASCII; use --utf8 for the others")
        } else {
            None
        }
    }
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
