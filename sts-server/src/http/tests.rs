//! The server as a TLS client on loopback sees it.

use std::io::Read;
use std::net::TcpStream;
use std::thread::{self, JoinHandle};

use chrono::Utc;
use openssl::ssl::{SslConnector, SslConnectorBuilder, SslFiletype, SslMethod, SslStream, SslVersion};
use sts_core::client::{Call, Client};
use tokio::sync::oneshot;

use super::*;
use crate::testing::{BRAINPOOL, CONFIG, P256, Site};

const LIMIT: usize = 1 << 20;

struct Running {
    address: SocketAddr,
    stop: Option<(oneshot::Sender<()>, JoinHandle<anyhow::Result<()>>)>,
}

impl Running {
    fn start(site: &Site, config: &str) -> Self {
        let snapshot = site.load(config).unwrap().snapshot;
        let snapshots = Arc::new(Snapshots::new(snapshot));
        let listener = bind("127.0.0.1:0".parse().unwrap()).unwrap();
        let address = listener.local_addr().unwrap();
        let server = Server { listener, snapshots, limits: Default::default() };
        let (stop, stopped) = oneshot::channel();
        let thread = thread::spawn(|| server.run(|| Ok(Box::pin(async { stopped.await.unwrap() }))));
        Self { address, stop: Some((stop, thread)) }
    }

    fn connect(&self, client: SslConnectorBuilder) -> Option<SslStream<TcpStream>> {
        client.build().connect("localhost", TcpStream::connect(self.address).unwrap()).ok()
    }

    fn send(&self, client: SslConnectorBuilder, request: &str) -> String {
        exchange(&mut self.connect(client).unwrap(), request)
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let (stop, thread) = self.stop.take().unwrap();
        stop.send(()).unwrap();
        thread.join().unwrap().unwrap();
    }
}

fn client(site: &Site, name: Option<&str>) -> SslConnectorBuilder {
    let mut client = SslConnector::builder(SslMethod::tls_client()).unwrap();
    client.set_ca_file(site.path("tls.pem")).unwrap();
    client.set_groups_list(sts_host::tls::GROUPS).unwrap();
    if let Some(name) = name {
        client.set_certificate_chain_file(site.path(&format!("{name}.pem"))).unwrap();
        client.set_private_key_file(site.path(&format!("{name}.key")), SslFiletype::PEM).unwrap();
    }
    client
}

fn exchange(stream: &mut SslStream<TcpStream>, request: &str) -> String {
    stream.write_all(request.as_bytes()).unwrap();
    let mut reply = String::new();
    stream.read_to_string(&mut reply).unwrap();
    reply
}

fn request(method_and_path: &str, headers: &str, body: &str) -> String {
    let length = body.len();
    format!(
        "{method_and_path} HTTP/1.1\r\nHost: a\r\nConnection: close\r\n{headers}Content-Length: {length}\r\n\r\n{body}"
    )
}

/// The call as an HTTP request, its body padded with spaces to `length` bytes if it is shorter.
fn post(call: &Call, headers: &str, length: usize) -> String {
    let call = Client::new("https://localhost:8443/sts/Transport").prepare(call, Utc::now()).unwrap();
    let soap: String = call.headers().iter().map(|(name, value)| format!("{name}: {value}\r\n")).collect();
    let padding = " ".repeat(length.saturating_sub(call.body().len()));
    request("POST /sts/Transport", &(soap + headers), &format!("{}{padding}", call.body()))
}

fn issue() -> String {
    post(&Call::issue("urn:a"), "", 0)
}

#[track_caller]
fn assert_token(reply: &str) {
    assert!(reply.starts_with("HTTP/1.1 200") && reply.contains("<saml2:Assertion"), "{reply}");
}

#[test]
fn only_a_registered_certificate_gets_a_token() {
    let site = Site::new();
    site.party("stranger", P256);
    let server = Running::start(&site, CONFIG);
    assert_token(&server.send(client(&site, Some("reception")), &issue()));
    for caller in [Some("stranger"), None] {
        assert!(server.send(client(&site, caller), &issue()).contains("FailedAuthentication"));
    }
}

#[test]
fn a_registered_certificate_sent_as_part_of_a_strangers_chain_counts_for_nothing() {
    let site = Site::new();
    let (_, registered) = site.party("reception", P256);
    site.party("stranger", P256);
    let server = Running::start(&site, CONFIG);
    let mut stranger = client(&site, Some("stranger"));
    stranger.add_extra_chain_cert(registered).unwrap();
    assert!(server.send(stranger, &issue()).contains("FailedAuthentication"));
}

