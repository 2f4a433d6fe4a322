//! The rules as a byte-level BPE model, in the `tokenizer.json` of Hugging Face's `tokenizers`.

use std::hash::Hasher;
use std::io::{self, Write};

use serde_json::Value;
use twox_hash::XxHash3_64;

use super::{ByValue, Error};
use crate::grammar::{Expander, Grammar, SymbolWidth};
use crate::text::Symbol;

/// Every byte is a token, and its value is its id.
pub const BYTE_TOKENS: usize = 256;

/// Facts about a written vocabulary that may call for a warning.
pub struct Vocabulary {
    /// Rules that spell what an earlier one does. A spelling can have only one id, so theirs stay unused.
    pub left_out: usize,
    pub longest_token_bytes: u64,
    /// Special tokens whose characters all stand for bytes, and not all for themselves. The decoder of `tokenizers`
    /// turns such a token into those bytes.
    pub misdecoded: Vec<String>,
}

const MODEL_HEAD: &str = r#"  "model": {
    "type": "BPE",
    "dropout": null,
    "unk_token": null,
    "continuing_subword_prefix": null,
    "end_of_word_suffix": null,
    "fuse_unk": false,
    "byte_fallback": false,
    "ignore_merges": false,
"#;

/// Writes a merge for each rule, in order, and gives the special tokens the ids after them. The sequence is
/// not used. With `splits`, a text is split into the words of GPT-2 before it is encoded.
pub fn write_tokenizer(
    grammar: &Grammar,
    splits: bool,
    special_tokens: &[String],
    sink: &mut dyn Write,
) -> Result<Vocabulary, Error> {
    let rules = &grammar.rules;
    if grammar.symbol_width != SymbolWidth::One || rules.symbols().len() != 2 * rules.len() {
        return Err(Error::NotBytePairs);
    }
    let expander = Expander::new(grammar, 0).ok_or(Error::TooManyRules)?;
    let spelling = |symbol: Symbol| expander.bytes(symbol, |same| same);
    let mut tokens: Vec<Symbol> =
        (grammar.alphabet.len() as Symbol..grammar.symbol_count() as Symbol).collect();
    remove_duplicates(&mut tokens, spelling);
    let quoter = Quoter::new();
    let ids = ByValue::new(grammar);
    // The vocabulary maps texts to ids, so a special token must not have the text of an ordinary one.
    let is_token = |bytes: Vec<u8>| {
        let spells = |&token: &Symbol| {
            expander.len(token) == bytes.len() as u64 && spelling(token).eq(bytes.iter().copied())
        };
        bytes.len() == 1 || tokens.iter().any(spells)
    };
    if let Some(taken) = special_tokens.iter().find(|token| quoter.read(token).is_some_and(is_token)) {
        return Err(Error::SpecialIsOrdinary(taken.clone()));
    }
    let specials: Vec<_> = special_tokens
        .iter()
        .map(|token| Value::from(token.as_str()))
        .zip(BYTE_TOKENS + rules.len()..)
        .collect();

    write_head(splits, &specials, sink)?;
    write!(sink, "{MODEL_HEAD}    \"vocab\": {{")?;
    for byte in 0..=u8::MAX {
        start_item(byte == 0, sink)?;
        quoter.write([byte], sink)?;
        write!(sink, ": {byte}")?;
    }
    for &token in &tokens {
        start_item(false, sink)?;
        quoter.write(spelling(token), sink)?;
        write!(sink, ": {}", ids.name(token))?;
    }
    for (token, id) in &specials {
        start_item(false, sink)?;
        write!(sink, "{token}: {id}")?;
    }
    write!(sink, "\n    }},\n    \"merges\": [")?;
    for (rank, &token) in tokens.iter().enumerate() {
        start_item(rank == 0, sink)?;
        for (before, part) in ["[", ", "].into_iter().zip(rules.get(token as usize - grammar.alphabet.len()))
        {
            write!(sink, "{before}")?;
            quoter.write(spelling(part), sink)?;
        }
        write!(sink, "]")?;
    }
    writeln!(sink, "\n    ]\n  }}\n}}")?;
    let longest_token_bytes = tokens.iter().map(|&token| expander.len(token)).max().unwrap_or(1);
    let is_misdecoded = |token: &&String| quoter.read(token).is_some_and(|bytes| bytes != token.as_bytes());
    let misdecoded = special_tokens.iter().filter(is_misdecoded).cloned().collect();
    Ok(Vocabulary { left_out: rules.len() - tokens.len(), longest_token_bytes, misdecoded })
}

