//! A Graphviz picture of a small grammar.

use std::io::Write;

use super::{ByValue, Error};
use crate::grammar::{Expander, Grammar, SymbolWidth};
use crate::text::Symbol;

/// Graphviz needs minutes for more, and nobody could read it.
const MAX_SYMBOLS: usize = 1000;
/// A node shows this much of its symbol's text, which keeps the boxes narrow.
const SHOWN_BYTES: usize = 24;

pub fn write_dot(grammar: &Grammar, sink: &mut dyn Write) -> Result<(), Error> {
    let size = grammar.rules.symbols().len() + grammar.sequence.len();
    let expander = Expander::new(grammar, 0)
        .filter(|_| size <= MAX_SYMBOLS)
        .ok_or(Error::TooLargeToDraw { size, max: MAX_SYMBOLS })?;
    let names = ByValue::new(grammar);
    let text = |symbol: Symbol| {
        let bytes: Vec<u8> = expander.bytes(symbol, |same| same).take(SHOWN_BYTES).collect();
        let ellipsis = if expander.len(symbol) > SHOWN_BYTES as u64 { "..." } else { "" };
        let escaped = bytes.escape_ascii().to_string().replace("\\'", "'").replace("\\\"", "\"");
        let escaped = escaped.replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;");
        format!("'{escaped}'{ellipsis}")
    };
    let edges = |sink: &mut dyn Write, from: &str, parts: &mut dyn Iterator<Item = Symbol>| {
        parts.zip(1..).try_for_each(|(part, nth)| {
            writeln!(sink, "  {from} -> s{} [label=\"{nth}\"];", names.name(part))
        })
    };

    writeln!(
        sink,
        "digraph grammar {{\n  node [fontname=\"monospace\", shape=box];\n  edge [fontname=\"monospace\", fontsize=10];"
    )?;
    writeln!(sink, "  sequence [style=bold];")?;
    edges(sink, "sequence", &mut grammar.sequence.iter())?;
    for (symbol, _) in (0..).zip(grammar.uses()).filter(|&(_, uses)| uses > 0) {
        let name = names.name(symbol);
        match (grammar.rule_of(symbol), grammar.symbol_width) {
            (None, SymbolWidth::One) => {
                writeln!(sink, "  s{name} [shape=plaintext, label=\"{}\"];", text(symbol))?
            }
            (None, _) => writeln!(sink, "  s{name} [shape=plaintext, label=\"{name}\"];")?,
            (Some(_), SymbolWidth::One) => {
                writeln!(sink, "  s{name} [label=\"{name}\\n{}\"];", text(symbol))?
            }
            (Some(_), _) => writeln!(sink, "  s{name} [label=\"{name}\"];")?,
        }
        if let Some(rule) = grammar.rule_of(symbol) {
            edges(sink, &format!("s{name}"), &mut grammar.rules.get(rule))?;
        }
    }
    Ok(writeln!(sink, "}}")?)
}
