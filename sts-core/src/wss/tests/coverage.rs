//! Which parts must be signed, and by whom.

use super::*;
use crate::dsig::tests::HMAC_SHA1;

fn without(id: &str) -> Vec<&'static str> {
    ALL.into_iter().filter(|other| *other != id).collect()
}

/// A message that the content key has signed, as in the symmetric binding.
fn symmetric() -> Message {
    Message::new().with_content_key().sign(Key::Hmac(&CONTENT_KEY), &pointer("key"), &ALL)
}

#[test]
fn each_required_part_must_be_signed_whether_or_not_the_signature_is_encrypted() {
    assert_eq!(
        Message::new().signed_by(&EC, &ALL).encrypt_body().sender(RequiredProtection::MESSAGE),
        name_of(&EC)
    );
    for id in ALL {
        let (message, cause) =
            (Message::new().signed_by(&EC, &without(id)).encrypt_body(), format!("{id} is not signed"));
        assert_fault(message.sender(RequiredProtection::MESSAGE), InvalidSecurity, &cause);
        assert_concealed(message.encrypt("signature-1").sender(RequiredProtection::MESSAGE), &cause);
    }
}

#[test]
fn over_tls_the_timestamp_and_the_addressee_must_be_signed() {
    let sender = |ids: &[&str]| Message::new().signed_by(&EC, ids).sender(RequiredProtection::TRANSPORT);
    assert_eq!(sender(&HEADERS), name_of(&EC));
    assert_fault(sender(&without("To")), InvalidSecurity, "To is not signed");
    assert_fault(sender(&without("Timestamp")), InvalidSecurity, "Timestamp is not signed");
}

#[test]
fn each_required_header_must_be_there_once() {
    let signed = Message::new().signed_by(&EC, &ALL);
    for id in ["To", "Action", "MessageID"] {
        let message = Message::new().replace(id, "").signed_by(&EC, &without(id));
        assert_fault(message.sender(SIGNED), InvalidSecurity, &format!("{id} is missing"));
        let message = signed.add_header(&format!("<wsa:{id}/>"));
        assert_fault(message.sender(SIGNED), InvalidAddressingHeader, &format!("more than one {id} header"));
    }
}

#[test]
fn a_signature_made_for_a_reply_is_no_credential() {
    let reply = Message::new().edit("https://sts.example", "http://www.w3.org/2005/08/addressing/anonymous");
    assert_fault(reply.signed_by(&EC, &ALL).sender(SIGNED), InvalidSecurity, "To is missing");
}

#[test]
fn a_changed_part_fails_its_digest() {
    let message = Message::new().signed_by(&EC, &ALL);
    for (id, from, to) in [
        ("Body", "one book", "two books"),
        ("To", "sts.example", "other.example"),
        ("Timestamp", "00:05", "00:04"),
    ] {
        assert_fault(
            message.edit(from, to).sender(SIGNED),
            FailedCheck,
            &format!("the digest of the {id} does not match"),
        );
    }
}

#[test]
fn a_signed_part_moved_aside_does_not_vouch_for_its_stand_in() {
    let signed = Message::new().signed_by(&EC, &ALL);
    for id in ALL {
        let part = signed.part(id);
        let wrapped = |stand_in: &str| {
            signed.replace(id, stand_in).add_header(&format!("<Aside>{part}</Aside>")).sender(SIGNED)
        };
        assert_fault(wrapped(&part), InvalidSecurity, &format!("the ID {id:?} occurs more than once"));
        assert_fault(
            wrapped(&edit(&part, "wsu:Id", "other")),
            InvalidSecurity,
            &format!("{id} is not signed"),
        );
    }
}

#[test]
fn a_signed_header_for_another_role_does_not_vouch_for_ours() {
    let message = Message::new().edit("<wsa:To ", "<wsa:To soap:role='urn:other' ").signed_by(&EC, &ALL);
    assert_fault(
        message.add_header("<wsa:To>urn:us</wsa:To>").sender(SIGNED),
        InvalidSecurity,
        "To is not signed",
    );
}

#[test]
fn a_message_has_one_security_header_for_us() {
    let message = Message::new().signed_by(&EC, &ALL);
    assert_eq!(message.add_header("<wsse:Security soap:role='urn:other'/>").sender(SIGNED), name_of(&EC));
    assert_fault(
        message.add_header("<wsse:Security/>").sender(SIGNED),
        InvalidSecurity,
        "more than one Security header",
    );
    assert_fault(
        message.replace("Security", "").sender(MAY_BE_UNSIGNED),
        InvalidSecurity,
        "no Security header",
    );
}

#[test]
fn a_certificate_proves_nothing_without_its_keys_signature() {
    assert_fault(Message::new().add(&x509_data(&EC)).sender(SIGNED), InvalidSecurity, NO_CREDENTIAL);
    for key in [Key::Of(&STRANGER), Key::Hmac(EC.certificate.der())] {
        let message = Message::new().sign(key, &x509_data(&EC), &ALL);
        assert_fault(message.sender(SIGNED), FailedCheck, "the signature value does not match");
    }
}

