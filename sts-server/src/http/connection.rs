//! Bounds each client's connections, and closes those that stall between requests.
//!
//! actix has no timeout for writing, so a client that reads no replies could stay for ever.

use std::cell::Cell;
use std::collections::HashMap;
use std::net::{IpAddr, Shutdown, TcpStream};
use std::os::fd::AsFd;
use std::rc::Rc;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use actix_web::dev::Extensions;
use actix_web::{HttpRequest, rt};
use sts_host::config::Limits;
use tokio::time::{Instant, sleep_until};

use super::admission::client_of;

/// How many connections each client has open.
#[derive(Clone, Default)]
pub struct ConnectionCounts(Arc<Mutex<HashMap<IpAddr, u32>>>);

/// Lives as long as its connection.
struct Tracked {
    counts: ConnectionCounts,
    client: IpAddr,
    is_surplus: bool,
    /// Since when no request has been under way.
    quiet_since: Rc<Cell<Option<Instant>>>,
    task: rt::task::JoinHandle<()>,
}

/// Keeps the connection from counting as stalled while its request is answered.
pub struct Busy(Rc<Cell<Option<Instant>>>);

impl ConnectionCounts {
    /// Starts watching a connection whose handshake is done.
    pub fn admit(&self, stream: &rt::net::TcpStream, data: &mut Extensions, limits: &Limits) {
        let Ok(client) = stream.peer_addr().map(|peer| client_of(peer.ip())) else { return };
        let socket = stream.as_fd().try_clone_to_owned().map(TcpStream::from);
        let open = self.change(client, 1);
        // Out of file descriptors, the connection cannot be watched, so it must not stay.
        let is_surplus = socket.is_err() || limits.connections_per_client.is_some_and(|limit| open > limit.0);
        let quiet_since = Rc::new(Cell::new(Some(Instant::now())));
        let task = rt::spawn(close_when_stalled(
            socket.ok(),
            quiet_since.clone(),
            limits.idle_timeout.0 + limits.header_timeout.0,
        ));
        data.insert(Tracked { counts: self.clone(), client, is_surplus, quiet_since, task });
    }

    fn change(&self, client: IpAddr, by: i32) -> u32 {
        let mut counts = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let open = counts.remove(&client).unwrap_or(0).saturating_add_signed(by);
        counts.extend((open > 0).then_some((client, open)));
        open
    }
}

/// Whether the request came on one connection too many.
pub fn is_surplus(request: &HttpRequest) -> bool {
    request.conn_data::<Tracked>().is_some_and(|tracked| tracked.is_surplus)
}

pub fn busy(request: &HttpRequest) -> Option<Busy> {
    let quiet_since = &request.conn_data::<Tracked>()?.quiet_since;
    quiet_since.set(None);
    Some(Busy(quiet_since.clone()))
}

async fn close_when_stalled(
    socket: Option<TcpStream>,
    quiet_since: Rc<Cell<Option<Instant>>>,
    timeout: Duration,
) {
    loop {
        let deadline = quiet_since.get().unwrap_or_else(Instant::now) + timeout;
        if deadline <= Instant::now() {
            // It may have closed by itself just now.
            let _ = socket.map(|socket| socket.shutdown(Shutdown::Both));
            return;
        }
        sleep_until(deadline).await;
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        self.0.set(Some(Instant::now()));
    }
}

impl Drop for Tracked {
    fn drop(&mut self) {
        self.task.abort();
        self.counts.change(self.client, -1);
    }
}
