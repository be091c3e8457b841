//! `sts bench`: measures a running service under load, or a configured key alone.

mod key;
mod load;
mod progress;
mod tally;

use std::num::{NonZeroU16, NonZeroU32, NonZeroU64};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, ensure};
use sts_host::config::parse_duration;

use self::load::{End, Load};
use super::request::{Connection, RequestedToken};

const EXAMPLES: &str = "\
Examples, in a directory written by `sts init`:
  How many tokens a second does the server give?
    sts bench --audience urn:example:service --url https://localhost:8443/sts/Transport \\
      --ca ca.pem --tls-certificate client.pem --tls-key client.key
  How does it behave when it is offered more than that? Add:
      --rate 10000 --connections 500 --duration 1m
  How many signatures a second does its key give?
    sts bench key --config sts.toml practice --threads 2

Exit status: 0 if tokens came and every other reply was a 429 or 503 with Retry-After, else 1.";

/// Measure how many tokens a service issues, or how fast a key signs
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, args_conflicts_with_subcommands = true, subcommand_negates_reqs = true)]
pub struct Args {
    #[command(subcommand)]
    mode: Option<Mode>,
    /// The service's endpoint, such as https://localhost:8443/sts/Transport
    #[arg(long, required = true)]
    url: Option<String>,
    /// How many connections send at once
    #[arg(long, value_name = "N", default_value = "8")]
    connections: NonZeroU16,
    /// End after this many requests
    #[arg(long, value_name = "N", conflicts_with = "duration")]
    requests: Option<NonZeroU64>,
    /// End after sending for this long
    #[arg(long, value_name = "DURATION", value_parser = parse_length, default_value = "10s")]
    duration: Duration,
    /// Offer this many requests a second, however slowly they are answered [default: each after a reply]
    #[arg(long, value_name = "N")]
    rate: Option<NonZeroU32>,
    #[command(flatten)]
    requested: RequestedToken,
    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Subcommand)]
enum Mode {
    /// Sign in a bare loop with a configured key: the most that a server could get from it
    Key(key::Args),
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    if let Some(Mode::Key(args)) = &args.mode {
        return key::run(args).map(|()| ExitCode::SUCCESS);
    }
    let calls = args.requested.calls()?;
    let client = args.connection.open(args.url.as_deref().context("give --url")?)?;
    let end = match (args.requests, args.rate) {
        (Some(requests), _) => End::Requests(requests.get()),
        (None, Some(rate)) => End::Requests(args.duration.as_secs().saturating_mul(rate.get().into())),
        (None, None) => End::Time(args.duration),
    };
    let load = Load { client, calls, connections: args.connections.get().into(), rate: args.rate, end };
    let tally = load.run()?;
    tally.print(args.connection.json)?;
    ensure!(
        tally.is_clean(),
        "not every request got a token or a refusal with Retry-After, or none got a token"
    );
    Ok(ExitCode::SUCCESS)
}

fn parse_length(text: &str) -> Result<Duration, String> {
    Some(parse_duration(text)?).filter(|length| !length.is_zero()).ok_or_else(|| "give at least 1s".into())
}

/// Runs `work` for each item on a thread of its own.
fn in_parallel<I: Send, T: Send>(
    items: impl IntoIterator<Item = I>,
    work: impl Fn(I) -> anyhow::Result<T> + Sync,
) -> anyhow::Result<Vec<T>> {
    std::thread::scope(|scope| {
        let start = |item| std::thread::Builder::new().spawn_scoped(scope, || work(item));
        let threads = items.into_iter().map(start).collect::<Result<Vec<_>, _>>();
        let threads = threads.context("cannot start that many threads; ask for fewer")?;
        threads.into_iter().map(|thread| thread.join().ok().context("a thread stopped")?).collect()
    })
}
