//! The Body of a request: one `RequestSecurityToken`, or a batch of them (WS-Trust 1.3 §4.2).

use super::request::Rst;
use super::response::write_response;
use super::{Operation, Outcome, TrustVersion};
use crate::soap::{Fault, FaultCode};
use crate::xml::ns::WST;
use crate::xml::{Element, Writer};

const MAX_BATCH: usize = 16;

/// The requests of one message, all for the same operation.
pub(crate) struct Batch<'a> {
    pub operation: Operation,
    pub version: TrustVersion,
    pub is_collection: bool,
    pub requests: Vec<Rst<'a>>,
}

impl<'a> Batch<'a> {
    pub fn read(body: Element<'a>) -> Result<Self, Fault> {
        let content = body.only_child()?;
        let is_collection = content.is(WST, "RequestSecurityTokenCollection");
        let requests: Vec<_> = match is_collection {
            true => content.children().take(MAX_BATCH + 1).map(Rst::read).collect::<Result<_, _>>()?,
            false => vec![Rst::read(content)?],
        };
        let first = requests
            .first()
            .filter(|_| requests.len() <= MAX_BATCH)
            .map(|first| (first.operation, first.version));
        let alike = |&(operation, version): &_| {
            requests.iter().all(|request| {
                (request.operation, request.version) == (operation, version)
                    && (is_collection || !request.is_batched)
            })
        };
        let (operation, version) = first.filter(alike).ok_or_else(|| {
            let cause = format!(
                "a batch is a RequestSecurityTokenCollection of 1 to {MAX_BATCH} requests of one type"
            );
            Fault::new(FaultCode::InvalidRequest, cause)
        })?;
        Ok(Self { operation, version, is_collection, requests })
    }

    /// Issue in WS-Trust 1.3 and a batch always answer with a collection.
    pub fn write_reply(&self, w: &mut Writer, outcomes: &[Outcome], always_collect: bool) {
        let responses = |w: &mut Writer| {
            self.requests
                .iter()
                .zip(outcomes)
                .for_each(|(request, outcome)| write_response(w, request, outcome))
        };
        if self.is_collection
            || self.version == TrustVersion::V1_3 && (always_collect || self.operation == Operation::Issue)
        {
            w.tag(self.version.ns(), "RequestSecurityTokenResponseCollection").children(responses);
        } else {
            responses(w);
        }
    }
}