#[test]
fn sha1_is_refused_in_messages() {
    let message = signed_with_token(&PROOF_KEY).edit(&Key::Hmac(&[]).method(), HMAC_SHA1);
    assert_fault(message.sender(SIGNED), UnsupportedAlgorithm, "SHA-1 is not accepted");
}

#[test]
fn one_credentials_signatures_add_up_and_those_of_two_do_not() {
    let (half, rest) = (Message::new().signed_by(&EC, &HEADERS), &ALL[2..]);
    let thumbprint = key_identifier("ThumbprintSHA1", &to_base64(EC.certificate.thumbprint()));
    assert_eq!(half.sign(Key::Of(&EC), &thumbprint, rest).sender(SIGNED), name_of(&EC));
    assert_fault(half.signed_by(&RSA, rest).sender(SIGNED), InvalidSecurity, "more than one credential");
    let bare = half.sign(Key::Of(&STRANGER), &key_value(&STRANGER), rest);
    assert_fault(bare.sender(SIGNED), InvalidSecurity, "Action is not signed");
}

#[test]
fn every_signature_must_verify_and_the_senders_is_tried_first() {
    let message =
        Message::new().sign(Key::Of(&STRANGER), &key_value(&STRANGER), &["Action"]).signed_by(&EC, &HEADERS);
    assert_eq!(message.sender(RequiredProtection::TRANSPORT), name_of(&EC));
    let message = message.edit("urn:order", "urn:cancel");
    assert_fault(message.sender(RequiredProtection::TRANSPORT), FailedCheck, "the digest of the Action");
    assert_fault(
        message.edit("sts.example", "other.example").sender(RequiredProtection::TRANSPORT),
        FailedCheck,
        "the digest of the To",
    );
}

#[test]
fn a_key_that_came_with_the_message_proves_nobody() {
    let bare = |message: &Message| message.sign(Key::Of(&EC), &key_value(&EC), &ALL);
    let once = bare(&Message::new());
    for message in [&Message::new(), &once] {
        assert_eq!(message.sender(MAY_BE_UNSIGNED), Ok("nobody".into()));
        assert_fault(message.sender(RequiredProtection::TRANSPORT), InvalidSecurity, NO_CREDENTIAL);
    }
    for message in [bare(&once), symmetric(), Message::new().encrypt_body()] {
        assert_fault(message.sender(MAY_BE_UNSIGNED), InvalidSecurity, NO_CREDENTIAL);
    }
    assert_fault(
        once.edit("urn:order", "urn:cancel").sender(MAY_BE_UNSIGNED),
        FailedCheck,
        "the digest of the Action",
    );
}

#[test]
fn an_encrypted_signature_without_a_credential_is_refused_before_it_is_verified() {
    let message = symmetric().damage("signature-1", "SignatureValue").encrypt("signature-1");
    assert_concealed(message.sender(SIGNED), NO_CREDENTIAL);
}

#[test]
fn an_endorsement_counts_only_over_the_whole_signature() {
    let message = symmetric().edit("<ds:SignatureValue>", "<ds:SignatureValue Id='value'>");
    assert_eq!(message.signed_by(&EC, &["signature-1"]).sender(SIGNED), name_of(&EC));
    for endorsed in ["value", "key"] {
        assert_fault(
            message.signed_by(&EC, &[endorsed]).sender(SIGNED),
            InvalidSecurity,
            "Timestamp is not signed",
        );
    }
}

#[test]
fn an_endorsement_does_not_carry_over_to_another_signature() {
    let endorsement = symmetric().signed_by(&EC, &["signature-1"]).part("signature-2");
    let forged = Message::new().edit("one book", "two books").with_content_key();
    let forged = forged.sign(Key::Hmac(&CONTENT_KEY), &pointer("key"), &ALL).add(&endorsement);
    assert_concealed(forged.sender(SIGNED), "the digest of the Signature does not match");
}

#[test]
fn only_what_the_sender_signed_is_reported_as_signed() {
    let message =
        Message::new().signed_by(&EC, &HEADERS).sign(Key::Of(&STRANGER), &key_value(&STRANGER), &ALL);
    let signed = message.receive(RequiredProtection::TRANSPORT, |opened| {
        Ok([opened.addressing.to.unwrap(), opened.envelope.body].map(|part| opened.is_signed(part)))
    });
    assert_eq!(signed, Ok([true, false]));
}

#[test]
fn the_header_has_at_most_four_signatures_and_256_nodes() {
    let signed = |times| (0..times).fold(Message::new(), |message, _| message.signed_by(&EC, &ALL));
    assert_eq!(signed(4).sender(SIGNED), name_of(&EC));
    assert_fault(signed(5).sender(SIGNED), InvalidSecurity, "more than 4 Signature elements");
    let padded = |nodes: usize| signed(1).add(&"<!---->".repeat(nodes - 2)).sender(SIGNED);
    assert_eq!(padded(256), name_of(&EC));
    assert_fault(padded(257), InvalidSecurity, "more than 256 elements");
}
