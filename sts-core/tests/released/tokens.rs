//! Tokens in circulation: the state that is sealed into them, their families, and their cancellations.

use sts_core::SamlVersion;
use sts_core::client::{Call, Token};
use sts_core::domain::Level;

use crate::support::partner::{Guest, SAML};
use crate::support::soap::{Caller, bearer, held};
use crate::support::world::{ISSUER, PORTAL, PRACTICE, SHOP, World, minute};
use crate::support::xml::{Xml, signed};

/// The world after `subject` has got a token that is a credential here.
fn holding(name: &str, subject: impl Fn(&World) -> Caller) -> World {
    World::released(name, |world| {
        world.keep_token("token", &world.token(&subject(world), &Call::issue(ISSUER)))
    })
}

fn of_erika() -> World {
    holding("token-local", |_| Caller::with_key("erika"))
}

/// Validates the token, uses it as a credential, and has its subject renew and cancel it. Gives the token for
/// which it was exchanged.
fn check_life(world: &World, subject: &Caller, roles: &[&str]) -> Token {
    let token = world.kept_token("token");
    assert!(world.is_valid(&token));
    let exchanged = world.token(&Caller::with_token(&token), &bearer(SHOP));
    assert_eq!(exchanged.assertion().unwrap().claims()["role"], roles);
    let stranger = Caller::guest(world, Guest::Named("stranger"));
    assert!(world.call(&stranger, &Call::cancel(&token)).unwrap_err().contains("FailedAuthentication"));

    let renewed = world.token(subject, &Call::renew(&token));
    let family = [&token, &renewed, &exchanged];
    assert_eq!(family.map(|token| world.is_valid(token)), [true; 3]);
    world.cancel(subject, &token);
    assert_eq!(family.map(|token| world.is_valid(token)), [false; 3]);
    exchanged
}

#[test]
fn a_local_identitys_token_keeps_its_subject_and_levels() {
    let exchanged = check_life(&of_erika(), &Caller::with_key("erika"), &["citizen"]);
    let assertion = exchanged.assertion().unwrap();
    assert_eq!(assertion.subject(), Some("erika"));
    assert_eq!([assertion.authentication_level(), assertion.registration_level()], [Some(Level::High); 2]);
}

#[test]
fn a_token_ends_with_its_identitys_generation() {
    let world = of_erika();
    assert!(world.is_valid(&world.kept_token("token")));
    *world.people.generation.lock().unwrap() = "g2";
    assert!(!world.is_valid(&world.kept_token("token")));
}

#[test]
fn a_token_of_saml_1_1_keeps_its_subject_and_levels() {
    let erika = Caller::with_password("erika");
    let world = World::released("token-saml1", |world| {
        world.keep_token("token", &world.token(&erika, &Call::issue(ISSUER).token_type(SamlVersion::V1_1)));
    });
    let exchanged = check_life(&world, &erika, &["citizen"]);
    let assertion = exchanged.assertion().unwrap();
    assert_eq!(assertion.authentication_level(), Some(Level::Normal));
    assert_eq!(assertion.registration_level(), Some(Level::High));
}

#[test]
fn a_linked_visitors_token_is_the_identitys_as_long_as_the_link_lasts() {
    let linked = |world: &World| Caller::guest(world, Guest::Named("linked"));
    let world = holding("token-linked", linked);
    *world.people.is_linked.lock().unwrap() = false;
    assert!(!world.is_valid(&world.kept_token("token")));
    *world.people.is_linked.lock().unwrap() = true;
    assert_eq!(
        check_life(&world, &linked(&world), &["citizen"]).assertion().unwrap().subject(),
        Some("erika")
    );
}

#[test]
fn a_visitors_token_keeps_their_account_their_claims_and_the_end_of_the_peers_token() {
    let guest = |world: &World| Caller::guest(world, Guest::Named("guest"));
    let world = holding("token-visitor", guest);
    let renewed = world.token(&guest(&world), &Call::renew(&world.kept_token("token")));
    assert_eq!(renewed.assertion().unwrap().not_on_or_after(), Some(minute(20)));
    let exchanged = check_life(&world, &guest(&world), &["guest", "juror"]);
    assert_eq!(exchanged.assertion().unwrap().subject(), Some("guest"));
}

