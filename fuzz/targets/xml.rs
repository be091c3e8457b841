//! Decoding, the XML limits and canonicalisation.
#![no_main]

mod budget;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    budget::within(input, 4_000, || sts_core::fuzzing::xml(input));
});
