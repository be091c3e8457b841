//! S.A.F.E.'s AuthenticationKeyCapability (§7.1.2): the certificates by which an identity authenticates.

use super::call::{Call, Failure, forbidden, malformed};
use crate::dsig::{Strictness, key_info, verify_enveloped};
use crate::pki::{Certificate, CertificateName};
use crate::saml::Level;
use crate::xml::Writer;
use crate::xml::ns::DS;

const MAX_KEYS: usize = 16;

pub(super) fn get(call: &Call<'_>) -> Result<String, Failure> {
    let id = call.id()?;
    if !call.rights.may_read_keys(id) {
        return Err(forbidden("the caller may not read this identity's keys"));
    }
    let entry = call.entry(id)?;
    Ok(Writer::render(|w| {
        for (der, _) in &entry.certificates {
            w.tag(DS, "KeyInfo")
                .children(|w| w.tag(DS, "X509Data").children(|w| w.tag(DS, "X509Certificate").base64(der)));
        }
    }))
}

pub(super) fn add(call: &Call<'_>) -> Result<String, Failure> {
    let id = call.id()?;
    let (level, certificate) = (key_level(call, id)?, certificate(call)?);
    certificate.check_validity(call.now).map_err(malformed)?;
    certificate.public_key().check_strength().map_err(malformed)?;
    // Otherwise anybody could claim a colleague's certificate, and with it what that colleague sends.
    if call.rights.is_own(id) || call.request.optional(DS, "Signature")?.is_some() {
        let unproved = |error| {
            forbidden(format_args!("the request needs an enveloped signature by the new key: {error}"))
        };
        verify_enveloped(call.request, [&certificate], Strictness::Current).map_err(unproved)?;
    }
    check_distinct(call, id, &certificate)?;
    call.edit(id, |mut entry| {
        if entry.certificates.iter().any(|(der, _)| der == certificate.der()) {
            return Err(Failure::Spml("alreadyExists", "the identity has this certificate".into()));
        }
        if entry.certificates.len() >= MAX_KEYS {
            return Err(malformed(format_args!("an identity may have {MAX_KEYS} keys: delete one first")));
        }
        entry.certificates.push((certificate.der().to_vec(), level));
        Ok(Some(entry))
    })?;
    Ok(String::new())
}

pub(super) fn delete(call: &Call<'_>) -> Result<String, Failure> {
    let id = call.id()?;
    key_level(call, id)?;
    let certificate = certificate(call)?;
    call.edit(id, |mut entry| {
        let position = entry.certificates.iter().position(|(der, _)| der == certificate.der());
        let position = position.ok_or_else(|| {
            Failure::Spml("noSuchIdentifier", "the identity has no such certificate".into())
        })?;
        let (_, level) = entry.certificates.remove(position);
        if level > call.rights.caller.levels.authentication {
            return Err(forbidden("the key reaches a higher level than the caller has"));
        }
        Ok(Some(entry))
    })?;
    Ok(String::new())
}

/// A key signs in without a one-time code, so a password alone must not be enough to change one.
fn key_level(call: &Call<'_>, id: &str) -> Result<Level, Failure> {
    let level = call.rights.key_level(id).map_err(forbidden)?;
    match call.rights.provider.skipped_code(call.rights.caller)? {
        Some(_) => Err(forbidden("an identity with a one-time code changes no keys by its password alone")),
        None => Ok(level),
    }
}

/// A message may name a certificate by a part of it. A look-alike would lock the original's owner out.
fn check_distinct(call: &Call<'_>, id: &str, new: &Certificate) -> Result<(), Failure> {
    let serial =
        CertificateName::IssuerSerial { issuer: new.issuer().into(), serial: new.serial_number().into() };
    for name in [CertificateName::KeyIdentifier(new.key_identifier().to_vec()), serial] {
        let known = call.rights.provider.directory.certificates(&name.lookup_key())?;
        let mut others = known.iter().filter(|known| known.identity.id != id);
        if others.any(|other| Certificate::from_der(&other.der).is_ok_and(|other| name.matches(&other))) {
            let why =
                "the certificate, its key identifier or its issuer and number belong to another identity";
            return Err(Failure::Spml("alreadyExists", why.into()));
        }
    }
    Ok(())
}

fn certificate(call: &Call<'_>) -> Result<Certificate, Failure> {
    let found = key_info::certificate(call.request.required(DS, "KeyInfo")?).map_err(malformed)?;
    found.ok_or_else(|| malformed("the KeyInfo must hold an X509Certificate"))
}
