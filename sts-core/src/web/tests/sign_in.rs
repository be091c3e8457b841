//! The sign-in pages: the ways to sign in, and the defences of their forms.

use super::support::*;
use crate::domain::Level;
use crate::{Operation, Outcome};

const BROWSER_COOKIE: &str = "__Host-sts-browser";

#[test]
fn only_the_right_password_signs_in_and_the_page_does_not_say_what_was_wrong() {
    let world = World::new();
    let form = world.ask(SHOP, "");
    let notices = [("erika", "guess", "it is wrong"), ("nobody", PASSWORD, "nobody has")].map(
        |(user, password, cause)| {
            let page = form.password(user, password);
            page.assert_refused("password", cause);
            assert_eq!(page.field("username"), user);
            page.reply.body().lines().find(|line| line.contains("role=\"alert\"")).unwrap().to_owned()
        },
    );
    assert_eq!(notices[0], notices[1]);
    assert!(world.store.is_empty());
    let token = form.password(" erika ", PASSWORD).token();
    assert_eq!([token.name(), token.class()], ["erika", BY_PASSWORD]);
}

#[test]
fn whoever_has_a_code_gets_no_session_without_it() {
    let world = World::new();
    let form = world.ask(SHOP, "").password("otto", PASSWORD);
    form.code("000000").assert_refused("code", "it is wrong");
    form.press("accept").assert_refused("400", "no such action");
    assert_eq!(world.ask(SHOP, "").shows(), "password");
    world.ask(SHOP, "").code(CODE).assert_refused("400", "no such action");
    let token = form.code(CODE).token();
    assert_eq!([token.name(), token.class()], ["otto", BY_CODE]);
}

#[test]
fn a_password_waits_five_minutes_for_its_code_and_only_while_the_identity_is_unchanged() {
    for (minutes, otto, shown) in [
        (4, identity("otto", "g1"), "Success"),
        (5, identity("otto", "g1"), "password"),
        (0, identity("otto", "g2"), "code"),
        (0, identity("otto", "g1").session_generation("new password"), "code"),
    ] {
        let world = World::new();
        let form = world.ask(SHOP, "").password("otto", PASSWORD);
        world.pass(minutes);
        world.set_identity("otto", Some(otto));
        assert_eq!(form.code(CODE).shows(), shown);
    }
}

#[test]
fn a_registered_certificate_signs_in_once_its_holder_says_so() {
    let world = World::new();
    world.ask(SHOP, "").press("certificate").assert_refused("password", "no certificate");
    world.present("partner");
    assert_eq!(world.ask(SHOP, "").press("certificate").shows(), "password");
    world.present("erika");
    let form = world.ask(SHOP, "");
    assert_eq!(form.shows(), "certificate");
    assert_eq!(world.get(&form.link_to("password").unwrap()).shows(), "password");
    let token = form.press("certificate").token();
    assert_eq!([token.name(), token.class()], ["erika", BY_CERTIFICATE]);
}

#[test]
fn a_form_counts_only_from_the_browser_that_was_shown_it() {
    let world = World::new();
    let link = world.authn_request(SHOP, "").post(|xml| xml).target();
    let form = world.get(&link);
    let post = |flow: &str, is_cross_site| {
        let fields = [("flow", flow), ("username", "erika"), ("password", PASSWORD)];
        world.browse("POST", "/signin", &query(&fields), is_cross_site)
    };
    let (own, foreign) = (form.field("flow"), world.elsewhere(|| world.get(&link).field("flow")));
    post(&own, true).assert_refused("403", "another browser");
    for flow in [&*foreign, link.split_once("flow=").unwrap().1, &own.chars().rev().collect::<String>(), ""] {
        post(flow, false).assert_refused("403", "another browser");
    }
    world.get(&format!("/signin?{}", query(&[("flow", &own)]))).assert_refused("403", "another browser");
    assert_eq!(post(&own, false).shows(), "Success");
}

#[test]
fn a_form_lasts_half_an_hour() {
    for (minutes, shown) in [(29, "Success"), (31, "403")] {
        let world = World::new();
        let form = world.ask(SHOP, "");
        world.pass(minutes);
        assert_eq!(form.sign_in("erika").shows(), shown);
    }
}

#[test]
fn cookies_are_bound_to_the_host_and_pages_are_neither_cached_nor_framed() {
    let world = World::new();
    let form = world.ask(SHOP, "");
    assert!(form.headers("Content-Security-Policy")[0].contains("form-action 'self'"));
    let onward = form.sign_in("erika");
    for (page, name) in [(&form, BROWSER_COOKIE), (&onward, "__Host-sts-session")] {
        let value = &world.browser.borrow().cookies[name];
        assert_eq!(
            page.headers("Set-Cookie"),
            [format!("{name}={value}; Path=/; Secure; HttpOnly; SameSite=Lax")]
        );
        let names = ["Cache-Control", "X-Frame-Options", "X-Content-Type-Options", "Referrer-Policy"];
        assert_eq!(
            names.map(|name| page.headers(name).concat()),
            ["no-store", "DENY", "nosniff", "strict-origin"]
        );
        assert!(page.headers("Content-Security-Policy")[0].starts_with("default-src 'none'"));
    }
}

