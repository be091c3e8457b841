//! The ways in which a sign-out is asked for: on our page, by WS-Federation, or by SAML.

use super::propagation::{DETOUR, Initiator, KIND, SignOut, end, fetch_cookies};
use crate::trust::Operation;
use crate::web::http::{BROWSER_COOKIE, Context, Reply, Result, SignOutStage};
use crate::web::pages;
use crate::web::pages::SignOutResult;
use crate::web::saml::logout;
use crate::web::session::{FLOW_LIFETIME, Session, expired};

const REQUESTED: &str = "sign-out order";

/// `GET /signout`: a page that asks, or the second half of a post from another site.
pub(in crate::web) fn ask(context: &mut Context<'_>) -> Result<Reply> {
    if let Some(name) = context.fields()?.get("order")? {
        let initiator = context.site.sealed.take(REQUESTED, name, context.clock.now)?.ok_or_else(expired)?;
        return of_this_browser(context, initiator);
    }
    if let Some(name) = context.fields()?.get("detour")? {
        (context.audit.operation, context.sign_out_stage) =
            (Some(Operation::Cancel), Some(SignOutStage::Ended));
        let sign_out: SignOut =
            context.site.sealed.take(DETOUR, name, context.clock.now)?.ok_or_else(expired)?;
        return sign_out.go_on(context);
    }
    let Some(session) = Session::of_browser(context)? else {
        return Ok(pages::signed_out(context, &[], SignOutResult::NoSession, None));
    };
    let browser = context.browser()?;
    let field = context.site.sealed.seal(&[KIND, &browser], &(), context.clock.now + FLOW_LIFETIME)?;
    let user = session.login.and_then(|login| login.as_signed_in()).map(|principal| principal.name.value);
    Ok(pages::sign_out(context, &field, user.as_deref()))
}

pub(in crate::web) fn confirm(context: &mut Context<'_>) -> Result<Reply> {
    let (browser, fields) = (context.request.cookie(BROWSER_COOKIE).ok_or_else(expired)?, context.fields()?);
    context
        .site
        .sealed
        .open::<()>(&[KIND, browser], fields.get("flow")?.unwrap_or_default(), context.clock.now)?
        .ok_or_else(expired)?;
    end(context, Session::of_browser(context)?.into_iter().collect(), Initiator::Browser { reply_url: None })
}

/// Ends the session that the browser's cookie names.
pub(in crate::web) fn of_this_browser(context: &mut Context<'_>, initiator: Initiator) -> Result<Reply> {
    if context.request.is_post() {
        return fetch_cookies(context, REQUESTED, "order", &initiator);
    }
    end(context, Session::of_browser(context)?.into_iter().collect(), initiator)
}

/// Takes a partner's `LogoutRequest`, or its response to ours.
pub(in crate::web) fn by_saml(context: &mut Context<'_>) -> Result<Reply> {
    if let Some(response) = logout::read_response(context)? {
        return SignOut::resume(context, &response);
    }
    let (request, sessions) = logout::read_request(context)?;
    match request.has_index {
        true => end(context, sessions, Initiator::Saml(request)),
        false => of_this_browser(context, Initiator::Saml(request)),
    }
}
