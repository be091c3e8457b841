//! Sends a browser to an upstream provider, and takes it back into its flow.
//!
//! The response is a post from another site, so it comes without our cookies. What it says is stored under a
//! new name that only the posting browser learns, and counts once that browser shows the cookie that began
//! the flow. Neither the one who starts a sign-in nor the one who finishes it gets a session alone.

use std::net::IpAddr;

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use super::binding::{Incoming, Outgoing, RESPONSE, bad};
use super::partner::Partner;
use super::upstream_response::{self, Answer, Expected};
use crate::crypto::{random, secrets_equal};
use crate::domain::{Peer, Upstream};
use crate::metadata::{POST, REDIRECT};
use crate::profile::{Profile, Wish, bundid, osi};
use crate::saml::Level;
use crate::soap::{Fault, FaultCode};
use crate::vault::random_name;
use crate::web::assurance::{Ask, Scale};
use crate::web::fields::query;
use crate::web::flow::{Flow, expired};
use crate::web::refusal::Status;
use crate::web::sign_in::{self, Proof};
use crate::web::visit::BROWSER_COOKIE;
use crate::web::{Refusal, Reply, Result, UPSTREAM_ACS, Visit, pages};
use crate::xml::Writer;
use crate::xml::ns::{SAML2, SAMLP};

const ASKED: &str = "asked upstream";
const ANSWERED: &str = "answered upstream";
const PLACES_PER_ADDRESS: u16 = 4096;
const RETURN: TimeDelta = TimeDelta::minutes(2);

#[derive(Serialize, Deserialize)]
struct Asked {
    /// The second half of the `RelayState`; the first finds this record.
    secret: String,
    flow: Flow,
    browser: String,
    peer: String,
    request_id: String,
    ask: Ask,
}

#[derive(Serialize, Deserialize)]
enum Outcome {
    SignedIn(Box<Answer>),
    /// With the provider's innermost status code.
    Failed(String),
    /// Our mapping has denied, for this reason.
    Unwelcome(String),
}

impl Asked {
    /// Gives the `RelayState`. Any stranger can cause this, so each address has only so many places.
    fn store(&self, visit: &Visit<'_>) -> Result<String> {
        let network = match visit.request.remote_address.map(|address| address.to_canonical()) {
            Some(IpAddr::V6(address)) => (address.to_bits() >> 64) as u64,
            Some(IpAddr::V4(address)) => address.to_bits().into(),
            None => 0,
        };
        for bytes in random::<16>()?.as_chunks::<2>().0 {
            let place = format!("{network:x} {}", u16::from_ne_bytes(*bytes) % PLACES_PER_ADDRESS);
            let name = visit.site.vault.hide(&[ASKED, &place])?;
            let slot = visit.site.vault.slot::<Self>(ASKED, &name, visit.clock.now)?;
            if slot.value.is_none() && slot.write(self, self.flow.until)? {
                return Ok(format!("{name}.{}", self.secret));
            }
        }
        Err(Fault::unavailable("too many sign-ins at upstream providers are open from this address").into())
    }

    fn take(visit: &Visit<'_>, state: &str) -> Result<Option<Self>> {
        let (name, secret) = state.split_once('.').unwrap_or_default();
        let slot = visit.site.vault.slot::<Self>(ASKED, name, visit.clock.now)?;
        let is_meant = slot
            .value
            .as_ref()
            .is_some_and(|asked| secrets_equal(asked.secret.as_bytes(), secret.as_bytes()));
        Ok(if is_meant && slot.clear()? { slot.value } else { None })
    }
}

pub(in crate::web) fn send(
    visit: &mut Visit<'_>,
    flow: &Flow,
    (peer, upstream): (&Peer, &Upstream),
    ask: &Ask,
) -> Result<Reply> {
    let partner = Partner::find(visit, &peer.issuer, true)?;
    let place = [POST, REDIRECT]
        .into_iter()
        .find_map(|binding| partner.role.sso.sign_on.iter().find(|it| it.binding == binding));
    let place = place.ok_or_else(|| bad("the provider has no address for signing in"))?;
    let (consumer, name) = (visit.url(UPSTREAM_ACS), flow.name(flow.relying_party(visit)?));
    let is_forced = flow.terms.fresh_since.is_some();
    let attributes = [
        ("AssertionConsumerServiceURL", &*consumer),
        ("ProtocolBinding", POST),
        ("ForceAuthn", &is_forced.to_string()),
    ];
    let request = Outgoing::new(visit, "AuthnRequest", &place.url, &attributes, |w| {
        match upstream.profile {
            Some(Profile::Osi) => {
                let extension = osi::Extension {
                    is_transient: flow.terms.is_transient,
                    short_name: None,
                    wishes: upstream.wishes.clone(),
                };
                w.tag(SAMLP, "Extensions").children(|w| extension.write(w));
            }
            Some(Profile::BundId) => {
                let extension = bundid_extension(upstream, ask, name, visit.language.texts().tag);
                w.tag(SAMLP, "Extensions").children(|w| extension.write(w));
            }
            None => {}
        }
        write_context(w, upstream.profile, ask);
        if let Some(count) = flow.terms.proxy_count {
            w.tag(SAMLP, "Scoping").attr("ProxyCount", &count.saturating_sub(1).to_string()).empty();
        }
    })?;
    let asked = Asked {
        secret: random_name()?,
        flow: flow.clone(),
        browser: visit.browser()?,
        peer: peer.issuer.clone(),
        request_id: request.id.clone(),
        ask: ask.clone(),
    };
    let state = asked.store(visit)?;
    Ok(pages::send(visit, request.through_browser(&place.binding, Some(&state), &partner.signer)?))
}

