//! What all settings have in common: their error, and the bounds on lifetimes and addresses.

use std::fmt::Display;
use std::time::Duration;

use chrono::TimeDelta;

use crate::crypto::KeyError;
use crate::xml::is_xml_text;

/// No token of a family is valid longer than this after the first one's issue.
pub(crate) const FAMILY_LIFETIME: TimeDelta = TimeDelta::hours(24);
const DEFAULT_LIFETIME: Duration = Duration::from_mins(30);

/// Why a service cannot be set up as asked.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct SetupError {
    message: String,
    setting: Option<String>,
}

impl SetupError {
    /// The setting to correct, as a path such as `clock_skew` or `domain.services.2.metadata`. A number counts
    /// from 0, in the order in which the items were added.
    ///
    /// It is `None` where the call that failed took only that one setting.
    pub fn setting(&self) -> Option<&str> {
        self.setting.as_deref()
    }

    pub(crate) fn new(message: impl Display) -> Self {
        Self { message: message.to_string(), setting: None }
    }

    pub(crate) fn at(setting: impl Display, message: impl Display) -> Self {
        Self::new(message).within(setting)
    }

    /// Puts `section` in front of the setting's path.
    pub(crate) fn within(self, section: impl Display) -> Self {
        let setting = self.setting.map_or_else(|| section.to_string(), |inner| format!("{section}.{inner}"));
        Self { setting: Some(setting), ..self }
    }
}

impl From<KeyError> for SetupError {
    fn from(error: KeyError) -> Self {
        Self::new(error)
    }
}

/// Checks each item of the list with this name.
pub(crate) fn check_each<'a, T>(
    name: &str,
    items: &'a [T],
    mut check: impl FnMut(&'a T) -> Result<(), SetupError>,
) -> Result<(), SetupError> {
    items
        .iter()
        .enumerate()
        .try_for_each(|(index, item)| check(item).map_err(|error| error.within(index).within(name)))
}

/// How long tokens last when the caller does not say, and at most.
#[derive(Clone, Copy)]
pub(crate) struct Lifetimes {
    pub default: TimeDelta,
    pub max: TimeDelta,
}

impl Lifetimes {
    /// `max` is `usual_hours` unless it is set, and `most_hours` at most.
    pub fn new(
        default: Option<Duration>,
        max: Option<Duration>,
        usual_hours: u64,
        most_hours: u64,
    ) -> Result<Self, SetupError> {
        let max = max.unwrap_or(Duration::from_hours(usual_hours));
        let longest = check_period("max_lifetime", max, most_hours)?;
        let default = within(default.unwrap_or(DEFAULT_LIFETIME.min(max)), max).ok_or_else(|| {
            let bound = format!("`max_lifetime`, which is \"{usual_hours}h\" unless set");
            SetupError::at("default_lifetime", format!("`default_lifetime` must be from \"1s\" to {bound}"))
        })?;
        Ok(Self { default, max: longest })
    }
}

/// How far callers' clocks may differ from ours.
pub fn check_clock_skew(skew: Duration) -> Result<TimeDelta, SetupError> {
    let checked = TimeDelta::from_std(skew).ok().filter(|_| skew <= Duration::from_hours(1));
    checked.ok_or_else(|| SetupError::at("clock_skew", "`clock_skew` must be \"1h\" at most"))
}

pub(crate) fn check_period(setting: &str, period: Duration, hours: u64) -> Result<TimeDelta, SetupError> {
    within(period, Duration::from_hours(hours))
        .ok_or_else(|| SetupError::at(setting, format!("`{setting}` must be from \"1s\" to \"{hours}h\"")))
}

fn within(period: Duration, bound: Duration) -> Option<TimeDelta> {
    TimeDelta::from_std(period).ok().filter(|_| (Duration::from_secs(1)..=bound).contains(&period))
}

/// Whether a token can state this text as a name, and a reader would get it back unchanged.
pub(crate) fn is_name(text: &str) -> bool {
    !text.is_empty() && text.trim() == text && is_xml_text(text)
}

/// Checks that a browser may be sent to this address with a token.
pub(crate) fn check_address(url: &str) -> Result<(), SetupError> {
    let is_loopback = |host: &str| {
        let name = host.trim_end_matches(|c: char| c.is_ascii_digit()).strip_suffix(':').unwrap_or(host);
        ["localhost", "127.0.0.1", "[::1]"].contains(&name)
    };
    let is_fit = origin(url).and_then(|origin| origin.split_once("://")).is_some_and(|(scheme, host)| {
        let is_host =
            !host.is_empty() && host.bytes().all(|b| b.is_ascii_alphanumeric() || b".-_:[]".contains(&b));
        is_host && (scheme == "https" || scheme == "http" && is_loopback(host))
    });
    if is_fit && url.bytes().all(|byte| byte.is_ascii_graphic() && !b"#\\".contains(&byte)) {
        return Ok(());
    }
    Err(SetupError::new(format!(
        "{url:?} is no address for browsers: use https (or http on loopback), in ASCII, with no fragment"
    )))
}

/// The scheme, host and port of a URL.
pub(crate) fn origin(url: &str) -> Option<&str> {
    let (scheme, rest) = url.split_once("://")?;
    url.get(..scheme.len() + "://".len() + rest.find(['/', '?', '#']).unwrap_or(rest.len()))
}

#[cfg(test)]
mod tests {
    use super::check_address;

    #[test]
    fn a_token_travels_in_the_clear_only_on_loopback() {
        for url in
            ["https://a.example/in?x=1", "http://localhost:8080/in", "http://[::1]/", "http://127.0.0.1"]
        {
            assert_eq!(check_address(url), Ok(()), "{url}");
        }
        let unfit = [
            "http://a.example/",
            "http://localhost.a.example/",
            "http://localhost:1@a.example/",
            "javascript://a/%0aalert(1)",
            "https:///in",
            "https://a.example/\r\n",
            "https://a;script-src/",
        ];
        for url in unfit {
            assert!(check_address(url).is_err(), "{url}");
        }
    }
}
