//! The attribute service's SPML requests.
#![no_main]

mod budget;

use std::sync::LazyLock;

use sts_core::fuzzing::{Office, Party};

static OFFICE: LazyLock<Office> = LazyLock::new(|| Office::new(&Party::new(include_bytes!("../key.pem"))));

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    budget::within(input, 1_000, || OFFICE.spml(input));
});
