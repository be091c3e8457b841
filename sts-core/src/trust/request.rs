//! Reads a `RequestSecurityToken`. Unknown elements, such as a connector's call context, are ignored.

use std::borrow::Cow;

use super::{Operation, TrustVersion};
use crate::soap::{Fault, FaultCode};
use crate::wss::{Security, token_reference};
use crate::xml::ns::{self, Ns};
use crate::xml::{Element, Writer, XmlError};

const POLICY_NAMESPACES: [Ns; 4] = [ns::WSP_2004, ns::WSP, ns::WSP_2006, ns::WSP_2002];
const MAX_AUDIENCE_BYTES: usize = 2048;

/// A request from a caller who has been authenticated.
pub(crate) struct Rst<'a> {
    pub(super) element: Element<'a>,
    pub operation: Operation,
    pub version: TrustVersion,
    pub(super) is_batched: bool,
    pub applies_to: Option<AppliesTo<'a>>,
}

/// The service that a token is for, and the policy namespace in which it was named.
pub(crate) struct AppliesTo<'a> {
    pub policy: Ns,
    pub address: Cow<'a, str>,
}

impl<'a> Rst<'a> {
    pub fn read(element: Element<'a>) -> Result<Self, Fault> {
        let version =
            TrustVersion::ALL.into_iter().find(|version| element.is(version.ns(), "RequestSecurityToken"));
        let version = version.ok_or_else(|| {
            let (namespace, name) = (element.namespace(), element.name());
            Fault::invalid_request(format_args!(
                "expected a WS-Trust 1.3 RequestSecurityToken, not {{{namespace}}}{name}"
            ))
        })?;
        let request_type = element.required(version.ns(), "RequestType")?.trimmed();
        let name = version.local_name(&request_type).unwrap_or_default();
        let batched = name.strip_prefix("Batch");
        let operation = Operation::from_name(batched.unwrap_or(name)).ok_or_else(|| {
            Fault::invalid_request(format_args!("the RequestType {request_type} is not offered"))
        })?;
        Ok(Self {
            element,
            operation,
            version,
            is_batched: batched.is_some(),
            applies_to: AppliesTo::read(element)?,
        })
    }

    /// A child that only the caller can give.
    pub fn own(&self, name: &'static str) -> Result<Option<Element<'a>>, XmlError> {
        self.element.optional(self.version.ns(), name)
    }

    pub fn context(&self) -> Option<&'a str> {
        self.element.attribute("Context")
    }

    /// A parameter of the request, or else of those that it passes on for the service (WS-Trust 1.3 §3.1).
    pub fn parameter(&self, name: &'static str) -> Result<Option<Element<'a>>, XmlError> {
        match (self.own(name)?, self.own("SecondaryParameters")?) {
            (None, Some(secondary)) => secondary.optional(self.version.ns(), name),
            (primary, _) => Ok(primary),
        }
    }

    /// The token that a Validate, Renew or Cancel is about.
    pub fn target(&self, security: Security<'a>) -> Result<Element<'a>, Fault> {
        let name = self.operation.target().unwrap_or("target");
        token_reference::follow(self.element.required(self.version.ns(), name)?.only_child()?, security)
    }
}

impl<'a> AppliesTo<'a> {
    pub fn read(request: Element<'a>) -> Result<Option<Self>, Fault> {
        let policy_of =
            |element: Element<'_>| POLICY_NAMESPACES.into_iter().find(|&ns| element.is(ns, "AppliesTo"));
        let found = request
            .at_most_one(request.children().filter(|&child| policy_of(child).is_some()), "AppliesTo")?;
        let Some((element, policy)) = found.zip(found.and_then(policy_of)) else { return Ok(None) };
        // Besides an endpoint reference, clients send wsp:URI, saml2:Audience or plain text.
        let mut named = element.at_most_one(element.children(), "service")?.unwrap_or(element);
        if let Some(wsa) = [ns::WSA, ns::WSA_2004].into_iter().find(|&wsa| named.is(wsa, "EndpointReference"))
        {
            named = named.required(wsa, "Address")?;
        }
        let address = named.trimmed();
        let is_uri = !address.contains(|c: char| c.is_whitespace() || c.is_control())
            && named.children().next().is_none();
        if !is_uri || !(1..=MAX_AUDIENCE_BYTES).contains(&address.len()) {
            let cause = format!("AppliesTo must hold one URI of at most {MAX_AUDIENCE_BYTES} bytes");
            return Err(Fault::new(FaultCode::InvalidScope, cause));
        }
        Ok(Some(Self { policy, address }))
    }

    pub fn write(&self, w: &mut Writer) {
        w.tag(self.policy, "AppliesTo").children(|w| {
            w.tag(ns::WSA, "EndpointReference").children(|w| w.tag(ns::WSA, "Address").text(&self.address));
        });
    }
}
