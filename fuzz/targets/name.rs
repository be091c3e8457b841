//! Distinguished names, in DER and as text.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| sts_core::fuzzing::name(input));
