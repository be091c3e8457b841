//! The one HTTP client, for commands, revocation checks and the back channel.

mod back_channel;
mod client;
mod connector;

pub(crate) use self::back_channel::BackChannel;
pub use self::client::{HttpClient, Reply, parse_url};
pub use self::connector::Identity;
