//! The sequence filter, through every command.

use crate::support::*;

#[test]
fn fasta_takes_about_the_room_of_its_bare_sequences() {
    let text = fasta(60_000, 6);
    let folder = Folder::with_text(&text);
    let packed = folder.repair("compress -c text").succeeds();
    let bare = folder.pipe("compress", &genomes(60_000, 6)).succeeds().len();
    assert!(packed.len() < bare + bare / 20, "{} for {bare}", packed.len());
    assert!(folder.repair("compress -c text --filter none").succeeds().len() > 2 * bare);
    for resources in ["-T1", "-m min", "-m 8M"] {
        assert!(folder.pipe(&format!("compress {resources}"), &text).succeeds() == packed, "{resources}");
    }
    assert!(folder.pipe("decompress", &packed).succeeds() == text);

    let script = "tar -I repair -cf text.tar.rp text; tar -I repair -xOf text.tar.rp";
    assert!(folder.shell(script).succeeds() == text);
    assert!(folder.read("text.tar.rp").len() < packed.len() + packed.len() / 30);
}

#[test]
fn blocks_are_filtered_though_they_begin_within_a_record() {
    let text = fasta(100_000, 3);
    let folder = Folder::with_text(&text);
    folder.repair("compress text --block-size 40001 -T2").succeeds();
    assert!(folder.pipe("compress --block-size 40001 -T1", &text).succeeds() == folder.read("text.rp"));
    assert_eq!(folder.stats("text.rp")["filter"], "fasta");
    assert!(folder.repair("decompress -c text.rp").succeeds() == text);
}

#[test]
fn export_gives_a_grammar_of_the_original() {
    let folder = Folder::with_text(&fasta(5000, 4));
    folder.repair("compress text").succeeds();
    for source in ["text", "text.rp"] {
        let script = format!("repair export {source} -fo g; repair import g -c | repair -d");
        assert!(folder.shell(&script).succeeds() == folder.read("text"), "{source}");
    }
}
