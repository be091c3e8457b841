//! The pages of a sign-in: the ways in, the one-time code and consent.

use askama::Template;

use super::frame::{Frame, ONLY_HERE, STYLE, page};
use super::labels::rank;
use super::texts::Notice;
use crate::saml::NameId;
use crate::token::Grant;
use crate::web::http::paths::SIGN_IN;
use crate::web::http::{Context, Reply, Result, query};
use crate::web::session::{Flow, Progress};

/// What the sign-in page offers.
pub(in crate::web) struct Choice<'a> {
    pub user_name: String,
    pub has_password: bool,
    /// Its holder.
    pub certificate: Option<String>,
    /// Each with its display name.
    pub upstreams: Vec<(&'a str, &'a str)>,
    pub field: String,
    pub link: String,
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

impl<'a> Purpose<'a> {
    fn new(context: &Context<'a>, flow: &'a Flow, field: &'a str, notice: Option<Notice>) -> Result<Self> {
        Ok(Self {
            service: flow.name(flow.relying_party(context)?),
            text: flow.requirements.purpose.as_deref(),
            back_url: flow.requirements.back_url.as_deref(),
            notice: notice.map(|notice| context.language.texts().notice(notice)),
            action: context.url(SIGN_IN),
            field,
        })
    }
}

impl Choice<'_> {
    fn via(&self, way: &str) -> String {
        format!("{}&{}", self.link, query(&[("via", way)]))
    }
}

pub(in crate::web) fn sign_in(
    context: &Context<'_>,
    flow: &Flow,
    choice: &Choice<'_>,
    notice: Option<Notice>,
) -> Result<Reply> {
    let frame = Frame { own_link: Some(&choice.link), ..Frame::new(context, |t| t.sign_in) };
    Ok(page(
        &SignIn { frame, purpose: Purpose::new(context, flow, &choice.field, notice)?, choice },
        ONLY_HERE,
        &[],
    ))
}

pub(in crate::web) fn code(
    context: &mut Context<'_>,
    flow: &Flow,
    progress: &Progress,
    notice: Option<Notice>,
) -> Result<Reply> {
    let field = flow.field(context, progress)?;
    Ok(page(
        &Code {
            frame: Frame::new(context, |t| t.code),
            purpose: Purpose::new(context, flow, &field, notice)?,
        },
        ONLY_HERE,
        &[],
    ))
}

pub(in crate::web) fn consent(
    context: &mut Context<'_>,
    flow: &Flow,
    progress: &Progress,
    grant: &Grant<'_>,
) -> Result<Reply> {
    let (field, statement) = (flow.field(context, progress)?, grant.statement());
    let row = |(name, value)| Row {
        name,
        label: context.language.label(name),
        value,
        is_optional: grant.optional().iter().any(|it| it == name),
    };
    let mut rows: Vec<_> =
        flow.relying_party(context)?.rules().display(&statement.claims).into_iter().map(row).collect();
    rows.sort_by_key(|row| rank(row.name));
    let purpose = Purpose::new(context, flow, &field, None)?;
    let frame = Frame::new(context, |t| t.consent);
    let name = match statement.name.format.as_deref() {
        Some(NameId::TRANSIENT) => (frame.t.known_for_now, None),
        Some(NameId::PERSISTENT) => (frame.t.known_for_good, None),
        _ => (frame.t.known_as, Some(&*statement.name.value)),
    };
    Ok(page(&Consent { frame, purpose, name, rows }, ONLY_HERE, &[]))
}
