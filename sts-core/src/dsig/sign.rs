//! Signs XML that our writer has already put in canonical form.

use super::{ENVELOPED, key_info};
use crate::crypto::{Digest, HMAC_SHA256, KeyError, Secret, SignatureMethod, sha256};
use crate::pki::Signer;
use crate::xml::Writer;
use crate::xml::c14n::{EXCLUSIVE, INCLUSIVE};
use crate::xml::ns::{DS, EC};

/// The canonical form in which an element has been written.
#[derive(Clone, Copy)]
pub(crate) enum Form {
    /// With the prefixes that the element declares but uses only in values.
    Exclusive(Option<&'static str>),
    /// It declares every namespace that will be in scope around it.
    Inclusive,
}

/// Inserts an enveloped signature at byte `at` of `canonical`, the element with this `id`.
pub(crate) fn sign_enveloped(
    canonical: &mut String,
    at: usize,
    id: &str,
    form: Form,
    signer: &Signer,
) -> Result<(), KeyError> {
    let signed_info = signed_info(signer.method(), |w| {
        reference(w, id, canonical, |w| {
            w.tag(DS, "Transform").attr("Algorithm", ENVELOPED).empty();
            match form {
                Form::Exclusive(prefix_list) => exclusive_transform(w, prefix_list),
                Form::Inclusive => w.tag(DS, "Transform").attr("Algorithm", INCLUSIVE).empty(),
            }
        });
    });
    let value = signer.sign(signed_info.as_bytes())?;
    let signature = signature(&signed_info, &value, |w| key_info::write_certificate(w, &signer.certificate));
    canonical.insert_str(at, &signature);
    Ok(())
}

#[derive(Clone)]
pub(crate) enum SigningKey {
    Private(Signer),
    Secret(Secret),
}

pub(crate) struct DetachedSignature {
    pub xml: String,
    pub value: Vec<u8>,
}

/// Signs elements, given by ID and canonical form.
pub(crate) fn sign_detached(
    parts: &[(&str, &str)],
    key: &SigningKey,
    key_info: impl FnOnce(&mut Writer),
) -> Result<DetachedSignature, KeyError> {
    let method = match key {
        SigningKey::Private(signer) => signer.method(),
        SigningKey::Secret(_) => HMAC_SHA256,
    };
    let signed_info = signed_info(method, |w| {
        parts
            .iter()
            .for_each(|(id, canonical)| reference(w, id, canonical, |w| exclusive_transform(w, None)));
    });
    let value = match key {
        SigningKey::Private(signer) => signer.sign(signed_info.as_bytes())?,
        SigningKey::Secret(secret) => secret.hmac(method.digest, signed_info.as_bytes()),
    };
    Ok(DetachedSignature { xml: signature(&signed_info, &value, key_info), value })
}

fn signed_info(method: SignatureMethod, references: impl FnOnce(&mut Writer)) -> String {
    Writer::render(|w| {
        w.tag(DS, "SignedInfo").children(|w| {
            w.tag(DS, "CanonicalizationMethod").attr("Algorithm", EXCLUSIVE).empty();
            w.tag(DS, "SignatureMethod").attr("Algorithm", method.uri).empty();
            references(w);
        });
    })
}

fn reference(w: &mut Writer, id: &str, canonical: &str, transforms: impl FnOnce(&mut Writer)) {
    w.tag(DS, "Reference").attr("URI", &format!("#{id}")).children(|w| {
        w.tag(DS, "Transforms").children(transforms);
        w.tag(DS, "DigestMethod").attr("Algorithm", Digest::Sha256.uri()).empty();
        w.tag(DS, "DigestValue").base64(&sha256(canonical.as_bytes()));
    });
}

fn exclusive_transform(w: &mut Writer, prefix_list: Option<&str>) {
    w.tag(DS, "Transform").attr("Algorithm", EXCLUSIVE).children(|w| {
        if let Some(prefixes) = prefix_list {
            w.tag(EC, "InclusiveNamespaces").attr("PrefixList", prefixes).empty();
        }
    });
}

fn signature(signed_info: &str, value: &[u8], key_info: impl FnOnce(&mut Writer)) -> String {
    // Inside ds:Signature the declaration is redundant, and whatever signs around us needs canonical form.
    let nested = signed_info.replacen(&format!(" xmlns:ds=\"{}\"", DS.uri), "", 1);
    Writer::render(|w| {
        w.tag(DS, "Signature").children(|w| {
            w.raw(&nested);
            w.tag(DS, "SignatureValue").base64(value);
            w.tag(DS, "KeyInfo").children(key_info);
        });
    })
}
