//! `grep` on every kind of frame, beside GNU grep.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

mod files;
mod utf8;

use crate::queries::mixed;
use crate::support::*;

/// The same files twice under the same names: plain in `plain`, and compressed in `packed`.
struct Twins(Folder);

impl Twins {
    fn new() -> Self {
        let folder = Folder::new();
        folder.shell("mkdir plain packed").succeeds();
        Self(folder)
    }

    /// The text is cut anywhere, into frames of several kinds.
    fn add(&self, name: &str, text: &[u8], dice: &mut Dice) {
        let mut rest = text;
        let mut packed = Vec::new();
        for options in [
            "",
            "--symbol-width 2",
            "--block-size 40",
            "--variant mr --seekable",
            "--symbol-width 4",
            "--filter fasta",
        ] {
            let most = if options.starts_with("--block") { 200 } else { text.len() / 3 };
            let part = rest.split_off(..dice.below(most.min(rest.len()) + 1)).unwrap();
            packed.extend(self.0.pipe(&format!("compress {options}"), part).succeeds());
        }
        packed.extend(self.0.pipe("compress", rest).succeeds());
        self.0.write(format!("plain/{name}"), text);
        self.0.write(format!("packed/{name}"), &packed);
    }

    /// Gives the status that both have.
    #[track_caller]
    fn compare(&self, arguments: &[&[u8]]) -> i32 {
        let run = |program, first, side, arguments: &[&[u8]], locale| {
            let mut command = self.0.command(program);
            command.current_dir(self.0.path(side)).env_remove("GREP_COLORS").env_remove("GREP_COLOR");
            let arguments = arguments.iter().map(|word| OsStr::from_bytes(word));
            command.env("LC_ALL", locale).arg(first).args(arguments).output().unwrap()
        };
        let ours = run(REPAIR, "grep", "packed", arguments, "C");
        let theirs = match arguments {
            [b"--utf8", rest @ ..] => run("grep", "-a", "plain", rest, "C.UTF-8"),
            _ => run("grep", "-a", "plain", arguments, "C"),
        };
        let shown = arguments.join(&b' ').escape_ascii().to_string();
        assert_eq!(ours.status, theirs.status, "{shown}");
        let [ours_lines, their_lines] = [&ours, &theirs].map(|run| run.stdout.split(|&byte| byte == b'\n'));
        let unlike = ours_lines.zip(their_lines).find(|(ours, theirs)| ours != theirs);
        let unlike =
            unlike.map(|(ours, theirs)| format!("{} for {}", ours.escape_ascii(), theirs.escape_ascii()));
        assert!(ours.stdout == theirs.stdout, "{shown}: {unlike:?}");
        ours.status.code().unwrap()
    }
}

/// One of the words of `choices`, which commas separate.
fn pick<'a>(dice: &mut Dice, choices: &'a [u8]) -> &'a [u8] {
    let choices: Vec<_> = choices.split(|&byte| byte == b',').collect();
    choices[dice.below(choices.len())]
}

fn picks(dice: &mut Dice, choices: &[u8], most: usize) -> Vec<u8> {
    (0..dice.below(most + 1)).flat_map(|_| pick(dice, choices).to_vec()).collect()
}

/// A few phrases in any order, among stretches of lines that seldom match.
fn awkward_text(dice: &mut Dice) -> Vec<u8> {
    let words = b"a,b,ab,A,aB, , ,_,-,\n,\n,c,1,{,},*,],\xE9,.,\\,),\r,\0,:";
    let mut phrases: Vec<_> = (0..30).map(|_| picks(dice, words, 12)).collect();
    phrases.extend([b"xyzzy and xyzzy\n".repeat(100), b"\nxyzzy".repeat(300)]);
    (0..200).flat_map(|_| phrases[dice.below(phrases.len())].clone()).collect()
}

/// Anchors stay outside groups, where the C library's matcher, which GNU grep uses for `-o`, gets them wrong.
fn expression(dice: &mut Dice, depth: usize) -> Vec<u8> {
    let atoms = b"a,b,a,b,A, ,.,[ab],[^a],[]a],[a-],[[:upper:]],[^[:lower:]],\\w,\\W,\\s,\\S,\xE9,[\x80-\xFF],\\.,\\{,},[\\]";
    let repeats = ["*", "+", "?", "{2}", "{,2}", "{1,}", "{0}", "{", "{1"];
    let mut pattern = Vec::new();
    for _ in 0..dice.below(5) {
        match dice.below(12) {
            0 => pattern.push(b'|'),
            1 | 2 if depth == 0 => pattern.extend(pick(dice, br"^,$,\<,\>,\b,\B")),
            kind => {
                let is_group = kind == 3 && depth < 2;
                let group = is_group.then(|| [b"(", &expression(dice, depth + 1)[..], b")"].concat());
                pattern.extend(group.unwrap_or_else(|| pick(dice, atoms).to_vec()));
                pattern.extend(repeats.get(dice.below(2 * repeats.len())).unwrap_or(&"").bytes());
            }
        }
    }
    pattern
}

