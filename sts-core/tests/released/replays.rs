//! Messages that were used up stay so: their records are found under the same keys.

use sts_core::Endpoint;
use sts_core::client::{Call, Credential};

use crate::support::soap::Caller;
use crate::support::world::{ISSUER, SHOP, World, key_pair};

/// Only the release's records may stand between `is_granted` and its success.
fn check_refused_as_a_replay(world: &World, is_granted: impl Fn() -> bool) {
    assert!(!is_granted(), "the replay is granted");
    world.store.accepted.lock().unwrap().clear();
    assert!(is_granted(), "the message is refused for another reason");
}

fn check_soap(name: &str, endpoint: Endpoint) {
    let is_granted = |world: &World| world.handle(endpoint, &world.kept("message")).status() == 200;
    let world = World::released(name, |world| {
        let erika = Caller::at(endpoint, Credential::certificate(key_pair("erika")).unwrap());
        world.keep("message", erika.client().prepare(&Call::issue(ISSUER), world.now).unwrap().body());
        assert!(is_granted(world));
    });
    check_refused_as_a_replay(&world, || is_granted(&world));
}

#[test]
fn a_signature_stays_used_up() {
    check_soap("replay-signature", Endpoint::Trust);
}

#[test]
fn a_message_id_stays_used_up() {
    check_soap("replay-message-id", Endpoint::Safe);
}

#[test]
fn an_authn_request_stays_used_up() {
    let is_granted = |world: &World| {
        world.cookies.take();
        let page = world.follow(world.authn_request(SHOP, &[("ID", "_request")], ""));
        page.has("flow") && world.with_password(&page.field("flow"), "erika").has("SAMLResponse")
    };
    let world = World::released("replay-authn-request", |world| assert!(is_granted(world)));
    check_refused_as_a_replay(&world, || is_granted(&world));
}

#[test]
fn a_logout_request_stays_used_up() {
    let is_granted =
        |world: &World| world.follow(world.logout_request(SHOP, "nobody", None)).has("SAMLResponse");
    let world = World::released("replay-logout-request", |world| assert!(is_granted(world)));
    check_refused_as_a_replay(&world, || is_granted(&world));
}
