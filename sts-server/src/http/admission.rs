//! Decides whether there is room for a request, so that overload is refused quickly instead of piling up.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use sts_host::config::Limits;

/// Bodies up to this size are bounded by the number of connections alone, so that slow uploads of large
/// ones cannot crowd out ordinary requests.
pub const ORDINARY_BODY_BYTES: usize = 64 << 10;
const LARGE_BODIES: usize = 32;
const MAX_CLIENTS: usize = 65_536;
/// A client that has been quiet may use this much of its allowance at once.
const BURST: Duration = Duration::from_secs(1);

/// Why there was no room.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Overload {
    Connections,
    Rate,
    Queue,
    Waited,
    LargeBodies,
}

pub struct Admission {
    pub limits: Limits,
    working: Slots,
    large_bodies: Slots,
    /// When each client's allowance is whole again.
    refilled_at: Mutex<HashMap<IpAddr, Instant>>,
}

/// A number of slots that are taken without waiting.
struct Slots {
    taken: Arc<AtomicUsize>,
    limit: usize,
}

/// Gives its slot back when dropped.
pub struct Slot(Arc<AtomicUsize>);

/// A slot in the queue for the service's threads.
pub struct QueueSlot {
    _slot: Slot,
    deadline: Instant,
}

impl Admission {
    pub fn new(limits: Limits, threads: usize) -> Self {
        let slots = |limit| Slots { taken: Arc::default(), limit };
        Self {
            limits,
            working: slots(threads + limits.queue.0 as usize),
            large_bodies: slots(LARGE_BODIES),
            refilled_at: Mutex::default(),
        }
    }

    /// Counts a request against its client's rate. A refused one costs no allowance.
    pub fn check_rate(&self, address: Option<IpAddr>, now: Instant) -> Result<(), Overload> {
        let Some((rate, client)) = self.limits.requests_per_second.zip(address.map(client_of)) else {
            return Ok(());
        };
        let mut clients = self.refilled_at.lock().unwrap_or_else(PoisonError::into_inner);
        if clients.len() >= MAX_CLIENTS {
            clients.retain(|_, refilled_at| *refilled_at > now);
            // So many are busy that no rate would help; the queue still bounds them.
            if clients.len() >= MAX_CLIENTS / 2 {
                clients.clear();
            }
        }
        let refilled_at = clients.entry(client).or_insert(now);
        let next = (*refilled_at).max(now) + Duration::from_secs(1) / rate.0;
        if next > now + BURST {
            return Err(Overload::Rate);
        }
        *refilled_at = next;
        Ok(())
    }

    pub fn large_body(&self) -> Result<Slot, Overload> {
        self.large_bodies.take().ok_or(Overload::LargeBodies)
    }

    pub fn queue(&self) -> Result<QueueSlot, Overload> {
        let slot = self.working.take().ok_or(Overload::Queue)?;
        Ok(QueueSlot { _slot: slot, deadline: Instant::now() + self.limits.queue_timeout.0 })
    }
}

impl QueueSlot {
    /// A caller who has waited this long has probably given up, so the time is better spent on the next.
    pub fn check(&self) -> Result<(), Overload> {
        if Instant::now() <= self.deadline { Ok(()) } else { Err(Overload::Waited) }
    }
}

impl Slots {
    fn take(&self) -> Option<Slot> {
        let before = self.taken.fetch_add(1, Ordering::Relaxed);
        let slot = Slot(self.taken.clone());
        (before < self.limit).then_some(slot)
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}

impl Overload {
    pub fn label(self) -> &'static str {
        match self {
            Self::Connections => "connections_per_client",
            Self::Rate => "requests_per_second",
            Self::Queue => "queue",
            Self::Waited => "queue_timeout",
            Self::LargeBodies => "large_bodies",
        }
    }

    pub fn reason(self) -> &'static str {
        match self {
            Self::Connections => "this client has more than connections_per_client open; try again later",
            Self::Rate => "this client has sent more than requests_per_second; try again later",
            Self::Queue => "the queue is full; try again later",
            Self::Waited => "the request waited longer than queue_timeout; try again later",
            Self::LargeBodies => "too many large requests are under way; try again later",
        }
    }
}

/// An IPv6 client is its /64, since it can use any address in it.
pub fn client_of(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        address => address,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn admission(settings: &str) -> Admission {
        Admission::new(toml::from_str(settings).unwrap(), 1)
    }

    #[test]
    fn each_client_has_its_own_rate_which_comes_back_with_time() {
        let (admission, start) = (admission("requests_per_second = 4"), Instant::now());
        let admitted = |address: &str, millis| {
            let now = start + Duration::from_millis(millis);
            (0..10).filter(|_| admission.check_rate(address.parse().ok(), now).is_ok()).count()
        };
        assert_eq!(
            [admitted("192.0.2.1", 0), admitted("::ffff:192.0.2.1", 0), admitted("192.0.2.2", 0)],
            [4, 0, 4]
        );
        assert_eq!(
            [admitted("2001:db8::1", 0), admitted("2001:db8::2", 0), admitted("2001:db8:0:1::1", 0)],
            [4, 0, 4]
        );
        assert_eq!([admitted("192.0.2.1", 500), admitted("192.0.2.1", 60_000)], [2, 4]);
    }

    #[test]
    fn a_slot_is_free_again_once_its_request_has_ended() {
        let admission = admission("queue = 1");
        let (running, waiting) = (admission.queue().unwrap(), admission.queue().unwrap());
        assert_eq!(admission.queue().err(), Some(Overload::Queue));
        drop(running);
        assert!(admission.queue().is_ok() && waiting.check().is_ok());
        let late = QueueSlot { deadline: Instant::now() - Duration::from_secs(1), ..waiting };
        assert_eq!(late.check(), Err(Overload::Waited));
    }
}
