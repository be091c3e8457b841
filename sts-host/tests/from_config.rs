//! This crate alone leads from an `sts.toml` to tokens: no listener, log or metrics are set up.

// The unit tests use the rest of it.
#[allow(dead_code)]
#[cfg(test)]
#[path = "../src/testing/site.rs"]
mod site;

use chrono::Utc;
use sts_core::client::{Call, Client};
use sts_core::{Endpoint, Request};
use sts_host::config::Config;
use sts_host::setup::Setup;
use sts_host::{files, store};

#[test]
fn a_configuration_becomes_a_service_that_issues_tokens() {
    let site = site::Site::new();
    for listeners_file in ["tls.pem", "tls.key"] {
        std::fs::remove_file(site.path(listeners_file)).unwrap();
    }
    let config = Config::load(&site.path("sts.toml")).unwrap();
    let service = Setup::load(&config, store::open(&config).unwrap(), Utc::now()).unwrap().service;

    let client = Client::new("https://localhost:8443/sts/Transport");
    let exchange = client.prepare(&Call::issue("urn:a"), Utc::now()).unwrap();
    let caller = files::certificate(&site.path("reception.pem")).unwrap();
    let request = Request::new(Endpoint::Transport, exchange.body().as_bytes(), Utc::now());
    let response = service.handle(request.tls_client_certificate(caller.der()));
    assert!(response.status() == 200 && response.body().contains("<saml2:Assertion"), "{}", response.body());
}
