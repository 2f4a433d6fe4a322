//! A compressor, and one run of it on one file.

use std::fs::{self, File};
use std::io::{BufReader, BufWriter, Read, Write};
use std::path::{Path, PathBuf};
use std::process::Stdio;

use anyhow::{Context, Result};

use crate::process::{Pipeline, Usage};

const INPUT: &str = "{in}";
const INTEGERS: &str = "{ints}";
const OUTPUT: &str = "{out}";

pub struct Program {
    pub name: String,
    compress: Template,
    restore: Option<Template>,
}

#[derive(Clone, Copy)]
pub struct Figures {
    pub compress: Usage,
    pub bytes: u64,
    pub restore: Option<Usage>,
}

/// The words of a command, some of which stand for files.
struct Template(Vec<String>);

impl Template {
    fn parse(command: &str) -> Self {
        Self(command.split_whitespace().map(String::from).collect())
    }

    fn has(&self, placeholder: &str) -> bool {
        self.0.iter().any(|word| word == placeholder)
    }

    /// Adds the command to `before` as a stage.
    fn fill(&self, before: Pipeline, input: &Path, output: &Path) -> Result<Pipeline> {
        let (program, words) = self.0.split_first().context("a command is empty")?;
        Ok(words.iter().fold(before.pipe(program), |pipeline, word| match word.as_str() {
            INPUT | INTEGERS => pipeline.arg(input),
            OUTPUT => pipeline.arg(output),
            word => pipeline.arg(word),
        }))
    }
}

impl Program {
    /// A program that takes `-c FILE` and `-dc FILE`, as gzip does.
    pub fn like_gzip(name: &str, program: &str, options: &str) -> Self {
        let command = |mode: &str| {
            let words = Template::parse(&format!("{options} {mode} {INPUT}")).0;
            Template([vec![program.into()], words].concat())
        };
        Self { name: name.trim().into(), compress: command("-c"), restore: Some(command("-dc")) }
    }

    /// Reads the value of `--peer`.
    pub fn parse(peer: &str) -> Self {
        let (name, commands) = peer.split_once(": ").unwrap_or((peer, peer));
        if ![INPUT, INTEGERS, OUTPUT].iter().any(|placeholder| commands.contains(placeholder)) {
            let (program, options) = commands.split_once(' ').unwrap_or((commands, ""));
            return Self::like_gzip(name, program, options);
        }
        let mut commands = commands.splitn(2, ';').map(Template::parse);
        Self {
            name: name.into(),
            compress: commands.next().unwrap_or(Template(Vec::new())),
            restore: commands.next(),
        }
    }

    /// `checks` has the restored bytes compared with the file.
    pub fn measure(&self, file: &Path, is_piped: bool, checks: bool) -> Result<Figures> {
        let folder = tempfile::tempdir()?;
        let integers = folder.path().join("integers");
        let packed = folder.path().join("packed");
        let (before, input) = match (self.compress.has(INTEGERS), is_piped) {
            (true, _) => (Pipeline::default(), write_integers(file, &integers).map(|()| &*integers)?),
            (false, true) => (Pipeline::new("cat").arg(file), Path::new("-")),
            (false, false) => (Pipeline::default(), file),
        };
        let pipeline = self.compress.fill(before, input, &packed)?;
        let names_output = self.compress.has(OUTPUT) || self.compress.has(INTEGERS);
        let compress = if names_output { pipeline.run(Stdio::null()) } else { pipeline.write_to(&packed) }?;

        let written: Vec<PathBuf> = fs::read_dir(&folder)?.flatten().map(|entry| entry.path()).collect();
        let sizes = written.iter().filter(|&path| *path != integers).map(|path| Ok(path.metadata()?.len()));
        let bytes = sizes.sum::<Result<u64>>()?;
        let restore =
            self.restore.as_ref().map(|restore| measure_restore(restore, &packed, checks.then_some(file)));
        Ok(Figures { compress, bytes, restore: restore.transpose()? })
    }
}

fn measure_restore(restore: &Template, packed: &Path, expected: Option<&Path>) -> Result<Usage> {
    let restored = packed.with_file_name("restored");
    let pipeline = restore.fill(Pipeline::default(), packed, &restored)?;
    let usage = pipeline.run(Stdio::null())?;
    if let Some(expected) = expected {
        if restore.has(OUTPUT) { Pipeline::new("cat").arg(&restored) } else { pipeline }
            .check_against(expected)?;
    }
    Ok(usage)
}

fn write_integers(file: &Path, path: &Path) -> Result<()> {
    let mut integers = BufWriter::new(File::create(path)?);
    for byte in BufReader::new(File::open(file)?).bytes() {
        integers.write_all(&u32::from(byte?).to_le_bytes())?;
    }
    Ok(integers.flush()?)
}
