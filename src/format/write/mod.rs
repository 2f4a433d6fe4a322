//! From a grammar to a frame.

mod encode;
mod events;
mod frame;

#[cfg(test)]
pub use encode::encode_with;
pub use encode::{encode_frame, footprint, may_lose_contents, renumber_as_stored};
pub use events::{MIN_CODED_EVENT_BYTES, code_events, recode_events};
pub use frame::EncodedFrame;
