//! The messages of SAML Single Logout (SAML core §3.7).

use super::binding::{Incoming, Outgoing, QuerySignature, REQUEST, RESPONSE, bad};
use super::logout_request::LogoutRequest;
use super::partner::{Partner, unsigned};
use super::response::{SUCCESS, read_status, write_status};
use crate::metadata::{Location, POST, REDIRECT, SOAP};
use crate::saml::claimed_issuer;
use crate::soap::Envelope;
use crate::web::pages::{self, Onward};
use crate::web::refusal::Status;
use crate::web::session::SamlParticipant;
use crate::web::sign_out::{self, Initiator, SignOut};
use crate::web::{Leaving, Refusal, Reply, Result, UPSTREAM_SLO, Visit};
use crate::xml::ns::{SAMLP, SOAP11};
use crate::xml::{self, Document, Element, Writer};

/// Whether a party has confirmed, or why not.
type Confirmation = std::result::Result<(), String>;

pub(in crate::web) fn receive(visit: &mut Visit<'_>) -> Result<Reply> {
    let is_response = visit.fields()?.get(RESPONSE)?.is_some();
    let incoming = Incoming::read(visit, if is_response { RESPONSE } else { REQUEST })?;
    let (document, here) = (Document::parse(&incoming.xml)?, visit.url(visit.request.path()));
    let (root, signature) = (document.root(), incoming.query_signature.as_ref());
    if is_response {
        visit.leaving = Some(Leaving::Ended);
        // Unverified, the ID only finds the party whose word is awaited.
        return SignOut::resume(visit, root.required_attribute("InResponseTo")?, |visit, party| {
            judge(visit, party, root, signature, Some(&here))
        });
    }
    let is_upstream = visit.request.path() == UPSTREAM_SLO;
    let partner = Partner::find(visit, &claimed_issuer(root), is_upstream)?;
    visit.audit.audience = Some(partner.id.into());
    let message = partner.open(visit, (root, "LogoutRequest"), signature, Some(&here))?;
    if partner.can_sign() && !message.is_signed {
        return Err(unsigned("LogoutRequest", &partner));
    }
    let (request, sessions) =
        LogoutRequest::read(visit, (&partner, is_upstream), message, incoming.relay_state.clone())?;
    match request.has_index {
        true => sign_out::end(visit, sessions, Initiator::Saml(request)),
        false => sign_out::of_this_browser(visit, Initiator::Saml(request)),
    }
}

/// `None` if the partner has no address for the answer.
pub(in crate::web) fn confirm(
    visit: &Visit<'_>,
    request: &LogoutRequest,
    is_partial: bool,
) -> Result<Option<Onward>> {
    respond(visit, request, if is_partial { &[SUCCESS, "PartialLogout"] } else { &[SUCCESS] })
}

pub(in crate::web) fn refuse(visit: &mut Visit<'_>, request: &LogoutRequest) -> Result<Reply> {
    let refusal =
        Refusal::denied(Status::UnknownPrincipal, "no session is found for this NameID and SessionIndex");
    let (Some(onward), Refusal::Denied(denial)) =
        (respond(visit, request, &["Requester", "UnknownPrincipal"])?, &refusal)
    else {
        return Err(refusal);
    };
    let mut fault = denial.fault();
    if let Some(why) = &request.unreadable {
        fault.cause = format!("the EncryptedID cannot be read: {why}");
    }
    visit.audit.record_fault(fault);
    Ok(pages::send(visit, onward))
}

