//! WS-Federation 1.2's passive profile (§13), for a domain's users and for TBAuth's passive client.

use chrono::TimeDelta;

use super::assurance::{Comparison, Want};
use super::fields::Fields;
use super::flow::{Flow, Protocol, unregistered};
use super::pages::{self, Onward};
use super::session::{Participant, Session};
use super::sign_out::{self, Initiator};
use super::{Leaving, Problem, Refusal, Reply, Result, Visit, sign_in};
use crate::profile::Lifetimes;
use crate::profile::tbauth::TbAuth;
use crate::trust::{Operation, Outcome, Terms, TrustVersion, card_grant};

pub(super) fn answer(visit: &mut Visit<'_>) -> Result<Reply> {
    let fields = visit.fields()?;
    match fields.required("wa")? {
        "wsignin1.0" => sign_in(visit, &fields),
        "wsignout1.0" | "wsignoutcleanup1.0" if visit.request.is_post() => Ok(again_by_get(visit)),
        "wsignout1.0" | "wsignoutcleanup1.0" => {
            visit.leaving = Some(Leaving::Asked);
            // The user is signed out all the same, but sent nowhere.
            let reply_url = fields.get("wreply")?.filter(|url| is_reply_url(visit, url)).map(String::from);
            sign_out::of_this_browser(visit, Initiator::Browser { reply_url })
        }
        other => Err(Refusal::new(Problem::BadRequest, format_args!("the action {other} is not offered"))),
    }
}

fn sign_in(visit: &mut Visit<'_>, fields: &Fields<'_>) -> Result<Reply> {
    let (realm, context) = (fields.required("wtrealm")?, fields.echo("wctx")?);
    visit.audit.audience = Some(realm.into());
    if let Some((settings, lifetimes)) = visit.site.tbauth {
        let urls: Vec<_> =
            settings.reply_urls.iter().filter(|(id, _)| id == realm).map(|(_, url)| url.clone()).collect();
        if !urls.is_empty() || visit.site.domain.is_none() {
            let reply_url = choose(&urls, fields, realm)?;
            return by_card(visit, (settings, *lifetimes), realm, reply_url, context.as_deref());
        }
    }
    let provider = visit.provider()?;
    let reply_url = choose(&provider.service(realm)?.browser.reply_urls, fields, realm)?;
    let mut flow = Flow::new(visit, realm, reply_url, Protocol::WsFederation { context });
    if let Some(minutes) = fields.get("wfresh")? {
        let minutes: u32 = minutes
            .parse()
            .map_err(|_| Refusal::new(Problem::BadRequest, "wfresh is not a number of minutes"))?;
        flow.terms.fresh_since =
            Some(visit.clock.now - TimeDelta::minutes(minutes.into()).min(TimeDelta::days(365)));
    }
    if let Some(home) = fields.get("whr")?.filter(|home| !home.is_empty()) {
        if home != provider.issuer && provider.upstream(home).is_none() {
            return Err(Refusal::new(
                Problem::BadRequest,
                format_args!("whr names {home}, where nobody can sign in from here"),
            ));
        }
        flow.terms.home = Some(home.into());
    }
    flow.terms
        .assurance
        .any_of
        .extend(fields.echo("wauth")?.map(|class| Want::new(&class, Comparison::Exact)));
    flow.run(visit, |visit| sign_in::begin(visit, &flow))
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

fn is_reply_url(visit: &Visit<'_>, url: &str) -> bool {
    let of_cards =
        visit.site.tbauth.iter().flat_map(|(settings, _)| &settings.reply_urls).map(|(_, url)| url);
    let of_domain =
        visit.site.domain.iter().flat_map(|it| it.services()).flat_map(|it| &it.browser.reply_urls);
    of_cards.chain(of_domain).any(|registered| registered == url)
}

/// The transport authenticates each request. The session only remembers what a sign-out must cancel (GS-A_5496).
fn by_card(
    visit: &mut Visit<'_>,
    (settings, lifetimes): (&TbAuth, Lifetimes),
    realm: &str,
    reply_url: &str,
    context: Option<&str>,
) -> Result<Reply> {
    let request = visit.request;
    if request.is_post() {
        // Without our cookies, the token would be in a session that no sign-out finds.
        return Ok(again_by_get(visit));
    }
    visit.audit.operation = Some(Operation::Issue);
    let client = settings.identify(request.tls_client_certificate, request.authorization, visit.clock.now);
    let problem = if settings.offers_basic() { Problem::NeedsClientPassword } else { Problem::Denied };
    let client = client.map_err(|fault| Refusal::Page(problem, fault))?;
    visit.audit.caller = Some(client.name.clone());
    let terms = Terms::by_default(lifetimes, visit.clock.now)?;
    let family = terms.id.family_of_card(client.card.telematik_id());
    let issued = card_grant(settings, client, terms, vec![realm.into()], None, None)?.mint()?;
    let note = |session: &mut Session| {
        session.add_family(&family, issued.expires_at);
        session.join(&Participant::WsFederation { reply_url: reply_url.into() });
    };
    match Session::of_browser(visit)? {
        Some(session) => session.update(visit, note)?,
        None => Session::begin(visit, None, note)?,
    };
    let reply = hand_over(visit, reply_url, &issued.passive_response(TrustVersion::V1_3, realm), context);
    visit.audit.record(vec![Outcome::Issued(Box::new(issued))]);
    Ok(reply)
}

/// Brings the cookies that a post from another site lacks, and stores nothing for a stranger.
fn again_by_get(visit: &Visit<'_>) -> Reply {
    let fields = form_urlencoded::parse(visit.request.form());
    let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish();
    Reply::redirect(format!("{}?{query}", visit.url(super::WS_FEDERATION)))
}

pub(super) fn hand_over(visit: &Visit<'_>, reply_url: &str, result: &str, context: Option<&str>) -> Reply {
    let fields =
        [("wa", "wsignin1.0"), ("wresult", result)].into_iter().chain(context.map(|text| ("wctx", text)));
    pages::send(
        visit,
        Onward::Post {
            url: reply_url.into(),
            fields: fields.map(|(name, text)| (name, text.into())).collect(),
        },
    )
}
