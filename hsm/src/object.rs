//! Finds keys and certificates on a token and reads their public attributes.

use std::fmt;

use cryptoki::object::{Attribute, AttributeType, KeyType, ObjectClass, ObjectHandle};
use cryptoki::session::Session;

use crate::Error;
use crate::uri::encode_id;

/// Each curve's `CKA_EC_PARAMS` (a DER object identifier), name, and the length of r or s.
const CURVES: [(&[u8], &str, usize); 6] = [
    (b"\x06\x08\x2A\x86\x48\xCE\x3D\x03\x01\x07", "P-256", 32),
    (b"\x06\x05\x2B\x81\x04\x00\x22", "P-384", 48),
    (b"\x06\x05\x2B\x81\x04\x00\x23", "P-521", 66),
    (b"\x06\x09\x2B\x24\x03\x03\x02\x08\x01\x01\x07", "brainpoolP256r1", 32),
    (b"\x06\x09\x2B\x24\x03\x03\x02\x08\x01\x01\x0B", "brainpoolP384r1", 48),
    (b"\x06\x09\x2B\x24\x03\x03\x02\x08\x01\x01\x0D", "brainpoolP512r1", 64),
];

/// The label and ID that tie a private key to its public key and certificate. Either may be empty.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Name {
    pub label: Vec<u8>,
    pub id: Vec<u8>,
}

impl Name {
    pub(crate) fn shares_id(&self, other: &Self) -> bool {
        !self.id.is_empty() && self.id == other.id
    }

    pub(crate) fn shares_label(&self, other: &Self) -> bool {
        !self.label.is_empty() && self.label == other.label
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "object {:?} (id={})", String::from_utf8_lossy(&self.label), encode_id(&self.id))
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Kind {
    Rsa { bits: Option<usize> },
    Ec { curve: Option<&'static str>, width: Option<usize> },
    Other,
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Rsa { bits: Some(bits) } => write!(f, "RSA-{bits}"),
            Self::Rsa { bits: None } => f.write_str("RSA"),
            Self::Ec { curve, .. } => f.write_str(curve.unwrap_or("EC")),
            Self::Other => f.write_str("other"),
        }
    }
}

pub(crate) struct Object {
    pub handle: ObjectHandle,
    pub name: Name,
}

pub(crate) struct Certificate {
    pub name: Name,
    pub der: Vec<u8>,
}

/// Finds the objects of a class. The token filters by label and ID, because an HSM may hold thousands.
pub(crate) fn find(
    session: &Session,
    class: ObjectClass,
    label: Option<&[u8]>,
    id: Option<&[u8]>,
) -> Result<Vec<Object>, Error> {
    let mut template = vec![Attribute::Class(class)];
    template.extend(label.map(|label| Attribute::Label(label.into())));
    template.extend(id.map(|id| Attribute::Id(id.into())));
    let mut objects = Vec::new();
    for handle in session.find_objects(&template).map_err(Error::call)? {
        let mut name = Name::default();
        for attribute in attributes(session, handle, &[AttributeType::Label, AttributeType::Id])? {
            match attribute {
                Attribute::Label(label) => name.label = label,
                Attribute::Id(id) => name.id = id,
                _ => {}
            }
        }
        objects.push(Object { handle, name });
    }
    Ok(objects)
}

pub(crate) fn kind(session: &Session, key: ObjectHandle) -> Result<Kind, Error> {
    Ok(match attribute(session, key, AttributeType::KeyType)? {
        Some(Attribute::KeyType(KeyType::RSA)) => Kind::Rsa {
            bits: match attribute(session, key, AttributeType::Modulus)? {
                Some(Attribute::Modulus(modulus)) => bit_length(&modulus),
                _ => None,
            },
        },
        Some(Attribute::KeyType(KeyType::EC)) => {
            let known = match attribute(session, key, AttributeType::EcParams)? {
                Some(Attribute::EcParams(parameters)) => CURVES.iter().find(|(oid, ..)| *oid == parameters),
                _ => None,
            };
            Kind::Ec { curve: known.map(|(_, name, _)| *name), width: known.map(|(.., width)| *width) }
        }
        _ => Kind::Other,
    })
}

pub(crate) fn wants_pin_for_each_use(session: &Session, key: ObjectHandle) -> Result<bool, Error> {
    let found = attribute(session, key, AttributeType::AlwaysAuthenticate)?;
    Ok(matches!(found, Some(Attribute::AlwaysAuthenticate(true))))
}

pub(crate) fn certificates(session: &Session) -> Result<Vec<Certificate>, Error> {
    let mut certificates = Vec::new();
    for Object { handle, name } in find(session, ObjectClass::CERTIFICATE, None, None)? {
        if let Some(Attribute::Value(der)) = attribute(session, handle, AttributeType::Value)? {
            certificates.push(Certificate { name, der });
        }
    }
    Ok(certificates)
}

/// Picks a key's certificate by ID, else by label.
pub(crate) fn certificate_of(key: &Name, certificates: &[Certificate]) -> Result<Option<Vec<u8>>, Error> {
    for belongs in [Name::shares_id, Name::shares_label] {
        let mut matching = certificates.iter().filter(|certificate| belongs(key, &certificate.name));
        let Some(first) = matching.next() else { continue };
        if matching.any(|other| other.der != first.der) {
            return Err(Error::unusable(format!(
                "several certificates belong to {key}; delete the old ones, or give the certificate as a file"
            )));
        }
        return Ok(Some(first.der.clone()));
    }
    Ok(None)
}

fn attribute(
    session: &Session,
    object: ObjectHandle,
    which: AttributeType,
) -> Result<Option<Attribute>, Error> {
    Ok(attributes(session, object, &[which])?.pop())
}

fn attributes(
    session: &Session,
    object: ObjectHandle,
    which: &[AttributeType],
) -> Result<Vec<Attribute>, Error> {
    match session.get_attributes(object, which) {
        // A value that `cryptoki` has no name for, such as a vendor's key type.
        Err(cryptoki::error::Error::NotSupported) => Ok(Vec::new()),
        other => other.map_err(Error::call),
    }
}

fn bit_length(number: &[u8]) -> Option<usize> {
    let (index, first) = number.iter().enumerate().find(|(_, byte)| **byte != 0)?;
    Some((number.len() - index) * 8 - first.leading_zeros() as usize)
}
