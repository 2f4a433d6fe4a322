//! The definition of the command line, from which help, completions and the man page are made.

mod archive;
mod build;
mod compress;
mod decompress;
mod export;
mod extract;
mod faidx;
mod files;
mod grep;
mod help;
mod import;
mod level;
mod limits;
mod locate;
mod repack;
mod shorthand;
mod stats;

use clap::error::ErrorKind;
use clap::{CommandFactory, Parser, Subcommand};

pub use archive::*;
pub use build::*;
pub use compress::*;
pub use decompress::*;
pub use export::*;
pub use extract::*;
pub use faidx::*;
pub use files::*;
pub use grep::*;
pub use help::*;
pub use import::*;
pub use level::*;
pub use limits::*;
pub use locate::*;
pub use repack::*;
pub use shorthand::*;
pub use stats::*;

/// Exact Re-Pair compression for large, repetitive files
///
/// Replaces the most frequent pair of symbols until no pair repeats, and stores the grammar in a .rp file
/// that can be read and searched without unpacking. With no command, repair is a filter from standard input
/// to standard output.
#[derive(Parser)]
#[command(
    name = "repair",
    version,
    args_conflicts_with_subcommands = true,
    args_override_self = true,
    max_term_width = 100
)]
#[command(after_help = "Examples:
  repair compress history.txt           writes history.txt.rp
  repair decompress history.txt.rp      writes history.txt
  repair grep -n fixed history.txt.rp   searches without unpacking
  repair pack -o genomes.rp genomes     keeps a folder in one archive

Exit status: 0 done, 1 failed, 2 wrong usage. grep: 0 found, 1 not, 2 trouble.")]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Option<Command>,
    #[command(flatten)]
    pub shorthand: Shorthand,
}

// Defining every command's options would take a tenth of the time of a short query.
#[derive(Subcommand)]
#[command(defer = true)]
pub enum Command {
    /// Compress FILE to FILE.rp
    Compress(Compress),
    /// Restore FILE from FILE.rp
    Decompress(Decompress),
    /// Describe a .rp file, or compress any other file and report the run
    Stats(Stats),
    /// Check .rp files, and write nothing
    Test(Test),
    /// Change the layout of .rp files or rebuild them, in place by default
    Repack(Repack),
    /// Pack files and folders into one archive, which shares what they have in common
    ///
    /// An archive is a tar in a .rp file, so `tar -I repair` reads it too.
    Pack(Pack),
    /// Add files to an archive, or append them to a compressed stream
    ///
    /// The last frame is made anew, so the result is as small as if all had been packed at once, and takes as long.
    /// With --delta, and in a file that has had that option, only what is new is compressed.
    Add(Add),
    /// Remove members from an archive
    ///
    /// Their bytes are gone from the file. All that follows the first of them is compressed again.
    Remove(Remove),
    /// List the members of an archive, as tar -t does
    List(List),
    /// Restore the members of an archive, as tar -x does
    Unpack(Unpack),
    /// Print a range of the original's bytes or lines
    Extract(Extract),
    /// Print regions of a compressed FASTA file, as samtools faidx does
    ///
    /// A file written with --seekable answers at once. Any other is read through first.
    Faidx(Faidx),
    /// Find where sequences lie in a compressed FASTA file, as seqkit locate does
    ///
    /// It searches both strands, across line breaks, and with mismatches or IUPAC codes if asked.
    Locate(Locate),
    /// Print the original's lines that match a pattern
    ///
    /// Output and exit status are those of `LC_ALL=C grep -a` on the originals. Patterns are fixed strings
    /// unless -G or -E is given. Plain and zipped files are searched too.
    Grep(Grep),
    /// Write the grammar in another tool's format, or train a BPE tokenizer
    Export(Export),
    /// Turn NAME.R and NAME.C into a .rp file
    Import(Import),
    /// Print the completion script for a shell
    #[command(
        after_help = "Example:\n  repair completions bash > ~/.local/share/bash-completion/completions/repair"
    )]
    Completions { shell: clap_complete::Shell },
    /// Print the man page
    #[command(after_help = "Example:\n  repair man | man -l -")]
    Man,
}

impl Command {
    /// Refuses the combinations that clap's own rules cannot express.
    pub fn check(&self) -> Result<(), clap::Error> {
        let conflict = match self {
            Self::Compress(options) => options.conflict(),
            Self::Pack(Pack { packing, .. }) | Self::Add(Add { packing, .. }) => packing.conflict(),
            Self::Remove(options) => options.conflict(),
            Self::Decompress(options) => options.transfer.conflict(),
            Self::Repack(options) => options.conflict(),
            Self::Stats(options) => options.build.conflict(),
            Self::Export(options) => options.conflict(),
            _ => None,
        };
        conflict
            .map_or(Ok(()), |problem| Err(Arguments::command().error(ErrorKind::ArgumentConflict, problem)))
    }
}
