//! A file that is saved every night, beside backup tools.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Stdio;

use anyhow::{Context, Result};
use walkdir::WalkDir;

use crate::process::Pipeline;
use crate::table::{Table, Unit};
use crate::{REPAIR, files_at};

#[derive(clap::Args)]
#[group(id = "nightly")]
#[command(next_help_heading = "Snapshots")]
pub struct Options {
    /// Save the files of each folder one by one, in name order, and restore the last. Needs borg, zpaq and zstd
    #[arg(long)]
    pub snapshots: bool,
}

#[derive(Clone, Copy)]
enum Tool {
    /// With these options for `add`.
    Repair(&'static str),
    Borg,
    Zpaq,
    /// A chain of patches, each from the night before.
    ZstdPatches,
}

const TOOLS: [(&str, Tool); 5] = [
    ("add --delta", Tool::Repair("--delta")),
    ("add --delta --seekable", Tool::Repair("--delta --seekable")),
    ("borg -C zstd,9", Tool::Borg),
    ("zpaq -m3", Tool::Zpaq),
    ("zstd -9 --patch-from", Tool::ZstdPatches),
];

/// One tool's backup of a series of nights.
struct Backup<'a> {
    tool: Tool,
    nights: &'a [PathBuf],
    /// Holds all that the tool keeps, and nothing else.
    store: &'a Path,
    work: &'a Path,
}

#[derive(Clone, Copy)]
struct Figures {
    bytes: u64,
    seconds_to_save_last: f64,
    seconds_to_restore_last: f64,
}

impl Backup<'_> {
    /// Keeps borg's cache out of the user's home.
    fn borg(&self, command: &str) -> Pipeline {
        Pipeline::new("env").arg(format!("BORG_BASE_DIR={}", self.work.display())).arg("borg").args(command)
    }

    fn borg_archive(&self, night: usize) -> String {
        format!("{}::{night}", self.store.display())
    }

    /// `base` is the text of the night before, if there is one.
    fn zstd(options: &str, base: Option<&PathBuf>) -> Pipeline {
        let zstd = Pipeline::new("zstd").args("--long=31").args(options);
        match base {
            Some(base) => zstd.arg("--patch-from").arg(base),
            None => zstd,
        }
    }

    fn patch(&self, night: usize) -> PathBuf {
        self.store.join(format!("{night}.zst"))
    }

    /// Gives the seconds that it took.
    fn save(&self, night: usize) -> Result<f64> {
        let file = &self.nights[night];
        let command = match self.tool {
            Tool::Repair(options) => {
                Pipeline::new(REPAIR).arg("add").args(options).arg(self.store.join("all.rp")).arg(file)
            }
            Tool::Borg => self.borg("create -C zstd,9").arg(self.borg_archive(night)).arg(file),
            Tool::Zpaq => {
                Pipeline::new("zpaq").arg("add").arg(self.store.join("all.zpaq")).arg(file).arg("-m3")
            }
            Tool::ZstdPatches => {
                Self::zstd("-9", self.nights[..night].last()).arg(file).arg("-o").arg(self.patch(night))
            }
        };
        Ok(command.run(Stdio::null())?.seconds)
    }

    /// Writes a night to the file `restored`, and gives the seconds that it took.
    fn restore(&self, night: usize, restored: &Path) -> Result<f64> {
        let file = &self.nights[night];
        let mut seconds_for_base = 0.0;
        let usage = match self.tool {
            Tool::Repair(_) => {
                let member = file.strip_prefix("/").unwrap_or(file);
                let unpack = Pipeline::new(REPAIR).args("unpack -c").arg(self.store.join("all.rp"));
                unpack.arg(member).write_to(restored)?
            }
            Tool::Borg => self.borg("extract --stdout").arg(self.borg_archive(night)).write_to(restored)?,
            Tool::Zpaq => {
                let extract = Pipeline::new("zpaq").arg("extract").arg(self.store.join("all.zpaq"));
                extract.arg(file).arg("-to").arg(restored).run(Stdio::null())?
            }
            Tool::ZstdPatches => {
                let base = (night > 0).then(|| self.work.join(format!("before-{night}")));
                if let Some(base) = &base {
                    seconds_for_base = self.restore(night - 1, base)?;
                }
                let usage = Self::zstd("-dc", base.as_ref()).arg(self.patch(night)).write_to(restored)?;
                base.map(fs::remove_file).transpose()?;
                usage
            }
        };
        Ok(seconds_for_base + usage.seconds)
    }
}

fn measure(tool: Tool, nights: &[PathBuf]) -> Result<Figures> {
    let store = tempfile::tempdir()?;
    let work = tempfile::tempdir()?;
    let backup = Backup { tool, nights, store: store.path(), work: work.path() };
    if let Tool::Borg = tool {
        backup.borg("init -e none").arg(backup.store).run(Stdio::null())?;
    }
    let last = nights.len().checked_sub(1).context("no file")?;
    for night in 0..last {
        backup.save(night)?;
    }
    let seconds_to_save_last = backup.save(last)?;
    let restored = work.path().join("restored");
    let seconds_to_restore_last = backup.restore(last, &restored)?;
    Pipeline::new("cat").arg(&restored).check_against(&nights[last])?;
    Ok(Figures { bytes: bytes_below(backup.store)?, seconds_to_save_last, seconds_to_restore_last })
}

fn bytes_below(folder: &Path) -> Result<u64> {
    let mut bytes = 0;
    for entry in WalkDir::new(folder) {
        let metadata = entry?.metadata()?;
        if metadata.is_file() {
            bytes += metadata.len();
        }
    }
    Ok(bytes)
}

pub fn run(folders: &[PathBuf], runs: usize) -> Result<()> {
    let table = |title, unit| Table::new(title, unit, &TOOLS.map(|(name, _)| name));
    let mut sizes = table("Size", Unit::Bytes);
    let mut saving = table("Time to save the last night", Unit::Seconds);
    let mut restoring = table("Time to restore it", Unit::Seconds);
    for folder in folders {
        let nights = files_at(folder)?;
        let mut figures: [Vec<Figures>; TOOLS.len()] = Default::default();
        for _ in 0..runs {
            for ((name, tool), figures) in TOOLS.into_iter().zip(&mut figures) {
                figures.push(measure(tool, &nights).context(name)?);
            }
        }
        let least = |figure: fn(&Figures) -> f64| {
            figures.each_ref().map(|runs| runs.iter().map(figure).reduce(f64::min))
        };
        sizes.push(folder, least(|run| run.bytes as f64));
        saving.push(folder, least(|run| run.seconds_to_save_last));
        restoring.push(folder, least(|run| run.seconds_to_restore_last));
    }
    for table in [sizes, saving, restoring] {
        table.print();
    }
    Ok(())
}
