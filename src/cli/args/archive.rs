//! The options of `pack`, `add`, `remove`, `list` and `unpack`.
//!
//! The groups that several commands share have plain comments, since clap would show doc comments as their titles.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::builder::{OsStringValueParser, TypedValueParser};
use clap::{ArgMatches, Args, Command, FromArgMatches, ValueHint};

use super::{Build, Limits, Talk, Target};
use crate::{archive, system};

/// The longest name of a file or folder that common file systems take.
const MAX_PART_BYTES: usize = 255;

// What `pack` and `add` take in, and how.
#[derive(Args)]
pub struct Packing {
    #[command(flatten)]
    pub paths: Paths,
    /// Also take the paths in this file, one on each line or ended by zeros; - is standard input
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub files_from: Option<PathBuf>,
    /// Also take standard input, as a file of this name
    #[arg(long, value_name = "NAME", value_parser = member_name())]
    pub stdin_name: Option<OsString>,
    /// Put the new members below a folder of this name, such as a date
    #[arg(long, value_name = "DIR", value_parser = member_name())]
    pub prefix: Option<OsString>,
    /// Leave out the files and folders that match this pattern, as tar does; repeatable
    #[arg(long, value_name = "GLOB")]
    pub exclude: Vec<OsString>,
    /// Take what symbolic links point to, and not the links
    #[arg(long)]
    pub dereference: bool,
    /// Leave out what cannot be read, with a warning
    #[arg(long)]
    pub ignore_failed_read: bool,
    /// Take what .gz, .bgz, .xz, .zst and .bz2 files hold, under their names without the suffix
    #[arg(long)]
    pub unzip: bool,
    /// Accepted as in compress: folders are always entered, and sources always kept
    #[arg(short, long, short_alias = 'k', alias = "keep", hide = true, action = clap::ArgAction::Count)]
    recursive: u8,
    #[command(flatten)]
    pub writing: Writing,
}

impl Packing {
    pub(super) fn conflict(&self) -> Option<&'static str> {
        if self.paths.ends_with_directory && self.files_from.is_none() {
            return Some("-C applies only to the paths after it, and there are none");
        }
        if let Some(name) = &self.stdin_name {
            if self.files_from.as_ref().is_some_and(|list| list.as_os_str() == "-") {
                return Some("--stdin-name and --files-from cannot both read standard input");
            }
            if matches!(archive::split_name(system::bytes_of(name)).1, b"" | b".") {
                return Some("--stdin-name needs the name of a file");
            }
        }
        self.writing.build.conflict()
    }
}

fn member_name() -> impl TypedValueParser<Value = OsString> {
    OsStringValueParser::new().try_map(|name| {
        if archive::parts_of(system::bytes_of(&name)).any(|part| part == b".." || part.len() > MAX_PART_BYTES)
        {
            return Err("a name with `..`, or with a part of over 255 bytes, could not be unpacked");
        }
        if name.is_empty() { Err("the name is empty") } else { Ok(name) }
    })
}

// How the frames of an archive are made.
#[derive(Args)]
pub struct Writing {
    /// Also decode each frame before it is written, and compare it with the input
    #[arg(long)]
    pub verify: bool,
    #[command(flatten)]
    pub talk: Talk,
    #[command(flatten)]
    pub build: Build,
}

/// The paths to pack. As in tar, each `-C` applies to those after it, and is relative to the one before.
#[derive(Default)]
pub struct Paths {
    pub named: Vec<NamedPath>,
    /// What the paths in `--files-from` are relative to.
    pub last_directory: PathBuf,
    ends_with_directory: bool,
}

pub struct NamedPath {
    pub directory: PathBuf,
    pub path: PathBuf,
}

// The definition of `Paths`. Deriving cannot keep the order between two options.
#[derive(Args)]
struct PathWords {
    /// Files and folders; links are kept as links
    #[arg(value_name = "PATH", value_hint = ValueHint::AnyPath, required_unless_present_any = ["files_from", "stdin_name"])]
    paths: Vec<PathBuf>,
    /// Take the paths that follow from within this folder
    #[arg(short = 'C', long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    directory: Vec<PathBuf>,
}

impl Args for Paths {
    fn augment_args(command: Command) -> Command {
        PathWords::augment_args(command)
    }

    fn augment_args_for_update(command: Command) -> Command {
        PathWords::augment_args_for_update(command)
    }
}

impl FromArgMatches for Paths {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let PathWords { paths, directory } = PathWords::from_arg_matches(matches)?;
        let positions = |id| matches.indices_of(id).into_iter().flatten();
        let mut directories = positions("directory").zip(directory).peekable();
        let mut ordered = Self::default();
        for (position, path) in positions("paths").zip(paths) {
            while let Some((_, directory)) = directories.next_if(|(before, _)| *before < position) {
                ordered.last_directory.push(directory);
            }
            ordered.named.push(NamedPath { directory: ordered.last_directory.clone(), path });
        }
        for (_, directory) in directories {
            ordered.last_directory.push(directory);
            ordered.ends_with_directory = true;
        }
        Ok(ordered)
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        *self = Self::from_arg_matches(matches)?;
        Ok(())
    }
}