pub(in crate::web) fn takes_response(visit: &Visit<'_>, request: &LogoutRequest) -> bool {
    Partner::find(visit, &request.partner, request.is_upstream)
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

fn respond(visit: &Visit<'_>, request: &LogoutRequest, codes: &[&str]) -> Result<Option<Onward>> {
    let partner = Partner::find(visit, &request.partner, request.is_upstream)?;
    let Some((binding, url)) = response_place(&partner) else { return Ok(None) };
    let response = Outgoing::new(visit, "LogoutResponse", url, &[("InResponseTo", &request.id)], |w| {
        write_status(w, codes, |_| {})
    })?;
    response.through_browser(binding, request.relay_state.as_deref(), &partner.signer).map(Some)
}

/// The party, and the first of these bindings by which it takes requests.
fn reach<'a>(
    visit: &Visit<'a>,
    party: &SamlParticipant,
    bindings: &[&str],
) -> Option<(Partner<'a>, &'a Location)> {
    let partner = Partner::find(visit, &party.id, party.is_upstream).ok()?;
    let places = &partner.role.sso.logout;
    let place = bindings
        .iter()
        .find_map(|binding| places.iter().find(|it| it.binding == *binding && !it.url.is_empty()))?;
    Some((partner, place))
}

pub(in crate::web) fn has_front_channel(visit: &Visit<'_>, party: &SamlParticipant) -> bool {
    reach(visit, party, &[REDIRECT, POST]).is_some()
}

/// Gives the request's ID too.
pub(in crate::web) fn by_browser(visit: &Visit<'_>, party: &SamlParticipant) -> Result<(String, Onward)> {
    let (partner, place) = reach(visit, party, &[REDIRECT, POST])
        .ok_or_else(|| bad(format_args!("{} takes no LogoutRequest", party.id)))?;
    let request = write_request(visit, party, &place.url)?;
    Ok((request.id.clone(), request.through_browser(&place.binding, None, &partner.signer)?))
}

/// One outcome for each party, in order.
pub(in crate::web) fn by_soap(visit: &Visit<'_>, parties: &[SamlParticipant]) -> Result<Vec<Confirmation>> {
    let (mut messages, mut sent) = (Vec::new(), Vec::new());
    for party in parties {
        let Some((partner, place)) = visit.site.back_channel.and(reach(visit, party, &[SOAP])) else {
            sent.push(None);
            continue;
        };
        let request = write_request(visit, party, &place.url)?;
        sent.push(Some(request.id.clone()));
        let signed = request.signed(&partner.signer)?;
        let envelope = Writer::render(|w| {
            w.tag(SOAP11, "Envelope").children(|w| w.tag(SOAP11, "Body").children(|w| w.raw(&signed)))
        });
        messages.push((place.url.as_str(), envelope));
    }
    let channel = visit.site.back_channel.filter(|_| !messages.is_empty());
    let mut replies = channel.map(|channel| channel.post_all(&messages)).unwrap_or_default().into_iter();
    let outcome = |(party, request_id): (&SamlParticipant, Option<String>)| {
        let request_id = request_id.ok_or("it takes no LogoutRequest")?;
        let reply = replies.next().ok_or("the back channel gave no answer")??;
        let text = xml::decode(&reply).map_err(|error| error.to_string())?;
        let document = Document::parse(&text).map_err(|error| error.to_string())?;
        let body = Envelope::read(document.root()).map_err(|fault| fault.cause)?.body;
        let response = body.only_child().ok().filter(|it| it.attribute("InResponseTo") == Some(&request_id));
        judge(visit, party, response.ok_or("the reply does not answer our request")?, None, None)
    };
    Ok(parties.iter().zip(sent).map(outcome).collect())
}

fn write_request(visit: &Visit<'_>, party: &SamlParticipant, url: &str) -> Result<Outgoing> {
    Outgoing::new(visit, "LogoutRequest", url, &[], |w| {
        party.name.write(w, party.name_service.as_deref());
        party.index.iter().for_each(|index| w.tag(SAMLP, "SessionIndex").text(index));
    })
}

/// On the back channel, where there is no `destination`, the connection vouches for an unsigned response.
fn judge(
    visit: &Visit<'_>,
    party: &SamlParticipant,
    root: Element<'_>,
    signature: Option<&QuerySignature>,
    destination: Option<&str>,
) -> Confirmation {
    let check = || {
        let partner = Partner::find(visit, &party.id, party.is_upstream)?;
        let message = partner.open(visit, (root, "LogoutResponse"), signature, destination)?;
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
