//! Tells services of a sign-out over SAML's SOAP binding: all at once, and within one deadline.

use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Context;
use sts_core::keys::Certificate;
use sts_core::web;
use ureq::http::Uri;

use super::client::HttpClient;

/// The user's browser waits this long at most.
const DEADLINE: Duration = Duration::from_secs(5);
/// SAML bindings §3.2.3.
const HEADERS: [(&str, &str); 4] = [
    ("content-type", "text/xml; charset=utf-8"),
    ("soapaction", "\"http://www.oasis-open.org/committees/security\""),
    ("cache-control", "no-cache, no-store"),
    ("pragma", "no-cache"),
];

/// `sts-core` admits `http` addresses on loopback only.
pub struct BackChannel(Arc<HttpClient>);

impl BackChannel {
    /// Trusts `anchors` besides the system's.
    pub fn new(anchors: &[Certificate]) -> anyhow::Result<Self> {
        Ok(Self(Arc::new(HttpClient::screened(anchors, DEADLINE)?)))
    }
}

fn post(client: &HttpClient, url: &str, message: &str) -> anyhow::Result<Vec<u8>> {
    client.ask(&url.parse::<Uri>().context("the address is no URL")?, &HEADERS, message.as_bytes())
}

impl web::BackChannel for BackChannel {
    fn post_all(&self, messages: &[(&str, String)]) -> Vec<Result<Vec<u8>, String>> {
        let deadline = Instant::now() + DEADLINE;
        // The threads are not waited for: a handshake that trickles can outlast its timeout.
        let start = |(url, message): &(&str, String)| {
            let (client, url, message) = (self.0.clone(), (*url).to_owned(), message.clone());
            let (sender, reply) = mpsc::channel();
            let send = move || drop(sender.send(post(&client, &url, &message)));
            thread::Builder::new().name("back-channel".into()).spawn(send).map(|_| reply)
        };
        let started: Vec<_> = messages.iter().map(start).collect();
        let finish = |reply: std::io::Result<mpsc::Receiver<_>>| {
            let reply = reply?.recv_timeout(deadline.saturating_duration_since(Instant::now()));
            reply.ok().with_context(|| format!("no answer within {DEADLINE:?}"))?
        };
        started
            .into_iter()
            .map(|reply| finish(reply).map_err(|error: anyhow::Error| format!("{error:#}")))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use std::io::{self, Read, Write};
    use std::net::TcpListener;

    use openssl::ssl::{SslAcceptor, SslFiletype, SslMethod, SslVersion};
    use openssl::x509::X509;
    use sts_core::web::BackChannel as _;

    use super::*;
    use crate::testing::Site;

    fn service(status: &str, body: &str) -> String {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}/", listener.local_addr().unwrap());
        let reply = format!("HTTP/1.1 {status}\r\ncontent-length: {}\r\n\r\n{body}", body.len());
        thread::spawn(move || {
            let (mut stream, _) = listener.accept()?;
            stream.read_exact(&mut [0])?;
            stream.write_all(reply.as_bytes())?;
            io::copy(&mut stream, &mut io::sink())
        });
        url
    }

    /// Sends its certificate `count` times, under a suite of TLS 1.3 or else in TLS 1.2.
    fn tls_service(site: &Site, suite: Option<&str>, count: usize) -> String {
        let own = X509::from_pem(&std::fs::read(site.path("tls.pem")).unwrap()).unwrap();
        let mut tls = SslAcceptor::mozilla_intermediate_v5(SslMethod::tls_server()).unwrap();
        match suite {
            Some(suite) => tls.set_ciphersuites(suite).unwrap(),
            None => tls.set_max_proto_version(Some(SslVersion::TLS1_2)).unwrap(),
        }
        tls.set_private_key_file(site.path("tls.key"), SslFiletype::PEM).unwrap();
        tls.set_certificate(&own).unwrap();
        (1..count).for_each(|_| tls.add_extra_chain_cert(own.clone()).unwrap());
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("https://localhost:{}/", listener.local_addr().unwrap().port());
        thread::spawn(move || {
            let mut stream = tls.build().accept(listener.accept()?.0).map_err(io::Error::other)?;
            stream.read_exact(&mut [0])?;
            stream.write_all(b"HTTP/1.1 200 OK\r\ncontent-length: 4\r\n\r\ndone")?;
            io::copy(&mut stream, &mut io::sink())
        });
        url
    }

    #[test]
    fn a_services_chain_is_measured() {
        let site = Site::new();
        let channel = BackChannel::new(&crate::files::certificates(&site.path("tls.pem")).unwrap()).unwrap();
        for suite in crate::tls_screen::READABLE_SUITES.split(':').map(Some).chain([None]) {
            let urls = [10, 11].map(|count| tls_service(&site, suite, count));
            let replies = channel.post_all(&urls.each_ref().map(|url| (url.as_str(), "<a/>".to_owned())));
            assert_eq!(replies[0].as_deref(), Ok(&b"done"[..]));
            assert!(replies[1].as_ref().unwrap_err().contains("more than 10 certificates"), "{replies:?}");
        }
    }

    #[test]
    fn one_service_s_failure_leaves_the_others_their_answers() {
        let silent = TcpListener::bind("127.0.0.1:0").unwrap();
        let urls = [
            format!("http://{}/", silent.local_addr().unwrap()),
            service("200 OK", &"x".repeat(65 << 10)),
            service(&format!("302 Found\r\nlocation: {}", service("200 OK", "elsewhere")), ""),
            service("200 OK", "done"),
        ];
        let messages = urls.each_ref().map(|url| (url.as_str(), "<a/>".to_owned()));
        let replies = BackChannel::new(&[]).unwrap().post_all(&messages);
        for (reply, cause) in replies.iter().zip(["no answer within 5s", "larger than 64 KiB", "status 302"])
        {
            assert!(reply.as_ref().is_err_and(|error| error.contains(cause)), "{reply:?}");
        }
        assert_eq!(replies[3].as_deref(), Ok(&b"done"[..]));
    }
}
