//! Writes and signs assertions. Every token that we issue passes through here.

use std::borrow::Cow;

use chrono::{DateTime, Utc};

use super::{Authentication, BEARER, Claims, HOLDER_OF_KEY, Levels, NameId, SamlVersion};
use crate::crypto::KeyError;
use crate::dsig::{Form, sign_enveloped};
use crate::pki::Signer;
use crate::xml::ns::{DE_MAIL, Ns, SAML2, XSD, XSI};
use crate::xml::value::format_time;
use crate::xml::{Tag, Writer};

pub(crate) const URI_NAME_FORMAT: &str = "urn:oasis:names:tc:SAML:2.0:attrname-format:uri";
/// The prefixes that only `xsi:type` uses in a browser's assertion, which every signature around it must list.
pub(crate) const TYPE_PREFIXES: &str = "osp xsd";
const USUAL_BYTES: usize = 8 << 10;
pub(crate) const UNSPECIFIED_CLASS: &str = "urn:oasis:names:tc:SAML:2.0:ac:classes:unspecified";

/// An assertion that has been decided on but not yet signed. It is valid from its issue.
pub(crate) struct Draft<'a> {
    pub style: Style,
    pub id: String,
    pub issuer: &'a str,
    pub issued_at: DateTime<Utc>,
    pub expires_at: DateTime<Utc>,
    pub name: Cow<'a, NameId>,
    /// A canonical `ds:KeyInfo` for holder-of-key; `None` for a bearer token.
    pub key_info: Option<String>,
    pub audiences: Vec<String>,
    pub authentication: Authentication,
    pub levels: Option<Levels>,
    /// An ID for the `Advice`, which relying parties ignore.
    pub advice: Option<String>,
    pub attributes: Attributes<'a>,
    pub delivery: Option<Delivery<'a>>,
}

/// What SAML Web SSO adds to a bearer assertion (SAML profiles §4.1.4.2).
pub(crate) struct Delivery<'a> {
    pub request_id: &'a str,
    pub recipient: &'a str,
    pub until: DateTime<Utc>,
    /// Its index, and its end.
    pub session: Option<(String, DateTime<Utc>)>,
}

pub(crate) enum Attributes<'a> {
    Claims(Cow<'a, Claims>),
    /// `Attribute` elements, canonical within a SAML 2.0 assertion of the draft's style.
    Written(Cow<'a, str>),
}

impl Attributes<'_> {
    /// The `Attribute` elements of a typed assertion, which may be written once and used often.
    pub fn typed(claims: &Claims) -> String {
        Writer::within(&[SAML2, XSD, XSI], |w| write_claims(w, claims, Style::TypedSaml2))
    }
}

/// The dialects in which an assertion can be written.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Style {
    /// SAML 2.0 with `xsi:type` on the assertion and its values, and a `PrefixList` that protects them.
    TypedSaml2,
    Plain(SamlVersion),
    /// SAML 2.0 without a confirmation, under inclusive C14N. It declares the namespaces `around` it in the
    /// reply, so that it is the same there and cut out.
    DeMail {
        around: [Ns; 2],
    },
}

impl Style {
    pub fn version(self) -> SamlVersion {
        match self {
            Self::TypedSaml2 | Self::DeMail { .. } => SamlVersion::V2_0,
            Self::Plain(version) => version,
        }
    }
}

