//! SAML Web SSO without a profile: what a request must be, and what the response says.

use super::support::*;
use crate::SamlVersion;
use crate::domain::{Cipher, RelyingParty};

const COURT: &str = "https://claims.example/court";

fn shop_with(descriptor_attribute: &str) -> RelyingParty {
    let role = role(SHOP, |file| {
        file.replace("<SPSSODescriptor", &format!("<SPSSODescriptor {descriptor_attribute}"))
    });
    RelyingParty::new(SHOP).saml(&role).unwrap()
}

#[test]
fn a_response_and_its_assertion_are_signed_and_bound_to_the_request() {
    let for_ws_federation_only = saml_service(SHOP).passive_saml_version(SamlVersion::V1_1);
    let world = World::serving([for_ws_federation_only.release("role").release(COURT)]);
    let form = world.ask(SHOP, "");
    world.pass(1);
    let page = form.sign_in("erika");
    assert_eq!([page.target(), page.field("RelayState")], ["https://shop.example/acs", "relay & <state>"]);
    page.token().assert_outline(
        "Response",
        "
        samlp:Response Destination=https://shop.example/acs ID=* InResponseTo=_1 IssueInstant=00:01:00Z \
            Version=2.0
          saml2:Issuer = urn:example:sts
          ds:Signature rsa-sha256 osp xsd
          samlp:Status
            samlp:StatusCode Value=~2.0:status:Success
          saml2:Assertion ID=* IssueInstant=00:01:00Z Version=2.0
            saml2:Issuer = urn:example:sts
            ds:Signature rsa-sha256 osp xsd
            saml2:Subject
              saml2:NameID Format=~1.1:nameid-format:unspecified = erika
              saml2:SubjectConfirmation Method=~2.0:cm:bearer
                saml2:SubjectConfirmationData InResponseTo=_1 NotOnOrAfter=00:06:00Z \
                    Recipient=https://shop.example/acs
            saml2:Conditions NotBefore=00:01:00Z NotOnOrAfter=00:31:00Z
              saml2:AudienceRestriction
                saml2:Audience = https://shop.example
            saml2:Advice
              saml2:AssertionIDRef = *
            saml2:AuthnStatement AuthnInstant=00:01:00Z SessionIndex=* SessionNotOnOrAfter=08:01:00Z
              saml2:AuthnContext
                saml2:AuthnContextClassRef = ~2.0:ac:classes:PasswordProtectedTransport
            saml2:AttributeStatement
              saml2:Attribute Name=https://claims.example/court NameFormat=~2.0:attrname-format:uri
                saml2:AttributeValue = Kiel & <Umland>
              saml2:Attribute Name=role
                saml2:AttributeValue = judge
                saml2:AttributeValue = driver",
    );
}

#[test]
fn a_denial_is_signed_and_goes_to_the_registered_address() {
    let world = World::new();
    let page = world.authn_request(SHOP, "").with("IsPassive", "true").send();
    assert_eq!([page.target(), page.field("RelayState")], ["https://shop.example/acs", "relay & <state>"]);
    page.message().assert_outline(
        "Response",
        "
        samlp:Response Destination=https://shop.example/acs ID=* InResponseTo=_1 IssueInstant=00:00:00Z \
            Version=2.0
          saml2:Issuer = urn:example:sts
          ds:Signature rsa-sha256 osp xsd
          samlp:Status
            samlp:StatusCode Value=~2.0:status:Responder
              samlp:StatusCode Value=~2.0:status:NoPassive
            samlp:StatusMessage = the user would have to sign in",
    );
}

#[test]
fn an_assertion_is_signed_and_then_encrypted_if_the_service_wants_that() {
    let world = World::serving([saml_service(SHOP).encrypt_assertions(Cipher::Gcm)]);
    let page = world.ask(SHOP, "").sign_in("erika");
    assert_eq!(page.message().signatures(), [("Response".into(), "rsa-sha256".into())]);
    assert!(page.message().texts("NameID").is_empty());
    assert_eq!(page.token().signatures(), [("Assertion".into(), "rsa-sha256".into())]);
    assert_eq!(page.token().name(), "erika");
}

#[test]
fn a_response_goes_only_to_an_address_in_the_metadata() {
    let world = World::new();
    world.ask(SHOP, "").sign_in("erika").token();
    let [url, index] = ["AssertionConsumerServiceURL", "AssertionConsumerServiceIndex"];
    let other = format!("{SHOP}/other");
    for (attribute, value) in [(url, &*other), (index, "0")] {
        let page = world.authn_request(SHOP, "").with(attribute, value).send();
        let named = [("Response", "Destination"), ("SubjectConfirmationData", "Recipient")];
        assert_eq!(named.map(|(element, name)| page.token().attribute(element, name)), [&*other; 2]);
        assert_eq!(page.target(), other);
    }
    for (attribute, value) in
        [(url, "https://library.example/acs"), (url, "https://shop.example/acs/"), (index, "2")]
    {
        let page = world.authn_request(SHOP, "").with(attribute, value).send();
        page.assert_refused("400", "is not registered");
        assert_eq!(page.target(), "");
    }
}

