//! What gemSpec_Krypt allows in TLS, for our clients and servers alike.

/// The curves for key exchange. In TLS 1.2 they also bound the curves of certificates.
pub const GROUPS: &str = "P-256:P-384:brainpoolP256r1:brainpoolP384r1";
/// The cipher suites of TLS 1.2.
pub const CIPHERS: &str = "ECDHE-ECDSA-AES128-GCM-SHA256:ECDHE-ECDSA-AES256-GCM-SHA384:\
                           ECDHE-RSA-AES128-GCM-SHA256:ECDHE-RSA-AES256-GCM-SHA384";