impl Draft<'_> {
    /// The signed assertion. It declares every namespace that it needs, so it can be cut out as text.
    pub fn sign(&self, signer: &Signer) -> Result<String, KeyError> {
        let mut signature_at = 0;
        let mut xml = Writer::render(|w| {
            w.reserve(USUAL_BYTES);
            signature_at = match self.style.version() {
                SamlVersion::V1_1 => self.write_saml1(w),
                SamlVersion::V2_0 => self.write_saml2(w),
            }
        });
        let form = match self.style {
            Style::TypedSaml2 => Form::Exclusive(Some(XSD.prefix)),
            Style::Plain(_) => Form::Exclusive(self.delivery.as_ref().map(|_| TYPE_PREFIXES)),
            Style::DeMail { .. } => Form::Inclusive,
        };
        sign_enveloped(&mut xml, signature_at, &self.id, form, signer)?;
        Ok(xml)
    }

    /// Returns where the signature belongs.
    fn write_saml2(&self, w: &mut Writer) -> usize {
        let (issued_at, expires_at) = (format_time(self.issued_at), format_time(self.expires_at));
        let mut signature_at = 0;
        let root = w
            .tag(SAML2, "Assertion")
            .attr("ID", &self.id)
            .attr("IssueInstant", &issued_at)
            .attr("Version", "2.0");
        let (root, issuer_format) = match self.style {
            Style::TypedSaml2 => (root.attr_in(XSI, "type", "saml2:AssertionType").declaring(XSD), None),
            Style::Plain(_) => (root, None),
            Style::DeMail { around } => {
                (around.into_iter().chain([DE_MAIL, XSI]).fold(root, Tag::declaring), Some(NameId::EMAIL))
            }
        };
        root.children(|w| {
            w.tag(SAML2, "Issuer").optional_attr("Format", issuer_format).text(self.issuer);
            signature_at = w.position();
            w.tag(SAML2, "Subject").children(|w| self.write_subject(w));
            w.tag(SAML2, "Conditions")
                .attr("NotBefore", &issued_at)
                .attr("NotOnOrAfter", &expires_at)
                .children(|w| {
                    w.tag(SAML2, "AudienceRestriction").children(|w| {
                        self.audiences.iter().for_each(|audience| w.tag(SAML2, "Audience").text(audience));
                    });
                });
            if let Some(id) = &self.advice {
                w.tag(SAML2, "Advice").children(|w| w.tag(SAML2, "AssertionIDRef").text(id));
            }
            self.write_authentication(w);
            // SAML forbids an empty statement.
            match &self.attributes {
                Attributes::Claims(claims) if !claims.is_empty() => {
                    w.tag(SAML2, "AttributeStatement").children(|w| write_claims(w, claims, self.style));
                }
                Attributes::Written(xml) if !xml.is_empty() => {
                    w.tag(SAML2, "AttributeStatement").children(|w| w.raw(xml))
                }
                _ => {}
            }
        });
        signature_at
    }

    fn write_subject(&self, w: &mut Writer) {
        self.name.write(w, None);
        if matches!(self.style, Style::DeMail { .. }) {
            return;
        }
        let confirmation = w.tag(SAML2, "SubjectConfirmation");
        match &self.key_info {
            None => confirmation.attr("Method", BEARER).children(|w| {
                if let Some(delivery) = &self.delivery {
                    let data =
                        w.tag(SAML2, "SubjectConfirmationData").attr("InResponseTo", delivery.request_id);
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

    fn write_authentication(&self, w: &mut Writer) {
        let instant = format_time(self.authentication.instant.unwrap_or(self.issued_at));
        let mut statement = w.tag(SAML2, "AuthnStatement").attr("AuthnInstant", &instant);
        if let Some((index, end)) = self.delivery.as_ref().and_then(|delivery| delivery.session.as_ref()) {
            statement = statement.attr("SessionIndex", index).attr("SessionNotOnOrAfter", &format_time(*end));
        }
        statement.children(|w| {
            w.tag(SAML2, "AuthnContext").children(|w| {
                let class = self.authentication.class.as_deref().unwrap_or(UNSPECIFIED_CLASS);
                w.tag(SAML2, "AuthnContextClassRef").text(class);
                self.levels.inspect(|levels| levels.write(w));
            });
        });
    }
}

fn write_claims(w: &mut Writer, claims: &Claims, style: Style) {
    for (name, values) in claims {
        let format = name.contains(':').then_some(URI_NAME_FORMAT);
        w.tag(SAML2, "Attribute").attr("Name", name).optional_attr("NameFormat", format).children(|w| {
            for value in values {
                let tag = w.tag(SAML2, "AttributeValue");
                if style == Style::TypedSaml2 { tag.attr_in(XSI, "type", "xsd:string") } else { tag }
                    .text(value);
            }
        });
    }
}
