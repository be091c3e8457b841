//! The OSI Servicekonto's profile, as its service providers see it.

use super::support::*;
use crate::domain::{OnlineService, Profile, RelyingParty};

const TRANSIENT_FLAG: &str = "transient='true'";

fn service(id: &str, released: &str) -> RelyingParty {
    released.split_whitespace().fold(saml_service(id).profile(Profile::Osi), RelyingParty::release)
}

fn extension(attributes: &str, content: &str) -> String {
    let ns = "urn:dataport:osp:servicekonto:idp:authnRequestExtensions:V1_1";
    format!(
        "<Extensions><AuthnRequestExtension xmlns='{ns}' {attributes}>{content}\
         </AuthnRequestExtension></Extensions>"
    )
}

fn requesting(attributes: &[&str]) -> String {
    let list: String = attributes.iter().map(|it| format!("<RequestedAttribute {it}/>")).collect();
    extension("", &format!("<RequestedAttributes>{list}</RequestedAttributes>"))
}

#[test]
fn a_citizens_assertion_has_a_uuid_a_level_and_typed_attributes() {
    let released = "Username GivenNames PlaceOfResidence Groups Role AssuranceLevel PrincipalType";
    let world = World::serving([service(SHOP, released)]);
    world.ask(SHOP, "").sign_in("erika").token().assert_outline(
        "Assertion",
        "
        saml2:Assertion ID=* IssueInstant=00:00:00Z Version=2.0
          saml2:Issuer = urn:example:sts
          ds:Signature rsa-sha256 osp xsd
          saml2:Subject
            saml2:NameID Format=~2.0:nameid-format:persistent NameQualifier=urn:example:sts = \
                e736e616-57cc-4121-8db7-858e9ba3df2b
            saml2:SubjectConfirmation Method=~2.0:cm:bearer
              saml2:SubjectConfirmationData InResponseTo=_1 NotOnOrAfter=00:05:00Z \
                  Recipient=https://shop.example/acs
          saml2:Conditions NotBefore=00:00:00Z NotOnOrAfter=00:30:00Z
            saml2:AudienceRestriction
              saml2:Audience = https://shop.example
          saml2:AuthnStatement AuthnInstant=00:00:00Z SessionIndex=* SessionNotOnOrAfter=08:00:00Z
            saml2:AuthnContext
              saml2:AuthnContextClassRef = http://eidas.europa.eu/LoA/low
          saml2:AttributeStatement
            saml2:Attribute Name=AssuranceLevel NameFormat=~2.0:attrname-format:basic
              saml2:AttributeValue xsi:type=xsd:string = Substantial
            saml2:Attribute Name=GivenNames NameFormat=~2.0:attrname-format:basic
              saml2:AttributeValue xsi:type=xsd:string = Erika
            saml2:Attribute Name=Groups NameFormat=~2.0:attrname-format:basic
              saml2:AttributeValue
                GroupType Id=0c5f4c1e-3f0a-4c56-9a57-5d1f7f3f2b11 = Senat
              saml2:AttributeValue
                GroupType = Chor
            saml2:Attribute Name=PrincipalType NameFormat=~2.0:attrname-format:basic
              saml2:AttributeValue xsi:type=xsd:string = Citizen
            saml2:Attribute Name=Role NameFormat=~2.0:attrname-format:basic
              saml2:AttributeValue xsi:type=xsd:string = judge
              saml2:AttributeValue xsi:type=xsd:string = driver
            saml2:Attribute Name=Username NameFormat=~2.0:attrname-format:basic
              saml2:AttributeValue xsi:type=xsd:string = erika
            saml2:Attribute Name=PlaceOfResidence NameFormat=~2.0:attrname-format:basic
              saml2:AttributeValue
                AdressType
                  osp:Street = Holstenweg
                  osp:City = Kiel",
    );
}

