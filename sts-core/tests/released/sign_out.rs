//! Whom a sign-out must tell, and sign-outs that were under way.

use sts_core::client::Token;

use crate::pseudonyms::GUEST;
use crate::support::browser::{Page, query, ws_federation};
use crate::support::partner::{Guest, PERSISTENT, name_policy};
use crate::support::world::{ISSUER, LIBRARY, PORTAL, PRACTICE, SHOP, UPSTREAM, World, certificate};
use crate::support::xml::Xml;

/// Signs a visitor in at two SAML services.
fn sign_in(world: &World) {
    let page = world.start(SHOP, &name_policy(PERSISTENT));
    let response = world.granted(world.as_guest(&page, Guest::Named("guest")));
    world.keep("index", response.attribute("AuthnStatement", "SessionIndex"));
    world.granted(world.start(LIBRARY, ""));
}

fn join_portal(world: &World) -> Token {
    Token::parse(world.handed_over(world.get(&ws_federation(PORTAL))).0.as_bytes()).unwrap()
}

/// A session with a participant of each kind, whose sign-out page is open.
fn session() -> World {
    World::released("session-participants", |world| {
        sign_in(world);
        world.keep_token("token", &join_portal(world));
        world.keep("form", world.get("/signout").field("flow"));
    })
}

fn respond(world: &World, page: &Page, code: &str) -> Page {
    world.logout_response(&page.action(), &page.saml_request().attribute("LogoutRequest", "ID"), code)
}

/// Confirms each `LogoutRequest`. Gives them in the order of their addresses, and the page that follows.
fn confirm_all(world: &World, page: Page) -> (Vec<Xml>, Page) {
    let (mut requests, mut page) = (Vec::new(), world.follow(page));
    while page.has("SAMLRequest") {
        requests.push(page.saml_request());
        page = world.follow(respond(world, &page, "Success"));
    }
    requests.sort_by_key(destination);
    (requests, page)
}

fn destination(request: &Xml) -> String {
    request.attribute("LogoutRequest", "Destination")
}

fn destinations(requests: &[Xml]) -> Vec<String> {
    requests.iter().map(destination).collect()
}

fn cleans_up(page: &Page, realm: &str) -> bool {
    page.urls().contains(&format!("{realm}?wa=wsignoutcleanup1.0"))
}

fn check_answers_shop(page: &Page, status: &str) {
    assert_eq!((page.action(), page.field("RelayState")), (SHOP.into(), "relay".into()));
    assert_eq!(page.saml_response().attribute("LogoutResponse", "InResponseTo"), "_logout");
    assert_eq!(page.saml_response().status(), status);
}

#[test]
fn the_sign_out_form_tells_every_participant_and_cancels_the_tokens() {
    let world = session();
    assert!(world.is_valid(&world.kept_token("token")));
    let (requests, page) = confirm_all(&world, world.post("/signout", &[("flow", &world.kept("form"))]));
    assert_eq!(destinations(&requests), [LIBRARY, SHOP, UPSTREAM]);
    let told = |request: &Xml| [request.text("NameID"), request.text("SessionIndex")];
    assert_eq!(told(&requests[1]), [GUEST.persistent, &world.kept("index")]);
    assert_eq!(requests[1].attribute("NameID", "Format"), PERSISTENT);
    assert_eq!(requests[1].attribute("NameID", "NameQualifier"), ISSUER);
    assert_eq!(told(&requests[2]), ["guest", "upstream-index"]);
    assert_eq!(requests[2].attribute("NameID", "SPNameQualifier"), ISSUER);
    assert!(cleans_up(&page, PORTAL));
    assert!(!world.is_valid(&world.kept_token("token")));
}

#[test]
fn a_session_index_finds_its_session_without_the_browser() {
    let world = session();
    let cookies = world.cookies.take();
    world.follow(world.logout_request(SHOP, GUEST.persistent, Some(&world.kept("index"))));
    assert!(!world.is_valid(&world.kept_token("token")));
    world.cookies.replace(cookies);
    assert!(world.start(SHOP, "").has("password"));
}

#[test]
fn the_session_of_a_card_cancels_its_token() {
    let world = World::released("session-card", |world| {
        world.keep("token", world.get_as(&certificate("partner"), &ws_federation(PRACTICE)).field("wresult"));
    });
    assert!(world.is_valid(&world.kept_token("token")));
    assert!(cleans_up(&world.get("/wsfed?wa=wsignout1.0"), PRACTICE));
    assert!(!world.is_valid(&world.kept_token("token")));
}

#[test]
fn an_order_that_waits_for_the_cookies_is_carried_out() {
    let world = World::released("sign-out-order", |world| {
        sign_in(world);
        world.keep("url", world.logout_request(SHOP, GUEST.persistent, None).redirect());
    });
    let (requests, page) = confirm_all(&world, world.get(&world.kept("url")));
    assert_eq!(destinations(&requests), [LIBRARY, UPSTREAM]);
    check_answers_shop(&page, "Success");
}

#[test]
fn a_sign_out_goes_on_when_the_awaited_party_answers() {
    let world = World::released("sign-out-awaiting", |world| {
        sign_in(world);
        join_portal(world);
        let page = world.get(&format!("/wsfed?{}", query(&[("wa", "wsignout1.0"), ("wreply", PORTAL)])));
        assert_eq!(page.action(), LIBRARY);
        world.keep("request", page.saml_request().attribute("LogoutRequest", "ID"));
    });
    let (requests, page) =
        confirm_all(&world, world.logout_response(LIBRARY, &world.kept("request"), "Success"));
    assert_eq!(destinations(&requests), [SHOP, UPSTREAM]);
    assert!(cleans_up(&page, PORTAL));
    assert!(page.urls().contains(&PORTAL.into()), "{page:?}");
}

#[test]
fn a_detour_for_the_cookies_remembers_who_is_left_and_that_one_has_failed() {
    let world = World::released("sign-out-detour", |world| {
        sign_in(world);
        let page = world.follow(world.logout_request(SHOP, GUEST.persistent, Some(&world.kept("index"))));
        assert_eq!(page.action(), LIBRARY);
        world.keep("url", respond(world, &page, "RequestDenied").redirect());
    });
    let (requests, page) = confirm_all(&world, world.get(&world.kept("url")));
    assert_eq!(destinations(&requests), [UPSTREAM]);
    check_answers_shop(&page, "PartialLogout");
}
