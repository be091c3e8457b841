//! `/sts/Transport` and `/sts/LocalIdp`: TBAuth's clients, authenticated and protected by TLS (GS-A_5495).

use super::Endpoint;
use super::exchange::Exchange;
use crate::profile::tbauth::Connector;
use crate::soap::{Fault, FaultCode};
use crate::store::Store;
use crate::token::ConnectorPolicy;
use crate::trust::{self, Context, Operation, TrustVersion};
use crate::wss::Security;
use crate::xml::Document;

pub(super) fn answer(
    exchange: &mut Exchange<'_>,
    connector: &Connector,
    store: &dyn Store,
) -> Result<String, Fault> {
    let (tls_certificate, authorization) =
        (exchange.request.tls_client_certificate, exchange.request.authorization);
    let client = connector.settings.identify(tls_certificate, authorization, exchange.clock.now);
    exchange.audit.caller = client.as_ref().ok().map(|client| client.name.clone());
    // Java's and .NET's HTTP clients send a password only when challenged.
    exchange.challenge =
        tls_certificate.is_none() && authorization.is_none() && connector.settings.offers_basic();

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
    let batch = exchange.read_batch(envelope.body, &addressing)?;
    if batch.version != TrustVersion::V1_3 || batch.is_collection {
        return Err(Fault::new(
            FaultCode::InvalidRequest,
            "TBAuth takes one WS-Trust 1.3 RequestSecurityToken",
        ));
    }
    let (endpoint, clock) = (exchange.request.endpoint.profile(), exchange.clock);
    let policy = ConnectorPolicy { connector, store, client, tls_certificate, now: clock.now };
    let context = Context { endpoint, soap: envelope.version, security, proved_keys: &[], clock };
    let outcomes = match (local_issuer, batch.operation, batch.requests.as_slice()) {
        (None, ..) => trust::perform(&batch, &policy, &context)?,
        (Some(issuer), Operation::Issue, [request]) => {
            vec![trust::sign_submitted(request, &policy, issuer, &context)?]
        }
        _ => return Err(Fault::new(FaultCode::InvalidRequest, "LocalIdpService offers only Issue")),
    };
    let reply = exchange.plain_reply(&batch.operation.reply_action(batch.version), |w| {
        batch.write_reply(w, &outcomes, false)
    });
    exchange.audit.record(outcomes);
    Ok(reply)
}
