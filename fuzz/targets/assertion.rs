//! SAML assertions: reading, conditions and signatures.
#![no_main]

mod budget;
mod party;

use party::{PARTY, write_seeds};

libfuzzer_sys::fuzz_target!(init: write_seeds(|| PARTY.assertion_seeds()), |input: &[u8]| {
    budget::within(input, 2_000, || PARTY.assertion(input));
});
