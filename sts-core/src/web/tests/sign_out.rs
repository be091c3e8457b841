//! Who may end a session, and how its services and its provider are told.

use super::support::*;
use crate::Operation;
use crate::domain::RelyingParty;

/// Signs in at the shop and the library, and gives the shop's token.
fn sign_in(world: &World) -> Xml {
    let token = world.ask(SHOP, &name_policy(PERSISTENT)).sign_in("erika").token();
    world.ask(LIBRARY, "").token();
    token
}

fn is_signed_in(world: &World) -> bool {
    world.ask(SHOP, &name_policy(PERSISTENT)).shows() == "Success"
}

fn logout_request<'w>(world: &'w World, partner: &str, name: &str, index: Option<&str>) -> Message<'w> {
    let index = index.map_or(String::new(), |index| format!("<SessionIndex>{index}</SessionIndex>"));
    world.message("LogoutRequest", partner, &(name_id(PERSISTENT, name) + &index))
}

/// The shop's request to end the session of this token.
fn shops_request<'w>(world: &'w World, token: &Xml) -> Message<'w> {
    logout_request(world, SHOP, &token.name(), Some(&token.attribute("AuthnStatement", "SessionIndex")))
}

/// The answer of the partner to whom this page posts a `LogoutRequest`.
fn logout_response<'w>(page: &Page<'w>, codes: &str) -> Message<'w> {
    let response =
        page.world.message("LogoutResponse", page.target().trim_end_matches("/slo"), &status(codes));
    response.with("InResponseTo", &page.message().attribute("LogoutRequest", "ID"))
}

#[test]
fn the_sign_out_form_cancels_the_tokens_and_cleans_up_at_each_realm() {
    let world = World::new();
    world.present("partner");
    let tokens = [world.enter(PORTAL, &[]).sign_in("erika").token(), world.enter(PRACTICE, &[]).token()];
    let (form, before) = (world.get("/signout"), world.browser.borrow().clone());
    world
        .post_cross_site("/signout", &[("flow", &form.field("flow"))])
        .assert_refused("403", "another browser");
    world.browse("POST", "/signout", "flow=guess", false).assert_refused("403", "another browser");
    assert!(tokens.iter().all(|token| world.is_valid(token)));
    let page = form.submit(&[]);
    assert_eq!(
        page.find("img", "src"),
        [PORTAL, PRACTICE].map(|realm| format!("{realm}/in?wa=wsignoutcleanup1.0"))
    );
    assert_eq!(
        (page.reply.audit().operation(), page.reply.audit().caller()),
        (Some(Operation::Cancel), Some("erika"))
    );
    assert!(world.browser.replace(before).cookies.is_empty());
    world.pass(29);
    assert!(!is_signed_in(&world) && !tokens.iter().any(|token| world.is_valid(token)));
}

#[test]
fn wsignout_leads_back_only_to_a_registered_address() {
    for (url, is_followed) in [("https://portal.example/other", true), ("https://other.example/", false)] {
        let world = World::new();
        world.enter(PORTAL, &[]).sign_in("erika").token();
        let page = world.post_cross_site("/wsfed", &[("wa", "wsignout1.0"), ("wreply", url)]).follow();
        assert_eq!(page.headers("Refresh").concat().ends_with(url), is_followed);
        assert!(!is_signed_in(&world));
    }
}

#[test]
fn a_services_request_ends_the_session_and_the_others_are_told_before_it_is_answered() {
    let world = World::new();
    let token = sign_in(&world);
    let index = world.ask(LIBRARY, "").token().attribute("AuthnStatement", "SessionIndex");
    assert_ne!(index, token.attribute("AuthnStatement", "SessionIndex"));
    let page = shops_request(&world, &token).with("ID", "_logout").send();
    page.message().assert_outline(
        "LogoutRequest",
        "
        samlp:LogoutRequest Destination=https://library.example/slo ID=* IssueInstant=00:00:00Z \
            Version=2.0
          saml2:Issuer = urn:example:sts
          ds:Signature rsa-sha256 osp xsd
          saml2:NameID Format=~1.1:nameid-format:unspecified = erika
          samlp:SessionIndex = *",
    );
    assert_eq!(page.message().text("SessionIndex"), index);
    assert!(!is_signed_in(&world));
    let response = logout_response(&page, "Success");
    let page = response.send();
    assert_eq!([page.target(), page.field("RelayState")], ["https://shop.example/slo", "relay & <state>"]);
    page.message().assert_outline(
        "LogoutResponse",
        "
        samlp:LogoutResponse Destination=https://shop.example/slo ID=* InResponseTo=_logout \
            IssueInstant=00:00:00Z Version=2.0
          saml2:Issuer = urn:example:sts
          ds:Signature rsa-sha256 osp xsd
          samlp:Status
            samlp:StatusCode Value=~2.0:status:Success",
    );
    assert_eq!(response.send().shows(), "403");
}

#[test]
fn a_service_that_does_not_confirm_makes_the_logout_partial() {
    for (codes, key, cause) in [
        ("Responder", Some("partner"), "it answered Responder"),
        ("Success", None, "must be signed"),
        ("Success", Some("erika"), "signature"),
    ] {
        let world = World::new();
        let page = shops_request(&world, &sign_in(&world)).send();
        logout_response(&page, codes).signed_by(key).send().assert_refused("Success PartialLogout", cause);
    }
}

