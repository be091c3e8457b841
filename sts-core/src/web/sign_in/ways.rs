//! The ways of signing in that could meet a flow's requirements.

use crate::domain::{Peer, Principal, RelyingParty, Upstream};
use crate::profile::authn_context::{CERTIFICATE, CODE, PASSWORD, UpstreamContext};
use crate::saml::{Level, Levels};
use crate::soap::{Fault, FaultCode};
use crate::web::http::{Context, Result};
use crate::web::session::Flow;
use crate::wss::PresentedCertificate;

pub(super) struct Ways<'a> {
    pub password: bool,
    pub certificate: Option<Principal>,
    pub upstreams: Vec<UpstreamWay<'a>>,
}

pub(super) struct UpstreamWay<'a> {
    pub peer: &'a Peer,
    pub upstream: &'a Upstream,
    pub requested: UpstreamContext,
}

pub(super) fn is_strong_enough(
    flow: &Flow,
    service: &RelyingParty,
    levels: Levels,
    methods: &[String],
) -> bool {
    levels.authentication >= service.minimum.authentication
        && flow.requirements.authn_context.is_met(service.rules().level(levels), methods)
}

/// The owner of the certificate whose key the browser has proved in the TLS handshake.
pub(super) fn certificate_holder(context: &Context<'_>) -> Result<std::result::Result<Principal, Fault>> {
    let Some(der) = context.request.tls_client_certificate else {
        return Ok(Err(Fault::unauthenticated("the browser has presented no certificate")));
    };
    let presented = PresentedCertificate::Whole(der.to_vec());
    Ok(match context.provider()?.by_certificate(&presented, context.clock.now) {
        Ok((principal, certificate)) if certificate.key_is_strong() => Ok(principal),
        Ok(_) => Err(Fault::unauthenticated("the certificate's key is too weak")),
        Err(fault) if fault.code == FaultCode::Server => return Err(fault.into()),
        Err(fault) => Err(fault),
    })
}

impl<'a> Ways<'a> {
    pub fn find(context: &Context<'a>, flow: &Flow) -> Result<Self> {
        let (provider, service) = (context.provider()?, flow.relying_party(context)?);
        let may_use = |issuer: &str| flow.requirements.home.as_ref().is_none_or(|home| home == issuer);
        let would_do = |levels, methods: &[&str]| {
            let methods: Vec<_> = methods.iter().map(|&it| it.into()).collect();
            may_use(&provider.issuer) && is_strong_enough(flow, service, levels, &methods)
        };
        let at_best = |authentication| Levels { authentication, registration: Level::VeryHigh };
        let upstreams =
            provider.upstreams().filter(|(peer, _)| may_use(&peer.issuer)).filter_map(|(peer, upstream)| {
                let requested = flow.requirements.authn_context.for_upstream(
                    service.minimum.authentication,
                    &upstream.methods,
                    peer.caps.authentication,
                )?;
                Some(UpstreamWay { peer, upstream, requested })
            });
        Ok(Self {
            password: would_do(at_best(Level::Normal), &[PASSWORD])
                || would_do(at_best(Level::High), &[PASSWORD, CODE]),
            certificate: certificate_holder(context)?
                .ok()
                .filter(|holder| would_do(holder.levels, &[CERTIFICATE])),
            upstreams: upstreams.collect(),
        })
    }
}
