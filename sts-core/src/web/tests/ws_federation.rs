//! WS-Federation's passive profile, for a domain's users and for TBAuth's passive client.

use super::support::*;
use crate::SamlVersion;
use crate::domain::Cipher;
use crate::verify::Verifier;

#[test]
fn the_result_is_a_bearer_token_in_saml_2_with_its_levels() {
    let world = World::new();
    let page = world.enter(PORTAL, &[("wctx", "a=\"1\"&b")]).sign_in("erika");
    let sent = [page.target(), page.field("wa"), page.field("wctx")];
    assert_eq!(sent, ["https://portal.example/in", "wsignin1.0", "a=\"1\"&b"]);
    page.token().assert_outline(
        "RequestSecurityTokenResponseCollection",
        "
        wst:RequestSecurityTokenResponseCollection
          wst:RequestSecurityTokenResponse
            wst:TokenType = ~2.0:assertion
            wst:RequestedSecurityToken
              saml2:Assertion ID=* IssueInstant=00:00:00Z Version=2.0
                saml2:Issuer = urn:example:sts
                ds:Signature rsa-sha256
                saml2:Subject
                  saml2:NameID Format=~1.1:nameid-format:unspecified = erika
                  saml2:SubjectConfirmation Method=~2.0:cm:bearer
                saml2:Conditions NotBefore=00:00:00Z NotOnOrAfter=00:30:00Z
                  saml2:AudienceRestriction
                    saml2:Audience = https://portal.example
                saml2:Advice
                  saml2:AssertionIDRef = *
                saml2:AuthnStatement AuthnInstant=00:00:00Z
                  saml2:AuthnContext
                    saml2:AuthnContextClassRef = ~2.0:ac:classes:PasswordProtectedTransport
                    saml2:AuthnContextDecl
                      samlac:AuthenticationContextDeclaration
                        samlac:Extension
                          fimac:SecurityLevel
                            fimac:Authentication = urn:de:egov:names:fim:1.0:securitylevel:normal
                            fimac:Registration = urn:de:egov:names:fim:1.0:securitylevel:high
                saml2:AttributeStatement
                  saml2:Attribute Name=role
                    saml2:AttributeValue = judge
                    saml2:AttributeValue = driver
            wst:RequestedAttachedReference
              wsse:SecurityTokenReference \
                  wsse11:TokenType=http://docs.oasis-open.org/wss/oasis-wss-saml-token-profile-1.1#SAMLV2.0
                wsse:KeyIdentifier \
                    ValueType=http://docs.oasis-open.org/wss/oasis-wss-saml-token-profile-1.1#SAMLID = *
            wst:RequestedUnattachedReference
              wsse:SecurityTokenReference \
                  wsse11:TokenType=http://docs.oasis-open.org/wss/oasis-wss-saml-token-profile-1.1#SAMLV2.0
                wsse:KeyIdentifier \
                    ValueType=http://docs.oasis-open.org/wss/oasis-wss-saml-token-profile-1.1#SAMLID = *
            wsp:AppliesTo
              wsa:EndpointReference
                wsa:Address = https://portal.example
            wst:KeyType = http://docs.oasis-open.org/ws-sx/ws-trust/200512/Bearer
            wst:Lifetime
              wsu:Created = 00:00:00Z
              wsu:Expires = 00:30:00Z",
    );
    assert!(world.is_valid(&page.token()));
}

#[test]
fn an_older_service_gets_saml_1_1_in_the_trust_of_2005() {
    let service = portal().release("https://claims.example/court").passive_saml_version(SamlVersion::V1_1);
    let world = World::serving([service.passive_trust_2005()]);
    let result = world.enter(PORTAL, &[]).sign_in("erika").token();
    let start =
        "<wst:RequestSecurityTokenResponse xmlns:wst=\"http://schemas.xmlsoap.org/ws/2005/02/trust\">";
    assert!(result.0.starts_with(start));
    assert_eq!(result.text("TokenType"), "urn:oasis:names:tc:SAML:1.0:assertion");
    result.assert_outline(
        "Assertion",
        "
        saml1:Assertion AssertionID=* IssueInstant=00:00:00Z Issuer=urn:example:sts MajorVersion=1 \
            MinorVersion=1
          saml1:Conditions NotBefore=00:00:00Z NotOnOrAfter=00:30:00Z
            saml1:AudienceRestrictionCondition
              saml1:Audience = https://portal.example
          saml1:Advice
            saml1:AssertionIDReference = *
          saml1:AuthenticationStatement AuthenticationInstant=00:00:00Z \
              AuthenticationMethod=~1.0:am:password
            saml1:Subject
              saml1:NameIdentifier Format=~1.1:nameid-format:unspecified = erika
              saml1:SubjectConfirmation
                saml1:ConfirmationMethod = ~1.0:cm:bearer
          saml1:AttributeStatement
            saml1:Subject
              saml1:NameIdentifier Format=~1.1:nameid-format:unspecified = erika
              saml1:SubjectConfirmation
                saml1:ConfirmationMethod = ~1.0:cm:bearer
            saml1:Attribute AttributeName=court AttributeNamespace=https://claims.example
              saml1:AttributeValue = Kiel & <Umland>
            saml1:Attribute AttributeName=role AttributeNamespace=~2.0:attrname-format:unspecified
              saml1:AttributeValue = judge
              saml1:AttributeValue = driver
          ds:Signature rsa-sha256",
    );
    assert!(world.is_valid(&result));
}

