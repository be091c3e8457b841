//! Takes a connection through the TLS handshake, behind the screen and within a deadline.

use std::net::IpAddr;
use std::pin::Pin;
use std::time::Duration;

use actix_web::rt::net::TcpStream;
use openssl::ssl::{self, Ssl, SslAcceptor};
use sts_host::tls_screen::{Refusal, Screened};
use tokio::sync::Semaphore;
use tokio_openssl::SslStream;

use crate::observe::metrics;

/// A handshake holds more memory than an open connection does.
const AT_ONCE: usize = 256;

pub type Connection = SslStream<Screened<TcpStream>>;

/// The handshakes of one thread.
pub struct Handshakes {
    acceptor: SslAcceptor,
    timeout: Duration,
    places: Semaphore,
}

impl Handshakes {
    pub fn new(acceptor: SslAcceptor, timeout: Duration) -> Self {
        Self { acceptor, timeout, places: Semaphore::new(AT_ONCE) }
    }

    pub async fn accept(&self, tcp: TcpStream, peer: IpAddr) -> Option<Connection> {
        let _place = self.places.acquire().await.ok()?;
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

fn refusal(error: &ssl::Error) -> Option<&Refusal> {
    error.io_error()?.get_ref()?.downcast_ref()
}