#[test]
fn an_employees_assertion_describes_the_legal_entity() {
    let world = World::serving([service(SHOP, "LegalEntity PrincipalType AssuranceLevel")]);
    world.ask(SHOP, "").sign_in("otto").token().assert_outline(
        "AttributeStatement",
        "
        saml2:AttributeStatement
          saml2:Attribute Name=AssuranceLevel NameFormat=~2.0:attrname-format:basic
            saml2:AttributeValue xsi:type=xsd:string = Low
          saml2:Attribute Name=PrincipalType NameFormat=~2.0:attrname-format:basic
            saml2:AttributeValue xsi:type=xsd:string = Employee
          saml2:Attribute Name=LegalEntity NameFormat=~2.0:attrname-format:basic
            saml2:AttributeValue
              LegalEntityType xsi:type=osp:CompanyType
                osp:OrganizationName = Otto GmbH
                osp:Address
                  osp:City = Bonn
                osp:CommercialRegistrationNumber = HRB 1",
    );
}

#[test]
fn all_services_share_a_persistent_name_and_get_no_other_lasting_one() {
    let world = World::serving([service(SHOP, "email"), service(LIBRARY, "")]);
    let name = world.ask(SHOP, "").sign_in("erika").token().name();
    assert_eq!(world.ask(LIBRARY, &name_policy(PERSISTENT)).token().name(), name);
    assert_eq!(world.ask(SHOP, &name_policy(TRANSIENT)).token().attribute("NameID", "Format"), TRANSIENT);
    world.ask(SHOP, &name_policy(EMAIL)).assert_refused("Requester InvalidNameIDPolicy", "not offered");
}

#[test]
fn a_request_must_be_signed_but_needs_no_destination() {
    let world = World::serving([service(SHOP, "")]);
    let binding = "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect";
    let request = world.authn_request(SHOP, "").with("Destination", "").with("ProtocolBinding", binding);
    assert_eq!(request.send().sign_in("erika").shows(), "Success");
    request.signed_by(None).send().assert_refused("400", "must be signed");
}

#[test]
fn the_class_is_always_the_level_that_was_reached() {
    let world = World::serving([service(SHOP, "")]);
    let ask = |class| world.ask(SHOP, &context("exact", class));
    let one_time_password = "urn:osp:servicekonto:authncontext:classes:OneTimePassword";
    ask(BY_EID).assert_refused("Responder NoAuthnContext", "no way");
    ask(one_time_password).sign_in("erika").assert_refused("Responder NoAuthnContext", "no way");
    assert_eq!(ask(one_time_password).sign_in("otto").token().class(), SUBSTANTIAL);
    assert_eq!(ask(LOW).token().class(), SUBSTANTIAL);
    world.present("erika");
    assert_eq!(
        ask("urn:oasis:names:tc:SAML:2.0:ac:classes:Smartcard").press("certificate").token().class(),
        HIGH
    );
}

#[test]
fn only_optional_attributes_need_consent_and_a_missing_required_one_denies() {
    let world = World::serving([service(SHOP, "GivenNames FamilyNames PlaceOfResidence AcademicTitle")]);
    let given = "name='GivenNames'";
    assert_eq!(world.ask(SHOP, &requesting(&[given])).sign_in("erika").token().claim_names(), ["GivenNames"]);
    let optional = ["PlaceOfResidence", "AcademicTitle", "DateOfBirth"]
        .map(|it| format!("name='{it}' required='false'"));
    let request = requesting(&[given, &optional[0], &optional[1], &optional[2]]);
    assert_eq!(world.ask(SHOP, &request).values("release"), ["PlaceOfResidence"]);
    assert_eq!(world.ask(SHOP, &request).agree(&[]).token().claim_names(), ["GivenNames"]);
    assert_eq!(world.ask(SHOP, &request).agree(&["PlaceOfResidence"]).token().text("City"), "Kiel");
    for missing in ["AcademicTitle", "DateOfBirth"] {
        let page = world.ask(SHOP, &requesting(&[&format!("name='{missing}' required='true'")]));
        page.assert_refused("Requester RequestDenied", &format!("Attribute {missing} is required"));
    }
}

