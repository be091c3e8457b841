//! A service's request on its way through the pages: sealed in a link, or in a form with its progress.

use crate::pseudonyms::ERIKA;
use crate::support::browser::{query, ws_federation};
use crate::support::partner::{OSI_TRANSIENT, PERSISTENT, SAML, context, name_id, name_policy};
use crate::support::world::{BPK2, BUNDID, CODE, MAILBOX, OSI, PORTAL, SHOP, UPSTREAM, World};

const LOW: &str = "http://eidas.europa.eu/LoA/low";
const SUBSTANTIAL: &str = "http://eidas.europa.eu/LoA/substantial";

/// The world after a request has been turned into a link.
fn linked(name: &str, service: &str, attributes: &[(&str, &str)], content: &str) -> World {
    World::released(name, |world| {
        world.keep("link", world.authn_request(service, attributes, content).redirect())
    })
}

#[test]
fn a_link_answers_its_request_with_the_name_and_class_that_it_asked_for() {
    let content = name_policy(PERSISTENT) + &context("exact", LOW);
    let world = linked("link-saml", SHOP, &[("ID", "_request")], &content);
    let page = world.with_certificate(&world.get(&world.kept("link")).field("flow"), "erika");
    assert_eq!((page.action(), page.field("RelayState")), (SHOP.into(), "relay".into()));
    let response = world.granted(page);
    assert_eq!(response.attribute("Response", "InResponseTo"), "_request");
    assert_eq!(response.text("NameID"), ERIKA.persistent);
    assert_eq!(response.text("AuthnContextClassRef"), LOW);
}

#[test]
fn a_link_still_forces_a_new_sign_in() {
    let world = World::released("link-forced", |world| {
        world.granted(world.with_password(&world.start(SHOP, "").field("flow"), "erika"));
        world.keep("link", world.authn_request(SHOP, &[("ForceAuthn", "true")], "").redirect());
    });
    assert!(world.get(&world.kept("link")).has("password"));
    assert_eq!(world.granted(world.start(SHOP, "")).text("NameID"), "erika");
}

#[test]
fn a_link_stays_passive() {
    let world = linked("link-passive", SHOP, &[("IsPassive", "true")], &context("maximum", LOW));
    assert_eq!(world.get(&world.kept("link")).saml_response().status(), "NoPassive");
}

#[test]
fn a_link_admits_only_the_user_whom_it_names() {
    let name = name_id(PERSISTENT, ERIKA.persistent).replace(&format!(" xmlns=\"{SAML}\""), "");
    let world = linked("link-subject", SHOP, &[], &format!("<Subject xmlns=\"{SAML}\">{name}</Subject>"));
    let sign_in = |user| world.with_password(&world.get(&world.kept("link")).field("flow"), user);
    assert_eq!(sign_in("portal").saml_response().status(), "UnknownPrincipal");
    assert_eq!(world.granted(sign_in("erika")).text("NameID"), "erika");
}

#[test]
fn a_link_keeps_its_level_and_its_proxy_count() {
    let content = context("minimum", SUBSTANTIAL) + "<Scoping ProxyCount=\"3\"></Scoping>";
    let world = linked("link-proxy", SHOP, &[], &content);
    let request = world.choose(&world.get(&world.kept("link")), UPSTREAM).saml_request();
    assert_eq!(request.text("AuthnContextClassRef"), SUBSTANTIAL);
    assert_eq!(request.attribute("Scoping", "ProxyCount"), "2");
}

#[test]
fn a_link_of_osi_stays_transient_and_keeps_its_online_service() {
    let class = "urn:oasis:names:tc:SAML:2.0:ac:classes:PasswordProtectedTransport";
    let content = OSI_TRANSIENT.to_owned() + &context("exact", class);
    let world = linked("link-osi", OSI, &[("AttributeConsumingServiceIndex", "7")], &content);
    let page = world.get(&world.kept("link"));
    assert!(!page.urls().iter().any(|url| url.ends_with(&query(&[("via", UPSTREAM)]))));
    let response = world.granted(world.with_password(&page.field("flow"), "erika"));
    assert_eq!(response.texts("Audience"), [OSI, "urn:example:parking"]);
    assert!(world.start(SHOP, "").has("password"), "it has left a session");
}

