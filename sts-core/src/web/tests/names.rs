//! The formats of `NameID`, and requests that name their user.

use super::support::*;
use crate::domain::Profile;

const UNSPECIFIED: &str = "urn:oasis:names:tc:SAML:1.1:nameid-format:unspecified";

/// The names in this format that the shop and the library get in a new session.
fn names(world: &World, user: &str, format: &str) -> [String; 2] {
    let tokens = world.elsewhere(|| {
        let policy = name_policy(format);
        [world.ask(SHOP, &policy).sign_in(user), world.ask(LIBRARY, &policy), world.ask(SHOP, &policy)]
    });
    let [shop, library, again] = tokens.map(|page| page.token()).map(|token| {
        assert_eq!(["Format", "NameQualifier"].map(|it| token.attribute("NameID", it)), [format, ISSUER]);
        assert!(!token.0.contains(&format!(">{user}<")));
        token.name()
    });
    assert!(shop == again && shop != library);
    [shop, library]
}

#[test]
fn a_persistent_name_is_one_users_at_one_service_in_every_session() {
    let world = World::new();
    let [first, second, other] = ["erika", "erika", "otto"].map(|user| names(&world, user, PERSISTENT));
    assert!(first == second && first[0] != other[0]);
}

#[test]
fn a_transient_name_lasts_for_one_session() {
    let world = World::new();
    let [first, second] = ["erika"; 2].map(|user| names(&world, user, TRANSIENT));
    assert!(first[0] != second[0] && first[1] != second[1]);
}

#[test]
fn an_address_is_a_name_only_if_it_is_released_and_its_user_had_it_first() {
    let (world, policy) =
        (World::serving([saml_service(SHOP).release("email"), saml_service(LIBRARY)]), name_policy(EMAIL));
    let token = world.ask(SHOP, &policy).sign_in("erika").token();
    assert_eq!([token.name(), token.attribute("NameID", "Format")], ["erika@court.example", EMAIL]);
    world.ask(LIBRARY, &policy).assert_refused("Requester InvalidNameIDPolicy", "no e-mail address");
    let copier = world.elsewhere(|| world.ask(SHOP, &policy).sign_in("otto"));
    copier.assert_refused("Requester InvalidNameIDPolicy", "another identity");
}

#[test]
fn a_policy_may_ask_for_no_other_format_and_no_other_services_name() {
    let world = World::new();
    let qualified = |service| format!("<NameIDPolicy Format='{UNSPECIFIED}' SPNameQualifier='{service}'/>");
    assert_eq!(world.ask(SHOP, &qualified(SHOP)).sign_in("erika").token().name(), "erika");
    for (policy, cause) in
        [(qualified(LIBRARY), "the service itself"), (name_policy("urn:other"), "not offered")]
    {
        world.ask(SHOP, &policy).assert_refused("Requester InvalidNameIDPolicy", cause);
    }
}

#[test]
fn a_request_that_names_its_user_admits_nobody_else() {
    let world = World::new();
    let [pseudonym, at_library] = names(&world, "erika", PERSISTENT);
    for (wanted, hint) in [(subject(UNSPECIFIED, "erika"), "erika"), (subject(PERSISTENT, &pseudonym), "")] {
        world.browser.take();
        let form = world.ask(SHOP, &wanted);
        assert_eq!(form.field("username"), hint);
        form.sign_in("otto").assert_refused("Responder UnknownPrincipal", "somebody else");
        world.ask(SHOP, &wanted).sign_in("erika").token();
        assert_eq!(world.ask(SHOP, &wanted).shows(), "Success");
    }
    assert_eq!(world.ask(SHOP, &subject(PERSISTENT, &at_library)).shows(), "password");
}

#[test]
fn a_service_cannot_test_guesses_at_what_it_is_not_told() {
    let (name, address) = (subject(UNSPECIFIED, "erika"), subject(EMAIL, "Erika@court.example"));
    for (service, guess, shown) in [
        (saml_service(SHOP).release("email"), &address, "Success"),
        (saml_service(SHOP), &address, "password"),
        (saml_service(SHOP).release("email").consent(true), &address, "password"),
        (saml_service(SHOP).consent(true), &name, "password"),
        (saml_service(SHOP).profile(Profile::Osi).release("Username"), &name, "Success"),
        (saml_service(SHOP).profile(Profile::Osi), &name, "password"),
        (saml_service(SHOP).profile(Profile::BundId).release("email"), &address, "password"),
    ] {
        let world = World::serving([service, portal()]);
        world.enter(PORTAL, &[]).sign_in("erika").token();
        assert_eq!(world.ask(SHOP, guess).shows(), shown);
    }
}
