//! Numbers in LEB128: seven bits a byte, lowest first, with the top bit set on all bytes but the last.

const MAX_BYTES: usize = 6;

pub fn push(bytes: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
}

/// Takes a number off the front. `None` if it is cut, or has more than 42 bits.
#[inline]
pub fn take(bytes: &mut &[u8]) -> Option<u64> {
    let len = 1 + bytes.iter().take(MAX_BYTES).position(|&byte| byte < 0x80)?;
    let number = bytes.split_off(..len)?;
    Some(number.iter().rev().fold(0, |number, &byte| number << 7 | u64::from(byte & 0x7F)))
}
