//! SAML's protocol messages, as a browser brings them to [`Service::browse`].

use std::collections::BTreeMap;
use std::sync::Arc;

use miniz_oxide::deflate::compress_to_vec;
use miniz_oxide::inflate::decompress_to_vec;

use super::Party;
use super::memory::{Memory, State};
use super::party::now;
use crate::Service;
use crate::domain::{Domain, Mapped, Peer, Profile, RelyingParty, Upstream, Visitor};
use crate::dsig::{Form, sign_enveloped};
use crate::metadata::{Metadata, POST, REDIRECT, Role, RoleKind};
use crate::pki::Signer;
use crate::web::{Request, Response};
use crate::xml::c14n::Canonicalizer;
use crate::xml::ns::{DS, MD};
use crate::xml::value::{from_base64, to_base64};
use crate::xml::{self, Document};

const HOME: &str = "https://sts.example";
/// Every registered address starts like this.
const PARTNERS: &str = "https://partner.example/";
const SERVICES: [(&str, Option<Profile>); 3] =
    [("urn:plain", None), ("urn:osi", Some(Profile::Osi)), ("urn:bundid", Some(Profile::BundId))];
const UPSTREAM: &str = "urn:upstream";
const SIGN_IN: &str = "/wsfed?wa=wsignin1.0&wtrealm=urn:plain&whr=urn:upstream";
const SESSION_COOKIE: &str = "__Host-sts-session";

/// An identity provider with three services and an upstream provider, and three browsers at it.
pub struct Site {
    service: Service,
    signer: Signer,
    memory: Arc<Memory>,
    initial: State,
    signed_in: Browser,
    signing_in: Browser,
    signing_out: Browser,
}

#[derive(Clone, Default)]
struct Browser {
    cookies: BTreeMap<String, String>,
    /// Of the request that it has taken to the upstream provider.
    request_id: String,
    relay_state: String,
}

impl Site {
    /// All parties have the same key. `response` is an input by which the upstream provider signs a user in.
    pub fn new(party: &Party, response: &[u8]) -> Self {
        let memory = Arc::new(Memory::default());
        let service = Service::builder(HOME, memory.clone()).domain(domain(party, memory.clone())).build();
        let (initial, signed_in, signing_in, signing_out) = Default::default();
        let (service, signer) = (service.expect("a service"), party.signer.clone());
        let site = Self { service, signer, memory, initial, signed_in, signing_in, signing_out };
        let [mut signed_in, signing_in, mut signing_out] =
            [(); 3].map(|()| site.sent_upstream(Browser::default(), SIGN_IN));
        let response = str::from_utf8(response.get(1..).unwrap_or_default()).expect("UTF-8");
        for browser in [&mut signed_in, &mut signing_out] {
            let _ = site.bring(browser, ("/saml/upstream/acs", "SAMLResponse"), response, true);
            assert!(browser.has_session(), "the response signs nobody in");
        }
        let signing_out = site.sent_upstream(signing_out, "/wsfed?wa=wsignout1.0");
        let initial = site.memory.state().clone();
        Self { initial, signed_in, signing_in, signing_out, ..site }
    }

    /// The first byte's lowest bits choose POST, a session, and the upstream provider's route for logouts.
    ///
    /// In the XML that follows, `{{id}}` stands for our open request, and the parent of a `<Sign/>` is signed.
    pub fn saml_protocol(&self, input: &[u8]) {
        let Some((flags, Ok(text))) = input.split_first().map(|(flags, rest)| (flags, xml::decode(rest)))
        else {
            return;
        };
        let (by_post, has_session, is_upstream) = (flags & 1 != 0, flags & 2 != 0, flags & 4 != 0);
        let usual = if has_session { self.signed_in.clone() } else { Browser::default() };
        let logout = if is_upstream { "/saml/upstream/slo" } else { "/saml/slo" };
        let name = Document::parse(&text).map(|document| document.root().name().to_owned());
        let (mut browser, route, by_post) = match name.as_deref() {
            Ok("Response") => (self.signing_in.clone(), ("/saml/upstream/acs", "SAMLResponse"), true),
            Ok("LogoutResponse") => (self.signing_out.clone(), (logout, "SAMLResponse"), by_post),
            Ok("LogoutRequest") => (usual, (logout, "SAMLRequest"), by_post),
            _ => (usual, ("/saml/sso", "SAMLRequest"), by_post),
        };
        *self.memory.state() = self.initial.clone();
        let had_session = browser.has_session();
        let response = self.bring(&mut browser, route, &text, by_post);
        assert!(response.status() < 500, "{response:?}");
        let may_sign_in = had_session || name.as_deref() == Ok("Response") && text.contains("Sign");
        assert!(may_sign_in || !browser.has_session() && response.audit().token_id().is_none());
        let actions = response.body().split(" action=\"").skip(1);
        for address in actions.chain(header(&response, "Location")) {
            let is_ours = address.starts_with(HOME) || address.starts_with("/sign");
            assert!(is_ours || address.starts_with(PARTNERS), "the browser is sent to {address}");
        }
    }

    fn bring(
        &self,
        browser: &mut Browser,
        (path, field): (&str, &str),
        text: &str,
        by_post: bool,
    ) -> Response {
        // The assertion first, and then the message around it.
        let text = text.replace("{{id}}", &browser.request_id);
        let text = (0..2).fold(text, |text, _| self.sign_last_marked(&text).unwrap_or(text));
        let message = if by_post { text.into_bytes() } else { compress_to_vec(text.as_bytes(), 1) };
        let fields = [(field, &to_base64(&message)), ("RelayState", &browser.relay_state)];
        let form = form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish();
        match by_post {
            true => self.visit(browser, path, Some(&form)),
            false => self.visit(browser, &format!("{path}?{form}"), None),
        }
    }

