//! Distinguished names, in DER and as text.
#![no_main]

mod budget;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    budget::within(input, 1_000, || sts_core::fuzzing::name(input));
});
