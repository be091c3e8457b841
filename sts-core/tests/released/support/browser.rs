//! A browser that keeps cookies and fills in forms. It knows pages by their fields, not by their texts.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use sts_core::keys::Certificate;
use sts_core::web::Request;

use super::partner::Guest;
use super::world::{PASSWORD, URL, World, certificate};
use super::xml::Xml;

#[derive(Debug)]
pub struct Page {
    pub status: u16,
    /// Why the service has refused, if it has.
    pub cause: Option<String>,
    pub location: Option<String>,
    pub body: String,
}

pub fn query(fields: &[(&str, &str)]) -> String {
    form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish()
}

/// The value of an attribute in the text of a start tag.
fn attribute(tag: &str, name: &str) -> Option<String> {
    let value = tag.split_once(&format!(" {name}=\""))?.1.split_once('"')?.0;
    // XML's references are all that the pages use.
    Some(Xml(format!("<a b=\"{value}\"/>")).attribute("a", "b"))
}

impl Page {
    fn tags(&self) -> impl Iterator<Item = &str> {
        self.body.split('<').filter_map(|piece| Some(piece.split_once('>')?.0))
    }

    /// The values of the inputs and buttons with this name.
    pub fn values(&self, name: &str) -> Vec<String> {
        let named = self.tags().filter(|tag| attribute(tag, "name").as_deref() == Some(name));
        named.map(|tag| attribute(tag, "value").unwrap_or_default()).collect()
    }

    pub fn has(&self, name: &str) -> bool {
        !self.values(name).is_empty()
    }

    pub fn field(&self, name: &str) -> String {
        self.values(name).pop().unwrap_or_else(|| panic!("no field {name} in {self:?}"))
    }

    /// Where its form goes.
    pub fn action(&self) -> String {
        self.tags().find_map(|tag| attribute(tag, "action")).unwrap_or_else(|| panic!("no form in {self:?}"))
    }

    /// Where it redirects to.
    pub fn redirect(&self) -> String {
        self.location.clone().unwrap_or_else(|| panic!("no redirect: {self:?}"))
    }

    /// The addresses of its links and images.
    pub fn urls(&self) -> Vec<String> {
        self.tags().filter_map(|tag| attribute(tag, "href").or_else(|| attribute(tag, "src"))).collect()
    }

    fn message(&self, field: &str) -> Xml {
        Xml(String::from_utf8(STANDARD.decode(self.field(field)).unwrap()).unwrap())
    }

    pub fn saml_request(&self) -> Xml {
        self.message("SAMLRequest")
    }

    pub fn saml_response(&self) -> Xml {
        self.message("SAMLResponse")
    }
}

impl World {
    fn browse(&self, request: Request<'_>, with_cookies: bool) -> Page {
        let mut jar = self.cookies.borrow_mut();
        let sent = jar.iter().filter(|_| with_cookies).map(|(name, value)| format!("{name}={value}"));
        let response = self.service.browse(request.cookies(&sent.collect::<Vec<_>>().join("; ")));
        for (_, cookie) in response.headers().filter(|(name, _)| *name == "Set-Cookie") {
            match cookie.split(';').next().unwrap().split_once('=').unwrap() {
                (name, "") => jar.remove(name),
                (name, value) => jar.insert(name.into(), value.into()),
            };
        }
        Page {
            status: response.status(),
            cause: response.audit().cause().map(String::from),
            location: response.headers().find(|(name, _)| *name == "Location").map(|(_, url)| url.into()),
            body: response.body().into(),
        }
    }

    pub fn get(&self, url: &str) -> Page {
        self.browse(Request::new("GET", url.trim_start_matches(URL), self.now), true)
    }

    /// A GET over a connection on which the browser has proved this certificate's key.
    pub fn get_as(&self, holder: &Certificate, url: &str) -> Page {
        self.browse(Request::new("GET", url, self.now).tls_client_certificate(holder.der()), true)
    }

    pub fn post(&self, path: &str, fields: &[(&str, &str)]) -> Page {
        self.browse(Request::new("POST", path, self.now).body(query(fields).as_bytes()), true)
    }

    /// A post from another site comes without cookies.
    pub fn post_from_afar(&self, path: &str, fields: &[(&str, &str)]) -> Page {
        self.browse(Request::new("POST", path, self.now).body(query(fields).as_bytes()), false)
    }

    /// Follows the redirects that stay with the service.
    pub fn follow(&self, mut page: Page) -> Page {
        while let Some(url) = page.location.as_deref().filter(|url| url.starts_with(URL)) {
            page = self.get(url);
        }
        page
    }

    pub fn with_password(&self, form: &str, user: &str) -> Page {
        let fields = [("flow", form), ("action", "password"), ("username", user), ("password", PASSWORD)];
        self.post("/signin", &fields)
    }

    pub fn with_certificate(&self, form: &str, key: &str) -> Page {
        let (body, holder) = (query(&[("flow", form), ("action", "certificate")]), certificate(key));
        let request = Request::new("POST", "/signin", self.now).body(body.as_bytes());
        self.browse(request.tls_client_certificate(holder.der()), true)
    }

    /// Takes the sign-in page's link to this provider.
    pub fn choose(&self, page: &Page, provider: &str) -> Page {
        let link = page.urls().into_iter().find(|url| url.ends_with(&query(&[("via", provider)])));
        self.get(&link.unwrap_or_else(|| panic!("no link to {provider} in {page:?}")))
    }

    /// Answers the page that leads to an upstream provider, up to the redirect that comes back.
    pub fn answer(&self, page: &Page, answer: Result<Guest, &str>) -> Page {
        let request_id = page.saml_request().attribute("AuthnRequest", "ID");
        self.upstream_response((&request_id, &page.field("RelayState")), answer)
    }

    pub fn as_guest(&self, page: &Page, guest: Guest) -> Page {
        self.follow(self.answer(&self.choose(page, guest.provider()), Ok(guest)))
    }

    /// Agrees to everything, if the page asks.
    pub fn agree(&self, page: Page) -> Page {
        if !page.values("action").contains(&"accept".into()) {
            return page;
        }
        let (form, optional) = (page.field("flow"), page.values("release"));
        let mut fields = vec![("flow", &*form), ("action", "accept")];
        fields.extend(optional.iter().map(|name| ("release", &**name)));
        self.post("/signin", &fields)
    }

    /// The successful `Response` that the page leads to, or its assertion if that is encrypted.
    pub fn granted(&self, page: Page) -> Xml {
        let page = self.agree(page);
        let response = page.saml_response();
        assert_eq!(response.status(), "Success", "{:?}", page.cause);
        if response.texts("CipherValue").is_empty() { response } else { response.decrypted() }
    }

    /// The token that the page leads to by WS-Federation.
    pub fn handed_over(&self, page: Page) -> Xml {
        Xml(self.agree(page).field("wresult"))
    }
}

pub fn ws_federation(realm: &str) -> String {
    format!("/wsfed?{}", query(&[("wa", "wsignin1.0"), ("wtrealm", realm)]))
}
