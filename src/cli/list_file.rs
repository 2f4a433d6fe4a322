//! Files that list one thing on each line, as any editor or spreadsheet saves them.

use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::input::Input;

pub struct ListFile(Vec<u8>);

impl ListFile {
    /// Refuses a list of more than `most_bytes`.
    pub fn read(path: &Path, most_bytes: usize) -> Result<Self> {
        let (mut file, mut bytes) = (Input::open(path)?, Vec::new());
        file.by_ref().take(most_bytes as u64).read_to_end(&mut bytes).context(file.name.clone())?;
        ensure!(
            file.is_at_end().context(file.name.clone())?,
            "{}: the list does not fit in memory",
            file.name
        );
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
