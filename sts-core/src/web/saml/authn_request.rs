//! Turns a service's `AuthnRequest` into a flow.

use super::binding::{Incoming, REQUEST, bad};
use super::partner::{MAX_AGE, Partner, unsigned};
use crate::domain::RelyingParty;
use crate::metadata::{POST, REDIRECT, Role};
use crate::profile::{Profile, Wish, bundid, osi};
use crate::saml::{NameId, claimed_issuer};
use crate::web::assurance::{self, Comparison, Want};
use crate::web::flow::{self, Flow, Protocol, SamlRequest, Terms, unregistered};
use crate::web::refusal::Status;
use crate::web::texts::Language;
use crate::web::{Refusal, Reply, Result, SSO, Visit, sign_in};
use crate::xml::ns::{NONE, SAML2, SAMLP};
use crate::xml::{Document, Element};

/// All of a request's terms must fit into a URL.
const MAX_TERMS_BYTES: usize = 12 << 10;
const MAX_SHOWN_CHARS: usize = 500;

pub(in crate::web) fn receive(visit: &mut Visit<'_>) -> Result<Reply> {
    let provider = visit.provider()?;
    let incoming = Incoming::read(visit, REQUEST)?;
    let document = Document::parse(&incoming.xml)?;
    let partner = Partner::find(visit, &claimed_issuer(document.root()), false)?;
    let service = provider.service(partner.id)?;
    visit.audit.audience = Some(service.id.clone());
    let message = partner.open(
        visit,
        (document.root(), "AuthnRequest"),
        incoming.query_signature.as_ref(),
        Some(&visit.url(SSO)),
    )?;
    if service.must_sign() && !message.is_signed {
        return Err(unsigned("AuthnRequest", &partner));
    }
    let mut request = SamlRequest {
        id: message.id.into(),
        forget_at: message.issued_at + MAX_AGE + flow::LIFETIME + visit.clock.skew,
        relay_state: incoming.relay_state.clone(),
        wants_status_detail: false,
    };
    let reply_url = consumer(message.root, partner.role, &service.id)?;
    let mut terms = Terms::default();
    let verdict = read_terms(visit, message.root, service, &mut request, &mut terms);
    let flow = Flow { terms, ..Flow::new(visit, &service.id, reply_url, Protocol::Saml(request)) };
    flow.run(visit, |visit| verdict.and_then(|()| sign_in::begin(visit, &flow)))
}

fn consumer<'r>(request: Element<'_>, role: &'r Role, service: &str) -> Result<&'r str> {
    let mut consumers = role.sso.consumers.iter().filter(|it| it.location.binding == POST);
    let (found, named) = match (
        request.attribute("AssertionConsumerServiceURL"),
        request.attribute("AssertionConsumerServiceIndex"),
    ) {
        (Some(url), _) => (consumers.find(|it| it.location.url == url), url.into()),
        (None, Some(index)) => {
            (consumers.find(|it| Ok(it.index) == index.parse()), format!("with the index {index}"))
        }
        (None, None) => (
            consumers.min_by_key(|it| it.is_default.map_or(1, |is| if is { 0 } else { 2 })),
            "for POST".into(),
        ),
    };
    found.map(|it| it.location.url.as_str()).ok_or_else(|| unregistered(&named, service))
}

fn read_terms(
    visit: &Visit<'_>,
    root: Element<'_>,
    service: &RelyingParty,
    request: &mut SamlRequest,
    terms: &mut Terms,
) -> Result<()> {
    let extensions = root.optional(SAMLP, "Extensions")?;
    if service.profile == Some(Profile::BundId) {
        apply_bundid(bundid::Extension::read(extensions, service.browser.is_strict)?, request, terms)?;
    }
    // OSI lists Redirect among the values, and still answers by POST.
    let is_offered =
        |binding: &&str| *binding == POST || *binding == REDIRECT && service.profile == Some(Profile::Osi);
    if let Some(other) = root.attribute("ProtocolBinding").filter(|binding| !is_offered(binding)) {
        return Err(Refusal::denied(
            Status::UnsupportedBinding,
            format_args!("responses go by HTTP-POST, not by {other}"),
        ));
    }
    terms.is_passive = root.flag(NONE, "IsPassive")?;
    terms.fresh_since = root.flag(NONE, "ForceAuthn")?.then_some(visit.clock.now);
    let subject = root.optional(SAML2, "Subject")?;
    terms.subject = subject.map(|subject| subject.required(SAML2, "NameID")).transpose()?.map(NameId::read);
    terms.name_format = name_format(root, service)?;
    terms.assurance.any_of = wants(root, service.profile)?;
    let index = root.attribute("AttributeConsumingServiceIndex");
    let index = index
        .map(|text| text.parse::<u16>().map_err(|_| bad("AttributeConsumingServiceIndex is not a number")))
        .transpose()?;
    if service.profile == Some(Profile::Osi) {
        apply_osi(
            extensions.map(osi::Extension::read).transpose()?.unwrap_or_default(),
            index,
            service,
            terms,
        )?;
    }
    terms.fresh_since = terms.fresh_since.or(terms.is_transient.then_some(visit.clock.now));
    // SAML core §3.4.1.5.1.
    let count = root.optional(SAMLP, "Scoping")?.and_then(|scoping| scoping.attribute("ProxyCount"));
    terms.proxy_count =
        count.map(|text| text.parse().map_err(|_| bad("ProxyCount is not a number"))).transpose()?;
    if terms.proxy_count == Some(0) {
        terms.home = Some(visit.provider()?.issuer.clone());
    }
    if let Some(index) =
        index.filter(|_| terms.online_service.is_none() && service.profile != Some(Profile::BundId))
    {
        let set = service
            .browser
            .saml
            .iter()
            .flat_map(|role| &role.sso.attribute_sets)
            .find(|set| set.index == index);
        let set =
            set.ok_or_else(|| unsupported(format_args!("no attribute service has the index {index}")))?;
        terms.wishes.get_or_insert_with(|| {
            set.names.iter().map(|name| Wish { name: name.clone(), required: false }).collect()
        });
    }
    if serde_json::to_vec(terms).is_ok_and(|json| json.len() <= MAX_TERMS_BYTES) {
        return Ok(());
    }
    Err(unsupported("the request asks for too much"))
}