#[test]
fn a_forged_stale_or_misdirected_request_ends_nothing() {
    let world = World::new();
    let token = sign_in(&world);
    let (request, index) =
        (|| shops_request(&world, &token), token.attribute("AuthnStatement", "SessionIndex"));
    let unknown = "Requester UnknownPrincipal";
    for (request, shown, cause) in [
        (request().signed_by(None), "400", "must be signed"),
        (request().signed_by(Some("erika")), "400", "signature"),
        (request().with("NotOnOrAfter", &world.time(-2)), "403", "expired"),
        (request().with("Destination", SHOP), "400", "is addressed to"),
        (logout_request(&world, SHOP, "erika", Some(&index)), unknown, "no session"),
        (logout_request(&world, SHOP, "erika", None), unknown, "no session"),
    ] {
        request.send().assert_refused(shown, cause);
    }
    let with_foreign_index = logout_request(&world, LIBRARY, "erika", Some(&index));
    world.elsewhere(|| with_foreign_index.send()).assert_refused(unknown, "no session");
    assert!(is_signed_in(&world));
}

#[test]
fn a_request_without_an_index_ends_this_browsers_session_once() {
    let world = World::new();
    let name = || world.ask(SHOP, &name_policy(PERSISTENT)).sign_in("erika").token().name();
    let url = logout_request(&world, SHOP, &name(), None).url();
    assert_eq!(world.get(&url).shows(), "Success");
    name();
    world.get(&url).assert_refused("403", "replay");
    assert!(is_signed_in(&world));
}

#[test]
fn a_service_that_plays_the_browser_ends_the_session_and_learns_of_no_other_service() {
    let world = World::new();
    let request = shops_request(&world, &sign_in(&world));
    let page = world.elsewhere(|| request.send());
    page.assert_refused("Success PartialLogout", "not the session's browser");
    assert!(!page.message().0.contains(LIBRARY) && !is_signed_in(&world));
}

#[test]
fn a_service_with_a_soap_endpoint_is_told_without_the_browser() {
    let by_soap = role(LIBRARY, |file| file.replacen("HTTP-POST", "SOAP", 1));
    for (flaw, shown) in [
        (("", ""), "Success"),
        (("status:Success", "status:Responder"), "Success PartialLogout"),
        (("InResponseTo='", "InResponseTo='_other"), "Success PartialLogout"),
    ] {
        let world = World::serving([saml_service(SHOP), RelyingParty::new(LIBRARY).saml(&by_soap).unwrap()]);
        *world.soap.flaw.lock().unwrap() = flaw;
        assert_eq!(shops_request(&world, &sign_in(&world)).send().shows(), shown);
        let [(url, request)] = &world.soap.received.lock().unwrap()[..] else {
            panic!("expected one request")
        };
        assert_eq!([url.clone(), request.name()], ["https://library.example/slo", "erika"]);
        assert_eq!(request.signatures(), [("LogoutRequest".into(), "rsa-sha256".into())]);
    }
}

#[test]
fn a_sign_out_travels_to_and_from_the_upstream_provider() {
    let world = World::with(|domain| domain.service(saml_service(SHOP)).peer(peer(|it| it)));
    let visit = || world.ask(SHOP, &name_policy(PERSISTENT)).go_upstream().answer().send().token();
    let page = shops_request(&world, &visit()).send();
    let told = [page.target(), page.message().name(), page.message().text("SessionIndex")];
    assert_eq!(told, ["https://upstream.example/slo", "guest", "there"]);
    assert_eq!(logout_response(&page, "Success").send().shows(), "Success");

    let token = visit();
    logout_request(&world, UPSTREAM, "other", Some("there")).send();
    assert!(is_signed_in(&world));
    let page = logout_request(&world, UPSTREAM, "guest", Some("there")).send();
    assert!(!is_signed_in(&world));
    assert_eq!([page.target(), page.message().name()], [format!("{SHOP}/slo"), token.name()]);
}

#[test]
fn the_services_of_a_displaced_session_are_told_at_the_next_sign_out() {
    let world = World::new();
    world.ask(LIBRARY, "").sign_in("erika").token();
    world.enter(PORTAL, &[("wfresh", "0")]).sign_in("otto").token();
    let page = world.get("/signout").submit(&[]);
    assert_eq!([page.target(), page.message().name()], ["https://library.example/slo", "erika"]);
}

#[test]
fn a_service_without_a_signing_key_can_end_only_the_session_of_the_browser_that_it_sends() {
    let keyless = role(SHOP, |file| file.replace("<KeyDescriptor>", "<KeyDescriptor use='encryption'>"));
    let world = World::serving([RelyingParty::new(SHOP).saml(&keyless).unwrap()]);
    let token = world.ask(SHOP, &name_policy(PERSISTENT)).sign_in("erika").token();
    let send = || shops_request(&world, &token).signed_by(None).send();
    world.elsewhere(send).assert_refused("Requester UnknownPrincipal", "no session");
    assert!(is_signed_in(&world));
    assert_eq!((send().shows(), is_signed_in(&world)), ("Success".into(), false));
}
