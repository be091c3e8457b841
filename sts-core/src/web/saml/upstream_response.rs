//! Checks an upstream provider's `Response` (SAML profiles §4.1.4.3), and authenticates its subject.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use super::partner::{Message, Partner};
use super::status::{SUCCESS, read_status};
use crate::domain::{Account, Peer, StoredPrincipal, Upstream, Visitor};
use crate::dsig::Verified;
use crate::profile::Rules;
use crate::profile::authn_context::{EID, Scale, UpstreamContext};
use crate::saml::{Assertion, BEARER, Confirmation, Leeway, Level, Levels, first_value};
use crate::soap::{Fault, FaultCode};
use crate::web::http::paths::UPSTREAM_ACS;
use crate::web::http::{Context, Result, bad};
use crate::web::session::{Participant, SamlParticipant};
use crate::wss::decrypt_in_place;
use crate::xenc::EncryptedData;
use crate::xml::ns::{DS, SAML2, XENC};
use crate::xml::{Document, Element};

pub(super) struct Expected<'a> {
    pub peer: &'a str,
    pub request_id: &'a str,
    pub requested: &'a UpstreamContext,
    pub fresh_since: Option<DateTime<Utc>>,
}

/// What the provider has said, checked but not yet mapped.
pub(super) struct Checked<'a> {
    peer: &'a Peer,
    assertion: Assertion,
    visitor: Visitor,
    session_end: Option<DateTime<Utc>>,
    methods: Methods,
    participant: Participant,
}

struct Methods {
    /// Known to have been used.
    used: Vec<String>,
    /// One of these has been used, and the provider has not said which.
    one_of: Vec<String>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Answer {
    #[serde(rename = "who")]
    pub principal: StoredPrincipal,
    pub methods: Vec<String>,
    pub one_of: Vec<String>,
    pub participant: Participant,
}

/// The inner error is the status with which the provider has declined.
pub(super) fn read<'a>(
    context: &Context<'a>,
    xml: &str,
    expected: &Expected<'_>,
) -> Result<std::result::Result<Checked<'a>, String>> {
    let (provider, partner) = (context.provider()?, Partner::find(context, expected.peer, true)?);
    let (peer, upstream) =
        provider.upstream(expected.peer).ok_or_else(|| bad("the provider is no longer trusted"))?;
    let document = Document::parse(xml)?;
    let response =
        partner.open(context, document.root(), "Response", None, Some(&context.url(UPSTREAM_ACS)))?;
    if response.root.attribute("InResponseTo") != Some(expected.request_id) {
        return Err(bad("the Response answers another request"));
    }
    let codes = read_status(response.root)?;
    if codes.first() != Some(&SUCCESS) {
        return Ok(Err(codes.last().copied().unwrap_or_default().chars().take(64).collect()));
    }
    let is_token =
        |child: &Element<'_>| child.is(SAML2, "Assertion") || child.is(SAML2, "EncryptedAssertion");
    let token = response.root.at_most_one(response.root.children().filter(is_token), "assertion")?;
    let token = token.ok_or_else(|| response.root.missing("assertion"))?;
    let checked = if token.is(SAML2, "EncryptedAssertion") {
        encrypted(context, response, token, peer, upstream, expected)?
    } else if partner.profile.features().cipher.is_some() {
        return Err(bad(format_args!("{}'s assertion must be encrypted", partner.profile.features().name)));
    } else {
        let verified = match response.is_signed && token.all(DS, "Signature").next().is_none() {
            true => peer
                .verify(response.root, context.clock.now)
                .and_then(|(signed, _)| signed.child(token).ok_or_else(String::new)),
            false => peer.verify(token, context.clock.now).map(|(signed, _)| signed),
        };
        let verified = verified.map_err(|why| Fault::new(FaultCode::FailedCheck, why))?;
        check(context, verified, peer, upstream, expected)?
    };
    Ok(Ok(checked))
}

/// Anybody can encrypt for us, so the assertion needs a signature of its own.
fn encrypted<'a>(
    context: &Context<'a>,
    response: Message<'_>,
    token: Element<'_>,
    peer: &'a Peer,
    upstream: &Upstream,
    expected: &Expected<'_>,
) -> Result<Checked<'a>> {
    let data = EncryptedData::read(token.required(XENC, "EncryptedData")?).map_err(Fault::from)?;
    if data.cipher == crate::crypto::Cipher::Cbc && !response.is_signed {
        return Err(bad("nothing protects AES-CBC against changes, so its Response must be signed"));
    }
    let conceal = |fault: Fault| match fault.code {
        FaultCode::Server => fault,
        _ => Fault::new(FaultCode::FailedCheck, fault.cause)
            .with_public_reason("the signature or decryption was invalid"),
    };
    let text = decrypt_in_place(token, &context.provider()?.decrypters).map_err(conceal)?;
    let document = Document::parse(&text)
        .map_err(|_| conceal(Fault::insecure("the decrypted data is not well-formed XML")))?;
    let inner =
        document.root().required(SAML2, "EncryptedAssertion").and_then(|it| it.required(SAML2, "Assertion"));
    let verified = peer.verify(inner.map_err(|error| conceal(error.into()))?, context.clock.now);
    let checked =
        check(context, verified.map_err(|why| conceal(Fault::insecure(why)))?.0, peer, upstream, expected);
    // The page must not quote somebody else's assertion to the one who has sent it in.
    Ok(checked.map_err(|fault| fault.with_public_reason("the assertion is not for this sign-in"))?)
}

