//! Takes a flow from the service's request to a user who meets it, and on to their token.

mod consent;
mod forms;
mod named_subject;
mod steps;
mod ways;

pub(super) use forms::submit;
pub(super) use steps::{after_upstream, begin, resume};
