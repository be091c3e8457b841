//! The page that tells the user of a refusal.

use askama::Template;

use super::frame::{Frame, STYLE, page};
use super::onward::way_out;
use super::texts::{Message, SignOutResult};
use crate::web::http::{Context, Problem, Refusal, Reply, SignOutStage};
use crate::web::session::Session;

#[derive(Template)]
#[template(path = "error.html")]
struct Error<'a> {
    frame: Frame<'a>,
    advice: &'static str,
    sign_out_url: Option<String>,
    detail: &'a str,
    reference: Option<&'a str>,
}

pub(in crate::web) fn refusal(context: &mut Context<'_>, refusal: Refusal) -> Reply {
    let (problem, fault) = match refusal {
        Refusal::Page(problem, fault) => (problem, fault),
        Refusal::Denied(denial) => (Problem::Denied, denial.fault()),
    };
    let page = error(context, problem, failed_sign_out(context), fault.reason());
    context.audit.record_fault(fault);
    let status = match problem {
        Problem::BadRequest | Problem::UnknownService => 400,
        Problem::NeedsClientPassword => 401,
        Problem::Expired | Problem::Denied => 403,
        Problem::NotFound => 404,
        Problem::Method => 405,
        Problem::TooLarge => 413,
        Problem::Unavailable => 503,
    };
    let page = Reply { status, ..page };
    match problem {
        Problem::NeedsClientPassword => {
            page.with("WWW-Authenticate", "Basic realm=\"sts\", charset=\"UTF-8\"")
        }
        Problem::Method => page.with(
            "Allow",
            if context.request.path().ends_with("metadata") { "GET, HEAD" } else { "GET, POST" },
        ),
        Problem::Unavailable => page.with("Retry-After", "5"),
        _ => page,
    }
}

/// What has become of the sign-out that was under way, if one was. Whoever believes that it worked leaves their
/// session to the next person.
fn failed_sign_out(context: &Context<'_>) -> Option<SignOutResult> {
    let is_untouched = context.sign_out_stage? == SignOutStage::Asked;
    let is_signed_in = match Session::of_browser(context) {
        Ok(Some(_)) => true,
        // A post from another site comes without our cookies.
        Ok(None) => is_untouched && context.request.is_post(),
        Err(_) => is_untouched,
    };
    Some(if is_signed_in { SignOutResult::StillSignedIn } else { SignOutResult::Interrupted })
}

/// With a `sign_out` that has failed, the page speaks of that.
fn error(context: &Context<'_>, problem: Problem, sign_out: Option<SignOutResult>, detail: &str) -> Reply {
    let texts = context.language.texts();
    let Message { title, advice } =
        sign_out.map_or(texts.problem(problem), |result| texts.sign_out_result(result));
    page(
        &Error {
            frame: Frame::new(context, |_| title),
            advice,
            sign_out_url: sign_out.and_then(|result| way_out(context, result)),
            detail,
            reference: context.request.correlation_id,
        },
        "'none'",
        &[],
    )
}
