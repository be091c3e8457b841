//! A service's request on its way through the pages. It travels sealed, so showing a page stores nothing.
//!
//! In a URL it is no more than the request itself, which anybody may hand to a browser. In a form it is
//! sealed for one browser, which makes it the defence against forged posts, and only there has it progress.

use chrono::{DateTime, TimeDelta, Utc};
use serde::{Deserialize, Serialize};

use super::assurance::Assurance;
use super::fields::query;
use super::session::Login;
use super::texts::Language;
use super::visit::BROWSER_COOKIE;
use super::{Problem, Refusal, Reply, Result, SIGN_IN, Visit, saml};
use crate::domain::RelyingParty;
use crate::profile::Wish;
use crate::saml::NameId;
use crate::trust::Operation;

/// How long a user has for all pages together.
pub(super) const LIFETIME: TimeDelta = TimeDelta::minutes(30);

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Flow {
    pub service: String,
    /// Checked against the service's registered addresses.
    pub reply_url: String,
    pub protocol: Protocol,
    pub until: DateTime<Utc>,
    pub terms: Terms,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Protocol {
    WsFederation { context: Option<String> },
    Saml(SamlRequest),
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct SamlRequest {
    pub id: String,
    /// When no flow of this request can be left.
    pub forget_at: DateTime<Utc>,
    pub relay_state: Option<String>,
    pub wants_status_detail: bool,
}

/// What a request demands, beyond the service's settings.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Terms {
    pub assurance: Assurance,
    /// An earlier sign-in does not count.
    pub fresh_since: Option<DateTime<Utc>>,
    pub is_passive: bool,
    /// Identifies the user once, and leaves no session.
    pub is_transient: bool,
    pub subject: Option<NameId>,
    /// The provider that the user must come from.
    pub home: Option<String>,
    /// How many providers may stand behind us.
    pub proxy_count: Option<u32>,
    pub name_format: Option<String>,
    /// `None` leaves the choice to the service's settings.
    pub wishes: Option<Vec<Wish>>,
    pub online_service: Option<u16>,
    pub display_name: Option<String>,
    pub purpose: Option<String>,
    pub back_url: Option<String>,
    pub language: Option<Language>,
}

/// Which form a flow is in.
#[derive(Serialize, Deserialize)]
pub(super) enum Progress {
    Choosing,
    /// The password was right.
    AwaitsCode {
        id: String,
        generation: String,
        #[serde(default)]
        session_generation: String,
        until: DateTime<Utc>,
    },
    /// The login has met the flow's terms. `methods` are those that it counted as.
    AwaitsConsent {
        login: Login,
        methods: Vec<String>,
    },
}

impl Flow {
    pub fn new(visit: &Visit<'_>, service: &str, reply_url: &str, protocol: Protocol) -> Self {
        let until = visit.clock.now + LIFETIME;
        Self {
            service: service.into(),
            reply_url: reply_url.into(),
            protocol,
            until,
            terms: Terms::default(),
        }
    }

    pub fn from_link(visit: &mut Visit<'_>) -> Result<Self> {
        let sealed = visit.fields()?;
        visit.site.vault.open(&["link"], sealed.required("flow")?, visit.clock.now)?.ok_or_else(expired)
    }

    pub fn from_form(visit: &mut Visit<'_>) -> Result<(Self, Progress)> {
        let browser = visit.request.cookie(BROWSER_COOKIE).ok_or_else(expired)?;
        let fields = visit.fields()?;
        visit
            .site
            .vault
            .open(&["form", browser], fields.get("flow")?.unwrap_or_default(), visit.clock.now)?
            .ok_or_else(expired)
    }

    pub fn link(&self, visit: &Visit<'_>) -> Result<String> {
        let sealed = visit.site.vault.seal(&["link"], self, self.until)?;
        Ok(format!("{}?{}", visit.url(SIGN_IN), query(&[("flow", &sealed)])))
    }

    pub fn field(&self, visit: &mut Visit<'_>, progress: &Progress) -> Result<String> {
        let browser = visit.browser()?;
        Ok(visit.site.vault.seal(&["form", &browser], &(self, progress), self.until)?)
    }

    /// Takes a step, and answers the service if the step denies its request. WS-Federation has no such answer.
    pub fn run<'a>(
        &self,
        visit: &mut Visit<'a>,
        step: impl FnOnce(&mut Visit<'a>) -> Result<Reply>,
    ) -> Result<Reply> {
        visit.suggest(self.terms.language);
        visit.audit.audience = Some(self.service.clone());
        self.relying_party(visit)?;
        let result = step(visit);
        if matches!(result, Err(Refusal::Denied(_))) {
            visit.audit.operation = Some(Operation::Issue);
        }
        match (result, &self.protocol) {
            (Err(Refusal::Denied(denial)), Protocol::Saml(request)) => {
                saml::response::deny(visit, self, request, &denial)
            }
            (result, _) => result,
        }
    }

    /// A reload may have removed the service or its address since the flow began.
    pub fn relying_party<'a>(&self, visit: &Visit<'a>) -> Result<&'a RelyingParty> {
        let service = visit.provider()?.service(&self.service)?;
        service.check_metadata(visit.clock.now)?;
        let is_registered = match self.protocol {
            Protocol::WsFederation { .. } => service.browser.reply_urls.contains(&self.reply_url),
            Protocol::Saml(_) => service
                .browser
                .saml
                .iter()
                .flat_map(|role| &role.sso.consumers)
                .any(|it| it.location.url == self.reply_url),
        };
        is_registered.then_some(service).ok_or_else(|| unregistered(&self.reply_url, &self.service))
    }

    /// What the pages call the service.
    pub fn name<'s>(&'s self, service: &'s RelyingParty) -> &'s str {
        self.terms.display_name.as_ref().or(service.browser.display_name.as_ref()).unwrap_or(&self.service)
    }
}

pub(super) fn expired() -> Refusal {
    Refusal::new(Problem::Expired, "the page is too old, belongs to another browser, or cookies are blocked")
}

pub(super) fn unregistered(url: &str, service: &str) -> Refusal {
    Refusal::new(Problem::UnknownService, format_args!("the address {url} is not registered for {service}"))
}
