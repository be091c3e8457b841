//! De-Mail's identity cards (BSI TR-01201 part 4.4), which a service gets in place of a token.

mod birth;
mod card;

use std::borrow::Cow;

pub(crate) use card::ADDRESS;
use chrono::{DateTime, NaiveDate, Utc};

use self::card::{CHECKED, Card, Holder};
use super::case::{Case, ClaimTimes, Statement};
use super::features::{Dialect, Features};
use super::request::{KeyType, Protocol, RequestedClaim, StatedClaim, TokenKind};
use super::rules::{Requested, Rules, check_no_online_services};
use super::service::ServiceSettings;
use crate::saml::{Claims, Level, Levels, NameId, SamlVersion};
use crate::settings::SetupError;
use crate::soap::{Fault, FaultCode};
use crate::xml::Element;
use crate::xml::ns::{DE_MAIL, XSI};
use crate::xml::value::parse_time;

#[derive(Debug)]
pub(super) struct DeMail;

impl Rules for DeMail {
    fn features(&self) -> &'static Features {
        &Features {
            protocol: Some(Protocol::WsTrust),
            key_type: Some(KeyType::Bearer),
            is_returnable: false,
            dialect: Dialect {
                is_typed: false,
                inclusive: Some(&[DE_MAIL, XSI]),
                issuer_format: Some(NameId::EMAIL),
                has_confirmation: false,
            },
            ..Features::STANDARD
        }
    }

    fn check_service(&self, id: &str, settings: &ServiceSettings) -> Result<(), SetupError> {
        for (setting, address) in
            [("id", id), ("issuer", settings.card_issuer.as_deref().unwrap_or_default())]
        {
            if !is_address(address) {
                let problem =
                    format!("{address:?} is no De-Mail address; write it like \"name@de-mail.example\"");
                return Err(SetupError::at(setting, problem));
            }
        }
        if settings.profile.is_some() {
            return Err(SetupError::new(format!(
                "the service {id:?} gets De-Mail cards, and no other profile"
            )));
        }
        check_no_online_services(id, settings)
    }

    fn confirmed_claims(&self, settings: &ServiceSettings) -> Vec<String> {
        card::sources(|field| settings.released.contains(field)).collect()
    }

    fn check_kind(&self, kind: TokenKind) -> Result<(), Fault> {
        if kind.saml_version != Some(SamlVersion::V2_0)
            || kind.key_type.is_some_and(|key_type| key_type != KeyType::Bearer)
            || kind.is_delegated
        {
            let cause = "a De-Mail card is a SAML 2.0 assertion without a key, which its holder asks for at /sts/trust";
            return Err(Fault::new(FaultCode::InvalidRequest, cause));
        }
        Ok(())
    }

    /// Refuses for the card's reasons first, before the service's settings are checked.
    fn claims<'a>(&self, case: &Case<'a>) -> Result<Cow<'a, Claims>, Fault> {
        requested_card(case.stated_claims.clone()?)?;
        case.levels.check(Levels { authentication: Level::High, ..Levels::default() }).map_err(refuse)?;
        Ok(Cow::Borrowed(case.claims))
    }

    /// The request names a card, and no claims.
    fn requested_claims(
        &self,
        _: &Case<'_>,
        _: Requested<'_>,
        _: &Claims,
    ) -> Result<Option<Vec<RequestedClaim>>, Fault> {
        Ok(None)
    }

    fn finish(&self, case: &Case<'_>, statement: &mut Statement) -> Result<(), Fault> {
        let identity = case.user_name.filter(|_| case.is_direct);
        let identity = identity
            .ok_or_else(|| refuse("the caller must be an identity of this domain, acting for itself"))?;
        let (card, wanted) = requested_card(case.stated_claims.clone()?)?;
        let failed = |why: String| Fault::new(FaultCode::RequestFailed, why);
        let mut addresses = case.claims.get(ADDRESS).into_iter().flatten();
        let address =
            addresses.find(|address| wanted.is_none_or(|wanted| wanted.eq_ignore_ascii_case(address)));
        let address = address.filter(|address| is_address(address)).ok_or_else(|| {
            failed(format!("the card needs the field {ADDRESS}, and the identity has no such address"))
        })?;
        let times = (case.claim_times)(identity)?;
        let holder = Holder {
            claims: case.claims,
            address,
            checked_at: &|claim, value| checked_at(case, &times, claim, value),
            is_allowed: &|field| case.settings.released.contains(field),
            now: case.now,
        };
        statement.claims = card.fill(&holder).map_err(failed)?;
        statement.issuer = case.settings.card_issuer.clone().unwrap_or_default();
        statement.name =
            NameId { value: address.clone(), format: Some(NameId::EMAIL.into()), qualifier: None };
        statement.levels = None;
        Ok(())
    }

    fn write_attributes(&self, statement: &Statement) -> Option<String> {
        Some(card::write(&statement.claims))
    }

    fn has_fields(&self, value: Element<'_>) -> bool {
        value.namespace() == DE_MAIL.uri
    }

    fn read_fields(&self, name: &str, value: Element<'_>, claims: &mut Claims) -> bool {
        self.has_fields(value).then(|| card::read(name, value, claims)).is_some()
    }
}

/// Whether this is a plain address, which a mail header carries as it is.
///
/// ```
/// use sts_core::domain::is_de_mail_address;
///
/// assert!(is_de_mail_address("pn_fox@de-mail.example"));
/// assert!(!is_de_mail_address("Fox <pn_fox@de-mail.example>"));
/// ```
pub fn is_address(text: &str) -> bool {
    let is_dotted = |text: &str, signs: &str| {
        let is_allowed = |c: char| c.is_ascii_alphanumeric() || signs.contains(c);
        text.split('.').all(|word| !word.is_empty() && word.chars().all(is_allowed))
    };
    // RFC 5322's atom without `?`, lest a mail reader decode it as an encoded word.
    let split = text.split_once('@');
    split.is_some_and(|(local, host)| is_dotted(local, "!#$%&'*+-/=^_`{|}~") && is_dotted(host, "-"))
}

fn refuse(why: impl std::fmt::Display) -> Fault {
    Fault::new(FaultCode::FailedAuthentication, format!("for a De-Mail card, {why}"))
}

/// The card, and which of the holder's addresses it is to name if not the first.
fn requested_card(stated: &[StatedClaim]) -> Result<(Card, Option<&str>), Fault> {
    let (addresses, others): (Vec<_>, Vec<_>) =
        stated.iter().partition(|claim| claim.name == ADDRESS && claim.value.is_some());
    let uri = match (others.as_slice(), addresses.len()) {
        ([StatedClaim { name, value: None }], 0 | 1) => name,
        _ => "",
    };
    let card = Card::from_uri(uri).map_err(|why| Fault::new(FaultCode::InvalidRequest, why))?;
    Ok((card, addresses.first().and_then(|claim| claim.value.as_deref())))
}

/// The time that the operator states, unless the value has changed since; else the time of its import.
fn checked_at(
    case: &Case<'_>,
    times: &ClaimTimes,
    claim: &str,
    value: &str,
) -> Result<DateTime<Utc>, String> {
    let (claims, now) = (case.claims, case.now);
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
