//! Reading the coded part of a mixing body. A token can only name a rule that has closed, so none can contain itself.

use super::PROGRESS_TOKENS;
use super::coder::Decoder;
use super::model::{Known, Model, Step};
use super::preamble::Preamble;
use super::tape::{HEAD_BYTES, TERMINALS, Tape};
use crate::format::Error;
use crate::grammar::Grammar;
use crate::text::kernels::Cpu;

/// The coded part of a body.
pub struct Coded<'a> {
    pub bytes: &'a [u8],
    /// If not, the body's end is lost, and it gives as much of the text as it can.
    pub is_whole: bool,
    pub max_text_bytes: u64,
}

/// The most memory that decoding takes, beside the body. The model's tables are freed before the grammar is made.
pub fn decoder_bytes(preamble: &Preamble) -> usize {
    let grammar =
        Grammar::max_heap_bytes(TERMINALS as usize + preamble.rules, preamble.places + preamble.rules);
    Tape::heap_bytes(preamble) + Model::heap_bytes(preamble).max(grammar)
}

/// Returns the pruned grammar, whose terminals are bytes.
pub fn decode(
    preamble: &Preamble,
    coded: &Coded,
    cpu: Cpu,
    progress: &dyn Fn(f64),
) -> Result<Grammar, Error> {
    let mut coder = Decoder::new(coded.bytes);
    let mut model = Model::new(&mut coder, preamble, &[0; 256], cpu);
    let mut opened = 0;
    let mut references = 0;
    let mut steps = 0;
    // Every step adds a place, opens a rule or closes one, and all three are counted. So the work is bounded.
    while (model.tape.end() as usize) < preamble.places || model.tape.rules() < opened {
        match model.step(&mut coder, Known::default()) {
            Step::Open => opened += 1,
            Step::Reference => references += 1,
            Step::Byte | Step::Close => {}
        }
        let end = model.tape.end();
        if !coded.is_whole && coder.is_past_end() {
            // This step may have gone wrong, and may have made a reference of the last places.
            return Ok(model.into_tape().to_grammar(end.saturating_sub(HEAD_BYTES)));
        }
        if end as usize > preamble.places || opened > preamble.rules || references > preamble.references {
            return Err(Error::Invalid("its rules do not match its counts"));
        }
        if model.text_bytes() > coded.max_text_bytes {
            return Err(Error::WRONG_LENGTH);
        }
        if steps % PROGRESS_TOKENS == 0 {
            progress(f64::from(end) / preamble.places as f64);
        }
        steps += 1;
    }
    let tape = model.into_tape();
    Ok(tape.to_grammar(tape.end()))
}
