//! What version 0.1.0 (commit 8b3c642) has handed out or stored must keep its meaning.
//!
//! These tests use only the public API. A failure means that an upgrade would rename users, or lose their
//! sessions, tokens or cancellations: change the code, not the expected value or the fixture.

#![allow(clippy::indexing_slicing, clippy::panic, clippy::unwrap_used, reason = "the helpers are tests too")]

mod support;

mod flows;
mod iterators;
mod pseudonyms;
mod replays;
mod sessions;
mod sign_out;
mod tokens;
mod upstream;
mod weaker_case;
