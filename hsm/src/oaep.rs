//! RSA-OAEP decryption on a token, whose failures tell the sender of a ciphertext nothing.

use cryptoki::context::Function;
use cryptoki::error::{Error as CallError, RvError};
use cryptoki::mechanism::MechanismType;
use cryptoki::mechanism::rsa::{PkcsMgfType, PkcsOaepParams, PkcsOaepSource};
use cryptoki::object::ObjectHandle;
use cryptoki::session::Session;
use sts_core::keys::{KeyError, Oaep, OaepDigest};
use zeroize::Zeroizing;

use crate::Error;

/// The outer error concerns the token, and the session pool acts on it; the inner one does not.
pub(crate) fn decrypt(
    session: &Session,
    key: ObjectHandle,
    bits: Option<usize>,
    oaep: Oaep,
    ciphertext: &[u8],
) -> Result<Result<Zeroizing<Vec<u8>>, KeyError>, Error> {
    let (Some((hash, _, hash_name)), Some((_, mask, mask_name))) =
        (identifiers(oaep.digest()), identifiers(oaep.mask_digest()))
    else {
        return Ok(Err(KeyError::Unsupported("tokens decrypt RSA-OAEP only with SHA-1 and SHA-256".into())));
    };
    let mechanism = PkcsOaepParams::new(hash, mask, PkcsOaepSource::empty()).into();
    // A stranger's choice of length never reaches the module. It is still asked, with zeros, so that
    // its verdict on the parameters does not depend on the ciphertext.
    let length = bits.map_or(ciphertext.len(), |bits| bits.div_ceil(8));
    let stand_in = (ciphertext.len() != length).then(|| vec![0; length]);
    match session.decrypt(&mechanism, key, stand_in.as_deref().unwrap_or(ciphertext)).map(Zeroizing::new) {
        Ok(plaintext) if stand_in.is_none() => Ok(Ok(plaintext)),
        Ok(_) => Ok(Err(undecryptable())),
        // `C_DecryptInit` has not seen the ciphertext.
        Err(CallError::Pkcs11(value, Function::DecryptInit)) if refuses_parameters(value) => {
            Ok(Err(KeyError::Unsupported(format!(
                "the token does not offer RSA-OAEP with {hash_name} and MGF1 with {mask_name}"
            ))))
        }
        Err(CallError::Pkcs11(value, Function::Decrypt)) if !shows_loss(value) => Ok(Err(undecryptable())),
        Err(error) => Err(Error::call(error)),
    }
}

fn identifiers(digest: OaepDigest) -> Option<(MechanismType, PkcsMgfType, &'static str)> {
    match digest {
        OaepDigest::Sha1 => Some((MechanismType::SHA1, PkcsMgfType::MGF1_SHA1, "SHA-1")),
        OaepDigest::Sha256 => Some((MechanismType::SHA256, PkcsMgfType::MGF1_SHA256, "SHA-256")),
        _ => None,
    }
}

fn undecryptable() -> KeyError {
    KeyError::Unusable("the ciphertext does not decrypt with this key".into())
}

/// SoftHSM says `CKR_ARGUMENTS_BAD` for a digest that it lacks.
fn refuses_parameters(value: RvError) -> bool {
    use RvError::*;
    matches!(value, MechanismInvalid | MechanismParamInvalid | ArgumentsBad | FunctionNotSupported)
}

/// Modules report bad padding even as a general or device error, so only what no ciphertext can
/// cause counts as a loss. After any other fault of the device, the next `C_DecryptInit` shows it.
fn shows_loss(value: RvError) -> bool {
    use RvError::*;
    matches!(
        value,
        UserNotLoggedIn
            | SessionClosed
            | SessionHandleInvalid
            | CryptokiNotInitialized
            | DeviceRemoved
            | TokenNotPresent
    )
}
