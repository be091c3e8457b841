//! Learns whether a certificate is revoked: which sources are asked, and what a missing answer means.

mod cache;
mod crl;
mod link;
mod ocsp;
mod source;

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow};
use chrono::{DateTime, TimeDelta, Utc};
use sts_core::keys::{Certificate, Revocation};

use self::cache::Cache;
use self::crl::List;
pub use self::crl::check_form;
use self::link::Link;
pub use self::source::{Source, Url};
use crate::outbound::HttpClient;

const MAX_STATUSES: usize = 10_000;
const MAX_LISTS: usize = 64;
const MAX_LIST_MEBIBYTES: u64 = 16;
const KEEP_STATUS: Duration = Duration::from_mins(1);
const KEEP_LIST: Duration = Duration::from_mins(5);
/// Long enough that requests do not queue up behind a responder that is down.
const KEEP_FAILURE: Duration = Duration::from_secs(5);
const DEFAULT_OCSP_AGE: TimeDelta = TimeDelta::days(1);
/// How far an authority's clock may be ahead.
const SKEW: TimeDelta = TimeDelta::minutes(5);

pub struct Settings {
    /// Whether a certificate passes if no source answers.
    pub best_effort: bool,
    pub responder: Option<Url>,
    pub lists: Vec<Source>,
    /// For each fetch.
    pub timeout: Duration,
    pub max_age: Option<TimeDelta>,
}

/// Asks OCSP responders and reads revocation lists.
pub struct Checker {
    settings: Settings,
    client: HttpClient,
    /// By the fingerprints of certificate and issuer.
    statuses: Cache<(String, String), Result<Answer, String>>,
    /// By source and the issuer's fingerprint.
    lists: Cache<(Source, String), Result<Arc<List>, String>>,
}

/// Treats no certificate as revoked.
pub struct Unchecked;

/// What an authority has signed about a certificate.
#[derive(Clone)]
struct Answer {
    as_of: DateTime<Utc>,
    status: Status,
}

#[derive(Clone)]
enum Status {
    Good { until: DateTime<Utc> },
    Denied(String),
}

impl Checker {
    pub fn new(settings: Settings) -> Self {
        Self {
            client: HttpClient::without_tls(settings.timeout).reply_limit(MAX_LIST_MEBIBYTES),
            settings,
            statuses: Cache::new(MAX_STATUSES, |known| known.as_ref().is_ok_and(Answer::denies)),
            lists: Cache::new(MAX_LISTS, Result::is_ok),
        }
    }

    /// Configured sources come first; those that the certificate names are the fallback.
    fn ask(&self, link: &Link, now: DateTime<Utc>) -> Result<Answer, String> {
        let mut failures = Vec::new();
        let mut noted =
            |result: anyhow::Result<Answer>| result.map_err(|error| failures.push(format!("{error:#}"))).ok();
        let listed = self.settings.lists.iter().filter_map(|list| noted(self.ask_list(list, link, now)));
        let listed = match listed.max_by_key(Answer::denies) {
            Some(answer) if answer.denies() => return Ok(answer),
            other => other,
        };
        let named = link.responders();
        let responders = match &self.settings.responder {
            Some(url) if !link.is_authority => vec![url.clone()],
            _ if listed.is_some() => Vec::new(),
            // The responder for an authority's certificates seldom knows that authority's own.
            Some(url) if named.is_empty() => vec![url.clone()],
            _ => named,
        };
        let answer = responders.iter().find_map(|url| noted(self.ask_responder(url, link, now)));
        let answer = answer.or(listed).or_else(|| {
            let named = link.lists().into_iter().map(Source::Url);
            named
                .filter(|list| !self.settings.lists.contains(list))
                .find_map(|list| noted(self.ask_list(&list, link, now)))
        });
        answer.ok_or_else(|| match failures.as_slice() {
            [] => "it names no responder or list on http://; set `ocsp_url` or `crls`".into(),
            failures => failures.join("; "),
        })
    }

    fn ask_responder(&self, url: &Url, link: &Link, now: DateTime<Utc>) -> anyhow::Result<Answer> {
        let ask = || {
            let question = ocsp::Question::new(link)?;
            let response = url.ask_ocsp(&self.client, &question.to_der()?)?;
            question.read(&response, self.settings.max_age.unwrap_or(DEFAULT_OCSP_AGE), now)
        };
        ask().map(|answer| answer.by(url)).with_context(|| format!("the responder {url}"))
    }

