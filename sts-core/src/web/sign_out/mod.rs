//! Ends a session and tells everybody in it.

mod propagation;
mod requests;

pub(super) use propagation::{Initiator, displace};
pub(super) use requests::{ask, by_saml, confirm, of_this_browser};
