//! The compact body as a whole: its plain fields, its coded tokens, and the memory that they take.

use super::decode::{Coded, decode, survey};
use super::encode::{EncodeError, Limits, encode, encoder_bytes};
use super::{HeapBytes, Plan, Preamble, Tokens};
use crate::environment::{Environment, Event};
use crate::filter::RESTORER_BYTES;
use crate::format::body::events::FormattingFields;
use crate::format::body::footprint::{BUFFER_BYTES, Footprint, loaded_bytes, max_compact_bytes};
use crate::format::body::{Body, Contents, EncodedBody, EventForm, Indexes, Needs};
use crate::format::container::{Header, into_storage};
use crate::format::{Error, WriteError};
use crate::grammar::{Expander, Grammar};
use crate::memory::Budget;

pub struct CompactBody;

impl Body for CompactBody {
    fn needs(&self, header: &Header, first_page: &[u8]) -> Result<Needs, Error> {
        let (preamble, model_bytes) = survey(first_page, header.body_bytes as usize)?;
        let mut fields = &first_page[preamble.to_bytes().len().min(first_page.len())..];
        let formatting = FormattingFields::take(&mut fields, header);
        Ok(Needs {
            symbols: preamble.symbols(),
            size: preamble.tokens() + preamble.terminals,
            text_bytes: FormattingFields::text_bytes(formatting.as_ref(), header),
            loading_bytes: model_bytes + formatting.map_or(0, |fields| fields.decoder_bytes()),
        })
    }

    fn load(
        &self,
        header: &Header,
        body: Vec<u8>,
        budget: &Budget,
        environment: &Environment,
        progress: &dyn Fn(f64),
    ) -> Result<Contents, Error> {
        let mut front = &body[..];
        let preamble = Preamble::read(&mut front, header.body_bytes as usize)?;
        let mut contents = Contents::unfiltered(Grammar::default(), header.original);
        contents.shape = Some(preamble.shape);
        contents.take_formatting(&mut front, header, budget, environment)?;
        let _lease = budget.lease(contents.formatting_bytes())?;
        let trailing = front.split_off(..contents.text_bytes() as usize % header.symbol_width.bytes());
        let trailing = trailing.ok_or(Error::Invalid("the last bytes are missing"))?.to_vec();
        let is_whole = body.len() as u64 == header.body_bytes;
        let coded = Coded { start: body.len() - front.len(), is_whole, body };
        contents.grammar = decode(&preamble, coded, header.symbol_width, environment.cpu, budget, progress)?;
        contents.grammar.trailing = if is_whole { trailing } else { Vec::new() };
        Ok(contents)
    }

    fn encode(
        &self,
        contents: &mut Contents,
        plan: Plan,
        _: Indexes,
        budget: &Budget,
        environment: &Environment,
    ) -> Result<Option<EncodedBody>, WriteError> {
        let Environment { cpu, threads, .. } = *environment;
        let needs = EncoderNeeds::of(contents, &plan);
        let free = budget.free();
        let over_cap = budget.shortfall(needs.max()).into();
        if needs.min() > free {
            return Err(over_cap);
        }
        let tokens = Tokens::new(&contents.grammar, &plan, cpu, threads);
        let mut plain = Vec::new();
        contents.push_formatting(&mut plain);
        plain.extend(&contents.grammar.trailing);
        let is_extended = contents.event_form() != EventForm::default();
        if needs.drops_grammar {
            contents.grammar = Grammar::default();
            contents.coded_events = None;
            contents.formatting = None;
        }

        let limits = Limits {
            body_bytes: if needs.drops_grammar { u64::MAX } else { contents.original.bytes },
            growth_bytes: free - needs.beside_model - needs.model.at_first,
            threads,
        };
        let spare = free.saturating_sub(needs.beside_model + needs.model.max);
        let mut body = tempfile::spooled_tempfile_in(spare, &environment.temp_dir);
        let progress = &|share| environment.report(Event::Encoded { share });
        match encode(plan, plain, tokens, limits, cpu, progress, &mut body) {
            Ok(len) => Ok(Some(EncodedBody { bytes: into_storage(body), len, is_extended })),
            Err(EncodeError::TooLong) => Ok(None),
            Err(EncodeError::TempFile(error)) => Err(WriteError::TempFile(error)),
            Err(EncodeError::OverCap) => Err(over_cap),
        }
    }

    fn footprint(&self, contents: &Contents, plan: &Plan) -> Footprint {
        let needs = EncoderNeeds::of(contents, plan);
        let loaded = loaded_bytes(contents, plan);
        let size = plan.preamble.references + plan.preamble.rules;
        let expanding = loaded + Expander::max_heap_bytes(plan.preamble.symbols(), size) + RESTORER_BYTES;
        // The reader has the same model, with the grammar beside it, and afterwards expands that.
        let reader_surplus = (loaded - BUFFER_BYTES)
            .saturating_sub(needs.beside_model)
            .max(expanding.saturating_sub(needs.min()));
        // The model forgets a symbol after its last use, so it seldom grows more than halfway.
        let coding = needs.beside_model + needs.model.at_first.midpoint(needs.model.max);
        let growing = needs.beside_model - BUFFER_BYTES + needs.model.max - needs.model.at_first;
        Footprint { likely: coding.max(needs.tokenising) + reader_surplus, growing, reader_surplus }
    }
}

/// What writing a compact frame takes. The grammar is first turned into tokens, and those are then coded.
pub struct EncoderNeeds {
    /// Whether the body is sure to be smaller than the original. The grammar can then be freed once it is
    /// tokenised, since it will not be needed to write a stored frame.
    pub drops_grammar: bool,
    /// The peak while the grammar and its tokens are both held.
    tokenising: usize,
    /// What is held while the model works.
    pub beside_model: usize,
    pub model: HeapBytes,
    /// The peak of storing the original, if coding turns out not to pay.
    storing: usize,
}

impl EncoderNeeds {
    pub fn of(contents: &Contents, plan: &Plan) -> Self {
        // A fifth is kept in hand for the estimate's error.
        let drops_grammar = max_compact_bytes(contents, plan) <= contents.original.bytes / 5 * 4;
        let tokens = plan.heap_bytes()
            + Tokens::heap_bytes(&plan.preamble)
            + contents.formatting_bytes()
            + BUFFER_BYTES;
        let tokenising = contents.heap_bytes() + tokens;
        let model = encoder_bytes(&plan.preamble);
        let beside_model = if drops_grammar { tokens } else { tokenising };
        let storing = if drops_grammar { 0 } else { contents.expanding_bytes() + BUFFER_BYTES };
        Self { drops_grammar, tokenising, beside_model, model, storing }
    }

    /// With less than this, encoding cannot begin.
    pub fn min(&self) -> usize {
        self.tokenising.max(self.beside_model + self.model.at_first)
    }

    /// With this much, it is sure to finish.
    pub fn max(&self) -> usize {
        self.tokenising.max(self.beside_model + self.model.max).max(self.storing)
    }
}
