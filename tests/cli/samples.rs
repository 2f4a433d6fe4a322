//! Seeded data of the kinds that `repair` is for. The benchmark uses it too.

/// Its own generator, because the golden files must not depend on a crate's version.
pub struct Dice(pub u64);

impl Dice {
    pub fn below(&mut self, limit: usize) -> usize {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 33) as usize % limit
    }
}

pub fn noise(len: usize) -> Vec<u8> {
    let mut dice = Dice(1);
    (0..len).map(|_| dice.below(256) as u8).collect()
}

/// Versions of a text of lines, each a few words from the one before.
pub fn history(words: usize, versions: usize) -> Vec<u8> {
    let mut dice = Dice(2);
    let word = |dice: &mut Dice| {
        let number = (dice.below(5000) >> dice.below(10)) * 7919 + 30;
        let letters = [1, 26, 676, 17_576, 456_976].into_iter().filter(|&unit| number >= unit);
        letters
            .map(|unit| b'a' + (number / unit % 26) as u8)
            .chain([b"       ,\n"[dice.below(9)]])
            .collect::<Vec<u8>>()
    };
    let mut text: Vec<_> = (0..words).map(|_| word(&mut dice)).collect();
    let version = |_| {
        (0..8).for_each(|_| text[dice.below(words)] = word(&mut dice));
        text.concat()
    };
    (0..versions).flat_map(version).collect()
}

pub fn genomes(bases: usize, copies: usize) -> Vec<u8> {
    near_copies(b"ACGT", bases, copies)
}

/// Copies of random letters, one a line, each with a hundredth of them changed.
pub fn near_copies(letters: &[u8], len: usize, copies: usize) -> Vec<u8> {
    let mut dice = Dice(3);
    let mut line: Vec<u8> = (0..len).map(|_| letters[dice.below(letters.len())]).collect();
    let copy = |_| {
        (0..len / 100).for_each(|_| line[dice.below(len)] = letters[dice.below(letters.len())]);
        [&line[..], b"\n"].concat()
    };
    (0..copies).flat_map(copy).collect()
}

/// Near copies of a genome as people save them: wrapped, on either strand, and partly in lower case.
pub fn fasta(bases: usize, copies: usize) -> Vec<u8> {
    let mut fasta = Vec::new();
    let lines = genomes(bases, copies);
    for (number, line) in lines.chunks(bases + 1).enumerate() {
        let mut copy = line[number % 7..bases].to_vec();
        if number % 2 == 1 {
            copy.reverse();
            copy.iter_mut().for_each(|base| *base = b"TGCA"[b"ACGT".partition_point(|known| known < base)]);
        }
        if number % 3 == 2 {
            copy[bases / 3..bases / 2].make_ascii_lowercase();
        }
        fasta.extend(format!(">copy{number} of a genome\n").bytes());
        copy.chunks([60, 70][number / 2 % 2]).for_each(|line| fasta.extend([line, b"\n"].concat()));
    }
    fasta
}
