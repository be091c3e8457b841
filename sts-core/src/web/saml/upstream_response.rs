//! Checks an upstream provider's `Response` (SAML profiles §4.1.4.3), and turns its word into a principal.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use super::binding::bad;
use super::partner::{Message, Partner};
use super::response::{SUCCESS, read_status};
use crate::domain::{Account, Peer, Remembered, Upstream, Visitor};
use crate::dsig::Verified;
use crate::profile::{Profile, bundid, osi};
use crate::saml::{Assertion, BEARER, Confirmation, Leeway, Level, Levels};
use crate::soap::{Fault, FaultCode};
use crate::web::assurance::{Ask, Scale};
use crate::web::session::{Participant, SamlParticipant};
use crate::web::{Result, UPSTREAM_ACS, Visit};
use crate::wss::decrypt_in_place;
use crate::xenc::EncryptedData;
use crate::xml::ns::{DS, SAML2, XENC};
use crate::xml::{Document, Element};

pub(super) struct Expected<'a> {
    pub peer: &'a str,
    pub request_id: &'a str,
    pub ask: &'a Ask,
    pub fresh_since: Option<DateTime<Utc>>,
}

/// What the provider has said, checked but not yet mapped.
pub(super) struct Word<'a> {
    peer: &'a Peer,
    assertion: Assertion,
    visitor: Visitor,
    session_end: Option<DateTime<Utc>>,
    methods: Vec<String>,
    one_of: Vec<String>,
    participant: Participant,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Answer {
    pub who: Remembered,
    pub methods: Vec<String>,
    pub one_of: Vec<String>,
    pub participant: Participant,
}

/// The inner error is the status with which the provider has declined.
pub(super) fn read<'a>(
    visit: &Visit<'a>,
    xml: &str,
    expected: &Expected<'_>,
) -> Result<std::result::Result<Word<'a>, String>> {
    let (provider, partner) = (visit.provider()?, Partner::find(visit, expected.peer, true)?);
    let trusted = provider.upstream(expected.peer).ok_or_else(|| bad("the provider is no longer trusted"))?;
    let document = Document::parse(xml)?;
    let response =
        partner.open(visit, (document.root(), "Response"), None, Some(&visit.url(UPSTREAM_ACS)))?;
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
    let word = if token.is(SAML2, "EncryptedAssertion") {
        encrypted(visit, response, token, trusted, expected)?
    } else if partner.profile == Some(Profile::BundId) {
        return Err(bad("the BundID's assertion must be encrypted"));
    } else {
        let verified = match response.is_signed && token.all(DS, "Signature").next().is_none() {
            true => trusted
                .0
                .verify(response.root, visit.clock.now)
                .and_then(|(signed, _)| signed.child(token).ok_or_else(String::new)),
            false => trusted.0.verify(token, visit.clock.now).map(|(signed, _)| signed),
        };
        check(visit, verified.map_err(|why| Fault::new(FaultCode::FailedCheck, why))?, trusted, expected)?
    };
    Ok(Ok(word))
}

/// Anybody can encrypt for us, so the assertion needs a signature of its own.
fn encrypted<'a>(
    visit: &Visit<'a>,
    response: Message<'_>,
    token: Element<'_>,
    trusted: (&'a Peer, &Upstream),
    expected: &Expected<'_>,
) -> Result<Word<'a>> {
    let data = EncryptedData::read(token.required(XENC, "EncryptedData")?).map_err(Fault::from)?;
    if data.cipher == crate::crypto::Cipher::Cbc && !response.is_signed {
        return Err(bad("nothing protects AES-CBC against changes, so its Response must be signed"));
    }
    let conceal = |fault: Fault| match fault.code {
        FaultCode::Server => fault,
        _ => {
            Fault::new(FaultCode::FailedCheck, fault.cause).saying("the signature or decryption was invalid")
        }
    };
    let text = decrypt_in_place(token, &visit.provider()?.decrypters).map_err(conceal)?;
    let document = Document::parse(&text)
        .map_err(|_| conceal(Fault::insecure("the decrypted data is not well-formed XML")))?;
    let inner =
        document.root().required(SAML2, "EncryptedAssertion").and_then(|it| it.required(SAML2, "Assertion"));
    let verified = trusted.0.verify(inner.map_err(|error| conceal(error.into()))?, visit.clock.now);
    let word = check(visit, verified.map_err(|why| conceal(Fault::insecure(why)))?.0, trusted, expected);
    // The page must not quote somebody else's assertion to the one who has sent it in.
    Ok(word.map_err(|fault| fault.saying("the assertion is not for this sign-in"))?)
}

