//! How `sts request` treats servers that misbehave, each played by a thread on loopback.

use std::io::{self, Read, Write};
use std::net::TcpListener;

use openssl::ssl::{SslAcceptor, SslFiletype, SslMethod};

use crate::support::{AS_CLIENT, Run, Trial};

/// Answers one connection with `reply`, as the trial's TLS server, and returns its URL.
fn serve_once(trial: &Trial, reply: String) -> String {
    let mut tls = SslAcceptor::mozilla_intermediate_v5(SslMethod::tls_server()).unwrap();
    tls.set_certificate_chain_file(trial.path("tls.pem")).unwrap();
    tls.set_private_key_file(trial.path("tls.key"), SslFiletype::PEM).unwrap();
    let (tls, listener) = (tls.build(), TcpListener::bind("127.0.0.1:0").unwrap());
    let url = format!("https://{}/sts/Transport", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        if let Ok(mut stream) = tls.accept(listener.accept().unwrap().0) {
            let _ = stream.read(&mut [0]);
            let _ = stream.write_all(reply.as_bytes());
            let _ = io::copy(&mut stream, &mut io::sink());
        }
    });
    url
}

fn http(status: &str, body: &str) -> String {
    format!("HTTP/1.1 {status}\r\nContent-Length: {}\r\n\r\n{body}", body.len())
}

fn issue(url: &str) -> String {
    format!("request issue --audience urn:a --url {url} {AS_CLIENT}")
}

#[test]
fn a_trusted_certificate_for_another_name_is_refused() {
    let trial = Trial::new();
    trial.write("tls.pem", trial.self_signed("tls.key", "localhost"));
    trial.write("ca.pem", trial.read("tls.pem"));

    let serve = || serve_once(&trial, http("404 Not Found", ""));
    trial.run(&issue(&serve().replace("127.0.0.1", "localhost"))).fails_with("answered HTTP 404");
    trial.run(&issue(&serve())).fails_with("IP address mismatch");
}

#[test]
fn neither_a_redirect_nor_a_proxy_is_followed() {
    let trial = Trial::new();
    let bystander = TcpListener::bind("127.0.0.1:0").unwrap();
    bystander.set_nonblocking(true).unwrap();
    let address = bystander.local_addr().unwrap();
    let url = serve_once(&trial, http(&format!("302 Found\r\nLocation: https://{address}/"), ""));
    let mut command = trial.command(&issue(&url));
    command.env("ALL_PROXY", format!("http://{address}")).env_remove("NO_PROXY").env_remove("no_proxy");
    Run::of(&mut command).fails_with("redirects are not followed");
    assert_eq!(bystander.accept().unwrap_err().kind(), io::ErrorKind::WouldBlock);
}

#[test]
fn an_oversized_reply_is_refused() {
    let trial = Trial::new();
    let url = serve_once(&trial, http("200 OK", &" ".repeat(2 << 20)));
    trial.run(&issue(&url)).fails_with("larger than 1 MiB");
}

#[test]
fn a_silent_server_runs_into_the_deadline() {
    let trial = Trial::new();
    let before_handshake = TcpListener::bind("127.0.0.1:0").unwrap();
    let after_handshake = serve_once(&trial, String::new());
    for url in [format!("https://{}/", before_handshake.local_addr().unwrap()), after_handshake] {
        trial.run(&(issue(&url) + " --timeout 1s")).fails_with("did not answer within 1s");
    }
}

#[test]
fn a_reply_cannot_control_the_terminal() {
    let trial = Trial::new();
    let url = serve_once(&trial, http("502 Bad Gateway", "\x1b[2Jgone"));
    let run = trial.run(&(issue(&url) + " --verbose")).fails_with("HTTP 502");
    assert!(run.stderr.contains(r"\u{1b}[2Jgone") && !run.stderr.contains('\x1b'), "{run:#?}");
}

#[test]
fn a_url_without_tls_or_with_a_password_is_refused() {
    let trial = Trial::new();
    let own = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = own.local_addr().unwrap();
    trial.run(&issue(&format!("http://{address}/"))).fails_with("must look like https://");
    let run =
        trial.run(&issue(&format!("https://me:hunter2@{address}/ --verbose"))).fails_with("--basic-user");
    assert!(!run.stderr.contains("hunter2"));
}
