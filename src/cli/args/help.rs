//! The help of `repair` itself: one screen for `-h`, and every command and option for `--help`.

use std::fmt::Write;

/// Each heading, with the first command under it. The others follow in the order of their definition.
const GROUPS: [(&str, &str); 5] = [
    ("Files", "compress"),
    ("Collections", "pack"),
    ("Reading and searching without unpacking", "extract"),
    ("Exchange with other tools", "export"),
    ("Help", "completions"),
];

const USAGE: &str = "repair <COMMAND> [OPTIONS]
       repair [-d] [OPTIONS] [FILE]...   as gzip, xz and zstd are called";

#[derive(Clone, Copy)]
pub enum Help {
    /// The names of the commands, in at most 24 lines of 80 columns.
    Short,
    Long,
}

/// clap has only one heading for commands, so they are hidden from it and listed in the template.
pub fn with_grouped_help(definition: clap::Command, help: Help) -> clap::Command {
    let header = *definition.get_styles().get_header();
    let literal = *definition.get_styles().get_literal();
    let mut list = String::new();
    for command in definition.get_subcommands() {
        let name = command.get_name();
        let about = command.get_about().unwrap_or_default();
        let heading = GROUPS.iter().find(|&&(_, first)| first == name).map(|&(heading, _)| heading);
        let _ = match (help, heading) {
            (Help::Short, Some(heading)) => {
                // Its first word is enough beside the names.
                let heading = heading.split(' ').next().unwrap_or(heading);
                write!(list, "\n  {heading:13}{literal}{name}{literal:#}")
            }
            (Help::Short, None) => write!(list, ", {literal}{name}{literal:#}"),
            (Help::Long, Some(heading)) => {
                writeln!(list, "\n{header}{heading}:{header:#}\n  {literal}{name:12}{literal:#} {about}")
            }
            (Help::Long, None) => writeln!(list, "  {literal}{name:12}{literal:#} {about}"),
        };
    }
    let body = match help {
        Help::Short => format!(
            "\n{header}Commands:{header:#}{list}{{after-help}}\n\
             For more, see `repair COMMAND -h` and `repair --help`."
        ),
        Help::Long => format!("{list}\n{{all-args}}{{after-help}}"),
    };
    definition
        .override_usage(USAGE)
        .help_template(format!("{{about-with-newline}}\n{{usage-heading}} {{usage}}\n{body}"))
        .mut_subcommands(|command| command.hide(true))
}
