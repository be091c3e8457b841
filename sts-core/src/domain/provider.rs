//! A domain whose settings have been checked.

use std::collections::HashMap;
use std::sync::Arc;

use chrono::{DateTime, TimeDelta, Utc};

use super::{Delegate, Directory, Peer, RelyingParty, Secrets};
use crate::dsig::key_info;
use crate::pki::{Certificate, CertificateCache, Decrypter, PreviousCertificates, Signer};
use crate::settings::Lifetimes;
use crate::soap::{Fault, FaultCode};
use crate::store::Store;
use crate::xml::Writer;
use crate::xml::ns::{DS, MD};

pub(crate) struct Provider {
    pub issuer: String,
    pub signer: Signer,
    pub(super) previous: PreviousCertificates,
    /// The current key first.
    pub decrypters: Vec<Decrypter>,
    pub lifetimes: Lifetimes,
    pub session_lifetime: TimeDelta,
    pub store: Arc<dyn Store>,
    pub directory: Arc<dyn Directory>,
    pub(super) services: HashMap<String, RelyingParty>,
    pub(super) delegates: Vec<Delegate>,
    pub(super) peers: Vec<Peer>,
    pub(super) certificates: CertificateCache,
    pub secrets: Secrets,
}

impl Provider {
    pub fn service(&self, id: &str) -> Result<&RelyingParty, Fault> {
        self.services
            .get(id)
            .ok_or_else(|| Fault::new(FaultCode::InvalidScope, format!("no tokens are issued for {id}")))
    }

    /// The certificates whose signatures mark a token as ours.
    pub fn own_certificates(&self, now: DateTime<Utc>) -> Vec<&Certificate> {
        self.previous.after([&self.signer.certificate], now)
    }

    pub fn services(&self) -> impl Iterator<Item = &RelyingParty> {
        self.services.values()
    }

    pub fn delegates(&self) -> &[Delegate] {
        &self.delegates
    }

    pub fn is_delegate(&self, id: &str) -> bool {
        self.delegates.iter().any(|delegate| delegate.identity == id)
    }

    /// The `KeyDescriptor`s of a role in metadata.
    pub fn write_keys(&self, w: &mut Writer, now: DateTime<Utc>) {
        let signing = self.own_certificates(now).into_iter().map(|certificate| ("signing", certificate));
        for (purpose, certificate) in
            signing.chain(self.decrypters.iter().map(|key| ("encryption", &key.certificate)))
        {
            let key = w.tag(MD, "KeyDescriptor").attr("use", purpose);
            key.children(|w| w.tag(DS, "KeyInfo").children(|w| key_info::write_certificate(w, certificate)));
        }
    }
}
