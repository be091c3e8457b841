//! Sends the load in rounds: prepare, send, check. Only the sending is timed.

use std::num::NonZeroU32;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Context;
use sts_core::client::{Call, Exchange};
use sts_host::outbound::{HttpClient, Reply};

use super::tally::Tally;
use super::{in_parallel, progress};
use crate::commands::soap_client::SoapClient;

/// For preparing a round, and again for sending it: a request holds for five minutes.
const LONGEST_PHASE: Duration = Duration::from_secs(60);
/// Bounds the memory that prepared requests take.
const LARGEST_ROUND: usize = 30_000;
/// A round that only has to show how fast the service is.
const FIRST_ROUND: usize = 500;
/// Replies of each round that are kept for the full check.
const SAMPLE: usize = 200;
/// With `--rate`, a request that no connection is free for within this time is given up.
const MOST_DELAY: Duration = Duration::from_secs(1);

pub struct Load {
    pub client: SoapClient,
    /// What each request asks for.
    pub calls: Vec<Call>,
    pub connections: usize,
    pub rate: Option<NonZeroU32>,
    pub end: End,
}

#[derive(Clone, Copy)]
pub enum End {
    Requests(u64),
    Time(Duration),
}

/// How many requests to prepare, and for how long to send them.
struct RoundPlan {
    size: usize,
    length: Duration,
}

/// One connection's part of a round.
struct Sent<'a> {
    tally: Tally,
    /// Requests with their replies, for the full check.
    sample: Vec<(&'a Exchange, Reply)>,
}

struct Round {
    requests: Vec<Exchange>,
    next: AtomicUsize,
    start: Instant,
    length: Duration,
}

impl Load {
    pub fn run(&self) -> anyhow::Result<Tally> {
        // A wrong password is tried once, not thousands of times.
        self.client
            .exchange(&self.client.prepare(&self.calls)?)
            .context("the first request failed, so no load was sent")?;
        let connections: Vec<_> = (0..self.connections).map(|_| self.client.https.persistent()).collect();
        let mut total = Tally::default();
        while let Some(RoundPlan { size, length }) = self.next_round(&total) {
            let status = || format!("{}, preparing requests", self.status(&total, 0, Duration::ZERO));
            let requests = progress::during(status, || self.prepare(size))?;
            let round = Round { requests, next: AtomicUsize::new(0), start: Instant::now(), length };
            let status = || {
                let taken = round.next.load(Ordering::Relaxed).min(round.requests.len());
                self.status(&total, taken, round.start.elapsed())
            };
            let send = |https| Ok(self.send(https, &round));
            let results = progress::during(status, || in_parallel(&connections, send))?;
            total.time += round.start.elapsed();
            for Sent { tally, sample } in results {
                total.merge(tally);
                for (request, reply) in sample {
                    total.checked(self.client.read(request, &reply).map(drop), self.calls.len());
                }
            }
        }
        Ok(total)
    }

    /// `None` at the end.
    fn next_round(&self, total: &Tally) -> Option<RoundPlan> {
        let (size, length) = match self.end {
            End::Requests(all) => (all.checked_sub(total.requests).filter(|left| *left > 0)?, LONGEST_PHASE),
            End::Time(all) => (u64::MAX, all.checked_sub(total.time)?.min(LONGEST_PHASE)),
        };
        let expected = match self.rate {
            Some(rate) => f64::from(rate.get()) * length.as_secs_f64(),
            None if total.requests == 0 => FIRST_ROUND as f64,
            None => 1.2 * total.requests as f64 * length.div_duration_f64(total.time),
        };
        let most = (expected as usize).max(self.connections).min(LARGEST_ROUND);
        Some(RoundPlan { size: size.min(most as u64) as usize, length })
    }

    fn status(&self, total: &Tally, taken: usize, elapsed: Duration) -> String {
        let (requests, seconds) = (total.requests + taken as u64, (total.time + elapsed).as_secs());
        match self.end {
            End::Requests(all) => format!("{requests} of {all} requests in {seconds} s"),
            End::Time(all) => format!("{requests} requests in {seconds} of {} s", all.as_secs()),
        }
    }

    /// Gives fewer than `size` if the signing key is slow.
    fn prepare(&self, size: usize) -> anyhow::Result<Vec<Exchange>> {
        let (start, threads) = (Instant::now(), thread::available_parallelism().map_or(1, usize::from));
        let shares = in_parallel(0..threads, |first| {
            let share = (first..size).step_by(threads).take_while(|_| start.elapsed() < LONGEST_PHASE);
            share.map(|_| Ok(self.client.prepare(&self.calls)?)).collect::<anyhow::Result<Vec<_>>>()
        })?;
        Ok(shares.into_iter().flatten().collect())
    }

    fn send<'a>(&self, https: &HttpClient, round: &'a Round) -> Sent<'a> {
        let (mut tally, mut sample) = (Tally::default(), Vec::new());
        let stride = round.requests.len().div_ceil(SAMPLE);
        while self.rate.is_some() || round.start.elapsed() < round.length {
            let index = round.next.fetch_add(1, Ordering::Relaxed);
            let Some(request) = round.requests.get(index) else { break };
            // Latency counts from when a request was due, or waiting for a connection would hide it.
            let due = self.rate.map_or_else(Instant::now, |rate| {
                round.start + Duration::from_secs(index as u64) / rate.get()
            });
            thread::sleep(due.saturating_duration_since(Instant::now()));
            tally.requests += 1;
            if self.rate.is_some() && due.elapsed() > MOST_DELAY {
                tally.unsent += 1;
                continue;
            }
            match self.client.post(https, request) {
                Ok(reply) if !reply.status().is_success() => tally.refused(&reply),
                Ok(reply) if holds_token(&reply) => {
                    tally.served(due.elapsed(), self.calls.len());
                    sample.extend(index.is_multiple_of(stride).then_some((request, reply)));
                }
                Ok(_) => tally.failed("a reply without a token".into()),
                Err(error) => tally.failed(format!("{error:#}")),
            }
        }
        Sent { tally, sample }
    }
}

/// The check that is cheap enough for every reply. S.A.F.E.'s tokens are encrypted.
fn holds_token(reply: &Reply) -> bool {
    str::from_utf8(reply.body()).is_ok_and(|text| {
        text.trim_end().ends_with("Envelope>")
            && (text.contains("RequestedSecurityToken>") || text.contains("EncryptedData>"))
    })
}
