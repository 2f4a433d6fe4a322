//! Writing the coded part of a mixing body.

use super::PROGRESS_TOKENS;
use super::coder::Encoder;
use super::kind::{Census, DataKind};
use super::model::{Bracket, Known, Model, Step};
use super::preamble::Preamble;
use super::prune::{Pruned, Token};
use super::tape::RuleId;
use crate::grammar::Grammar;
use crate::text::kernels::Cpu;

/// A pruned grammar, with what must be known of it before its first token is coded.
pub struct Prepared<'a> {
    pub preamble: Preamble,
    pruned: Pruned<'a>,
    byte_counts: [u64; 256],
}

impl<'a> Prepared<'a> {
    pub fn new(grammar: &'a Grammar, recipe: Vec<u64>) -> Self {
        // The kind is judged by the bytes that are modelled, and then decides which rules pay.
        let mut pruned = Pruned::new(grammar, DataKind::Text);
        let mut census = Census::of(&pruned);
        let data_kind = census.data_kind();
        if data_kind.reference_cost() != DataKind::Text.reference_cost() {
            drop(pruned);
            pruned = Pruned::new(grammar, data_kind);
            census = Census::of(&pruned);
        }
        let Census { mut byte_counts, rules, references, .. } = census;
        if data_kind == DataKind::X86 {
            // An address may become any byte when its position is added.
            byte_counts = byte_counts.map(|count| count + 1);
        }
        let preamble = Preamble { places: census.places(), rules, references, data_kind, recipe };
        Self { preamble, pruned, byte_counts }
    }

    /// Appends the tokens to the start of a body, and pads it. `None` as soon as it has `max_bytes` or more.
    pub fn encode(
        &self,
        start: Vec<u8>,
        max_bytes: usize,
        cpu: Cpu,
        progress: &dyn Fn(f64),
    ) -> Option<Vec<u8>> {
        let mut coder = Encoder::new(start);
        let mut model = Model::new(&mut coder, &self.preamble, &self.byte_counts, cpu);
        let mut encoder = TokenEncoder { model: &mut model, coder: &mut coder };
        for (number, token) in self.pruned.tokens().enumerate() {
            encoder.encode(token);
            if encoder.coder.len() >= max_bytes {
                return None;
            }
            if number % PROGRESS_TOKENS == 0 {
                progress(f64::from(encoder.model.tape.end()) / self.preamble.places as f64);
            }
        }
        let mut body = coder.finish();
        body.resize(body.len().max(self.preamble.min_body_bytes()), 0);
        (body.len() < max_bytes).then_some(body)
    }
}

struct TokenEncoder<'a> {
    model: &'a mut Model,
    coder: &'a mut Encoder,
}

impl TokenEncoder<'_> {
    #[inline(always)]
    fn encode(&mut self, token: Token) {
        let known = match token {
            Token::Byte(byte) => Known { byte, ..Known::default() },
            Token::Open => Known { bracket: Some(Bracket::Open), ..Known::default() },
            Token::Close => Known { bracket: Some(Bracket::Close), ..Known::default() },
            Token::Reference(rule) => return self.encode_reference(rule),
        };
        self.model.step(self.coder, known);
    }

    /// Takes the rule if it is offered, and else spells its head.
    fn encode_reference(&mut self, rule: RuleId) {
        let [first, middle @ .., last] = self.model.tape.head(rule);
        let known = Known { offered: Some(rule), byte: first, ..Known::default() };
        if self.model.step(self.coder, known) == Step::Reference {
            return;
        }
        for byte in middle {
            self.model.step(self.coder, Known { byte, ..Known::default() });
        }
        self.model.step(self.coder, Known { byte: last, looked_up: Some(rule), ..Known::default() });
    }
}
