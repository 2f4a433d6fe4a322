//! Taking a stream's bytes back from a frame that does not fit, since they cannot be read again.

use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::path::Path;

use tempfile::SpooledTempFile;

use crate::filter;
use crate::format::WriteError;
use crate::grammar::{Grammar, Speller};

/// Nothing is written here unless the frame fails, or is about to risk that.
pub struct Rescue<'a> {
    /// What the engine was given.
    pub text: SpooledTempFile,
    /// What the filter took out before that.
    pub events: Option<SpooledTempFile>,
    temp_dir: &'a Path,
}

impl<'a> Rescue<'a> {
    pub fn new(temp_dir: &'a Path) -> Self {
        Self { text: tempfile::spooled_tempfile_in(0, temp_dir), events: None, temp_dir }
    }

    /// Does nothing if the text is here already.
    pub fn take_text_of(&mut self, grammar: &Grammar) -> Result<(), WriteError> {
        if self.text.is_rolled() {
            return Ok(());
        }
        let mut speller =
            Speller::new(&grammar.alphabet, grammar.symbol_width, &grammar.rules, &mut self.text);
        let spelt = grammar.sequence.iter().try_for_each(|symbol| speller.spell(symbol));
        spelt.and_then(|()| speller.finish(&grammar.trailing)).map_err(WriteError::TempFile)
    }

    /// A temporary file with the stream's bytes, and their number.
    pub fn into_original(self) -> Result<(File, u64), WriteError> {
        self.restore().map_err(WriteError::TempFile)
    }

    fn restore(self) -> io::Result<(File, u64)> {
        let mut file = self.text.into_file()?;
        if let Some(mut events) = self.events
            && events.seek(SeekFrom::End(0))? > 0
        {
            let mut text = std::mem::replace(&mut file, tempfile::tempfile_in(self.temp_dir)?);
            text.rewind()?;
            filter::restore_in_steps(text, events, filter::FILTER_BYTES, &file)?;
        }
        let len = file.stream_position()?;
        Ok((file, len))
    }
}
