//! A socket whose bytes pass the screen before OpenSSL gets them.

use std::io::{self, ErrorKind, Read, Write};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use openssl::error::ErrorStack;
use openssl::ssl::SslRef;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::records::Screen;
use super::traffic_key;

/// A read that the screen refuses fails with a [`Refusal`](super::Refusal) inside its error.
pub struct Screened<S> {
    pub socket: S,
    screen: Option<Box<Screen>>,
}

impl<S> Screened<S> {
    /// The connection's context needs [`OPTIONS`](super::OPTIONS), and must share its traffic keys if a
    /// chain can come.
    pub fn new(socket: S, connection: &mut SslRef) -> Result<Self, ErrorStack> {
        Ok(Self { socket, screen: Some(Box::new(Screen::new(traffic_key::expect(connection)?))) })
    }

    pub(crate) fn unscreened(socket: S) -> Self {
        Self { socket, screen: None }
    }

    /// Stops screening, once the handshake is done.
    pub fn lift(&mut self) {
        self.screen = None;
    }

    pub fn has_seen_client_hello(&self) -> bool {
        self.screen.as_ref().is_some_and(|screen| screen.has_seen_client_hello())
    }

    fn see(&mut self, bytes: Option<&[u8]>) -> io::Result<()> {
        let Some((screen, bytes)) = self.screen.as_mut().zip(bytes) else { return Ok(()) };
        screen.see(bytes).map_err(|refusal| io::Error::new(ErrorKind::InvalidData, refusal))
    }
}

impl<S: Read> Read for Screened<S> {
    fn read(&mut self, buf: &mut [u8]) -> io::Result<usize> {
        let count = self.socket.read(buf)?;
        self.see(buf.get(..count)).map(|()| count)
    }
}

impl<S: Write> Write for Screened<S> {
    fn write(&mut self, buf: &[u8]) -> io::Result<usize> {
        self.socket.write(buf)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.socket.flush()
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Screened<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let start = buf.filled().len();
        ready!(Pin::new(&mut self.socket).poll_read(cx, buf))?;
        Poll::Ready(self.see(buf.filled().get(start..)).inspect_err(|_| buf.set_filled(start)))
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Screened<S> {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buf: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.socket).poll_write(cx, buf)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(cx)
    }
}
