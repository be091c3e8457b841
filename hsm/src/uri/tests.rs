//! Tests of the URI parser and writer.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use secrecy::ExposeSecret;

use super::*;

fn uri(text: &str) -> Uri {
    text.parse().unwrap()
}

fn refusal(text: &str) -> String {
    text.parse::<Uri>().unwrap_err().to_string()
}

#[test]
fn values_are_decoded_and_numbers_normalised() {
    let uri =
        uri("PKCS11:token=Praxis%20M%C3%BCller;id=%00%ff;slot-id=007;library-version=2?module-path=/m.so");
    assert_eq!(uri.selector("token").unwrap(), "Praxis Müller".as_bytes());
    assert_eq!(uri.selector("id").unwrap(), [0, 255]);
    assert!(uri.admits("slot-id", "7") && uri.admits("library-version", "2.0") && uri.admits("model", "any"));
    assert!(!uri.admits("token", "Praxis"));
}

#[test]
fn a_refusal_names_the_attribute_at_fault() {
    for (text, expected) in [
        ("file:key.pem", "must start with `pkcs11:`"),
        ("pkcs11:token=a", "`module-path` is missing"),
        ("pkcs11:tokn=a?module-path=m", "unknown attribute `tokn`"),
        ("pkcs11:?module-path=m&pin-value=1&x-vendor=1", "unknown attribute `x-vendor`"),
        ("pkcs11:token=a;token=a?module-path=m", "`token` is given twice"),
        ("pkcs11:?module-path=m&module-path=n", "`module-path` is given twice"),
        ("pkcs11:module-path=m", "`module-path` belongs after"),
        ("pkcs11:?module-path=m&object=o", "`object` belongs before"),
        ("pkcs11:?module-name=m", "`module-name` is not supported"),
        ("pkcs11:id=%1?module-path=m", "`id` has a `%`"),
        ("pkcs11:token=%FC?module-path=m", "`token` must be percent-encoded UTF-8"),
        ("pkcs11:type=cert?module-path=m", "`type=private`"),
        ("pkcs11:slot-id=0x1?module-path=m", "`slot-id` must be"),
        ("pkcs11:?module-path=m&pin-source=file://pin.txt", "names a host"),
        ("pkcs11:?module-path=m&pin-source=env:P&pin-value=1", "not both"),
    ] {
        assert!(refusal(text).contains(expected), "{text}: {}", refusal(text));
    }
}

#[test]
fn a_pin_value_is_kept_but_never_shown() {
    let uri = uri("pkcs11:token=a?module-path=m&pin-value=98%2676");
    assert_eq!(uri.pin().unwrap().read().unwrap().expose_secret(), "98&76");
    assert_eq!(format!("{uri} {uri:?}"), "pkcs11:token=a?module-path=m Uri(pkcs11:token=a?module-path=m)");
}

#[test]
fn a_misplaced_pin_is_refused_without_being_quoted() {
    for text in [
        "pkcs11:token=a;pin-value=9876?module-path=m",
        "pkcs11:token=a&pin-value=9876?module-path=m",
        "pkcs11:?module-path=m;pin-value=9876",
        "pkcs11:?module-path=m?pin-value=9876",
        "pkcs11:?module-path=m&pin-value:9876",
        "pkcs11:?module-path=m&pin-value:9876=",
        "pkcs11:?module-path=m&pin-value=1&9876",
        "pkcs11:?module-path=m&pin-value=1&9876=2",
        "pkcs11:?module-path=m&pin-value=9876%",
        "pkcs11:?module-path=m&pin-source=9876",
        "pkcs11:?module-path=m&pin=9876",
    ] {
        assert!(!refusal(text).contains("9876"), "{text}");
    }
}

#[test]
fn only_relative_paths_are_resolved() {
    for (query, expected) in [
        ("module-path=m.so&pin-source=file:pin", "module-path=/etc/m.so&pin-source=file:/etc/pin"),
        ("module-path=/m.so&pin-source=file:/pin", "module-path=/m.so&pin-source=file:/pin"),
        ("module-path=/m.so&pin-source=file:///pin", "module-path=/m.so&pin-source=file:/pin"),
        ("module-path=/m.so&pin-source=file://localhost/pin", "module-path=/m.so&pin-source=file:/pin"),
        ("module-path=/m.so&pin-source=env:PIN", "module-path=/m.so&pin-source=env:PIN"),
    ] {
        let resolved = uri(&format!("pkcs11:?{query}")).relative_to(Path::new("/etc"));
        assert_eq!(resolved.to_string(), format!("pkcs11:?{expected}"));
    }
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(7512), failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_written_uri_reads_back_the_same(
        token in "[ -~ü€\n]{0,32}",
        object in ".{0,32}",
        id in prop::collection::vec(any::<u8>(), 0..20),
        module in "[ -~ü]{1,32}",
        pin_file in "/?[a-z][ -~ü]{0,32}",
    ) {
        let mut written = Uri::new(Path::new(&module)).with("token", token).with("object", object).with("id", id);
        written.pin = Some(PinSource::File(pin_file.clone().into()));
        let read = uri(&written.to_string());
        prop_assert_eq!(&read.selectors, &written.selectors);
        prop_assert_eq!(read.module.to_str(), Some(&*module));
        prop_assert!(matches!(read.pin, Some(PinSource::File(path)) if path.to_str() == Some(&pin_file)));
    }
}

#[test]
fn values_that_look_like_syntax_are_written_so_that_they_read_back() {
    for text in [
        "pkcs11:?module-path=m&pin-source=file:////pin",
        "pkcs11:?module-path=m&pin-source=file:////localhost/pin",
        "pkcs11:token=PIN%2Dvalue?module-path=pin%2Dvalue&pin-source=env:pin%2Dvalue",
    ] {
        assert_eq!(text.parse::<Uri>().unwrap().to_string(), text);
    }
}