#[test]
fn a_request_must_be_fresh_and_addressed_to_us() {
    let world = World::new();
    let request = |attribute, value: &str| world.authn_request(SHOP, "").with(attribute, value).send();
    for minutes in [-10, 2] {
        assert_eq!(request("IssueInstant", &world.time(minutes)).shows(), "password");
    }
    for (attribute, value, shown, cause) in [
        ("IssueInstant", &*world.time(-11), "403", "is dated"),
        ("IssueInstant", &world.time(3), "403", "is dated"),
        ("Destination", "https://other.example/saml/sso", "400", "is addressed to"),
        ("Destination", "", "400", "needs Destination"),
        ("Version", "1.1", "400", "SAML 2.0"),
        ("ID", &"a".repeat(257), "400", "the ID"),
        (
            "ProtocolBinding",
            "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect",
            "Requester UnsupportedBinding",
            "HTTP-POST",
        ),
    ] {
        request(attribute, value).assert_refused(shown, cause);
    }
}

#[test]
fn only_a_service_with_current_metadata_is_answered() {
    let world = World::serving([shop_with("validUntil='2030-01-01T00:10:00Z'"), portal()]);
    for stranger in [LIBRARY, PORTAL] {
        world.ask(stranger, "").assert_refused("400", "not registered for SAML");
    }
    let form = world.ask(SHOP, "");
    world.pass(10);
    world.ask(SHOP, "").assert_refused("400", "expired");
    form.sign_in("erika").assert_refused("400", "expired");
}

#[test]
fn a_signature_is_required_if_the_metadata_says_so_and_a_wrong_one_is_never_ignored() {
    for (flag, unsigned) in [("false", "password"), ("true", "400")] {
        let world = World::serving([shop_with(&format!("AuthnRequestsSigned='{flag}'"))]);
        for (key, shown) in [(Some("partner"), "password"), (Some("erika"), "400"), (None, unsigned)] {
            let request = world.authn_request(SHOP, "").signed_by(key);
            assert_eq!([request.send().shows(), world.get(&request.url()).shows()], [shown; 2], "{key:?}");
        }
        let request = world.authn_request(SHOP, "").with("ForceAuthn", "true");
        request.post(|xml| xml.replace("\"true\"", "\"false\"")).assert_refused("400", "digest");
        world.get(&request.url().replace("=relay", "=other")).assert_refused("400", "signature");
    }
}

#[test]
fn a_request_gets_one_token_for_as_long_as_any_of_its_forms_lasts() {
    let world = World::new();
    let request = world.authn_request(SHOP, "");
    request.send().sign_in("erika").token();
    request.send().assert_refused("403", "replay");
    assert_eq!(world.authn_request(LIBRARY, "").with("ID", "_1").send().shows(), "Success");
    world.pass(10);
    world.browser.take();
    let form = request.send();
    world.pass(29);
    form.sign_in("erika").assert_refused("403", "replay");
}

#[test]
fn the_metadata_names_our_keys_and_addresses() {
    let world = World::new();
    let read = |path| Xml(world.get(path).reply.into_body());
    read("/saml/metadata").assert_outline(
        "EntityDescriptor",
        "
        md:EntityDescriptor entityID=urn:example:sts
          md:IDPSSODescriptor protocolSupportEnumeration=~2.0:protocol
            md:KeyDescriptor use=signing
              ds:KeyInfo
                ds:X509Data
                  ds:X509Certificate = *
            md:KeyDescriptor use=encryption
              ds:KeyInfo
                ds:X509Data
                  ds:X509Certificate = *
            md:SingleLogoutService Binding=~2.0:bindings:HTTP-Redirect \
                Location=https://sts.example/saml/slo
            md:SingleLogoutService Binding=~2.0:bindings:HTTP-POST Location=https://sts.example/saml/slo
            md:NameIDFormat = ~1.1:nameid-format:unspecified
            md:NameIDFormat = ~2.0:nameid-format:persistent
            md:NameIDFormat = ~2.0:nameid-format:transient
            md:NameIDFormat = ~1.1:nameid-format:emailAddress
            md:SingleSignOnService Binding=~2.0:bindings:HTTP-Redirect \
                Location=https://sts.example/saml/sso
            md:SingleSignOnService Binding=~2.0:bindings:HTTP-POST Location=https://sts.example/saml/sso",
    );
    let broker = read("/saml/upstream/metadata");
    assert_eq!(broker.attribute("AssertionConsumerService", "Location"), format!("{URL}/saml/upstream/acs"));
    assert_eq!(broker.attribute("SingleLogoutService", "Location"), format!("{URL}/saml/upstream/slo"));
}

#[test]
fn a_request_has_one_extensions_element_at_most() {
    let (world, extensions) = (World::new(), "<Extensions><a xmlns='urn:a'/></Extensions>");
    assert_eq!(world.ask(SHOP, extensions).sign_in("erika").token().name(), "erika");
    world.ask(SHOP, &extensions.repeat(2)).assert_refused("400", "more than one Extensions");
}
