//! What a service is told, and what its user is asked before.

use super::support::*;

/// The shop may know the role and the address, and its attribute service asks for the address and the salary.
fn asking_world() -> World {
    World::serving([
        saml_service(SHOP).release("role").release("email").consent(true),
        portal().consent(true),
    ])
}

fn ask_for_attributes<'w>(world: &'w World, index: &str) -> Page<'w> {
    world.authn_request(SHOP, "").with("AttributeConsumingServiceIndex", index).send()
}

#[test]
fn a_request_narrows_what_is_released_and_never_widens_it() {
    let world = World::serving([saml_service(SHOP).release("role").release("email").release("absent")]);
    assert_eq!(world.ask(SHOP, "").sign_in("erika").token().claim_names(), ["email", "role"]);
    assert_eq!(ask_for_attributes(&world, "3").token().claim_names(), ["email"]);
    ask_for_attributes(&world, "4").assert_refused("Requester RequestUnsupported", "index 4");
}

#[test]
fn nothing_goes_out_before_the_user_has_seen_it_and_agreed() {
    let world = asking_world();
    let form = world.ask(SHOP, "").sign_in("erika");
    let shown = ["judge", "erika@court.example", "Holstenweg"].map(|value| form.reply.body().contains(value));
    assert_eq!((shown, form.values("release").len()), ([true, true, false], 0));
    form.press("cancel").assert_refused("Requester RequestDenied", "not agreed");
    let passive = world.authn_request(SHOP, "").with("IsPassive", "true");
    passive.send().assert_refused("Responder NoPassive", "consent");
    assert_eq!(form.agree(&[]).token().claim_names(), ["email", "role"]);
    assert_eq!(passive.send().shows(), "Success");
    assert_eq!(world.enter(PORTAL, &[]).agree(&[]).token().claim("role"), ["judge", "driver"]);
}

#[test]
fn an_optional_attribute_goes_out_only_if_it_is_ticked() {
    for (ticked, released) in [(&["salary", "role"][..], &[][..]), (&["email"], &["email"])] {
        let world = asking_world();
        let form = ask_for_attributes(&world, "3").sign_in("erika");
        assert_eq!(form.values("release"), ["email"]);
        assert_eq!(form.agree(ticked).token().claim_names(), released);
        assert_eq!(
            ask_for_attributes(&world, "3").shows(),
            if released.is_empty() { "accept" } else { "Success" }
        );
    }
}

#[test]
fn consent_is_asked_again_for_more_claims_or_another_lasting_name() {
    let world = asking_world();
    ask_for_attributes(&world, "3").sign_in("erika").agree(&["email"]).token();
    world.ask(SHOP, "").agree(&[]).token();
    assert_eq!(world.ask(SHOP, &name_policy(PERSISTENT)).shows(), "accept");
    assert_eq!(world.ask(SHOP, &name_policy(TRANSIENT)).shows(), "Success");
}

#[test]
fn an_address_that_is_the_name_cannot_be_held_back() {
    let world = asking_world();
    let request = world.authn_request(SHOP, &name_policy(EMAIL)).with("AttributeConsumingServiceIndex", "3");
    let form = request.send().sign_in("erika");
    assert!(form.values("release").is_empty());
    assert_eq!(form.agree(&[]).token().claim("email"), ["erika@court.example"]);
}

#[test]
fn a_consent_form_ends_with_its_sign_in() {
    let endings: [fn(&World); 3] = [
        |world| world.set_identity("erika", None),
        |world| drop(world.browser.borrow_mut().cookies.remove("__Host-sts-session")),
        |world| drop(world.enter(PORTAL, &[("wfresh", "0")]).sign_in("erika")),
    ];
    for end in endings {
        let world = asking_world();
        let form = world.ask(SHOP, "").sign_in("erika");
        end(&world);
        form.agree(&[]).assert_refused("403", "too old");
    }
}
