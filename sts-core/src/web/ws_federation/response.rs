//! Posts a token to a service's reply address.

use crate::token::{Delivery, Grant, Issued};
use crate::trust::{TrustVersion, passive_response};
use crate::web::http::{Context, NextRequest, Reply, Result};
use crate::web::pages;
use crate::web::session::{Flow, Participant, User};

pub(super) struct Recipient<'a> {
    pub realm: &'a str,
    /// Checked against the realm's registered addresses.
    pub reply_url: &'a str,
    /// The request's `wctx`.
    pub echo: Option<&'a str>,
}

pub(in crate::web) fn deliver(
    context: &mut Context<'_>,
    flow: &Flow,
    echo: Option<&str>,
    user: &User,
    grant: Grant<'_>,
) -> Result<Reply> {
    let is_2005 = flow.relying_party(context)?.browser.wants_trust_2005;
    user.join(context, &Participant::WsFederation { reply_url: flow.reply_url.clone() })?;
    let to = Recipient { realm: &flow.service, reply_url: &flow.reply_url, echo };
    let version = if is_2005 { TrustVersion::February2005 } else { TrustVersion::V1_3 };
    Ok(hand_over(context, &to, version, grant.mint(&Delivery::WsTrust(&[]))?))
}

pub(super) fn hand_over(
    context: &mut Context<'_>,
    to: &Recipient<'_>,
    version: TrustVersion,
    issued: Issued,
) -> Reply {
    let mut fields =
        vec![("wa", "wsignin1.0".into()), ("wresult", passive_response(&issued, version, to.realm))];
    fields.extend(to.echo.map(|text| ("wctx", text.into())));
    context.audit.record_token(issued);
    pages::send(context, NextRequest::Post { url: to.reply_url.into(), fields })
}