#[test]
fn brainpool_certificates_work_on_either_side() {
    for (server_curve, client_curve, version) in [
        (P256, P256, "TLSv1.3"),
        (BRAINPOOL, P256, "TLSv1.2"),
        (P256, BRAINPOOL, "TLSv1.2"),
        (BRAINPOOL, BRAINPOOL, "TLSv1.2"),
    ] {
        let site = Site::new();
        site.party("tls", server_curve);
        site.party("reception", client_curve);
        let server = Running::start(&site, CONFIG);
        let mut stream = server.connect(client(&site, Some("reception"))).unwrap();
        assert_eq!(stream.ssl().version_str(), version);
        assert_token(&exchange(&mut stream, &issue()));
    }
}

#[test]
fn the_chain_is_sent_with_the_servers_own_certificate_first() {
    let site = Site::new();
    let ((_, own), (_, issuer)) = (site.party("tls", P256), site.party("issuer", P256));
    site.write("chain.pem", [issuer.to_pem().unwrap(), own.to_pem().unwrap()].concat());
    let server = Running::start(&site, &CONFIG.replace("tls.pem", "chain.pem"));
    let stream = server.connect(client(&site, None)).unwrap();
    let sent: Vec<_> = stream.ssl().peer_cert_chain().unwrap().iter().map(ToOwned::to_owned).collect();
    assert_eq!(sent, [own, issuer]);
}

#[test]
fn other_ciphers_and_curves_fail_the_handshake() {
    let site = Site::new();
    let server = Running::start(&site, CONFIG);
    let connects = |version, cipher: &str, groups| {
        let mut client = client(&site, None);
        client.set_max_proto_version(Some(version)).unwrap();
        client.set_groups_list(groups).unwrap();
        match version {
            SslVersion::TLS1_3 => client.set_ciphersuites(cipher).unwrap(),
            _ => client.set_cipher_list(cipher).unwrap(),
        }
        server.connect(client).is_some()
    };
    assert!(connects(SslVersion::TLS1_2, "ECDHE-ECDSA-AES128-GCM-SHA256", "P-256"));
    assert!(!connects(SslVersion::TLS1_2, "ECDHE-ECDSA-AES128-SHA256", "P-256"));
    assert!(!connects(SslVersion::TLS1_2, "ECDHE-ECDSA-CHACHA20-POLY1305", "P-256"));
    assert!(connects(SslVersion::TLS1_3, "TLS_AES_256_GCM_SHA384", "P-384"));
    assert!(!connects(SslVersion::TLS1_3, "TLS_CHACHA20_POLY1305_SHA256", "P-384"));
    assert!(!connects(SslVersion::TLS1_3, "TLS_AES_256_GCM_SHA384", "X25519"));
}

#[test]
fn a_password_client_needs_no_certificate() {
    let site = Site::new();
    site.write("password", "correct horse battery\r\n");
    let config = CONFIG.replace("certificate = \"reception.pem\"", "password_file = \"password\"");
    let server = Running::start(&site, &config);
    let holder = sts_host::files::certificate(&site.path("reception.pem")).unwrap();
    let call = Call::issue("urn:a").use_key(&holder);
    let with = |credentials: &str| {
        let header =
            format!("Authorization: Basic {}\r\n", openssl::base64::encode_block(credentials.as_bytes()));
        server.send(client(&site, None), &post(&call, &header, 0))
    };
    assert!(with("reception:correct horse batterx").contains("FailedAuthentication"));
    let challenge = server.send(client(&site, None), &issue());
    assert!(
        challenge.starts_with("HTTP/1.1 401") && challenge.contains("www-authenticate: Basic"),
        "{challenge}"
    );
    assert_token(&with("reception:correct horse battery"));
}

#[test]
fn a_client_that_sends_too_much_can_finish_and_read_its_413() {
    let site = Site::new();
    let server = Running::start(&site, CONFIG);
    let send =
        |length| server.send(client(&site, Some("reception")), &post(&Call::issue("urn:a"), "", length));
    for length in [LIMIT + 1, 16 * LIMIT] {
        assert!(send(length).starts_with("HTTP/1.1 413"));
    }
    assert_token(&send(LIMIT));
}

#[test]
fn documents_are_public_and_other_requests_are_told_where_to_go() {
    let site = Site::new();
    let server = Running::start(&site, CONFIG);
    for (target, status, expected) in [
        ("GET /healthz", 200, "ok\n"),
        ("GET /sts/Transport?WSDL", 200, "RequireClientCertificate"),
        ("GET /connector.sds", 200, "https://localhost:8443/sts/Transport"),
        ("GET /sts/Transport", 405, "allow: POST"),
        ("POST /healthz", 405, "allow: GET, HEAD"),
        ("POST /sts/other", 404, "/connector.sds"),
    ] {
        let reply = server.send(client(&site, None), &request(target, "", ""));
        assert!(reply.starts_with(&format!("HTTP/1.1 {status}")) && reply.contains(expected), "{reply}");
    }
}

#[test]
fn a_taken_port_is_reported_with_its_remedy() {
    let first = bind("127.0.0.1:0".parse().unwrap()).unwrap();
    assert!(bind(first.local_addr().unwrap()).unwrap_err().to_string().contains("choose another"));
}
