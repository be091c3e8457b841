//! Known answers, and what is refused before and after decryption.

use openssl::encrypt::Decrypter;
use openssl::hash::MessageDigest;
use openssl::rsa::Padding;
use openssl::symm;

use super::*;
use crate::crypto::{Cipher, Digest, KeyError, Oaep, OaepDigest, Secret};
use crate::dsig::tests::{document, edit, first, missing, repeated};
use crate::testing::parties::{EC, RSA, RSA_1024};
use crate::xml::ns::XENC11;
use crate::xml::value::{from_base64, to_base64};
use crate::xml::{Document, Writer};

const PLAIN: &str = "<a>seventeen bytes</a>";
const UNDECRYPTABLE: &str = "the data does not decrypt with its key";
const GCM: &str = "http://www.w3.org/2009/xmlenc11#aes256-gcm";
const CBC: &str = "http://www.w3.org/2001/04/xmlenc#aes256-cbc";
const MGF1P: &str = "http://www.w3.org/2001/04/xmlenc#rsa-oaep-mgf1p";
const OAEP: &str = "http://www.w3.org/2009/xmlenc11#rsa-oaep";

/// The content of an `EncryptedData` or `EncryptedKey`, as a document.
fn encrypted(algorithm: &str, parameters: &str, value: &[u8]) -> String {
    document(&format!(
        "<xenc:EncryptionMethod Algorithm='{algorithm}'>{parameters}</xenc:EncryptionMethod>\
         <xenc:CipherData><xenc:CipherValue>{}</xenc:CipherValue></xenc:CipherData>",
        to_base64(value)
    ))
}

fn key(bytes: usize) -> Secret {
    Secret::new(vec![7; bytes])
}

fn decrypt(text: &str, key: &Secret) -> Result<String, String> {
    let document = Document::parse(text).unwrap();
    EncryptedData::read(document.root()).unwrap().decrypt(key).map(|plain| plain.to_string())
}

fn decrypt_value(algorithm: &str, value: &[u8]) -> Result<String, String> {
    decrypt(&encrypted(algorithm, "", value), &key(32))
}

fn transport(text: &str) -> Result<KeyTransport, EncryptionError> {
    EncryptedKey::read(Document::parse(text).unwrap().root()).map(|key| key.transport)
}

/// From Python's `cryptography`, with an IV of zeros. CBC is padded with `arbitrary\x0a`, which XML
/// Encryption §5.2 allows and PKCS#7 does not.
#[test]
fn each_cipher_decrypts_a_known_answer() {
    for (ns, bits, mode, value) in [
        (XENC11, 128, "gcm", "AAAAAAAAAAAAAAAAwP4m0de5PezNtqQorJVAGGMZ4sAjCLWmlxfrJ8w0fVbW7ADMmx0="),
        (XENC11, 192, "gcm", "AAAAAAAAAAAAAAAAP1zCjEb98RRNAa7eEOUDes0spnZGn4gSFu3MBKiWcE0LIrwA6A0="),
        (XENC11, 256, "gcm", "AAAAAAAAAAAAAAAAXbmawZ7kboaVYuoK5Bky2ticldYS4uP3UGjw2I3kisQaJOSgiAg="),
        (XENC, 128, "cbc", "AAAAAAAAAAAAAAAAAAAAADuvAzkl7HQk1zRDuQT9DvMVWHzfoZ1vTL1ob4dhcVBQ"),
        (XENC, 192, "cbc", "AAAAAAAAAAAAAAAAAAAAAA659D6wVXhIDhUJqNKOtmGicZ9xcwUEj4roQGHDqAV2"),
        (XENC, 256, "cbc", "AAAAAAAAAAAAAAAAAAAAAMQKeC0PFM8wVguBUF/fDgjwZ2WgXkxOWVyNDi8mmXt3"),
    ] {
        let text = encrypted(&format!("{}aes{bits}-{mode}", ns.uri), "", &from_base64(value).unwrap());
        assert_eq!(decrypt(&text, &key(bits / 8)), Ok(PLAIN.into()), "{bits} {mode}");
    }
}

