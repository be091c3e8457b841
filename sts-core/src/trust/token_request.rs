//! Turns the parameters of a `RequestSecurityToken` into a [`TokenRequest`], and a denial into a fault.

use std::borrow::Cow;

use chrono::{DateTime, Utc};

use super::TrustVersion;
use super::request::Rst;
use crate::crypto::{PublicKey, Secret};
use crate::dsig::key_info;
use crate::pki::Certificate;
use crate::profile::{KeyType, Protocol, RequestedClaim, Rules, StatedClaim};
use crate::soap::{Fault, FaultCode, SoapVersion};

use crate::token::{Delegation, Denial, Parameter, TokenRequest, UserCredential};
use crate::wss::{Clock, Security, UsernameToken, token_reference};
use crate::xml::Element;
use crate::xml::ns::{DS, IC, NONE, WSSE, WST14, WSU};

const MAX_CLAIMS: usize = 256;

/// What is known of the message around a request.
pub(crate) struct Context<'a> {
    /// The profile of the endpoint that it came to.
    pub endpoint: &'static dyn Rules,
    pub soap: SoapVersion,
    pub security: Security<'a>,
    /// The public keys that have signed it.
    pub proved_keys: &'a [PublicKey],

    pub clock: Clock,
}

pub(super) fn fault(denial: Denial) -> Fault {
    match denial {
        Denial::Fault(fault) => fault,
        Denial::NoAudience => Fault::invalid_request("AppliesTo is required: name the service"),
        Denial::NoName(why) => Fault::new(FaultCode::RequestFailed, why),
        Denial::MissingClaims(names) => {
            let name = names.join(", ");
            let cause =
                format!("the required claim {name} is not released to the service, or the subject lacks it");
            Fault::new(FaultCode::RequestFailed, cause)
        }
    }
}

