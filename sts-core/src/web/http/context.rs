//! One request of a browser: what it brings, and the cookies and the record that its reply takes along.

use std::rc::Rc;

use chrono::SubsecRound;

use super::fields::Fields;
use super::language::Language;
use super::refusal::{Problem, Refusal, Result};
use super::request::Request;
use super::response::{Reply, Response};
use super::site::Site;
use crate::audit::{Audit, Outcome};
use crate::domain::Provider;
use crate::sealed_state::random_name;
use crate::wss::Clock;

pub(in crate::web) const SESSION_COOKIE: &str = "__Host-sts-session";
/// Ties forms, and the way back from an upstream provider, to one browser.
pub(in crate::web) const BROWSER_COOKIE: &str = "__Host-sts-browser";
const LANGUAGE_COOKIE: &str = "__Host-sts-language";

/// How far a sign-out has come, so that an error page can say whether the user is still signed in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::web) enum SignOutStage {
    Asked,
    /// Our session is over, and others are being told.
    Ended,
}

pub(in crate::web) struct Context<'a> {
    pub site: Site<'a>,
    pub request: &'a Request<'a>,
    pub clock: Clock,
    pub audit: Audit,
    pub language: Language,
    pub sign_out_stage: Option<SignOutStage>,
    /// Whether the user has chosen the language, which then outranks a service's wish.
    has_chosen: bool,
    fields: Option<Rc<Fields<'a>>>,
    new_cookies: Vec<(&'static str, String)>,
}

impl<'a> Context<'a> {
    pub fn new(site: Site<'a>, request: &'a Request<'a>) -> Self {
        let chosen = request.cookie(LANGUAGE_COOKIE).and_then(Language::from_tag);
        let mut audit = Audit::default();
        audit.outcome = Outcome::Granted;
        Self {
            site,
            request,
            clock: Clock { now: request.now.trunc_subsecs(3), skew: site.clock_skew },
            audit,
            language: chosen.unwrap_or_else(|| Language::preferred(request.accept_language)),
            sign_out_stage: None,
            has_chosen: chosen.is_some(),
            fields: None,
            new_cookies: Vec::new(),
        }
    }

    pub fn fields(&mut self) -> Result<Rc<Fields<'a>>> {
        if let Some(fields) = &self.fields {
            return Ok(fields.clone());
        }
        let fields = Rc::new(Fields::read(self.request.form())?);
        if let Some(language) = fields.get("lang")?.and_then(Language::from_tag) {
            (self.language, self.has_chosen) = (language, true);
            self.set_cookie(LANGUAGE_COOKIE, language.tag().into());
        }
        Ok(self.fields.insert(fields).clone())
    }

    pub fn suggest(&mut self, language: Option<Language>) {
        self.language = language.filter(|_| !self.has_chosen).unwrap_or(self.language);
    }

    pub fn provider(&self) -> Result<&'a Provider> {
        self.site.domain.ok_or_else(|| Refusal::new(Problem::NotFound, "no identity provider is set up here"))
    }

    pub fn url(&self, path: &str) -> String {
        [self.site.public_url, path].concat()
    }

    /// The name of this browser, which gets one if need be.
    pub fn browser(&mut self) -> Result<String> {
        let new = self
            .new_cookies
            .iter()
            .find(|(name, _)| *name == BROWSER_COOKIE)
            .map(|(_, value)| value.as_str());
        if let Some(name) = new.or(self.request.cookie(BROWSER_COOKIE)).filter(|name| !name.is_empty()) {
            return Ok(name.into());
        }
        let name = random_name()?;
        self.set_cookie(BROWSER_COOKIE, name.clone());
        Ok(name)
    }

    /// An empty value removes it.
    pub fn set_cookie(&mut self, name: &'static str, value: String) {
        self.new_cookies.retain(|(other, _)| *other != name);
        self.new_cookies.push((name, value));
    }

    pub fn finish(self, reply: Reply) -> Response {
        let mut reply = reply
            .with("Cache-Control", "no-store")
            .with("Referrer-Policy", "strict-origin")
            .with("X-Content-Type-Options", "nosniff");
        for (name, value) in self.new_cookies {
            let removal = if value.is_empty() { "; Max-Age=0" } else { "" };
            reply = reply.with(
                "Set-Cookie",
                format!("{name}={value}; Path=/; Secure; HttpOnly; SameSite=Lax{removal}"),
            );
        }
        Response { reply, audit: self.audit }
    }
}