#[test]
fn generated_searches_equal_grep() {
    let twins = Twins::new();
    let dice = &mut Dice(5);
    let mut statuses = [0; 3];
    let options: [(&[u8], usize); 11] = [
        (b"-i,--ignore-case", 4),
        (b"-v,--invert-match", 5),
        (b"-w,-x,--word-regexp,--line-regexp", 3),
        (b"-o,--only-matching,--color=always,--color=always,--colour=never,--color", 3),
        (b"-c,-c,-l,-L,-q,-lL,-cl,--count,--files-with-matches,--files-without-match,--silent", 4),
        (b"-n,-b,-nb,--line-number,--byte-offset", 2),
        (b"-H,-h,-Hh,-hH,--with-filename,--no-filename", 5),
        (b"-m0,-m1,-m2,-m30,--max-count=3", 6),
        (b"-A0,-A1,-A3,-B1,-B4,--after-context=2,--before-context=2", 3),
        (b"-C0,-C1,--context=2", 8),
        (b"-s,--no-messages", 8),
    ];
    for case in 0..900 {
        if case % 300 == 0 {
            ["f", "g"].into_iter().for_each(|name| twins.add(name, &awkward_text(dice), dice));
        }
        let is_extended = dice.below(3) > 0;
        let mut arguments: Vec<&[u8]> = vec![if is_extended { b"-E" } else { b"-F" }];
        for (choices, rarity) in options {
            arguments.extend((dice.below(rarity) == 0).then(|| pick(dice, choices)));
        }
        // Where GNU grep looks for a second word in a line, it forgets part of the line.
        let has = |options: [&str; 2]| options.iter().any(|option| arguments.contains(&option.as_bytes()));
        let keeps_to_letters =
            has(["-w", "--word-regexp"]) && (has(["-o", "--only-matching"]) || has(["--color=always"; 2]));
        let pattern = |_| match (keeps_to_letters, is_extended) {
            (true, _) => [pick(dice, b"a,b,A,[ab]+,\\w*b").to_vec(), picks(dice, b"a,b", 2)].concat(),
            (false, true) => expression(dice, 0),
            (false, false) => picks(dice, b"a,b,ab, ,A,-,.,*,\xE9,\nb", 4),
        };
        let patterns: Vec<_> = (0..[1, 1, 2, 3][case % 4]).map(pattern).collect();
        arguments.extend(patterns.iter().flat_map(|pattern| [b"-e", &pattern[..]]));
        arguments.extend(pick(dice, b"f,f,f,f g,f g,g missing f,. f").split(|&byte| byte == b' '));
        statuses[twins.compare(&arguments) as usize] += 1;
    }
    assert!(statuses.iter().all(|&cases| cases > 30), "{statuses:?}");
}

