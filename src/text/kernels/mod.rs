//! The inner loops of every pass, each with a portable and an AVX2 form that give the same answer.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod broadword;
mod portable;
#[cfg(test)]
mod tests;

use std::ops::Range;

use super::{PackedSlice, Symbol, mask};

/// Spare symbols that a buffer needs past its last: kernels work on whole mask words of 64, and read one
/// vector of 8 further.
pub const SLACK: usize = 72;

/// How many bytes decide whether a piece ends. Fewer would give DNA's four letters too few hash values.
pub const CUT_CONTEXT: usize = 8;

/// The hash of a cut is the sum of two 32-bit words, each times its factor, and a constant that keeps
/// zeros from being cut at every byte.
const CUT_HASH: [u32; 3] = [0x9E37_79B1, 0x85EB_CA6B, 1 << 31];

/// The instructions that the kernels may use.
#[derive(Clone, Copy, Debug)]
pub enum Cpu {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2(avx2::Avx2),
}

macro_rules! dispatch {
    ($cpu:expr, $kernel:ident($($argument:expr),*)) => {
        match $cpu {
            Cpu::Portable => portable::$kernel($($argument),*),
            // SAFETY: an `Avx2` exists only where every feature that these kernels enable was detected.
            #[cfg(target_arch = "x86_64")]
            Cpu::Avx2(_) => unsafe { avx2::$kernel($($argument),*) },
        }
    };
}

/// Evaluates an expression in code that is compiled for this [`Cpu`], as is all that is inlined into it.
///
/// It is a macro so that each use defines a function of its own, which a profiler shows under the user's name.
macro_rules! compile_for {
    ($cpu:expr, $work:expr) => {{
        #[cfg(target_arch = "x86_64")]
        #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
        fn with_avx2<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        let cpu: $crate::text::kernels::Cpu = $cpu;
        let work = $crate::text::kernels::once(
            #[inline(always)]
            || $work,
        );
        match cpu {
            $crate::text::kernels::Cpu::Portable => work(),
            // SAFETY: an `Avx2` exists only where all of these features were detected.
            #[cfg(target_arch = "x86_64")]
            $crate::text::kernels::Cpu::Avx2(_) => unsafe { with_avx2(work) },
        }
    }};
}
pub(crate) use compile_for;

/// Returns its argument. Stable Rust allows an attribute on a closure only where that is an argument.
#[inline(always)]
pub fn once<T, F: FnOnce() -> T>(work: F) -> F {
    work
}

/// Unpacked symbols, followed by at least [`SLACK`] readable ones.
#[derive(Clone, Copy)]
pub struct Symbols<'a> {
    pub padded: &'a [Symbol],
    pub len: usize,
}

impl Symbols<'_> {
    /// Runs a kernel that marks bigrams, and clears the marks that lie past the last one.
    fn fill<'m>(&self, mask: &'m mut [u64], kernel: impl FnOnce(&[Symbol], &mut [u64])) -> &'m mut [u64] {
        let mask = &mut mask[..mask::words(self.len)];
        kernel(&self.padded[..mask.len() * 64 + 1], mask);
        mask::truncate(mask, self.len.saturating_sub(1));
        mask
    }
}

/// A Bloom filter over bigrams, blocked so that a look-up reads one word. With `BITS` = 1 a bigram sets any
/// one bit of that word, and with 4 one bit in each of its bytes.
#[derive(Clone, Copy)]
pub struct BloomFilter<'a, const BITS: u32>(pub &'a [u32]);

impl<const BITS: u32> BloomFilter<'_, BITS> {
    #[inline(always)]
    fn bits(hash: BigramHash) -> u32 {
        const { assert!(BITS == 1 || BITS == 4) };
        let in_each_byte = u32::from_le_bytes(hash.remixed().to_le_bytes().map(|byte| 1 << (byte >> 5)));
        if BITS == 1 { 1 << hash.bit() } else { in_each_byte }
    }

    pub fn insert(words: &mut [u32], left: Symbol, right: Symbol) {
        let hash = BigramHash::new(left, right);
        words[hash.index(words.len())] |= Self::bits(hash);
    }

    #[inline(always)]
    pub fn contains(&self, left: Symbol, right: Symbol) -> bool {
        let hash = BigramHash::new(left, right);
        Self::bits(hash) & !self.0[hash.index(self.0.len())] == 0
    }
}

/// A hash that is cheap to compute in 32-bit vector lanes.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(transparent)]
pub struct BigramHash(u32);

impl BigramHash {
    /// Odd multipliers with well-mixed bits.
    const FACTORS: [u32; 3] = [0x9E37_79B1, 0x85EB_CA6B, 0xC2B2_AE35];

    #[inline(always)]
    pub fn new(left: Symbol, right: Symbol) -> Self {
        Self(left.wrapping_mul(Self::FACTORS[0]).wrapping_add(right.wrapping_mul(Self::FACTORS[1])))
    }

