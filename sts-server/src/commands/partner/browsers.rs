//! What an entity's metadata changes for browsers: reply addresses, and a copy of the metadata itself.

use anyhow::{Context, ensure};
use chrono::DateTime;
use sts_core::domain::{RelyingParty, Upstream};
use sts_core::keys::Certificate;
use sts_core::metadata::{Metadata, RoleKind};
use sts_host::config::SsoProfile;
use sts_host::files;
use toml_edit::{InlineTable, Value};

use super::edit::{Edit, Section};
use super::offer::Offer;

/// What the operator has to see before agreeing.
#[derive(Default)]
pub struct Browsers {
    /// Where browsers will be sent.
    pub addresses: Vec<String>,
    /// The copy's name.
    pub metadata: Option<String>,
    pub signers: Vec<Signer>,
    pub left_out: Vec<String>,
}

/// A certificate that will be believed for a service's requests.
#[derive(Clone)]
pub struct Signer {
    pub certificate: Certificate,
    /// The copy of the metadata that has it already.
    pub file: Option<String>,
}

impl Browsers {
    /// Unless a profile depends on them, unusable addresses do not keep a service from WS-Trust.
    pub fn of_service(
        edit: &mut Edit,
        section: &Section,
        offer: &Offer,
        profile: Option<SsoProfile>,
    ) -> anyhow::Result<Self> {
        let mut browsers = Self::default();
        let (party, role) = (|| RelyingParty::new(&offer.id), &offer.role);
        let has_profile = profile.is_some() || !edit.strings(section, "profile")?.is_empty();
        let old_copy = edit.strings(section, "metadata")?.pop();
        match party().saml(role) {
            Ok(_) => {
                let known =
                    old_copy.as_ref().and_then(|file| signers_in(edit, file, &offer.id)).unwrap_or_default();
                let holder = |certificate| old_copy.clone().filter(|_| known.contains(certificate));
                browsers.signers = role
                    .signing()
                    .iter()
                    .map(|it| Signer { certificate: it.clone(), file: holder(it) })
                    .collect();
                browsers.set_copy(edit, section, "metadata", offer)?;
            }
            Err(error) if profile.is_some() || old_copy.is_some() => {
                return Err(error).with_context(|| format!("{:?} cannot use SAML Web SSO", offer.id));
            }
            Err(error) => {
                browsers.left_out.extend(role.has_web_sso().then(|| format!("SAML Web SSO: {error}")))
            }
        }
        if let Some(profile) = profile {
            ensure!(
                !role.signing().is_empty(),
                "the profile demands signed requests, and the metadata has no signing certificate"
            );
            ensure!(
                !matches!(profile, SsoProfile::BundId) || !role.encryption().is_empty(),
                "the BundID encrypts its assertions, and the metadata has no encryption certificate"
            );
            set_text(edit, section, "profile", profile.name())?;
        }
        let mut reply_urls = Vec::new();
        for url in role.passive_endpoints().iter().filter(|_| !has_profile) {
            match party().reply_url(url) {
                Ok(_) if reply_urls.contains(url) => {}
                Ok(_) => reply_urls.push(url.clone()),
                Err(error) => browsers.left_out.push(error.to_string()),
            }
        }
        if !reply_urls.is_empty() && reply_urls != edit.strings(section, "reply_urls")? {
            edit.set(section, "reply_urls", &reply_urls.iter().collect())?;
        }
        browsers.addresses.extend(reply_urls);
        Ok(browsers)
    }

    /// A peer that is an upstream already stays one.
    pub fn of_peer(
        edit: &mut Edit,
        section: &Section,
        offer: &Offer,
        is_wanted: bool,
        profile: Option<SsoProfile>,
    ) -> anyhow::Result<Self> {
        let mut browsers = Self::default();
        let is_upstream = !edit.strings(section, "upstream.metadata")?.is_empty();
        if !is_wanted && !is_upstream {
            return Ok(browsers);
        }
        Upstream::new(&offer.role)
            .map(drop)
            .with_context(|| format!("{:?} cannot be an upstream", offer.id))?;
        if !is_upstream {
            edit.set(section, "upstream", &InlineTable::from_iter([("metadata", "")]).into())?;
        }
        browsers.set_copy(edit, section, "upstream.metadata", offer)?;
        if let Some(profile) = profile {
            set_text(edit, section, "upstream.profile", profile.name())?;
        }
        Ok(browsers)
    }

    fn set_copy(
        &mut self,
        edit: &mut Edit,
        section: &Section,
        key: &str,
        offer: &Offer,
    ) -> anyhow::Result<()> {
        let is_current =
            |file: &String| files::read(&edit.resolve(file)).is_ok_and(|old| old == offer.document);
        let kept = edit.strings(section, key)?.pop().filter(is_current);
        let file = kept.unwrap_or_else(|| edit.create(&section.file_stem(), "xml", offer.document.clone()));
        set_text(edit, section, key, &file)?;
        self.metadata = Some(file);
        self.addresses.extend(offer.role.web_sso_addresses().into_iter().map(str::to_owned));
        Ok(())
    }
}

/// Leaves a value that is right as it was written.
fn set_text(edit: &mut Edit, section: &Section, key: &str, text: &str) -> anyhow::Result<()> {
    if edit.strings(section, key)? == [text] { Ok(()) } else { edit.set(section, key, &Value::from(text)) }
}

/// The old copy may have expired, which is a reason to run the command.
fn signers_in(edit: &Edit, file: &str, id: &str) -> Option<Vec<Certificate>> {
    let metadata = Metadata::parse(&files::read(&edit.resolve(file)).ok()?).ok()?;
    Some(
        metadata.entity(id).ok()?.role(RoleKind::RelyingParty, DateTime::UNIX_EPOCH).ok()?.signing().to_vec(),
    )
}
