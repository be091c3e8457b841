//! Asks for consent where that is due, mints the token, and sends it off.

use std::borrow::Cow;

use chrono::TimeDelta;

use super::flow::{Flow, Progress, Protocol, SamlRequest, expired};
use super::refusal::Status;
use super::release::{self, Statement};
use super::session::{Login, Participant, SamlParticipant, Session};
use super::sign_in::User;
use super::{Problem, Refusal, Reply, Result, Visit, pages, saml, ws_federation};
use crate::crypto::sha256;
use crate::domain::RelyingParty;
use crate::profile::{Profile, bundid, osi};
use crate::saml::{Attributes, Authentication, Delivery, Draft, SamlVersion, Style};
use crate::trust::{Encryption, Grant, Issued, KeyType, Operation, Outcome, Terms, TrustVersion};

/// How long a browser has to bring a response to its service.
const DELIVERY: TimeDelta = TimeDelta::minutes(5);

pub(super) fn conclude(visit: &mut Visit<'_>, flow: &Flow, user: &User) -> Result<Reply> {
    visit.audit.caller = Some(user.principal.to_string());
    let (service, statement) = (flow.relying_party(visit)?, release::decide(visit, flow, user)?);
    let by_profile = match service.profile {
        Some(Profile::Osi) => flow.terms.is_transient || !statement.optional.is_empty(),
        profile => profile == Some(Profile::BundId),
    };
    let mut before = user.session.iter().flat_map(|session| session.parties(&service.id, false));
    let has_agreed = before.any(|party| {
        (statement.name.is_transient() || party.name == statement.name)
            && statement.claims.keys().all(|name| party.agreed.contains(name))
    });
    if !service.browser.consent.unwrap_or(by_profile) || has_agreed {
        return deliver(visit, flow, user, statement);
    }
    if flow.terms.is_passive {
        return Err(Refusal::denied(Status::NoPassive, "the user would have to be asked for consent"));
    }
    let progress = Progress::AwaitsConsent { login: user.login.clone(), methods: user.methods.clone() };
    pages::consent(visit, flow, &progress, &statement)
}

pub(super) fn after_consent(
    visit: &mut Visit<'_>,
    flow: &Flow,
    login: &Login,
    methods: &[String],
) -> Result<Reply> {
    let is_still_on =
        |session: &Session| session.login.as_ref().is_some_and(|now| now.family == login.family);
    let session = match flow.terms.is_transient {
        true => None,
        false => Some(Session::of_browser(visit)?.filter(is_still_on).ok_or_else(expired)?),
    };
    let principal = login.principal(visit)?.ok_or_else(expired)?;
    visit.audit.caller = Some(principal.to_string());
    let (user, fields) =
        (User { principal, login: login.clone(), methods: methods.to_vec(), session }, visit.fields()?);
    let mut statement = release::decide(visit, flow, &user)?;
    let service = flow.relying_party(visit)?;
    for held_back in statement.optional.iter().filter(|name| !fields.includes("release", name)) {
        statement.claims.retain(|claim, _| service.attribute_of(claim) != held_back);
    }
    deliver(visit, flow, &user, statement)
}

fn deliver(visit: &mut Visit<'_>, flow: &Flow, user: &User, statement: Statement) -> Result<Reply> {
    visit.audit.operation = Some(Operation::Issue);
    let service = flow.relying_party(visit)?;
    let (reply, issued) = match &flow.protocol {
        Protocol::WsFederation { context } => {
            join(visit, user, &Participant::WsFederation { reply_url: flow.reply_url.clone() })?;
            let issued = mint(visit, service, user, statement, None)?;
            let version = if service.browser.wants_trust_2005 {
                TrustVersion::February2005
            } else {
                TrustVersion::V1_3
            };
            let result = issued.passive_response(version, &service.id);
            (ws_federation::hand_over(visit, &flow.reply_url, &result, context.as_deref()), issued)
        }
        Protocol::Saml(request) => {
            use_up(visit, service, request)?;
            let session =
                join_by_saml(visit, service, user, &statement)?.map(|index| (index, user.login.ends_at));
            release::note_for_hints(visit, service, &user.principal, &statement.name)?;
            let until = user.login.ends_at.min(visit.clock.now + DELIVERY);
            let delivery = Delivery { request_id: &request.id, recipient: &flow.reply_url, until, session };
            let issued = mint(visit, service, user, statement, Some(delivery))?;
            (saml::response::grant(visit, flow, request, &issued.xml)?, issued)
        }
    };
    visit.audit.record(vec![Outcome::Issued(Box::new(issued))]);
    Ok(reply)
}