#[test]
fn a_token_is_encrypted_if_the_service_wants_that_and_can_still_be_validated() {
    let service = portal().encryption_certificate(certificate("partner")).unwrap();
    let world = World::serving([service.encrypt_assertions(Cipher::Gcm)]);
    let page = world.enter(PORTAL, &[]).sign_in("erika");
    assert!(!page.field("wresult").contains(">judge<"));
    assert!(world.is_valid(&Xml(page.field("wresult"))));
    assert_eq!(page.token().claim("role"), ["judge", "driver"]);
}

#[test]
fn a_token_goes_only_to_a_registered_address_of_its_realm() {
    let world = World::new();
    world.present("partner");
    world.enter(PORTAL, &[]).sign_in("erika").token();
    let other = format!("{PORTAL}/other");
    assert_eq!(world.enter(PORTAL, &[("wreply", &other)]).target(), other);
    for (realm, more, cause) in [
        (PORTAL, ("wreply", "https://portal.example/in/"), "is not registered"),
        (PORTAL, ("wreply", "https://practice.example/in"), "is not registered"),
        (PRACTICE, ("wreply", &other), "is not registered"),
        (SHOP, ("wctx", ""), "no reply URL"),
        ("urn:stranger", ("wctx", ""), "no tokens are issued"),
        (PORTAL, ("whr", "urn:stranger"), "whr"),
        (PORTAL, ("wfresh", "-1"), "wfresh"),
        (PORTAL, ("wctx", &"a".repeat(4097)), "longer"),
    ] {
        world.enter(realm, &[more]).assert_refused("400", cause);
    }
}

#[test]
fn wfresh_and_wauth_say_which_session_will_do() {
    let world = World::new();
    world.enter(PORTAL, &[]).sign_in("erika").token();
    world.pass(10);
    for (more, shown) in [
        (("wfresh", "11"), "wresult"),
        (("wfresh", "10"), "password"),
        (("wauth", "urn:oasis:names:tc:SAML:1.0:am:password"), "wresult"),
        (("wauth", SUBSTANTIAL), "password"),
        (("wauth", HIGH), "403"),
        (("whr", ISSUER), "wresult"),
    ] {
        assert_eq!(world.enter(PORTAL, &[more]).shows(), shown, "{more:?}");
    }
    let token = world.enter(PORTAL, &[("wauth", SUBSTANTIAL)]).sign_in("otto").token();
    assert_eq!(token.class(), SUBSTANTIAL);
    assert!(
        token.text("Authentication").ends_with(":high") && token.text("Registration").ends_with(":normal")
    );
}

#[test]
fn a_post_from_another_site_comes_back_with_the_cookies() {
    let world = World::new();
    world.present("partner");
    world.enter(PORTAL, &[]).sign_in("erika").token();
    for realm in [PORTAL, PRACTICE] {
        let redirect =
            world.post_cross_site("/wsfed", &[("wa", "wsignin1.0"), ("wtrealm", realm), ("wctx", "c")]);
        assert_eq!((redirect.shows(), redirect.headers("Set-Cookie").len()), ("303".into(), 0));
        let page = redirect.follow();
        assert_eq!([page.token().text("Audience"), page.field("wctx")], [realm, "c"]);
    }
}

#[test]
fn tbauths_client_gets_its_cards_token_and_nobody_else_does() {
    let world = World::new();
    world.enter(PORTAL, &[]).sign_in("erika").token();
    world.present("partner");
    let page = world.enter(PRACTICE, &[]);
    assert_eq!((page.target(), page.reply.audit().caller()), (format!("{PRACTICE}/in"), Some("reception")));
    page.token().assert_outline(
        "Assertion",
        "
        saml2:Assertion ID=* IssueInstant=00:00:00Z Version=2.0 xsi:type=saml2:AssertionType
          saml2:Issuer = IDP TI-Plattform
          ds:Signature sha256-rsa-MGF1 xsd
          saml2:Subject
            saml2:NameID Format=~1.1:nameid-format:X509SubjectName NameQualifier=1-20-TEST = CN=Test \
                practice,C=DE
            saml2:SubjectConfirmation Method=~2.0:cm:bearer
          saml2:Conditions NotBefore=00:00:00Z NotOnOrAfter=00:30:00Z
            saml2:AudienceRestriction
              saml2:Audience = https://practice.example
          saml2:AuthnStatement AuthnInstant=00:00:00Z
            saml2:AuthnContext
              saml2:AuthnContextClassRef = ~2.0:ac:classes:Smartcard
          saml2:AttributeStatement
            saml2:Attribute Name=http://schemas.xmlsoap.org/ws/2005/05/identity/claims/country \
                NameFormat=~2.0:attrname-format:uri
              saml2:AttributeValue xsi:type=xsd:string = DE
            saml2:Attribute Name=http://schemas.xmlsoap.org/ws/2005/05/identity/claims/name \
                NameFormat=~2.0:attrname-format:uri
              saml2:AttributeValue xsi:type=xsd:string = Test practice
            saml2:Attribute Name=http://schemas.xmlsoap.org/ws/2005/05/identity/claims/nameidentifier \
                NameFormat=~2.0:attrname-format:uri
              saml2:AttributeValue xsi:type=xsd:string = 1-20-TEST",
    );
    let verifier = Verifier::new([certificate("card")]).audience(PRACTICE).require_tbauth();
    verifier.verify(page.token().0.as_bytes(), crate::testing::minute(0)).unwrap();
    assert_eq!(world.elsewhere(|| world.enter(PRACTICE, &[])).shows(), "403");
    world.present("erika");
    assert_eq!(world.enter(PRACTICE, &[]).shows(), "403");
}

#[test]
fn the_session_of_a_card_signs_nobody_in_to_the_domain() {
    let world = World::new();
    world.present("partner");
    world.enter(PRACTICE, &[]).token();
    assert_eq!(world.enter(PORTAL, &[]).shows(), "password");
}
