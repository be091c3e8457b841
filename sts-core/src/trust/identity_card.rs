//! Issues a De-Mail identity card in place of a token.

use std::borrow::Cow;

use chrono::{DateTime, NaiveDate, Utc};

use super::{DomainAuthority, Encryption, Grant, KeyType, Rst, Terms};
use crate::domain::{ClaimTimes, RelyingParty};
use crate::profile::de_mail::{self, ADDRESS, CHECKED, Card, Holder};
use crate::saml::{Attributes, Claims, Draft, Level, Levels, NameId, SamlVersion, Style};
use crate::soap::{Fault, FaultCode};
use crate::xml::Element;
use crate::xml::ns::IC;
use crate::xml::value::parse_time;

impl DomainAuthority<'_> {
    /// `issuer` is the provider's De-Mail address.
    pub(super) fn identity_card<'s>(
        &'s self,
        request: &Rst<'_>,
        mut terms: Terms,
        (service, issuer): (&'s RelyingParty, &'s str),
    ) -> Result<Grant<'s>, Fault> {
        let (provider, caller, now) = (self.credentials.provider, self.caller, terms.issued_at);
        if self.symmetric_only
            || request.saml_version()? != SamlVersion::V2_0
            || request.key_type()?.is_some_and(|key_type| key_type != KeyType::Bearer)
            || request.delegation()?.is_some()
        {
            return Err(invalid(
                "a De-Mail card is a SAML 2.0 assertion without a key, which its holder asks for at /sts/trust",
            ));
        }
        let (card, wanted_address) = read_order(request)?;
        let refuse =
            |why: &str| Fault::new(FaultCode::FailedAuthentication, format!("for a De-Mail card, {why}"));
        caller
            .levels
            .check(Levels { authentication: Level::High, ..Levels::default() })
            .map_err(|why| refuse(&why))?;
        provider.admit(service, caller, now)?;
        let local = caller.provenance.acting_identity();
        let local = local
            .ok_or_else(|| refuse("the caller must be an identity of this domain, acting for itself"))?;

        let failed = |why: String| Fault::new(FaultCode::RequestFailed, why);
        let mut addresses = caller.claims.get(ADDRESS).into_iter().flatten();
        let address = addresses.find(|address| {
            wanted_address.as_ref().is_none_or(|wanted| wanted.eq_ignore_ascii_case(address))
        });
        let address = address.filter(|address| de_mail::is_address(address));
        let address = address.ok_or_else(|| {
            failed(format!("the card needs the field {ADDRESS}, and the identity has no such address"))
        })?;
        let times = provider.directory.claim_times(&local.id)?;
        let holder = Holder {
            claims: &caller.claims,
            address,
            checked_at: &|claim, value| checked_at(&caller.claims, &times, (claim, value), now),
            is_allowed: &|field| service.is_released(field),
            now,
        };
        terms.end_by(caller.ends_at);
        let draft = Draft {
            style: Style::DeMail { around: [self.soap.ns(), request.version.ns()] },
            id: terms.id.to_string(),
            issuer,
            issued_at: now,
            expires_at: terms.expires_at,
            name: Cow::Owned(NameId {
                value: address.clone(),
                format: Some(NameId::EMAIL.into()),
                qualifier: None,
            }),
            key_info: None,
            audiences: vec![service.id.clone()],
            authentication: caller.authentication.clone(),
            levels: None,
            advice: None,
            attributes: Attributes::Written(card.write(&holder).map_err(failed)?.into()),
            delivery: None,
        };
        Ok(Grant {
            draft,
            signer: &provider.signer,
            token_type: request.spelling_of(SamlVersion::V2_0),
            key_type: KeyType::Bearer,
            proof: None,
            encrypt_for: service.encryption(now)?.map(Encryption::for_service),
            subject: Some(caller.to_string()),
        })
    }
}

fn invalid(cause: impl std::fmt::Display) -> Fault {
    Fault::new(FaultCode::InvalidRequest, cause)
}

/// The card, and which of the holder's addresses it is to name: the first, unless a `ClaimValue` says.
fn read_order(request: &Rst<'_>) -> Result<(Card, Option<String>), Fault> {
    let claims = request
        .parameter("Claims")?
        .filter(|claims| claims.attribute("Dialect").is_none_or(|dialect| dialect == IC.uri));
    let is_address =
        |child: &Element<'_>| child.is(IC, "ClaimValue") && child.attribute("Uri") == Some(ADDRESS);
    let (addresses, types): (Vec<_>, Vec<_>) =
        claims.into_iter().flat_map(Element::children).partition(is_address);
    let uri = match (types.as_slice(), addresses.len()) {
        ([only], 0 | 1) if only.is(IC, "ClaimType") => only.required_attribute("Uri")?,
        _ => "",
    };
    let address = addresses.first().map(|claim| claim.required(IC, "Value")).transpose()?;
    Ok((Card::from_uri(uri).map_err(invalid)?, address.map(|value| value.trimmed().into_owned())))
}

/// The operator's word, unless the value has changed since that was given; else the time of its import.
fn checked_at(
    claims: &Claims,
    times: &ClaimTimes,
    (claim, value): (&str, &str),
    now: DateTime<Utc>,
) -> Result<DateTime<Utc>, String> {
    let imported = |claim: &str, value: &str| times.get(claim).and_then(|values| values.get(value)).copied();
    let since = imported(claim, value)
        .ok_or_else(|| format!("the directory does not say when the field {claim} was checked"))?;
    let stated = [format!("{claim}.{CHECKED}"), CHECKED.into()]
        .into_iter()
        .filter_map(|name| Some((claims.get(&name)?.first()?, name)))
        .find(|(text, name)| imported(name, text) >= Some(since));
    let Some((text, name)) = stated else {
        return Ok(since.min(now));
    };
    let day = || ["%Y-%m-%d", "%d.%m.%Y"].iter().find_map(|form| NaiveDate::parse_from_str(text, form).ok());
    let time = parse_time(text).or_else(|| Some(day()?.and_hms_opt(0, 0, 0)?.and_utc()));
    time.filter(|time| (DateTime::UNIX_EPOCH..=now).contains(time)).ok_or_else(|| {
        format!("the identity's {name} is no date in the past: write it like 2024-05-06, not {text:?}")
    })
}