fn bundid_extension(upstream: &Upstream, ask: &Ask, service_name: &str, language: &str) -> bundid::Extension {
    let mut wishes = upstream.wishes.clone();
    // Its NameID is transient, so only the bPK2 says who this is.
    for name in [bundid::BPK2, bundid::PROVED_BY] {
        if wishes.iter().all(|wish| wish.name != name) {
            wishes.push(Wish { name: name.into(), required: false });
        }
    }
    bundid::Extension {
        wants_status_detail: true,
        methods: ask.methods.clone(),
        wishes,
        organisation: Some(service_name.into()),
        language: Some(language.into()),
        online_service_id: upstream.online_service_id.clone(),
        ..bundid::Extension::default()
    }
}

fn write_context(w: &mut Writer, profile: Option<Profile>, ask: &Ask) {
    let is_asked =
        |name: &str| profile == Some(Profile::Osi) && ask.methods.iter().flatten().any(|it| it == name);
    let methods: Vec<String> =
        osi::METHODS.iter().filter(|row| is_asked(row.1)).map(|row| row.0.into()).collect();
    let (comparison, classes) = match profile {
        _ if !methods.is_empty() => ("exact", methods),
        Some(Profile::BundId) => ("minimum", vec![Scale::Stork.class(ask.level())]),
        None if ask.level() == Level::Normal => return,
        _ => ("minimum", vec![Scale::Eidas.class(ask.level())]),
    };
    w.tag(SAMLP, "RequestedAuthnContext").attr("Comparison", comparison).children(|w| {
        classes.iter().for_each(|class| w.tag(SAML2, "AuthnContextClassRef").text(class));
    });
}

pub(in crate::web) fn receive(visit: &mut Visit<'_>) -> Result<Reply> {
    let (incoming, now) = (Incoming::read(visit, RESPONSE)?, visit.clock.now);
    // Used up whatever follows, which also leaves a forger one try for each request.
    let asked = Asked::take(visit, incoming.relay_state.as_deref().unwrap_or_default())?;
    let asked = asked.ok_or_else(|| {
        Refusal::new(crate::web::Problem::Expired, "the response answers no open request of ours")
    })?;
    visit.audit.audience = Some(asked.flow.service.clone());
    let expected = Expected {
        peer: &asked.peer,
        request_id: &asked.request_id,
        ask: &asked.ask,
        fresh_since: asked.flow.terms.fresh_since,
    };
    let outcome = match upstream_response::read(visit, &incoming.xml, &expected)? {
        Err(code) => Outcome::Failed(code),
        Ok(word) => match word.admit(visit) {
            Ok(answer) => Outcome::SignedIn(Box::new(answer)),
            Err(fault) if fault.code == FaultCode::Server => return Err(fault.into()),
            Err(fault) => Outcome::Unwelcome(fault.cause),
        },
    };
    let name = random_name()?;
    visit.site.vault.put(ANSWERED, &name, &(&asked, &outcome), now + RETURN)?;
    Ok(Reply::redirect(format!("{}?{}", visit.url(UPSTREAM_ACS), query(&[("answer", &name)]))))
}

pub(in crate::web) fn resume(visit: &mut Visit<'_>) -> Result<Reply> {
    let (fields, browser) = (visit.fields()?, visit.request.cookie(BROWSER_COOKIE).unwrap_or_default());
    let stored: Option<(Asked, Outcome)> =
        visit.site.vault.take(ANSWERED, fields.required("answer")?, visit.clock.now)?;
    let (asked, outcome) = stored
        .filter(|(asked, _)| secrets_equal(asked.browser.as_bytes(), browser.as_bytes()))
        .ok_or_else(expired)?;
    asked.flow.run(visit, |visit| match outcome {
        Outcome::SignedIn(answer) => {
            let Answer { who, methods, one_of, participant } = *answer;
            let mut principal = who.principal().ok_or_else(expired)?;
            visit
                .provider()?
                .refresh(&mut principal)
                .map_err(|fault| Refusal::denying(Status::RequestDenied, fault))?;
            sign_in::accept(
                visit,
                &asked.flow,
                Proof { principal, methods, one_of, upstream: Some(participant) },
            )
        }
        Outcome::Failed(code) => {
            let status = [Status::NoAuthnContext, Status::RequestDenied]
                .into_iter()
                .find(|it| format!("{it:?}") == code);
            Err(Refusal::denied(
                status.unwrap_or(Status::AuthnFailed),
                format_args!("{} answered {code}", asked.peer),
            ))
        }
        Outcome::Unwelcome(cause) => {
            let fault = Fault::unauthenticated(cause).saying("this user is not admitted here");
            match asked.flow.protocol {
                crate::web::flow::Protocol::Saml(_) => {
                    visit.audit.record_fault(fault.clone());
                    Err(Refusal::denying(Status::RequestDenied, fault))
                }
                _ => Err(fault.into()),
            }
        }
    })
}
