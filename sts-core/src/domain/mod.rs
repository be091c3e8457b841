//! A trust domain's identity provider: who its users are, which peers it trusts, and which services get tokens
//! about them.

mod browser;
mod builder;
mod delegate;
mod directory;
mod federation;
mod mapping;
mod names;
pub(crate) mod outline;
mod peer;
mod principal;
mod provenance;
mod provider;
mod relying_party;
mod sealing;
mod secrets;
mod standing;
mod state;
mod upstream;

pub use builder::Domain;
pub use delegate::Delegate;
pub use directory::{Directory, Identity, Link, PasswordAttempt, PasswordVerdict, RegisteredCertificate};
pub(crate) use federation::PeerToken;
pub use mapping::{Account, Mapped, Mapping, Visitor};
pub(crate) use names::MAIL_CLAIMS;
pub use peer::Peer;
pub(crate) use principal::Principal;
pub(crate) use provenance::{Method, Origin};
pub(crate) use provider::Provider;
pub use relying_party::RelyingParty;
pub(crate) use secrets::Secrets;
pub(crate) use standing::SESSION_FAMILY;
pub(crate) use state::StoredPrincipal;
pub use upstream::Upstream;

pub use crate::crypto::Cipher;
pub use crate::profile::{ClaimTimes, OnlineService, Profile, is_address as is_de_mail_address};
pub use crate::saml::Level;
use crate::settings::SetupError;

impl std::str::FromStr for Level {
    type Err = SetupError;

    fn from_str(name: &str) -> Result<Self, SetupError> {
        Self::from_name(name)
            .ok_or_else(|| SetupError::new(format!("unknown level {name:?}: use normal, high or veryhigh")))
    }
}
