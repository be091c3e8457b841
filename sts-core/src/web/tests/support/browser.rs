//! A browser, and what its user can do with a page.

use std::collections::BTreeMap;
use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::memory::{CODE, PASSWORD};
use super::world::{URL, World, certificate};
use super::xml::Xml;
use crate::web::{Request, Response};

#[derive(Clone, Default)]
pub struct Browser {
    pub cookies: BTreeMap<String, String>,
    /// The key that it proves in the TLS handshake.
    pub key: Option<&'static str>,
    pub language: &'static str,
}

pub struct Page<'w> {
    pub world: &'w World,
    pub reply: Response,
}

pub fn query(fields: &[(&str, &str)]) -> String {
    form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish()
}

impl World {
    /// The request carries the cookies unless it is a post from another site.
    pub fn browse(&self, method: &str, url: &str, body: &str, is_cross_site: bool) -> Page<'_> {
        let mut browser = self.browser.borrow_mut();
        let jar: String = browser.cookies.iter().map(|(name, value)| format!("{name}={value}; ")).collect();
        let presented = browser.key.map(certificate);
        let request = Request::new(method, url.trim_start_matches(URL), self.now.get())
            .body(body.as_bytes())
            .accept_language(browser.language)
            .cookies(if is_cross_site { "" } else { &jar });
        let request = presented.iter().fold(request, |request, it| request.tls_client_certificate(it.der()));
        let page = Page { world: self, reply: self.service.borrow().browse(request) };
        let pairs =
            page.headers("Set-Cookie").into_iter().filter_map(|it| it.split_once(';')?.0.split_once('='));
        browser.cookies.extend(pairs.map(|(name, value)| (name.into(), value.into())));
        browser.cookies.retain(|_, value| !value.is_empty());
        page
    }

    pub fn get(&self, url: &str) -> Page<'_> {
        self.browse("GET", url, "", false)
    }

    pub fn post_cross_site(&self, url: &str, fields: &[(&str, &str)]) -> Page<'_> {
        self.browse("POST", url, &query(fields), true)
    }

    /// A WS-Federation sign-in request.
    pub fn enter(&self, realm: &str, more: &[(&str, &str)]) -> Page<'_> {
        self.get(&format!("/wsfed?{}", query(&[&[("wa", "wsignin1.0"), ("wtrealm", realm)], more].concat())))
    }

    /// Runs `action` in a browser without cookies.
    pub fn elsewhere<T>(&self, action: impl FnOnce() -> T) -> T {
        let (own, result) = (self.browser.take(), action());
        self.browser.replace(own);
        result
    }

    pub fn present(&self, key: &'static str) {
        self.browser.borrow_mut().key = Some(key);
    }
}

impl Page<'_> {
    pub fn headers(&self, name: &str) -> Vec<&str> {
        self.reply.headers().filter(|header| header.0 == name).map(|header| header.1).collect()
    }

    /// The attribute `wanted` of each start tag that holds `marker`.
    pub fn find(&self, marker: &str, wanted: &str) -> Vec<String> {
        let tags = self.reply.body().split('<').filter_map(|rest| rest.split('>').next());
        let values = tags
            .filter(|tag| tag.contains(marker))
            .filter_map(|tag| tag.split_once(&format!(" {wanted}=\""))?.1.split('"').next());
        values.map(|value| Xml(format!("<v v=\"{value}\"/>")).attribute("v", "v")).collect()
    }

    pub fn values(&self, name: &str) -> Vec<String> {
        self.find(&format!(" name=\"{name}\""), "value")
    }

    #[track_caller]
    pub fn field(&self, name: &str) -> String {
        self.values(name).pop().unwrap_or_else(|| panic!("no {name} in {self:?}"))
    }

    /// Where its form or its redirect leads.
    pub fn target(&self) -> String {
        self.find("form ", "action").concat() + &self.headers("Location").concat()
    }

    /// In a word: an HTTP status other than 200, the codes of a SAML response, the name of a SAML request,
    /// `wresult`, the form's main action, or `text`.
    pub fn shows(&self) -> String {
        let has = |name| !self.values(name).is_empty();
        match self.reply.status() {
            200 if has("SAMLResponse") => {
                let codes = self.message().attributes("StatusCode", "Value");
                codes.join(" ").replace("urn:oasis:names:tc:SAML:2.0:status:", "")
            }
            200 if has("SAMLRequest") => self.message().signatures().remove(0).0,
            200 if has("wresult") => "wresult".into(),
            200 => self.values("action").first().map_or("text", String::as_str).into(),
            status => status.to_string(),
        }
    }

    /// Asserts what it [`shows`](Self::shows), and a part of the cause that goes to the log.
    #[track_caller]
    pub fn assert_refused(&self, shown: &str, cause: &str) {
        let logged = self.reply.audit().cause().unwrap_or_default();
        assert!(self.shows() == shown && logged.contains(cause), "expected {shown} for {cause:?}: {self:?}");
        assert!(self.values("SAMLResponse").is_empty() || !self.message().0.contains("Assertion"));
    }

    /// The SAML message that it posts.
    #[track_caller]
    pub fn message(&self) -> Xml {
        let encoded = self.values("SAMLRequest").pop().unwrap_or_else(|| self.field("SAMLResponse"));
        Xml(String::from_utf8(STANDARD.decode(encoded).unwrap()).unwrap())
    }

    /// Its `wresult`, its successful `Response`, or that one's assertion if it is encrypted.
    #[track_caller]
    pub fn token(&self) -> Xml {
        let message = self.values("wresult").pop().map_or_else(|| self.message(), Xml);
        assert!(self.shows() == "wresult" || message.status() == "Success", "{self:?}");
        if message.0.contains("CipherValue") { message.decrypted() } else { message }
    }

    /// Follows the redirects that stay with the service.
    pub fn follow(self) -> Self {
        match self.headers("Location")[..] {
            [url] if url.starts_with(URL) => self.world.get(url).follow(),
            _ => self,
        }
    }

    #[track_caller]
    pub fn submit(&self, fields: &[(&str, &str)]) -> Self {
        let form = query(&[&[("flow", &*self.field("flow"))], fields].concat());
        self.world.browse("POST", &self.target(), &form, false)
    }

    #[track_caller]
    pub fn press(&self, action: &str) -> Self {
        self.submit(&[("action", action)])
    }

    #[track_caller]
    pub fn password(&self, user: &str, password: &str) -> Self {
        self.submit(&[("action", "password"), ("username", user), ("password", password)])
    }

    #[track_caller]
    pub fn code(&self, code: &str) -> Self {
        self.submit(&[("action", "code"), ("code", code)])
    }

    /// Gives the password, and the code if it is asked for.
    #[track_caller]
    pub fn sign_in(&self, user: &str) -> Self {
        let page = self.password(user, PASSWORD);
        if page.shows() == "code" { page.code(CODE) } else { page }
    }

    /// Agrees to the required attributes and to these optional ones.
    #[track_caller]
    pub fn agree(&self, optional: &[&str]) -> Self {
        assert_eq!(self.shows(), "accept", "{self:?}");
        let boxes = optional.iter().map(|name| ("release", *name));
        self.submit(&boxes.chain([("action", "accept")]).collect::<Vec<_>>())
    }

    /// The sign-in page's link to this provider.
    pub fn link_to(&self, provider: &str) -> Option<String> {
        self.find("a ", "href").into_iter().find(|url| url.ends_with(&query(&[("via", provider)])))
    }
}

impl fmt::Debug for Page<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} with {:?}", self.shows(), self.reply.audit())
    }
}
