//! Runs a request that cannot block on the thread that read it, which saves a third of a signature.
//!
//! Run at once, such requests would keep the thread from its sockets. A backlog would grow there unseen,
//! and nobody would be told that the server is overloaded. So they queue, and the thread polls its sockets
//! before each one.

use std::rc::Rc;

use actix_web::rt::{self, task::JoinHandle};
use sts_core::Endpoint;
use tokio::sync::Mutex;
use tokio::task::yield_now;

const ISSUE: &str = "http://docs.oasis-open.org/ws-sx/ws-trust/200512/RST/Issue";

thread_local!(static QUEUE: Rc<Mutex<()>> = Rc::default());

/// Whether the service will treat this as a TBAuth Issue or refuse it, whatever the body says.
///
/// It refuses a message that disagrees with its HTTP action, and an Issue uses nothing but the card.
/// Every header that can name an action must name Issue, so it does not matter which one counts.
pub fn is_tbauth_issue(endpoint: Endpoint, content_type: Option<&str>, soap_action: Option<&str>) -> bool {
    let parameters =
        content_type.into_iter().flat_map(|it| it.split(';')).filter_map(|it| it.split_once('='));
    let in_content_type = parameters.filter(|(name, _)| name.trim().eq_ignore_ascii_case("action"));
    let mut actions = in_content_type.map(|(_, value)| value).chain(soap_action).peekable();
    matches!(endpoint, Endpoint::Transport | Endpoint::LocalIdp)
        && actions.peek().is_some()
        && actions.all(|action| action.trim().trim_matches('"') == ISSUE)
}

/// Runs `work` on this thread, in the order of arrival.
pub fn spawn<T: 'static>(work: impl FnOnce() -> T + 'static) -> JoinHandle<T> {
    let queue = QUEUE.with(Rc::clone);
    rt::spawn(async move {
        let _turn = queue.lock().await;
        yield_now().await;
        work()
    })
}

#[cfg(test)]
mod tests;