fn check<'a>(
    context: &Context<'a>,
    element: Verified<Element<'_>>,
    peer: &'a Peer,
    upstream: &Upstream,
    expected: &Expected<'_>,
) -> std::result::Result<Checked<'a>, Fault> {
    let refuse = |why: &dyn std::fmt::Display| {
        Fault::new(FaultCode::InvalidSecurityToken, format_args!("{}: {why}", peer.issuer))
    };
    let (assertion, clock) = (element.read(Assertion::read)?.into_inner(), context.clock);
    if assertion.issuer != peer.issuer {
        return Err(refuse(&format_args!("the assertion's issuer is {:?}", assertion.issuer)));
    }
    assertion
        .check_audience(context.site.domain.map_or("", |provider| &provider.issuer))
        .map_err(|why| refuse(&why))?;
    assertion.check_conditions(clock.now, Leeway::both(clock.skew)).map_err(|why| refuse(&why))?;
    if assertion.other_conditions.iter().any(|rule| rule != "OneTimeUse") {
        return Err(refuse(&"an assertion with a ProxyRestriction is not passed on"));
    }
    let subject = element.required(SAML2, "Subject")?;
    let bearer = subject.all(SAML2, "SubjectConfirmation").find(|it| it.attribute("Method") == Some(BEARER));
    let bearer = bearer
        .filter(|_| assertion.confirmation == Confirmation::Bearer)
        .ok_or_else(|| refuse(&"it is no bearer assertion"))?;
    let data = bearer.required(SAML2, "SubjectConfirmationData")?;
    data.required_attribute("NotOnOrAfter")?;
    for (name, value) in [("Recipient", &*context.url(UPSTREAM_ACS)), ("InResponseTo", expected.request_id)] {
        if data.attribute(name) != Some(value) {
            return Err(refuse(&format_args!("the assertion's {name} is not {value}")));
        }
    }
    let statement =
        element.all(SAML2, "AuthnStatement").next().ok_or_else(|| element.missing("AuthnStatement"))?;
    let session_end = statement.time_attribute("SessionNotOnOrAfter")?;
    let instant =
        statement.time_attribute("AuthnInstant")?.ok_or_else(|| statement.missing("AuthnInstant"))?;
    if session_end.is_some_and(|end| end <= clock.now)
        || expected.fresh_since.is_some_and(|since| instant + clock.skew < since)
    {
        return Err(refuse(&"the sign-in there has ended, or is older than was asked for"));
    }
    let name = assertion.name.clone().ok_or_else(|| subject.missing("NameID"))?;
    let methods = methods(&assertion, upstream, expected.requested)
        .ok_or_else(|| refuse(&"another method was used than was asked for"))?;
    let participant = Participant::Saml(SamlParticipant {
        id: peer.issuer.clone(),
        is_upstream: true,
        name,
        name_service: subject.required(SAML2, "NameID")?.attribute("SPNameQualifier").map(String::from),
        index: statement.attribute("SessionIndex").map(String::from),
        agreed: Vec::new(),
    });
    Ok(Checked {
        peer,
        visitor: visitor(element, &assertion, upstream.rules()),
        assertion,
        session_end,
        methods,
        participant,
    })
}

/// `None` if a wrong one was used.
fn methods(assertion: &Assertion, upstream: &Upstream, requested: &UpstreamContext) -> Option<Methods> {
    let stated = upstream.rules().stated_method(&assertion.claims).map(String::from);
    let may_be_eid =
        !upstream.rules().features().has_eid_on_top || stated_level(assertion) == Level::VeryHigh;
    let asked = requested.methods.clone().map(|mut asked| {
        asked.retain(|name| name != EID || may_be_eid || stated.is_some());
        asked
    });
    let (used, one_of) = match (stated, asked) {
        (None, Some(asked)) if asked.is_empty() => return None,
        (Some(stated), Some(asked)) if !asked.contains(&stated) => return None,
        (Some(stated), _) => {
            (Some(stated).filter(|it| upstream.methods.contains(it)).into_iter().collect(), Vec::new())
        }
        (None, Some(asked)) if asked.len() == 1 => (asked, Vec::new()),
        (None, asked) => (Vec::new(), asked.unwrap_or_default()),
    };
    Some(Methods { used, one_of })
}

fn stated_level(assertion: &Assertion) -> Level {
    assertion.authentication_class().and_then(Scale::read).map(|(_, level)| level).unwrap_or_default()
}

fn visitor(element: Verified<Element<'_>>, assertion: &Assertion, profile: &dyn Rules) -> Visitor {
    let (mut visitor, stated) = (Visitor::new(assertion), stated_level(assertion));
    if let Some(name) =
        profile.features().identifying_claim.and_then(|claim| first_value(&assertion.claims, claim))
    {
        visitor =
            Visitor::described(Account::new(&assertion.issuer, None, name), stated, stated, visitor.claims);
    }
    profile.read_attributes(element, &mut visitor.claims);
    let registration = profile.stated_registration(&assertion.claims, stated);
    visitor.levels = assertion.levels.unwrap_or(Levels { authentication: stated, registration });
    visitor
}

impl Checked<'_> {
    /// Applies the peer's caps and mapping, and an operator's link.
    pub fn admit(self, context: &Context<'_>) -> std::result::Result<Answer, Fault> {
        let provider =
            context.site.domain.ok_or_else(|| Fault::unavailable("no identity provider is set up"))?;
        let mut principal = provider.receive_visitor(
            self.peer,
            self.visitor,
            self.assertion.authentication.as_ref(),
            context.clock.now,
        )?;
        principal.end_by(self.session_end);
        Ok(Answer {
            principal: StoredPrincipal::of(&principal)?,
            methods: self.methods.used,
            one_of: self.methods.one_of,
            participant: self.participant,
        })
    }
}
