//! The commands in groups, for `repair --help`.

use std::fmt::Write;

/// Each heading, with the first command under it. The others follow in the order of their definition.
const GROUPS: [(&str, &str); 5] = [
    ("Files", "compress"),
    ("Collections", "pack"),
    ("Reading and searching without unpacking", "extract"),
    ("Other tools' formats", "export"),
    ("Help", "completions"),
];

/// clap has only one heading for commands, so they are hidden from it and listed in the template.
pub fn with_grouped_help(definition: clap::Command) -> clap::Command {
    let style = *definition.get_styles().get_header();
    let mut list = String::new();
    let literal = *definition.get_styles().get_literal();
    for command in definition.get_subcommands() {
        let name = command.get_name();
        let about = command.get_about().unwrap_or_default();
        if let Some((heading, _)) = GROUPS.iter().find(|&&(_, first)| first == name) {
            let _ = writeln!(list, "\n{style}{heading}:{style:#}");
        }
        let _ = writeln!(list, "  {literal}{name:12}{literal:#} {about}");
    }
    definition
        .override_usage("repair <COMMAND> [OPTIONS]\n       repair [OPTIONS] [FILE]...")
        .help_template(format!(
            "{{about-with-newline}}\n{{usage-heading}} {{usage}}\n{list}\n{{all-args}}{{after-help}}"
        ))
        .mut_subcommands(|command| command.hide(true))
}
