//! PKCS#11 URIs: what is written reads back the same, and shows no PIN.
#![no_main]

mod budget;

use sts_hsm::Uri;

const PIN: &str = "s3cr3tPIN";

libfuzzer_sys::fuzz_target!(|text: &str| budget::within(text.as_bytes(), 1_000, || check(text)));

fn check(text: &str) {
    if let Ok(uri) = text.parse::<Uri>() {
        let written = uri.to_string();
        let again = written.parse::<Uri>().map(|uri| uri.to_string()).map_err(|error| error.to_string());
        assert_eq!(again, Ok(written));
    }
    // The fuzzer learns the PIN from comparisons, and may write it anywhere.
    if !text.contains(PIN) && !text.contains('%') {
        let shown = match format!("{text}pin-value={PIN}").parse::<Uri>() {
            Ok(uri) => format!("{uri} {uri:?}"),
            Err(error) => format!("{error} {error:?}"),
        };
        assert!(!shown.contains(PIN), "{shown}");
    }
}