fn use_up(visit: &Visit<'_>, service: &RelyingParty, request: &SamlRequest) -> Result<()> {
    let key = sha256(["AuthnRequest", &service.id, &request.id].join("\0").as_bytes());
    let is_new = visit.site.vault.store().accept_once(&key, request.forget_at)?;
    is_new
        .then_some(())
        .ok_or_else(|| Refusal::new(Problem::Expired, "the request is a replay: it has got its token"))
}

fn join(visit: &Visit<'_>, user: &User, participant: &Participant) -> Result<()> {
    user.session
        .iter()
        .try_for_each(|session| session.update(visit, |session| session.join(participant)).map(drop))
}

/// Gives the `SessionIndex`, if there is a session.
fn join_by_saml(
    visit: &Visit<'_>,
    service: &RelyingParty,
    user: &User,
    statement: &Statement,
) -> Result<Option<String>> {
    let Some(session) = &user.session else { return Ok(None) };
    let known = session.parties(&service.id, false).find_map(|party| party.index.clone());
    let index = known.map_or_else(|| saml::logout_request::session_index(visit, &service.id, session), Ok)?;
    let party = SamlParticipant {
        id: service.id.clone(),
        is_upstream: false,
        name: statement.name.clone(),
        name_service: None,
        index: Some(index.clone()),
        agreed: statement.claims.keys().cloned().collect(),
    };
    join(visit, user, &Participant::Saml(party)).map(|()| Some(index))
}

fn mint(
    visit: &Visit<'_>,
    service: &RelyingParty,
    user: &User,
    statement: Statement,
    delivery: Option<Delivery<'_>>,
) -> Result<Issued> {
    let (provider, principal) = (visit.provider()?, &user.principal);
    let mut terms = Terms::by_default(provider.lifetimes, visit.clock.now)?;
    terms.end_by(principal.ends_at);
    let (id, is_saml) = (terms.id.to_string(), delivery.is_some());
    let version = service.browser.passive_version.filter(|_| !is_saml).unwrap_or(SamlVersion::V2_0);
    let signer = saml::signer_for(provider, service.profile);
    let draft = Draft {
        style: Style::Plain(version),
        // Profiles have no place for it, and their tokens never come back to us.
        advice: service
            .profile
            .is_none()
            .then(|| provider.seal(principal, &id, terms.expires_at + visit.clock.skew))
            .transpose()?,
        id,
        issuer: &provider.issuer,
        issued_at: terms.issued_at,
        expires_at: terms.expires_at,
        name: Cow::Owned(statement.name),
        key_info: None,
        audiences: statement.audiences,
        authentication: Authentication { instant: principal.authentication.instant, class: statement.class },
        levels: (!is_saml).then_some(principal.levels),
        attributes: match service.profile {
            Some(Profile::Osi) => Attributes::Written(osi::write_attributes(&statement.claims).into()),
            Some(Profile::BundId) => Attributes::Written(
                bundid::write_attributes(&statement.claims, principal.levels.registration).into(),
            ),
            None => Attributes::Claims(Cow::Owned(statement.claims)),
        },
        delivery,
    };
    let grant = Grant {
        draft,
        signer: &signer,
        token_type: version.ns().uri,
        key_type: KeyType::Bearer,
        proof: None,
        encrypt_for: service
            .encryption(terms.issued_at)
            .map_err(|fault| Refusal::denying(Status::RequestDenied, fault))?
            .map(|to| match service.profile {
                None => Encryption::for_service_and_us(to, &provider.secrets),
                Some(_) => Encryption::for_service(to),
            }),
        subject: Some(principal.to_string()),
    };
    Ok(grant.mint()?)
}
