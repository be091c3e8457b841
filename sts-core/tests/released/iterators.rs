//! Searches of the attribute service that were under way.

use sts_core::Endpoint;
use sts_core::client::Call;

use crate::support::partner::Guest;
use crate::support::soap::Caller;
use crate::support::world::{URL, World};
use crate::support::xml::Xml;

const SEARCH: &str = "urn:oasis:names:tc:SPML:2:0:search";
const DSML: &str = "urn:oasis:names:tc:DSML:2:0:core";

fn ask(world: &World, who: &Caller, request: &str, attributes: &str, content: &str) -> Xml {
    let token = world.token(who, &Call::issue([URL, Endpoint::Attributes.path()].concat()));
    world.spml(&token, (SEARCH, request), attributes, content)
}

fn iterate(world: &World, who: &Caller, iterator: &str) -> Xml {
    ask(world, who, "iterateRequest", "", &format!("<iterator ID='{iterator}'/>"))
}

fn check(name: &str, owner: impl Fn(&World) -> Caller) {
    let world = World::released(name, |world| {
        let query = format!(
            "<query><and xmlns='{DSML}'><equalityMatch name='court'><value>Kiel</value></equalityMatch>\
             <substrings name='post'><initial>Amts</initial><any>rich</any><final>er</final></substrings>\
             </and></query>"
        );
        let first = ask(world, &owner(world), "searchRequest", "maxSelect='3'", &query);
        assert_eq!(first.attributes("psoID", "ID"), ["a"]);
        world.keep("iterator", first.attribute("iterator", "ID"));
    });
    let refusal = iterate(&world, &Caller::with_password("portal"), &world.kept("iterator"));
    assert_eq!(refusal.attribute("iterateResponse", "error"), "noSuchIdentifier");

    // Each of the two conditions keeps one out, and `maxSelect` the last.
    let second = iterate(&world, &owner(&world), &world.kept("iterator"));
    assert_eq!(second.attributes("psoID", "ID"), ["d"]);
    assert!(second.0.contains("Amtsrichter"));
    let third = iterate(&world, &owner(&world), &second.attribute("iterator", "ID"));
    assert_eq!(third.attributes("psoID", "ID"), ["e"]);
    assert!(third.attributes("iterator", "ID").is_empty());
}

#[test]
fn a_local_identitys_search_goes_on() {
    check("iterator-local", |_| Caller::with_key("erika"));
}

#[test]
fn a_visitors_search_goes_on() {
    check("iterator-visitor", |world| Caller::guest(world, Guest::Named("guest")));
}
