//! What an upstream provider is asked, and which of its responses are believed.

use super::support::*;
use crate::domain::{Level, Peer, Profile};

const STORK_4: &str = "STORK-QAA-Level-4";

fn broker(peer: Peer) -> World {
    let shop = saml_service(SHOP).display_name("Shop").release("role").release("PlaceOfResidence.City");
    World::with(|domain| domain.service(shop).service(portal()).peer(peer))
}

fn plain() -> World {
    broker(peer(|upstream| upstream))
}

fn bundid() -> World {
    broker(peer(|it| {
        it.profile(Profile::BundId)
            .method("eID")
            .method("Elster")
            .request(SURNAME, true)
            .online_service_id("BMI-1")
    }))
}

/// The provider's answer to a new sign-in for the shop.
fn answer<'w>(world: &'w World, request: &str) -> Answer<'w> {
    world.browser.take();
    world.ask(SHOP, request).go_upstream().answer()
}

/// An answer as the BundID gives it.
fn citizen<'w>(world: &'w World, request: &str, bpk2: &str, method: &str) -> Answer<'w> {
    let transient = answer(world, request).swap(PERSISTENT, TRANSIENT).swap(SUBSTANTIAL, STORK_4);
    transient.claim(BPK2, bpk2).claim(PROVED_BY, method)
}

#[test]
fn the_request_is_signed_and_passes_on_level_freshness_and_proxy_count() {
    let world = plain();
    let request = world.authn_request(SHOP, &(context("exact", SUBSTANTIAL) + "<Scoping ProxyCount='2'/>"));
    let page = request.with("ForceAuthn", "true").send().go_upstream();
    assert_eq!(page.target(), format!("{UPSTREAM}/sso"));
    page.message().assert_outline(
        "AuthnRequest",
        "
        samlp:AuthnRequest AssertionConsumerServiceURL=https://sts.example/saml/upstream/acs \
            Destination=https://upstream.example/sso ForceAuthn=true ID=* IssueInstant=00:00:00Z \
            ProtocolBinding=~2.0:bindings:HTTP-POST Version=2.0
          saml2:Issuer = urn:example:sts
          ds:Signature rsa-sha256 osp xsd
          samlp:RequestedAuthnContext Comparison=minimum
            saml2:AuthnContextClassRef = http://eidas.europa.eu/LoA/substantial
          samlp:Scoping ProxyCount=1",
    );
    let modest = world.ask(SHOP, "").go_upstream().message();
    assert_eq!(modest.attribute("AuthnRequest", "ForceAuthn"), "false");
    assert!(!modest.0.contains("RequestedAuthnContext") && !modest.0.contains("Scoping"));
}

#[test]
fn a_visitor_gets_the_mapped_claims_under_a_name_that_their_provider_qualifies() {
    let world = plain();
    let token = answer(&world, "").claim("salary", "R9").claim("role", "judge").send().token();
    assert_eq!([token.name(), token.attribute("NameID", "NameQualifier")], ["guest", UPSTREAM]);
    assert_eq!([token.text("Issuer"), token.text("Audience")], [ISSUER, SHOP]);
    assert_eq!((token.claim_names(), token.claim("role")), (vec!["role".into()], vec!["high/normal".into()]));
    assert_eq!(world.enter(PORTAL, &[]).token().name(), "guest");
    let linked = answer(&world, "").swap(">guest<", ">linked<").send().token();
    assert_eq!([linked.name(), linked.claim("role").join(" ")], ["erika", "judge driver"]);
}

#[test]
fn one_signature_of_the_provider_must_cover_the_assertion() {
    let (world, right, wrong) = (plain(), Some("partner"), Some("erika"));
    for (assertion, response, in_clear, encrypted) in [
        (right, None, "Success", "Success"),
        (right, right, "Success", "Success"),
        (None, right, "Success", "400"),
        (None, None, "400", "400"),
        (wrong, None, "400", "400"),
        (wrong, right, "400", "400"),
        (right, wrong, "400", "400"),
    ] {
        let signed = || answer(&world, "").signed_by(assertion, response);
        let shown = [signed().send().shows(), signed().encrypted().send().shows()];
        assert_eq!(shown, [in_clear, encrypted], "{assertion:?} {response:?}");
    }
}

