//! Browsers that were signed in, and the user names that were noted for their next visit.

use crate::pseudonyms::{ERIKA, GUEST, Names};
use crate::support::browser::ws_federation;
use crate::support::partner::{Guest, PERSISTENT, SAML, TRANSIENT, context, name_policy};
use crate::support::world::{CODE, OSI, PORTAL, SHOP, World, minute};

const SESSION: &str = "__Host-sts-session";
const CODE_CLASS: &str = "urn:oasis:names:tc:SAML:2.0:ac:classes:TimeSyncToken";

fn of_guest(name: &str, guest: Guest) -> World {
    World::released(name, |world| drop(world.granted(world.as_guest(&world.start(SHOP, ""), guest))))
}

/// The session holds nothing that a mapping could judge again, so it counts only after another sign-in. It is
/// still the same user's, and so goes on under the same name.
fn check_goes_on(world: &World, guest: Guest, names: &Names, roles: &[&str]) {
    let session = |world: &World| world.cookies.borrow()[SESSION].split_once('.').unwrap().0.to_owned();
    let (before, page) = (session(world), world.start(SHOP, &name_policy(PERSISTENT)));
    assert!(page.has("password"));
    let response = world.granted(world.as_guest(&page, guest));
    assert_eq!(response.text("NameID"), names.persistent);
    assert_eq!(response.claim("role"), roles);
    assert_eq!(session(world), before);
}

fn of_otto() -> World {
    World::released("session-local", |world| {
        let page = world.with_password(&world.start(SHOP, &name_policy(TRANSIENT)).field("flow"), "otto");
        let page = world.post("/signin", &[("flow", &page.field("flow")), ("code", CODE)]);
        world.keep("transient", world.granted(page).text("NameID"));
    })
}

#[test]
fn a_session_keeps_its_user_and_how_they_signed_in() {
    let world = of_otto();
    let token = world.handed_over(world.get(&ws_federation(PORTAL)));
    assert_eq!(token.text("NameID"), "otto");
    assert_eq!(token.text("AuthnContextClassRef"), CODE_CLASS);
    assert_eq!(token.attribute("AuthnStatement", "AuthnInstant").parse(), Ok(minute(0)));
    for class in [CODE_CLASS, "http://eidas.europa.eu/LoA/substantial"] {
        assert_eq!(
            world.granted(world.start(SHOP, &context("exact", class))).text("AuthnContextClassRef"),
            class
        );
    }
    assert_eq!(
        world.granted(world.start(SHOP, &name_policy(TRANSIENT))).text("NameID"),
        world.kept("transient")
    );
}

#[test]
fn a_session_ends_on_time_and_with_its_identity() {
    let is_signed_in = |world: &World| !world.start(SHOP, "").has("password");
    assert!(is_signed_in(&World { now: minute(8 * 60 - 1), ..of_otto() }));
    assert!(!is_signed_in(&World { now: minute(8 * 60), ..of_otto() }));
    let world = of_otto();
    *world.people.generation.lock().unwrap() = "g2";
    assert!(!is_signed_in(&world));
}

#[test]
fn a_visitors_session_goes_on_once_they_sign_in_again() {
    let world = of_guest("session-visitor", Guest::Named("guest"));
    check_goes_on(&world, Guest::Named("guest"), &GUEST, &["guest", "juror"]);
}

#[test]
fn a_linked_visitors_session_lasts_as_long_as_the_link() {
    let world = of_guest("session-linked", Guest::Named("linked"));
    check_goes_on(&world, Guest::Named("linked"), &ERIKA, &["citizen"]);
    *world.people.is_linked.lock().unwrap() = false;
    assert!(world.start(SHOP, "").has("password"));
}

#[test]
fn a_noted_user_name_fills_in_the_form_a_year_later() {
    let world = World::released("user-name", |world| {
        world.granted(world.with_password(&world.start(OSI, "").field("flow"), "erika"));
        world.cookies.take();
    });
    let world = World { now: minute(365 * 24 * 60), ..world };
    let subject =
        format!("<Subject xmlns=\"{SAML}\"><NameID Format=\"{PERSISTENT}\">{}</NameID></Subject>", ERIKA.osi);
    assert_eq!(world.start(OSI, &subject).field("username"), "erika");
}
