//! The browser protocols through `Service::browse`. These tests use no private item of what they test.

mod brokering;
mod bundid;
mod consent;
mod names;
mod osi;
mod sessions;
mod sign_in;
mod sign_out;
mod support;
mod web_sso;
mod ws_federation;