#[test]
fn an_altered_or_a_second_assertion_is_refused() {
    let world = plain();
    answer(&world, "")
        .message()
        .post(|xml| xml.replace(">guest<", ">linked<"))
        .assert_refused("400", "digest");
    let as_cbc = |xml: String| xml.replace("2009/xmlenc11#aes256-gcm", "2001/04/xmlenc#aes256-cbc");
    answer(&world, "").encrypted().message().post(as_cbc).assert_refused("400", "Response must be signed");
    let genuine = answer(&world, "");
    let mut wrapped =
        genuine.clone().swap(">guest<", ">linked<").swap("a' Issue", "b' Issue").signed_by(None, None);
    wrapped.response = genuine.message();
    wrapped.send().assert_refused("400", "assertion");
    assert_eq!(world.ask(SHOP, "").shows(), "password");
}

#[test]
fn an_assertion_for_another_party_request_or_time_is_refused() {
    let world = plain();
    let [early, late] = [-3, 3].map(|minutes| world.time(minutes));
    let [now, soon, later] = [0, 5, 10].map(|minutes| world.time(minutes));
    for (from, to, cause) in [
        (UPSTREAM, "https://other.example", "issuer"),
        (ISSUER, SHOP, "audience"),
        ("/upstream/acs", "/other/acs", "Recipient"),
        ("InResponseTo='", "InResponseTo='_other", "InResponseTo"),
        ("cm:bearer", "cm:sender-vouches", "bearer"),
        (&later, &early, "expired"),
        (&soon, &early, "expired"),
        (&format!("NotOnOrAfter='{soon}'"), "", "NotOnOrAfter"),
        (&format!("NotBefore='{now}"), &format!("NotBefore='{late}"), "valid"),
        ("</Conditions>", "<ProxyRestriction Count='0'/></Conditions>", "ProxyRestriction"),
        ("SessionIndex", &format!("SessionNotOnOrAfter='{now}' SessionIndex"), "has ended"),
    ] {
        answer(&world, "").swap(from, to).send().assert_refused("400", cause);
        let page = answer(&world, "").swap(from, to).encrypted().send();
        page.assert_refused("400", cause);
        assert!(page.reply.body().contains("the assertion is not for this sign-in"));
    }
    for (attribute, value, cause) in [
        ("InResponseTo", "_other", "another request"),
        ("InResponseTo", "", "another request"),
        ("Destination", SHOP, "is addressed to"),
    ] {
        answer(&world, "").message().with(attribute, value).send().assert_refused("400", cause);
    }
}

#[test]
fn a_request_takes_one_response_even_if_that_is_refused() {
    let world = plain();
    for (key, shown) in [("partner", "Success"), ("erika", "400")] {
        let genuine = answer(&world, "");
        let mut guessed = genuine.message();
        guessed.relay_state.push('x');
        guessed.send().assert_refused("403", "no open request");
        assert_eq!(genuine.clone().signed_by(Some(key), None).send().shows(), shown);
        genuine.send().assert_refused("403", "no open request");
    }
}

#[test]
fn a_response_signs_in_only_the_browser_that_was_sent_and_only_once() {
    let world = plain();
    let stolen = answer(&world, "");
    world.elsewhere(|| (world.ask(SHOP, ""), stolen.send()).1).assert_refused("403", "another browser");
    assert_eq!(world.ask(SHOP, "").shows(), "password");
    let way_back = answer(&world, "").message().post(|xml| xml).target();
    assert_eq!([world.get(&way_back).shows(), world.get(&way_back).shows()], ["Success", "403"]);
}

#[test]
fn a_failure_upstream_or_in_the_mapping_reaches_the_service() {
    let world = plain();
    for (codes, shown) in [
        ("Responder NoAuthnContext", "Responder NoAuthnContext"),
        ("Responder RequestDenied", "Requester RequestDenied"),
        ("Requester Success", "Responder AuthnFailed"),
    ] {
        let mut failure = answer(&world, "");
        failure.response.content = status(codes);
        failure.send().assert_refused(shown, "answered");
    }
    let page = answer(&world, "").swap(">guest<", ">unwelcome<").send();
    page.assert_refused("Requester RequestDenied", "not on the list");
    assert_eq!(page.message().text("StatusMessage"), "this user is not admitted here");
}

