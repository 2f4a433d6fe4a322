//! Files that list one thing on each line, as any editor or spreadsheet saves them.

use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::input::Input;
use crate::memory::{Budget, Mode};
use crate::unzip::Unzipped;

pub struct ListFile(Vec<u8>);

impl ListFile {
    /// The file may be zipped. Refuses a list of more than `most_bytes`.
    pub fn read(path: &Path, most_bytes: usize) -> Result<Self> {
        let mut file = Input::open(path)?;
        let mut bytes = Vec::new();
        let name = file.name.clone();
        let limit = (most_bytes as u64).saturating_add(1);
        let read = match file.zip()? {
            Some(zip) => Unzipped::new(file, zip, &Budget::new(Mode::Capped, most_bytes))
                .and_then(|text| text.take(limit).read_to_end(&mut bytes)),
            None => file.take(limit).read_to_end(&mut bytes),
        };
        ensure!(read.context(name.clone())? <= most_bytes, "{name}: the list does not fit in memory");
        let from_utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
            let units: Vec<u16> = bytes.as_chunks().0.iter().copied().map(unit).collect();
            String::from_utf16_lossy(&units).into_bytes()
        };
        Ok(Self(match &bytes[..] {
            [0xEF, 0xBB, 0xBF, text @ ..] => text.to_vec(),
            [0xFF, 0xFE, text @ ..] | text @ [1..=255, 0, 1..=255, 0, ..] => {
                from_utf16(text, u16::from_le_bytes)
            }
            [0xFE, 0xFF, text @ ..] | text @ [0, 1..=255, 0, 1..=255, ..] => {
                from_utf16(text, u16::from_be_bytes)
            }
            _ => bytes,
        }))
    }

    pub fn bytes(&self) -> usize {
        self.0.len()
    }

    /// The lines that are not empty. Where there are zeros, as from `find -print0`, only those end a line.
    pub fn lines(&self) -> impl Iterator<Item = &[u8]> {
        let ends: &[u8] = if self.0.contains(&0) { b"\0" } else { b"\r\n" };
        self.0.split(|byte| ends.contains(byte)).filter(|line| !line.is_empty())
    }
}
