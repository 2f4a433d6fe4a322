//! The only two functions that would be taken from the C library's `libm`.
//!
//! Mapping that library adds 0.6 MiB to the peak memory of every run, which is a fifth of the least room.

// SAFETY: this is the signature and the meaning of the C function, and nothing else defines it.
#[unsafe(no_mangle)]
extern "C" fn pow(base: f64, exponent: f64) -> f64 {
    libm::pow(base, exponent)
}

// SAFETY: as for `pow`.
#[unsafe(no_mangle)]
extern "C" fn log(number: f64) -> f64 {
    libm::log(number)
}
