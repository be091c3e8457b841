//! The pages that send a browser on, and those of a sign-out.

use askama::Template;

use super::frame::{
    ANYWHERE, Frame, page, {SCRIPT, STYLE},
};
use super::texts::{Message, SignOutResult};
use crate::web::http::paths::SIGN_OUT;
use crate::web::http::{Context, NextRequest, Reply};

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
struct Forward<'a> {
    frame: Frame<'a>,
    text: &'static str,
    is_warning: bool,
    sign_out_url: Option<String>,
    images: &'a [String],
    onward: Option<&'a NextRequest>,
}

pub(in crate::web) fn sign_out(context: &Context<'_>, field: &str, user: Option<&str>) -> Reply {
    let link = format!("{SIGN_OUT}?");
    let frame = Frame { own_link: Some(&link), ..Frame::new(context, |t| t.sign_out) };
    page(&SignOut { frame, action: context.url(SIGN_OUT), field, user }, ANYWHERE, &[])
}

/// `clean_up_urls` are loaded as images.
pub(in crate::web) fn signed_out(
    context: &Context<'_>,
    clean_up_urls: &[String],
    result: SignOutResult,
    onward: Option<NextRequest>,
) -> Reply {
    let Message { title, advice: text } = context.language.texts().sign_out_result(result);
    let forward = Forward {
        frame: Frame::new(context, |_| title),
        text,
        is_warning: matches!(result, SignOutResult::Partial | SignOutResult::StillSignedIn),
        sign_out_url: way_out(context, result),
        images: clean_up_urls,
        onward: onward.as_ref(),
    };
    let reply = page(&forward, ANYWHERE, clean_up_urls);
    match onward {
        Some(NextRequest::Get(url)) => reply.with("Refresh", format!("1; url={url}")),
        _ => reply,
    }
}

pub(in crate::web) fn send(context: &Context<'_>, onward: NextRequest) -> Reply {
    if let NextRequest::Get(url) = onward {
        return Reply::redirect(url);
    }
    let frame = Frame::new(context, |t| t.onward);
    page(
        &Forward {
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

pub(super) fn way_out(context: &Context<'_>, result: SignOutResult) -> Option<String> {
    matches!(result, SignOutResult::StillSignedIn).then(|| context.url(SIGN_OUT))
}
