//! Renders the pages. Templates escape all text, and the content security policy allows only our own
//! style sheet and one script that no page depends on.

use std::sync::LazyLock;

use askama::Template;

use super::fields::query;
use super::flow::{Flow, Progress};
use super::release::Statement;
use super::texts::{Farewell, Notice, Texts};
use super::{Problem, Reply, Result, SIGN_IN, SIGN_OUT, Visit};
use crate::crypto::sha256;
use crate::profile::{origin, osi};
use crate::saml::NameId;
use crate::xml::value::to_base64;

const STYLE: &str = include_str!("../../templates/style.css");
/// Waits for clean-up images, but not for ever.
const SCRIPT: &str = "let s;const go=()=>{s||(s=1,document.forms[0].submit())};addEventListener('load',go);setTimeout(go,5000)";
/// Browsers hold the redirects that follow a form to this too, and those are the service's own business.
const ANYWHERE: &str = "https: http:";
const ONLY_HERE: &str = "'self'";

static POLICY: LazyLock<String> = LazyLock::new(|| {
    let [style, script] = [STYLE, SCRIPT].map(|source| to_base64(&sha256(source.as_bytes())));
    format!(
        "default-src 'none'; base-uri 'none'; frame-ancestors 'none'; style-src 'sha256-{style}'; script-src 'sha256-{script}'"
    )
});

/// Where a browser goes next.
pub(super) enum Onward {
    Get(String),
    Post { url: String, fields: Vec<(&'static str, String)> },
}

/// What the sign-in page offers.
pub(super) struct Choice<'a> {
    pub user_name: String,
    pub has_password: bool,
    /// Its holder.
    pub certificate: Option<String>,
    /// Each with its display name.
    pub upstreams: Vec<(&'a str, &'a str)>,
    pub field: String,
    pub link: String,
}

/// What every page has.
struct Frame<'a> {
    t: &'static Texts,
    title: &'static str,
    host: &'a str,
    /// This page again, to which the other language can be added.
    own_link: Option<&'a str>,
}

/// What a page of a flow has besides.
struct Purpose<'a> {
    service: &'a str,
    text: Option<&'a str>,
    back_url: Option<&'a str>,
    notice: Option<&'static str>,
    action: String,
    field: &'a str,
}

#[derive(Template)]
#[template(path = "sign_in.html")]
struct SignIn<'a> {
    frame: Frame<'a>,
    purpose: Purpose<'a>,
    choice: &'a Choice<'a>,
}

#[derive(Template)]
#[template(path = "code.html")]
struct Code<'a> {
    frame: Frame<'a>,
    purpose: Purpose<'a>,
}

#[derive(Template)]
#[template(path = "consent.html")]
struct Consent<'a> {
    frame: Frame<'a>,
    purpose: Purpose<'a>,
    /// What kind of name the service gets, and the name unless it is a pseudonym.
    name: (&'static str, Option<&'a str>),
    rows: Vec<Row<'a>>,
}

struct Row<'a> {
    name: &'a str,
    label: &'a str,
    value: String,
    is_optional: bool,
}

#[derive(Template)]
#[template(path = "sign_out.html")]
struct SignOut<'a> {
    frame: Frame<'a>,
    action: String,
    field: &'a str,
    user: Option<&'a str>,
}

#[derive(Template)]
#[template(path = "onward.html")]
struct Leaving<'a> {
    frame: Frame<'a>,
    text: &'static str,
    is_warning: bool,
    sign_out_url: Option<String>,
    images: &'a [String],
    onward: Option<&'a Onward>,
}

#[derive(Template)]
#[template(path = "error.html")]
struct Error<'a> {
    frame: Frame<'a>,
    advice: &'static str,
    sign_out_url: Option<String>,
    detail: &'a str,
    reference: Option<&'a str>,
}

impl<'a> Frame<'a> {
    fn new(visit: &Visit<'a>, title: impl FnOnce(&Texts) -> &'static str) -> Self {
        let t = visit.language.texts();
        Self {
            t,
            title: title(t),
            host: visit.site.public_url.trim_start_matches("https://"),
            own_link: None,
        }
    }
}

impl<'a> Purpose<'a> {
    fn new(visit: &Visit<'a>, flow: &'a Flow, field: &'a str, notice: Option<Notice>) -> Result<Self> {
        Ok(Self {
            service: flow.name(flow.relying_party(visit)?),
            text: flow.terms.purpose.as_deref(),
            back_url: flow.terms.back_url.as_deref(),
            notice: notice.map(|notice| visit.language.texts().notice(notice)),
            action: visit.url(SIGN_IN),
            field,
        })
    }
}

impl Choice<'_> {
    fn via(&self, way: &str) -> String {
        format!("{}&{}", self.link, query(&[("via", way)]))
    }
}

