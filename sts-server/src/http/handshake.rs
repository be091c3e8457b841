//! Takes a connection through the TLS handshake, behind the screen and within a deadline.

use std::net::IpAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use actix_web::dev::Extensions;
use actix_web::rt::net::TcpStream;
use openssl::error::ErrorStack;
use openssl::ssl::{self, ClientHelloResponse, Ssl, SslAcceptor, SslAcceptorBuilder};
use sts_host::tls_screen::{Refusal, Screened};
use tokio::sync::Semaphore;
use tokio_openssl::SslStream;

use super::snapshot::Snapshots;
use super::tls::{self, ClientCertificate};
use crate::observe::metrics;

/// A handshake holds more memory than an open connection does.
const AT_ONCE: usize = 256;

pub type Connection = SslStream<Screened<TcpStream>>;

/// The handshakes of one thread.
pub struct Handshakes {
    acceptor: SslAcceptor,
    timeout: Duration,
    permits: Semaphore,
}

impl Handshakes {
    pub fn new(acceptor: SslAcceptor, timeout: Duration) -> Self {
        Self { acceptor, timeout, permits: Semaphore::new(AT_ONCE) }
    }

    pub async fn accept(&self, tcp: TcpStream, peer: IpAddr) -> Option<Connection> {
        let _permit = self.permits.acquire().await.ok()?;
        let mut ssl = Ssl::new(self.acceptor.context()).ok()?;
        let socket = Screened::new(tcp, &mut ssl).ok()?;
        let mut connection = SslStream::new(ssl, socket).ok()?;
        let outcome = tokio::time::timeout(self.timeout, Pin::new(&mut connection).accept()).await;
        if let Ok(Ok(())) = outcome {
            connection.get_mut().lift();
            return Some(connection);
        }
        // A monitor that only opens the port has begun no handshake.
        if connection.get_ref().has_seen_client_hello() {
            metrics::handshake_failed();
            if let Ok(Err(error)) = &outcome
                && let Some(cause) = refusal(error)
            {
                tracing::warn!("the client {} is refused: {cause}", peer.to_canonical());
            }
        }
        None
    }
}

/// Gives each handshake the settings of the snapshot that is current when it begins.
pub fn acceptor(snapshots: Arc<Snapshots>) -> Result<SslAcceptorBuilder, ErrorStack> {
    let mut builder = tls::common()?;
    // With no snapshot there is no certificate, and the handshake fails.
    builder.set_client_hello_callback(move |connection, _| {
        snapshots.current().map(|snapshot| snapshot.tls.apply(connection)).transpose()?;
        Ok(ClientHelloResponse::SUCCESS)
    });
    Ok(builder)
}

/// Keeps the caller's certificate with its connection. A resumed session has that of its first handshake.
pub fn remember_client_certificate(connection: &Connection, data: &mut Extensions) {
    if let Some(der) = connection.ssl().peer_certificate().and_then(|it| it.to_der().ok()) {
        data.insert(ClientCertificate(der.into()));
    }
}

fn refusal(error: &ssl::Error) -> Option<&Refusal> {
    error.io_error()?.get_ref()?.downcast_ref()
}
