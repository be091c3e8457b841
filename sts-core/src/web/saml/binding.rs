//! How protocol messages travel through a browser: deflated in a query, or in a form (SAML bindings §3.4, §3.5).

use miniz_oxide::deflate::compress_to_vec;
use miniz_oxide::inflate::decompress_to_vec_with_limit;
use uuid::Uuid;

use crate::dsig::{Form, sign_enveloped};
use crate::metadata::REDIRECT;
use crate::pki::Signer;
use crate::saml::TYPE_PREFIXES;
use crate::web::http::{Context, NextRequest, Result, bad, query, with_query};
use crate::xml;
use crate::xml::Writer;
use crate::xml::ns::{SAML2, SAMLP};
use crate::xml::value::{format_time, from_base64, to_base64};

pub(super) const REQUEST: &str = "SAMLRequest";
pub(super) const RESPONSE: &str = "SAMLResponse";
const MAX_INFLATED_BYTES: usize = 64 << 10;
/// A hundred bytes inflate to thousands of elements, which cost far more than text.
const MAX_INFLATED_MARKUP: usize = 2048;

/// A message as it arrived. Nothing about it has been checked.
pub(super) struct Incoming {
    pub xml: String,
    pub relay_state: Option<String>,
    pub query_signature: Option<QuerySignature>,
}

pub(super) struct QuerySignature {
    pub octets: Vec<u8>,
    pub algorithm: String,
    pub value: Vec<u8>,
}

impl Incoming {
    pub fn read(context: &mut Context<'_>, field: &str) -> Result<Self> {
        let fields = context.fields()?;
        let decode = |name: &str, text: &str| {
            // A plus that its sender has not escaped arrives as a space.
            from_base64(&text.replace(' ', "+"))
                .or_else(|| from_base64(text))
                .ok_or_else(|| bad(format_args!("{name} is not base64")))
        };
        let (mut bytes, mut query_signature) = (decode(field, fields.required(field)?)?, None);
        if !context.request.is_post() {
            bytes = decompress_to_vec_with_limit(&bytes, MAX_INFLATED_BYTES).map_err(|_| {
                bad(format_args!(
                    "{field} is not DEFLATE, or inflates to more than {MAX_INFLATED_BYTES} bytes"
                ))
            })?;
            if bytes.iter().filter(|byte| matches!(byte, b'<' | b'=')).count() > MAX_INFLATED_MARKUP {
                return Err(bad(format_args!(
                    "{field} inflates to more than {MAX_INFLATED_MARKUP} tags and attributes: send it by POST"
                )));
            }
            if let Some(value) = fields.get("Signature")? {
                // The bytes as they came, since escapes can be spelt in several ways.
                let signed = [fields.raw(field)?, fields.raw("RelayState")?, fields.raw("SigAlg")?];
                query_signature = Some(QuerySignature {
                    octets: signed.into_iter().flatten().collect::<Vec<_>>().join(&b'&'),
                    algorithm: fields.required("SigAlg")?.into(),
                    value: decode("Signature", value)?,
                });
            }
        }
        Ok(Self {
            xml: xml::decode(&bytes)?.into_owned(),
            relay_state: fields.echo("RelayState")?,
            query_signature,
        })
    }
}

/// A message of ours, yet to be signed.
pub(super) struct Outgoing {
    pub id: String,
    xml: String,
    signature_at: usize,
    field: &'static str,
    destination: String,
}

impl Outgoing {
    pub fn new(
        context: &Context<'_>,
        name: &str,
        destination: &str,
        attributes: &[(&str, &str)],
        content: impl FnOnce(&mut Writer),
    ) -> Result<Self> {
        let (id, instant) = (
            format!("_{}", Uuid::from_bytes(crate::crypto::random()?).simple()),
            format_time(context.clock.now),
        );
        let common =
            [("ID", &*id), ("Version", "2.0"), ("IssueInstant", &instant), ("Destination", destination)];
        let mut attributes = [attributes, &common].concat();
        attributes.sort_unstable();
        let (issuer, mut signature_at) = (&context.provider()?.issuer, 0);
        let xml = Writer::render(|w| {
            attributes.iter().fold(w.tag(SAMLP, name), |tag, (name, value)| tag.attr(name, value)).children(
                |w| {
                    w.tag(SAML2, "Issuer").text(issuer);
                    signature_at = w.position();
                    content(w);
                },
            );
        });
        let field = if name.ends_with("Request") { REQUEST } else { RESPONSE };
        Ok(Self { id, xml, signature_at, field, destination: destination.into() })
    }

    pub fn signed(mut self, signer: &Signer) -> Result<String> {
        sign_enveloped(
            &mut self.xml,
            self.signature_at,
            &self.id,
            Form::Exclusive(Some(TYPE_PREFIXES)),
            signer,
        )?;
        Ok(self.xml)
    }

    /// By Redirect, or else by POST.
    pub fn through_browser(
        self,
        binding: &str,
        relay_state: Option<&str>,
        signer: &Signer,
    ) -> Result<NextRequest> {
        let (field, url) = (self.field, self.destination.clone());
        let relay_state = relay_state.map(|state| ("RelayState", state));
        if binding != REDIRECT {
            let message = (field, to_base64(self.signed(signer)?.as_bytes()));
            let fields = [message].into_iter().chain(relay_state.map(|(name, state)| (name, state.into())));
            return Ok(NextRequest::Post { url, fields: fields.collect() });
        }
        let deflated = to_base64(&compress_to_vec(self.xml.as_bytes(), 6));
        let fields = [Some((field, &*deflated)), relay_state, Some(("SigAlg", signer.method().uri))];
        let signed = query(&fields.into_iter().flatten().collect::<Vec<_>>());
        let signature = query(&[("Signature", &to_base64(&signer.sign(signed.as_bytes())?))]);
        Ok(NextRequest::Get(with_query(&url, &format!("{signed}&{signature}"))))
    }
}
