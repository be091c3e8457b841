//! Reads, signs and encrypts XML without the product's code.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use openssl::hash::MessageDigest;
use openssl::pkey::{PKey, Private};
use openssl::rsa::Padding;
use openssl::sha::sha256;
use openssl::sign::Signer;
use openssl::symm::{Cipher, decrypt_aead, encrypt_aead};
use roxmltree::{Document, Node};

use super::world::pem;

pub const DS: &str = "http://www.w3.org/2000/09/xmldsig#";
const XENC: &str = "http://www.w3.org/2001/04/xmlenc#";
const C14N: &str = "http://www.w3.org/2001/10/xml-exc-c14n#";

/// A document whose elements are found by their local names.
#[derive(Debug)]
pub struct Xml(pub String);

impl Xml {
    fn all(&self, element: &str, read: impl Fn(Node<'_, '_>) -> Option<String>) -> Vec<String> {
        let document = Document::parse(&self.0).unwrap();
        document.descendants().filter(|node| node.tag_name().name() == element).filter_map(read).collect()
    }

    fn first(&self, what: &str, found: Vec<String>) -> String {
        found.into_iter().next().unwrap_or_else(|| panic!("no {what} in {}", self.0))
    }

    pub fn texts(&self, element: &str) -> Vec<String> {
        self.all(element, |node| node.text().map(String::from))
    }

    pub fn text(&self, element: &str) -> String {
        self.first(element, self.texts(element))
    }

    pub fn attributes(&self, element: &str, name: &str) -> Vec<String> {
        self.all(element, |node| node.attribute(name).map(String::from))
    }

    pub fn attribute(&self, element: &str, name: &str) -> String {
        self.first(element, self.attributes(element, name))
    }

    /// The values of a SAML 2.0 attribute.
    pub fn claim(&self, name: &str) -> Vec<String> {
        self.all("AttributeValue", |node| {
            node.text().filter(|_| node.parent().unwrap().attribute("Name") == Some(name)).map(String::from)
        })
    }

    /// The last word of the innermost SAML status code.
    pub fn status(&self) -> String {
        self.attributes("StatusCode", "Value").last().unwrap().rsplit(':').next().unwrap().into()
    }

    /// The assertion that is encrypted for the partner.
    pub fn decrypted(&self) -> Self {
        let values = self.texts("CipherValue");
        let [wrapped, data] = [0, 1].map(|index| STANDARD.decode(&values[index]).unwrap());
        let mut key = [0; 256];
        let length =
            private_key("partner").rsa().unwrap().private_decrypt(&wrapped, &mut key, Padding::PKCS1_OAEP);
        let (iv, rest) = data.split_at(12);
        let (data, tag) = rest.split_at(rest.len() - 16);
        let plain = decrypt_aead(Cipher::aes_256_gcm(), &key[..length.unwrap()], Some(iv), b"", data, tag);
        Self(String::from_utf8(plain.unwrap()).unwrap())
    }
}

fn private_key(name: &str) -> PKey<Private> {
    PKey::private_key_from_pem(&pem(name)).unwrap()
}

/// Puts a signature after the `Issuer`. `xml` must be in canonical form already.
pub fn signed(xml: &str, id: &str, key: &str) -> String {
    let digest = STANDARD.encode(sha256(xml.as_bytes()));
    let info = format!(
        "<SignedInfo xmlns=\"{DS}\"><CanonicalizationMethod Algorithm=\"{C14N}\"></CanonicalizationMethod>\
         <SignatureMethod Algorithm=\"http://www.w3.org/2001/04/xmldsig-more#rsa-sha256\"></SignatureMethod>\
         <Reference URI=\"#{id}\"><Transforms><Transform Algorithm=\"{DS}enveloped-signature\"></Transform>\
         <Transform Algorithm=\"{C14N}\"></Transform></Transforms>\
         <DigestMethod Algorithm=\"{XENC}sha256\"></DigestMethod><DigestValue>{digest}</DigestValue>\
         </Reference></SignedInfo>"
    );
    let key = private_key(key);
    let value = Signer::new(MessageDigest::sha256(), &key).unwrap().sign_oneshot_to_vec(info.as_bytes());
    let value = STANDARD.encode(value.unwrap());
    let signature =
        format!("<Signature xmlns=\"{DS}\">{info}<SignatureValue>{value}</SignatureValue></Signature>");
    xml.replacen("</Issuer>", &format!("</Issuer>{signature}"), 1)
}

/// An `EncryptedData` for the service under test.
pub fn encrypted(xml: &str) -> String {
    let (key, iv, mut tag, mut wrapped) = ([3; 32], [4; 12], [0; 16], [0; 256]);
    private_key("sts").rsa().unwrap().public_encrypt(&key, &mut wrapped, Padding::PKCS1_OAEP).unwrap();
    let data = encrypt_aead(Cipher::aes_256_gcm(), &key, Some(&iv), b"", xml.as_bytes(), &mut tag).unwrap();
    let (wrapped, data) = (STANDARD.encode(wrapped), STANDARD.encode([&iv[..], &data, &tag].concat()));
    format!(
        "<EncryptedData xmlns='{XENC}' Type='{XENC}Element'>\
         <EncryptionMethod Algorithm='http://www.w3.org/2009/xmlenc11#aes256-gcm'/><KeyInfo xmlns='{DS}'>\
         <EncryptedKey xmlns='{XENC}'><EncryptionMethod Algorithm='{XENC}rsa-oaep-mgf1p'/>\
         <CipherData><CipherValue>{wrapped}</CipherValue></CipherData></EncryptedKey></KeyInfo>\
         <CipherData><CipherValue>{data}</CipherValue></CipherData></EncryptedData>"
    )
}