    /// Follows redirects until one leads elsewhere.
    fn visit(&self, browser: &mut Browser, target: &str, form: Option<&str>) -> Response {
        let cookies: String =
            browser.cookies.iter().map(|(name, value)| format!("{name}={value}; ")).collect();
        let response = self.service.browse(match form {
            Some(form) => Request::new("POST", target, now()).body(form.as_bytes()),
            None => Request::new("GET", target, now()).cookies(&cookies),
        });
        for (_, cookie) in response.headers().filter(|(name, _)| *name == "Set-Cookie") {
            let (name, value) = cookie.split(';').next().and_then(|it| it.split_once('=')).expect("a cookie");
            browser.cookies.insert(name.into(), value.into());
        }
        match header(&response, "Location").and_then(|url| url.strip_prefix(HOME)) {
            Some(next) => self.visit(browser, next, None),
            None => response,
        }
    }

    fn sent_upstream(&self, mut browser: Browser, target: &str) -> Browser {
        let response = self.visit(&mut browser, target, None);
        let (_, query) =
            header(&response, "Location").and_then(|url| url.split_once('?')).expect("a redirect");
        let fields: BTreeMap<_, _> = form_urlencoded::parse(query.as_bytes()).collect();
        let deflated = fields.get("SAMLRequest").and_then(|it| from_base64(it)).expect("a request");
        let request = String::from_utf8(decompress_to_vec(&deflated).expect("DEFLATE")).expect("UTF-8");
        let request_id =
            Document::parse(&request).expect("XML").root().attribute("ID").expect("an ID").into();
        let relay_state = fields.get("RelayState").map(ToString::to_string).unwrap_or_default();
        Browser { request_id, relay_state, ..browser }
    }

    fn sign_last_marked(&self, text: &str) -> Option<String> {
        let document = Document::parse(text).ok()?;
        let mark = document.root().descendants().filter(|element| element.name() == "Sign").last()?;
        let (parent, mut whole) = (mark.parent()?, text.to_owned());
        let mut signed = Canonicalizer::exclusive().render(parent, Some(mark)).ok()?;
        let at = signed.rfind("</")?;
        sign_enveloped(&mut signed, at, parent.attribute("ID")?, Form::Exclusive(None), &self.signer).ok()?;
        whole.replace_range(parent.span(), &signed);
        Some(whole)
    }
}

impl Browser {
    fn has_session(&self) -> bool {
        self.cookies.get(SESSION_COOKIE).is_some_and(|value| !value.is_empty())
    }
}

fn header<'r>(response: &'r Response, name: &str) -> Option<&'r str> {
    response.headers().find(|(found, _)| *found == name).map(|(_, value)| value)
}

fn domain(party: &Party, memory: Arc<Memory>) -> Domain {
    let certificate = &party.signer.certificate;
    let mapping = |visitor: &Visitor| Ok(Mapped::new(visitor.claims().clone()).named("erika"));
    let upstream = Upstream::new(&role(party, RoleKind::Issuer)).expect("a provider").profile(Profile::Osi);
    let peer = Peer::new(UPSTREAM, Arc::new(mapping)).certificate(certificate.clone()).upstream(upstream);
    let domain = Domain::new(HOME, party.pair.clone(), memory, now())
        .and_then(|domain| domain.decryption_key(party.pair.clone(), now()));
    SERVICES.into_iter().fold(domain.expect("a domain").peer(peer), |domain, (id, profile)| {
        let service = RelyingParty::new(id).release("role").encryption_certificate(certificate.clone());
        let service = service.and_then(|it| it.saml(&role(party, RoleKind::RelyingParty)));
        let service = match profile {
            Some(profile) => service.map(|it| it.profile(profile)),
            None => service.and_then(|it| it.reply_url(format!("{PARTNERS}wsfed"))),
        };
        domain.service(service.expect("a service"))
    })
}

fn role(party: &Party, kind: RoleKind) -> Role {
    let (md, ds, certificate) = (MD.uri, DS.uri, party.signer.certificate.base64());
    let common = format!(
        r#"<KeyDescriptor use="signing"><KeyInfo xmlns="{ds}"><X509Data><X509Certificate>{certificate}
        </X509Certificate></X509Data></KeyInfo></KeyDescriptor>
        <SingleLogoutService Binding="{REDIRECT}" Location="{PARTNERS}slo"/>"#
    );
    let file = format!(
        r#"<EntityDescriptor xmlns="{md}" entityID="a">
        <IDPSSODescriptor>{common}<SingleSignOnService Binding="{REDIRECT}" Location="{PARTNERS}sso"/></IDPSSODescriptor>
        <SPSSODescriptor>{common}<AssertionConsumerService Binding="{POST}" Location="{PARTNERS}acs" index="0"/>
        <AttributeConsumingService index="1"><RequestedAttribute Name="role"/></AttributeConsumingService>
        </SPSSODescriptor></EntityDescriptor>"#
    );
    let metadata = Metadata::parse(file.as_bytes()).expect("metadata");
    metadata.entity("a").and_then(|entity| entity.role(kind, now())).expect("a role").clone()
}
