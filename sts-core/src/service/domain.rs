//! `/sts/safe` and `/sts/trust`: the same operations, protected by the message or by TLS.

use zeroize::Zeroizing;

use super::{Endpoint, Exchange};
use crate::domain::Provider;
use crate::dsig::VerifyingKey;
use crate::soap::Fault;
use crate::trust::{self, Context, Credentials, DomainAuthority};
use crate::wss::{self, Content, Demands, Protection, Signing};
use crate::xml::{Document, Writer};

pub(super) fn answer(exchange: &mut Exchange<'_>, provider: &Provider) -> Result<String, Fault> {
    let text = exchange.text()?;
    let document = Document::parse(&text)?;
    let (envelope, addressing) = exchange.open(document.root())?;
    exchange.check_headers(&envelope, &addressing)?;
    let (clock, is_safe) = (exchange.clock, exchange.request.endpoint == Endpoint::Safe);
    let demands =
        if is_safe { Demands::MESSAGE } else { Demands { may_be_unsigned: true, ..Demands::TRANSPORT } };
    let credentials = Credentials { provider, clock, address: exchange.request.remote_address };
    wss::receive(&envelope, demands, &credentials, clock, |message| {
        let caller = credentials.caller(&message)?;
        exchange.audit.caller = Some(caller.to_string());
        let order = exchange.read_order(message.envelope.body, &message.addressing);
        // Used up even if it is refused, or an unsigned Body could be swapped for a better one.
        message.accept_once(&*provider.store, demands)?;
        let proved_keys = message.proved_keys(&*provider.store)?;
        let (order, encryption) = (order?, if is_safe { message.reply_encryption()? } else { None });
        let signing_key = message.signer.as_ref().and_then(|signer| match &signer.key {
            VerifyingKey::Public(key) => Some(key),
            VerifyingKey::Secret(_) => None,
        });
        let security = message.security;
        let authority = DomainAuthority {
            credentials,
            caller: &caller,
            signing_key,
            proved_keys: &proved_keys,
            security,
            symmetric_only: is_safe,
            soap: envelope.version,
        };
        let outcomes = trust::perform(
            &order,
            &Context { authority: &authority, store: &*provider.store, security, clock },
        )?;

        let (action, body) = (order.operation.reply_action(order.version), |w: &mut Writer| {
            order.write_reply(w, &outcomes, is_safe)
        });
        let reply = if is_safe {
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
                .0
        } else {
            exchange.plain_reply(&action, body)
        };
        exchange.audit.record(outcomes);
        Ok(reply)
    })
}
