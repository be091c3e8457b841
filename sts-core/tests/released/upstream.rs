//! Sign-ins that were at an upstream provider, or on their way back from one.

use crate::pseudonyms::{ERIKA, GUEST};
use crate::support::browser::Page;
use crate::support::partner::{Guest, PERSISTENT, context, name_policy};
use crate::support::world::{SHOP, UPSTREAM, World};

const EID: &str = "urn:osp:servicekonto:authncontext:classes:Eid";

fn ask(world: &World) -> Page {
    world.choose(&world.start(SHOP, &(name_policy(PERSISTENT) + &context("exact", EID))), UPSTREAM)
}

/// The world and the page after the browser has come for the stored answer.
fn answered(name: &str, answer: Result<Guest, &str>) -> (World, Page) {
    let world =
        World::released(name, |world| world.keep("url", world.answer(&ask(world), answer).redirect()));
    let page = world.get(&world.kept("url"));
    (world, page)
}

#[test]
fn an_open_request_takes_its_response_once() {
    let world = World::released("upstream-asked", |world| {
        let page = ask(world);
        world.keep("request", page.saml_request().attribute("AuthnRequest", "ID"));
        world.keep("state", page.field("RelayState"));
    });
    let (request, state) = (world.kept("request"), world.kept("state"));
    let respond = || world.follow(world.upstream_response((&request, &state), Ok(Guest::Named("guest"))));
    let response = world.granted(respond());
    assert_eq!([response.text("NameID"), response.text("AuthnContextClassRef")], [GUEST.persistent, EID]);
    assert!(respond().status >= 400);
}

#[test]
fn a_stored_answer_signs_its_visitor_in() {
    let (world, page) = answered("upstream-visitor", Ok(Guest::Named("guest")));
    let response = world.granted(page);
    assert_eq!([response.text("NameID"), response.text("AuthnContextClassRef")], [GUEST.persistent, EID]);
    assert_eq!(response.claim("role"), ["guest", "juror"]);
    let page = world.follow(world.logout_request(SHOP, GUEST.persistent, None));
    assert_eq!(page.saml_request().text("SessionIndex"), "upstream-index");
}

#[test]
fn a_stored_answer_signs_its_linked_identity_in() {
    let (world, page) = answered("upstream-linked", Ok(Guest::Named("linked")));
    assert_eq!(world.granted(page).text("NameID"), ERIKA.persistent);
}

#[test]
fn a_stored_failure_reaches_the_service() {
    let (_, page) = answered("upstream-failed", Err("NoAuthnContext"));
    assert_eq!((page.action(), page.saml_response().status()), (SHOP.into(), "NoAuthnContext".into()));
}

#[test]
fn a_stored_denial_of_the_mapping_reaches_the_service() {
    let (_, page) = answered("upstream-unwelcome", Ok(Guest::Named("unwelcome")));
    assert_eq!((page.action(), page.saml_response().status()), (SHOP.into(), "RequestDenied".into()));
}
