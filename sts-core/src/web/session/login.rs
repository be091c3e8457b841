//! One sign-in of a browser, and whether it still counts.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use crate::domain::{Principal, SESSION_FAMILY, StoredPrincipal};
use crate::sealed_state::random_name;
use crate::soap::FaultCode;
use crate::web::http::{Context, Result};

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::web) struct Login {
    #[serde(rename = "who")]
    principal: StoredPrincipal,
    pub methods: Vec<String>,
    /// The ancestor of all its tokens.
    pub family: String,
    pub ends_at: DateTime<Utc>,
}

impl Login {
    pub fn new(context: &Context<'_>, principal: &mut Principal, methods: Vec<String>) -> Result<Self> {
        let (family, longest) = (
            format!("{SESSION_FAMILY}{}", random_name()?),
            context.clock.now + context.provider()?.session_lifetime,
        );
        principal.ancestors.push(family.clone());
        principal.end_by(Some(longest));
        Ok(Self {
            principal: StoredPrincipal::of(principal)?,
            methods,
            family,
            ends_at: principal.ends_at.unwrap_or(longest),
        })
    }

    /// The user as they are now, if they still count.
    pub fn principal(&self, context: &Context<'_>) -> Result<Option<Principal>> {
        let Some(mut principal) = self.principal.principal().filter(|_| context.clock.now < self.ends_at)
        else {
            return Ok(None);
        };
        // Version 0.1 kept nothing that a mapping could judge again.
        if principal.provenance.origin.foreign().is_some_and(|visitor| !visitor.can_be_mapped()) {
            return Ok(None);
        }
        let provider = context.provider()?;
        match provider.refresh(&mut principal) {
            Ok(()) => Ok(provider.skipped_code(&principal)?.is_none().then_some(principal)),
            Err(fault) if fault.code == FaultCode::Server => Err(fault.into()),
            Err(_) => Ok(None),
        }
    }

    /// As they were at the sign-in.
    pub fn as_signed_in(&self) -> Option<Principal> {
        self.principal.principal()
    }
}
