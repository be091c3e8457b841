//! What tokens of the release do not say about their subject counts against them.

use sts_core::Endpoint;
use sts_core::client::{Call, Token};

use crate::support::soap::{Caller, bearer, held};
use crate::support::world::{ISSUER, PORTAL, SHOP, URL, World};

const SPML: &str = "urn:oasis:names:tc:SPML:2:0";

#[test]
fn a_token_for_the_attribute_service_may_have_been_a_delegates_and_so_may_its_renewal() {
    let (erika, call) = (Caller::with_key("erika"), Call::issue([URL, Endpoint::Attributes.path()].concat()));
    let world =
        World::released("token-attributes", |world| world.keep_token("token", &world.token(&erika, &call)));
    let counts_as_her_own = |token: &Token| {
        let reply = world.spml(token, (SPML, "modifyRequest"), "", "<psoID ID='erika'/>");
        !reply.text("errorMessage").contains("signed in as itself")
    };
    let old = world.kept_token("token");
    assert_eq!(
        world.spml(&old, (SPML, "listTargetsRequest"), "", "").attribute("listTargetsResponse", "status"),
        "success"
    );
    let tokens = [world.token(&erika, &Call::renew(&old)), old, world.token(&erika, &call)];
    assert_eq!(tokens.each_ref().map(counts_as_her_own), [false, false, true]);
}

#[test]
fn a_token_for_the_issuer_was_never_a_delegates_and_still_lets_its_holder_be_one() {
    let world = World::released("token-portal", |world| {
        world.keep_token("token", &world.token(&Caller::with_password("portal"), &Call::issue(ISSUER)));
    });
    let brought = world.token(&Caller::with_password("erika"), &bearer(PORTAL));
    let token = world.token(&Caller::with_token(&world.kept_token("token")), &bearer(SHOP).act_as(&brought));
    assert_eq!(token.assertion().unwrap().claims()["actor"], ["portal"]);
}

#[test]
fn a_credential_whose_key_was_never_proved_is_not_renewed() {
    let erika = Caller::with_key("erika");
    let world = World::released("token-unproved", |world| {
        world.keep_token("credential", &world.token(&erika, &held(ISSUER)));
        world.keep_token("other", &world.token(&erika, &held(SHOP)));
    });
    let renew = |name| world.call(&erika, &Call::renew(&world.kept_token(name)));
    assert!(renew("credential").unwrap_err().contains("UnableToRenew"));
    assert!(renew("other").is_ok());
}