#[test]
fn what_we_encrypt_names_its_cipher_and_never_repeats() {
    for (cipher, bytes) in
        [Cipher::Gcm, Cipher::Cbc].into_iter().flat_map(|it| [(it, 16), (it, 24), (it, 32)])
    {
        let write = || write_data(None, Content::Element, PLAIN, cipher, &key(bytes), |_| {}).unwrap();
        assert_eq!(decrypt(&write(), &key(bytes)), Ok(PLAIN.into()));
        assert_ne!(write(), write());
    }
}

#[test]
fn a_key_must_have_the_size_that_the_cipher_names() {
    let value = key(16).encrypt(Cipher::Gcm, b"", PLAIN.as_bytes()).unwrap();
    assert_eq!(decrypt(&encrypted(GCM, "", &value), &key(16)), Err(UNDECRYPTABLE.into()));
}

#[test]
fn gcm_notices_each_changed_or_missing_byte() {
    let value = key(32).encrypt(Cipher::Gcm, b"", PLAIN.as_bytes()).unwrap();
    assert_eq!(decrypt_value(GCM, &value), Ok(PLAIN.into()));
    for at in 0..value.len() {
        let mut changed = value.clone();
        changed[at] ^= 1;
        assert_eq!(decrypt_value(GCM, &changed), Err(UNDECRYPTABLE.into()), "{at}");
        assert_eq!(decrypt_value(GCM, &value[..at]), Err(UNDECRYPTABLE.into()), "{at}");
    }
}

#[test]
fn cbc_needs_whole_blocks_and_one_to_sixteen_bytes_of_padding() {
    let ending_in = |last: u8| {
        let plain = [format!("{PLAIN:47}").as_bytes(), &[last]].concat();
        let padded = symm::encrypt(symm::Cipher::aes_256_cbc(), &[7; 32], Some(&[0; 16]), &plain).unwrap();
        [&[0; 16], &padded[..48]].concat()
    };
    for last in 0..=255 {
        let valid =
            (1..=16).contains(&last).then(|| format!("{PLAIN:width$}", width = 48 - usize::from(last)));
        assert_eq!(decrypt_value(CBC, &ending_in(last)), valid.ok_or(UNDECRYPTABLE.into()), "{last}");
    }
    for length in [0, 15, 16, 63, 65] {
        let mut value = ending_in(1);
        value.resize(length, 0);
        assert_eq!(decrypt_value(CBC, &value), Err(UNDECRYPTABLE.into()), "{length}");
    }
}

#[test]
fn plaintext_must_be_balanced_xml_of_more_than_one_block_and_is_never_quoted() {
    let malformed = Err("the decrypted data is not well-formed XML");
    for (plain, expected) in [
        (&b"<a>1234567890</a>"[..], Ok("<a>1234567890</a>")),
        (b"<a>123456789</a>", Err("the decrypted data is too short to be a message part")),
        (b"</soap:Body><soap:Body>", malformed),
        (b"<a>a secret that is left open", malformed),
        (b"<!DOCTYPE a><a>secret</a>", malformed),
        (b"<a>not UTF-8: \xFF</a>", malformed),
    ] {
        let value = key(32).encrypt(Cipher::Cbc, b"", plain).unwrap();
        assert_eq!(decrypt_value(CBC, &value).as_deref().map_err(String::as_str), expected);
    }
}

#[test]
fn data_needs_a_known_cipher_and_one_value_of_its_own() {
    let (text, des) = (encrypted(GCM, "", b"a"), "http://www.w3.org/2001/04/xmlenc#tripledes-cbc");
    for (text, expected) in [
        (text.clone(), None),
        (edit(&text, GCM, des), Some(refused("cipher", des))),
        (text.replace("EncryptionMethod", "Other"), Some(missing("root", "EncryptionMethod"))),
        (text.replace("CipherValue", "CipherReference"), Some(missing("CipherData", "CipherValue"))),
        (edit(&text, "</root>", "<xenc:CipherData/></root>"), Some(repeated("root", "CipherData"))),
    ] {
        assert_eq!(EncryptedData::read(Document::parse(&text).unwrap().root()).err(), expected);
    }
}

