//! `remove`: the archive is written again from its first member that goes.

use anyhow::{Result, ensure};

use super::members::Chosen;
use super::pack::Writer;
use super::rewrite::Rewrite;
use crate::archive::{Additions, Change, PackOptions};
use crate::cli::args::Remove;

pub fn run(Remove { file, choice, writing }: &Remove) -> Result<()> {
    let limits = &writing.build.limits;
    let mut chosen = Chosen::new(choice, file, limits)?;
    let mut rewrite = Rewrite::open(file, writing)?;
    let name = rewrite.input.name.clone();
    let writer = Writer::new(&name, writing);
    let options = PackOptions::default();
    let nothing_new = Additions::new(&options, None, &|_, _| (), limits.budget());
    let plan = rewrite.plan(&writer, nothing_new, Change::Remove(&mut chosen.selection))?;
    ensure!(chosen.report_misses(&name) == 0, "{name}: nothing was removed");
    rewrite.write_tar(&writer, plan)
}