#[test]
fn an_online_service_adds_its_audience_and_learns_only_its_own_roles() {
    let online = [
        OnlineService::new(1, "parking", "urn:parking").allow_role("driver"),
        OnlineService::new(2, "news", "urn:news").by_default(),
        OnlineService::new(3, "files", "urn:files").allow_role("clerk"),
    ];
    let world =
        World::serving([online.into_iter().fold(service(SHOP, "Role"), RelyingParty::online_service)]);
    let ask = |index, name: &str| {
        let named = extension("", &format!("<AttributeConsumingService shortName='{name}'/>"));
        let request = world.authn_request(SHOP, if name.is_empty() { "" } else { &named });
        request.with("AttributeConsumingServiceIndex", index).send()
    };
    ask("", "").sign_in("erika").token();
    for (index, name, audience, roles) in [
        ("", "", "urn:news", "judge"),
        ("", "parking", "urn:parking", "judge driver"),
        ("1", "news", "urn:parking", "judge driver"),
    ] {
        let token = ask(index, name).token();
        assert_eq!(token.texts("Audience"), [SHOP, audience]);
        assert_eq!(token.claim("Role").join(" "), roles);
    }
    ask("3", "").assert_refused("Requester RequestDenied", "no role");
    ask("4", "").assert_refused("Requester RequestUnsupported", "index 4");
    ask("", "tax").assert_refused("Requester RequestUnsupported", "called tax");
}

#[test]
fn a_transient_identification_neither_uses_nor_leaves_a_session() {
    let released = "Username Pseudonym GivenNames FamilyNames PlaceOfResidence DateOfBirth Groups";
    let world = World::serving([service(SHOP, released), service(LIBRARY, released)]);
    let identify = |service| {
        let form =
            world.ask(service, &(extension(TRANSIENT_FLAG, "") + &name_policy(PERSISTENT))).sign_in("erika");
        assert_eq!(form.values("release"), ["Pseudonym"]);
        form.agree(&["Pseudonym"]).token()
    };
    let first = identify(SHOP);
    assert_eq!(
        first.claim_names(),
        ["DateOfBirth", "FamilyNames", "GivenNames", "Pseudonym", "PlaceOfResidence"]
    );
    assert_eq!(first.attribute("NameID", "Format"), TRANSIENT);
    assert!(first.attributes("AuthnStatement", "SessionIndex").is_empty());
    world.ask(SHOP, "").sign_in("otto").token();
    let (second, other) = (identify(SHOP), identify(LIBRARY));
    assert!(first.name() != second.name() && first.claim("Pseudonym") == second.claim("Pseudonym"));
    assert_ne!(first.claim("Pseudonym"), other.claim("Pseudonym"));
    assert_eq!(world.ask(SHOP, "").token().claim("Username"), ["otto"]);
    let prying = extension(
        TRANSIENT_FLAG,
        "<RequestedAttributes><RequestedAttribute name='Username'/></RequestedAttributes>",
    );
    world.ask(SHOP, &prying).sign_in("erika").assert_refused("Requester RequestDenied", "Username");
}

#[test]
fn a_strict_service_identifies_transiently_by_eid_alone() {
    let upstream = peer(|it| it.profile(Profile::Osi).method("eID"));
    let world = World::with(|domain| domain.service(service(SHOP, "").strict()).peer(upstream));
    let transient = extension(TRANSIENT_FLAG, "");
    world.ask(SHOP, &transient).assert_refused("Requester RequestUnsupported", "Eid alone");
    let request = world.ask(SHOP, &(transient + &context("exact", BY_EID))).go_upstream().message();
    assert_eq!(request.attribute("AuthnRequestExtension", "transient"), "true");
    assert_eq!(request.attribute("AuthnRequest", "ForceAuthn"), "true");
}

#[test]
fn a_persistent_name_fills_in_the_form_only_for_a_service_that_may_know_the_user_name() {
    let world = World::serving([service(SHOP, "Username"), service(LIBRARY, "")]);
    let name = world.elsewhere(|| world.ask(SHOP, "").sign_in("erika")).token().name();
    let hints =
        [SHOP, LIBRARY].map(|service| world.ask(service, &subject(PERSISTENT, &name)).field("username"));
    assert_eq!(hints, ["erika", ""]);
}
