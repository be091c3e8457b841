//! Reads what a `wa` parameter asks for.

use chrono::TimeDelta;

use super::passive_client;
use super::response::Recipient;
use crate::profile::authn_context::{Comparison, RequestedClass};
use crate::web::http::paths::WS_FEDERATION;
use crate::web::http::{Context, Fields, Problem, Refusal, Reply, Result, SignOutStage, bad};
use crate::web::session::{Flow, Source, unregistered};

pub(in crate::web) enum Action {
    SignIn(Box<Flow>),
    SignOut {
        reply_url: Option<String>,
    },
    /// It has been answered already.
    Reply(Reply),
}

pub(in crate::web) fn read(context: &mut Context<'_>) -> Result<Action> {
    let fields = context.fields()?;
    match fields.required("wa")? {
        "wsignin1.0" => sign_in(context, &fields),
        "wsignout1.0" | "wsignoutcleanup1.0" if context.request.is_post() => {
            Ok(Action::Reply(again_by_get(context)))
        }
        "wsignout1.0" | "wsignoutcleanup1.0" => {
            context.sign_out_stage = Some(SignOutStage::Asked);
            // The user is signed out all the same, but sent nowhere.
            let reply_url = fields.get("wreply")?.filter(|url| is_reply_url(context, url)).map(String::from);
            Ok(Action::SignOut { reply_url })
        }
        other => Err(bad(format_args!("the action {other} is not offered"))),
    }
}

fn sign_in(context: &mut Context<'_>, fields: &Fields<'_>) -> Result<Action> {
    let (realm, echo) = (fields.required("wtrealm")?, fields.echo("wctx")?);
    context.audit.audience = Some(realm.into());
    if let Some(connector) = context.site.tbauth {
        let registered = connector.settings.reply_urls.iter().filter(|it| it.realm == realm);
        let urls: Vec<_> = registered.map(|it| it.url.clone()).collect();
        if !urls.is_empty() || context.site.domain.is_none() {
            let to = Recipient { realm, reply_url: choose(&urls, fields, realm)?, echo: echo.as_deref() };
            return Ok(Action::Reply(match context.request.is_post() {
                // Without our cookies, the token would be in a session that no sign-out finds.
                true => again_by_get(context),
                false => passive_client::sign_in(context, connector, &to)?,
            }));
        }
    }
    let provider = context.provider()?;
    let reply_url = choose(&provider.service(realm)?.browser.reply_urls, fields, realm)?;
    let mut flow = Flow::new(context, realm, reply_url, Source::WsFederation { context: echo });
    if let Some(minutes) = fields.get("wfresh")? {
        let minutes: u32 = minutes.parse().map_err(|_| bad("wfresh is not a number of minutes"))?;
        flow.requirements.fresh_since =
            Some(context.clock.now - TimeDelta::minutes(minutes.into()).min(TimeDelta::days(365)));
    }
    if let Some(home) = fields.get("whr")?.filter(|home| !home.is_empty()) {
        if home != provider.issuer && provider.upstream(home).is_none() {
            return Err(bad(format_args!("whr names {home}, where nobody can sign in from here")));
        }
        flow.requirements.home = Some(home.into());
    }
    let class = fields.echo("wauth")?.map(|class| RequestedClass::new(&class, Comparison::Exact));
    flow.requirements.authn_context.any_of.extend(class);
    Ok(Action::SignIn(Box::new(flow)))
}

fn choose<'u>(registered: &'u [String], fields: &Fields<'_>, realm: &str) -> Result<&'u str> {
    let none =
        || Refusal::new(Problem::UnknownService, format_args!("no reply URL is registered for {realm}"));
    let default = registered.first().ok_or_else(none)?;
    let Some(wanted) = fields.get("wreply")? else { return Ok(default) };
    registered
        .iter()
        .find(|url| *url == wanted)
        .map(String::as_str)
        .ok_or_else(|| unregistered(wanted, realm))
}

fn is_reply_url(context: &Context<'_>, url: &str) -> bool {
    let of_cards = context.site.tbauth.iter().flat_map(|it| &it.settings.reply_urls).map(|it| &it.url);
    let of_domain =
        context.site.domain.iter().flat_map(|it| it.services()).flat_map(|it| &it.browser.reply_urls);
    of_cards.chain(of_domain).any(|registered| registered == url)
}

/// Brings the cookies that a post from another site lacks, and stores nothing for a stranger.
fn again_by_get(context: &Context<'_>) -> Reply {
    let fields = form_urlencoded::parse(context.request.form());
    let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish();
    Reply::redirect(format!("{}?{query}", context.url(WS_FEDERATION)))
}
