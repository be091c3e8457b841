//! Counts what became of the requests, and reports it.

use std::collections::BTreeMap;
use std::time::Duration;

use serde_json::{Value, json};
use sts_host::outbound::Reply;

use crate::commands::describe;
use crate::output::{self, Table};

/// The statuses by which a service asks to come back later.
const BUSY: [u16; 2] = [429, 503];

#[derive(Default)]
pub struct Tally {
    pub requests: u64,
    /// Those that no connection was free for.
    pub unsent: u64,
    pub time: Duration,
    tokens: u64,
    latencies: Latencies,
    /// By HTTP status.
    refusals: BTreeMap<u16, u64>,
    without_retry_after: u64,
    failed: u64,
    first_failure: Option<String>,
    fully_checked: u64,
}

impl Tally {
    pub fn served(&mut self, latency: Duration, tokens: usize) {
        self.tokens += tokens as u64;
        self.latencies.record(latency);
    }

    pub fn refused(&mut self, reply: &Reply) {
        let status = reply.status().as_u16();
        *self.refusals.entry(status).or_default() += 1;
        self.without_retry_after +=
            u64::from(BUSY.contains(&status) && !reply.headers().contains_key("retry-after"));
    }

    pub fn failed(&mut self, cause: String) {
        self.failed += 1;
        self.first_failure.get_or_insert(cause);
    }

    /// Takes the full check's verdict on a reply that was counted as served with `tokens`.
    pub fn checked(&mut self, verdict: anyhow::Result<()>, tokens: usize) {
        self.fully_checked += 1;
        if let Err(error) = verdict {
            self.tokens -= tokens as u64;
            self.failed(format!("{error:#}"));
        }
    }

    /// Adds a connection's counts.
    pub fn merge(&mut self, other: Self) {
        self.requests += other.requests;
        self.unsent += other.unsent;
        self.tokens += other.tokens;
        self.latencies.merge(other.latencies);
        add(&mut self.refusals, other.refusals);
        self.without_retry_after += other.without_retry_after;
        self.failed += other.failed;
        self.first_failure = self.first_failure.take().or(other.first_failure);
    }

    pub fn is_clean(&self) -> bool {
        self.tokens > 0
            && self.failed + self.without_retry_after == 0
            && self.refusals.keys().all(|status| BUSY.contains(status))
    }

    pub fn print(&self, as_json: bool) -> anyhow::Result<()> {
        let seconds = self.time.as_secs_f64();
        let per_second = self.tokens as f64 / seconds;
        if as_json {
            let result = json!({
                "requests": self.requests,
                "seconds": seconds,
                "tokens": self.tokens,
                "tokens_per_second": per_second,
                "fully_checked": self.fully_checked,
                "refused": self.refusals,
                "without_retry_after": self.without_retry_after,
                "failed": self.failed,
                "first_failure": self.first_failure,
                "unsent": self.unsent,
            });
            return output::json(&describe::merged(result, self.latencies.json()));
        }
        let mut table = Table::default();
        table.row("Requests", format!("{} in {seconds:.1} s", self.requests));
        table.row("Tokens", format!("{}; {} replies checked in full", self.tokens, self.fully_checked));
        table.rows("Latency", self.latencies.text());
        table.rows(
            "Refused",
            self.refusals.iter().map(|(status, count)| format!("{count} with HTTP {status}")),
        );
        if self.refusals.keys().any(|status| BUSY.contains(status)) {
            table.row("Without Retry-After", self.without_retry_after);
        }
        table.rows(
            "Failed",
            self.first_failure.iter().map(|cause| format!("{}, such as: {cause}", self.failed)),
        );
        if self.unsent > 0 {
            table.row("Not sent", format!("{}; raise --connections to reach the rate", self.unsent));
        }
        table.print(&format!("{per_second:.0} tokens/s"))
    }
}

/// Counts by microseconds, cut to three digits so that a long run needs no more memory than a short one.
#[derive(Default)]
pub struct Latencies(BTreeMap<u128, u64>);

impl Latencies {
    pub fn record(&mut self, latency: Duration) {
        let micros = latency.as_micros();
        let step = 10u128.pow(micros.max(1).ilog10().saturating_sub(2));
        *self.0.entry(micros / step * step).or_default() += 1;
    }

    pub fn merge(&mut self, other: Self) {
        add(&mut self.0, other.0);
    }

    pub fn count(&self) -> u64 {
        self.0.values().sum()
    }

    pub fn json(&self) -> Value {
        json!({ "p50_ms": self.milliseconds(50), "p99_ms": self.milliseconds(99) })
    }

    pub fn text(&self) -> Option<String> {
        Some(format!("p50 {} ms, p99 {} ms", self.milliseconds(50)?, self.milliseconds(99)?))
    }

    fn milliseconds(&self, percentile: u64) -> Option<f64> {
        let (rank, mut seen) = ((self.count() * percentile).div_ceil(100), 0);
        self.0.iter().find_map(|(micros, count)| {
            seen += count;
            (seen >= rank).then_some(*micros as f64 / 1000.0)
        })
    }
}

fn add<K: Ord>(counts: &mut BTreeMap<K, u64>, more: BTreeMap<K, u64>) {
    for (key, count) in more {
        *counts.entry(key).or_default() += count;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_by_rank_and_have_three_digits() {
        let (mut all, mut slow) = (Latencies::default(), Latencies::default());
        assert_eq!(all.text(), None);
        (0..98).for_each(|micros| all.record(Duration::from_micros(micros)));
        [12_345, 900_000].into_iter().for_each(|micros| slow.record(Duration::from_micros(micros)));
        all.merge(slow);
        assert_eq!(all.text().unwrap(), "p50 0.049 ms, p99 12.3 ms");
    }
}
