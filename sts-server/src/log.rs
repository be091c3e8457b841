//! The log on standard error: one line for each event, which other people's text can neither forge nor flood.

use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::MakeWriter;
use tracing_subscriber::layer::SubscriberExt;

/// The most characters of one value in a log line, so that a caller cannot fill the disk at will.
const MAX_VALUE_CHARS: usize = 500;

/// Sends events to standard error from now on.
pub fn start() {
    // This fails only if a log was started before, and that one then stays in use.
    let _ = tracing::subscriber::set_global_default(subscriber(std::io::stderr));
}

/// Writes one line for each event. Fields that are strings are quoted and escaped.
pub fn subscriber<W>(writer: W) -> impl tracing::Subscriber + Send + Sync
where
    W: for<'a> MakeWriter<'a> + Send + Sync + 'static,
{
    let targets = Targets::new()
        .with_target(env!("CARGO_CRATE_NAME"), Level::INFO)
        .with_target("actix_server", Level::WARN);
    let lines =
        tracing_subscriber::fmt::layer().with_writer(writer).with_target(false).log_internal_errors(false);
    tracing_subscriber::registry().with(targets).with(lines)
}

/// Cuts a caller's text to a length that suits a log line.
pub fn shortened(text: &str) -> String {
    let mut characters = text.chars();
    let mut short: String = characters.by_ref().take(MAX_VALUE_CHARS).collect();
    if characters.next().is_some() {
        short.push('…');
    }
    short
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_long_values_are_cut() {
        let longest = "ä".repeat(MAX_VALUE_CHARS);
        assert_eq!(shortened(&longest), longest);
        assert_eq!(shortened(&format!("{longest}b")), format!("{longest}…"));
    }
}
