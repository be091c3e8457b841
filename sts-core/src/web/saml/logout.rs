//! The messages of SAML Single Logout (SAML core §3.7).

use super::binding::{Incoming, Outgoing, QuerySignature, REQUEST, RESPONSE};
use super::logout_request::LogoutRequest;
use super::partner::{Partner, unsigned};
use super::status::{SUCCESS, read_status, write_status};
use crate::metadata::{Location, POST, REDIRECT, SOAP};
use crate::saml::claimed_issuer;
use crate::soap::Envelope;
use crate::web::http::paths::UPSTREAM_SLO;
use crate::web::http::{Context, NextRequest, Refusal, Reply, Result, SignOutStage, Status, bad};
use crate::web::pages;
use crate::web::session::{SamlParticipant, Session};
use crate::xml;
use crate::xml::ns::{SAMLP, SOAP11};
use crate::xml::{Document, Element, Writer};

/// Whether a party has confirmed, or why not.
pub(in crate::web) type Confirmation = std::result::Result<(), String>;

/// A response that has not been checked yet.
pub(in crate::web) struct LogoutResponse {
    /// Unverified, it only finds the party whose answer is awaited.
    pub request_id: String,
    incoming: Incoming,
}

/// The `LogoutResponse` that this request brings, if it brings one.
pub(in crate::web) fn read_response(context: &mut Context<'_>) -> Result<Option<LogoutResponse>> {
    if context.fields()?.get(RESPONSE)?.is_none() {
        return Ok(None);
    }
    let incoming = Incoming::read(context, RESPONSE)?;
    let document = Document::parse(&incoming.xml)?;
    context.sign_out_stage = Some(SignOutStage::Ended);
    let request_id = document.root().required_attribute("InResponseTo")?.into();
    Ok(Some(LogoutResponse { request_id, incoming }))
}

impl LogoutResponse {
    pub fn judge(&self, context: &Context<'_>, party: &SamlParticipant) -> Confirmation {
        let document = Document::parse(&self.incoming.xml).map_err(|error| error.to_string())?;
        let here = context.url(context.request.path());
        judge(context, party, document.root(), self.incoming.query_signature.as_ref(), Some(&here))
    }
}

/// Also gives the sessions that the request identifies without our cookie.
pub(in crate::web) fn read_request(context: &mut Context<'_>) -> Result<(LogoutRequest, Vec<Session>)> {
    let incoming = Incoming::read(context, REQUEST)?;
    let (document, here) = (Document::parse(&incoming.xml)?, context.url(context.request.path()));
    let (root, signature) = (document.root(), incoming.query_signature.as_ref());
    let is_upstream = context.request.path() == UPSTREAM_SLO;
    let partner = Partner::find(context, &claimed_issuer(root), is_upstream)?;
    context.audit.audience = Some(partner.id.into());
    let message = partner.open(context, root, "LogoutRequest", signature, Some(&here))?;
    if partner.can_sign() && !message.is_signed {
        return Err(unsigned("LogoutRequest", &partner));
    }
    LogoutRequest::read(context, &partner, is_upstream, message, incoming.relay_state.clone())
}

/// `None` if the partner has no address for the answer.
pub(in crate::web) fn confirm(
    context: &Context<'_>,
    request: &LogoutRequest,
    is_partial: bool,
) -> Result<Option<NextRequest>> {
    respond(context, request, if is_partial { &[SUCCESS, "PartialLogout"] } else { &[SUCCESS] })
}

pub(in crate::web) fn refuse(context: &mut Context<'_>, request: &LogoutRequest) -> Result<Reply> {
    let refusal =
        Refusal::denied(Status::UnknownPrincipal, "no session is found for this NameID and SessionIndex");
    let (Some(onward), Refusal::Denied(denial)) =
        (respond(context, request, &["Requester", "UnknownPrincipal"])?, &refusal)
    else {
        return Err(refusal);
    };
    let mut fault = denial.fault();
    if let Some(why) = &request.unreadable {
        fault.cause = format!("the EncryptedID cannot be read: {why}");
    }
    context.audit.record_fault(fault);
    Ok(pages::send(context, onward))
}

pub(in crate::web) fn takes_response(context: &Context<'_>, request: &LogoutRequest) -> bool {
    Partner::find(context, &request.partner, request.is_upstream)
        .is_ok_and(|partner| response_place(&partner).is_some())
}

/// The binding and the address.
fn response_place<'a>(partner: &Partner<'a>) -> Option<(&'a str, &'a str)> {
    let logout = &partner.role.sso.logout;
    let mut places = [POST, REDIRECT]
        .into_iter()
        .flat_map(|binding| logout.iter().filter(move |it| it.binding == binding));
    places.find_map(|it| Some((&*it.binding, it.urls().last()?)))
}

