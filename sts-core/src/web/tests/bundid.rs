//! The BundID's profile, as its online services see it.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::support::*;
use crate::domain::{Profile, RelyingParty};

const AKDB: &str = "https://www.akdb.de/request/2018/09";
const BPK: &str = "urn:oid:1.2.40.0.10.2.1.1.149";
const MAILBOX: &str = "urn:oid:2.5.4.18";
const MFA: &str = "urn:oid:1.3.6.1.4.1.25484.494450.7";
const LEVEL: &str = "urn:oid:1.2.40.0.10.2.1.1.261.94";
const ORGANISATION: &str = "<OrganizationDisplayName>Amt Kiel</OrganizationDisplayName>";

fn service(id: &str) -> RelyingParty {
    releasing(id, &[GIVEN_NAME, SURNAME, BPK, BPK2, MAILBOX])
}

fn releasing(id: &str, claims: &[&str]) -> RelyingParty {
    claims.iter().copied().fold(saml_service(id).profile(Profile::BundId), RelyingParty::release)
}

/// A complete extension in version 2, which asks for these attributes.
fn extension(attributes: &[(&str, bool)]) -> String {
    let write = |(name, required): &(&str, bool)| {
        format!("<RequestedAttribute Name='{name}' RequiredAttribute='{required}'/>")
    };
    format!(
        "<Extensions><AuthenticationRequest xmlns='{AKDB}' Version='2' EnableStatusDetail='true'>\
         <RequestedAttributes>{}</RequestedAttributes><DisplayInformation>\
         <Version xmlns='{AKDB}/classic-ui/v1'>{ORGANISATION}</Version></DisplayInformation>\
         </AuthenticationRequest></Extensions>",
        attributes.iter().map(write).collect::<String>()
    )
}

fn with_methods(methods: &str) -> String {
    extension(&[(GIVEN_NAME, true)]).replace(
        "<RequestedAttributes>",
        &format!("<AuthnMethods>{methods}</AuthnMethods><RequestedAttributes>"),
    )
}

#[track_caller]
fn assert_error_code(page: &Page<'_>, shown: &str, code: &str) {
    page.assert_refused(shown, "");
    let detail: serde_json::Value = serde_json::from_str(&page.message().text("StatusDetail")).unwrap();
    assert_eq!([&detail["version"], &detail["errors"][0]["code"]], ["1.0", code]);
    assert_eq!(page.message().signatures(), [("Response".into(), "sha256-rsa-MGF1".into())]);
}

#[test]
fn the_assertion_is_encrypted_and_both_signatures_are_pss() {
    let world = World::serving([service(SHOP)]);
    let page = world.ask(SHOP, "").sign_in("erika").agree(&[]);
    page.message().assert_outline(
        "Response",
        "
        samlp:Response Destination=https://shop.example/acs ID=* InResponseTo=_1 IssueInstant=00:00:00Z \
            Version=2.0
          saml2:Issuer = urn:example:sts
          ds:Signature sha256-rsa-MGF1 osp xsd
          samlp:Status
            samlp:StatusCode Value=~2.0:status:Success
          saml2:EncryptedAssertion
            xenc:EncryptedData Type=http://www.w3.org/2001/04/xmlenc#Element
              xenc:EncryptionMethod Algorithm=http://www.w3.org/2009/xmlenc11#aes256-gcm
              ds:KeyInfo
                xenc:EncryptedKey
                  xenc:EncryptionMethod Algorithm=http://www.w3.org/2001/04/xmlenc#rsa-oaep-mgf1p
                    ds:DigestMethod Algorithm=http://www.w3.org/2000/09/xmldsig#sha1
                  ds:KeyInfo
                    ds:X509Data
                      ds:X509Certificate = *
                  xenc:CipherData
                    xenc:CipherValue = *
              xenc:CipherData
                xenc:CipherValue = *",
    );
    let token = page.token();
    assert_eq!(token.signatures(), [("Assertion".into(), "sha256-rsa-MGF1".into())]);
    assert_eq!([token.attribute("NameID", "Format"), token.text("Audience")], [TRANSIENT, SHOP]);
    assert_eq!(token.attribute("SubjectConfirmationData", "Recipient"), format!("{SHOP}/acs"));
    assert!(!token.0.contains("Advice") && !token.0.contains("AuthnContextDecl"));
}

