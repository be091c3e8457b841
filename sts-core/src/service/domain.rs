//! `/sts/safe` and `/sts/trust`: the same operations, protected by the message or by TLS.

use zeroize::Zeroizing;

use super::exchange::Exchange;
use crate::domain::Provider;
use crate::dsig::VerifyingKey;
use crate::soap::Fault;
use crate::token::DomainPolicy;
use crate::trust::{self, Context, Credentials};
use crate::wss::{self, Content, Protection, Signing};
use crate::xml::{Document, Writer};

pub(super) fn answer(exchange: &mut Exchange<'_>, provider: &Provider) -> Result<String, Fault> {
    let text = exchange.text()?;
    let document = Document::parse(&text)?;
    let (envelope, addressing) = exchange.open(document.root())?;
    exchange.check_headers(&envelope, &addressing)?;
    let (endpoint, address) = (exchange.request.endpoint.profile(), exchange.request.remote_address);
    let (features, clock, store) = (endpoint.features(), exchange.clock, &*provider.store);
    let credentials = Credentials { provider, clock, address };
    wss::receive(&envelope, features.request_protection, &credentials, clock, |message| {
        let caller = &credentials.caller(&message)?;
        exchange.audit.caller = Some(caller.to_string());
        let batch = exchange.read_batch(message.envelope.body, &message.addressing);
        // Used up even if it is refused, or an unsigned Body could be swapped for a better one.
        message.accept_once(store, features.request_protection)?;
        let mut proved_keys = message.proved_keys(store)?;
        let batch = batch?;
        let encryption = if features.protects_replies { message.reply_encryption()? } else { None };
        let signing_key = message.signer.as_ref().and_then(|signer| match &signer.key {
            VerifyingKey::Public(key) => Some(key),
            VerifyingKey::Secret(_) => None,
        });
        proved_keys.extend(signing_key.cloned());
        let (soap, security, proved_keys) = (envelope.version, message.security, &proved_keys);
        let context = Context { endpoint, soap, security, proved_keys, clock };
        let policy = DomainPolicy { provider, caller, signing_key, address, clock };
        let outcomes = trust::perform(&batch, &policy, &context)?;

        let action = batch.operation.reply_action(batch.version);
        let body = |w: &mut Writer| batch.write_reply(w, &outcomes, features.always_collects);
        let reply = if features.protects_replies {
            let signing = Signing::with_certificate(&provider.signer);
            let protection = Protection {
                signing: &signing,
                encryption: encryption.as_ref(),
                confirmations: &message.signature_values,
            };
            protection
                .write(
                    &exchange.frame(&action),
                    Content::Canonical(&Zeroizing::new(Writer::render(body))),
                    clock.now,
                )?
                .xml
        } else {
            exchange.plain_reply(&action, body)
        };
        exchange.audit.record(outcomes);
        Ok(reply)
    })
}
