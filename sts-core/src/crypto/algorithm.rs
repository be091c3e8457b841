//! Digest and signature algorithms, and their URIs.

use openssl::md::{Md, MdRef};
use openssl::sha;

use super::SignatureAlgorithm;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Digest {
    Sha1,
    Sha256,
    Sha384,
    Sha512,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scheme {
    RsaPkcs1,
    RsaPss,
    Ecdsa,
    Hmac,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SignatureMethod {
    pub scheme: Scheme,
    pub digest: Digest,
    pub uri: &'static str,
}

/// OpenSSL's one-shot function looks the algorithm up on every call; this does not.
pub(crate) fn sha256(data: &[u8]) -> [u8; 32] {
    let mut hasher = sha::Sha256::new();
    hasher.update(data);
    hasher.finish()
}

impl Digest {
    pub fn from_uri(uri: &str) -> Option<Self> {
        [Self::Sha256, Self::Sha384, Self::Sha512, Self::Sha1].into_iter().find(|digest| digest.uri() == uri)
    }

    pub fn uri(self) -> &'static str {
        match self {
            Self::Sha1 => "http://www.w3.org/2000/09/xmldsig#sha1",
            Self::Sha256 => "http://www.w3.org/2001/04/xmlenc#sha256",
            Self::Sha384 => "http://www.w3.org/2001/04/xmldsig-more#sha384",
            Self::Sha512 => "http://www.w3.org/2001/04/xmlenc#sha512",
        }
    }

    pub fn of(self, data: &[u8]) -> Vec<u8> {
        match self {
            Self::Sha1 => {
                let mut hasher = sha::Sha1::new();
                hasher.update(data);
                hasher.finish().to_vec()
            }
            Self::Sha256 => sha256(data).to_vec(),
            Self::Sha384 => sha::sha384(data).to_vec(),
            Self::Sha512 => sha::sha512(data).to_vec(),
        }
    }

    pub fn md(self) -> &'static MdRef {
        match self {
            Self::Sha1 => Md::sha1(),
            Self::Sha256 => Md::sha256(),
            Self::Sha384 => Md::sha384(),
            Self::Sha512 => Md::sha512(),
        }
    }
}

const fn method(scheme: Scheme, digest: Digest, uri: &'static str) -> SignatureMethod {
    SignatureMethod { scheme, digest, uri }
}

const RSA_SHA256: SignatureMethod =
    method(Scheme::RsaPkcs1, Digest::Sha256, "http://www.w3.org/2001/04/xmldsig-more#rsa-sha256");
const PSS_SHA256: SignatureMethod =
    method(Scheme::RsaPss, Digest::Sha256, "http://www.w3.org/2007/05/xmldsig-more#sha256-rsa-MGF1");
const ECDSA_SHA256: SignatureMethod =
    method(Scheme::Ecdsa, Digest::Sha256, "http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha256");
pub(crate) const HMAC_SHA256: SignatureMethod =
    method(Scheme::Hmac, Digest::Sha256, "http://www.w3.org/2001/04/xmldsig-more#hmac-sha256");

const METHODS: &[SignatureMethod] = &[
    HMAC_SHA256,
    method(Scheme::Hmac, Digest::Sha384, "http://www.w3.org/2001/04/xmldsig-more#hmac-sha384"),
    method(Scheme::Hmac, Digest::Sha512, "http://www.w3.org/2001/04/xmldsig-more#hmac-sha512"),
    method(Scheme::Hmac, Digest::Sha1, "http://www.w3.org/2000/09/xmldsig#hmac-sha1"),
    RSA_SHA256,
    PSS_SHA256,
    ECDSA_SHA256,
    method(Scheme::RsaPkcs1, Digest::Sha384, "http://www.w3.org/2001/04/xmldsig-more#rsa-sha384"),
    method(Scheme::RsaPkcs1, Digest::Sha512, "http://www.w3.org/2001/04/xmldsig-more#rsa-sha512"),
    method(Scheme::RsaPkcs1, Digest::Sha1, "http://www.w3.org/2000/09/xmldsig#rsa-sha1"),
    method(Scheme::RsaPss, Digest::Sha384, "http://www.w3.org/2007/05/xmldsig-more#sha384-rsa-MGF1"),
    method(Scheme::RsaPss, Digest::Sha512, "http://www.w3.org/2007/05/xmldsig-more#sha512-rsa-MGF1"),
    method(Scheme::Ecdsa, Digest::Sha384, "http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha384"),
    method(Scheme::Ecdsa, Digest::Sha512, "http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha512"),
    method(Scheme::Ecdsa, Digest::Sha1, "http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha1"),
];

impl SignatureMethod {
    pub fn from_uri(uri: &str) -> Option<Self> {
        METHODS.iter().copied().find(|method| method.uri == uri)
    }
}

impl From<SignatureAlgorithm> for SignatureMethod {
    fn from(algorithm: SignatureAlgorithm) -> Self {
        match algorithm {
            SignatureAlgorithm::RsaSha256 => RSA_SHA256,
            SignatureAlgorithm::RsaPssSha256 => PSS_SHA256,
            SignatureAlgorithm::EcdsaSha256 => ECDSA_SHA256,
        }
    }
}