#[test]
fn a_visitors_token_keeps_their_qualifier() {
    let guest = |world: &World| Caller::guest(world, Guest::Qualified("guest", "urn:example:home"));
    let world = holding("token-qualified", guest);
    let namesake = Caller::guest(&world, Guest::Named("guest"));
    assert!(world.call(&namesake, &Call::cancel(&world.kept_token("token"))).is_err());
    check_life(&world, &guest(&world), &["guest", "juror"]);
}

#[test]
fn a_requestors_token_keeps_their_account_and_claims() {
    let world = holding("token-requestor", |_| Caller::with_key("requestor"));
    check_life(&world, &Caller::with_key("requestor"), &["guest", "juror"]);
}

#[test]
fn a_delegated_token_keeps_its_actor_and_ends_with_its_ancestor() {
    let erika = Caller::with_password("erika");
    let world = World::released("token-delegated", |world| {
        let ancestor = world.token(&erika, &bearer(PORTAL));
        world.keep_token(
            "token",
            &world.token(&Caller::with_password("portal"), &bearer(SHOP).act_as(&ancestor)),
        );
        world.keep_token("ancestor", &ancestor);
    });
    let token = world.kept_token("token");
    let renewed = world.token(&erika, &Call::renew(&token));
    assert_eq!(Xml(renewed.xml().into()).claim("actor"), ["portal"]);
    assert!(world.is_valid(&token));
    world.cancel(&erika, &world.kept_token("ancestor"));
    assert_eq!([world.is_valid(&token), world.is_valid(&renewed)], [false; 2]);
}

#[test]
fn a_cards_token_keeps_its_family_and_the_familys_end() {
    let reception = Caller::reception();
    let world = World::released("token-card", |world| {
        world.keep_token("token", &world.token(&reception, &held(PRACTICE)));
    });
    let token = world.kept_token("token");
    assert!(world.is_valid(&token));
    world.cancel(&reception, &world.token(&reception, &Call::renew(&token)));
    assert!(!world.is_valid(&token));
    // A day for renewals, and the clock skew.
    assert!(world.store.cancelled.lock().unwrap().values().eq([&minute(24 * 60 + 2)]));
}

/// A token that other software has signed with the card has no family in its ID.
fn foreign_token() -> Token {
    let xml = format!(
        "<Assertion xmlns=\"{SAML}\" ID=\"_foreign\" IssueInstant=\"2030-01-01T00:00:00Z\" Version=\"2.0\">\
         <Issuer>IDP TI-Plattform</Issuer><Subject><NameID>CN=Test practice,C=DE</NameID></Subject>\
         <Conditions NotBefore=\"2030-01-01T00:00:00Z\" NotOnOrAfter=\"2030-01-01T00:30:00Z\"></Conditions>\
         </Assertion>"
    );
    Token::parse(signed(&xml, "_foreign", "card").as_bytes()).unwrap()
}

#[test]
fn cancelled_families_stay_cancelled() {
    let world = World::released("cancelled", |world| {
        for (name, owner) in [("domain", Caller::with_password("erika")), ("card", Caller::reception())] {
            let token = world.token(&owner, &held(PORTAL));
            world.keep_token(name, &world.token(&owner, &Call::renew(&token)));
            world.cancel(&owner, &token);
        }
        world.cancel(&Caller::reception(), &foreign_token());
    });
    let tokens = [world.kept_token("domain"), world.kept_token("card"), foreign_token()];
    assert_eq!(tokens.each_ref().map(|token| world.is_valid(token)), [false; 3]);
    world.store.cancelled.lock().unwrap().clear();
    assert_eq!(tokens.each_ref().map(|token| world.is_valid(token)), [true; 3]);
}
