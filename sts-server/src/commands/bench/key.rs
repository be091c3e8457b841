//! `sts bench key`: a configured key's bare signing loop.

use std::num::NonZeroU16;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::Context;
use serde_json::json;
use sts_core::keys::{KeyPair, SignatureAlgorithm};
use sts_host::config::Config;
use sts_host::setup::KeyHooks;

use super::tally::Latencies;
use super::{in_parallel, parse_length, progress};
use crate::commands::describe;
use crate::commands::input;
use crate::output::{self, Table};

#[derive(clap::Args)]
#[group(id = "key_loop")]
pub struct Args {
    /// The key's name under [keys]
    name: String,
    /// The configuration file
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// How many threads sign at once; a PKCS#11 key's `sessions` bounds what they gain
    #[arg(long, value_name = "N", default_value = "1")]
    threads: NonZeroU16,
    /// How long to sign
    #[arg(long, value_name = "DURATION", value_parser = parse_length, default_value = "3s")]
    duration: Duration,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> anyhow::Result<()> {
    let (config, name) = (Config::load(&args.config)?, &args.name);
    let section = config.keys.get(name).with_context(|| {
        let known: Vec<_> = config.keys.keys().collect();
        format!("{}: there is no key {name:?}; use one of {known:?}", config.name())
    })?;
    let place = || format!("{}: key {name:?}", config.place(&section.key));
    let pair = KeyHooks { pin_prompt: input::pin_prompt(), wrap: None }
        .load(&config, name, section)
        .with_context(place)?;
    let key = pair.certificate().key_description();
    let algorithm = match &section.algorithm {
        Some(algorithm) => algorithm.get(),
        None if !key.starts_with("RSA") => SignatureAlgorithm::EcdsaSha256,
        None if config.clients().iter().any(|client| client.card.get_ref() == name) => {
            SignatureAlgorithm::RsaPssSha256
        }
        None => SignatureAlgorithm::RsaSha256,
    };
    // Alone at first, so that a key that cannot sign is asked only once.
    sign(&pair, algorithm).with_context(place)?;

    let start = Instant::now();
    let status = || format!("Signing: {} of {} s", start.elapsed().as_secs(), args.duration.as_secs());
    let sign_on = |_| {
        let mut latencies = Latencies::default();
        while start.elapsed() < args.duration {
            latencies.record(sign(&pair, algorithm)?);
        }
        Ok(latencies)
    };
    let threads =
        progress::during(status, || in_parallel(0..args.threads.get(), sign_on)).with_context(place)?;
    let seconds = start.elapsed().as_secs_f64();
    let mut latencies = Latencies::default();
    threads.into_iter().for_each(|thread| latencies.merge(thread));

    let (signatures, per_second) = (latencies.count(), latencies.count() as f64 / seconds);
    if args.json {
        let result = json!({
            "key": key,
            "algorithm": algorithm.to_string(),
            "threads": args.threads,
            "signatures": signatures,
            "seconds": seconds,
            "signatures_per_second": per_second,
        });
        return output::json(&describe::merged(result, latencies.json()));
    }
    let mut table = Table::default();
    table.row("Key", format!("{key}, {algorithm}"));
    table.row("Signatures", format!("{signatures} in {seconds:.1} s on {} thread(s)", args.threads));
    table.rows("Latency", latencies.text());
    table.print(&format!("{per_second:.0} signatures/s"))
}

/// Gives the time that one signature took.
fn sign(pair: &KeyPair, algorithm: SignatureAlgorithm) -> anyhow::Result<Duration> {
    // The digest of a text that is no token, so that the signatures are worth nothing.
    let digest = openssl::sha::sha256(b"sts bench key");
    let start = Instant::now();
    pair.private_key().sign(algorithm, &digest)?;
    Ok(start.elapsed())
}
