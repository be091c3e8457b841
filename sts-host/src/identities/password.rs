//! Password hashes: Argon2id with 19 MiB and two passes, as PHC strings that carry their own parameters.

use std::hint::black_box;

use anyhow::anyhow;
use argon2::Argon2;
use argon2::password_hash::{Error, PasswordHasher, PasswordVerifier};
use sts_core::store::StoreError;

pub fn hash(password: &str) -> anyhow::Result<String> {
    let hash = Argon2::default().hash_password(password.as_bytes());
    hash.map(|hash| hash.to_string()).map_err(|error| anyhow!("cannot hash a password: {error}"))
}

/// Without a hash the answer is no, after the same work.
pub fn verify(password: &str, hash: Option<&str>) -> Result<bool, StoreError> {
    let unusable = |error| StoreError::new(format!("cannot check a password: {error}"));
    let Some(hash) = hash else {
        black_box(
            Argon2::default().hash_password_with_salt(password.as_bytes(), &[0; 16]).map_err(unusable)?,
        );
        return Ok(false);
    };
    match Argon2::default().verify_password(password.as_bytes(), hash) {
        Ok(()) => Ok(true),
        Err(Error::PasswordInvalid) => Ok(false),
        Err(error) => Err(unusable(error)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hash_is_salted_argon2id_and_fits_only_its_password() {
        let hashed = hash("pässword").unwrap();
        assert!(hashed.starts_with("$argon2id$v=19$m=19456,t=2,p=1$"), "{hashed}");
        assert_ne!(hashed, hash("pässword").unwrap());
        assert_eq!(verify("pässword", Some(&hashed)), Ok(true));
        assert_eq!(verify("password", Some(&hashed)), Ok(false));
        assert_eq!(verify("pässword", None), Ok(false));
        assert!(verify("pässword", Some("pässword")).is_err());
    }
}