    fn ask_list(&self, source: &Source, link: &Link, now: DateTime<Utc>) -> anyhow::Result<Answer> {
        let max_age = self.settings.max_age;
        let list = self.lists.get((source.clone(), link.issuer.fingerprint()), |earlier| {
            let fetched = source.read(&self.client).and_then(|bytes| List::read(&bytes, link));
            match (fetched, earlier) {
                // Neither an outage nor a replayed list takes a revocation back.
                (Ok(list), Some(Ok(earlier))) if list.as_of < earlier.as_of => (Ok(earlier), KEEP_FAILURE),
                (Err(error), Some(Ok(earlier))) => {
                    tracing::warn!(list = %source, cause = format!("{error:#}"), "keeping the earlier list");
                    (Ok(earlier), KEEP_STATUS)
                }
                (Ok(list), _) => {
                    let keep = list.fresh_until(max_age, now).map(|until| left(until, now).min(KEEP_LIST));
                    (Ok(Arc::new(list)), keep.unwrap_or(KEEP_FAILURE))
                }
                (Err(error), _) => (Err(format!("{error:#}")), KEEP_FAILURE),
            }
        });
        let answer = list.map_err(|why| anyhow!(why)).and_then(|list| list.answer(link, max_age, now));
        answer.map(|answer| answer.by(source)).with_context(|| format!("the list {source}"))
    }
}

impl Revocation for Checker {
    fn check(
        &self,
        certificate: &Certificate,
        issuer: &Certificate,
        now: DateTime<Utc>,
    ) -> Result<(), String> {
        let known = self.statuses.get((certificate.fingerprint(), issuer.fingerprint()), |earlier| {
            let link = Link::new(certificate, issuer).map_err(|error| format!("{error:#}"));
            let known = settle(link.and_then(|link| self.ask(&link, now)), earlier.and_then(Result::ok));
            let keep = match &known {
                Ok(Answer { status: Status::Good { until }, .. }) => left(*until, now).min(KEEP_STATUS),
                Ok(_) => KEEP_STATUS,
                Err(cause) => {
                    if self.settings.best_effort {
                        let subject = certificate.subject();
                        tracing::warn!(subject, cause, "accepting a certificate of unknown status");
                    }
                    KEEP_FAILURE
                }
            };
            (known, keep)
        });
        match known.map(|answer| answer.status) {
            Ok(Status::Good { .. }) => Ok(()),
            Ok(Status::Denied(why)) => Err(why),
            Err(_) if self.settings.best_effort => Ok(()),
            Err(why) => Err(format!("its status is not known: {why}")),
        }
    }
}

impl Revocation for Unchecked {
    fn check(&self, _: &Certificate, _: &Certificate, _: DateTime<Utc>) -> Result<(), String> {
        Ok(())
    }
}

impl Answer {
    fn revoked(as_of: DateTime<Utc>, since: DateTime<Utc>) -> Self {
        Self { as_of, status: Status::Denied(format!("it is revoked since {since}")) }
    }

    fn denies(&self) -> bool {
        matches!(self.status, Status::Denied(_))
    }

    fn by(mut self, source: &impl std::fmt::Display) -> Self {
        if let Status::Denied(why) = &mut self.status {
            *why = format!("{why}, says {source}");
        }
        self
    }
}

/// Only a later answer lifts a denial, as when a certificate was on hold.
fn settle(new: Result<Answer, String>, earlier: Option<Answer>) -> Result<Answer, String> {
    match earlier.filter(Answer::denies) {
        Some(denial) if !new.as_ref().is_ok_and(|new| new.as_of > denial.as_of) => Ok(denial),
        _ => new,
    }
}

/// The end of a statement's use, if it is in force at `now`.
fn fresh_until(
    this_update: DateTime<Utc>,
    next_update: Option<DateTime<Utc>>,
    max_age: Option<TimeDelta>,
    now: DateTime<Utc>,
) -> anyhow::Result<DateTime<Utc>> {
    anyhow::ensure!(this_update <= now + SKEW, "it is dated {this_update}, in the future");
    let aged = max_age.map(|age| this_update + age);
    let until = next_update.into_iter().chain(aged).min().context("it has no nextUpdate; set `max_age`")?;
    anyhow::ensure!(now < until, "it is stale: made at {this_update}, and usable until {until}");
    Ok(until)
}

fn left(until: DateTime<Utc>, now: DateTime<Utc>) -> Duration {
    (until - now).to_std().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_later_answer_lifts_a_revocation() {
        let at = |seconds| DateTime::from_timestamp(seconds, 0).unwrap();
        let good = |seconds| Ok(Answer { as_of: at(seconds), status: Status::Good { until: at(99) } });
        let denies = |new| settle(new, Some(Answer::revoked(at(10), at(5)))).unwrap().denies();
        assert!(denies(Err("no answer".into())));
        assert!(denies(good(10)));
        assert!(!denies(good(11)));
        assert!(settle(Err("no answer".into()), good(10).ok()).is_err());
    }
}