#[test]
fn a_link_of_the_bundid_keeps_its_extension() {
    let extension = format!(
        "<Extensions><AuthenticationRequest xmlns=\"https://www.akdb.de/request/2018/09\" \
         EnableStatusDetail=\"true\" Version=\"2\">\
         <AuthnMethods><Benutzername><Enabled>true</Enabled></Benutzername></AuthnMethods>\
         <RequestedAttributes><RequestedAttribute Name=\"{BPK2}\" RequiredAttribute=\"true\">\
         </RequestedAttribute></RequestedAttributes><DisplayInformation>\
         <Version xmlns=\"https://www.akdb.de/request/2018/09/classic-ui/v1\"><Purpose>Kindergeld</Purpose>\
         <OrganizationDisplayName>Familienkasse</OrganizationDisplayName><Lang>en</Lang>\
         <BackURL>https://antrag.example/back</BackURL></Version></DisplayInformation>\
         </AuthenticationRequest></Extensions>"
    );
    let world = linked("link-bundid", BUNDID, &[], &(extension + &context("minimum", "STORK-QAA-Level-1")));
    let page = world.get(&world.kept("link"));
    for shown in ["Kindergeld", "Familienkasse", "<html lang=\"en\"", "https://antrag.example/back"] {
        assert!(page.body.contains(shown), "{shown}");
    }
    assert!(!page.urls().iter().any(|url| url.ends_with(&query(&[("via", UPSTREAM)]))));
    let refusal = world.post("/signin", &[("flow", &page.field("flow")), ("action", "cancel")]);
    assert!(refusal.saml_response().0.contains("StatusDetail"));
    let assertion = world.granted(world.with_password(&page.field("flow"), "erika"));
    assert_eq!(assertion.claim(BPK2), [ERIKA.bpk2]);
    assert!(assertion.claim(MAILBOX).is_empty());
}

#[test]
fn a_link_of_ws_federation_leads_to_its_home_realm() {
    let world = World::released("link-home", |world| {
        let fields = [("wa", "wsignin1.0"), ("wtrealm", PORTAL), ("whr", UPSTREAM)];
        world.keep("link", world.post_from_afar("/wsfed", &fields).redirect());
    });
    assert_eq!(world.get(&world.kept("link")).action(), UPSTREAM);
}

#[test]
fn a_sign_in_form_takes_a_password_but_only_from_its_browser() {
    let world = World::released("form-choosing", |world| {
        world.keep("form", world.get(&format!("{}&wctx=basket", ws_federation(PORTAL))).field("flow"));
    });
    let cookies = world.cookies.take();
    world.get(&ws_federation(PORTAL));
    assert!(world.with_password(&world.kept("form"), "erika").status >= 400);
    world.cookies.replace(cookies);
    let page = world.with_password(&world.kept("form"), "erika");
    assert_eq!((page.action(), page.field("wctx")), (PORTAL.into(), "basket".into()));
    assert_eq!(world.handed_over(page).text("NameID"), "erika");
}

#[test]
fn a_code_form_signs_in_the_user_whose_password_was_right() {
    let world = World::released("form-code", |world| {
        world.keep("form", world.with_password(&world.start(SHOP, "").field("flow"), "otto").field("flow"));
    });
    let enter =
        |code| world.post("/signin", &[("flow", &world.kept("form")), ("action", "code"), ("code", code)]);
    assert!(enter("000000").has("code"));
    assert_eq!(world.granted(enter(CODE)).text("NameID"), "otto");
}

#[test]
fn a_consent_form_releases_the_claims_of_its_session() {
    let world = World::released("form-consent", |world| {
        world
            .keep("form", world.with_password(&world.start(BUNDID, "").field("flow"), "erika").field("flow"));
    });
    let page = world.post("/signin", &[("flow", &world.kept("form")), ("action", "accept")]);
    assert_eq!(world.granted(page).claim(BPK2), [ERIKA.bpk2]);
}

#[test]
fn a_consent_form_carries_the_user_of_a_transient_identification() {
    let world = World::released("form-consent-transient", |world| {
        let form = world.start(OSI, OSI_TRANSIENT).field("flow");
        world.keep("form", world.with_password(&form, "erika").field("flow"));
    });
    let page = world.post("/signin", &[("flow", &world.kept("form")), ("action", "accept")]);
    assert_eq!(world.granted(page).claim("GivenNames"), ["erika"]);
}