impl<'a> Rst<'a> {
    pub(super) fn token_request(&self, context: &Context<'a>) -> TokenRequest<'_> {
        let audience = self.applies_to.as_ref().map(|applies_to| &*applies_to.address);
        TokenRequest {
            endpoint: context.endpoint,
            token_type: self.read_parameter("TokenType", |element| Ok(Some(element.trimmed()))),
            ends_at: self.read_parameter("Lifetime", |element| requested_end(element, context.clock)),
            allows_renewal: self.read_parameter("Renewing", |element| {
                Ok(element.attribute("Allow").map(|_| element.flag(NONE, "Allow")).transpose()?)
            }),
            key_type: self.read_parameter("KeyType", |element| key_type(&element.trimmed()).map(Some)),
            use_key: Parameter(self.use_key(context.security)),
            proved_keys: context.proved_keys,
            key_bits: self.read_parameter("KeySize", |element| Ok(Some(element.number()?))),
            entropy: Parameter(self.entropy()),
            claims: self.read_parameter("Claims", |element| requested_claims(element).map(Some)),
            stated_claims: self.read_parameter("Claims", stated_claims),
            delegation: Parameter(self.delegation(context.security)),
            ..TokenRequest::new(Protocol::WsTrust, audience, context.clock)
        }
    }

    fn read_parameter<T>(
        &self,
        name: &'static str,
        read: impl FnOnce(Element<'a>) -> Result<Option<T>, Fault>,
    ) -> Parameter<T> {
        Parameter(self.parameter(name).map_err(Fault::from).and_then(|found| found.map_or(Ok(None), read)))
    }

    fn delegation(&self, security: Security<'a>) -> Result<Option<Delegation<'a>>, Fault> {
        let is_one =
            |child: &Element<'_>| child.is(self.version.ns(), "OnBehalfOf") || child.is(WST14, "ActAs");
        let found =
            self.element.at_most_one(self.element.children().filter(is_one), "OnBehalfOf or ActAs")?;
        let Some(found) = found else { return Ok(None) };
        let credential = token_reference::follow(found.only_child()?, security).and_then(|brought| {
            Ok(match brought.is(WSSE, "UsernameToken") {
                true => UserCredential::Password(UsernameToken::read(brought)?),
                false => UserCredential::Token(brought),
            })
        });
        Ok(Some(Delegation { credential, names_actor: found.name() == "ActAs" }))
    }

    /// The key that the caller wants in the token: a key value or a certificate, in place or by reference.
    fn use_key(&self, security: Security<'a>) -> Result<Option<PublicKey>, Fault> {
        let Some(mut holder) = self.own("UseKey")? else { return Ok(None) };
        for (ns, wrapper) in [(DS, "KeyInfo"), (WSSE, "SecurityTokenReference")] {
            holder = holder.optional(ns, wrapper)?.unwrap_or(holder);
        }
        let unusable = |cause: &dyn std::fmt::Display| {
            Fault::invalid_request(format_args!("UseKey cannot be used: {cause}"))
        };
        if let Some(key) = key_info::public_key(holder).map_err(|error| unusable(&error))? {
            return Ok(Some(key));
        }
        let named = if holder.is(WSSE, "SecurityTokenReference") { holder } else { holder.only_child()? };
        let token = token_reference::follow(named, security)?;
        if !token.is(WSSE, "BinarySecurityToken") {
            return Err(unusable(&"expected a ds:KeyValue or a certificate"));
        }
        let certificate = Certificate::from_der(&token.base64()?).map_err(|error| unusable(&error))?;
        Ok(Some(certificate.public_key().clone()))
    }

    fn entropy(&self) -> Result<Option<Secret>, Fault> {
        let is_offered =
            |uri: &Cow<'_, str>| TrustVersion::ALL.iter().any(|it| it.local_name(uri) == Some("CK/PSHA1"));
        if let Some(other) =
            self.parameter("ComputedKeyAlgorithm")?.map(Element::trimmed).filter(|it| !is_offered(it))
        {
            return Err(Fault::invalid_request(format_args!(
                "the ComputedKeyAlgorithm {other} is not offered"
            )));
        }
        let Some(entropy) = self.own("Entropy")? else { return Ok(None) };
        Ok(Some(Secret::new(entropy.required(self.version.ns(), "BinarySecret")?.base64()?)))
    }
}

fn key_type(uri: &str) -> Result<KeyType, Fault> {
    KeyType::from_uri(uri)
        .ok_or_else(|| Fault::invalid_request(format_args!("the KeyType {uri} is not offered")))
}

fn requested_end(lifetime: Element<'_>, clock: Clock) -> Result<Option<DateTime<Utc>>, Fault> {
    let time = |name| lifetime.optional(WSU, name)?.map(Element::time).transpose();
    let refuse = |cause: &dyn std::fmt::Display| {
        Fault::new(FaultCode::InvalidTimeRange, format!("the requested Lifetime {cause}"))
    };
    let unreadable = |error| refuse(&format_args!("cannot be read: {error}"));
    match (time("Created").map_err(unreadable)?, time("Expires").map_err(unreadable)?) {
        (None, None) => Err(refuse(&"has neither Created nor Expires")),
        (_, Some(end)) if end <= clock.now => Err(refuse(&"is in the past")),
        (Some(start), Some(end)) if end <= start => Err(refuse(&"does not end after it starts")),
        (Some(start), _) if start - clock.now > clock.skew => {
            Err(refuse(&"starts in the future: tokens are not postdated"))
        }
        (_, end) => Ok(end),
    }
}

/// Whether it is in Information Card's dialect, and not too long.
fn is_readable(claims: Element<'_>) -> bool {
    claims.attribute("Dialect").is_none_or(|dialect| dialect == IC.uri)
        && claims.children().nth(MAX_CLAIMS).is_none()
}

fn requested_claims(claims: Element<'_>) -> Result<Vec<RequestedClaim>, Fault> {
    if !is_readable(claims) || !claims.children().all(|claim| claim.is(IC, "ClaimType")) {
        let dialect = IC.uri;
        return Err(Fault::invalid_request(format_args!(
            "Claims must hold at most {MAX_CLAIMS} ClaimType elements of the dialect {dialect}"
        )));
    }
    let read = |claim: Element<'_>| {
        Ok(RequestedClaim {
            name: claim.required_attribute("Uri")?.into(),
            required: !claim.flag(NONE, "Optional")?,
        })
    };
    claims.children().map(read).collect()
}

/// `None` if it holds anything but `ClaimType` and `ClaimValue`.
fn stated_claims(claims: Element<'_>) -> Result<Option<Vec<StatedClaim>>, Fault> {
    let read = |claim: Element<'_>| {
        let value = claim.is(IC, "ClaimValue").then(|| claim.required(IC, "Value")).transpose()?;
        Ok(StatedClaim {
            name: claim.required_attribute("Uri")?.into(),
            value: value.map(|it| it.trimmed().into()),
        })
    };
    let is_known = claims.children().all(|claim| claim.is(IC, "ClaimType") || claim.is(IC, "ClaimValue"));
    (is_readable(claims) && is_known).then(|| claims.children().map(read).collect()).transpose()
}
