//! SAML 2.0 assertions, in the dialect of their profile.

use super::draft::{Delivery, Draft};

use super::{Format, signing};

use crate::profile::Dialect;
use crate::saml::{BEARER, Claims, HOLDER_OF_KEY, SamlVersion, UNSPECIFIED_CLASS, URI_NAME_FORMAT};
use crate::soap::Fault;
use crate::xml::ns::{SAML2, XSD, XSI};
use crate::xml::value::format_time;
use crate::xml::{Tag, Writer};

pub(super) struct Saml2;

impl Format for Saml2 {
    fn token_types(&self) -> &'static [&'static str] {
        const { &[SAML2.uri, SamlVersion::V2_0.token_type()] }
    }

    fn saml_version(&self) -> Option<SamlVersion> {
        Some(SamlVersion::V2_0)
    }

    fn write(&self, draft: &Draft<'_>) -> Result<String, Fault> {
        let xml = signing::sign(write_assertion, draft)?;
        Ok(match draft.encryption {
            Some(_) => Writer::render(|w| w.tag(SAML2, "EncryptedAssertion").children(|w| w.raw(&xml))),
            None => xml,
        })
    }
}

fn write_assertion(w: &mut Writer, draft: &Draft<'_>, key_info: Option<&str>) -> usize {
    let (statement, dialect) = (draft.statement, &draft.profile.features().dialect);
    let (issued_at, expires_at) = (format_time(draft.issued_at), format_time(draft.expires_at));
    let mut signature_at = 0;
    let mut root = w
        .tag(SAML2, "Assertion")
        .attr("ID", draft.id)
        .attr("IssueInstant", &issued_at)
        .attr("Version", "2.0");
    if dialect.is_typed {
        root = root.attr_in(XSI, "type", "saml2:AssertionType").declaring(XSD);
    }
    // Under inclusive C14N, it must be the same within the reply and cut out.
    if let (Some(own), Delivery::WsTrust(around)) = (dialect.inclusive, draft.delivery) {
        root = around.iter().chain(own).copied().fold(root, Tag::declaring);
    }
    root.children(|w| {
        w.tag(SAML2, "Issuer").optional_attr("Format", dialect.issuer_format).text(&statement.issuer);
        signature_at = w.position();
        w.tag(SAML2, "Subject").children(|w| {
            statement.name.write(w, None);
            if dialect.has_confirmation {
                write_confirmation(w, draft, key_info);
            }
        });
        w.tag(SAML2, "Conditions").attr("NotBefore", &issued_at).attr("NotOnOrAfter", &expires_at).children(
            |w| {
                w.tag(SAML2, "AudienceRestriction").children(|w| {
                    statement.audiences.iter().for_each(|audience| w.tag(SAML2, "Audience").text(audience));
                });
            },
        );
        if let Some(id) = &draft.state {
            w.tag(SAML2, "Advice").children(|w| w.tag(SAML2, "AssertionIDRef").text(id));
        }
        write_authentication(w, draft);
        // SAML forbids an empty statement.
        if !statement.claims.is_empty() {
            w.tag(SAML2, "AttributeStatement").children(|w| {
                match draft.profile.write_attributes(statement) {
                    Some(attributes) => w.raw(&attributes),
                    None => write_claims(w, &statement.claims, dialect),
                }
            });
        }
    });
    signature_at
}

fn write_confirmation(w: &mut Writer, draft: &Draft<'_>, key_info: Option<&str>) {
    let confirmation = w.tag(SAML2, "SubjectConfirmation");
    match key_info {
        None => confirmation.attr("Method", BEARER).children(|w| {
            if let Some(delivery) = draft.web_sso() {
                let data = w.tag(SAML2, "SubjectConfirmationData").attr("InResponseTo", delivery.request_id);
                data.attr("NotOnOrAfter", &format_time(delivery.until))
                    .attr("Recipient", delivery.recipient)
                    .empty();
            }
        }),
        Some(key_info) => confirmation.attr("Method", HOLDER_OF_KEY).children(|w| {
            let data = w.tag(SAML2, "SubjectConfirmationData");
            data.attr_in(XSI, "type", "saml2:KeyInfoConfirmationDataType").children(|w| w.raw(key_info));
        }),
    }
}

fn write_authentication(w: &mut Writer, draft: &Draft<'_>) {
    let mut element =
        w.tag(SAML2, "AuthnStatement").attr("AuthnInstant", &format_time(draft.authenticated_at()));
    if let Some(delivery) = draft.web_sso()
        && let Some(index) = &delivery.session_index
    {
        element = element
            .attr("SessionIndex", index)
            .attr("SessionNotOnOrAfter", &format_time(delivery.session_end));
    }
    element.children(|w| {
        w.tag(SAML2, "AuthnContext").children(|w| {
            let class = draft.statement.authentication.class.as_deref().unwrap_or(UNSPECIFIED_CLASS);
            w.tag(SAML2, "AuthnContextClassRef").text(class);
            // In Web SSO, only the class tells the level.
            draft.statement.levels.filter(|_| draft.web_sso().is_none()).inspect(|levels| levels.write(w));
        });
    });
}

fn write_claims(w: &mut Writer, claims: &Claims, dialect: &Dialect) {
    for (name, values) in claims {
        let format = name.contains(':').then_some(URI_NAME_FORMAT);
        w.tag(SAML2, "Attribute").attr("Name", name).optional_attr("NameFormat", format).children(|w| {
            for value in values {
                let tag = w.tag(SAML2, "AttributeValue");
                if dialect.is_typed { tag.attr_in(XSI, "type", "xsd:string") } else { tag }.text(value);
            }
        });
    }
}
