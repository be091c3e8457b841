//! Ends a session and tells everybody in it: by SOAP where possible, else through the browser.
//!
//! Our own session ends first, so that it is gone even if the browser never comes back from a service.

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use super::fields::{query, with_query};
use super::flow::{LIFETIME, expired};
use super::pages::{self, Onward};
use super::saml::logout;
use super::saml::logout_request::LogoutRequest;
use super::session::{Participant, SamlParticipant, Session};
use super::texts::Farewell;
use super::visit::{BROWSER_COOKIE, SESSION_COOKIE};
use super::{Leaving, Reply, Result, SIGN_OUT, Visit};
use crate::crypto::secrets_equal;
use crate::trust::Operation;

const KIND: &str = "sign-out";
const DETOUR: &str = "sign-out detour";
/// How long a browser has for one leg of a sign-out.
const LEG: TimeDelta = TimeDelta::minutes(10);

/// Who gets the last word.
#[derive(Serialize, Deserialize)]
pub(super) enum Initiator {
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

/// `GET /signout`: a page that asks, or the second half of a post from another site.
pub(super) fn ask(visit: &mut Visit<'_>) -> Result<Reply> {
    if let Some(name) = visit.fields()?.get("order")? {
        let initiator =
            visit.site.vault.take("sign-out order", name, visit.clock.now)?.ok_or_else(expired)?;
        return of_this_browser(visit, initiator);
    }
    if let Some(name) = visit.fields()?.get("detour")? {
        (visit.audit.operation, visit.leaving) = (Some(Operation::Cancel), Some(Leaving::Ended));
        let sign_out: SignOut = visit.site.vault.take(DETOUR, name, visit.clock.now)?.ok_or_else(expired)?;
        return sign_out.go_on(visit);
    }
    let Some(session) = Session::of_browser(visit)? else {
        return Ok(pages::signed_out(visit, &[], Farewell::NoSession, None));
    };
    let browser = visit.browser()?;
    let field = visit.site.vault.seal(&[KIND, &browser], &(), visit.clock.now + LIFETIME)?;
    let user = session.login.and_then(|login| login.remembered()).map(|principal| principal.name.value);
    Ok(pages::sign_out(visit, &field, user.as_deref()))
}

pub(super) fn confirm(visit: &mut Visit<'_>) -> Result<Reply> {
    let (browser, fields) = (visit.request.cookie(BROWSER_COOKIE).ok_or_else(expired)?, visit.fields()?);
    visit
        .site
        .vault
        .open::<()>(&[KIND, browser], fields.get("flow")?.unwrap_or_default(), visit.clock.now)?
        .ok_or_else(expired)?;
    end(visit, Session::of_browser(visit)?.into_iter().collect(), Initiator::Browser { reply_url: None })
}

/// Ends the session that the browser's cookie names.
pub(super) fn of_this_browser(visit: &mut Visit<'_>, initiator: Initiator) -> Result<Reply> {
    if visit.request.is_post() {
        return fetch_cookies(visit, ("sign-out order", "order"), &initiator);
    }
    end(visit, Session::of_browser(visit)?.into_iter().collect(), initiator)
}

/// A post from another site comes without our cookies, and the GET that follows with them.
fn fetch_cookies(
    visit: &Visit<'_>,
    (kind, parameter): (&str, &str),
    state: &impl Serialize,
) -> Result<Reply> {
    let name = crate::vault::random_name()?;
    visit.site.vault.put(kind, &name, state, visit.clock.now + LEG)?;
    Ok(Reply::redirect(format!("{}?{}", visit.url(SIGN_OUT), query(&[(parameter, &name)]))))
}

pub(super) fn end(visit: &mut Visit<'_>, mut sessions: Vec<Session>, initiator: Initiator) -> Result<Reply> {
    visit.audit.operation = Some(Operation::Cancel);
    if let Initiator::Saml(request) = &initiator {
        let is_over = sessions.is_empty() && request.has_index;
        sessions.retain(|session| request.is_about(session));
        if sessions.is_empty() && !is_over {
            return logout::refuse(visit, request);
        }
    }
    let (mut participants, mut failures) = (Vec::new(), Vec::new());
    for session in &sessions {
        visit.audit.caller =
            session.login.as_ref().and_then(|login| login.remembered()).map(|it| it.to_string());
        match session.close(visit)? {
            Some(to_tell) => participants.extend(to_tell),
            None => failures.push("another request has ended the session, and tells its services".into()),
        }
    }
    visit.leaving = Some(Leaving::Ended);
    // So that a password in the browser's history cannot be sent again.
    visit.set_cookie(BROWSER_COOKIE, String::new());
    let cookies = sessions.iter().map(Session::cookie).collect();
    let mut sign_out = SignOut { failures, cookies, ..SignOut::new(initiator, participants) };
    sign_out.tell_by_soap(visit)?;
    sign_out.go_on(visit)
}

/// Ends a session whose place another sign-in takes. Only SOAP can tell its services now; gives the others.
pub(super) fn displace(visit: &mut Visit<'_>, session: &Session) -> Result<Vec<Participant>> {
    let (mut parties, mut untold) = (Vec::new(), Vec::new());
    for participant in session.close(visit)?.unwrap_or_default() {
        match participant {
            Participant::Saml(party) => parties.push(party),
            Participant::WsFederation { .. } => untold.push(participant),
        }
    }
    let outcomes = logout::by_soap(visit, &parties)?;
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

    fn tell_by_soap(&mut self, visit: &Visit<'_>) -> Result<()> {
        let outcomes = logout::by_soap(visit, &self.pending)?;
        for (party, outcome) in std::mem::take(&mut self.pending).into_iter().zip(outcomes) {
            match outcome {
                Ok(()) => {}
                Err(_) if logout::has_front_channel(visit, &party) => self.pending.push(party),
                Err(why) => self.failures.push(format!("{}: {why}", party.id)),
            }
        }
        Ok(())
    }

    fn go_on(mut self, visit: &mut Visit<'_>) -> Result<Reply> {
        // A service could play the browser, and read what the other services are and call the user.
        let cookie = visit.request.cookie(SESSION_COOKIE).unwrap_or_default();
        let is_users = self.cookies.iter().any(|it| secrets_equal(it.as_bytes(), cookie.as_bytes()));
        // A page that has the last word must know whether this browser has another session.
        let ends_here =
            matches!(&self.initiator, Initiator::Saml(request) if !logout::takes_response(visit, request));
        if !is_users && (ends_here || self.pending.len() + self.clean_up_urls.len() > 0) {
            if visit.request.is_post() {
                return fetch_cookies(visit, (DETOUR, "detour"), &self);
            }
            let untold = self.pending.drain(..).map(|party| party.id).chain(self.clean_up_urls.drain(..));
            self.failures.extend(untold.map(|who| format!("{who}: this is not the session's browser")));
        }
        if let Some(party) = self.pending.last() {
            let (request_id, onward) = logout::by_browser(visit, party)?;
            visit.site.vault.put(KIND, &request_id, &self, visit.clock.now + LEG)?;
            return Ok(pages::send(visit, onward));
        }
        // The browser may meanwhile have another session than the one that has ended.
        let has_session = Session::of_browser(visit)?.is_some();
        if !cookie.is_empty() && !has_session {
            visit.set_cookie(SESSION_COOKIE, String::new());
        }
        let is_partial = !self.failures.is_empty();
        visit.audit.cause = is_partial.then(|| format!("partial: {}", self.failures.join("; ")));
        let onward = match &self.initiator {
            // A clean-up is never confirmed.
            Initiator::Saml(request) => {
                logout::confirm(visit, request, is_partial || !self.clean_up_urls.is_empty())?
            }
            Initiator::Browser { reply_url } => reply_url.clone().filter(|_| !is_partial).map(Onward::Get),
        };
        let farewell = if has_session {
            Farewell::StillSignedIn
        } else if is_partial {
            Farewell::Partial
        } else if self.cookies.is_empty() {
            Farewell::NoSession
        } else if self.clean_up_urls.is_empty() {
            Farewell::Complete
        } else {
            Farewell::Unconfirmed
        };
        Ok(match onward {
            Some(onward) if self.clean_up_urls.is_empty() => pages::send(visit, onward),
            onward => pages::signed_out(visit, &self.clean_up_urls, farewell, onward),
        })
    }

    /// Goes on after a `LogoutResponse` to the request with this ID. `judge` says whether the party confirms.
    pub fn resume(
        visit: &mut Visit<'_>,
        request_id: &str,
        judge: impl FnOnce(&Visit<'_>, &SamlParticipant) -> std::result::Result<(), String>,
    ) -> Result<Reply> {
        visit.audit.operation = Some(Operation::Cancel);
        let mut sign_out: Self =
            visit.site.vault.take(KIND, request_id, visit.clock.now)?.ok_or_else(expired)?;
        let party = sign_out.pending.pop().ok_or_else(expired)?;
        sign_out.failures.extend(judge(visit, &party).err().map(|why| format!("{}: {why}", party.id)));
        sign_out.go_on(visit)
    }
}
