//! The claims that a request asks for, in Information Card's dialect.

use super::Rst;
use crate::domain::RelyingParty;
use crate::profile::Wish;
use crate::saml::Claims;
use crate::soap::{Fault, FaultCode};
use crate::xml::ns::{IC, NONE};

const MAX_CLAIMS: usize = 256;

impl Rst<'_> {
    /// `None` leaves the choice to the service's settings.
    pub(super) fn wishes(&self) -> Result<Option<Vec<Wish>>, Fault> {
        let Some(claims) = self.parameter("Claims")? else { return Ok(None) };
        let is_known = claims.attribute("Dialect").is_none_or(|dialect| dialect == IC.uri);
        if !is_known
            || claims.children().count() > MAX_CLAIMS
            || !claims.children().all(|claim| claim.is(IC, "ClaimType"))
        {
            let cause =
                format!("Claims must hold at most {MAX_CLAIMS} ClaimType elements of the dialect {}", IC.uri);
            return Err(Fault::new(FaultCode::InvalidRequest, cause));
        }
        let wishes = claims.children().map(|claim| {
            Ok(Wish {
                name: claim.required_attribute("Uri")?.into(),
                required: !claim.flag(NONE, "Optional")?,
            })
        });
        wishes.collect::<Result<_, _>>().map(Some)
    }

    /// Keeps those of the released claims that the request asks for.
    pub(super) fn select(&self, service: &RelyingParty, mut claims: Claims) -> Result<Claims, Fault> {
        let Some(wishes) = self.wishes()? else { return Ok(claims) };
        service.select(&mut claims, &wishes).map_err(|missing| {
            let name = missing.join(", ");
            let cause =
                format!("the required claim {name} is not released to the service, or the subject lacks it");
            Fault::new(FaultCode::RequestFailed, cause)
        })?;
        Ok(claims)
    }
}
