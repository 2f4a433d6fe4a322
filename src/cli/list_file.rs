//! Files that list one thing on each line, as any editor or spreadsheet saves them.

use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use encoding_rs::Encoding;

use super::input::Input;
use super::messages;
use crate::memory::{Budget, Mode};
use crate::unzip::{self, Unzipped};

pub struct ListFile {
    /// As messages show it.
    name: String,
    text: Vec<u8>,
}

impl ListFile {
    /// The file may be zipped. Refuses a list of more than `max_bytes`.
    pub fn read(path: &Path, max_bytes: usize) -> Result<Self> {
        Self::from_input(Input::open(path)?, max_bytes)
    }

    pub fn from_input(mut file: Input, max_bytes: usize) -> Result<Self> {
        let name = file.name.clone();
        let limit = (max_bytes as u64).saturating_add(1);
        let mut text = Vec::new();
        if let Some(zip) = file.zip()? {
            let mut unzipped =
                Unzipped::new(file, zip, &Budget::new(Mode::Capped, max_bytes)).context(name.clone())?;
            (&mut unzipped).take(limit).read_to_end(&mut text).context(name.clone())?;
            if unzipped.lacks_end_mark() {
                messages::say(format_args!("{name}: {}", unzip::NO_END_MARK));
            }
        } else {
            file.take(limit).read_to_end(&mut text).context(name.clone())?;
        }
        ensure!(text.len() <= max_bytes, "{name}: the list does not fit in memory");
        Ok(Self::from_bytes(name, text))
    }

    pub fn from_bytes(name: String, mut text: Vec<u8>) -> Self {
        // Without a byte order mark the bytes stay as they are, since names need not be UTF-8.
        if let Some((encoding, _)) = Encoding::for_bom(&text) {
            text = encoding.decode_with_bom_removal(&text).0.into_owned().into_bytes();
        }
        Self { name, text }
    }

    pub fn bytes(&self) -> usize {
        self.text.len()
    }

    /// The lines that are not blank.
    pub fn lines(&self) -> impl Iterator<Item = &[u8]> {
        self.numbered_lines().map(|(_, line)| line)
    }

    /// The same, each with its number from 1. Where there are zeros, as from `find -print0`, only those end a line.
    pub fn numbered_lines(&self) -> impl Iterator<Item = (usize, &[u8])> {
        let end = [0, b'\n'].into_iter().find(|end| self.text.contains(end)).unwrap_or(b'\r');
        let lines = (1..).zip(self.text.split(move |&byte| byte == end));
        lines.flat_map(move |(number, line)| {
            let parts = line.split(move |&byte| byte == b'\r' && end != 0);
            let is_blank = move |part: &[u8]| if end == 0 { part } else { part.trim_ascii() }.is_empty();
            parts.filter(move |part| !is_blank(part)).map(move |part| (number, part))
        })
    }

    /// How a message about a line begins. Blanks around a name cannot be seen, and are a likely cause.
    pub fn place_of(&self, number: usize, line: &[u8]) -> String {
        let blanks = if line.trim_ascii() == line { "" } else { ", which begins or ends with a blank" };
        format!("{}, line {number}{blanks}", self.name)
    }
}
