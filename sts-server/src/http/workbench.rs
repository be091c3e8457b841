//! Answers the requests that wait on one thread in rounds.
//!
//! A round runs the same code again while it is still in the processor's caches, and its requests share one
//! commit and one write to the log. A request that finds the thread idle is a round by itself.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use actix_web::rt;
use actix_web::web::Data;
use sts_core::Response;
use sts_host::brief::{self, Message};
use tokio::sync::oneshot;
use tokio::task::yield_now;

use super::job::Job;
use super::reply::Refusal;
use super::request_log;
use super::routes::State;

/// No request joins a round after this time. It bounds how long a reply, a refusal or a probe is held up.
const LONGEST_ROUND: Duration = Duration::from_millis(5);

thread_local! {
    static WAITING: RefCell<VecDeque<(Job, Caller)>> = RefCell::default();
    static IS_WORKING: Cell<bool> = const { Cell::new(false) };
}

type Caller = oneshot::Sender<Result<Response, Refusal>>;

/// A response that holds once its messages prove to be new.
struct Attempted {
    job: Job,
    caller: Caller,
    response: Response,
    messages: Vec<Message>,
}

/// However the work ends, no caller is left waiting, and the next one starts it anew.
struct Shift;

impl Drop for Shift {
    fn drop(&mut self) {
        drop(WAITING.try_with(RefCell::take));
        IS_WORKING.set(false);
    }
}

/// The job is done and logged even if its caller hangs up.
pub async fn run(job: Job, state: &Data<State>) -> Result<Response, Refusal> {
    let (caller, outcome) = oneshot::channel();
    WAITING.with_borrow_mut(|waiting| waiting.push_back((job, caller)));
    if !IS_WORKING.replace(true) {
        rt::spawn(work(state.clone()));
    }
    outcome.await.map_err(|_| Refusal::FAILED)?
}

async fn work(state: Data<State>) {
    let _shift = Shift;
    let mut expected = None;
    while WAITING.with_borrow(|waiting| !waiting.is_empty()) {
        // Renewed for each round, so that a commit that is due is not held up by a thread that never rests.
        let expected = expected.insert(state.recorder.announce());
        let (finished, unrecorded): (Vec<_>, Vec<_>) =
            round(&state).into_iter().partition(|attempted| attempted.messages.is_empty());
        deliver(finished);
        if !unrecorded.is_empty() {
            let messages = unrecorded.iter().flat_map(|attempted| &attempted.messages).copied().collect();
            rt::spawn(deliver_once_recorded(unrecorded, expected.submit(messages), state.clone()));
        }
        // Replies go out and sockets are read, so that the queue shows the real backlog.
        yield_now().await;
        yield_now().await;
    }
}

fn round(state: &State) -> Vec<Attempted> {
    let (mut round, started) = (Vec::new(), Instant::now());
    while started.elapsed() < LONGEST_ROUND
        && let Some((job, caller)) = WAITING.with_borrow_mut(VecDeque::pop_front)
    {
        round.extend(attempt(job, caller, state));
    }
    round
}

fn attempt(job: Job, caller: Caller, state: &State) -> Option<Attempted> {
    // A panic must not take the other requests of this thread with it.
    let attempt = || catch_unwind(AssertUnwindSafe(|| brief::attempt(|| job.handle())));
    match job.check_turn().and_then(|()| attempt().map_err(|_| Refusal::FAILED)) {
        Ok(Some((response, messages))) => return Some(Attempted { job, caller, response, messages }),
        Ok(None) => start_again(job, caller, state),
        Err(refusal) => drop(caller.send(Err(refusal))),
    }
    None
}

async fn deliver_once_recorded(
    round: Vec<Attempted>,
    answers: oneshot::Receiver<Vec<bool>>,
    state: Data<State>,
) {
    let mut answers = answers.await.unwrap_or_default().into_iter();
    let (accepted, others): (Vec<_>, Vec<_>) =
        round.into_iter().partition(|Attempted { messages, .. }| {
            answers.by_ref().take(messages.len()).filter(|is_new| *is_new).count() == messages.len()
        });
    deliver(accepted);
    // The service itself will now find the replay or the store's failure, and say so.
    others.into_iter().for_each(|replay| start_again(replay.job, replay.caller, &state));
}

fn start_again(job: Job, caller: Caller, state: &State) {
    state.pool.spawn_blocking(move || drop(caller.send(job.run())));
}

fn deliver(round: Vec<Attempted>) {
    request_log::all_answered(
        round.iter().map(|it| (&it.job.entry, it.response.status(), it.response.audit())),
    );
    for Attempted { caller, response, .. } in round {
        let _ = caller.send(Ok(response));
    }
}