#[test]
fn a_key_transport_is_oaep_or_aes_key_wrap() {
    let read = |name: &str| transport(&encrypted(&format!("{}{name}", XENC.uri), "", b"a"));
    assert_eq!(read("rsa-oaep-mgf1p"), Ok(KeyTransport::Rsa(RsaTransport::COMMON)));
    assert_eq!(
        ["kw-aes128", "kw-aes192", "kw-aes256"].map(read),
        [16, 24, 32].map(|bytes| Ok(KeyTransport::Wrap(bytes)))
    );
    for name in ["rsa-1_5", "kw-tripledes", "aes256-cbc"] {
        assert_eq!(read(name), Err(refused("key transport", &format!("{}{name}", XENC.uri))));
    }
}

#[test]
fn oaep_parameters_are_read_and_written_back_alike() {
    use OaepDigest::{Sha1, Sha256};
    let digest = |digest: Digest| format!("<ds:DigestMethod Algorithm='{}'/>", digest.uri());
    let mask = |name| format!("<xenc11:MGF Algorithm='{}mgf1{name}'/>", XENC11.uri);
    for (algorithm, parameters, expected) in [
        (MGF1P, "<xenc:OAEPparams/>".into(), Ok(Oaep::new(Sha1, Sha1))),
        (MGF1P, digest(Digest::Sha256) + &mask("sha256"), Ok(Oaep::new(Sha256, Sha1))),
        (OAEP, digest(Digest::Sha256), Ok(Oaep::new(Sha256, Sha1))),
        (OAEP, digest(Digest::Sha1) + &mask("sha256"), Ok(Oaep::new(Sha1, Sha256))),
        (OAEP, digest(Digest::Sha512), Err(refused("OAEP digest", Digest::Sha512.uri()))),
        (OAEP, mask("sha512"), Err(refused("OAEP mask", &format!("{}mgf1sha512", XENC11.uri)))),
        (
            OAEP,
            "<xenc:OAEPparams>YQ==</xenc:OAEPparams>".into(),
            Err(refused("OAEP parameter", "OAEPparams")),
        ),
    ] {
        let read = transport(&encrypted(algorithm, &parameters, b"a"));
        let oaep = read.clone().map(|read| {
            assert_eq!(transport(&Writer::render(|w| write_key(w, None, read, b"a", |_| {}, &[]))), Ok(read));
            let KeyTransport::Rsa(rsa) = read else { panic!("{read:?}") };
            rsa.oaep
        });
        assert_eq!(oaep, expected, "{parameters}");
    }
}

/// RFC 3394 §4.1.
#[test]
fn key_wrap_gives_the_known_answer_and_notices_changes() {
    let (wrapping, key) = (Secret::new((0..16).collect()), Secret::new((0..16).map(|n| n * 0x11).collect()));
    let mut wrapped = wrapping.wrap(&key).unwrap();
    assert_eq!(
        wrapped.iter().map(|byte| format!("{byte:02X}")).collect::<String>(),
        "1FA68B0A8112B447AEF34BD8FB5A7B829D3E862371D2CFE5"
    );
    assert_eq!(wrapping.unwrap(&wrapped).unwrap().bytes(), key.bytes());
    wrapped[23] ^= 1;
    assert!(wrapping.unwrap(&wrapped).is_none());
}

#[test]
fn an_element_is_encrypted_under_a_fresh_key_that_openssl_opens() {
    let content_key = || {
        let text = encrypt_element(PLAIN, Cipher::Gcm, &RSA.certificate, |_, _| {}).unwrap();
        let value =
            EncryptedKey::read(first(&Document::parse(&text).unwrap(), "EncryptedKey")).unwrap().value;
        let (mut rsa, mut key) = (Decrypter::new(&RSA.key).unwrap(), vec![0; 256]);
        rsa.set_rsa_padding(Padding::PKCS1_OAEP).unwrap();
        rsa.set_rsa_oaep_md(MessageDigest::sha1()).unwrap();
        assert_eq!(rsa.decrypt(&value, &mut key).unwrap(), 32);
        key.truncate(32);
        assert_eq!(decrypt(&text, &Secret::new(key.clone())), Ok(PLAIN.into()));
        key
    };
    assert_ne!(content_key(), content_key());
}

#[test]
fn nothing_is_encrypted_for_a_weak_or_elliptic_curve_key() {
    for party in [&*RSA_1024, &EC] {
        let error = encrypt_element(PLAIN, Cipher::Gcm, &party.certificate, |_, _| {}).unwrap_err();
        assert!(
            matches!(error, KeyError::Unusable(cause) if cause.ends_with("needs RSA of 2048 bits or more"))
        );
    }
}
