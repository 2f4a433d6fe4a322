//! Keeping a piece that has only the letters `ACGT` in two bits each, which are bits 1 and 2 of the letter.
//!
//! A block of 32 letters is four words, and becomes one in which their codes are interleaved. The last block
//! of a piece overlaps the one before it, so none is partial.

/// The letters whose codes fill one word.
const BLOCK: usize = 32;
/// The low bit of each byte.
const ONES: u64 = u64::MAX / 255;

/// Whether over three quarters of these bytes are `ACGT`, which leaves room for headers and line breaks.
pub fn is_mostly_bases(bytes: &[u8]) -> bool {
    4 * bytes.iter().filter(|byte| b"ACGT".contains(byte)).count() > 3 * bytes.len()
}

pub fn packed_len(len: usize) -> usize {
    len.div_ceil(BLOCK) * size_of::<u64>()
}

#[inline(always)]
fn block_starts(len: usize) -> impl Iterator<Item = usize> {
    (0..len.div_ceil(BLOCK)).map(move |block| (block * BLOCK).min(len - BLOCK))
}

#[inline(always)]
fn words_at(bytes: &[u8], start: usize) -> [u64; 4] {
    bytemuck::pod_read_unaligned::<[u64; 4]>(&bytes[start..start + BLOCK]).map(u64::from_le)
}

#[inline(always)]
fn letters_of(block: u64) -> [u64; 4] {
    [0, 2, 4, 6].map(|shift| {
        // The codes 0 to 3 are A, C, T and G, and only T is not `A` plus twice its code.
        let codes = block >> shift & (3 * ONES);
        let is_t = codes >> 1 & !codes & ONES;
        u64::from(b'A') * ONES + 2 * codes + (is_t << 4) - is_t
    })
}

/// Appends the packed form of `bytes`, and returns `true`. If they have other letters or are too few, it
/// appends nothing.
#[inline(always)]
pub fn pack(bytes: &[u8], packed: &mut Vec<u8>) -> bool {
    let before = packed.len();
    let pack_block = |start| {
        let words = words_at(bytes, start);
        let block = words.iter().rev().fold(0, |block, word| block << 2 | word >> 1 & (3 * ONES));
        packed.extend_from_slice(&block.to_le_bytes());
        letters_of(block) == words
    };
    let is_packed = bytes.len() >= BLOCK && block_starts(bytes.len()).all(pack_block);
    if !is_packed {
        packed.truncate(before);
    }
    is_packed
}

/// Whether `packed` is the packed form of `bytes`. It must have been made from the same number of bytes.
#[inline(always)]
pub fn matches(bytes: &[u8], packed: &[u8]) -> bool {
    let differences =
        block_starts(bytes.len()).zip(packed.as_chunks().0).fold([0; 4], |all, (start, &block)| {
            let letters = letters_of(u64::from_le_bytes(block));
            let words = words_at(bytes, start);
            std::array::from_fn(|word| all[word] | letters[word] ^ words[word])
        });
    differences == [0; 4]
}

/// Fills `bytes` with the letters of `packed`, which must have been made from the same number of bytes.
#[inline(always)]
pub fn unpack(packed: &[u8], bytes: &mut [u8]) {
    for (start, &block) in block_starts(bytes.len()).zip(packed.as_chunks().0) {
        let letters = letters_of(u64::from_le_bytes(block)).map(u64::to_le);
        bytes[start..][..BLOCK].copy_from_slice(bytemuck::bytes_of(&letters));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_bases_are_packed_and_they_come_back() {
        let mut random = fastrand::Rng::with_seed(3);
        for (len, other) in (BLOCK..130).flat_map(|len| (0..=255).map(move |other| (len, other))) {
            let bases: Vec<u8> = (0..len).map(|_| b"ACGT"[random.usize(..4)]).collect();
            let mut packed = Vec::new();
            let mut back = vec![0; len];
            let mut changed = bases.clone();
            assert!(pack(&bases, &mut packed) && packed.len() == packed_len(len));
            unpack(&packed, &mut back);
            assert_eq!(back, bases);
            changed[random.usize(..len)] = other;
            assert_eq!(matches(&changed, &packed), changed == bases);
            let is_packed = pack(&changed, &mut packed);
            assert_eq!(is_packed, b"ACGT".contains(&other));
            assert_eq!(packed.len(), packed_len(len) << u32::from(is_packed));
        }
    }
}