/// All that comes before the model. `specials` has the text and the id of each special token.
fn write_head(splits: bool, specials: &[(Value, usize)], sink: &mut dyn Write) -> io::Result<()> {
    const AS_IT_STANDS: &str =
        r#""single_word": false, "lstrip": false, "rstrip": false, "normalized": false"#;
    let added = |(token, id): &(Value, usize)| {
        format!("\n    {{\"id\": {id}, \"content\": {token}, {AS_IT_STANDS}, \"special\": true}}")
    };
    let added = specials.iter().map(added).collect::<Vec<_>>().join(",")
        + if specials.is_empty() { "" } else { "\n  " };
    let byte_level = format!(
        r#"{{"type": "ByteLevel", "add_prefix_space": false, "trim_offsets": false, "use_regex": {splits}}}"#
    );
    writeln!(
        sink,
        r#"{{
  "version": "1.0",
  "truncation": null,
  "padding": null,
  "added_tokens": [{added}],
  "normalizer": null,
  "pre_tokenizer": {byte_level},
  "post_processor": null,
  "decoder": {byte_level},"#
    )
}

/// Begins the next line of a JSON list or object.
fn start_item(is_first: bool, sink: &mut dyn Write) -> io::Result<()> {
    write!(sink, "{}\n      ", if is_first { "" } else { "," })
}

/// Keeps the first token of each spelling. No spelling is held, since one can be half as long as the text.
fn remove_duplicates<S: Iterator<Item = u8>>(tokens: &mut Vec<Symbol>, spelling: impl Fn(Symbol) -> S) {
    let hash = |token| {
        let mut hash = XxHash3_64::new();
        spelling(token).for_each(|byte| hash.write_u8(byte));
        hash.finish()
    };
    let mut hashed: Vec<(u64, Symbol)> = tokens.drain(..).map(|token| (hash(token), token)).collect();
    hashed.sort_unstable();
    for alike in hashed.chunk_by(|a, b| a.0 == b.0) {
        for (index, &(_, token)) in alike.iter().enumerate() {
            if !alike[..index].iter().any(|&(_, earlier)| spelling(earlier).eq(spelling(token))) {
                tokens.push(token);
            }
        }
    }
    tokens.sort_unstable();
}

/// Writes bytes as a JSON string in the byte-level alphabet, which has a visible character for each byte.
struct Quoter([String; BYTE_TOKENS]);

impl Quoter {
    /// A byte that is visible in Latin-1 stands for itself. The others get U+0100 and up, in order.
    fn new() -> Self {
        let mut spare = '\u{100}'..;
        Self(std::array::from_fn(|byte| match char::from(byte as u8) {
            special @ ('"' | '\\') => format!("\\{special}"),
            visible @ ('!'..='~' | '\u{A1}'..='\u{AC}' | '\u{AE}'..) => visible.into(),
            _ => spare.by_ref().take(1).collect(),
        }))
    }

    /// The bytes that `text` stands for, if all of it is in the alphabet.
    fn read(&self, text: &str) -> Option<Vec<u8>> {
        let byte_of = |character| self.0.iter().position(|quoted| quoted.ends_with(character));
        text.chars().map(|character| Some(byte_of(character)? as u8)).collect()
    }

    fn write(&self, bytes: impl IntoIterator<Item = u8>, sink: &mut dyn Write) -> io::Result<()> {
        sink.write_all(b"\"")?;
        bytes.into_iter().try_for_each(|byte| sink.write_all(self.0[usize::from(byte)].as_bytes()))?;
        sink.write_all(b"\"")
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn grammar_of_abc(rules: &[&[Symbol]]) -> Grammar {
        let mut grammar = Grammar::literal(b"abc", SymbolWidth::One);
        grammar.rules = crate::grammar::Rules::of_any_length();
        rules.iter().for_each(|rule| grammar.rules.push(rule.iter().copied()));
        grammar
    }

    #[test]
    fn a_second_rule_of_one_spelling_is_left_out_and_other_ids_stay() {
        // ab, bc, (ab)c, a(bc), and the latter with another a.
        let grammar = grammar_of_abc(&[&[0, 1], &[1, 2], &[3, 2], &[0, 4], &[6, 0]]);
        let mut file = Vec::new();
        assert_eq!(write_tokenizer(&grammar, false, &[], &mut file).unwrap().left_out, 1);
        let model = &serde_json::from_slice::<Value>(&file).unwrap()["model"];
        assert_eq!(model["merges"], json!([["a", "b"], ["b", "c"], ["ab", "c"], ["abc", "a"]]));
        assert_eq!([&model["vocab"]["abc"], &model["vocab"]["abca"]], [258, 260]);
    }

    #[test]
    fn a_long_rule_is_refused() {
        let result = write_tokenizer(&grammar_of_abc(&[&[0, 1, 2]]), false, &[], &mut io::sink());
        assert!(matches!(result, Err(Error::NotBytePairs)));
    }
}
