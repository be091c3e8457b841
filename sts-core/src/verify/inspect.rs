//! Describes a token or message without trusting it.

use super::VerifyError;
use crate::dsig::key_info;
use crate::pki::Certificate;
use crate::saml::{Assertion, is_assertion, outermost};
use crate::soap::{Envelope, ReceivedFault};
use crate::xml::ns::DS;
use crate::xml::{self, Document, Element};

/// Label, then the local names of parent and element, so that any version of a protocol is shown.
const FIELDS: [(&str, &str, &str); 14] = [
    ("action", "Header", "Action"),
    ("message_id", "Header", "MessageID"),
    ("relates_to", "Header", "RelatesTo"),
    ("to", "Header", "To"),
    ("created", "Timestamp", "Created"),
    ("expires", "Timestamp", "Expires"),
    ("username", "UsernameToken", "Username"),
    ("request_type", "RequestSecurityToken", "RequestType"),
    ("token_type", "RequestSecurityToken", "TokenType"),
    ("token_type", "RequestSecurityTokenResponse", "TokenType"),
    ("key_type", "RequestSecurityToken", "KeyType"),
    ("applies_to", "AppliesTo", "EndpointReference"),
    ("status", "Status", "Code"),
    ("reason", "Status", "Reason"),
];

/// What a document claims. Nothing in it has been checked.
#[derive(Clone, Debug)]
pub struct Inspection {
    root: String,
    fields: Vec<(&'static str, String)>,
    assertions: Vec<Assertion>,
    signatures: Vec<SignatureSummary>,
}

/// What a signature claims about itself.
#[derive(Clone, Debug)]
pub struct SignatureSummary {
    algorithm: String,
    references: Vec<String>,
    certificate: Option<Certificate>,
}

/// Reads a token or message for a person to look at. Never base a decision on the result.
///
/// ```
/// let seen = sts_core::verify::inspect(b"<Status><Code>valid</Code></Status>")?;
/// assert_eq!(seen.fields(), [("status", "valid".to_owned())]);
/// # Ok::<(), sts_core::verify::VerifyError>(())
/// ```
pub fn inspect(document: &[u8]) -> Result<Inspection, VerifyError> {
    let text = xml::decode(document)?;
    let document = Document::parse(&text)?;
    let root = document.root();
    let field = |(label, parent, name)| {
        let fits = |e: &Element<'_>| e.name() == name && e.parent().is_some_and(|p| p.name() == parent);
        let found = root.descendants().filter(fits).find(|element| !element.ancestors().any(is_assertion))?;
        Some((label, found.trimmed().into_owned()))
    };
    let mut fields: Vec<_> = FIELDS.into_iter().filter_map(field).collect();
    if let Some(fault) = Envelope::read(root).ok().as_ref().and_then(ReceivedFault::read) {
        fields.extend([("fault", fault.code), ("reason", fault.reason)]);
    }
    let ciphers =
        root.descendants().filter(|element| element.name() == "EncryptedData").flat_map(Element::children);
    fields.extend(
        ciphers
            .filter_map(|method| method.attribute("Algorithm"))
            .take(1)
            .map(|uri| ("encrypted_with", uri.into())),
    );
    Ok(Inspection {
        root: root.name().into(),
        fields,
        assertions: outermost(root).map(Assertion::read).collect::<Result<_, _>>()?,
        signatures: root.descendants().filter(|element| element.is(DS, "Signature")).map(summarise).collect(),
    })
}

fn summarise(signature: Element<'_>) -> SignatureSummary {
    let values = |name, attribute| {
        let found = signature.all(DS, "SignedInfo").flat_map(move |info| info.all(DS, name));
        found.filter_map(move |element| element.attribute(attribute)).map(String::from)
    };
    SignatureSummary {
        algorithm: values("SignatureMethod", "Algorithm").next().unwrap_or_default(),
        references: values("Reference", "URI").collect(),
        certificate: signature.all(DS, "KeyInfo").find_map(|info| key_info::certificate(info).ok().flatten()),
    }
}

impl Inspection {
    /// The local name of the document's root element.
    pub fn root(&self) -> &str {
        &self.root
    }

    /// The message's headers and parameters that are present, such as `action` and `applies_to`.
    pub fn fields(&self) -> &[(&'static str, String)] {
        &self.fields
    }

    /// Its assertions, unverified.
    pub fn assertions(&self) -> &[Assertion] {
        &self.assertions
    }

    /// Its signatures, unverified.
    pub fn signatures(&self) -> &[SignatureSummary] {
        &self.signatures
    }
}

impl SignatureSummary {
    /// The URI of its algorithm.
    pub fn algorithm(&self) -> &str {
        &self.algorithm
    }

    /// The URIs of what it claims to cover.
    pub fn references(&self) -> &[String] {
        &self.references
    }

    /// The certificate that it carries.
    pub fn certificate(&self) -> Option<&Certificate> {
        self.certificate.as_ref()
    }
}
