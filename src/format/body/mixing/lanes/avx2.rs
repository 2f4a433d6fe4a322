//! [`Lanes`] in one AVX2 register.
//!
//! Every `unsafe` block here only needs the CPU to have AVX2. It does, because [`Register`] is private, and
//! leaves this module only through [`run`], whose caller vouches for the feature.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::{DOT_PRODUCTS, Lanes, Row, Work};

#[derive(Clone, Copy)]
struct Register(__m256i);

#[target_feature(enable = "avx2")]
pub fn run<W: Work>(work: W) -> W::Output {
    work.run::<Register>()
}

/// Methods that are one instruction on two registers.
macro_rules! binary {
    ($($method:ident = $intrinsic:ident),*) => {$(
        #[inline(always)]
        fn $method(self, other: Self) -> Self {
            // SAFETY: see the module's comment.
            Self(unsafe { $intrinsic(self.0, other.0) })
        }
    )*};
}

impl Lanes for Register {
    binary!(
        add = _mm256_add_epi16,
        sub = _mm256_sub_epi16,
        saturating_add = _mm256_adds_epi16,
        and = _mm256_and_si256,
        min = _mm256_min_epi16,
        max = _mm256_max_epi16,
        mul = _mm256_mullo_epi16,
        mul_fraction = _mm256_mulhrs_epi16
    );

    #[inline(always)]
    fn load(row: &Row) -> Self {
        Self(cast(row.0))
    }

    #[inline(always)]
    fn store(self) -> Row {
        Row(cast(self.0))
    }

    #[inline(always)]
    fn splat(value: i16) -> Self {
        // SAFETY: see the module's comment.
        Self(unsafe { _mm256_set1_epi16(value) })
    }

    #[inline(always)]
    fn shl<const BITS: i32>(self) -> Self {
        // SAFETY: see the module's comment.
        Self(unsafe { _mm256_slli_epi16::<BITS>(self.0) })
    }

    #[inline(always)]
    fn shr<const BITS: i32>(self) -> Self {
        // SAFETY: see the module's comment.
        Self(unsafe { _mm256_srai_epi16::<BITS>(self.0) })
    }

    #[inline(always)]
    fn look_up(self, table: [u8; 16]) -> Self {
        // The shuffle works on bytes. A set top bit in each lane's high byte makes that byte zero.
        let indices = self.add(Self::splat(i16::MIN));
        // SAFETY: see the module's comment.
        Self(unsafe { _mm256_shuffle_epi8(cast([table; 2]), indices.0) })
    }

    #[inline(always)]
    fn dot_products(self, vectors: &[Self; DOT_PRODUCTS]) -> [i32; DOT_PRODUCTS] {
        // SAFETY: see the module's comment.
        unsafe {
            let mut sums = [self.0; DOT_PRODUCTS];
            for (sum, vector) in sums.iter_mut().zip(vectors) {
                *sum = _mm256_madd_epi16(self.0, vector.0);
            }
            // Horizontal additions stay within each half of a register, so the halves are added last.
            let [a, b, c, d, e, f, g, h] = sums;
            let first = _mm256_hadd_epi32(_mm256_hadd_epi32(a, b), _mm256_hadd_epi32(c, d));
            let second = _mm256_hadd_epi32(_mm256_hadd_epi32(e, f), _mm256_hadd_epi32(g, h));
            let low_halves = _mm256_permute2x128_si256::<0x20>(first, second);
            let high_halves = _mm256_permute2x128_si256::<0x31>(first, second);
            cast(_mm256_add_epi32(low_halves, high_halves))
        }
    }
}
