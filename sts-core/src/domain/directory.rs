//! Where a domain's identities come from. The embedder decides.

use std::fmt;
use std::net::IpAddr;

use chrono::{DateTime, Utc};

use super::Account;
use crate::profile::ClaimTimes;
use crate::saml::{Claims, Level};
use crate::store::StoreError;

/// A domain's users. Calls come from many threads and may block; each sees the latest change.
///
/// A disabled identity is not found by its id, its certificates or its password.
///
/// ```no_run
/// # use sts_core::{domain::*, keys::Certificate, store::StoreError};
/// struct OneUser(Identity, Certificate);
///
/// impl Directory for OneUser {
///     fn identity(&self, id: &str) -> Result<Option<Identity>, StoreError> {
///         Ok(Some(self.0.clone()).filter(|user| user.id() == id))
///     }
///
///     fn certificates(&self, lookup_key: &str) -> Result<Vec<RegisteredCertificate>, StoreError> {
///         let registered = RegisteredCertificate::new(self.1.der().to_vec(), Level::High, self.0.clone());
///         Ok(self.1.lookup_keys().iter().any(|key| key == lookup_key).then_some(registered).into_iter().collect())
///     }
/// }
/// ```
pub trait Directory: Send + Sync {
    /// The identity with exactly this id.
    fn identity(&self, id: &str) -> Result<Option<Identity>, StoreError>;

    /// The certificates that have this among their
    /// [`lookup_keys`](crate::keys::Certificate::lookup_keys).
    fn certificates(&self, lookup_key: &str) -> Result<Vec<RegisteredCertificate>, StoreError>;

    /// Checks a password. It should throttle guessing, and take as long for an unknown name as for a known one.
    fn check_password(&self, attempt: &PasswordAttempt<'_>) -> Result<PasswordVerdict, StoreError> {
        let _ = attempt;
        Ok(PasswordVerdict::Rejected("the directory holds no passwords".into()))
    }

    /// Since when the identity has had each value. Only De-Mail cards need it.
    fn claim_times(&self, id: &str) -> Result<ClaimTimes, StoreError> {
        let _ = id;
        Ok(ClaimTimes::new())
    }

    /// Whether this identity must give a one-time code after its password in a browser. Its password alone
    /// then gets no token for a browser's service, and changes no keys.
    fn has_code(&self, id: &str) -> Result<bool, StoreError> {
        let _ = id;
        Ok(false)
    }

    /// Checks a one-time code, given as the attempt's password. It should accept each code once, and
    /// throttle guessing.
    fn check_code(&self, attempt: &PasswordAttempt<'_>) -> Result<PasswordVerdict, StoreError> {
        let _ = attempt;
        Ok(PasswordVerdict::Rejected("the directory checks no codes".into()))
    }

    /// The id of the identity, enabled or not, to which an operator has tied this subject of a peer.
    fn linked(&self, account: &Account) -> Result<Option<String>, StoreError> {
        let _ = account;
        Ok(None)
    }

    /// Like [`linked`](Self::linked), with what tells this link from an earlier one. Without it, linking a
    /// subject again revives the tokens of its earlier link.
    fn link_of(&self, account: &Account) -> Result<Option<Link>, StoreError> {
        Ok(self.linked(account)?.map(|id| Link::new(id, "")))
    }

    /// Like [`certificates`](Self::certificates), but those of disabled identities, in DER. Without it, their
    /// holders pass as [requestors](super::Peer::requestors).
    fn disabled_certificates(&self, lookup_key: &str) -> Result<Vec<Vec<u8>>, StoreError> {
        let _ = lookup_key;
        Ok(Vec::new())
    }

    /// The ids of the identities, enabled or not, that have this value in any case, each with the time since
    /// when. The earliest few will do. An e-mail address is a name only for the first who had it, so a
    /// directory in which two identities can have one address needs this.
    fn claim_holders(&self, claim: &str, value: &str) -> Result<Vec<(String, DateTime<Utc>)>, StoreError> {
        let _ = (claim, value);
        Ok(Vec::new())
    }
}

/// A registered user.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Identity {
    pub(crate) id: String,
    pub(crate) generation: String,
    pub(crate) session_generation: String,
    pub(crate) registration: Level,
    pub(crate) claims: Claims,
}

/// An operator's tie between a peer's subject and an identity.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Link {
    pub(crate) id: String,
    pub(crate) generation: String,
}

/// A certificate that authenticates an identity.
#[derive(Clone, Debug)]
pub struct RegisteredCertificate {
    pub(crate) der: Vec<u8>,
    pub(crate) level: Level,
    pub(crate) identity: Identity,
}

/// Somebody's try at a password.
#[derive(Clone, Copy)]
pub struct PasswordAttempt<'a> {
    name: &'a str,
    password: &'a str,
    address: Option<IpAddr>,
    time: DateTime<Utc>,
}

/// What became of a [`PasswordAttempt`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum PasswordVerdict {
    /// The password is this identity's.
    Accepted(Identity),
    /// The cause, which goes to the log and never to the caller.
    Rejected(String),
}

impl Identity {
    /// Tokens hold only while `generation` stays the same. Change it when the identity is disabled, and
    /// never give it to another identity of the same id.
    pub fn new(
        id: impl Into<String>,
        generation: impl Into<String>,
        registration: Level,
        claims: Claims,
    ) -> Self {
        Self {
            id: id.into(),
            generation: generation.into(),
            session_generation: String::new(),
            registration,
            claims,
        }
    }

    /// Browser sessions and their tokens hold only while this stays the same; it is empty unless set. Change
    /// it with the identity's password or TOTP secret.
    #[must_use]
    pub fn session_generation(self, generation: impl Into<String>) -> Self {
        Self { session_generation: generation.into(), ..self }
    }

    /// Its name.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// What its tokens are tied to.
    pub fn generation(&self) -> &str {
        &self.generation
    }

    /// How thoroughly it was registered.
    pub fn registration(&self) -> Level {
        self.registration
    }

    /// What is known about it. The claim `role` holds its roles.
    pub fn claims(&self) -> &Claims {
        &self.claims
    }
}

impl Link {
    /// A link to the identity with this id. Its tokens hold only while `generation` stays the same, so give
    /// each new link another.
    pub fn new(id: impl Into<String>, generation: impl Into<String>) -> Self {
        Self { id: id.into(), generation: generation.into() }
    }

    /// The identity's id.
    pub fn id(&self) -> &str {
        &self.id
    }
}

impl RegisteredCertificate {
    /// A certificate in DER, the authentication level that it reaches, and its owner.
    pub fn new(der: Vec<u8>, level: Level, identity: Identity) -> Self {
        Self { der, level, identity }
    }
}

impl<'a> PasswordAttempt<'a> {
    /// A try from `address` at `time`.
    pub fn new(name: &'a str, password: &'a str, address: Option<IpAddr>, time: DateTime<Utc>) -> Self {
        Self { name, password, address, time }
    }

    /// The user name, which may be anything.
    pub fn name(&self) -> &'a str {
        self.name
    }

    /// The password.
    pub fn password(&self) -> &'a str {
        self.password
    }

    /// Where the try came from, if the transport says.
    pub fn address(&self) -> Option<IpAddr> {
        self.address
    }

    /// When it was made.
    pub fn time(&self) -> DateTime<Utc> {
        self.time
    }
}

impl fmt::Debug for PasswordAttempt<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PasswordAttempt").field("name", &self.name).finish_non_exhaustive()
    }
}
