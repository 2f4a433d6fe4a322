//! The grammar as one JSON object, written as it goes.

use std::io::Write;

use serde::{Serialize, Serializer};

use super::{ByValue, Error};
use crate::grammar::Grammar;

/// A list that is never held whole.
struct Streamed<F>(F);

impl<F: Fn() -> I, I: Iterator<Item: Serialize>> Serialize for Streamed<F> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0())
    }
}

pub fn write_json(grammar: &Grammar, sink: &mut dyn Write) -> Result<(), Error> {
    #[derive(Serialize)]
    struct Export<'a, R, S> {
        alpha: u64,
        rules: R,
        sequence: S,
        #[serde(skip_serializing_if = "<[u8]>::is_empty")]
        trailing: &'a [u8],
    }
    let names = ByValue::new(grammar);
    let rule = |rule| Streamed(move || grammar.rules.get(rule).map(move |symbol| names.name(symbol)));
    let export = Export {
        alpha: names.alpha,
        rules: Streamed(|| (0..grammar.rules.len()).map(rule)),
        sequence: Streamed(|| grammar.sequence.iter().map(|symbol| names.name(symbol))),
        trailing: &grammar.trailing,
    };
    serde_json::to_writer(&mut *sink, &export).map_err(std::io::Error::from)?;
    Ok(writeln!(sink)?)
}
