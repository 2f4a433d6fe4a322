//! The mixing body as a whole: its plain fields, its coded tokens, and the memory that they take.

use super::decode::{Coded, decode, decoder_bytes};
use super::encode::Prepared;
use super::model::Model;
use super::preamble::Preamble;
use super::prune::Pruned;
use super::tape::{TERMINALS, Tape};
use crate::environment::{Environment, Event};
use crate::format::body::compact::CompactBody;
use crate::format::body::events::FormattingFields;
use crate::format::body::footprint::{BUFFER_BYTES, max_compact_bytes};
use crate::format::body::{
    Body, Contents, EncodedBody, EncoderNeeds, EventForm, Footprint, Indexes, Needs, Plan,
};
use crate::format::container::Header;
use crate::format::{Error, WriteError};
use crate::grammar::Grammar;
use crate::memory::Budget;

pub struct MixingBody;

impl Body for MixingBody {
    fn needs(&self, header: &Header, mut first_page: &[u8]) -> Result<Needs, Error> {
        let body_bytes = header.body_bytes as usize;
        let preamble = Preamble::read(&mut first_page, body_bytes)?;
        let formatting = FormattingFields::take(&mut first_page, header);
        let event_bytes = formatting.as_ref().map_or(0, FormattingFields::decoder_bytes);
        Ok(Needs {
            symbols: TERMINALS as usize + preamble.rules,
            size: preamble.places + preamble.rules,
            text_bytes: FormattingFields::text_bytes(formatting.as_ref(), header),
            loading_bytes: 2 * body_bytes + event_bytes + decoder_bytes(&preamble),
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
        contents.take_formatting(&mut front, header, budget, environment)?;
        budget.require(body.len() + contents.formatting_bytes() + decoder_bytes(&preamble))?;
        let is_whole = body.len() as u64 == header.body_bytes;
        let coded = Coded { bytes: front, is_whole, max_text_bytes: contents.text_bytes() };
        contents.grammar = decode(&preamble, &coded, environment.cpu, progress)?;
        contents.recipe = preamble.recipe;
        Ok(contents)
    }

    /// It also gives up where a compact body is sure to be smaller. The contents stay whole in any case, and there is
    /// room to write their compact body while the result is held.
    fn encode(
        &self,
        contents: &mut Contents,
        plan: Plan,
        _: Indexes,
        budget: &Budget,
        environment: &Environment,
    ) -> Result<Option<EncodedBody>, WriteError> {
        let max_bytes = max_compact_bytes(contents, &plan).min(contents.original.bytes) as usize;
        let compact_needs = EncoderNeeds::of(contents, &plan).max();
        let pruning =
            contents.heap_bytes() + Pruned::heap_bytes(&contents.grammar, plan.preamble.shape.depth as usize);
        drop(plan);
        budget.require(pruning)?;
        let prepared = Prepared::new(&contents.grammar, contents.recipe.clone());
        let preamble = &prepared.preamble;
        if !preamble.is_within_limits() {
            return Ok(None);
        }
        let encoding = pruning + Tape::heap_bytes(preamble) + Model::heap_bytes(preamble);
        // So that the file opens under the same cap.
        let decoding = max_bytes + contents.formatting_bytes() + decoder_bytes(preamble);
        budget.require(max_bytes + BUFFER_BYTES + encoding.max(decoding).max(compact_needs))?;

        let mut start = Vec::with_capacity(max_bytes + BUFFER_BYTES);
        start.extend(preamble.to_bytes());
        contents.push_formatting(&mut start);
        let progress = &|share| environment.report(Event::Encoded { share });
        let body = prepared.encode(start, max_bytes, environment.cpu, progress);
        let is_extended = contents.event_form() != EventForm::default();
        Ok(body.map(|body| EncodedBody { len: body.len() as u64, bytes: Box::new(body), is_extended }))
    }

    /// A frame whose model does not fit is written compact, so only that must fit.
    fn footprint(&self, contents: &Contents, plan: &Plan) -> Footprint {
        CompactBody.footprint(contents, plan)
    }
}