#[test]
fn without_an_extension_the_released_attributes_of_the_table_go_out_with_their_trust_levels() {
    let world = World::serving([releasing(SHOP, &[SURNAME, BPK2, LEVEL, "role"])]);
    world.ask(SHOP, "").sign_in("erika").agree(&[]).token().assert_outline(
        "AttributeStatement",
        "
        saml2:AttributeStatement
          saml2:Attribute FriendlyName=EID-CITIZEN-QAA-LEVEL Name=urn:oid:1.2.40.0.10.2.1.1.261.94 \
              NameFormat=~2.0:attrname-format:uri
            saml2:AttributeValue xsi:type=xsd:string = STORK-QAA-Level-1
          saml2:Attribute FriendlyName=bPK2 Name=urn:oid:1.3.6.1.4.1.25484.494450.3 \
              NameFormat=~2.0:attrname-format:uri akdb:TrustLevel=Basisregistrierung
            saml2:AttributeValue xsi:type=xsd:string = TG3qgrMC_OJI5qLLyvtDDfG33j71qYbakbkf9KYYVSo
          saml2:Attribute FriendlyName=surname Name=urn:oid:2.5.4.4 NameFormat=~2.0:attrname-format:uri \
              akdb:TrustLevel=Substantiell
            saml2:AttributeValue xsi:type=xsd:string = Müller",
    );
}

#[test]
fn pseudonyms_are_for_one_host() {
    let neighbour = "https://SHOP.example:8443/other";
    let world = World::serving([SHOP, neighbour, LIBRARY].map(service));
    let first = world.ask(SHOP, "").sign_in("erika");
    let [shop, neighbour, library] =
        [first, world.ask(neighbour, ""), world.ask(LIBRARY, "")].map(|it| it.agree(&[]).token());
    for name in [BPK2, MAILBOX] {
        assert!(
            shop.claim(name) == neighbour.claim(name) && shop.claim(name) != library.claim(name),
            "{name}"
        );
    }
    let bpk = String::from_utf8(STANDARD.decode(&shop.claim(BPK)[0]).unwrap()).unwrap();
    assert_eq!(bpk, format!("V1::{ISSUER}@shop.example::{}::2030-01-01T01:00:00", shop.claim(BPK2)[0]));
    world.ask(SHOP, &name_policy(PERSISTENT)).assert_refused("Requester InvalidNameIDPolicy", "not offered");
}

#[test]
fn the_level_is_the_lower_of_sign_in_and_registration() {
    let world = World::serving([service(SHOP)]);
    let told = |token: Xml| {
        [
            token.class(),
            token.claim(LEVEL).concat(),
            token.claim(MFA).concat(),
            token.claim(PROVED_BY).concat(),
        ]
    };
    let [one, three, four] = ["STORK-QAA-Level-1", "STORK-QAA-Level-3", "STORK-QAA-Level-4"];
    let technical = extension(&[(LEVEL, true), (MFA, true), (PROVED_BY, false), (GIVEN_NAME, true)]);
    let ask = |level| world.ask(SHOP, &[&*technical, &context("minimum", level)].concat());
    ask(three).sign_in("otto").assert_refused("Responder NoAuthnContext", "no way");
    let token = ask(one).agree(&[PROVED_BY]).token();
    assert!(!token.0.contains("Substantiell"));
    assert_eq!(told(token), [one, one, "true", "Benutzername"]);
    let by_password = world.elsewhere(|| ask(one).sign_in("erika").agree(&[]).token());
    assert_eq!(told(by_password), [one, one, "false", ""]);
    world.present("erika");
    ask(four).assert_refused("Responder NoAuthnContext", "no way");
    assert_eq!(told(ask(three).press("certificate").agree(&[PROVED_BY]).token()), [three, three, "true", ""]);
}

