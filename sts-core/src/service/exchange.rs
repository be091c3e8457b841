//! The steps that every endpoint shares, and what a reply must remember of its request.

use std::borrow::Cow;

use chrono::{SubsecRound, TimeDelta};

use super::{Request, Response};
use crate::audit::Audit;
use crate::soap::{Addressing, Envelope, Fault, FaultCode, Outgoing, SoapVersion};
use crate::trust::{Batch, TrustVersion};
use crate::wss::{Clock, write_timestamp};
use crate::xml::{self, Element, Writer, XmlError};

pub(super) struct Exchange<'a> {
    public_url: &'a str,
    pub request: &'a Request<'a>,
    pub clock: Clock,
    pub audit: Audit,
    /// Whether a refusal should ask for HTTP Basic.
    pub challenge: bool,
    version: SoapVersion,
    trust: TrustVersion,
    message_id: Option<String>,
}

impl<'a> Exchange<'a> {
    pub fn new(request: &'a Request<'a>, public_url: &'a str, skew: TimeDelta) -> Self {
        // Until the envelope has been read, only the media type says which version to answer in.
        let soap12 = request
            .content_type
            .is_some_and(|value| value.to_ascii_lowercase().contains("application/soap+xml"));
        Self {
            public_url,
            request,
            // Tokens state milliseconds, and what they state must be what was decided.
            clock: Clock { now: request.now.trunc_subsecs(3), skew },
            audit: Audit::default(),
            challenge: false,
            version: if soap12 { SoapVersion::V1_2 } else { SoapVersion::V1_1 },
            trust: TrustVersion::V1_3,
            message_id: None,
        }
    }

    /// The address of the endpoint that the request came to.
    pub fn url(&self) -> String {
        [self.public_url, self.request.endpoint.path()].concat()
    }

    pub fn text(&self) -> Result<Cow<'a, str>, XmlError> {
        if let Some(charset) = self.request.content_type_parameter("charset") {
            xml::check_encoding_name(charset)?;
        }
        xml::decode(self.request.body)
    }

    /// Reads the envelope, and notes how to address the reply.
    pub fn open<'d>(&mut self, root: Element<'d>) -> Result<(Envelope<'d>, Addressing<'d>), Fault> {
        let envelope = Envelope::read(root)?;
        self.version = envelope.version;
        let addressing = Addressing::read(&envelope)?;
        self.message_id = addressing.message_id.map(|id| id.trimmed().into_owned());
        self.trust =
            addressing.action.and_then(|action| TrustVersion::of_uri(&action.trimmed())).unwrap_or_default();
        Ok((envelope, addressing))
    }

    /// Checks that the message is for this endpoint, and that we can do all that its headers demand.
    pub fn check_headers(&self, envelope: &Envelope<'_>, addressing: &Addressing<'_>) -> Result<(), Fault> {
        envelope.check_must_understand()?;
        addressing.check_destination(&self.url())
    }

    /// Reads the request. Every place that names the operation must agree, or a filter in front of us
    /// could take it for another.
    pub fn read_batch<'d>(
        &mut self,
        body: Element<'d>,
        addressing: &Addressing<'d>,
    ) -> Result<Batch<'d>, Fault> {
        let batch = Batch::read(body)?;
        self.audit.record_requests(&batch);
        let expected = batch.operation.request_action(batch.version, batch.is_collection);
        let missing = || {
            let cause = format!("wsa:Action is required: send {expected}");
            Fault::new(FaultCode::MessageAddressingHeaderRequired, cause)
        };
        let action = addressing.action.ok_or_else(missing)?.trimmed();
        for (place, named) in
            [("wsa:Action", Some(&*action)), ("the HTTP action", self.request.http_action())]
        {
            if let Some(named) = named.filter(|&named| named != expected) {
                let cause = format!("{place} is {named}, but the RequestType calls for {expected}");
                return Err(Fault::new(FaultCode::InvalidRequest, cause));
            }
        }
        Ok(batch)
    }

    pub fn frame<'s>(&'s self, action: &'s str) -> Outgoing<'s> {
        Outgoing { relates_to: self.message_id.as_deref(), ..Outgoing::new(self.version, action) }
    }

    /// A reply that only the transport protects.
    pub fn plain_reply(&self, action: &str, body: impl FnOnce(&mut Writer)) -> String {
        self.frame(action).write(|w| write_timestamp(w, self.clock.now), body)
    }

    pub fn reply(self, body: String) -> Response {
        Response { status: 200, version: self.version, body, audit: self.audit }
    }

    pub fn refuse(mut self, fault: Fault) -> Response {
        let body = self.plain_reply(fault.action(), |w| {
            fault.write(w, self.version, self.trust.ns(), self.request.correlation_id)
        });
        let status = if self.challenge { 401 } else { fault.http_status(self.version) };
        self.audit.record_fault(fault);
        self.reply(body).with_status(status)
    }
}
