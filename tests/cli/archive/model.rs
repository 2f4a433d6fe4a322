//! Any series of `pack`, `add` and `remove` unpacks to what a map from names to contents says.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use super::*;

#[derive(Clone, Debug, PartialEq)]
enum Entry {
    Folder,
    File(Vec<u8>),
    Link(String),
}

type Model = BTreeMap<String, Entry>;

/// So few that names often clash. One needs a header of its own.
fn some_part(dice: &mut Dice) -> String {
    ["a".into(), "b".into(), "c".repeat(101)][dice.below(3)].clone()
}

/// Fills a new folder with files, hard links to them, symbolic links and folders.
fn grow_tree(path: &Path, depth: usize, dice: &mut Dice, files: &mut Vec<std::path::PathBuf>) {
    fs::create_dir(path).unwrap();
    for _ in 0..3 {
        let path = path.join(some_part(dice));
        if path.symlink_metadata().is_ok() {
            continue;
        }
        match dice.below(7) {
            0..3 if depth < 2 => grow_tree(&path, depth + 1, dice, files),
            3 => std::os::unix::fs::symlink(some_part(dice), path).unwrap(),
            4 | 5 if !files.is_empty() => fs::hard_link(&files[dice.below(files.len())], path).unwrap(),
            _ => {
                fs::write(&path, format!("{} ", dice.below(1000)).repeat(dice.below(300))).unwrap();
                files.push(path);
            }
        }
    }
}

/// All that is below a folder, with `prefix` before each name.
fn read_tree(path: &Path, prefix: &str, model: &mut Model) {
    for entry in fs::read_dir(path).unwrap().map(Result::unwrap) {
        let name = format!("{prefix}{}", entry.file_name().display());
        let kind = entry.file_type().unwrap();
        if kind.is_dir() {
            read_tree(&entry.path(), &format!("{name}/"), model);
            model.insert(name, Entry::Folder);
        } else if kind.is_symlink() {
            model.insert(name, Entry::Link(fs::read_link(entry.path()).unwrap().display().to_string()));
        } else {
            model.insert(name, Entry::File(fs::read(entry.path()).unwrap()));
        }
    }
}

fn is_within(name: &str, folder: &str) -> bool {
    Path::new(name).starts_with(folder)
}

/// What unpacking gives: the members, and the folders above them. `None` if one of those is something else.
fn unpacked(members: &Model) -> Option<Model> {
    let mut tree = members.clone();
    for name in members.keys() {
        for (slash, _) in name.match_indices('/') {
            if *tree.entry(name[..slash].into()).or_insert(Entry::Folder) != Entry::Folder {
                return None;
            }
        }
    }
    Some(tree)
}

/// The members after an `add`, or `None` if it must be refused.
fn added(members: &Model, new: Model, force: bool) -> Option<Model> {
    let mut members = members.clone();
    for (name, entry) in new {
        let old = members.insert(name, entry.clone());
        if !force && old.is_some_and(|old| old != Entry::Folder || entry != Entry::Folder) {
            return None;
        }
    }
    unpacked(&members).map(|_| members)
}

/// Makes a new tree, and picks some of it. Returns the arguments for that, and the members that they stand for.
fn some_input(folder: &Folder, source: &str, dice: &mut Dice) -> (String, Model) {
    grow_tree(&folder.path(source), 0, dice, &mut Vec::new());
    let mut tree = Model::new();
    read_tree(&folder.path(source), "", &mut tree);
    let paths: Vec<_> =
        (0..1 + dice.below(3)).map(|_| tree.keys().nth(dice.below(tree.len())).unwrap().clone()).collect();
    tree.retain(|name, _| paths.iter().any(|path| is_within(name, path)));
    let mut arguments = format!("-q -C {source} {}", paths.join(" "));
    if dice.below(4) == 0 {
        let prefix = some_part(dice);
        arguments += &format!(" --prefix {prefix}");
        tree = tree.into_iter().map(|(name, entry)| (format!("{prefix}/{name}"), entry)).collect();
    }
    (arguments, tree)
}

#[test]
fn any_series_of_changes_unpacks_to_what_a_simple_model_says() {
    let mut refusals = 0;
    let mut successes = 0;
    for seed in 0..6 {
        let dice = &mut Dice(seed);
        let folder = Folder::new();
        let layout = ["--fast", "--seekable", "--fast --block-size 3000"][dice.below(3)];
        let mut members = Model::new();
        for step in 0..10 {
            let (input, new) = some_input(&folder, &format!("in{step}"), dice);
            let (command, expected) = match dice.below(10) {
                0 => (format!("pack -fo a.rp {layout} {input}"), added(&Model::new(), new, false)),
                1 | 2 if !members.is_empty() => {
                    let gone = members.keys().nth(dice.below(members.len())).unwrap();
                    let mut rest = members.clone();
                    rest.retain(|name, _| !is_within(name, gone));
                    (format!("remove a.rp {gone}"), Some(rest))
                }
                choice if choice < 6 => (format!("add a.rp {layout} {input}"), added(&members, new, false)),
                _ => (format!("add -f a.rp {layout} {input}"), added(&members, new, true)),
            };
            let run = folder.repair(&command);
            assert_eq!(
                run.0.status.code(),
                Some(expected.is_none().into()),
                "seed {seed}: {command}: {}",
                run.stderr()
            );
            *if expected.is_some() { &mut successes } else { &mut refusals } += 1;
            members = expected.unwrap_or(members);

            let script = format!(
                "mkdir ours{step} theirs{step}; repair unpack a.rp -C ours{step}; tar -I repair -xf a.rp -C theirs{step}"
            );
            folder.shell(&script).succeeds();
            for root in ["ours", "theirs"] {
                let mut found = Model::new();
                read_tree(&folder.path(format!("{root}{step}")), "", &mut found);
                assert_eq!(Some(found), unpacked(&members), "seed {seed}: {command}: {root}");
            }
        }
    }
    assert!(refusals > 7 && successes > 25, "{refusals} refusals, {successes} successes");
}
