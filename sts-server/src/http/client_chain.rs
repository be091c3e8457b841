//! Asks for a TLS client's certificate, and bounds the arithmetic that its chain can cause.

use anyhow::ensure;
use openssl::pkey::{Id, PKeyRef, Public};
use openssl::ssl::{SslRef, SslVerifyMode};
use openssl::x509::{X509Ref, X509StoreContextRef};

/// The same as for keys in messages.
const MAX_RSA_BITS: u32 = 8192;
const MAX_EXPONENT_BITS: i32 = 64;
const MAX_CURVE_BITS: u32 = 521;
/// The extension's OID, in DER.
const NAME_CONSTRAINTS: &[u8] = b"\x06\x03\x55\x1D\x1E";
/// Of the sizes of a certificate and its issuer: OpenSSL compares each name with each constraint.
const MAX_CONSTRAINED_PRODUCT: usize = 4096 * 4096;

/// OpenSSL still checks that the caller has the certificate's key. Whether the certificate is a registered
/// one is for the service to decide, which can then answer with a fault and log why.
pub fn ask_for(connection: &mut SslRef) {
    // Only the first certificate counts, so OpenSSL need not verify the signatures of the others.
    connection.param_mut().set_depth(0);
    connection.set_verify_callback(SslVerifyMode::PEER, |_, context| admits(context));
}

/// No chain is trusted, so OpenSSL asks before it has used any of these keys or compared any names.
fn admits(context: &X509StoreContextRef) -> bool {
    let chain: Vec<_> = context.chain().into_iter().flatten().collect();
    check(&chain).inspect_err(|cause| tracing::warn!("a TLS handshake is refused: {cause}")).is_ok()
}

fn check(chain: &[&X509Ref]) -> anyhow::Result<()> {
    for key in chain.iter().filter_map(|link| link.public_key().ok()) {
        ensure!(
            is_cheap(&key),
            "the client's chain has a key of {} bits that is too costly to use; \
             RSA may have {MAX_RSA_BITS} bits and an exponent of {MAX_EXPONENT_BITS}, and a named curve {MAX_CURVE_BITS}",
            key.bits()
        );
    }
    let [own, issuer, ..] = chain else { return Ok(()) };
    let issuer = issuer.to_der()?;
    if issuer.windows(NAME_CONSTRAINTS.len()).any(|bytes| bytes == NAME_CONSTRAINTS) {
        let (own, issuer) = (own.to_der()?.len(), issuer.len());
        ensure!(
            own.saturating_mul(issuer) <= MAX_CONSTRAINED_PRODUCT,
            "the client's certificate of {own} bytes is too costly to compare with the name constraints of \
             an issuer of {issuer} bytes"
        );
    }
    Ok(())
}

fn is_cheap(key: &PKeyRef<Public>) -> bool {
    if let Ok(rsa) = key.rsa() {
        key.bits() <= MAX_RSA_BITS && rsa.e().num_bits() <= MAX_EXPONENT_BITS
    } else if let Ok(ec) = key.ec_key() {
        key.bits() <= MAX_CURVE_BITS && ec.group().curve_name().is_some()
    } else {
        key.id() != Id::DSA
    }
}

#[cfg(test)]
mod tests {
    use openssl::bn::BigNum;
    use openssl::ec::{EcGroup, EcKey};
    use openssl::nid::Nid;
    use openssl::pkey::PKey;
    use openssl::rsa::Rsa;

    use super::*;

    #[test]
    fn only_keys_within_the_limits_are_used() {
        let number = |bytes| BigNum::from_slice(&vec![0xFF; bytes]).unwrap();
        let rsa = |n, e| PKey::from_rsa(Rsa::from_public_components(number(n), number(e)).unwrap()).unwrap();
        assert!(is_cheap(&rsa(1024, 8)) && !is_cheap(&rsa(1025, 8)) && !is_cheap(&rsa(384, 9)));
        let ec = |curve| {
            let key = EcKey::generate(&EcGroup::from_curve_name(curve).unwrap()).unwrap();
            PKey::public_key_from_der(&key.public_key_to_der().unwrap()).unwrap()
        };
        assert!(is_cheap(&ec(Nid::SECP521R1)) && !is_cheap(&ec(Nid::SECT571R1)));
    }
}