#[test]
fn the_user_is_asked_and_may_hold_back_what_is_optional() {
    let world = World::serving([service(SHOP)]);
    let form = world
        .ask(SHOP, &extension(&[(GIVEN_NAME, true), (SURNAME, false), ("salary", false)]))
        .sign_in("erika");
    assert_eq!(form.values("release"), [SURNAME]);
    assert_error_code(&form.press("cancel"), "Requester RequestDenied", "RequestDenied");
    assert_eq!(form.agree(&[]).token().claim_names(), [GIVEN_NAME]);
    let missing = world.ask(SHOP, &extension(&[("salary", true)]));
    assert_error_code(&missing, "Requester RequestDenied", "IDP_REQUIRED_ATTRIBUTES_MISSING");
}

#[test]
fn a_strict_service_gets_the_error_codes_that_a_lenient_one_is_spared() {
    let world = World::serving([service(SHOP).strict(), service(LIBRARY)]);
    let complete = extension(&[(GIVEN_NAME, true)]);
    assert_eq!(world.ask(SHOP, &complete).shows(), "password");
    let script = format!("{ORGANISATION}<Purpose>&lt;script>x&lt;/script></Purpose>");
    for (request, code, is_spared) in [
        (complete.replace("Version='2'", "Version='1'"), "akdb-extension-v1-deprecated", true),
        (complete.replace(ORGANISATION, ""), "organization-display-name-missing", true),
        (extension(&[]), "requested-attributes-empty", true),
        (extension(&[("", true)]), "requested-attributes-missing-name", true),
        (with_methods("<eID><Enabled>false</Enabled></eID>"), "empty-authentication-methods", false),
        (with_methods("<eID><Berca>other</Berca></eID>"), "missing-berca", false),
        (complete.replace(ORGANISATION, &script), "purpose-does-not-support-restricted-html", false),
    ] {
        assert_error_code(&world.ask(SHOP, &request), "Requester RequestDenied", code);
        assert_eq!(world.ask(LIBRARY, &request).shows() == "password", is_spared, "{code}");
    }
    let page = world.ask(SHOP, "");
    page.assert_refused("Requester RequestDenied", "akdb-extension-missing");
    assert!(!page.message().0.contains("StatusDetail"));
}

#[test]
fn a_request_needs_a_signature_and_a_destination_and_its_attribute_index_is_ignored() {
    let world = World::serving([releasing(SHOP, &[SURNAME]).consent(false)]);
    let request = || world.authn_request(SHOP, "").with("AttributeConsumingServiceIndex", "3");
    request().signed_by(None).send().assert_refused("400", "saml-request-not-signed");
    request().with("Destination", "").send().assert_refused("400", "needs Destination");
    assert_eq!(request().send().sign_in("erika").token().claim_names(), [SURNAME]);
}

#[test]
fn only_the_methods_that_the_request_enables_count() {
    let world = World::serving([service(SHOP), portal()]);
    world.present("erika");
    world.enter(PORTAL, &[]).press("certificate").token();
    assert_error_code(
        &world.ask(SHOP, &with_methods("<eID/>")),
        "Responder NoAuthnContext",
        "NoAuthnContext",
    );
    let form = world.ask(SHOP, &with_methods("<eID/><Benutzername><Enabled>true</Enabled></Benutzername>"));
    assert_eq!(form.shows(), "password");
    form.press("certificate").assert_refused("Responder NoAuthnContext", "no way");
    assert_eq!(form.sign_in("erika").agree(&[]).token().class(), "STORK-QAA-Level-1");
}

#[test]
fn the_pages_show_the_requests_texts_in_its_language() {
    let world = World::serving([service(SHOP)]);
    world.browser.borrow_mut().language = "de";
    for (back, is_linked) in [("https://shop.example/back", true), ("javascript:alert(1)", false)] {
        let more = format!(
            "{ORGANISATION}<Lang>en</Lang><Purpose>&lt;b>Parken&lt;/b> am Hafen</Purpose>\
             <BackURL>{back}</BackURL>"
        );
        let page = world.ask(SHOP, &extension(&[(GIVEN_NAME, true)]).replace(ORGANISATION, &more));
        assert!(["Amt Kiel", "<p>Parken am Hafen</p>"].iter().all(|text| page.reply.body().contains(text)));
        assert_eq!(page.find("html", "lang"), ["en"]);
        assert_eq!(page.find("a ", "href").contains(&back.into()), is_linked);
    }
}
