//! Letting programs take turns at one task.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;

use anyhow::{Context, Result};

use crate::process::{Pipeline, Usage};

/// A run this long has little noise, and is not repeated.
pub const LONG_RUN_SECONDS: f64 = 20.0;

/// One question, as each program is asked it.
pub type Task = Vec<Pipeline>;

/// The best run of each program.
pub fn race(
    task: &[Pipeline],
    runs: usize,
    mut run: impl FnMut(&Pipeline) -> Result<Usage>,
) -> Result<Vec<Usage>> {
    let mut best = task.iter().map(&mut run).collect::<Result<Vec<_>>>()?;
    for _ in 1..runs {
        for (best, pipeline) in best.iter_mut().zip(task).filter(|(best, _)| best.seconds < LONG_RUN_SECONDS)
        {
            *best = best.best_with(run(pipeline)?);
        }
    }
    Ok(best)
}

/// Each program's mean time over the tasks, and its highest peak. All must give the same answers.
/// `answer` is a free name.
pub fn mean_race(tasks: &[Task], runs: usize, answer: &Path) -> Result<Vec<Usage>> {
    let mut means = vec![Usage::default(); tasks[0].len()];
    for task in tasks {
        let mut expected = None;
        let usages = race(task, runs, |pipeline| {
            let usage = pipeline.write_to(answer)?;
            let found = checksum_of(answer)?;
            (*expected.get_or_insert(found) == found)
                .then_some(usage)
                .with_context(|| format!("{pipeline:?} disagrees"))
        })?;
        for (mean, usage) in means.iter_mut().zip(usages) {
            mean.seconds += usage.seconds / tasks.len() as f64;
            mean.peak_bytes = mean.peak_bytes.max(usage.peak_bytes);
        }
    }
    Ok(means)
}

pub fn seconds(usages: &[Usage]) -> Vec<Option<f64>> {
    usages.iter().map(|usage| Some(usage.seconds)).collect()
}

pub fn peaks(usages: &[Usage]) -> Vec<Option<f64>> {
    usages.iter().map(|usage| Some(usage.peak_bytes as f64)).collect()
}

fn checksum_of(path: &Path) -> Result<u32> {
    let mut file = BufReader::new(File::open(path)?);
    let mut checksum = crc32fast::Hasher::new();
    while let bytes @ [_, ..] = file.fill_buf()? {
        checksum.update(bytes);
        let len = bytes.len();
        file.consume(len);
    }
    Ok(checksum.finalize())
}
