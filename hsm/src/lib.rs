//! PKCS#11 keys for `sts-core`.
