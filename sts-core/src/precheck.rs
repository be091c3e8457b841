//! The rules for settings, for `sts-host` to ask before it has read a file or opened a key. A service that is
//! built passes the same checks. This module is no part of the promised API.

pub use crate::domain::outline::Outline;
pub use crate::profile::tbauth::client::check_clients;
pub use crate::settings::check_clock_skew;
