//! Tells everybody in a session that it has ended: by SOAP where possible, else through the browser.
//!
//! Our own session ends first, so that it is gone even if the browser never comes back from a service.

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use crate::crypto::secrets_equal;
use crate::sealed_state::random_name;
use crate::trust::Operation;
use crate::web::http::paths::SIGN_OUT;
use crate::web::http::{
    BROWSER_COOKIE, Context, NextRequest, Reply, Result, SESSION_COOKIE, SignOutStage, query, with_query,
};
use crate::web::pages;
use crate::web::pages::SignOutResult;
use crate::web::saml::logout;
use crate::web::saml::logout::LogoutResponse;
use crate::web::saml::logout_request::LogoutRequest;
use crate::web::session::{Participant, SamlParticipant, Session, expired};

pub(super) const KIND: &str = "sign-out";
pub(super) const DETOUR: &str = "sign-out detour";
/// How long a browser has for one leg of a sign-out.
const LEG: TimeDelta = TimeDelta::minutes(10);

/// Who has asked for the sign-out, and is answered at its end.
#[derive(Serialize, Deserialize)]
pub(in crate::web) enum Initiator {
    Browser { reply_url: Option<String> },
    Saml(LogoutRequest),
}

#[derive(Serialize, Deserialize)]
pub(super) struct SignOut {
    initiator: Initiator,
    /// The last is the one that the browser is at.
    pending: Vec<SamlParticipant>,
    clean_up_urls: Vec<String>,
    /// Who has not confirmed, and why.
    failures: Vec<String>,
    /// Those of the ended sessions, by which their browser is known.
    cookies: Vec<String>,
}

/// A post from another site comes without our cookies, and the GET that follows with them.
pub(super) fn fetch_cookies(
    context: &Context<'_>,
    kind: &str,
    parameter: &str,
    state: &impl Serialize,
) -> Result<Reply> {
    let name = random_name()?;
    context.site.sealed.put(kind, &name, state, context.clock.now + LEG)?;
    Ok(Reply::redirect(format!("{}?{}", context.url(SIGN_OUT), query(&[(parameter, &name)]))))
}

pub(super) fn end(
    context: &mut Context<'_>,
    mut sessions: Vec<Session>,
    initiator: Initiator,
) -> Result<Reply> {
    context.audit.operation = Some(Operation::Cancel);
    if let Initiator::Saml(request) = &initiator {
        let is_over = sessions.is_empty() && request.has_index;
        sessions.retain(|session| request.is_about(session));
        if sessions.is_empty() && !is_over {
            return logout::refuse(context, request);
        }
    }
    let (mut participants, mut failures) = (Vec::new(), Vec::new());
    for session in &sessions {
        context.audit.caller =
            session.login.as_ref().and_then(|login| login.as_signed_in()).map(|it| it.to_string());
        match session.close(context)? {
            Some(to_tell) => participants.extend(to_tell),
            None => failures.push("another request has ended the session, and tells its services".into()),
        }
    }
    context.sign_out_stage = Some(SignOutStage::Ended);
    // So that a password in the browser's history cannot be sent again.
    context.set_cookie(BROWSER_COOKIE, String::new());
    let cookies = sessions.iter().map(Session::cookie).collect();
    let mut sign_out = SignOut { failures, cookies, ..SignOut::new(initiator, participants) };
    sign_out.tell_by_soap(context)?;
    sign_out.go_on(context)
}

/// Ends a session whose place another sign-in takes. Only SOAP can tell its services now; gives the others.
pub(in crate::web) fn displace(context: &mut Context<'_>, session: &Session) -> Result<Vec<Participant>> {
    let (mut parties, mut untold) = (Vec::new(), Vec::new());
    for participant in session.close(context)?.unwrap_or_default() {
        match participant {
            Participant::Saml(party) => parties.push(party),
            Participant::WsFederation { .. } => untold.push(participant),
        }
    }
    let outcomes = logout::by_soap(context, &parties)?;
    let failed = parties.into_iter().zip(outcomes).filter(|(_, outcome)| outcome.is_err());
    untold.extend(failed.map(|(party, _)| Participant::Saml(party)));
    Ok(untold)
}

