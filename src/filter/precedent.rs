//! What the filter carries from one text to the next, so that a later copy of a sequence is spelled as the first was.

use super::case::is_lower;
use super::detect::is_nucleic;
use super::remove::INPUT_BYTES;
use super::strand::Strands;

/// The strands and the case that earlier texts have.
pub struct Precedent {
    pub(super) strands: Strands,
    pub(super) is_lower: Option<bool>,
}

impl Default for Precedent {
    fn default() -> Self {
        Self { strands: Strands::new(INPUT_BYTES), is_lower: None }
    }
}

impl Precedent {
    /// Takes in a part of a text that an earlier run of the filter has left.
    pub fn learn(&mut self, text: &[u8]) {
        /// Short enough that a header or a tar's padding hides few bases, and long beside a k-mer.
        const PART_BYTES: usize = 8 << 10;
        for bases in text.chunks(PART_BYTES).filter(|part| is_nucleic(part)) {
            self.is_lower = self.is_lower.or_else(|| is_lower(bases));
            self.strands.learn(bases);
        }
    }
}
