//! Reads and writes the keys that a `ds:KeyInfo` carries by value. None of them is trusted here.

use super::SignatureError;
use crate::crypto::{KeyValue, PublicKey};
use crate::pki::Certificate;
use crate::xml::ns::{DS, DS11};
use crate::xml::{Element, Writer};

/// The first certificate of the first `X509Data` in `parent`.
pub(crate) fn certificate(parent: Element<'_>) -> Result<Option<Certificate>, SignatureError> {
    let first = parent.all(DS, "X509Data").flat_map(|data| data.all(DS, "X509Certificate")).next();
    first.map(|element| Ok(Certificate::from_der(&element.base64()?)?)).transpose()
}

/// The key of the `KeyValue` or certificate in `parent`.
pub(crate) fn public_key(parent: Element<'_>) -> Result<Option<PublicKey>, SignatureError> {
    let Some(value) = parent.optional(DS, "KeyValue")? else {
        return Ok(certificate(parent)?.map(|certificate| certificate.public_key().clone()));
    };
    let key = if let Some(rsa) = value.optional(DS, "RSAKeyValue")? {
        PublicKey::from_rsa(
            &rsa.required(DS, "Modulus")?.base64()?,
            &rsa.required(DS, "Exponent")?.base64()?,
        )?
    } else {
        let ec =
            value.optional(DS11, "ECKeyValue")?.ok_or_else(|| value.missing("RSAKeyValue or ECKeyValue"))?;
        let curve = ec.required(DS11, "NamedCurve")?.required_attribute("URI")?;
        PublicKey::from_ec(curve, &ec.required(DS11, "PublicKey")?.base64()?)?
    };
    Ok(Some(key))
}

pub(crate) fn write_certificate(w: &mut Writer, certificate: &Certificate) {
    w.tag(DS, "X509Data")
        .children(|w| w.tag(DS, "X509Certificate").children(|w| w.raw(certificate.base64())));
}

pub(crate) fn write_key_value(w: &mut Writer, key: &PublicKey) {
    w.tag(DS, "KeyValue").children(|w| match key.value() {
        KeyValue::Rsa { modulus, exponent } => w.tag(DS, "RSAKeyValue").children(|w| {
            w.tag(DS, "Modulus").base64(modulus);
            w.tag(DS, "Exponent").base64(exponent);
        }),
        KeyValue::Ec { curve, point } => w.tag(DS11, "ECKeyValue").children(|w| {
            w.tag(DS11, "NamedCurve").attr("URI", curve.urn).empty();
            w.tag(DS11, "PublicKey").base64(point);
        }),
    });
}
