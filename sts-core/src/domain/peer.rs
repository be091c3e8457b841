//! Another domain whose tokens are accepted, and the keys by which it is known.

use std::fmt;
use std::sync::Arc;

use chrono::{DateTime, Utc};

use super::{Mapping, Upstream};
use crate::dsig::{Strictness, Verified, key_info, verify_enveloped};
use crate::pki::{Certificate, TrustAnchors};
use crate::profile;
use crate::saml::{Assertion, Level, Levels};
use crate::settings::{SetupError, is_name};
use crate::xml::Element;
use crate::xml::ns::DS;

/// An identity provider whose tokens are credentials here.
///
/// ```no_run
/// # use std::sync::Arc;
/// # use sts_core::{Claims, domain::*, keys::Certificate};
/// # fn example(domain: Domain, certificate: Certificate) -> Domain {
/// let guests = |_: &Visitor| Ok(Mapped::new(Claims::from([("role".into(), vec!["guest".into()])])));
/// domain.peer(Peer::new("https://td-a.example/idp", Arc::new(guests)).certificate(certificate))
/// # }
/// ```
#[must_use]
pub struct Peer {
    pub(crate) issuer: String,
    pub(super) mapping: Arc<dyn Mapping>,
    pub(crate) upstream: Option<Upstream>,
    pub(crate) caps: Levels,
    pub(super) anchors: Option<TrustAnchors>,
    /// Whether it is no identity provider, but the holders of the anchors' certificates themselves.
    pub(super) is_requestors: bool,
    pub(crate) certificates: Vec<Certificate>,
    signers: Vec<String>,
    strictness: Strictness,
    has_unread_certificates: bool,
    has_unread_anchors: bool,
}

impl Peer {
    /// The provider with this issuer name. It needs a certificate or anchors.
    pub fn new(issuer: impl Into<String>, mapping: Arc<dyn Mapping>) -> Self {
        Self {
            issuer: issuer.into(),
            mapping,
            caps: Levels { authentication: Level::VeryHigh, registration: Level::VeryHigh },
            upstream: None,
            anchors: None,
            is_requestors: false,
            certificates: Vec::new(),
            signers: Vec::new(),
            strictness: Strictness::Current,
            has_unread_certificates: false,
            has_unread_anchors: false,
        }
    }

    /// Not a provider, but everybody who signs a request with a certificate of these authorities. `name`
    /// stands where an issuer would. They reach exactly the maximum levels, which are normal unless set.
    pub fn requestors(name: impl Into<String>, anchors: TrustAnchors, mapping: Arc<dyn Mapping>) -> Self {
        Self { is_requestors: true, caps: Levels::default(), ..Self::new(name, mapping).anchors(anchors) }
    }

    /// Pins a signing certificate. During a rollover there are two.
    pub fn certificate(mut self, certificate: Certificate) -> Self {
        self.certificates.push(certificate);
        self
    }

    /// Trusts the [`signer`](Self::signer)s that these authorities certify. For the issuer
    /// `IDP TI-Plattform` none need be named, since a card can only speak about itself.
    pub fn anchors(self, anchors: TrustAnchors) -> Self {
        Self { anchors: Some(anchors), ..self }
    }

    /// Names a certificate under the anchors that may sign, by its subject or its Telematik-ID.
    pub fn signer(mut self, name: impl Into<String>) -> Self {
        self.signers.push(name.into());
        self
    }

    /// The highest authentication level that is believed.
    pub fn max_authentication(mut self, level: Level) -> Self {
        self.caps.authentication = level;
        self
    }

    /// The highest registration level that is believed.
    pub fn max_registration(mut self, level: Level) -> Self {
        self.caps.registration = level;
        self
    }

    /// Also accepts tokens signed with SHA-1 or a 1024-bit key, which are no longer safe.
    pub fn allow_sha1(self) -> Self {
        Self { strictness: Strictness::Legacy, ..self }
    }

    /// Also sends browsers to this peer to sign in.
    pub fn upstream(self, upstream: Upstream) -> Self {
        Self { upstream: Some(upstream), ..self }
    }

    /// For a precheck: says which of its files a host has yet to read.
    #[doc(hidden)]
    pub fn with_unread(self, certificates: bool, anchors: bool) -> Self {
        Self { has_unread_certificates: certificates, has_unread_anchors: anchors, ..self }
    }