#[test]
fn a_provider_is_believed_up_to_its_cap_and_must_reach_the_level_that_was_asked() {
    let world = broker(peer(|it| it).max_authentication(Level::High));
    let substantial = context("minimum", SUBSTANTIAL);
    assert_eq!(answer(&world, &substantial).swap(SUBSTANTIAL, HIGH).send().token().class(), SUBSTANTIAL);
    world.ask(SHOP, &context("minimum", HIGH)).assert_refused("Responder NoAuthnContext", "no way");
    answer(&world, &substantial)
        .swap(SUBSTANTIAL, LOW)
        .send()
        .assert_refused("Responder NoAuthnContext", "no way");
}

#[test]
fn the_providers_times_bound_the_session_and_must_meet_force_authn() {
    let world = plain();
    let old = |answer: Answer<'_>| {
        let [now, before, end] = [0, -3, 20].map(|minutes| world.time(minutes));
        let page = answer
            .swap(
                &format!("AuthnInstant='{now}'"),
                &format!("AuthnInstant='{before}' SessionNotOnOrAfter='{end}'"),
            )
            .send();
        (page.shows() == "Success").then(|| page.token())
    };
    assert!(
        old(world.authn_request(SHOP, "").with("ForceAuthn", "true").send().go_upstream().answer()).is_none()
    );
    let token = old(answer(&world, "")).unwrap();
    assert!(token.attribute("AuthnStatement", "AuthnInstant").starts_with("2029-12-31T23:57:00"));
    assert!(token.attribute("Conditions", "NotOnOrAfter").starts_with("2030-01-01T00:20:00"));
    world.pass(20);
    assert_eq!(world.ask(SHOP, "").shows(), "password");
}

#[test]
fn a_service_can_insist_on_a_provider_or_forbid_all() {
    let world = plain();
    world.ask(SHOP, "").sign_in("erika").token();
    assert_eq!(world.enter(PORTAL, &[("whr", UPSTREAM)]).answer().send().token().name(), "guest");
    let form = world.ask(SHOP, "<Scoping ProxyCount='0'/>");
    assert_eq!((form.shows(), form.link_to(UPSTREAM)), ("password".into(), None));
}

#[test]
fn a_visitors_session_ends_when_the_provider_is_no_longer_trusted() {
    let world = plain();
    answer(&world, "").send().token();
    world.reload(|domain| domain.service(saml_service(SHOP)));
    assert_eq!(world.ask(SHOP, "").shows(), "password");
}

#[test]
fn osi_is_asked_by_its_extension_and_its_levels_and_complex_attributes_are_read() {
    let world = broker(peer(|it| it.profile(Profile::Osi).method("eID").request("PlaceOfResidence", false)));
    let by_eid = context("exact", BY_EID);
    world.ask(SHOP, &by_eid).go_upstream().message().assert_outline(
        "AuthnRequest",
        "
        samlp:AuthnRequest AssertionConsumerServiceURL=https://sts.example/saml/upstream/acs \
            Destination=https://upstream.example/sso ForceAuthn=false ID=* IssueInstant=00:00:00Z \
            ProtocolBinding=~2.0:bindings:HTTP-POST Version=2.0
          saml2:Issuer = urn:example:sts
          ds:Signature rsa-sha256 osp xsd
          samlp:Extensions
            ext:AuthnRequestExtension transient=false
              ext:RequestedAttributes
                ext:RequestedAttribute name=PlaceOfResidence required=false
          samlp:RequestedAuthnContext Comparison=exact
            saml2:AuthnContextClassRef = urn:osp:servicekonto:authncontext:classes:Eid",
    );
    assert_eq!(world.ask(SHOP, "").go_upstream().message().class(), LOW);
    answer(&world, &by_eid).send().assert_refused("400", "another method");
    let address =
        "<AdressType xmlns=''><City xmlns='urn:osp:servicekonto:schemas:identity'>Bonn</City></AdressType>";
    let strong = answer(&world, &by_eid).swap(SUBSTANTIAL, HIGH).claim("AssuranceLevel", "Substantial");
    let token = strong.claim("PlaceOfResidence", address).send().token();
    let told = [token.class(), token.claim("role").concat(), token.claim("PlaceOfResidence.City").concat()];
    assert_eq!(told, [BY_EID, "veryhigh/high", "Bonn"]);
}