fn check<'a>(
    visit: &Visit<'a>,
    element: Verified<Element<'_>>,
    (peer, upstream): (&'a Peer, &Upstream),
    expected: &Expected<'_>,
) -> std::result::Result<Word<'a>, Fault> {
    let refuse = |why: &dyn std::fmt::Display| {
        Fault::new(FaultCode::InvalidSecurityToken, format_args!("{}: {why}", peer.issuer))
    };
    let (assertion, clock) = (element.read(Assertion::read)?.into_inner(), visit.clock);
    if assertion.issuer != peer.issuer {
        return Err(refuse(&format_args!("the assertion's issuer is {:?}", assertion.issuer)));
    }
    assertion
        .check_audience(visit.site.domain.map_or("", |provider| &provider.issuer))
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
    for (name, value) in [("Recipient", &*visit.url(UPSTREAM_ACS)), ("InResponseTo", expected.request_id)] {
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
    let (methods, one_of) = methods(&assertion, upstream, expected.ask)
        .ok_or_else(|| refuse(&"another method was used than was asked for"))?;
    let participant = Participant::Saml(SamlParticipant {
        id: peer.issuer.clone(),
        is_upstream: true,
        name,
        name_service: subject.required(SAML2, "NameID")?.attribute("SPNameQualifier").map(String::from),
        index: statement.attribute("SessionIndex").map(String::from),
        agreed: Vec::new(),
    });
    Ok(Word {
        peer,
        visitor: visitor(element, &assertion, upstream.profile),
        assertion,
        session_end,
        methods,
        one_of,
        participant,
    })
}

fn first<'a>(assertion: &'a Assertion, claim: &str) -> Option<&'a str> {
    assertion.claims.get(claim)?.first().map(|value| value.trim()).filter(|value| !value.is_empty())
}

/// The method that is known to have been used, and those of which only one is. `None` if it was a wrong one.
fn methods(assertion: &Assertion, upstream: &Upstream, ask: &Ask) -> Option<(Vec<String>, Vec<String>)> {
    let stated = first(assertion, bundid::PROVED_BY).filter(|_| upstream.profile == Some(Profile::BundId));
    // §9.1 counts it as eID.
    let stated = stated.map(|name| if name == "Smart-eID" { osi::EID } else { name }.to_owned());
    // Both profiles put eID at their highest level, so a lower one shows that it was not used.
    let is_highest = upstream.profile.is_none() || stated_level(assertion) == Level::VeryHigh;
    let asked = ask.methods.clone().map(|mut asked| {
        asked.retain(|name| name != osi::EID || is_highest || stated.is_some());
        asked
    });
    Some(match (stated, asked) {
        (None, Some(asked)) if asked.is_empty() => return None,
        (Some(stated), Some(asked)) if !asked.contains(&stated) => return None,
        (Some(stated), _) => {
            (Some(stated).filter(|it| upstream.methods.contains(it)).into_iter().collect(), Vec::new())
        }
        (None, Some(asked)) if asked.len() == 1 => (asked, Vec::new()),
        (None, asked) => (Vec::new(), asked.unwrap_or_default()),
    })
}

fn stated_level(assertion: &Assertion) -> Level {
    assertion.authentication_class().and_then(Scale::read).map(|(_, level)| level).unwrap_or_default()
}

fn visitor(element: Verified<Element<'_>>, assertion: &Assertion, profile: Option<Profile>) -> Visitor {
    let mut visitor = Visitor::new(assertion);
    let stated = stated_level(assertion);
    let registration = match profile {
        Some(Profile::BundId) => {
            if let Some(pseudonym) = first(assertion, bundid::BPK2) {
                visitor = Visitor::described(
                    Account::new(&assertion.issuer, None, pseudonym),
                    stated,
                    stated,
                    visitor.claims,
                );
            }
            stated
        }
        Some(Profile::Osi) => {
            osi::read_complex(*element, &mut visitor.claims);
            Level::ALL
                .into_iter()
                .find(|level| first(assertion, "AssuranceLevel") == Some(osi::assurance(*level)))
                .unwrap_or_default()
        }
        None => Level::Normal,
    };
    visitor.levels = assertion.levels.unwrap_or(Levels { authentication: stated, registration });
    visitor
}

impl Word<'_> {
    /// Applies the peer's caps and mapping, and an operator's link.
    pub fn admit(self, visit: &Visit<'_>) -> std::result::Result<Answer, Fault> {
        let provider =
            visit.site.domain.ok_or_else(|| Fault::unavailable("no identity provider is set up"))?;
        let mut principal = provider.receive_visitor(
            self.peer,
            self.visitor,
            self.assertion.authentication.as_ref(),
            visit.clock.now,
        )?;
        principal.end_by(self.session_end);
        Ok(Answer {
            who: Remembered::of(&principal)?,
            methods: self.methods,
            one_of: self.one_of,
            participant: self.participant,
        })
    }
}
