//! The Admission extension of a certificate.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| sts_core::fuzzing::admission(input));
