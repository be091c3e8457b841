//! Our SAML metadata: as an identity provider, and as the service provider of our upstream providers.

use crate::metadata::{POST, REDIRECT};
use crate::saml::NameId;
use crate::web::http::paths::{SLO, SSO, UPSTREAM_ACS, UPSTREAM_SLO};
use crate::web::http::{Context, Reply, Result};
use crate::xml::Writer;
use crate::xml::ns::{MD, SAMLP};

pub(in crate::web) fn identity_provider(context: &Context<'_>) -> Result<Reply> {
    describe(context, "IDPSSODescriptor", &[], SLO, |w| {
        for format in [NameId::UNSPECIFIED, NameId::PERSISTENT, NameId::TRANSIENT, NameId::EMAIL] {
            w.tag(MD, "NameIDFormat").text(format);
        }
        endpoints(w, "SingleSignOnService", &context.url(SSO));
    })
}

pub(in crate::web) fn service_provider(context: &Context<'_>) -> Result<Reply> {
    describe(
        context,
        "SPSSODescriptor",
        &["AuthnRequestsSigned", "WantAssertionsSigned"],
        UPSTREAM_SLO,
        |w| {
            let consumer = w.tag(MD, "AssertionConsumerService").attr("Binding", POST);
            consumer.attr("Location", &context.url(UPSTREAM_ACS)).attr("index", "0").empty();
        },
    )
}

/// Without an ID or an end, which the BundID refuses (§7.2), and so without a signature.
fn describe(
    context: &Context<'_>,
    role: &str,
    flags: &[&str],
    logout: &str,
    rest: impl FnOnce(&mut Writer),
) -> Result<Reply> {
    let provider = context.provider()?;
    let xml = Writer::render(|w| {
        w.tag(MD, "EntityDescriptor").attr("entityID", &provider.issuer).children(|w| {
            let descriptor = flags.iter().fold(w.tag(MD, role), |tag, flag| tag.attr(flag, "true"));
            descriptor.attr("protocolSupportEnumeration", SAMLP.uri).children(|w| {
                provider.write_keys(w, context.clock.now);
                endpoints(w, "SingleLogoutService", &context.url(logout));
                rest(w);
            });
        });
    });
    Ok(Reply::document("application/samlmetadata+xml; charset=utf-8", xml))
}

fn endpoints(w: &mut Writer, name: &str, url: &str) {
    for binding in [REDIRECT, POST] {
        w.tag(MD, name).attr("Binding", binding).attr("Location", url).empty();
    }
}