    pub(super) fn check(&self, own_issuer: &str, can_decrypt: bool) -> Result<(), SetupError> {
        let error = |problem: &str| SetupError::new(format!("the peer {:?} {problem}", self.issuer));
        let is_shared = profile::of_issuer(&self.issuer).features().shares_issuer_name;
        let has_anchors = self.anchors.is_some() || self.has_unread_anchors;
        Err(error(if self.issuer == own_issuer {
            "is this domain's own issuer; name the other side"
        } else if !is_name(&self.issuer) {
            "needs a name that a token can state"
        } else if self.certificates.is_empty() && !self.has_unread_certificates && !has_anchors {
            "has no keys; add `certificates` or an `authority`"
        } else if has_anchors && self.signers.is_empty() && !self.is_requestors && !is_shared {
            "needs `signers`, or everybody with a certificate of the authority could speak for it; \
             list the subjects or Telematik-IDs of its signing certificates"
        } else if self.upstream.is_some() && is_shared {
            "is no SAML identity provider"
        } else {
            let checked = self.upstream.iter().try_for_each(|upstream| upstream.check(can_decrypt));
            return checked.map_err(|problem| error(&problem).within("upstream"));
        }))
    }

    /// Checks that one of this peer's keys has signed `element`, and says which.
    pub(crate) fn verify<'a>(
        &self,
        element: Element<'a>,
        now: DateTime<Utc>,
    ) -> Result<(Verified<Element<'a>>, Certificate), String> {
        let carried = self.anchors.as_ref().and_then(|_| {
            let key_info = element.all(DS, "Signature").next()?.all(DS, "KeyInfo").next()?;
            key_info::certificate(key_info).ok().flatten()
        });
        // A renewed certificate may keep its key; the one in force should answer for it.
        let mut candidates: Vec<_> = self.certificates.iter().chain(&carried).collect();
        candidates.sort_by_key(|certificate| certificate.check_validity(now).is_err());
        let (signed, signer) =
            verify_enveloped(element, candidates, self.strictness).map_err(|error| error.to_string())?;
        self.check_signer(signer, now).map(|()| (signed, signer.clone()))
    }

    /// Whether a token may state this class of authentication for the peer's subject. Services read a class
    /// as a strength, so it must be known to lie within the cap. A requestor's is our own observation.
    pub(super) fn is_believed(&self, class: &str) -> bool {
        self.is_requestors || Level::suggested_by(class) <= self.caps.authentication
    }

    /// An assertion that this peer has signed under its own name, and the certificate that it signed with.
    pub(crate) fn read(
        &self,
        element: Element<'_>,
        now: DateTime<Utc>,
    ) -> Result<(Verified<Assertion>, Certificate), String> {
        let (signed, signer) = self.verify(element, now)?;
        let assertion = signed.read(Assertion::read).map_err(|error| error.to_string())?;
        if assertion.issuer != self.issuer {
            return Err(format!("the token's issuer is {:?}", assertion.issuer));
        }
        let rules = profile::of_issuer(&self.issuer);
        rules.check_form(signed, &assertion, &signer)?;
        rules.check_signer(&assertion, &signer)?;
        Ok((assertion, signer))
    }

    pub(crate) fn check_signer(&self, signer: &Certificate, now: DateTime<Utc>) -> Result<(), String> {
        signer.check_validity(now).map_err(|error| format!("{}: {error}", signer.subject()))?;
        let is_named =
            |name: &String| signer.telematik_id() == Some(name) || signer.subject_name().matches(name);
        let checked = match (&self.anchors, self.certificates.contains(signer)) {
            (None, true) => Ok(()),
            (Some(anchors), true) => anchors.check_pinned(signer, now),
            (Some(anchors), false) if self.signers.is_empty() || self.signers.iter().any(is_named) => {
                anchors.check(signer, now)
            }
            _ => return Err(format!("{} is not among its signers", signer.subject())),
        };
        checked.map_err(|error| error.to_string())
    }
}

impl fmt::Debug for Peer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Peer").field("issuer", &self.issuer).finish_non_exhaustive()
    }
}
