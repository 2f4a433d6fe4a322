//! From a grammar to a frame.

mod encode;
mod events;
mod frame;
mod repack;

#[cfg(test)]
pub use encode::encode_with;
pub use encode::{encode_frame, footprint, may_lose_contents};
#[cfg(test)]
pub use events::recode_events;
pub use events::{MIN_CODED_EVENT_BYTES, code_events};
pub use frame::EncodedFrame;
pub use repack::repack;
