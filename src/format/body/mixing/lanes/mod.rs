//! Vectors of sixteen 16-bit integers. The byte model is written once against [`Lanes`]. [`Row`] is the portable
//! form, and defines what each operation does; the AVX2 form gives the same results.

#[cfg(target_arch = "x86_64")]
mod avx2;

use std::array::from_fn;

use crate::text::kernels::Cpu;

pub const LANES: usize = 16;
/// The vectors that [`Lanes::dot_products`] takes at once.
pub const DOT_PRODUCTS: usize = 8;

/// A vector in memory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(align(32))]
pub struct Row(pub [i16; LANES]);

/// Operations work lane by lane and wrap around, unless they say otherwise.
pub trait Lanes: Copy {
    fn load(row: &Row) -> Self;
    fn store(self) -> Row;
    fn splat(value: i16) -> Self;
    fn add(self, other: Self) -> Self;
    fn sub(self, other: Self) -> Self;
    fn saturating_add(self, other: Self) -> Self;
    fn and(self, other: Self) -> Self;
    fn min(self, other: Self) -> Self;
    fn max(self, other: Self) -> Self;
    fn mul(self, other: Self) -> Self;
    /// The product divided by 2^15, rounded to the nearest.
    fn mul_fraction(self, other: Self) -> Self;
    fn shl<const BITS: i32>(self) -> Self;
    /// Keeps the sign.
    fn shr<const BITS: i32>(self) -> Self;
    /// The table's entry for each lane. Lanes must be from 0 to 15.
    fn look_up(self, table: [u8; 16]) -> Self;
    /// For each of `vectors`, the sum of its products with this one, in 32 bits.
    fn dot_products(self, vectors: &[Self; DOT_PRODUCTS]) -> [i32; DOT_PRODUCTS];
}

/// A closure that is generic over the kind of vector.
pub trait Work {
    type Output;

    /// It must be inlined, with all that it calls on vectors, to be compiled for the CPU.
    fn run<V: Lanes>(self) -> Self::Output;
}

/// Runs `work` with the best vectors of this CPU.
#[inline(always)]
pub fn run_on<W: Work>(cpu: Cpu, work: W) -> W::Output {
    match cpu {
        Cpu::Portable => work.run::<Row>(),
        // SAFETY: this variant exists only where AVX2 was detected.
        #[cfg(target_arch = "x86_64")]
        Cpu::Avx2(_) => unsafe { avx2::run(work) },
    }
}

impl Row {
    #[inline(always)]
    fn zip(self, other: Self, combine: impl Fn(i16, i16) -> i16) -> Self {
        Self(from_fn(|lane| combine(self.0[lane], other.0[lane])))
    }
}

impl Lanes for Row {
    #[inline(always)]
    fn load(row: &Row) -> Self {
        *row
    }

    #[inline(always)]
    fn store(self) -> Row {
        self
    }

    #[inline(always)]
    fn splat(value: i16) -> Self {
        Self([value; LANES])
    }

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        self.zip(other, i16::wrapping_add)
    }

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        self.zip(other, i16::wrapping_sub)
    }

    #[inline(always)]
    fn saturating_add(self, other: Self) -> Self {
        self.zip(other, i16::saturating_add)
    }

    #[inline(always)]
    fn and(self, other: Self) -> Self {
        self.zip(other, |a, b| a & b)
    }

    #[inline(always)]
    fn min(self, other: Self) -> Self {
        self.zip(other, i16::min)
    }

    #[inline(always)]
    fn max(self, other: Self) -> Self {
        self.zip(other, i16::max)
    }

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        self.zip(other, i16::wrapping_mul)
    }

    #[inline(always)]
    fn mul_fraction(self, other: Self) -> Self {
        self.zip(other, |a, b| ((i32::from(a) * i32::from(b) + (1 << 14)) >> 15) as i16)
    }

    #[inline(always)]
    fn shl<const BITS: i32>(self) -> Self {
        Self(self.0.map(|lane| lane << BITS))
    }

    #[inline(always)]
    fn shr<const BITS: i32>(self) -> Self {
        Self(self.0.map(|lane| lane >> BITS))
    }

    #[inline(always)]
    fn look_up(self, table: [u8; 16]) -> Self {
        Self(self.0.map(|lane| table[lane as usize % 16].into()))
    }

    #[inline(always)]
    fn dot_products(self, vectors: &[Self; DOT_PRODUCTS]) -> [i32; DOT_PRODUCTS] {
        vectors.map(|vector| {
            let products = self.0.iter().zip(vector.0).map(|(&a, b)| i32::from(a) * i32::from(b));
            products.fold(0, i32::wrapping_add)
        })
    }
}
