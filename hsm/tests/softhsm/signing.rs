//! Finding keys and certificates, and signing with each algorithm.

use cryptoki::mechanism::Mechanism;
use cryptoki::object::Attribute;
use openssl::nid::Nid;
use openssl::rsa::Rsa;
use sts_core::keys::KeyError;
use sts_core::keys::SignatureAlgorithm::{EcdsaSha256, RsaPssSha256, RsaSha256};

use crate::fixture::*;

#[test]
fn an_rsa_key_signs_with_pkcs1_and_pss_but_not_ecdsa() {
    isolated(|_| {
        let owner = Rsa::generate(2048).unwrap().try_into().unwrap();
        new_token("card");
        import("card", "rsa", "01", &owner);
        let key = open("token=card", PIN).unwrap();
        assert!(
            matches!(sign_with(&key, EcdsaSha256, &owner), Err(KeyError::Unusable(m)) if m.contains("RSA-2048"))
        );
        sign_with(&key, RsaSha256, &owner).unwrap();
        sign_with(&key, RsaPssSha256, &owner).unwrap();
    });
}

#[test]
fn ec_keys_sign_at_fixed_width_on_each_curve() {
    isolated(|_| {
        new_token("card");
        for (id, curve, name) in [
            ("01", Nid::BRAINPOOL_P256R1, "brainpoolP256r1"),
            ("02", Nid::BRAINPOOL_P384R1, "brainpoolP384r1"),
            ("03", Nid::BRAINPOOL_P512R1, "brainpoolP512r1"),
            ("04", Nid::X9_62_PRIME256V1, "P-256"),
            ("05", Nid::SECP384R1, "P-384"),
            ("06", Nid::SECP521R1, "P-521"),
        ] {
            let owner = ec_key(curve);
            import("card", "ec", id, &owner);
            let key = open(&format!("id=%{id}"), PIN).unwrap();
            assert!(
                matches!(sign_with(&key, RsaSha256, &owner), Err(KeyError::Unusable(m)) if m.contains(name))
            );
            sign(&key, &owner).unwrap();
        }
    });
}

#[test]
fn a_uri_that_matches_none_or_several_lists_what_is_there() {
    isolated(|_| {
        new_card("one");
        new_card("two");
        let owner = new_key("two", "aut", "02");
        let (tokens, keys) = (["\"one\"", "\"two\""], ["\"osig\" (id=%01)", "\"aut\" (id=%02)"]);
        for (selectors, problem, present) in [
            ("token=three", "no token", tokens),
            ("token=two;serial=0", "no token", tokens),
            ("token=two;library-manufacturer=other", "no token", tokens),
            ("object=aut", "several tokens", tokens),
            ("token=two", "several private keys", keys),
            ("token=two;object=aut;id=%01", "no private key matches object \"aut\" with id=%01;", keys),
        ] {
            assert_mentions(&open(selectors, PIN).unwrap_err(), &[problem, present[0], present[1]]);
        }
        let key =
            open("library-manufacturer=SoftHSM;model=SoftHSM%20v2;token=two;object=aut;type=private", PIN);
        sign(&key.unwrap(), &owner).unwrap();
    });
}

#[test]
fn the_certificate_is_found_by_id_and_else_by_label() {
    isolated(|_| {
        let owner = new_card("card");
        let certificate = || open("token=card", PIN).unwrap().certificate_der();
        new_certificate("card", "unrelated", &[9], &owner);
        assert_eq!(certificate().unwrap(), None);
        let by_label = new_certificate("card", "osig", &[], &owner);
        assert_eq!(certificate().unwrap(), Some(by_label));
        let by_id = new_certificate("card", "current", &[1], &owner);
        assert_eq!(certificate().unwrap(), Some(by_id));
        new_certificate("card", "renewed", &[1], &owner);
        assert_mentions(&certificate().unwrap_err().to_string(), &["several certificates"]);
    });
}

#[test]
fn a_key_that_wants_the_pin_each_time_or_may_not_sign_needs_the_operator() {
    isolated(|_| {
        let owner = new_card("card");
        administer("card", |session| {
            let curve = Attribute::EcParams(b"\x06\x08\x2A\x86\x48\xCE\x3D\x03\x01\x07".into());
            for (label, rule) in
                [("qes", Attribute::AlwaysAuthenticate(true)), ("enc", Attribute::Sign(false))]
            {
                let private = [Attribute::Token(true), Attribute::Label(label.into()), rule];
                session
                    .generate_key_pair(&Mechanism::EccKeyPairGen, std::slice::from_ref(&curve), &private)
                    .unwrap();
            }
        });
        assert_mentions(&open("object=qes", PIN).unwrap_err(), &["CKA_ALWAYS_AUTHENTICATE"]);
        let forbidden = sign(&open("object=enc", PIN).unwrap(), &owner);
        assert!(
            matches!(forbidden, Err(KeyError::Unusable(m)) if m.contains("CKR_KEY_FUNCTION_NOT_PERMITTED"))
        );
        sign(&open("object=osig", PIN).unwrap(), &owner).unwrap();
    });
}