#[test]
fn the_bundid_is_asked_by_its_extension_and_must_encrypt_and_use_the_method() {
    let (world, by_eid) = (bundid(), context("exact", BY_EID));
    world.browser.borrow_mut().language = "de";
    world.ask(SHOP, &by_eid).go_upstream().message().assert_outline(
        "AuthnRequest",
        "
        samlp:AuthnRequest AssertionConsumerServiceURL=https://sts.example/saml/upstream/acs \
            Destination=https://upstream.example/sso ForceAuthn=false ID=* IssueInstant=00:00:00Z \
            ProtocolBinding=~2.0:bindings:HTTP-POST Version=2.0
          saml2:Issuer = urn:example:sts
          ds:Signature sha256-rsa-MGF1 osp xsd
          samlp:Extensions
            akdb:AuthenticationRequest EnableStatusDetail=true Version=2
              akdb:AuthnMethods
                akdb:eID
                  akdb:Enabled = true
              akdb:RequestedAttributes
                akdb:RequestedAttribute Name=urn:oid:2.5.4.4 RequiredAttribute=true
                akdb:RequestedAttribute Name=urn:oid:1.3.6.1.4.1.25484.494450.3 RequiredAttribute=false
                akdb:RequestedAttribute Name=urn:oid:1.3.6.1.4.1.25484.494450.2 RequiredAttribute=false
              akdb:DisplayInformation
                classic-ui:Version
                  classic-ui:OrganizationDisplayName = Shop
                  classic-ui:Lang = de
                  classic-ui:OnlineServiceId = BMI-1
          samlp:RequestedAuthnContext Comparison=minimum
            saml2:AuthnContextClassRef = STORK-QAA-Level-1",
    );
    citizen(&world, &by_eid, "a", "eID").send().assert_refused("400", "must be encrypted");
    citizen(&world, &by_eid, "a", "Elster").encrypted().send().assert_refused("400", "another method");
    for method in ["eID", "Smart-eID"] {
        let token = citizen(&world, &by_eid, "a", method).encrypted().send().token();
        assert_eq!([token.class(), token.claim("role").concat()], [BY_EID, "veryhigh/veryhigh"]);
    }
}

#[test]
fn only_the_bpk2_gives_the_bundids_user_a_persistent_name() {
    let (world, policy) = (bundid(), name_policy(PERSISTENT));
    let visit = |bpk2| citizen(&world, &policy, bpk2, "eID").encrypted().send();
    let [first, again, other] = ["a", "a", "b"].map(|bpk2| visit(bpk2).token().name());
    assert!(first == again && first != other);
    visit("").assert_refused("Requester InvalidNameIDPolicy", "only a transient name");
}

#[test]
fn a_service_of_the_bundid_profile_never_gets_the_providers_own_pseudonym() {
    let service = saml_service(SHOP).profile(Profile::BundId).release(BPK2).release(PROVED_BY);
    let world = World::with(|domain| {
        domain.service(service).peer(peer(|it| it.profile(Profile::BundId).method("eID")))
    });
    let token = citizen(&world, "", "upstream-bpk2", "eID").encrypted().send().agree(&[]).token();
    assert_eq!([token.class(), token.claim(PROVED_BY).concat()], [STORK_4, "eID"]);
    assert!(token.claim(BPK2).len() == 1 && !token.0.contains("upstream-bpk2"));
}

#[test]
fn a_token_about_a_visitor_with_large_claims_is_valid_to_its_end() {
    let world = plain();
    let answer = world.enter(PORTAL, &[]).go_upstream().answer();
    let token = answer.claim("portrait", &"x".repeat(4096)).send().token();
    world.pass(29);
    assert!(world.is_valid(&token));
}

#[test]
fn only_the_bundid_can_state_a_method_for_which_it_was_not_asked() {
    for (world, shown) in [(bundid(), "Success"), (broker(peer(|it| it.method("eID"))), "cancel")] {
        citizen(&world, "", "a", "eID").encrypted().send().token();
        assert_eq!(world.ask(SHOP, &context("exact", BY_EID)).shows(), shown);
    }
}

#[test]
fn a_visitor_without_a_lasting_name_gets_no_lasting_pseudonym_under_either_profile() {
    for profile in [Profile::Osi, Profile::BundId] {
        let service = saml_service(SHOP)
            .profile(profile)
            .consent(false)
            .release(if profile == Profile::Osi { "Username" } else { BPK2 });
        let world = World::with(|domain| domain.service(service).peer(peer(|it| it)));
        let token = citizen(&world, "", "upstream-bpk2", "eID").send().token();
        assert_eq!((token.attribute("NameID", "Format"), token.claim_names()), (TRANSIENT.into(), vec![]));
    }
}