    /// An index below `len`, from the hash's top bits.
    #[inline(always)]
    pub fn index(self, len: usize) -> usize {
        ((u64::from(self.0) * len as u64) >> 32) as usize
    }

    /// A second hash, whose top bits are independent of the [`Self::index`].
    #[inline(always)]
    fn remixed(self) -> u32 {
        (self.0 ^ self.0 >> 15).wrapping_mul(Self::FACTORS[2])
    }

    /// A position in a 32-bit word.
    #[inline(always)]
    pub fn bit(self) -> u32 {
        self.remixed() >> 27
    }
}

impl Cpu {
    pub fn detect() -> Self {
        #[cfg(target_arch = "x86_64")]
        if let Some(avx2) = avx2::Avx2::detect() {
            return Self::Avx2(avx2);
        }
        Self::Portable
    }

    /// Unpacks into one word a symbol. `into` needs [`SLACK`] spare entries.
    pub fn unpack<'s>(self, packed: &PackedSlice, into: &'s mut [Symbol]) -> Symbols<'s> {
        dispatch!(self, unpack(packed, &mut into[..packed.len().next_multiple_of(8)]));
        Symbols { padded: into, len: packed.len() }
    }

    /// Packs from bit 0 of `into`, which must be padded.
    pub fn pack(self, symbols: &[Symbol], width: u32, into: &mut [u8]) {
        compile_for!(self, portable::pack(symbols, width, into));
    }

    /// Marks the bigrams that `bloom` holds.
    pub fn probe<'m, const BITS: u32>(
        self,
        symbols: Symbols,
        bloom: BloomFilter<BITS>,
        mask: &'m mut [u64],
    ) -> &'m mut [u64] {
        symbols.fill(mask, |symbols, mask| dispatch!(self, probe(symbols, bloom, mask)))
    }

    /// Marks the bigrams of two equal symbols.
    pub fn runs<'m>(self, symbols: Symbols, mask: &'m mut [u64]) -> &'m mut [u64] {
        symbols.fill(mask, |symbols, mask| dispatch!(self, runs(symbols, mask)))
    }

    /// Marks the places that hold `symbol`, the last one included.
    pub fn equal<'m>(self, symbols: Symbols, symbol: Symbol, mask: &'m mut [u64]) -> &'m mut [u64] {
        let mask = &mut mask[..mask::words(symbols.len)];
        dispatch!(self, equal(&symbols.padded[..mask.len() * 64 + 1], symbol, mask));
        mask::truncate(mask, symbols.len);
        mask
    }

    /// Marks the bigrams whose larger symbol is in `first..=last`.
    pub fn within<'m>(
        self,
        symbols: Symbols,
        first: Symbol,
        last: Symbol,
        mask: &'m mut [u64],
    ) -> &'m mut [u64] {
        symbols.fill(mask, |symbols, mask| dispatch!(self, within(symbols, first, last, mask)))
    }

    /// The first position whose [`CUT_CONTEXT`] bytes hash below `threshold`. Equal text gives equal cuts.
    pub fn first_cut(self, bytes: &[u8], threshold: u32) -> Option<usize> {
        dispatch!(self, first_cut(bytes, threshold))
    }

    /// Marks the non-overlapping occurrences of one bigram, without unpacking.
    pub fn find<'m>(
        self,
        packed: &PackedSlice,
        left: Symbol,
        right: Symbol,
        mask: &'m mut [u64],
    ) -> &'m mut [u64] {
        let words = mask::words(packed.len());
        // Windows may reach into the word after the last.
        mask[..words + 1].fill(0);
        dispatch!(self, find(packed, left, right, mask));
        let mask = &mut mask[..words];
        mask::truncate(mask, packed.len().saturating_sub(1));
        if left == right {
            mask::drop_overlaps(mask);
        }
        mask
    }
}

/// Starts loading `slice[index]` into the cache. Any index is allowed.
#[inline(always)]
pub fn prefetch<T>(slice: &[T], index: usize) {
    prefetch_byte(slice.as_ptr().wrapping_add(index).cast());
}

/// The same for both ends of a short range, since they may lie in two cache lines.
#[inline(always)]
pub fn prefetch_range<T>(slice: &[T], range: Range<usize>) {
    prefetch(slice, range.start);
    prefetch_byte(slice.as_ptr().wrapping_add(range.end).cast::<i8>().wrapping_sub(1));
}

#[inline(always)]
fn prefetch_byte(address: *const i8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, whatever the address, and SSE is part of x86-64.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(address);
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// The symbols of one vector.
pub const COPY_STEP: usize = 8;

/// Copies in whole vectors, so both sides need [`COPY_STEP`] symbols to spare. Returns `len`.
#[inline(always)]
pub fn copy(from: &[Symbol], to: &mut [Symbol], len: usize) -> usize {
    let mut done = 0;
    loop {
        to[done..done + COPY_STEP].copy_from_slice(&from[done..done + COPY_STEP]);
        done += COPY_STEP;
        if done >= len {
            return len;
        }
    }
}
