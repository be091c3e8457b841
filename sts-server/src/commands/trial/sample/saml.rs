//! The sample service's side of SAML Web SSO: its metadata, its signed requests, and its decryption.

use anyhow::{Context, bail};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chrono::{SecondsFormat, Utc};
use openssl::sha::sha256;
use openssl::symm::{Cipher, decrypt_aead};
use sts_core::keys::{Certificate, KeyPair, Oaep, OaepDigest, SignatureAlgorithm};

use super::{Protocol, form};

const POST: &str = "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST";
const RSA_SHA256: &str = "http://www.w3.org/2001/04/xmldsig-more#rsa-sha256";
const OSI_EXTENSION: &str = r#"<AuthnRequestExtension xmlns="urn:dataport:osp:servicekonto:idp:authnRequestExtensions:V1_1">
  <RequestedAttributes>
    <RequestedAttribute name="Username"/>
    <RequestedAttribute name="GivenNames"/>
    <RequestedAttribute name="FamilyNames"/>
    <RequestedAttribute name="DateOfBirth" required="false"/>
  </RequestedAttributes>
</AuthnRequestExtension>"#;
const BUNDID_EXTENSION: &str = r#"<AuthenticationRequest xmlns="https://www.akdb.de/request/2018/09" Version="2">
  <RequestedAttributes>
    <RequestedAttribute Name="urn:oid:1.3.6.1.4.1.25484.494450.3" RequiredAttribute="true"/>
    <RequestedAttribute Name="urn:oid:2.5.4.42" RequiredAttribute="true"/>
    <RequestedAttribute Name="urn:oid:2.5.4.4" RequiredAttribute="false"/>
  </RequestedAttributes>
</AuthenticationRequest>"#;
const GCM_NONCE_BYTES: usize = 12;
const GCM_TAG_BYTES: usize = 16;

pub fn metadata(protocol: Protocol, origin: &str, certificate: &Certificate) -> String {
    let (id, url, certificate) =
        (protocol.id(), protocol.return_url(origin), STANDARD.encode(certificate.der()));
    format!(
        r#"<EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" entityID="{id}">
  <SPSSODescriptor AuthnRequestsSigned="true" protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol">
    <KeyDescriptor>
      <KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#">
        <X509Data><X509Certificate>{certificate}</X509Certificate></X509Data>
      </KeyInfo>
    </KeyDescriptor>
    <AssertionConsumerService Binding="{POST}" Location="{url}" index="0"/>
  </SPSSODescriptor>
</EntityDescriptor>
"#
    )
}

/// The address of a signed request in the Redirect binding.
pub fn request_url(protocol: Protocol, provider: &str, state: &str, key: &KeyPair) -> anyhow::Result<String> {
    let extension = if protocol == Protocol::Osi { OSI_EXTENSION } else { BUNDID_EXTENSION };
    let (id, now) = (protocol.id(), Utc::now().to_rfc3339_opts(SecondsFormat::Secs, true));
    let request = format!(
        r#"<AuthnRequest xmlns="urn:oasis:names:tc:SAML:2.0:protocol" ID="_{state}" Version="2.0"
    IssueInstant="{now}" Destination="{provider}/saml/sso">
  <Issuer xmlns="urn:oasis:names:tc:SAML:2.0:assertion">{id}</Issuer>
  <Extensions>{extension}</Extensions>
</AuthnRequest>"#
    );
    // DEFLATE's simplest form: one final block that is stored as it is (RFC 1951 §3.2.4).
    let length = u16::try_from(request.len())?;
    let deflated = [&[1], &length.to_le_bytes()[..], &(!length).to_le_bytes(), request.as_bytes()].concat();
    let query =
        form([("SAMLRequest", &*STANDARD.encode(deflated)), ("RelayState", state), ("SigAlg", RSA_SHA256)]);
    let signature = key.private_key().sign(SignatureAlgorithm::RsaSha256, &sha256(query.as_bytes()))?;
    Ok(format!("{provider}/saml/sso?{query}&{}", form([("Signature", &*STANDARD.encode(signature))])))
}

/// The document that holds the assertion. Nothing in it is verified yet.
pub fn open(field: &str, key: &KeyPair) -> anyhow::Result<Vec<u8>> {
    let response = String::from_utf8(STANDARD.decode(field)?)?;
    if let Some(message) = texts(&response, "StatusMessage").next() {
        bail!("the identity provider says: {message}");
    }
    let cipher_values = texts(&response, "CipherValue").map(|text| STANDARD.decode(text));
    let [wrapped_key, data] = &cipher_values.collect::<Result<Vec<_>, _>>()?[..] else {
        return Ok(response.into_bytes());
    };
    let content_key =
        key.private_key().decrypt(Oaep::new(OaepDigest::Sha1, OaepDigest::Sha1), wrapped_key)?;
    let (nonce, data) = data.split_first_chunk::<GCM_NONCE_BYTES>().context("the ciphertext is too short")?;
    let (data, tag) = data.split_last_chunk::<GCM_TAG_BYTES>().context("the ciphertext is too short")?;
    let cipher = Cipher::aes_256_gcm();
    anyhow::ensure!(content_key.len() == cipher.key_len(), "the assertion cannot be decrypted");
    decrypt_aead(cipher, &content_key, Some(nonce), &[], data, tag)
        .context("the assertion cannot be decrypted")
}

/// The text of each element of this name, as `sts` writes it.
fn texts<'a>(xml: &'a str, name: &'a str) -> impl Iterator<Item = &'a str> {
    let tags = xml.split('<').filter_map(|piece| piece.split_once('>'));
    tags.filter(move |(tag, _)| !tag.starts_with('/') && tag.rsplit(':').next() == Some(name))
        .map(|(_, text)| text)
}
