//! The commands of the README and the guide run as written, and print what is shown.

use crate::support::*;

/// Runs the `console` blocks of a page in one folder. A block such as `python client.py` is saved under that name.
fn run_page(page: &str) {
    let folder = Folder::new();
    let mut commands = 0;
    for block in page.split("```").skip(1).step_by(2) {
        let (language, text) = block.split_once('\n').unwrap();
        if let Some((_, name)) = language.split_once(' ') {
            folder.write(name, text.as_bytes());
        } else if language == "console" {
            for example in format!("\n{text}").split("\n$ ").skip(1) {
                let (command, shown) = example.split_once('\n').unwrap_or((example, ""));
                let printed = string(folder.shell(&format!("exec 2>&1; {command}")).0.stdout);
                assert!(is_shown(printed.trim_end(), shown.trim_end()), "$ {command}\n{printed}");
                commands += 1;
            }
        }
    }
    assert!(commands > 5);
}

/// A last line of three dots stands for the rest of the output.
fn is_shown(printed: &str, shown: &str) -> bool {
    match shown.strip_suffix("\n...") {
        Some(start) => printed.starts_with(start),
        None => printed == shown,
    }
}

#[test]
fn the_readme_runs_as_written() {
    run_page(include_str!("../../README.md"));
}

#[test]
fn the_guide_runs_as_written() {
    run_page(include_str!("../../docs/guide.md"));
}
