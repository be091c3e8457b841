//! The Security header: keys, decryption, signatures and what they cover.
#![no_main]

mod budget;
mod party;

use party::{PARTY, write_seeds};

libfuzzer_sys::fuzz_target!(init: write_seeds(|| PARTY.message_seeds()), |input: &[u8]| {
    budget::within(input, 2_000, || PARTY.security_header(input));
});
