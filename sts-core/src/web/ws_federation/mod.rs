//! The front door of WS-Federation 1.2's passive profile (§13), for a domain's users and a connector's clients.

mod passive_client;
mod request;
mod response;

pub(super) use request::{Action, read};
pub(super) use response::deliver;
