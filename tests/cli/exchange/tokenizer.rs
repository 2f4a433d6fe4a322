//! `export --format tokenizer`.

use serde_json::{Value, json};

use crate::support::*;

fn export(folder: &Folder, arguments: &str) -> Value {
    serde_json::from_slice(&folder.repair(&format!("export text -c {arguments}")).succeeds()).unwrap()
}

#[test]
fn the_layout_is_pinned() {
    let folder = Folder::with_text("\" \u{E9}\" \u{E9}\" \" \u{E9}".as_bytes());
    let mut file = export(&folder, "--format tokenizer");
    let vocabulary = file["model"]["vocab"].take();
    let byte_level =
        json!({"type": "ByteLevel", "add_prefix_space": false, "trim_offsets": false, "use_regex": false});
    let expected = json!({
        "version": "1.0", "truncation": null, "padding": null, "added_tokens": [], "normalizer": null,
        "pre_tokenizer": byte_level, "post_processor": null, "decoder": byte_level,
        "model": {
            "type": "BPE", "dropout": null, "unk_token": null, "continuing_subword_prefix": null,
            "end_of_word_suffix": null, "fuse_unk": false, "byte_fallback": false, "ignore_merges": false,
            "vocab": null, "merges": [["\"", "Ġ"], ["Ã", "©"], ["\"Ġ", "Ã©"]],
        },
    });
    assert_eq!(file, expected);
    let tokens = ["Ā", "Ċ", "Ġ", "!", "\\", "~", "ġ", "ł", "¡", "Ń", "ÿ", "\"Ġ", "Ã©", "\"ĠÃ©"];
    let ids = [0, 10, 32, 33, 92, 126, 127, 160, 161, 173, 255, 256, 257, 258];
    assert_eq!(tokens.map(|token| &vocabulary[token]), ids.map(Value::from).each_ref());
    assert_eq!(vocabulary.as_object().unwrap().len(), 259);
}

#[test]
fn the_merges_encode_the_training_text_as_the_exported_sequence() {
    let text = [history(500, 3), noise(2000), genomes(1000, 3), vec![b'a'; 77]].concat();
    let folder = Folder::with_text(&text);
    let model = &export(&folder, "--format tokenizer --vocab-size 1000 --separator 10")["model"];
    let id = |token: &str| model["vocab"][token].as_u64().unwrap();

    let mut sequence: Vec<u64> = text.iter().map(|&byte| byte.into()).collect();
    for merge in model["merges"].as_array().unwrap() {
        let [left, right] = [0, 1].map(|side| merge[side].as_str().unwrap());
        let pair = [id(left), id(right)];
        let merged = id(&format!("{left}{right}"));
        for token in std::mem::take(&mut sequence) {
            sequence.push(token);
            if sequence.ends_with(&pair) {
                sequence.splice(sequence.len() - 2.., [merged]);
            }
        }
    }
    assert_eq!(model["vocab"].as_object().unwrap().len(), 1000);
    assert!(export(&folder, "--format json --max-rules 744 --separator 10")["sequence"] == json!(sequence));
}

#[test]
fn the_final_sequence_does_not_count_toward_the_cap() {
    let folder = Folder::with_text(&noise(6 << 20));
    folder.repair("export text -c -m 8M --format json --max-rules 4").fails(1, "does not fit");
    let options = "--format tokenizer --vocab-size 260";
    assert!(export(&folder, &format!("{options} -m 8M")) == export(&folder, options));
}

#[test]
fn what_has_no_merge_order_or_byte_tokens_is_refused() {
    let folder = Folder::with_text(b"abab");
    folder.repair("text").succeeds();
    let cases = [
        ("text.rp", 1, "does not keep the order of its merges"),
        ("text --variant mr", 2, "--variant mr"),
        ("text --symbol-width 2", 2, "made of bytes"),
        ("text --block-size 2", 2, "--block-size"),
        ("text --vocab-size 255", 2, "256.."),
        ("text --vocab-size 300 --max-rules 3", 2, "cannot be used with"),
        ("text --vocab-size 300 --format json", 2, "use --max-rules"),
    ];
    for (arguments, status, message) in cases {
        folder.repair(&format!("export --format tokenizer -o out {arguments}")).fails(status, message);
    }
    assert_eq!(folder.names(), ["text", "text.rp"]);
    folder.repair("export text --format tokenizer --vocab-size 300 -c").fails(0, "only 257 tokens");
}

#[test]
fn a_token_too_long_for_the_library_gets_a_warning() {
    let run = |len: usize| Folder::with_text(&vec![b' '; len]).repair("export text --format tokenizer -c");
    run(1 << 16).succeeds();
    run(1 << 17).fails(0, "a token has 65536 bytes");
}

fn model(folder: &Folder, script: &str) -> Value {
    let file = folder.shell(&format!("{script} --format tokenizer -c")).succeeds();
    serde_json::from_slice::<Value>(&file).unwrap()["model"].take()
}

