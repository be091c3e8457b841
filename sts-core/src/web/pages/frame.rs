//! What every page has. Templates escape all text, and the content security policy allows only our own
//! style sheet and one script that no page depends on.

use std::sync::LazyLock;

use askama::Template;

use super::texts::Texts;
use crate::crypto::sha256;
use crate::settings::origin;
use crate::web::http::{Context, Reply};
use crate::xml::value::to_base64;

pub(super) const STYLE: &str = include_str!("../../../templates/style.css");
/// Waits for clean-up images, but not for ever.
pub(super) const SCRIPT: &str = "let s;const go=()=>{s||(s=1,document.forms[0].submit())};addEventListener('load',go);setTimeout(go,5000)";
/// Browsers hold the redirects that follow a form to this too, and those are the service's own business.
pub(super) const ANYWHERE: &str = "https: http:";
pub(super) const ONLY_HERE: &str = "'self'";

static POLICY: LazyLock<String> = LazyLock::new(|| {
    let [style, script] = [STYLE, SCRIPT].map(|source| to_base64(&sha256(source.as_bytes())));
    format!(
        "default-src 'none'; base-uri 'none'; frame-ancestors 'none'; style-src 'sha256-{style}'; script-src 'sha256-{script}'"
    )
});

pub(super) struct Frame<'a> {
    pub t: &'static Texts,
    pub title: &'static str,
    pub host: &'a str,
    /// This page again, to which the other language can be added.
    pub own_link: Option<&'a str>,
}

impl<'a> Frame<'a> {
    pub fn new(context: &Context<'a>, title: impl FnOnce(&Texts) -> &'static str) -> Self {
        let t = context.language.texts();
        Self {
            t,
            title: title(t),
            host: context.site.public_url.trim_start_matches("https://"),
            own_link: None,
        }
    }
}

pub(super) fn page(template: &impl Template, form_targets: &str, images: &[String]) -> Reply {
    let images: String =
        images.iter().filter_map(|url| origin(url)).flat_map(|origin| [" ", origin]).collect();
    // Only a writer can fail, and a String does not.
    Reply::document("text/html; charset=utf-8", template.render().unwrap_or_default())
        .with(
            "Content-Security-Policy",
            format!("{}; form-action {form_targets}; img-src data:{images}", *POLICY),
        )
        .with("X-Frame-Options", "DENY")
}
