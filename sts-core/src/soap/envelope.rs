//! Takes an incoming envelope apart.

use super::{Fault, FaultCode, SoapVersion};
use crate::xml::Element;
use crate::xml::ns::{Ns, WSA, WSSE};

const OUR_ROLES: [&str; 4] = [
    "",
    "http://schemas.xmlsoap.org/soap/actor/next",
    "http://www.w3.org/2003/05/soap-envelope/role/next",
    "http://www.w3.org/2003/05/soap-envelope/role/ultimateReceiver",
];

/// An envelope with at most one Header, then one Body, and nothing else.
#[derive(Clone, Copy)]
pub(crate) struct Envelope<'a> {
    pub version: SoapVersion,
    header: Option<Element<'a>>,
    pub body: Element<'a>,
}

impl<'a> Envelope<'a> {
    pub fn read(root: Element<'a>) -> Result<Self, Fault> {
        let version =
            [SoapVersion::V1_1, SoapVersion::V1_2].into_iter().find(|v| root.is(v.ns(), "Envelope"));
        let version = version.ok_or_else(|| match root.name() {
            "Envelope" => {
                Fault::new(FaultCode::VersionMismatch, "the Envelope is neither SOAP 1.1 nor SOAP 1.2")
            }
            other => Fault::new(FaultCode::InvalidRequest, format!("expected a SOAP Envelope, not {other}")),
        })?;
        let mut children = root.children().peekable();
        let header = children.next_if(|child| child.is(version.ns(), "Header"));
        match (children.next(), children.next()) {
            (Some(body), None) if body.is(version.ns(), "Body") => Ok(Self { version, header, body }),
            _ => Err(Fault::new(
                FaultCode::InvalidRequest,
                "an Envelope holds a Header, one Body and nothing else",
            )),
        }
    }

    /// The header of this name that is meant for us, if any.
    pub fn header(
        &self,
        ns: Ns,
        name: &'static str,
        if_repeated: FaultCode,
    ) -> Result<Option<Element<'a>>, Fault> {
        let mut found = self.headers().filter(|&header| header.is(ns, name) && self.is_for_us(header));
        match (found.next(), found.next()) {
            (first, None) => Ok(first),
            _ => Err(Fault::new(if_repeated, format!("the message has more than one {name} header"))),
        }
    }

    pub fn check_must_understand(&self) -> Result<(), Fault> {
        for header in self.headers().filter(|&header| self.is_for_us(header)) {
            let addressing = ["Action", "MessageID", "To", "From", "ReplyTo", "FaultTo", "RelatesTo"];
            let understood =
                header.is(WSSE, "Security") || addressing.iter().any(|name| header.is(WSA, name));
            if header.flag(self.version.ns(), "mustUnderstand")? && !understood {
                let cause =
                    format!("the header {{{}}}{} is not understood", header.namespace(), header.name());
                return Err(Fault::new(FaultCode::MustUnderstand, cause));
            }
        }
        Ok(())
    }

    fn headers(&self) -> impl Iterator<Item = Element<'a>> {
        self.header.into_iter().flat_map(Element::children)
    }

    fn is_for_us(&self, header: Element<'_>) -> bool {
        let role = if self.version == SoapVersion::V1_1 { "actor" } else { "role" };
        header.attribute_in(self.version.ns(), role).is_none_or(|role| OUR_ROLES.contains(&role))
    }
}
