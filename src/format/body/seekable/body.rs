//! The seekable body as a whole, and the memory that it takes.

use super::directory::Directory;
use super::encode::{encode, encoder_bytes};
use super::load::{load, loader_bytes};
use crate::environment::Environment;
use crate::format::body::compact::stored_grammar;
use crate::format::body::footprint::{loaded_bytes, renumbering_bytes};
use crate::format::body::{Body, Contents, EncodedBody, EventForm, Footprint, Indexes, Needs, Plan};
use crate::format::container::Header;
use crate::format::{Error, WriteError};
use crate::memory::Budget;

pub struct SeekableBody;

impl Body for SeekableBody {
    fn needs(&self, header: &Header, first_page: &[u8]) -> Result<Needs, Error> {
        let directory = Directory::read(first_page, header)?;
        Ok(Needs {
            symbols: directory.symbols() as usize,
            size: (directory.terminals + directory.rules.symbols + directory.sequence.symbols) as usize,
            text_bytes: directory.text_bytes,
            loading_bytes: loader_bytes(&directory, header.body_bytes as usize),
        })
    }

    fn load(
        &self,
        header: &Header,
        body: Vec<u8>,
        budget: &Budget,
        environment: &Environment,
        _: &dyn Fn(f64),
    ) -> Result<Contents, Error> {
        let directory = Directory::read(&body, header)?;
        budget.require(loader_bytes(&directory, body.len()))?;
        let form = directory.event_form;
        let mut contents = load(&body, directory, header, environment.threads, environment.cpu)?;
        drop(body);
        contents.decode_events(form, header.layout, budget, environment)?;
        Ok(contents)
    }

    fn encode(
        &self,
        contents: &mut Contents,
        plan: Plan,
        indexes: Indexes,
        budget: &Budget,
        environment: &Environment,
    ) -> Result<Option<EncodedBody>, WriteError> {
        budget.require(self.footprint(contents, &plan).likely)?;
        let shape = plan.preamble.shape;
        contents.grammar = stored_grammar(std::mem::take(&mut contents.grammar), plan, environment.cpu);
        let is_extended = indexes == Indexes::All || contents.event_form() != EventForm::default();
        let body = encode(contents, shape, indexes, is_extended).map_err(WriteError::Output)?;
        let len = body.len() as u64;
        // A grammar that comes from a frame is kept in any case, so that the frame can be made compact again.
        let is_kept = len < contents.original.bytes || contents.shape.is_some();
        Ok(is_kept.then(|| EncodedBody { bytes: Box::new(body), len, is_extended }))
    }

    fn footprint(&self, contents: &Contents, plan: &Plan) -> Footprint {
        let symbols = plan.preamble.symbols();
        let size = plan.preamble.references + plan.preamble.rules;
        let coding = loaded_bytes(contents, plan) + encoder_bytes(symbols, size);
        let likely = renumbering_bytes(contents, plan).max(coding);
        Footprint { likely, growing: likely - encoder_bytes(0, 0), reader_surplus: 0 }
    }
}
