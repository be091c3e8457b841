//! Leads each request to its protocol, and on into a sign-in or a sign-out.

use super::http::paths::{
    METADATA, PATHS, SIGN_IN, SIGN_OUT, SLO, SSO, UPSTREAM_ACS, UPSTREAM_METADATA, UPSTREAM_SLO,
    WS_FEDERATION,
};
use super::http::{
    Context, MAX_BODY_BYTES, Problem, Refusal, Reply, Request, Response, Result, SignOutStage, Site,
};
use super::saml::authn_request::AuthnRequest;
use super::sign_out::Initiator;
use super::ws_federation::Action;
use super::{pages, saml, sign_in, sign_out, ws_federation};

pub(crate) fn answer(site: Site<'_>, request: &Request<'_>) -> Response {
    let mut context = Context::new(site, request);
    let reply = route(&mut context).unwrap_or_else(|refusal| pages::refusal(&mut context, refusal));
    context.finish(reply)
}

fn route(context: &mut Context<'_>) -> Result<Reply> {
    let request = context.request;
    if [SLO, UPSTREAM_SLO, SIGN_OUT].contains(&request.path()) {
        context.sign_out_stage = Some(SignOutStage::Asked);
    }
    if request.body.len() > MAX_BODY_BYTES {
        return Err(Refusal::new(
            Problem::TooLarge,
            format_args!("the form is larger than {MAX_BODY_BYTES} bytes"),
        ));
    }
    match (request.method, request.path()) {
        ("GET" | "HEAD", METADATA) => saml::metadata::identity_provider(context),
        ("GET" | "HEAD", UPSTREAM_METADATA) => saml::metadata::service_provider(context),
        ("GET" | "POST", WS_FEDERATION) => match ws_federation::read(context)? {
            Action::SignIn(flow) => sign_in::begin(context, &flow, Ok(())),
            Action::SignOut { reply_url } => {
                sign_out::of_this_browser(context, Initiator::Browser { reply_url })
            }
            Action::Reply(reply) => Ok(reply),
        },
        ("GET" | "POST", SSO) => {
            let AuthnRequest { flow, verdict } = saml::authn_request::read(context)?;
            sign_in::begin(context, &flow, verdict)
        }
        ("GET" | "POST", SLO | UPSTREAM_SLO) => sign_out::by_saml(context),
        ("POST", UPSTREAM_ACS) => saml::broker::receive(context),
        ("GET", UPSTREAM_ACS) => sign_in::after_upstream(context),
        ("GET", SIGN_IN) => sign_in::resume(context),
        ("POST", SIGN_IN) => sign_in::submit(context),
        ("GET", SIGN_OUT) => sign_out::ask(context),
        ("POST", SIGN_OUT) => sign_out::confirm(context),
        (method, path) if PATHS.contains(&path) => {
            Err(Refusal::new(Problem::Method, format_args!("{path} does not take {method}")))
        }
        _ => Err(Refusal::new(Problem::NotFound, "nothing is at this address")),
    }
}
