//! `completions` and `man`, both made from the definition of the command line.

use std::io::{self, Write};

use anyhow::{Context, Result};
use clap::CommandFactory;
use clap_complete::Shell;
use clap_mangen::Man;

use crate::cli::args::Arguments;
use crate::cli::output::{Closing, Output};

pub fn print(bytes: &[u8]) -> Result<()> {
    let mut output = Output::stdout()?;
    output.write_all(bytes).context(output.name.clone())?;
    output.close(Closing::default())
}

pub fn completions(shell: Shell) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "repair", &mut script);
    print(&script)
}

/// One page, with a section for each command.
pub fn man() -> Result<()> {
    let mut command = Arguments::command().disable_help_subcommand(true);
    command.build();
    let top = Man::new(command.clone());
    let mut page = Vec::new();
    top.render_title(&mut page)?;
    top.render_name_section(&mut page)?;
    top.render_synopsis_section(&mut page)?;
    top.render_description_section(&mut page)?;
    top.render_options_section(&mut page)?;
    for command in command.get_subcommands() {
        writeln!(
            page,
            ".SH \"REPAIR {}\"\n{}",
            command.get_name().to_uppercase(),
            command.get_about().unwrap_or_default()
        )?;
        let man = Man::new(command.clone());
        let mut sections = Vec::new();
        man.render_synopsis_section(&mut sections)?;
        man.render_options_section(&mut sections)?;
        page.extend(String::from_utf8_lossy(&sections).replace("\n.SH ", "\n.SS ").bytes());
        write_examples(command, &mut page)?;
    }
    writeln!(page, ".SH USE")?;
    write_examples(&command, &mut page)?;
    top.render_version_section(&mut page)?;
    print(&page)
}

fn write_examples(command: &clap::Command, page: &mut Vec<u8>) -> io::Result<()> {
    let examples = command.get_after_help().unwrap_or_default().to_string();
    writeln!(page, ".PP\n.nf\n{}\n.fi", examples.replace('-', "\\-"))
}
