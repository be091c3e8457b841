//! `[limits]`: how much the server takes on before it refuses.

use std::time::Duration;

use serde::Deserialize;
use toml::Value;

use super::parse_duration;

/// `[limits]`
#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a [limits] section")]
pub struct Limits {
    pub connections: Count,
    pub connections_per_client: Option<Count>,
    pub requests_per_second: Option<Count>,
    pub queue: Count,
    pub queue_timeout: Timeout,
    pub header_timeout: Timeout,
    pub body_timeout: Timeout,
    pub idle_timeout: Timeout,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(try_from = "Value")]
pub struct Count(pub u32);

#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct Timeout(pub Duration);

impl Default for Limits {
    fn default() -> Self {
        let seconds = |seconds| Timeout(Duration::from_secs(seconds));
        Self {
            connections: Count(1024),
            connections_per_client: None,
            requests_per_second: None,
            queue: Count(128),
            queue_timeout: seconds(5),
            // A client's TLS key may be on a slow card.
            header_timeout: seconds(10),
            body_timeout: seconds(30),
            idle_timeout: seconds(60),
        }
    }
}

impl TryFrom<Value> for Count {
    type Error = &'static str;

    fn try_from(value: Value) -> Result<Self, Self::Error> {
        let number = value.as_integer().and_then(|number| u32::try_from(number).ok());
        number
            .filter(|number| (1..=1_000_000).contains(number))
            .map(Self)
            .ok_or("write a whole number from 1 to 1000000, without quotes")
    }
}

impl TryFrom<String> for Timeout {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let duration = parse_duration(&text).map_err(|error| error.to_string())?;
        let is_sensible = (Duration::from_secs(1)..=Duration::from_hours(1)).contains(&duration);
        is_sensible
            .then_some(Self(duration))
            .ok_or_else(|| "a timeout must be between \"1s\" and \"1h\"".into())
    }
}
