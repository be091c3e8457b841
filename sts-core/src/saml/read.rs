//! Reads an assertion's element. Only direct paths are followed, never a search: an assertion may hold
//! others in its `Advice`, and anything at all in its unsigned `KeyInfo`.

use std::borrow::Cow;

use super::{Assertion, Authentication, Claims, Confirmation, Levels, NameId, SamlVersion};
use crate::dsig::key_info;
use crate::xml::c14n::Canonicalizer;
use crate::xml::ns::{DS, SAML1, SAML2};
use crate::xml::{Element, XmlError};

/// Is offered each attribute with its claim's name, and says whether it has added the claims for it.
type ReadFields<'f> = &'f mut dyn FnMut(&str, Element<'_>, &mut Claims) -> Result<bool, XmlError>;

impl Assertion {
    pub(crate) fn read_with(element: Element<'_>, fields: ReadFields<'_>) -> Result<Self, XmlError> {
        let mut assertion = if element.is(SAML2, "Assertion") && element.attribute("Version") == Some("2.0") {
            read_saml2(element, fields)?
        } else if element.is(SAML1, "Assertion") && element.attribute("MajorVersion") == Some("1") {
            read_saml1(element, fields)?
        } else {
            return Err(XmlError::Value {
                name: element.name().into(),
                expected: "a SAML 2.0 or 1.1 assertion",
            });
        };
        assertion.issued_at = element.time_attribute("IssueInstant")?;
        if let Some(conditions) = element.optional(assertion.version.ns(), "Conditions")? {
            assertion.read_conditions(conditions)?;
        }
        let ns = assertion.version.ns();
        let advice = element.all(ns, "Advice").flat_map(Element::children);
        let references =
            advice.filter(|child| child.is(ns, "AssertionIDRef") || child.is(ns, "AssertionIDReference"));
        assertion.advice = references.map(|id| id.trimmed().into_owned()).collect();
        Ok(assertion)
    }

    fn new(version: SamlVersion, id: &str, issuer: &str) -> Self {
        Self {
            version,
            id: id.into(),
            issuer: issuer.into(),
            issued_at: None,
            name: None,
            confirmation: Confirmation::Other,
            key_info: None,
            proof_key: None,
            not_before: None,
            not_on_or_after: None,
            confirmation_not_before: None,
            confirmation_not_on_or_after: None,
            audience_restrictions: Vec::new(),
            other_conditions: Vec::new(),
            authentication: None,
            levels: None,
            advice: Vec::new(),
            claims: Claims::new(),
        }
    }

    fn read_conditions(&mut self, conditions: Element<'_>) -> Result<(), XmlError> {
        self.not_before = conditions.time_attribute("NotBefore")?;
        self.not_on_or_after = conditions.time_attribute("NotOnOrAfter")?;
        for condition in conditions.children() {
            if condition.is(SAML2, "AudienceRestriction")
                || condition.is(SAML1, "AudienceRestrictionCondition")
            {
                let audiences = condition.all(self.version.ns(), "Audience");
                self.audience_restrictions
                    .push(audiences.map(|audience| audience.trimmed().into_owned()).collect());
            } else {
                let known = condition.namespace() == self.version.ns().uri;
                self.other_conditions.push(if known { condition.name() } else { "a foreign element" }.into());
            }
        }
        Ok(())
    }

    fn read_key(&mut self, key_info: Option<Element<'_>>) -> Result<(), XmlError> {
        if let Some(key_info) = key_info.filter(|_| self.confirmation == Confirmation::HolderOfKey) {
            self.key_info = Some(Canonicalizer::exclusive().render(key_info, None)?);
            // A key that we cannot use leaves the assertion readable; nobody can then prove it to us.
            self.proof_key = key_info::public_key(key_info).ok().flatten();
        }
        Ok(())
    }

    fn add_claim(
        &mut self,
        name: String,
        attribute: Element<'_>,
        fields: ReadFields<'_>,
    ) -> Result<(), XmlError> {
        if !fields(&name, attribute, &mut self.claims)? {
            let values =
                attribute.all(self.version.ns(), "AttributeValue").map(|value| value.text().into_owned());
            self.claims.entry(name).or_default().extend(values);
        }
        Ok(())
    }
}

fn read_saml2(element: Element<'_>, fields: ReadFields<'_>) -> Result<Assertion, XmlError> {
    let issuer = element.required(SAML2, "Issuer")?.trimmed();
    let mut assertion = Assertion::new(SamlVersion::V2_0, element.required_attribute("ID")?, &issuer);
    if let Some(subject) = element.optional(SAML2, "Subject")? {
        assertion.name = subject.optional(SAML2, "NameID")?.map(NameId::read);
        let by = |method| {
            subject.all(SAML2, "SubjectConfirmation").find(|c| c.attribute("Method") == Some(method))
        };
        let holder = by(super::HOLDER_OF_KEY).map(|found| (Confirmation::HolderOfKey, found));
        if let Some((method, found)) =
            holder.or_else(|| by(super::BEARER).map(|found| (Confirmation::Bearer, found)))
        {
            assertion.confirmation = method;
            if let Some(data) = found.optional(SAML2, "SubjectConfirmationData")? {
                assertion.confirmation_not_before = data.time_attribute("NotBefore")?;
                assertion.confirmation_not_on_or_after = data.time_attribute("NotOnOrAfter")?;
                assertion.read_key(data.all(DS, "KeyInfo").next())?;
            }
        }
    }
    if let Some(statement) = element.all(SAML2, "AuthnStatement").next() {
        let context = statement.optional(SAML2, "AuthnContext")?;
        let class = context
            .map(|context| context.optional_text(SAML2, "AuthnContextClassRef"))
            .transpose()?
            .flatten();
        assertion.levels = context.map(Levels::read).transpose()?.flatten();
        let instant = statement.time_attribute("AuthnInstant")?;
        assertion.authentication = Some(Authentication { instant, class: class.map(Cow::into_owned) });
    }
    for attribute in
        element.all(SAML2, "AttributeStatement").flat_map(|statement| statement.all(SAML2, "Attribute"))
    {
        assertion.add_claim(attribute.required_attribute("Name")?.into(), attribute, fields)?;
    }
    Ok(assertion)
}

fn read_saml1(element: Element<'_>, fields: ReadFields<'_>) -> Result<Assertion, XmlError> {
    let (id, issuer) = (element.required_attribute("AssertionID")?, element.required_attribute("Issuer")?);
    let mut assertion = Assertion::new(SamlVersion::V1_1, id, issuer);
    let statements = element
        .children()
        .filter(|child| child.namespace() == SAML1.uri && child.name().ends_with("Statement"));
    for (index, statement) in statements.enumerate() {
        let subject = statement.required(SAML1, "Subject")?;
        let name = subject.optional(SAML1, "NameIdentifier")?.map(NameId::read);
        // Each statement has a subject of its own, and one person's claims must not pass for another's.
        if index > 0 && name.as_ref().map(|name| name.value.as_str()) != assertion.subject() {
            return Err(XmlError::Repeated { parent: "Assertion".into(), child: "subject".into() });
        }
        assertion.name = assertion.name.or(name);
        let confirmation = subject.optional(SAML1, "SubjectConfirmation")?;
        if let Some(confirmation) =
            confirmation.filter(|_| assertion.confirmation != Confirmation::HolderOfKey)
        {
            let by =
                |method| confirmation.all(SAML1, "ConfirmationMethod").any(|found| found.trimmed() == method);
            if by(super::HOLDER_OF_KEY_1) {
                assertion.confirmation = Confirmation::HolderOfKey;
                assertion.read_key(confirmation.optional(DS, "KeyInfo")?)?;
            } else if by(super::BEARER_1) {
                assertion.confirmation = Confirmation::Bearer;
            }
        }
        if statement.name() == "AuthenticationStatement" && assertion.authentication.is_none() {
            let class = statement.attribute("AuthenticationMethod").map(String::from);
            let instant = statement.time_attribute("AuthenticationInstant")?;
            assertion.authentication = Some(Authentication { instant, class });
        }
        for attribute in statement.all(SAML1, "Attribute") {
            let name = attribute.required_attribute("AttributeName")?;
            let namespace =
                attribute.attribute("AttributeNamespace").filter(|namespace| namespace.starts_with("http"));
            let name = namespace.map_or_else(|| name.into(), |namespace| format!("{namespace}/{name}"));
            assertion.add_claim(name, attribute, fields)?;
        }
    }
    Ok(assertion)
}