#[test]
fn odd_expressions_are_read_as_grep_reads_them() {
    let twins = Twins::new();
    let dice = &mut Dice(6);
    twins.add("f", &[awkward_text(dice), (0..=255).flat_map(|byte| [byte, b'\n']).collect()].concat(), dice);
    let odd = r"*a +a ?a {1}a {} a|*b (*a) a** a+? ^* a^ $a a|| (|a)b () ) a) a{ a{1 a{x} a{1,x} a{,} \a \` b\' \)
        [a-c-] [--a] []-a] [^]] [[] [a\] [[.-.]a] [[.a.]-c] [[=a=]] [:a] [::]
        ( (a [ [] [^] [a [[:alpha:] a\ a{} a{2,1} a{1,2,3} a{32768} [b-a] [a-c-e] [[:alpha:]-z] [[:foo:]] [:alpha:] [[.ab.]]";
    let names = "alnum alpha blank cntrl digit graph lower print punct space upper xdigit";
    let classes: Vec<_> = names.split(' ').map(|name| format!("^[[:{name}:]]$")).collect();
    for pattern in odd.split_whitespace().chain(classes.iter().map(String::as_str)) {
        twins.compare(&[b"-nE", b"-e", pattern.as_bytes(), b"f"]);
    }
    twins.0.repair(r"grep -E (a)\1 packed/f").fails(2, r"back-references such as \1 are not supported");
    twins.0.repair("grep -E (a{999}){999} --memory 20M packed/f").fails(2, "does not fit in memory");
    twins.0.repair("grep -E -F a packed/f").fails(2, "cannot be used with");
}

#[test]
fn basic_expressions_equal_grep() {
    let twins = Twins::new();
    let dice = &mut Dice(8);
    let mut statuses = [0; 3];
    twins.add(
        "f",
        &[&awkward_text(dice)[..], b"\n*a\n+a\n?a\n{1}a\n^a\na^\n$a\na$\n(a|b)\na{2}\n"].concat(),
        dice,
    );
    let odd = r"*a \(*a\) ^*a a\|*b \{1\}a a\{1 a\{1,x\} a\{,\} a\{\} a\{2,1\} \(\{1\}a\) a\) \(a \+a \?a ^^a a^ $a a$$
        \(^a\) a$\|b b\|^a \(a$\) a\} \<*a \`*a ^\{1\}a a** \(\)*a a$* (a|b) a{2} a+ a? a\|\| \(^*a\) a\(^a\) ^ $ ^$";
    for pattern in odd.split_whitespace() {
        twins.compare(&[b"-nG", b"-e", pattern.as_bytes(), b"f"]);
    }
    let atoms =
        br"a,b,A,.,[ab],[^a],\w,^,$,+,?,|,(,),{,},\|,\.,\*,a*,b\+,.\?,a\{2\},\(a\|b \)*,\(ab*\)\{1\},\(\)";
    for _ in 0..150 {
        let pattern = picks(dice, atoms, 5);
        let flags = pick(dice, b"-Gn,-Gc,-Gob,-Giw,-Gvc");
        statuses[twins.compare(&[flags, b"-e", &pattern, b"f"]) as usize] += 1;
    }
    assert!(statuses[0] > 30 && statuses[1] > 10, "{statuses:?}");
    twins.0.repair("grep -G -E a packed/f").fails(2, "cannot be used with");
}

#[test]
fn a_search_that_the_defaults_foil_gets_a_warning() {
    let folder = Folder::with_text("error one\nwarn two\nÜBER\n[x]\n".as_bytes());
    folder.repair("compress text").succeeds();
    for pattern in ["^error", r"error\|warn", "error|warn", "two$", "e.*e", "[ew]", "o{2}", "colou?r"] {
        folder.repair(&format!("grep {pattern} text.rp")).fails(1, "use -G or -E");
    }
    folder.repair("grep -i über text.rp").fails(1, "use --utf8");
    for arguments in ["-F ^error", "-E ^two", "-G ^two", "-q ^error", "1.2.3", "c++", "why?", "über", "-i 中"]
    {
        let run = folder.repair(&format!("grep {arguments} text.rp"));
        assert_eq!((run.stderr(), run.exits(1)), (String::new(), vec![]), "{arguments}");
    }
    assert_eq!(folder.repair("grep [x] text.rp").succeeds(), b"[x]\n");
    assert_eq!(string(folder.repair("grep --utf8 -i über text.rp").succeeds()), "ÜBER\n");
}

#[test]
fn patterns_come_from_files() {
    let twins = Twins::new();
    let text = history(1500, 6);
    twins.add("f", &text, &mut Dice(7));
    let many: Vec<u8> = (0..3000).flat_map(|word| [&text[word * 3..][..7], b"z\n"].concat()).collect();
    for list in [&b""[..], b"\n", b"eb\nzz", b"eb\n\n", &many] {
        twins.0.write("list", list);
        for flags in ["-Fc", "-Fvc", "-Fn", "-FL", "-Fwc", "-Fxc", "-Eiob"] {
            twins.compare(&[flags.as_bytes(), b"-f", b"../list", b"f"]);
        }
        twins.compare(&[b"-Fc", b"--file=../list", b"--regexp=ab", b"-f../list", b"f"]);
    }
    assert_eq!(twins.0.shell("echo . | repair grep -Em1 -cf - packed/f").succeeds(), b"1\n");
    twins.0.repair("grep -s -f missing packed/f").fails(2, "missing: No such file");
}

#[test]
fn folders_and_standard_input_are_searched() {
    let folder = Folder::with_text(b"one\ntwo\n");
    let script = "mkdir -p logs/old; repair <text >logs/b.rp; cp logs/b.rp logs/old/a.rp; cp text logs/plain
        ln -s b.rp logs/link.rp";
    folder.shell(script).succeeds();
    let prints = |script: &str, expected: &str| assert_eq!(string(folder.shell(script).succeeds()), expected);
    prints("repair grep -rn two logs", "logs/b.rp:2:two\nlogs/old/a.rp:2:two\n");
    prints("cd logs; repair grep -rl two", "b.rp\nold/a.rp\n");
    prints("repair grep -r two logs/link.rp", "two\n");
    prints("repair grep -c o - logs/b.rp <logs/b.rp", "(standard input):2\nlogs/b.rp:2\n");
    folder.repair("grep two logs").fails(2, "-r searches");
    assert_eq!(folder.repair("grep -s two missing logs").stderr(), "");
    folder.shell("repair grep -r two logs >logs/out.rp").fails(2, "the output is the input");
}

#[test]
fn short_options_mean_what_scripts_expect() {
    let folder = Folder::with_text(&b"line\n".repeat(100));
    folder.repair("compress text").succeeds();
    assert!(string(folder.repair("grep -h").succeeds()).contains("Usage: repair grep"));
    assert_eq!(folder.repair("grep -qh absent text.rp").exits(1), b"");
    folder.repair("grep -qh").fails(2, "a pattern is needed");
    let counts = [
        ("-m1", 1),
        ("-m 8388607", 100),
        ("-m 64M -m3", 3),
        ("-m3 --max-count 2", 2),
        ("-m2 -m -1 -aF", 100),
    ];
    for (options, count) in counts {
        assert_eq!(
            string(folder.repair(&format!("grep -c {options} line text.rp")).succeeds()),
            format!("{count}\n")
        );
    }
    folder.repair("grep --memory 64M -m 1M line text.rp").fails(2, "would do");
    folder.repair("grep -m 1M --memory 64M line text.rp").succeeds();
    assert!(
        string(folder.on_terminal("repair grep --color -m1 in text.rp").succeeds()).contains("\x1B[01;31m")
    );
}

#[test]
fn after_damage_the_count_so_far_is_printed() {
    let folder = Folder::with_text(&b"line\n".repeat(100));
    folder.shell("repair compress text; (cat text.rp; head -c -1 text.rp) >cut.rp").succeeds();
    let run = folder.repair("grep -sc line cut.rp text.rp");
    assert!(run.stderr().contains("cut.rp: the file is truncated"));
    assert_eq!(string(run.exits(2)), "cut.rp:100\ntext.rp:100\n");
}

#[test]
fn a_line_that_damage_cuts_off_is_not_searched() {
    let folder = Folder::new();
    folder.shell("(printf 'foobar\\nfoo' | repair; echo bar | repair | head -c -1) >cut.rp").succeeds();
    assert_eq!(string(folder.repair("grep -cx foo cut.rp").exits(2)), "0\n");
    folder.repair("grep -qv foobar cut.rp").fails(2, "truncated");
}

#[test]
fn many_empty_alternatives_do_not_crowd_out_the_states() {
    let folder = Folder::with_text(b"aaa\nb\n");
    folder.repair("compress text").succeeds();
    let pattern = format!("({}a){{3000}}b", "|".repeat(100));
    assert_eq!(
        string(folder.repair(&format!("grep -c --memory 64M -E {pattern} text.rp")).succeeds()),
        "1\n"
    );
}

#[test]
fn grep_equals_grep() {
    let (folder, text) = mixed();
    let across_frames = String::from_utf8_lossy(&text[2996..3006]).into_owned();
    for pattern in [
        "",
        "e",
        "eb ",
        ">copy",
        "GATTA",
        "the end",
        "not in there",
        "--",
        "ab\ncd",
        "zzzzz\n",
        &across_frames,
    ] {
        for flags in [&[][..], &["-c"], &["-n"], &["-b"], &["-nb"], &["-cn"], &["-q"]] {
            let ours = folder
                .command(REPAIR)
                .arg("grep")
                .args(flags)
                .args(["--", pattern, "text.rp"])
                .output()
                .unwrap();
            let theirs =
                folder.command("grep").arg("-aF").args(flags).args(["--", pattern, "text"]).output().unwrap();
            assert!(ours == theirs, "{flags:?} {pattern:?}");
        }
    }
    assert_eq!(folder.shell("repair </dev/null | repair grep -c ''").exits(1), b"0\n");
    folder.shell("(cat text.rp; echo junk) 2>/dev/null | repair grep -q e").succeeds();
    folder.repair("grep a missing.rp").fails(2, "No such file");
}

#[test]
fn grep_prints_a_line_that_spans_many_frames() {
    let line = [genomes(400_000, 1).trim_ascii_end(), b"needle\n"].concat();
    let folder = Folder::with_text(&[b"before\n", &line[..], b"after\n"].concat());
    let found =
        folder.shell("repair compress --block-size 50k text; repair grep -nb needle text.rp").succeeds();
    assert!(found == [b"2:7:", &line[..]].concat());

    // Under this cap the line waits in a temporary file.
    let found = folder.repair("grep -m 9M -B2 after text.rp").succeeds();
    assert!(found == folder.read("text"));
    assert_eq!(folder.repair("grep -m 9M -obiE NE+DLE$ text.rp").succeeds(), b"400007:needle\n");
    folder
        .repair("grep -m 9M --temp-dir missing needle text.rp")
        .fails(2, "name another folder with --temp-dir");
    assert_eq!(folder.repair("grep -m 9M --temp-dir missing -c needle text.rp").succeeds(), b"1\n");
}
