//! S.A.F.E.'s attribute service: SPML 2.0 over a domain's identities, for callers with a token.
//!
//! ```no_run
//! # use std::sync::Arc;
//! # use sts_core::{ServiceBuilder, attributes::*};
//! # fn example(builder: ServiceBuilder, registry: Arc<dyn Registry>) -> ServiceBuilder {
//! let judges = Permission::for_role("judge").read("surname").read("court").write_own("email");
//! builder.attributes(AttributeService::new(registry).permit(judges))
//! # }
//! ```

mod call;
mod change;
mod keys;
mod permission;
mod profile;
mod query;
mod read;
mod registry;
mod spml;

use std::fmt;
use std::sync::Arc;

pub use permission::Permission;
pub use query::Term;
pub use registry::{Conflict, Entry, Page, Registry};
pub(crate) use spml::perform;

use self::profile::Paths;
use crate::domain::Provider;
use crate::settings::SetupError;

/// The settings of an attribute service, for [`ServiceBuilder::attributes`](crate::ServiceBuilder::attributes).
///
/// ```no_run
/// # use std::sync::Arc;
/// # use sts_core::{SetupError, attributes::*};
/// # fn example(registry: Arc<dyn Registry>) -> Result<AttributeService, SetupError> {
/// let service = AttributeService::new(registry)
///     .claim_at("/CommonName/AnalyzedName/SN", "FamilyNames")?
///     .permit(Permission::for_role("*").read("FamilyNames"));
/// # Ok(service) }
/// ```
#[must_use]
pub struct AttributeService {
    registry: Arc<dyn Registry>,
    permissions: Vec<Permission>,
    paths: Paths,
}

impl AttributeService {
    /// A service over these identities, at which nobody may do anything yet.
    pub fn new(registry: Arc<dyn Registry>) -> Self {
        Self { registry, permissions: Vec::new(), paths: Paths::default() }
    }

    /// Adds what a role may do. A caller may do what any of their roles may.
    pub fn permit(mut self, permission: Permission) -> Self {
        self.permissions.push(permission);
        self
    }

    /// Shows another claim than the usual one at a path such as `/CommonName/AnalyzedName/FN`.
    pub fn claim_at(mut self, path: &str, claim: impl Into<String>) -> Result<Self, SetupError> {
        self.paths.assign(path, claim.into()).map_err(SetupError::new)?;
        Ok(self)
    }
}

impl AttributeService {
    /// A card must not confirm what its holder has typed in.
    pub(crate) fn check(&self, provider: &Provider) -> Result<(), SetupError> {
        for recipient in provider.services() {
            let sources = recipient.rules().confirmed_claims(&recipient.settings);
            if let Some(claim) =
                sources.iter().find(|claim| self.permissions.iter().any(|it| it.lets_write_own(claim)))
            {
                return Err(SetupError::at(
                    "attributes",
                    format!(
                        "users may write their own {claim:?}, which De-Mail cards for {:?} would confirm as checked; take it out of write_own",
                        recipient.id
                    ),
                ));
            }
        }
        Ok(())
    }
}

impl fmt::Debug for AttributeService {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AttributeService").field("permissions", &self.permissions).finish_non_exhaustive()
    }
}