#[test]
fn a_split_gives_the_merges_of_its_words_one_to_a_line() {
    let dice = &mut Dice(3);
    let stems = [" the", " them", " theme", " тема", " темы", " 2024", " 2042", " aaaaaaa", " 中文"];
    let pick = |_| [stems[dice.below(stems.len())], ["", "", "'s", "'ll", "...", ","][dice.below(6)]];
    let words: Vec<_> = (0..3000).flat_map(pick).collect();
    let folder = Folder::with_text(words.concat().as_bytes());
    folder.write("lines", words.join("\n").as_bytes());
    for options in ["", "--vocab-size 270", "--min-frequency 400 --separator 0x61"] {
        let expected = model(&folder, &format!("repair export lines --separator 10 {options}"));
        assert!(expected["merges"].as_array().unwrap().len() > 8);
        assert_eq!(model(&folder, &format!("repair export text --split gpt2 {options}")), expected);
    }
    assert_eq!(export(&folder, "--format tokenizer --split gpt2")["pre_tokenizer"]["use_regex"], true);
}

#[test]
fn no_token_spans_two_files_or_a_special_token() {
    let folder = Folder::new();
    let text = [history(300, 3), genomes(500, 2)].concat();
    let parts: Vec<_> = text.chunks(text.len() / 3 + 1).collect();
    ["a", "b", "c"].iter().zip(&parts).for_each(|(name, part)| folder.write(name, part));
    folder.write("joined", &parts.join(&0));
    folder.write("marked", &parts.join(&b"<|end|>"[..]));
    let expected = model(&folder, "repair export joined --separator 0");
    assert!(model(&folder, "gzip -k a; xz -k c; repair export a.gz - c.xz --unzip <b") == expected);
    assert!(model(&folder, "repair export marked --special-token '<|end|>'")["merges"] == expected["merges"]);

    let folder = Folder::with_text(b"ab");
    let merges = |files| model(&folder, &format!("repair export {files} --split gpt2"))["merges"].take();
    assert_eq!(merges("text text text text"), json!([["a", "b"]]));
    assert_eq!(merges("/dev/null"), json!([]));
}

#[test]
fn special_tokens_get_the_last_ids_of_the_vocabulary() {
    let folder = Folder::with_text(&b"one two<s>three <s>four\"\n".repeat(9));
    let specials = "--special-token <s> --special-token \"語 --special-token <s>";
    let file = export(&folder, &format!("--format tokenizer --split gpt2 --vocab-size 262 {specials}"));
    let added = |id, content| {
        json!({"id": id, "content": content, "special": true,
            "single_word": false, "lstrip": false, "rstrip": false, "normalized": false})
    };
    assert_eq!(file["added_tokens"], json!([added(260, "<s>"), added(261, "\"語")]));
    let vocabulary = file["model"]["vocab"].as_object().unwrap();
    assert_eq!((vocabulary.len(), &vocabulary["<s>"]), (262, &json!(260)));
    for token in ["<|Ü|>", "<Ġ>"] {
        let run = folder.repair(&format!("export text -c --format tokenizer --special-token {token}"));
        run.fails(0, &format!("{token} will not decode to itself"));
    }
}

#[test]
fn trouble_with_a_corpus_names_its_file_and_leaves_no_output() {
    let folder = Folder::with_text(b" ab ab ab");
    folder.shell("repair text; gzip -k text; head -c -3 text.gz >cut.gz; seq 900000 >numbers").succeeds();
    let cases = [
        ("text missing", 1, "missing: No such file"),
        ("text .", 1, ".: is a directory"),
        ("text text.rp", 1, "repair: text.rp: a .rp file does not keep"),
        ("text cut.gz text --unzip", 1, "cut.gz: the gzip data is cut short"),
        ("cut.gz text --unzip --split gpt2", 1, "cut.gz: the gzip data is cut short"),
        ("numbers --split gpt2 -m 10M", 1, "do not fit the memory cap"),
        ("text --special-token a", 1, "cannot have an id of its own"),
        ("text --special-token Ġab", 1, "cannot have an id of its own"),
        ("text --special-token=", 2, "a value is required"),
        ("text --special-token <s> --vocab-size 256", 2, "must have room"),
        ("text text --format json", 2, "are for --format tokenizer"),
    ];
    for (arguments, status, message) in cases {
        folder.repair(&format!("export --format tokenizer -o out {arguments}")).fails(status, message);
    }
    assert!(!folder.path("out").exists());
    folder.repair("export numbers text --format tokenizer -fo text").fails(1, "the output is the input");
    folder.repair("export text.gz --format tokenizer -c").fails(0, "use --unzip");
}

#[test]
fn the_cap_named_for_a_later_window_does() {
    let folder = Folder::with_text(&history(300, 3));
    folder.shell("gzip -k text; xz -k --lzma2=dict=16M text; cat text.gz text.xz >both.gz").succeeds();
    for arguments in ["text.gz text.xz", "both.gz", "both.gz --split gpt2"] {
        let export = format!("export --format tokenizer --unzip -c {arguments} --memory");
        let stderr = folder.repair(&format!("{export} 12M")).fails(1, "would do");
        folder.repair(&format!("{export} {}", named_cap(&stderr))).succeeds();
    }
}
