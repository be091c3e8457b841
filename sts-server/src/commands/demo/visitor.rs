//! Just enough of a browser for the demo's own pages: cookies, redirects and forms.

use std::collections::BTreeMap;

use anyhow::{Context, bail, ensure};
use quick_xml::escape::unescape;
use sts_host::outbound::HttpClient;

use crate::commands::trial::sample::form;

const MAX_REDIRECTS: usize = 8;

/// Visits one host only, so all cookies go with every request.
pub struct Visitor {
    https: HttpClient,
    cookies: BTreeMap<String, String>,
}

pub struct Page {
    url: String,
    html: String,
}

impl Visitor {
    pub fn new(https: HttpClient) -> Self {
        Self { https, cookies: BTreeMap::new() }
    }

    pub fn open(&mut self, url: &str) -> anyhow::Result<Page> {
        self.follow(url.to_owned(), None)
    }

    /// Sends the page's form with its hidden fields, its ticked boxes and `typed`.
    pub fn submit(&mut self, page: &Page, typed: &[(&str, &str)]) -> anyhow::Result<Page> {
        let action =
            page.tags("form").find_map(|tag| attribute(tag, "action")).context("the page has no form")?;
        let given =
            page.tags("input").filter(|tag| tag.contains("type=\"hidden\"") || tag.contains(" checked"));
        let given: Vec<_> =
            given.filter_map(|tag| attribute(tag, "name").zip(attribute(tag, "value"))).collect();
        let fields =
            given.iter().map(|(name, value)| (name.as_str(), value.as_str())).chain(typed.iter().copied());
        self.follow(resolve(&page.url, &action), Some(form(fields)))
    }

    fn follow(&mut self, mut url: String, mut body: Option<String>) -> anyhow::Result<Page> {
        for _ in 0..MAX_REDIRECTS {
            let cookies: Vec<_> =
                self.cookies.iter().map(|(name, value)| format!("{name}={value}")).collect();
            let cookies = ("cookie", &*cookies.join("; "));
            let reply = match body.take() {
                Some(body) => self.https.post(
                    &url,
                    &[cookies, ("content-type", "application/x-www-form-urlencoded")],
                    &body,
                ),
                None => self.https.get_with(&url, &[cookies]),
            }?;
            for cookie in reply.headers().get_all("set-cookie") {
                let pair = cookie.to_str()?.split(';').next().and_then(|pair| pair.split_once('='));
                self.cookies.extend(pair.map(|(name, value)| (name.to_owned(), value.to_owned())));
            }
            let Some(location) = reply.headers().get("location") else {
                let (status, page) =
                    (reply.status(), Page { url, html: String::from_utf8(reply.into_body())? });
                ensure!(
                    status.is_success(),
                    "{} answered {status}: {}",
                    page.address(),
                    page.texts("p").join(" ")
                );
                return Ok(page);
            };
            url = resolve(&url, location.to_str()?);
        }
        bail!("too many redirects")
    }
}

impl Page {
    /// Without the query.
    pub fn address(&self) -> &str {
        self.url.split('?').next().unwrap_or_default()
    }

    pub fn has_field(&self, name: &str) -> bool {
        self.tags("input").any(|tag| attribute(tag, "name").is_some_and(|own| own == name))
    }

    pub fn has_button(&self, value: &str) -> bool {
        self.tags("button").any(|tag| attribute(tag, "value").is_some_and(|own| own == value))
    }

    /// What each element of this name starts with.
    pub fn texts(&self, name: &str) -> Vec<String> {
        self.elements(name).filter_map(|(_, text)| Some(unescape(text).ok()?.into_owned())).collect()
    }

    fn tags<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        self.elements(name).map(|(tag, _)| tag)
    }

    fn elements<'a>(&'a self, name: &'a str) -> impl Iterator<Item = (&'a str, &'a str)> {
        let pieces = self.html.split('<').filter_map(|piece| piece.split_once('>'));
        pieces.filter(move |(tag, _)| tag.split_whitespace().next() == Some(name))
    }
}

fn attribute(tag: &str, name: &str) -> Option<String> {
    let (value, _) = tag.split_once(&format!(" {name}=\""))?.1.split_once('"')?;
    Some(unescape(value).ok()?.into_owned())
}

fn resolve(base: &str, target: &str) -> String {
    let origin: Vec<_> = base.split('/').take(3).collect();
    if target.starts_with('/') { origin.join("/") + target } else { target.to_owned() }
}
