//! SAML's protocol messages: AuthnRequest, LogoutRequest, LogoutResponse and an upstream Response.
#![no_main]

mod budget;

use std::sync::LazyLock;

use sts_core::fuzzing::{Party, Site};

const SIGN_IN: &[u8] = include_bytes!("../seeds/saml_protocol/response");
static SITE: LazyLock<Site> = LazyLock::new(|| Site::new(&Party::new(include_bytes!("../key.pem")), SIGN_IN));

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    budget::within(input, 3_000, || SITE.saml_protocol(input));
});