impl SignOut {
    fn new(initiator: Initiator, participants: Vec<Participant>) -> Self {
        let (pending, clean_up_urls, failures, cookies) = Default::default();
        let mut new = Self { initiator, pending, clean_up_urls, failures, cookies };
        for participant in participants {
            match (participant, &new.initiator) {
                (Participant::Saml(party), Initiator::Saml(request)) if request.is_from(&party) => {}
                (Participant::Saml(party), _) => new.pending.push(party),
                (Participant::WsFederation { reply_url }, _) => {
                    new.clean_up_urls.push(with_query(&reply_url, "wa=wsignoutcleanup1.0"))
                }
            }
        }
        new
    }

    fn tell_by_soap(&mut self, context: &Context<'_>) -> Result<()> {
        let outcomes = logout::by_soap(context, &self.pending)?;
        for (party, outcome) in std::mem::take(&mut self.pending).into_iter().zip(outcomes) {
            match outcome {
                Ok(()) => {}
                Err(_) if logout::has_front_channel(context, &party) => self.pending.push(party),
                Err(why) => self.failures.push(format!("{}: {why}", party.id)),
            }
        }
        Ok(())
    }

    pub fn go_on(mut self, context: &mut Context<'_>) -> Result<Reply> {
        // A service could pose as the browser, and read what the other services are and call the user.
        let cookie = context.request.cookie(SESSION_COOKIE).unwrap_or_default();
        let is_users = self.cookies.iter().any(|it| secrets_equal(it.as_bytes(), cookie.as_bytes()));
        // A page that ends the sign-out must know whether this browser has another session.
        let ends_here =
            matches!(&self.initiator, Initiator::Saml(request) if !logout::takes_response(context, request));
        if !is_users && (ends_here || self.pending.len() + self.clean_up_urls.len() > 0) {
            if context.request.is_post() {
                return fetch_cookies(context, DETOUR, "detour", &self);
            }
            let untold = self.pending.drain(..).map(|party| party.id).chain(self.clean_up_urls.drain(..));
            self.failures.extend(untold.map(|who| format!("{who}: this is not the session's browser")));
        }
        if let Some(party) = self.pending.last() {
            let (request_id, onward) = logout::by_browser(context, party)?;
            context.site.sealed.put(KIND, &request_id, &self, context.clock.now + LEG)?;
            return Ok(pages::send(context, onward));
        }
        // The browser may meanwhile have another session than the one that has ended.
        let has_session = Session::of_browser(context)?.is_some();
        if !cookie.is_empty() && !has_session {
            context.set_cookie(SESSION_COOKIE, String::new());
        }
        let is_partial = !self.failures.is_empty();
        context.audit.cause = is_partial.then(|| format!("partial: {}", self.failures.join("; ")));
        let onward = match &self.initiator {
            // A clean-up is never confirmed.
            Initiator::Saml(request) => {
                logout::confirm(context, request, is_partial || !self.clean_up_urls.is_empty())?
            }
            Initiator::Browser { reply_url } => {
                reply_url.clone().filter(|_| !is_partial).map(NextRequest::Get)
            }
        };
        let result = if has_session {
            SignOutResult::StillSignedIn
        } else if is_partial {
            SignOutResult::Partial
        } else if self.cookies.is_empty() {
            SignOutResult::NoSession
        } else if self.clean_up_urls.is_empty() {
            SignOutResult::Complete
        } else {
            SignOutResult::Unconfirmed
        };
        Ok(match onward {
            Some(onward) if self.clean_up_urls.is_empty() => pages::send(context, onward),
            onward => pages::signed_out(context, &self.clean_up_urls, result, onward),
        })
    }

    /// Goes on after a party's response to our request.
    pub fn resume(context: &mut Context<'_>, response: &LogoutResponse) -> Result<Reply> {
        context.audit.operation = Some(Operation::Cancel);
        let mut sign_out: Self =
            context.site.sealed.take(KIND, &response.request_id, context.clock.now)?.ok_or_else(expired)?;
        let party = sign_out.pending.pop().ok_or_else(expired)?;
        sign_out
            .failures
            .extend(response.judge(context, &party).err().map(|why| format!("{}: {why}", party.id)));
        sign_out.go_on(context)
    }
}