// Which members `list`, `unpack` and `remove` work on.
#[derive(Args)]
pub struct Choice {
    /// A member's path, a folder with all that is in it, or a sample's name
    #[arg(value_name = "MEMBER")]
    pub members: Vec<OsString>,
    /// Also take the members in this file, one on each line or ended by zeros; - is standard input
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub files_from: Option<PathBuf>,
    /// Take the members as patterns, in which * also matches a slash
    #[arg(long)]
    pub wildcards: bool,
}

#[derive(Args)]
#[command(group = clap::ArgGroup::new("archive").args(["output", "stdout"]).required(true))]
#[command(override_usage = "repair pack -o ARCHIVE.rp [OPTIONS] [PATH]...")]
#[command(after_help = "Examples:
  repair pack --unzip --seekable -o genomes.rp downloads
  find logs -name '*.log' | repair pack -o logs.rp --files-from -")]
pub struct Pack {
    #[command(flatten)]
    pub target: Target,
    #[command(flatten)]
    pub packing: Packing,
}

#[derive(Args)]
#[command(override_usage = "repair add [OPTIONS] FILE.rp [PATH]...")]
#[command(after_help = "Examples:
  repair add --unzip genomes.rp new.fa.gz
  repair add --delta site.rp --prefix monday -C /srv/site --exclude '*.tmp' .
  pg_dump shop | repair add --delta db.rp --stdin-name 2026-12-25.sql
  repair add app.log.rp today.log")]
pub struct Add {
    /// An archive, which is made if it is missing; to any other .rp file, the files are appended
    #[arg(value_name = "FILE.rp", value_hint = ValueHint::FilePath)]
    pub file: PathBuf,
    /// Replace the members that have the same names; their old contents are lost
    #[arg(short, long)]
    pub force: bool,
    #[command(flatten)]
    pub packing: Packing,
}

#[derive(Args)]
#[command(override_usage = "repair remove [OPTIONS] ARCHIVE.rp MEMBER...")]
#[command(group = clap::ArgGroup::new("chosen").args(["members", "files_from"]).multiple(true).required(true))]
#[command(after_help = "Examples:
  repair remove genomes.rp strain7
  repair remove --wildcards db.rp '2026-11-*'")]
pub struct Remove {
    /// What pack or `tar -I repair` made
    #[arg(value_name = "ARCHIVE.rp", value_hint = ValueHint::FilePath)]
    pub file: PathBuf,
    #[command(flatten)]
    pub choice: Choice,
    #[command(flatten)]
    pub writing: Writing,
}

impl Remove {
    pub(super) fn conflict(&self) -> Option<&'static str> {
        // Such a name is mostly a shell variable that is not set.
        if self.choice.members.iter().any(|name| system::bytes_of(name).iter().all(|&byte| byte == b'/')) {
            return Some("an empty name would remove every member");
        }
        self.writing.build.conflict()
    }
}

#[derive(Args)]
#[command(after_help = "Example:\n  repair list -v genomes.rp")]
pub struct List {
    /// What pack or `tar -I repair` made; - is standard input
    #[arg(value_name = "ARCHIVE.rp", value_hint = ValueHint::FilePath)]
    pub file: PathBuf,
    #[command(flatten)]
    pub choice: Choice,
    /// Also show modes, owners, sizes, times and the targets of links
    #[arg(short, long)]
    pub verbose: bool,
    /// Print the names of the FASTA members, as faidx and locate know them
    #[arg(long, conflicts_with = "verbose")]
    pub samples: bool,
    #[command(flatten)]
    pub limits: Limits,
}

#[derive(Args)]
#[command(after_help = "Examples:
  repair unpack site.rp --strip-components 1 -C restored monday
  repair unpack genomes.rp -C restored
  repair unpack genomes.rp -c downloads/strain7.fa | head")]
pub struct Unpack {
    /// What pack or `tar -I repair` made; - is standard input
    #[arg(value_name = "ARCHIVE.rp", value_hint = ValueHint::FilePath)]
    pub file: PathBuf,
    #[command(flatten)]
    pub choice: Choice,
    /// Unpack into this folder, which is made if it is missing
    #[arg(short = 'C', long, value_name = "DIR", default_value = ".", value_hint = ValueHint::DirPath)]
    pub directory: PathBuf,
    /// Write the contents of the files to standard output
    #[arg(short = 'c', long, short_alias = 'O')]
    pub stdout: bool,
    /// Take this many folders off the start of each name, and leave out the members that have no more
    #[arg(long, value_name = "N", default_value_t = 0, hide_default_value = true)]
    pub strip_components: usize,
    /// As root, keep the files, and do not give them to the owners in the archive
    #[arg(long)]
    pub no_same_owner: bool,
    /// Take the umask off the permissions in the archive
    #[arg(long)]
    pub no_same_permissions: bool,
    /// Overwrite files
    #[arg(short, long)]
    pub force: bool,
    /// Show no progress and no warnings
    #[arg(short, long, overrides_with = "verbose")]
    pub quiet: bool,
    /// Name each member on standard error
    #[arg(short, long, overrides_with = "quiet")]
    pub verbose: bool,
    #[command(flatten)]
    pub limits: Limits,
}
