//! The HTTPS server: its socket, its threads, and the order in which they end.

mod admission;
mod body;
mod browser;
mod client_chain;
mod connection;
mod cores;
mod documents;
mod federation_metadata;
mod handshake;
pub mod health;
mod in_place;
mod job;
mod mex;
pub mod reload;
mod reply;
mod request_log;
mod routes;
pub mod setup;
pub mod snapshot;
mod soap;
mod state;
#[cfg(test)]
mod tests;
pub mod tls;
mod wsdl;

use std::future::poll_fn;
use std::io::{self, ErrorKind, Write};
use std::net::{SocketAddr, TcpListener};
use std::pin::Pin;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Poll;
use std::time::Duration;

use actix_http::HttpService;
use actix_server::GracefulShutdownSignal;
use actix_service::{IntoServiceFactory, ServiceFactory, ServiceFactoryExt, fn_service, map_config};
use actix_web::dev::AppConfig;
use actix_web::rt::net::TcpStream;
use actix_web::{App, rt, web};
use anyhow::{Context, anyhow};
use openssl::ssl::SslAcceptor;
use signal_hook::consts::{SIGINT, SIGTERM};
use sts_host::config::Limits;
use tokio::signal::unix::{SignalKind, signal};

use self::admission::Admission;
use self::connection::ConnectionCounts;
use self::handshake::{Connection, Handshakes};
use self::snapshot::Snapshots;
use self::state::State;

/// How many requests may block at once; more wait in the queue.
const SERVICE_THREADS: usize = 64;
/// How long the rest of a refused body is read and dropped. Closing on unread data would reset the
/// connection, and the client would never see its 413.
const LINGER: Duration = Duration::from_secs(5);
/// How long requests under way get to finish at shutdown.
const SHUTDOWN_SECONDS: u64 = 10;

/// Completes when the server is to stop.
pub type Stop = Pin<Box<dyn Future<Output = ()> + Send>>;

pub struct Server {
    pub listener: TcpListener,
    pub snapshots: Arc<Snapshots>,
    pub limits: Limits,
}

impl Server {
    /// Serves until the future that `stop` makes is complete. `stop` is called inside the runtime.
    pub fn run(self, stop: impl FnOnce() -> io::Result<Stop>) -> anyhow::Result<()> {
        let address = self.listener.local_addr()?;
        let acceptor = handshake::acceptor(self.snapshots.clone())?.build();
        // The service blocks on cards and disks. It gets threads of our own, because the ones that
        // actix offers cannot be waited for.
        let pool = tokio::runtime::Builder::new_current_thread()
            .max_blocking_threads(SERVICE_THREADS)
            .thread_name("service")
            .on_thread_start(cores::ration_this_thread)
            .build()?;
        let state = web::Data::new(State {
            snapshots: self.snapshots.clone(),
            admission: Admission::new(self.limits, SERVICE_THREADS),
            pool: pool.handle().clone(),
        });
        let (limits, counts) = (self.limits, ConnectionCounts::default());
        let connections = limits.connections.0 as usize;
        let workers = std::thread::available_parallelism().map_or(1, usize::from).min(connections);
        // Each connection takes two file descriptors. Where that is not allowed, accepting waits for one.
        let _ = rlimit::increase_nofile_limit(2 * u64::from(limits.connections.0) + 1024);
        let result = rt::System::new().block_on(async {
            let builder = actix_server::Server::build();
            let stopping = builder.graceful_shutdown_signal();
            let server = builder
                .workers(workers)
                .max_concurrent_connections(connections / workers)
                .shutdown_timeout(SHUTDOWN_SECONDS)
                .shutdown_signal(stop()?)
                .listen("https", self.listener, move || {
                    worker(acceptor.clone(), state.clone(), counts.clone(), limits, stopping.clone())
                })?
                .run();
            // Scripts wait for this line. One write keeps it whole, and a closed log is no error.
            let _ = io::stderr().write_all(format!("listening on {address}\n").as_bytes());
            server.await
        });
        // A PKCS#11 module crashes if it is closed while a thread signs: first the threads, then the keys.
        drop(pool);
        self.snapshots.close();
        result.context("the HTTPS server failed")
    }
}

/// What each thread does with a connection. actix's `HttpServer` would hand the socket straight to OpenSSL.
fn worker(
    acceptor: SslAcceptor,
    state: web::Data<State>,
    counts: ConnectionCounts,
    limits: Limits,
    stopping: GracefulShutdownSignal,
) -> impl ServiceFactory<TcpStream, Config = (), Response = (), Error = (), InitError = ()> {
    let handshakes = Rc::new(Handshakes::new(acceptor, limits.header_timeout.0));
    let tls = fn_service(move |tcp: TcpStream| {
        let handshakes = handshakes.clone();
        async move {
            let peer = tcp.set_nodelay(true).and_then(|()| tcp.peer_addr()).map_err(drop)?;
            Ok((handshakes.accept(tcp, peer.ip()).await.ok_or(())?, Some(peer)))
        }
    });
    let app = App::new().app_data(state).default_service(web::to(routes::dispatch)).into_factory();
    let http = HttpService::build()
        .keep_alive(limits.idle_timeout.0)
        .client_request_timeout(limits.header_timeout.0)
        .client_disconnect_timeout(LINGER)
        .graceful_shutdown_signal(move || {
            let stopping = stopping.clone();
            async move { stopping.notified().await }
        })
        .on_connect_ext(move |connection: &Connection, data| {
            handshake::remember_client_certificate(connection, data);
            counts.admit(&connection.get_ref().socket, data, &limits);
        })
        .h1(map_config(app.map_err(|error| error.error_response()), |()| AppConfig::default()));
    tls.and_then(http.map_err(drop))
}

/// Takes the port.
pub fn bind(address: SocketAddr) -> anyhow::Result<TcpListener> {
    TcpListener::bind(address).map_err(|error| {
        let remedy = match error.kind() {
            ErrorKind::AddrInUse => "; stop the program that has this port, or choose another",
            ErrorKind::PermissionDenied => "; choose a port above 1023, or grant CAP_NET_BIND_SERVICE",
            ErrorKind::AddrNotAvailable => "; choose an address that this machine has",
            _ => "",
        };
        anyhow!("cannot listen on {address}: {error}{remedy}")
    })
}

/// From this call on, SIGTERM and SIGINT no longer end the process. What it gives waits for them.
pub fn termination() -> io::Result<impl FnOnce() -> io::Result<Stop>> {
    // The runtime does not exist yet, and must learn of a signal that comes before it.
    let came_early = Arc::new(AtomicBool::new(false));
    for number in [SIGTERM, SIGINT] {
        signal_hook::flag::register(number, came_early.clone())?;
    }
    Ok(move || -> io::Result<Stop> {
        let mut signals = [signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?];
        Ok(Box::pin(poll_fn(move |context| {
            let has_arrived = signals.iter_mut().any(|signal| signal.poll_recv(context).is_ready());
            if has_arrived || came_early.load(Ordering::SeqCst) { Poll::Ready(()) } else { Poll::Pending }
        })))
    })
}
