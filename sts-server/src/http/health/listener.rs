//! The plain-HTTP port for monitors, on threads of its own so that it answers while the service is overloaded.

use std::io::{self, Write};
use std::net::TcpListener;
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};

use actix_web::http::StatusCode;
use actix_web::web::{self, Data};
use actix_web::{App, HttpRequest, HttpResponse, HttpServer, rt};
use anyhow::Context;
use tokio::sync::oneshot;

use super::{answer, plain};
use crate::http::snapshot::Snapshots;

/// Few, so that this port cannot use up the service's file descriptors.
const MAX_CONNECTIONS: usize = 64;

/// Serves until it is dropped.
pub struct Listener {
    stop: Option<oneshot::Sender<()>>,
    thread: Option<JoinHandle<()>>,
}

impl Listener {
    pub fn start(socket: TcpListener, snapshots: Arc<Snapshots>) -> anyhow::Result<Self> {
        let address = socket.local_addr()?;
        let (stop, stopped) = oneshot::channel::<()>();
        let (report, started) = mpsc::channel();
        let snapshots = Data::from(snapshots);
        let app = move || App::new().app_data(snapshots.clone()).default_service(web::to(dispatch));
        let serve = async move {
            let server = HttpServer::new(app)
                .workers(1)
                .max_connections(MAX_CONNECTIONS)
                .shutdown_timeout(0)
                .shutdown_signal(async move { drop(stopped.await) })
                .listen(socket)
                .map(HttpServer::run);
            match server {
                Err(error) => drop(report.send(Err(error))),
                Ok(server) => {
                    drop(report.send(Ok(())));
                    if let Err(error) = server.await {
                        tracing::error!(cause = error.to_string(), "the monitoring listener failed");
                    }
                }
            }
        };
        let thread = thread::Builder::new().name("monitoring".to_owned());
        let thread = thread.spawn(move || rt::System::new().block_on(serve))?;
        started.recv()?.with_context(|| format!("cannot serve monitors on {address}"))?;
        let _ = io::stderr().write_all(format!("monitoring on {address}\n").as_bytes());
        Ok(Self { stop: Some(stop), thread: Some(thread) })
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        drop(self.stop.take());
        drop(self.thread.take().map(JoinHandle::join));
    }
}

async fn dispatch(request: HttpRequest, snapshots: Data<Snapshots>) -> HttpResponse {
    let Some(snapshot) = snapshots.current() else {
        return plain(StatusCode::SERVICE_UNAVAILABLE, "the server is stopping\n");
    };
    let unknown = || plain(StatusCode::NOT_FOUND, "this port serves /healthz, /readyz and /metrics\n");
    answer(&request, &snapshot).await.unwrap_or_else(unknown)
}
