//! The Security header: keys, decryption, signatures and what they cover.
#![no_main]

mod party;

use party::{PARTY, write_seeds};

libfuzzer_sys::fuzz_target!(init: write_seeds(|| PARTY.message_seeds()), |input: &[u8]| PARTY.security_header(input));
