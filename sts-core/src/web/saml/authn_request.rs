//! Turns a service's `AuthnRequest` into a flow.

use super::binding::{Incoming, REQUEST};
use super::partner::{MAX_AGE, Partner, unsigned};
use crate::domain::RelyingParty;
use crate::metadata::{POST, REDIRECT, Role};
use crate::profile::authn_context::{CERTIFICATE, Comparison, RequestedClass};
use crate::profile::{Extension, ExtensionError, RequestedClaim};
use crate::saml::{NameId, claimed_issuer};
use crate::web::http::paths::SSO;
use crate::web::http::{Context, Language, Refusal, Result, Status, bad};
use crate::web::session::{FLOW_LIFETIME, Flow, Requirements, SamlRequest, Source, unregistered};
use crate::xml::ns::{NONE, SAML2, SAMLP};
use crate::xml::{Document, Element};

/// All of a request's requirements must fit into a URL.
const MAX_REQUIREMENTS_BYTES: usize = 12 << 10;
const MAX_SHOWN_CHARS: usize = 500;

/// A request that is known to come from its service, and to name one of its addresses.
pub(in crate::web) struct AuthnRequest {
    pub flow: Flow,
    /// Whether it can be met. If not, the service may be told.
    pub verdict: Result<()>,
}

pub(in crate::web) fn read(context: &mut Context<'_>) -> Result<AuthnRequest> {
    let provider = context.provider()?;
    let incoming = Incoming::read(context, REQUEST)?;
    let document = Document::parse(&incoming.xml)?;
    let partner = Partner::find(context, &claimed_issuer(document.root()), false)?;
    let service = provider.service(partner.id)?;
    context.audit.audience = Some(service.id.clone());
    let message = partner.open(
        context,
        document.root(),
        "AuthnRequest",
        incoming.query_signature.as_ref(),
        Some(&context.url(SSO)),
    )?;
    if service.must_sign() && !message.is_signed {
        return Err(unsigned("AuthnRequest", &partner));
    }
    let mut request = SamlRequest {
        id: message.id.into(),
        forget_at: message.issued_at + MAX_AGE + FLOW_LIFETIME + context.clock.skew,
        relay_state: incoming.relay_state.clone(),
        wants_status_detail: false,
    };
    let reply_url = consumer(message.root, partner.role, &service.id)?;
    let mut requirements = Requirements::default();
    let verdict = read_requirements(context, message.root, service, &mut request, &mut requirements);
    let flow = Flow { requirements, ..Flow::new(context, &service.id, reply_url, Source::Saml(request)) };
    Ok(AuthnRequest { flow, verdict })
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

fn read_requirements(
    context: &Context<'_>,
    root: Element<'_>,
    service: &RelyingParty,
    request: &mut SamlRequest,
    requirements: &mut Requirements,
) -> Result<()> {
    let (features, extensions) = (service.rules().features(), root.optional(SAMLP, "Extensions")?);
    let extension = service.rules().read_extension(root, extensions, &service.settings)?;
    let overrides_index = extension.overrides_index;
    apply(extension, request, requirements)?;
    let is_offered =
        |binding: &&str| *binding == POST || *binding == REDIRECT && features.tolerates_redirect_binding;
    if let Some(other) = root.attribute("ProtocolBinding").filter(|binding| !is_offered(binding)) {
        return Err(Refusal::denied(
            Status::UnsupportedBinding,
            format_args!("responses go by HTTP-POST, not by {other}"),
        ));
    }
    requirements.is_passive = root.flag(NONE, "IsPassive")?;
    requirements.fresh_since =
        (root.flag(NONE, "ForceAuthn")? || requirements.is_transient).then_some(context.clock.now);
    let subject = root.optional(SAML2, "Subject")?;
    requirements.subject =
        subject.map(|subject| subject.required(SAML2, "NameID")).transpose()?.map(NameId::read);
    requirements.name_format = name_format(root, service)?;
    requirements.authn_context.any_of = requested_classes(root, features.certificate_class)?;
    let index = root.attribute("AttributeConsumingServiceIndex");
    let index = index
        .map(|text| text.parse::<u16>().map_err(|_| bad("AttributeConsumingServiceIndex is not a number")))
        .transpose()?;
    // SAML core §3.4.1.5.1.
    let count = root.optional(SAMLP, "Scoping")?.and_then(|scoping| scoping.attribute("ProxyCount"));
    requirements.proxy_count =
        count.map(|text| text.parse().map_err(|_| bad("ProxyCount is not a number"))).transpose()?;
    if requirements.proxy_count == Some(0) {
        requirements.home = Some(context.provider()?.issuer.clone());
    }
    if let Some(index) = index.filter(|_| !overrides_index) {
        let mut sets = service.browser.saml.iter().flat_map(|role| &role.sso.attribute_sets);
        let set = sets.find(|set| set.index == index);
        let set =
            set.ok_or_else(|| unsupported(format_args!("no attribute service has the index {index}")))?;
        requirements.claims.get_or_insert_with(|| {
            set.names.iter().map(|name| RequestedClaim { name: name.clone(), required: false }).collect()
        });
    }
    if serde_json::to_vec(requirements).is_ok_and(|json| json.len() <= MAX_REQUIREMENTS_BYTES) {
        return Ok(());
    }
    Err(unsupported("the request asks for too much"))
}

fn unsupported(why: impl std::fmt::Display) -> Refusal {
    Refusal::denied(Status::RequestUnsupported, why)
}

fn name_format(root: Element<'_>, service: &RelyingParty) -> Result<Option<String>> {
    let Some(policy) = root.optional(SAMLP, "NameIDPolicy")? else { return Ok(None) };
    let offered = service.rules().features().name_formats;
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

fn requested_classes(root: Element<'_>, certificate_class: Option<&str>) -> Result<Vec<RequestedClass>> {
    let Some(element) = root.optional(SAMLP, "RequestedAuthnContext")? else { return Ok(Vec::new()) };
    let comparison = match element.attribute("Comparison") {
        None | Some("exact") => Comparison::Exact,
        Some("minimum") => Comparison::Minimum,
        Some("better") => Comparison::Better,
        Some("maximum") => Comparison::Maximum,
        Some(other) => return Err(bad(format_args!("{other} is no Comparison"))),
    };
    let read = |class: &str| match Some(class) == certificate_class {
        true => RequestedClass::Method { name: CERTIFICATE.into(), class: class.into() },
        false => RequestedClass::new(class, comparison),
    };
    let classes: Vec<_> =
        element.all(SAML2, "AuthnContextClassRef").map(|class| read(&class.trimmed())).collect();
    if classes.is_empty() {
        return Err(Refusal::denied(Status::NoAuthnContext, "only an AuthnContextClassRef can be asked for"));
    }
    Ok(classes)
}

fn apply(extension: Extension, request: &mut SamlRequest, requirements: &mut Requirements) -> Result<()> {
    request.wants_status_detail = extension.wants_status_detail;
    requirements.language = extension.language.as_deref().and_then(Language::from_tag);
    match extension.error {
        Some(ExtensionError::Code(code)) => {
            return Err(Refusal::coded(Status::RequestDenied, Some(code), code));
        }
        Some(ExtensionError::Unsupported(why)) => return Err(unsupported(why)),
        None => {}
    }
    let shown = |text: String| text.chars().take(MAX_SHOWN_CHARS).collect();
    requirements.authn_context.only = extension.methods;
    requirements.claims = Some(extension.claims).filter(|claims| !claims.is_empty());
    requirements.is_transient = extension.is_transient;
    requirements.online_service = extension.online_service;
    requirements.display_name = extension.display_name.map(shown);
    requirements.purpose = extension.purpose.map(shown);
    requirements.back_url = extension.back_url;
    Ok(())
}
