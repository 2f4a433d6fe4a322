//! Size, time and memory of compression and decompression.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::chart::{self, Panel, Point};
use crate::program::{Figures, Program};
use crate::race::LONG_RUN_SECONDS;
use crate::table::{Table, Unit, mebibytes};
use crate::{REPAIR, name_of};

#[derive(clap::Args)]
#[group(id = "compression")]
#[command(next_help_heading = "Compression")]
pub struct Options {
    /// A program that is called as gzip is, such as 'xz -9', or 'NAME: COMMAND[; COMMAND TO RESTORE]'.
    /// In a command, {in} is the input, {ints} is a copy of it with each byte as a 32-bit integer, and
    /// {out} is a free name. The files made beside those two count as the size, or else standard output does
    #[arg(long, default_values = ["xz -9", "zstd -19 --long"])]
    peer: Vec<String>,
    /// Run no peer
    #[arg(long, conflicts_with = "peer")]
    no_peers: bool,
    /// Also run repair with these options
    #[arg(long, allow_hyphen_values = true)]
    with: Vec<String>,
    /// Feed the input through a pipe, with - for {in}
    #[arg(long)]
    pipe: bool,
    /// Draw size against time in this SVG file
    #[arg(long)]
    chart: Option<PathBuf>,
    /// The files that get a panel in the chart [default: all]
    #[arg(long, value_delimiter = ',')]
    panels: Vec<String>,
}

/// One file's figures, by program.
type Row = Vec<Option<Figures>>;

pub fn run(files: &[PathBuf], options: &crate::Options) -> Result<()> {
    let Options { peer, no_peers, with, chart, panels, .. } = &options.compression;
    let variants = [""].into_iter().chain(with.iter().map(String::as_str));
    let ours = variants.map(|with| Program::like_gzip(&format!("repair {with}"), REPAIR, with));
    let programs: Vec<_> =
        ours.chain(peer.iter().filter(|_| !no_peers).map(|peer| Program::parse(peer))).collect();
    let rows = files.iter().map(|file| measure(file, &programs, options)).collect::<Result<Vec<_>>>()?;

    let names: Vec<_> = programs.iter().map(|program| program.name.as_str()).collect();
    let print = |title: &str, unit: Unit, figure: fn(Figures) -> Option<f64>| {
        let mut table = Table::new(title, unit, &names);
        for (file, row) in files.iter().zip(&rows) {
            table.push(file, row.iter().map(|figures| figures.and_then(figure)));
        }
        table.print();
    };
    print("Size", Unit::Bytes, |run| Some(run.bytes as f64));
    print("Time to compress", Unit::Seconds, |run| Some(run.compress.seconds));
    print("Cores in use while compressing", Unit::Cores, |run| {
        Some(run.compress.cpu_seconds / run.compress.seconds)
    });
    print("Peak memory to compress", Unit::Mebibytes, |run| Some(run.compress.peak_bytes as f64));
    print("Time to decompress", Unit::Seconds, |run| Some(run.restore?.seconds));
    print("Peak memory to decompress", Unit::Mebibytes, |run| Some(run.restore?.peak_bytes as f64));

    let Some(path) = chart else { return Ok(()) };
    let shown =
        files.iter().zip(&rows).filter(|(file, _)| panels.is_empty() || panels.contains(&name_of(file)));
    let panels = shown.map(|(file, row)| panel(file, row)).collect::<Result<Vec<_>>>()?;
    fs::write(path, chart::draw(&names, &panels)?).with_context(|| path.display().to_string())
}

/// A peer that fails is reported and left out, so that it does not cost the rest of a long run.
fn measure(file: &Path, programs: &[Program], options: &crate::Options) -> Result<Row> {
    let mut row: Row = vec![None; programs.len()];
    for run in 0..options.runs {
        for (index, (program, best)) in programs.iter().zip(&mut row).enumerate() {
            let is_due = match best {
                None => run == 0 && !options.skips(&program.name, file),
                Some(best) => best.compress.seconds < LONG_RUN_SECONDS,
            };
            if !is_due {
                continue;
            }
            let what = format!("{} on {}", program.name, name_of(file));
            match program.measure(file, options.compression.pipe, run == 0) {
                Ok(figures) => {
                    let Figures { compress, bytes, .. } = figures;
                    eprintln!(
                        "{what}: {bytes} bytes, {:.2} s, {}",
                        compress.seconds,
                        mebibytes(compress.peak_bytes)
                    );
                    *best = Some(best.map_or(figures, |best| best_of(best, figures)));
                }
                Err(error) if index > 0 => eprintln!("{what} FAILED: {error:#}"),
                Err(error) => return Err(error.context(what)),
            }
        }
    }
    Ok(row)
}

fn best_of(a: Figures, b: Figures) -> Figures {
    let restore = a.restore.zip(b.restore).map(|(a, b)| a.best_with(b));
    Figures { compress: a.compress.best_with(b.compress), restore, ..a }
}

fn panel(file: &Path, row: &Row) -> Result<Panel> {
    let title = format!("{}, {}", name_of(file), mebibytes(file.metadata()?.len()));
    let ours = row[0].context("a panel needs repair's own figures")?;
    let point = |figures: Figures| Point {
        seconds: figures.compress.seconds,
        size: figures.bytes as f64 / ours.bytes as f64,
    };
    Ok(Panel { title, points: row.iter().map(|figures| figures.map(point)).collect() })
}
