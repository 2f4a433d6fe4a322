//! Taking a stream's bytes back from a frame that does not fit, since they cannot be read again.

use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::path::Path;
use std::sync::Arc;

use tempfile::SpooledTempFile;

use super::Error;
use super::check::{Witness, Witnessed};
use super::error::Mismatch;
use crate::filter::Restorer;
use crate::format::WriteError;
use crate::grammar::{Grammar, Speller};
use crate::system::ReadAt;

/// Why a block has not become a frame, and its bytes if they were saved.
pub struct Failure {
    pub error: Error,
    pub rescue: Option<Box<Rescue>>,
}

impl Failure {
    pub fn new(error: Error, rescue: Option<Rescue>) -> Self {
        Self { error, rescue: rescue.filter(Rescue::has_text).map(Box::new) }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self { error, rescue: None }
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        failure.error
    }
}

/// Temporary files from which a stream's bytes can be restored. The text is written only when the frame has
/// failed, or just before an encoder that may fail drops the grammar.
pub struct Rescue {
    /// What the engine was given.
    pub text: SpooledTempFile,
    /// What the filter took out before that.
    pub events: Option<SpooledTempFile>,
    /// CRC-32 of the engine's input.
    pub text_crc: u32,
    temp_dir: Arc<Path>,
}

impl Rescue {
    pub fn new(temp_dir: &Arc<Path>) -> Self {
        Self {
            text: tempfile::spooled_tempfile_in(0, temp_dir),
            events: None,
            text_crc: 0,
            temp_dir: temp_dir.clone(),
        }
    }

    fn has_text(&self) -> bool {
        self.text.is_rolled()
    }

    /// Saves the grammar's expansion, unless the text has been saved already.
    pub fn take_text_of(&mut self, grammar: &Grammar) -> Result<(), WriteError> {
        if self.has_text() {
            return Ok(());
        }
        let mut speller =
            Speller::new(&grammar.alphabet, grammar.symbol_width, &grammar.rules, &mut self.text);
        let spelt = grammar.sequence.iter().try_for_each(|symbol| speller.spell(symbol));
        spelt.and_then(|()| speller.finish(&grammar.trailing)).map_err(WriteError::TempFile)
    }

    /// A temporary file with the stream's bytes, and their number.
    pub fn into_original(self) -> Result<(File, u64), Error> {
        let expected = self.text_crc;
        let (mut original, text_crc) = self.restore().map_err(WriteError::TempFile)?;
        let len = original.seek(SeekFrom::End(0)).map_err(WriteError::TempFile)?;
        if text_crc == expected { Ok((original, len)) } else { Err(Mismatch::Grammar.into()) }
    }

    /// The original, and the CRC of its text.
    fn restore(self) -> io::Result<(File, u32)> {
        let file = self.text.into_file()?;
        let mut witness = Witness::default();
        let mut text = Witnessed(ReadAt { file: &file, offset: 0 }, &mut witness);
        if let Some(mut events) = self.events
            && events.seek(SeekFrom::End(0))? > 0
        {
            let mut original = tempfile::tempfile_in(self.temp_dir)?;
            events.rewind()?;
            io::copy(&mut text, &mut Restorer::new(events).writing_to(&mut original))?;
            return Ok((original, witness.text_crc()));
        }
        io::copy(&mut text, &mut io::sink())?;
        Ok((file, witness.text_crc()))
    }
}
