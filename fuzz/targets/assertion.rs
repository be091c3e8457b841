//! SAML assertions: reading, conditions and signatures.
#![no_main]

mod party;

use party::{PARTY, write_seeds};

libfuzzer_sys::fuzz_target!(init: write_seeds(|| PARTY.assertion_seeds()), |input: &[u8]| PARTY.assertion(input));
