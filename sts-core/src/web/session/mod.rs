//! What is remembered between a browser's requests: its session, and a service's request on its way.

mod flow;
mod hints;
mod login;
mod record;
pub(super) mod upstream_index;

pub(super) use flow::{
    FLOW_LIFETIME, Flow, Progress, Requirements, SamlRequest, Source, expired, unregistered,
};
pub(super) use hints::{USER_NAME_CLAIM, note_for_hints, user_name_hint};
pub(super) use login::Login;
pub(super) use record::{Authenticated, Participant, SamlParticipant, Session, User};
