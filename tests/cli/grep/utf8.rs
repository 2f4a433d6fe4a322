//! `--utf8` beside GNU grep in the locale `C.UTF-8`.

use super::*;

const LETTERS: &str = "a,b,s,S,ſ,i,İ,ı,é,É,ß,σ,ς,Σ,я,Я,中,𐐨,𐐀,٣,1,_, ,-,→,×,\u{A0},\u{2003},\u{301},😀";
/// Cut characters, stray bytes and an overlong form.
const INVALID: &[u8] = b"\xFF,\xE9,\xC3,\xA9,\xE2\x86,\xF0\x9F\x98,\xC0\x80";

fn text(dice: &mut Dice) -> Vec<u8> {
    let words = [LETTERS.as_bytes(), b",\n,\n,\n,\n, ,a,", INVALID].concat();
    let phrases: Vec<_> = (0..150).map(|_| picks(dice, &words, 10)).collect();
    (0..400).flat_map(|_| phrases[dice.below(phrases.len())].clone()).collect()
}

#[test]
fn generated_searches_equal_grep() {
    let twins = Twins::new();
    let dice = &mut Dice(9);
    let mut statuses = [0; 3];
    twins.add("f", &text(dice), dice);
    let classes =
        r".,.,[éя],[^é],[^a_],[a-z],\w,\W,\s,\S,[[:alpha:]],[[:upper:]],[^[:lower:]],[[:punct:]],(é|中a)";
    for _ in 0..200 {
        let syntax = pick(dice, b"-F,-E,-E");
        let mut pattern = Vec::new();
        let flags = pick(dice, b"-a,-a,-i,-i,-w,-iw,-x,-v");
        let output = pick(dice, b"-c,-n,-ob");
        // GNU grep's second matcher, for `-o`, errs under `-w`, and where a letter's cases differ in length.
        let output =
            if matches!(flags, b"-i" | b"-w" | b"-iw") && output == b"-ob" { b"-nb" } else { output };
        for place in 0..=dice.below(3) {
            let is_plain = syntax == b"-F" || dice.below(2) == 0;
            pattern.extend(pick(dice, if is_plain { LETTERS } else { classes }.as_bytes()));
            if syntax == b"-E" {
                // Under `-w` it also misses an empty match that begins where a longer one does.
                pattern.extend(pick(dice, if place == 0 { b",,,+,{2}" } else { b",,,,+,?,{2}" }));
            }
        }
        if syntax == b"-E" && !flags.ends_with(b"w") {
            pattern = [pick(dice, br",,,^,\<,\b,\B"), &pattern, pick(dice, br",,,$,\>,\b,\B")].concat();
        }
        statuses[twins.compare(&[b"--utf8", syntax, flags, output, b"-e", &pattern, b"f"]) as usize] += 1;
    }
    assert!(statuses[0] > 100 && statuses[1] > 20, "{statuses:?}");
}

#[test]
fn an_invalid_byte_in_a_pattern_matches_itself() {
    let twins = Twins::new();
    let dice = &mut Dice(10);
    twins.add("f", &text(dice), dice);
    for pattern in [&b"\xFF"[..], b"a\xFF", b"\xFF+.", b"[\xFF]", b"[^\xFF]$", b"\xC0\x80", b"\xFF|\xC0"] {
        for flags in [b"-nF", b"-nE"] {
            twins.compare(&[b"--utf8", flags, pattern, b"f"]);
        }
    }
}

/// On scripts that are older than any C library in use.
#[test]
fn classes_hold_what_those_of_grep_hold() {
    let twins = Twins::new();
    let ranges = [
        '\x0B'..='\u{A9}',
        '\u{BB}'..='\u{24F}',
        '\u{386}'..='\u{4FF}',
        '\u{2000}'..='\u{2064}',
        '\u{3000}'..='\u{3020}',
    ];
    let text: String = ranges.into_iter().flatten().flat_map(|character| [character, '\n']).collect();
    twins.add("f", text.as_bytes(), &mut Dice(11));
    for name in "alnum alpha blank cntrl digit graph lower print punct space upper xdigit".split(' ') {
        twins.compare(&[b"--utf8", b"-nG", format!("[[:{name}:]]").as_bytes(), b"f"]);
    }
}
