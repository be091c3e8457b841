//! SAML 1.1 assertions (S.A.F.E. §4.1.5, figure 20).

use super::draft::Draft;

use super::{Format, signing};

use crate::profile::Statement;
use crate::saml::{BEARER_1, HOLDER_OF_KEY_1, NameId, SamlVersion};
use crate::soap::Fault;
use crate::xml::Writer;
use crate::xml::ns::SAML1;
use crate::xml::value::format_time;

/// For a name that is no URL, and so has no namespace of its own.
const PLAIN_NAMES: &str = "urn:oasis:names:tc:SAML:2.0:attrname-format:unspecified";

pub(super) struct Saml1;

impl Format for Saml1 {
    fn token_types(&self) -> &'static [&'static str] {
        const { &[SAML1.uri, SamlVersion::V1_1.token_type()] }
    }

    fn saml_version(&self) -> Option<SamlVersion> {
        Some(SamlVersion::V1_1)
    }

    fn write(&self, draft: &Draft<'_>) -> Result<String, Fault> {
        signing::sign(write_assertion, draft)
    }
}

fn write_assertion(w: &mut Writer, draft: &Draft<'_>, key_info: Option<&str>) -> usize {
    let (issued_at, expires_at) = (format_time(draft.issued_at), format_time(draft.expires_at));
    let instant = format_time(draft.authenticated_at());
    let (Statement { issuer, audiences, name, claims, .. }, mut signature_at) = (draft.statement, 0);
    let root = w.tag(SAML1, "Assertion").attr("AssertionID", draft.id).attr("IssueInstant", &issued_at);
    root.attr("Issuer", issuer).attr("MajorVersion", "1").attr("MinorVersion", "1").children(|w| {
        let conditions = w.tag(SAML1, "Conditions").attr("NotBefore", &issued_at);
        conditions.attr("NotOnOrAfter", &expires_at).children(|w| {
            w.tag(SAML1, "AudienceRestrictionCondition").children(|w| {
                audiences.iter().for_each(|audience| w.tag(SAML1, "Audience").text(audience));
            });
        });
        if let Some(id) = &draft.state {
            w.tag(SAML1, "Advice").children(|w| w.tag(SAML1, "AssertionIDReference").text(id));
        }
        let statement = w.tag(SAML1, "AuthenticationStatement").attr("AuthenticationInstant", &instant);
        statement.attr("AuthenticationMethod", method(draft)).children(|w| write_subject(w, name, key_info));
        if !claims.is_empty() {
            w.tag(SAML1, "AttributeStatement").children(|w| {
                write_subject(w, name, key_info);
                claims.iter().for_each(|(name, values)| write_attribute(w, name, values));
            });
        }
        signature_at = w.position();
    });
    signature_at
}

fn method<'d>(draft: &Draft<'d>) -> &'d str {
    let class = draft.statement.authentication.class.as_deref().unwrap_or_default();
    match class.strip_prefix("urn:oasis:names:tc:SAML:2.0:ac:classes:") {
        Some("Password" | "PasswordProtectedTransport") => "urn:oasis:names:tc:SAML:1.0:am:password",
        Some("X509" | "Smartcard" | "SmartcardPKI") => "urn:oasis:names:tc:SAML:1.0:am:X509-PKI",
        None if !class.is_empty() => class,
        _ => "urn:oasis:names:tc:SAML:1.0:am:unspecified",
    }
}

fn write_subject(w: &mut Writer, name: &NameId, key_info: Option<&str>) {
    w.tag(SAML1, "Subject").children(|w| {
        let element = w.tag(SAML1, "NameIdentifier").optional_attr("Format", name.format.as_deref());
        element.optional_attr("NameQualifier", name.qualifier.as_deref()).text(&name.value);
        w.tag(SAML1, "SubjectConfirmation").children(|w| {
            w.tag(SAML1, "ConfirmationMethod").text(key_info.map_or(BEARER_1, |_| HOLDER_OF_KEY_1));
            w.raw(key_info.unwrap_or_default());
        });
    });
}

/// A URL is split at its last slash, as WIF and AD FS expect.
fn write_attribute(w: &mut Writer, name: &str, values: &[String]) {
    let split =
        name.rsplit_once('/').filter(|(namespace, local)| namespace.starts_with("http") && !local.is_empty());
    let (namespace, local) = split.unwrap_or((PLAIN_NAMES, name));
    let attribute =
        w.tag(SAML1, "Attribute").attr("AttributeName", local).attr("AttributeNamespace", namespace);
    attribute.children(|w| values.iter().for_each(|value| w.tag(SAML1, "AttributeValue").text(value)));
}
