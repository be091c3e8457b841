//! `/sts/Transport` and `/sts/LocalIdp`: TBAuth's clients, authenticated and protected by TLS (GS-A_5495).

use super::{Endpoint, Exchange};
use crate::profile::Lifetimes;
use crate::profile::tbauth::TbAuth;
use crate::soap::{Fault, FaultCode};
use crate::trust::{self, ConnectorAuthority, Context, Operation, TrustVersion};
use crate::wss::Security;
use crate::xml::Document;

pub(super) fn answer(
    exchange: &mut Exchange<'_>,
    settings: &TbAuth,
    lifetimes: Lifetimes,
) -> Result<String, Fault> {
    let (tls_certificate, authorization) =
        (exchange.request.tls_client_certificate, exchange.request.authorization);
    let client = settings.identify(tls_certificate, authorization, exchange.clock.now);
    exchange.audit.caller = client.as_ref().ok().map(|client| client.name.clone());
    // Java's and .NET's HTTP clients send a password only when challenged.
    exchange.challenge = tls_certificate.is_none() && authorization.is_none() && settings.offers_basic();

    // A stranger's message is read only to address the refusal, and learns nothing else.
    let or_stranger = |fault: Fault| client.clone().err().unwrap_or(fault);
    let text = exchange.text().map_err(|error| or_stranger(error.into()))?;
    let document = Document::parse(&text).map_err(|error| or_stranger(error.into()))?;
    let (envelope, addressing) = exchange.open(document.root()).map_err(or_stranger)?;
    let client = client?;
    let local_issuer = (exchange.request.endpoint == Endpoint::LocalIdp).then(|| {
        let cause = "this client is not registered as a local IdP";
        client.local_issuer.as_deref().ok_or_else(|| Fault::new(FaultCode::FailedAuthentication, cause))
    });
    let local_issuer = local_issuer.transpose()?;

    exchange.check_headers(&envelope, &addressing)?;
    let security = Security::read(&envelope)?;
    // gematik's policy for a local IdP asks for no Timestamp.
    if local_issuer.is_none() || security.has_timestamp() {
        security.check_timestamp(exchange.clock)?;
    }
    let order = exchange.read_order(envelope.body, &addressing)?;
    if order.version != TrustVersion::V1_3 || order.is_batch {
        return Err(Fault::new(
            FaultCode::InvalidRequest,
            "TBAuth takes one WS-Trust 1.3 RequestSecurityToken",
        ));
    }
    let authority = ConnectorAuthority {
        settings,
        lifetimes,
        client,
        tls_certificate,
        security,
        now: exchange.clock.now,
    };
    let context =
        Context { authority: &authority, store: &*exchange.service.store, security, clock: exchange.clock };
    let outcomes = match (local_issuer, order.operation, order.requests.as_slice()) {
        (None, ..) => trust::perform(&order, &context)?,
        (Some(issuer), Operation::Issue, [request]) => {
            vec![authority.sign_submitted(issuer, request, exchange.clock)?]
        }
        _ => return Err(Fault::new(FaultCode::InvalidRequest, "LocalIdpService offers only Issue")),
    };
    let reply = exchange.plain_reply(&order.operation.reply_action(order.version), |w| {
        order.write_reply(w, &outcomes, false)
    });
    exchange.audit.record(outcomes);
    Ok(reply)
}