pub(super) fn sign_in(
    visit: &Visit<'_>,
    flow: &Flow,
    choice: &Choice<'_>,
    notice: Option<Notice>,
) -> Result<Reply> {
    let frame = Frame { own_link: Some(&choice.link), ..Frame::new(visit, |t| t.sign_in) };
    Ok(page(
        &SignIn { frame, purpose: Purpose::new(visit, flow, &choice.field, notice)?, choice },
        ONLY_HERE,
        &[],
    ))
}

pub(super) fn code(
    visit: &mut Visit<'_>,
    flow: &Flow,
    progress: &Progress,
    notice: Option<Notice>,
) -> Result<Reply> {
    let field = flow.field(visit, progress)?;
    Ok(page(
        &Code { frame: Frame::new(visit, |t| t.code), purpose: Purpose::new(visit, flow, &field, notice)? },
        ONLY_HERE,
        &[],
    ))
}

pub(super) fn consent(
    visit: &mut Visit<'_>,
    flow: &Flow,
    progress: &Progress,
    statement: &Statement,
) -> Result<Reply> {
    let (field, mut rows) = (flow.field(visit, progress)?, Vec::<Row<'_>>::new());
    let service = flow.relying_party(visit)?;
    let mut claims: Vec<_> = statement.claims.iter().collect();
    claims.sort_by_key(|(claim, _)| (service.attribute_of(claim), osi::reading_order(claim)));
    for (claim, values) in claims {
        let (name, value) = (service.attribute_of(claim), values.join(", "));
        match rows.last_mut() {
            Some(row) if row.name == name => row.value.extend([osi::separator_before(claim), &value]),
            _ => rows.push(Row {
                name,
                label: visit.language.label(name),
                value,
                is_optional: statement.optional.iter().any(|it| it == name),
            }),
        }
    }
    rows.sort_by_key(|row| super::labels::rank(row.name));
    let purpose = Purpose::new(visit, flow, &field, None)?;
    let frame = Frame::new(visit, |t| t.consent);
    let name = match statement.name.format.as_deref() {
        Some(NameId::TRANSIENT) => (frame.t.known_for_now, None),
        Some(NameId::PERSISTENT) => (frame.t.known_for_good, None),
        _ => (frame.t.known_as, Some(&*statement.name.value)),
    };
    Ok(page(&Consent { frame, purpose, name, rows }, ONLY_HERE, &[]))
}

pub(super) fn sign_out(visit: &Visit<'_>, field: &str, user: Option<&str>) -> Reply {
    let link = format!("{SIGN_OUT}?");
    let frame = Frame { own_link: Some(&link), ..Frame::new(visit, |t| t.sign_out) };
    page(&SignOut { frame, action: visit.url(SIGN_OUT), field, user }, ANYWHERE, &[])
}

/// `clean_up_urls` are loaded as images.
pub(super) fn signed_out(
    visit: &Visit<'_>,
    clean_up_urls: &[String],
    farewell: Farewell,
    onward: Option<Onward>,
) -> Reply {
    let (title, text) = visit.language.texts().farewell(farewell);
    let leaving = Leaving {
        frame: Frame::new(visit, |_| title),
        text,
        is_warning: matches!(farewell, Farewell::Partial | Farewell::StillSignedIn),
        sign_out_url: way_out(visit, farewell),
        images: clean_up_urls,
        onward: onward.as_ref(),
    };
    let reply = page(&leaving, ANYWHERE, clean_up_urls);
    match onward {
        Some(Onward::Get(url)) => reply.with("Refresh", format!("1; url={url}")),
        _ => reply,
    }
}

pub(super) fn send(visit: &Visit<'_>, onward: Onward) -> Reply {
    if let Onward::Get(url) = onward {
        return Reply::redirect(url);
    }
    let frame = Frame::new(visit, |t| t.onward);
    page(
        &Leaving {
            text: frame.t.onward_text,
            frame,
            is_warning: false,
            sign_out_url: None,
            images: &[],
            onward: Some(&onward),
        },
        ANYWHERE,
        &[],
    )
}

fn way_out(visit: &Visit<'_>, farewell: Farewell) -> Option<String> {
    matches!(farewell, Farewell::StillSignedIn).then(|| visit.url(SIGN_OUT))
}

/// With a `sign_out` that has failed, the page speaks of that.
pub(super) fn error(visit: &Visit<'_>, problem: Problem, sign_out: Option<Farewell>, detail: &str) -> Reply {
    let texts = visit.language.texts();
    let (title, advice) = sign_out.map_or(texts.problem(problem), |farewell| texts.farewell(farewell));
    page(
        &Error {
            frame: Frame::new(visit, |_| title),
            advice,
            sign_out_url: sign_out.and_then(|farewell| way_out(visit, farewell)),
            detail,
            reference: visit.request.correlation_id,
        },
        "'none'",
        &[],
    )
}

fn page(template: &impl Template, form_targets: &str, images: &[String]) -> Reply {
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
