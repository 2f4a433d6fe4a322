//! The mixing body: the smallest layout, and the slowest to read. `docs/format-mixing.md` specifies it.
//!
//! It keeps only the rules that pay, and predicts the bytes between them by context mixing: several models each give
//! a probability for every bit, and their logits are added with weights that are learnt on the way. So the time
//! follows the text that the grammar could not take away, and not the length of the file.
//!
//! ```text
//! Grammar --prune--> tokens --model--> decisions --coder--> bytes
//!                                |
//!                              tape: the tokens so far, where matches are found. The decoder makes its Grammar of it
//! ```

mod body;
mod coder;
mod decode;
mod encode;
mod flag;
mod hash;
mod kind;
mod lanes;
mod logistic;
mod model;
mod preamble;
mod prune;
mod tape;
#[cfg(test)]
mod tests;
mod tree;

pub use body::MixingBody;

/// Progress is reported once in so many tokens, which take about 20 ms.
const PROGRESS_TOKENS: usize = 1 << 16;
