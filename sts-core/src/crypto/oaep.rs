//! The parameters of RSA-OAEP.

use openssl::error::ErrorStack;
use openssl::pkey_ctx::PkeyCtxRef;
use openssl::rsa::Padding;

use super::Digest;

/// How a key was encrypted with RSA-OAEP. The label is always empty.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Oaep {
    digest: OaepDigest,
    mask_digest: OaepDigest,
}

/// A digest within OAEP, which does not rely on its resistance to collisions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum OaepDigest {
    /// SHA-1.
    Sha1,
    /// SHA-256.
    Sha256,
}

impl Oaep {
    /// `rsa-oaep-mgf1p` as every implementation has it.
    pub(crate) const COMMON: Self = Self::new(OaepDigest::Sha1, OaepDigest::Sha1);

    /// OAEP with this digest, and MGF1 with that one.
    pub const fn new(digest: OaepDigest, mask_digest: OaepDigest) -> Self {
        Self { digest, mask_digest }
    }

    /// The digest of the label.
    pub fn digest(self) -> OaepDigest {
        self.digest
    }

    /// The digest of MGF1.
    pub fn mask_digest(self) -> OaepDigest {
        self.mask_digest
    }

    pub(crate) fn configure<T>(self, context: &mut PkeyCtxRef<T>) -> Result<(), ErrorStack> {
        context.set_rsa_padding(Padding::PKCS1_OAEP)?;
        context.set_rsa_oaep_md(Digest::from(self.digest).md())?;
        context.set_rsa_mgf1_md(Digest::from(self.mask_digest).md())
    }
}

impl From<OaepDigest> for Digest {
    fn from(digest: OaepDigest) -> Self {
        match digest {
            OaepDigest::Sha1 => Self::Sha1,
            OaepDigest::Sha256 => Self::Sha256,
        }
    }
}
