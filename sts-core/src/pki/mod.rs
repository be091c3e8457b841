//! Certificates, names, key files, and a key together with its certificate.

pub(crate) mod admission;
mod anchors;
mod certificate;
mod key_pair;
mod limits;
pub(crate) mod name;
mod pem;
mod previous;
mod reference;
mod software_key;

pub use anchors::{Revocation, TrustAnchors};
pub use certificate::{Certificate, CertificateError};
pub use key_pair::KeyPair;
pub(crate) use key_pair::{Decrypter, Signer};
pub(crate) use previous::PreviousCertificates;
pub(crate) use reference::{CertificateCache, CertificateName};
pub use software_key::SoftwareKey;
