//! When a session spares its user the sign-in, and when it does not.

use std::time::Duration;

use super::support::*;

const SESSION_COOKIE: &str = "__Host-sts-session";

fn signed_in(user: &str) -> World {
    let world = World::new();
    world.ask(SHOP, "").sign_in(user).token();
    world
}

#[test]
fn one_sign_in_serves_both_protocols_in_one_browser_and_keeps_its_time() {
    let world = signed_in("erika");
    world.pass(60);
    for token in [world.ask(LIBRARY, "").token(), world.enter(PORTAL, &[]).token()] {
        assert_eq!([token.name(), token.class()], ["erika", BY_PASSWORD]);
        assert!(token.attribute("AuthnStatement", "AuthnInstant").starts_with("2030-01-01T00:00:00"));
        assert!(token.attribute("Conditions", "NotBefore").starts_with("2030-01-01T01:00:00"));
    }
    assert_eq!(world.elsewhere(|| world.ask(LIBRARY, "")).shows(), "password");
}

#[test]
fn no_token_outlasts_its_session() {
    let world =
        World::with(|domain| domain.service(saml_service(SHOP)).session_lifetime(Duration::from_mins(40)));
    world.ask(SHOP, "").sign_in("erika").token();
    world.pass(38);
    let token = world.ask(SHOP, "").token();
    for (element, attribute) in [
        ("Conditions", "NotOnOrAfter"),
        ("SubjectConfirmationData", "NotOnOrAfter"),
        ("AuthnStatement", "SessionNotOnOrAfter"),
    ] {
        assert!(token.attribute(element, attribute).starts_with("2030-01-01T00:40:00"), "{element}");
    }
    world.pass(2);
    assert_eq!(world.ask(SHOP, "").shows(), "password");
}

#[test]
fn a_session_and_its_tokens_end_when_the_identity_is_disabled_or_gets_a_new_password() {
    for (erika, holds) in [
        (Some(identity("erika", "g1")), true),
        (None, false),
        (Some(identity("erika", "g2")), false),
        (Some(identity("erika", "g1").session_generation("new password")), false),
    ] {
        let world = signed_in("erika");
        let token = world.enter(PORTAL, &[]).token();
        world.set_identity("erika", erika);
        assert_eq!(world.ask(SHOP, "").shows(), if holds { "Success" } else { "password" });
        assert_eq!(world.is_valid(&token), holds);
    }
}

#[test]
fn a_session_by_password_ends_when_its_user_gets_a_code() {
    let world = signed_in("erika");
    world.people.with_code.lock().unwrap().insert("erika");
    assert_eq!(world.ask(SHOP, "").sign_in("erika").token().class(), BY_CODE);
}

#[test]
fn each_sign_in_makes_the_earlier_cookie_worthless() {
    let world = signed_in("erika");
    let before = world.browser.borrow().clone();
    world.authn_request(SHOP, "").with("ForceAuthn", "true").send().sign_in("erika").token();
    assert_eq!(world.ask(SHOP, "").shows(), "Success");
    assert_ne!(world.browser.replace(before.clone()).cookies[SESSION_COOKIE], before.cookies[SESSION_COOKIE]);
    assert_eq!(world.ask(SHOP, "").shows(), "password");
}

#[test]
fn another_users_sign_in_cancels_the_tokens_before_it_and_the_same_users_does_not() {
    let world = signed_in("erika");
    let token = world.enter(PORTAL, &[]).token();
    for (user, holds) in [("erika", true), ("otto", false)] {
        world.enter(PORTAL, &[("wfresh", "0")]).sign_in(user).token();
        assert_eq!((world.is_valid(&token), world.ask(SHOP, "").token().name()), (holds, user.into()));
    }
}

#[test]
fn force_authn_asks_again_and_is_passive_never_asks() {
    let world = World::new();
    let ask = |force, passive| {
        world.authn_request(SHOP, "").with("ForceAuthn", force).with("IsPassive", passive).send()
    };
    ask("", "true").assert_refused("Responder NoPassive", "sign in");
    ask("", "false").sign_in("erika").token();
    world.pass(1);
    assert_eq!(ask("false", "1").shows(), "Success");
    ask("true", "true").assert_refused("Responder NoPassive", "sign in");
    let token = ask("true", "").sign_in("erika").token();
    assert!(token.attribute("AuthnStatement", "AuthnInstant").starts_with("2030-01-01T00:01:00"));
}

#[test]
fn a_weak_session_steps_up_and_stays_there() {
    let (world, high) = (signed_in("erika"), context("minimum", HIGH));
    world.ask(SHOP, &high).assert_refused("Responder NoAuthnContext", "no way");
    world.present("erika");
    let passive = world.authn_request(SHOP, &high).with("IsPassive", "true");
    assert_eq!(passive.send().shows(), "Responder NoPassive");
    let form = world.ask(SHOP, &high);
    assert_eq!(form.link_to("password"), None);
    assert_eq!(form.sign_in("erika").shows(), "certificate");
    assert_eq!(form.press("certificate").token().class(), HIGH);
    assert_eq!(passive.send().token().class(), HIGH);
}

#[test]
fn the_class_is_stated_in_the_words_of_the_request_and_never_above_what_was_proved() {
    const SAFE_HIGH: &str = "urn:de:egov:names:fim:1.0:securitylevel:high";
    let (erika, otto) = (signed_in("erika"), signed_in("otto"));
    for (comparison, class, by_password, by_code) in [
        ("exact", LOW, Some(LOW), Some(LOW)),
        ("minimum", LOW, Some(LOW), Some(SUBSTANTIAL)),
        ("better", LOW, None, Some(SUBSTANTIAL)),
        ("maximum", HIGH, Some(LOW), Some(SUBSTANTIAL)),
        ("maximum", LOW, Some(LOW), Some(LOW)),
        ("exact", HIGH, None, None),
        ("exact", SAFE_HIGH, None, Some(SAFE_HIGH)),
        ("minimum", "STORK-QAA-Level-2", None, Some("STORK-QAA-Level-3")),
        ("exact", BY_PASSWORD, Some(BY_PASSWORD), Some(BY_PASSWORD)),
        ("minimum", BY_PASSWORD, Some(BY_PASSWORD), Some(BY_CODE)),
        ("exact", BY_CODE, None, Some(BY_CODE)),
        ("exact", BY_CERTIFICATE, None, None),
        ("exact", "urn:oasis:names:tc:SAML:2.0:ac:classes:unspecified", Some(BY_PASSWORD), Some(BY_CODE)),
        ("exact", "password", None, None),
    ] {
        for (world, expected) in [(&erika, by_password), (&otto, by_code)] {
            let page = world.ask(SHOP, &context(comparison, class));
            let stated = (page.shows() == "Success").then(|| page.token().class());
            assert_eq!(stated.as_deref(), expected, "{comparison} {class}");
        }
    }
}
