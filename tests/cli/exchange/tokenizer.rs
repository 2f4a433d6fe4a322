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
        let (pair, merged) = ([id(left), id(right)], id(&format!("{left}{right}")));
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