#[test]
fn a_page_escapes_what_was_typed_and_speaks_the_chosen_language() {
    let world = World::new();
    let page = world.ask(SHOP, "").password("\"><script>", "guess");
    assert_eq!(page.field("username"), "\"><script>");
    assert!(!page.reply.body().contains("<script>"));
    let language = |more: &[_]| world.enter(PORTAL, more).find("html", "lang").concat();
    world.browser.borrow_mut().language = "de-DE, en;q=0.5";
    assert_eq!([language(&[]), language(&[("lang", "en")]), language(&[])], ["de", "en", "en"]);
}

#[test]
fn cancelling_tells_a_saml_service_and_shows_others_a_page() {
    let world = World::new();
    world.ask(SHOP, "").press("cancel").assert_refused("Responder AuthnFailed", "cancelled");
    world.enter(PORTAL, &[]).press("cancel").assert_refused("403", "cancelled");
}

#[test]
fn a_service_admits_only_its_roles_and_levels() {
    let shop = || saml_service(SHOP);
    for (service, admitted, refused, shown, cause) in [
        (shop().allow_role("judge"), "erika", "otto", "Requester RequestDenied", ""),
        (shop().min_registration(Level::High), "erika", "otto", "Requester RequestDenied", ""),
        (shop().min_authentication(Level::High), "otto", "erika", "Responder NoAuthnContext", "level"),
    ] {
        let world = World::serving([service]);
        world.elsewhere(|| world.ask(SHOP, "").sign_in(refused)).assert_refused(shown, cause);
        assert_eq!(world.ask(SHOP, "").sign_in(admitted).token().name(), admitted);
    }
}

#[test]
fn a_reload_that_removes_the_address_ends_an_open_sign_in() {
    let world = World::new();
    let forms = [world.ask(SHOP, ""), world.enter(PORTAL, &[])];
    let moved = role(SHOP, |file| file.replace("/acs", "/new"));
    let portal = crate::domain::RelyingParty::new(PORTAL).reply_url(format!("{PORTAL}/new")).unwrap();
    world.reload(|domain| domain.service(saml_service(SHOP).saml(&moved).unwrap()).service(portal));
    forms.iter().for_each(|form| form.sign_in("erika").assert_refused("400", "is not registered"));
    assert_eq!(world.ask(SHOP, "").sign_in("erika").target(), format!("{SHOP}/new"));
}

#[test]
fn the_audit_record_tells_a_page_from_a_token_and_a_denial() {
    let world = World::new();
    let form = world.ask(SHOP, "");
    let (denial, grant) = (form.press("cancel"), form.sign_in("erika"));
    let id = grant.token().attribute("Assertion", "ID");
    for (page, operation, outcome, user, token) in [
        (&form, None, Outcome::Granted, None, None),
        (&denial, Some(Operation::Issue), Outcome::Refused, None, None),
        (&grant, Some(Operation::Issue), Outcome::Granted, Some("erika"), Some(&*id)),
    ] {
        let audit = page.reply.audit();
        assert_eq!((audit.operation(), audit.outcome(), audit.audience()), (operation, outcome, Some(SHOP)));
        assert_eq!((audit.caller(), audit.subject(), audit.token_id()), (user, user, token));
    }
}

#[test]
fn a_store_that_is_down_gives_a_page_to_retry_and_no_token() {
    let world = World::new();
    let form = world.ask(SHOP, "");
    *world.store.is_down.lock().unwrap() = true;
    let page = form.sign_in("erika");
    page.assert_refused("503", "disk on fire");
    assert_eq!((page.headers("Retry-After"), page.reply.audit().outcome()), (vec!["5"], Outcome::Failed));
    assert!(!page.reply.body().contains("disk on fire"));
    *world.store.is_down.lock().unwrap() = false;
    assert_eq!(form.sign_in("erika").shows(), "Success");
}

#[test]
fn other_routes_methods_and_oversized_forms_are_refused() {
    let (world, large) = (World::new(), "a".repeat(crate::web::MAX_BODY_BYTES + 1));
    for (method, url, body, shown, cause) in [
        ("GET", "/saml", "", "404", "nothing"),
        ("PUT", "/wsfed", "", "405", "does not take PUT"),
        ("POST", "/saml/metadata", "", "405", "does not take POST"),
        ("POST", "/signin", &large, "413", "larger"),
        ("GET", "/wsfed?wa=wsignin1.0&wa=wsignout1.0", "", "400", "twice"),
        ("GET", "/wsfed?wa=wattr1.0", "", "400", "not offered"),
        ("GET", "/saml/sso?SAMLRequest=AAAA", "", "400", "DEFLATE"),
        ("POST", "/saml/sso", "SAMLRequest=%21", "400", "base64"),
    ] {
        world.browse(method, url, body, false).assert_refused(shown, cause);
    }
}
