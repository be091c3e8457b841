//! Where identities may come from besides the store.

use sts_core::domain::{Identity, PasswordVerdict};
use sts_core::store::StoreError;

use crate::model::fold;

/// Another system that checks passwords and knows claims, asked only about names that the store lacks.
pub trait PasswordSource: Send + Sync {
    fn check(&self, name: &str, password: &str) -> Result<PasswordVerdict, StoreError>;

    /// The identity that `check` once gave with this id, if it may still sign in.
    fn identity(&self, id: &str) -> Result<Option<Identity>, StoreError>;

    /// The ids of those who have this value. Where there are several, an empty id may stand for them.
    fn claim_holders(&self, _claim: &str, _value: &str) -> Result<Vec<String>, StoreError> {
        Ok(Vec::new())
    }

    /// Whether a stored identity with this id would hide one of the source's. A source that can look for
    /// every spelling should do so.
    fn knows(&self, id: &str) -> Result<bool, StoreError> {
        let folded = fold(id);
        Ok(self.identity(id)?.is_some() || (folded != id && self.identity(&folded)?.is_some()))
    }
}