fn unsupported(why: impl std::fmt::Display) -> Refusal {
    Refusal::denied(Status::RequestUnsupported, why)
}

fn name_format(root: Element<'_>, service: &RelyingParty) -> Result<Option<String>> {
    let Some(policy) = root.optional(SAMLP, "NameIDPolicy")? else { return Ok(None) };
    let offered: &[&str] = match service.profile {
        Some(Profile::Osi) => &[NameId::PERSISTENT, NameId::TRANSIENT],
        Some(Profile::BundId) => &[NameId::TRANSIENT],
        None => &[NameId::PERSISTENT, NameId::TRANSIENT, NameId::EMAIL],
    };
    let refuse = |why: &dyn std::fmt::Display| Err(Refusal::denied(Status::InvalidNameIDPolicy, why));
    match policy.attribute("Format") {
        _ if policy.attribute("SPNameQualifier").is_some_and(|other| other != service.id) => {
            refuse(&"names are given only for the service itself")
        }
        None | Some(NameId::UNSPECIFIED) => Ok(None),
        Some(format) if offered.contains(&format) => Ok(Some(format.into())),
        Some(other) => refuse(&format_args!("the format {other} is not offered")),
    }
}

fn wants(root: Element<'_>, profile: Option<Profile>) -> Result<Vec<Want>> {
    let Some(context) = root.optional(SAMLP, "RequestedAuthnContext")? else { return Ok(Vec::new()) };
    let comparison = match context.attribute("Comparison") {
        None | Some("exact") => Comparison::Exact,
        Some("minimum") => Comparison::Minimum,
        Some("better") => Comparison::Better,
        Some("maximum") => Comparison::Maximum,
        Some(other) => return Err(bad(format_args!("{other} is no Comparison"))),
    };
    let want = |class: &str| match profile {
        // OSI's name for a certificate. Its tokens state only the level, so no card is claimed.
        Some(Profile::Osi) if class == assurance::SMARTCARD_CLASS => {
            Want::Method { name: assurance::CERTIFICATE.into(), class: class.into() }
        }
        _ => Want::new(class, comparison),
    };
    let wants: Vec<_> =
        context.all(SAML2, "AuthnContextClassRef").map(|class| want(&class.trimmed())).collect();
    if wants.is_empty() {
        return Err(Refusal::denied(Status::NoAuthnContext, "only an AuthnContextClassRef can be asked for"));
    }
    Ok(wants)
}

fn apply_osi(
    extension: osi::Extension,
    index: Option<u16>,
    service: &RelyingParty,
    terms: &mut Terms,
) -> Result<()> {
    let mut online = service.browser.online_services.iter();
    let addressed = match (index, &extension.short_name) {
        (Some(index), _) if online.len() > 0 => Some(
            online
                .find(|it| it.index == index)
                .ok_or_else(|| unsupported(format_args!("no online service has the index {index}")))?,
        ),
        (Some(_), _) => None,
        (None, Some(name)) => Some(
            online
                .find(|it| it.short_name == *name)
                .ok_or_else(|| unsupported(format_args!("no online service is called {name}")))?,
        ),
        (None, None) => online.find(|it| it.is_default),
    };
    terms.online_service = addressed.map(|it| it.index);
    terms.is_transient = extension.is_transient;
    terms.wishes = Some(extension.wishes).filter(|wishes| !wishes.is_empty());
    let wants_eid =
        matches!(terms.assurance.any_of.as_slice(), [Want::Method { name, .. }] if name == osi::EID);
    if terms.is_transient && service.browser.is_strict && !wants_eid {
        return Err(unsupported("a transient identification must ask for the class Eid alone"));
    }
    Ok(())
}

fn apply_bundid(extension: bundid::Extension, request: &mut SamlRequest, terms: &mut Terms) -> Result<()> {
    request.wants_status_detail = extension.wants_status_detail;
    terms.language = extension.language.as_deref().and_then(Language::from_tag);
    if let Some(code) = extension.error {
        return Err(Refusal::coded(Status::RequestDenied, Some(code), code));
    }
    let ours = |name: String| if name == bundid::PASSWORD { assurance::PASSWORD.into() } else { name };
    let shown = |text: String| text.chars().take(MAX_SHOWN_CHARS).collect();
    terms.assurance.only = extension.methods.map(|methods| methods.into_iter().map(ours).collect());
    terms.wishes = Some(extension.wishes).filter(|wishes| !wishes.is_empty());
    (terms.display_name, terms.purpose) = (extension.organisation.map(shown), extension.purpose.map(shown));
    terms.back_url = extension.back_url;
    Ok(())
}
