//! Cutting and counting beside naive twins.

use std::collections::BTreeMap;
use std::io::Read;

use proptest::prelude::*;

use super::*;
use crate::grammar::testing::seeded;

fn split(mut text: &[u8]) -> Vec<&[u8]> {
    let mut splitter = Splitter::new();
    std::iter::from_fn(|| splitter.take_word(&mut text, true)).collect()
}

fn documents<'a>(files: &'a [Vec<u8>], special_tokens: &[String]) -> Documents<'a> {
    let files = files.iter().map(|file| Ok(Box::new(&file[..]) as Box<dyn Read + Send>));
    Documents::new(Box::new(files), special_tokens).unwrap()
}

fn cut_naively<'t>(mut text: &'t [u8], special_tokens: &[String]) -> Vec<&'t [u8]> {
    let mut documents = Vec::new();
    let mut len = 0;
    while len < text.len() {
        let here = special_tokens.iter().filter(|token| text[len..].starts_with(token.as_bytes()));
        match here.map(String::len).max() {
            Some(token) => {
                documents.push(&text[..len]);
                text = &text[len + token..];
                len = 0;
            }
            None => len += 1,
        }
    }
    documents.push(text);
    documents
}

#[test]
fn words_are_those_of_gpt2() {
    let cases = [
        "He|'s| 42|nd|,| they|'ll| '|tis| I|'|M|!'|s|'re|d",
        "a|  | b|\n|\n|c|\n | d|\t|e| \n ",
        " |\u{A0}|x|\u{3000}\u{3000}|\u{3000}|中文|。| Привет| ٣Ⅷ½|𐐨",
        // A vowel sign is a mark, and no letter.
        "क|ि|त| e|\u{301}😀_|x",
    ];
    for case in cases {
        let words: Vec<_> = case.split('|').map(str::as_bytes).collect();
        assert_eq!(split(&words.concat()), words, "{case}");
    }
    let words: [&[u8]; 4] = [b"caf", b"\xE9!\xE4\xB8", b"a", b" \xFF\x80\xC3"];
    assert_eq!(split(&words.concat()), words);
}

proptest! {
    #![proptest_config(seeded(300))]

    /// In tests, files are read seven bytes at a time.
    #[test]
    fn counts_do_not_depend_on_where_reads_end(
        files in prop::collection::vec(
            prop::string::bytes_regex(r"([ab <>1'\n]|'ll|<e>|é|𐐨|\u{3000}|a{30}|(?-u:\xC3)){0,60}").unwrap(), 0..4),
        special_tokens in prop::collection::vec("<e>|<e|e>|<e><e>|[ab<]{2,9}", 0..3),
    ) {
        let mut expected = BTreeMap::new();
        for word in files.iter().flat_map(|file| cut_naively(file, &special_tokens)).flat_map(split) {
            *expected.entry(word.to_vec()).or_insert(0) += 1;
        }
        let words = count_words(documents(&files, &special_tokens), &Environment::for_test(1 << 20, 1)).unwrap().0;
        let mut counted: Vec<_> = words.into_weighted().map(|(word, count)| (word.as_ref().to_vec(), count)).collect();
        counted.sort();
        prop_assert_eq!(counted, Vec::from_iter(expected));
    }
}

#[test]
fn memory_follows_the_distinct_words() {
    let text =
        |distinct| [(0..100_000).flat_map(|word| format!(" {}", word % distinct).into_bytes()).collect()];
    assert!(count_words(documents(&text(1000), &[]), &Environment::for_test(600 << 10, 1)).is_ok());
    let result = count_words(documents(&text(100_000), &[]), &Environment::for_test(600 << 10, 1));
    assert!(matches!(result, Err(Error::TooManyWords { .. })));
}
