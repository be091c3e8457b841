//! Writes an envelope with its addressing headers.

use uuid::Uuid;

use super::SoapVersion;
use crate::xml::Writer;
use crate::xml::ns::{WSA, WSSE, WSU_ID};

const USUAL_BYTES: usize = 12 << 10;

/// The frame of a request or reply that we send.
pub(crate) struct Outgoing<'a> {
    pub version: SoapVersion,
    pub action: &'a str,
    pub message_id: String,
    pub to: Option<&'a str>,
    pub relates_to: Option<&'a str>,
}

impl<'a> Outgoing<'a> {
    pub fn new(version: SoapVersion, action: &'a str) -> Self {
        Self { version, action, message_id: Uuid::new_v4().urn().to_string(), to: None, relates_to: None }
    }

    /// The whole message, given the content of its Security header and of its Body.
    pub fn write(&self, security: impl FnOnce(&mut Writer), body: impl FnOnce(&mut Writer)) -> String {
        let soap = self.version.ns();
        Writer::render(|w| {
            w.reserve(USUAL_BYTES);
            w.tag(soap, "Envelope").children(|w| {
                w.tag(soap, "Header").declaring(WSA).children(|w| {
                    self.headers().for_each(|(name, value)| w.tag(WSA, name).text(value));
                    w.tag(WSSE, "Security").attr_in(soap, "mustUnderstand", "1").children(security);
                });
                w.tag(soap, "Body").children(body);
            });
        })
    }

    /// The addressing headers in canonical form, each with its ID.
    pub fn signable_headers(&self) -> Vec<(&'static str, String)> {
        let render =
            |name, value| Writer::render(|w| w.tag(WSA, name).attr_in(WSU_ID, "Id", name).text(value));
        self.headers().map(|(name, value)| (name, render(name, value))).collect()
    }

    /// A Body with the ID `Body`, which is canonical if `content` is.
    pub fn signable_body(&self, content: &str) -> String {
        Writer::render(|w| {
            w.reserve(content.len() + 512);
            w.tag(self.version.ns(), "Body").attr_in(WSU_ID, "Id", "Body").children(|w| w.raw(content))
        })
    }

    /// The whole message, from parts that are already written.
    pub fn assemble(
        &self,
        headers: &[(&str, String)],
        security: impl FnOnce(&mut Writer),
        body: &str,
    ) -> String {
        let soap = self.version.ns();
        Writer::render(|w| {
            w.reserve(USUAL_BYTES + body.len());
            w.tag(soap, "Envelope").children(|w| {
                w.tag(soap, "Header").children(|w| {
                    headers.iter().for_each(|(_, header)| w.raw(header));
                    w.tag(WSSE, "Security").attr_in(soap, "mustUnderstand", "1").children(security);
                });
                w.raw(body);
            });
        })
    }

    fn headers(&self) -> impl Iterator<Item = (&'static str, &str)> {
        let all = [
            ("Action", Some(self.action)),
            ("MessageID", Some(&self.message_id)),
            ("To", self.to),
            ("RelatesTo", self.relates_to),
        ];
        all.into_iter().filter_map(|(name, value)| Some((name, value?)))
    }
}
