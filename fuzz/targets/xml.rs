//! Decoding, the XML limits and canonicalisation.
#![no_main]

mod budget;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    budget::within(input, 2_000, || sts_core::fuzzing::xml_once(input));
    sts_core::fuzzing::xml(input);
});
