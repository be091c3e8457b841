//! Writes a draft as SAML 1.1 (S.A.F.E. §4.1.5, figure 20).

use super::{Attributes, BEARER_1, Draft, HOLDER_OF_KEY_1};
use crate::xml::Writer;
use crate::xml::ns::SAML1;
use crate::xml::value::format_time;

/// For a name that is no URL, and so has no namespace of its own.
const PLAIN_NAMES: &str = "urn:oasis:names:tc:SAML:2.0:attrname-format:unspecified";

impl Draft<'_> {
    /// Returns where the signature belongs.
    pub(super) fn write_saml1(&self, w: &mut Writer) -> usize {
        let (issued_at, expires_at) = (format_time(self.issued_at), format_time(self.expires_at));
        let instant = format_time(self.authentication.instant.unwrap_or(self.issued_at));
        let mut signature_at = 0;
        let root = w.tag(SAML1, "Assertion").attr("AssertionID", &self.id).attr("IssueInstant", &issued_at);
        root.attr("Issuer", self.issuer).attr("MajorVersion", "1").attr("MinorVersion", "1").children(|w| {
            w.tag(SAML1, "Conditions")
                .attr("NotBefore", &issued_at)
                .attr("NotOnOrAfter", &expires_at)
                .children(|w| {
                    w.tag(SAML1, "AudienceRestrictionCondition").children(|w| {
                        self.audiences.iter().for_each(|audience| w.tag(SAML1, "Audience").text(audience));
                    });
                });
            if let Some(id) = &self.advice {
                w.tag(SAML1, "Advice").children(|w| w.tag(SAML1, "AssertionIDReference").text(id));
            }
            let statement = w.tag(SAML1, "AuthenticationStatement").attr("AuthenticationInstant", &instant);
            statement
                .attr("AuthenticationMethod", self.saml1_method())
                .children(|w| self.write_saml1_subject(w));
            if let Attributes::Claims(claims) = &self.attributes
                && !claims.is_empty()
            {
                w.tag(SAML1, "AttributeStatement").children(|w| {
                    self.write_saml1_subject(w);
                    claims.iter().for_each(|(name, values)| write_attribute(w, name, values));
                });
            }
            signature_at = w.position();
        });
        signature_at
    }

    fn saml1_method(&self) -> &str {
        let class = self.authentication.class.as_deref().unwrap_or_default();
        match class.strip_prefix("urn:oasis:names:tc:SAML:2.0:ac:classes:") {
            Some("Password" | "PasswordProtectedTransport") => "urn:oasis:names:tc:SAML:1.0:am:password",
            Some("X509" | "Smartcard" | "SmartcardPKI") => "urn:oasis:names:tc:SAML:1.0:am:X509-PKI",
            None if !class.is_empty() => class,
            _ => "urn:oasis:names:tc:SAML:1.0:am:unspecified",
        }
    }

    fn write_saml1_subject(&self, w: &mut Writer) {
        w.tag(SAML1, "Subject").children(|w| {
            let name = w.tag(SAML1, "NameIdentifier").optional_attr("Format", self.name.format.as_deref());
            name.optional_attr("NameQualifier", self.name.qualifier.as_deref()).text(&self.name.value);
            w.tag(SAML1, "SubjectConfirmation").children(|w| {
                w.tag(SAML1, "ConfirmationMethod").text(if self.key_info.is_some() {
                    HOLDER_OF_KEY_1
                } else {
                    BEARER_1
                });
                w.raw(self.key_info.as_deref().unwrap_or_default());
            });
        });
    }
}

/// A URL is split at its last slash, as WIF and AD FS expect.
fn write_attribute(w: &mut Writer, name: &str, values: &[String]) {
    let split =
        name.rsplit_once('/').filter(|(namespace, local)| namespace.starts_with("http") && !local.is_empty());
    let (namespace, local) = split.unwrap_or((PLAIN_NAMES, name));
    w.tag(SAML1, "Attribute").attr("AttributeName", local).attr("AttributeNamespace", namespace).children(
        |w| {
            values.iter().for_each(|value| w.tag(SAML1, "AttributeValue").text(value));
        },
    );
}
