//! A peer to which browsers are sent to sign in, with us as its service provider.

use crate::metadata::{POST, REDIRECT, Role};
use crate::profile::{self, Profile, RequestedClaim, Rules};
use crate::settings::{SetupError, check_address, is_name};

/// How to ask a [`Peer`](super::Peer) by SAML Web SSO. The peer's own certificates decide what is believed.
///
/// ```no_run
/// # use sts_core::{SetupError, domain::*, metadata::Role};
/// # fn example(peer: Peer, role: &Role) -> Result<Peer, SetupError> {
/// let upstream = Upstream::new(role)?.profile(Profile::BundId).method("eID").request("urn:oid:2.5.4.4", true);
/// let peer = peer.upstream(upstream);
/// # Ok(peer) }
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Upstream {
    pub(crate) role: Role,
    profile: Option<Profile>,
    pub(crate) display_name: Option<String>,
    pub(crate) methods: Vec<String>,
    pub(crate) claims: Vec<RequestedClaim>,
    pub(crate) online_service_id: Option<String>,
}

impl Upstream {
    /// The identity provider at the addresses of this metadata.
    pub fn new(role: &Role) -> Result<Self, SetupError> {
        let mut usable =
            role.sso.sign_on.iter().filter(|it| [POST, REDIRECT].contains(&&*it.binding)).peekable();
        if usable.peek().is_none() {
            return Err(SetupError::new(
                "its metadata has no SingleSignOnService for HTTP-POST or HTTP-Redirect",
            ));
        }
        usable.chain(&role.sso.logout).flat_map(|location| location.urls()).try_for_each(check_address)?;
        Ok(Self { role: role.clone(), ..Self::unread() })
    }

    /// For a precheck: one whose metadata has not been read yet.
    #[doc(hidden)]
    pub fn unread() -> Self {
        let (profile, display_name, methods, claims, online_service_id) = Default::default();
        Self { role: Role::unread(), profile, display_name, methods, claims, online_service_id }
    }

    /// Asks with this profile's extension and levels.
    pub fn profile(self, profile: Profile) -> Self {
        Self { profile: Some(profile), ..self }
    }

    /// What the sign-in page calls it.
    pub fn display_name(self, name: impl Into<String>) -> Self {
        Self { display_name: Some(name.into()), ..self }
    }

    /// Sends it the requests for this method: `eID`, `Elster`, `eIDAS`, `FINK`, `Diia`, `Authega` or
    /// `IntranetSso`. A provider without a profile cannot be told which, so it must offer no other.
    pub fn method(mut self, name: impl Into<String>) -> Self {
        self.methods.push(name.into());
        self
    }

    /// Asks for this attribute in the profile's extension.
    pub fn request(mut self, attribute: impl Into<String>, required: bool) -> Self {
        self.claims.push(RequestedClaim { name: attribute.into(), required });
        self
    }

    /// The `OnlineServiceId` under which the BundID knows us.
    pub fn online_service_id(self, id: impl Into<String>) -> Self {
        Self { online_service_id: Some(id.into()), ..self }
    }

    pub(crate) fn rules(&self) -> &'static dyn Rules {
        profile::of_partner(self.profile)
    }

    pub(super) fn check(&self, can_decrypt: bool) -> Result<(), String> {
        let features = self.rules().features();
        // A sign-in would count as a method for which the provider was never asked.
        if let Some(other) = self.methods.iter().find(|name| !features.methods.contains(&name.as_str())) {
            return Err(format!(
                "cannot be asked for the method {other:?}, only for {}",
                features.methods.join(", ")
            ));
        }
        if self.online_service_id.as_ref().is_some_and(|id| !features.takes_online_service_id || !is_name(id))
        {
            return Err("has an online service ID, which must be a name and needs the BundID profile".into());
        }
        if features.cipher.is_some() && !can_decrypt {
            return Err("encrypts its assertions; add `decryption_key` to the domain".into());
        }
        Ok(())
    }
}
