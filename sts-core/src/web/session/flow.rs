//! A service's request on its way through the pages. It travels sealed, so showing a page stores nothing.
//!
//! In a URL it is no more than the request itself, which anybody may hand to a browser. In a form it is
//! sealed for one browser, which makes it the defence against forged posts, and only there has it progress.

use chrono::{DateTime, TimeDelta, Utc};
use serde::{Deserialize, Serialize};

use super::login::Login;
use crate::domain::RelyingParty;
use crate::profile::RequestedClaim;
use crate::profile::authn_context::RequestedContext;
use crate::saml::NameId;
use crate::web::http::paths::SIGN_IN;
use crate::web::http::{BROWSER_COOKIE, Context, Language, Problem, Refusal, Result, query};

/// How long a user has for all pages together.
pub(in crate::web) const FLOW_LIFETIME: TimeDelta = TimeDelta::minutes(30);

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::web) struct Flow {
    pub service: String,
    /// Checked against the service's registered addresses.
    pub reply_url: String,
    #[serde(rename = "protocol")]
    pub source: Source,
    pub until: DateTime<Utc>,
    #[serde(rename = "terms")]
    pub requirements: Requirements,
}

/// The front door at which a flow began, with what its answer needs.
#[derive(Clone, Serialize, Deserialize)]
pub(in crate::web) enum Source {
    WsFederation { context: Option<String> },
    Saml(SamlRequest),
}

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::web) struct SamlRequest {
    pub id: String,
    /// When no flow of this request can be left.
    pub forget_at: DateTime<Utc>,
    pub relay_state: Option<String>,
    pub wants_status_detail: bool,
}

/// What a request demands, beyond the service's settings.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(in crate::web) struct Requirements {
    #[serde(rename = "assurance")]
    pub authn_context: RequestedContext,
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
    #[serde(rename = "wishes")]
    pub claims: Option<Vec<RequestedClaim>>,
    pub online_service: Option<u16>,
    pub display_name: Option<String>,
    pub purpose: Option<String>,
    pub back_url: Option<String>,
    pub language: Option<Language>,
}

/// Which form a flow is in.
#[derive(Serialize, Deserialize)]
pub(in crate::web) enum Progress {
    Choosing,
    /// The password was right.
    AwaitsCode {
        id: String,
        generation: String,
        #[serde(default)]
        session_generation: String,
        until: DateTime<Utc>,
    },
    /// The login has met the flow's requirements. `methods` are those that it counted as.
    AwaitsConsent {
        login: Login,
        methods: Vec<String>,
    },
}

impl Flow {
    pub fn new(context: &Context<'_>, service: &str, reply_url: &str, source: Source) -> Self {
        let until = context.clock.now + FLOW_LIFETIME;
        Self {
            service: service.into(),
            reply_url: reply_url.into(),
            source,
            until,
            requirements: Requirements::default(),
        }
    }

    pub fn from_link(context: &mut Context<'_>) -> Result<Self> {
        let sealed = context.fields()?;
        context.site.sealed.open(&["link"], sealed.required("flow")?, context.clock.now)?.ok_or_else(expired)
    }

    pub fn from_form(context: &mut Context<'_>) -> Result<(Self, Progress)> {
        let browser = context.request.cookie(BROWSER_COOKIE).ok_or_else(expired)?;
        let fields = context.fields()?;
        context
            .site
            .sealed
            .open(&["form", browser], fields.get("flow")?.unwrap_or_default(), context.clock.now)?
            .ok_or_else(expired)
    }

    pub fn link(&self, context: &Context<'_>) -> Result<String> {
        let sealed = context.site.sealed.seal(&["link"], self, self.until)?;
        Ok(format!("{}?{}", context.url(SIGN_IN), query(&[("flow", &sealed)])))
    }

    pub fn field(&self, context: &mut Context<'_>, progress: &Progress) -> Result<String> {
        let browser = context.browser()?;
        Ok(context.site.sealed.seal(&["form", &browser], &(self, progress), self.until)?)
    }

    /// A reload may have removed the service or its address since the flow began.
    pub fn relying_party<'a>(&self, context: &Context<'a>) -> Result<&'a RelyingParty> {
        let service = context.provider()?.service(&self.service)?;
        service.check_metadata(context.clock.now)?;
        let is_registered = match self.source {
            Source::WsFederation { .. } => service.browser.reply_urls.contains(&self.reply_url),
            Source::Saml(_) => service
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
        self.requirements
            .display_name
            .as_ref()
            .or(service.browser.display_name.as_ref())
            .unwrap_or(&self.service)
    }
}

pub(in crate::web) fn expired() -> Refusal {
    Refusal::new(Problem::Expired, "the page is too old, belongs to another browser, or cookies are blocked")
}

pub(in crate::web) fn unregistered(url: &str, service: &str) -> Refusal {
    Refusal::new(Problem::UnknownService, format_args!("the address {url} is not registered for {service}"))
}
