//! Decoding, the XML limits and canonicalisation.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| sts_core::fuzzing::xml(input));