fn respond(context: &Context<'_>, request: &LogoutRequest, codes: &[&str]) -> Result<Option<NextRequest>> {
    let partner = Partner::find(context, &request.partner, request.is_upstream)?;
    let Some((binding, url)) = response_place(&partner) else { return Ok(None) };
    let response = Outgoing::new(context, "LogoutResponse", url, &[("InResponseTo", &request.id)], |w| {
        write_status(w, codes, |_| {})
    })?;
    response.through_browser(binding, request.relay_state.as_deref(), &partner.signer).map(Some)
}

/// The party, and the first of these bindings by which it takes requests.
fn reach<'a>(
    context: &Context<'a>,
    party: &SamlParticipant,
    bindings: &[&str],
) -> Option<(Partner<'a>, &'a Location)> {
    let partner = Partner::find(context, &party.id, party.is_upstream).ok()?;
    let places = &partner.role.sso.logout;
    let place = bindings
        .iter()
        .find_map(|binding| places.iter().find(|it| it.binding == *binding && !it.url.is_empty()))?;
    Some((partner, place))
}

pub(in crate::web) fn has_front_channel(context: &Context<'_>, party: &SamlParticipant) -> bool {
    reach(context, party, &[REDIRECT, POST]).is_some()
}

/// Gives the request's ID too.
pub(in crate::web) fn by_browser(
    context: &Context<'_>,
    party: &SamlParticipant,
) -> Result<(String, NextRequest)> {
    let (partner, place) = reach(context, party, &[REDIRECT, POST])
        .ok_or_else(|| bad(format_args!("{} takes no LogoutRequest", party.id)))?;
    let request = write_request(context, party, &place.url)?;
    Ok((request.id.clone(), request.through_browser(&place.binding, None, &partner.signer)?))
}

/// One outcome for each party, in order.
pub(in crate::web) fn by_soap(
    context: &Context<'_>,
    parties: &[SamlParticipant],
) -> Result<Vec<Confirmation>> {
    let (mut messages, mut sent) = (Vec::new(), Vec::new());
    for party in parties {
        let Some((partner, place)) = context.site.back_channel.and(reach(context, party, &[SOAP])) else {
            sent.push(None);
            continue;
        };
        let request = write_request(context, party, &place.url)?;
        sent.push(Some(request.id.clone()));
        let signed = request.signed(&partner.signer)?;
        let envelope = Writer::render(|w| {
            w.tag(SOAP11, "Envelope").children(|w| w.tag(SOAP11, "Body").children(|w| w.raw(&signed)))
        });
        messages.push((place.url.as_str(), envelope));
    }
    let channel = context.site.back_channel.filter(|_| !messages.is_empty());
    let mut replies = channel.map(|channel| channel.post_all(&messages)).unwrap_or_default().into_iter();
    let outcome = |(party, request_id): (&SamlParticipant, Option<String>)| {
        let request_id = request_id.ok_or("it takes no LogoutRequest")?;
        let reply = replies.next().ok_or("the back channel gave no answer")??;
        let text = xml::decode(&reply).map_err(|error| error.to_string())?;
        let document = Document::parse(&text).map_err(|error| error.to_string())?;
        let body = Envelope::read(document.root()).map_err(|fault| fault.cause)?.body;
        let response = body.only_child().ok().filter(|it| it.attribute("InResponseTo") == Some(&request_id));
        judge(context, party, response.ok_or("the reply does not answer our request")?, None, None)
    };
    Ok(parties.iter().zip(sent).map(outcome).collect())
}

fn write_request(context: &Context<'_>, party: &SamlParticipant, url: &str) -> Result<Outgoing> {
    Outgoing::new(context, "LogoutRequest", url, &[], |w| {
        party.name.write(w, party.name_service.as_deref());
        party.index.iter().for_each(|index| w.tag(SAMLP, "SessionIndex").text(index));
    })
}

/// On the back channel, where there is no `destination`, the connection vouches for an unsigned response.
fn judge(
    context: &Context<'_>,
    party: &SamlParticipant,
    root: Element<'_>,
    signature: Option<&QuerySignature>,
    destination: Option<&str>,
) -> Confirmation {
    let check = || {
        let partner = Partner::find(context, &party.id, party.is_upstream)?;
        let message = partner.open(context, root, "LogoutResponse", signature, destination)?;
        if destination.is_some() && partner.can_sign() && !message.is_signed {
            return Err(unsigned("LogoutResponse", &partner));
        }
        Ok(read_status(message.root)?)
    };
    match check() {
        Ok(codes) if codes == [SUCCESS] => Ok(()),
        Ok(codes) => Err(format!("it answered {}", codes.join(", "))),
        Err(Refusal::Page(_, fault)) => Err(fault.cause),
        Err(Refusal::Denied(denial)) => Err(denial.message),
    }
}
