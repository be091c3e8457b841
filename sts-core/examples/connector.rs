//! Answers one TBAuth request from standard input, with no HTTP server.
//!
//!     cargo run --example connector -- card.key card.pem client.pem < request.xml

use std::sync::{Arc, Mutex};
use std::{collections::HashSet, env, error::Error, fs, io, time::SystemTime};

use chrono::{DateTime, Utc};
use sts_core::keys::{Certificate, KeyPair, SoftwareKey};
use sts_core::store::{Store, StoreError};
use sts_core::tbauth::{Card, Client, TbAuth};
use sts_core::{Endpoint, Request, Service};

/// A real connector writes cancellations to disk before it returns.
#[derive(Default)]
struct Cancellations(Mutex<HashSet<String>>);

impl Store for Cancellations {
    fn cancel(&self, family: &str, _keep_until: DateTime<Utc>) -> Result<(), StoreError> {
        self.0.lock().map_err(StoreError::new)?.insert(family.to_owned());
        Ok(())
    }

    fn is_cancelled(&self, family: &str) -> Result<bool, StoreError> {
        Ok(self.0.lock().map_err(StoreError::new)?.contains(family))
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let files = env::args().skip(1).map(fs::read).collect::<Result<Vec<_>, _>>()?;
    let [key, certificate, client] = files.as_slice() else {
        return Err("usage: KEY CERTIFICATE CLIENT".into());
    };
    let (client, now) = (Certificate::parse(client)?, SystemTime::now().into());

    // Any `PrivateKey` will do here: a connector passes its own card terminal.
    let key = KeyPair::new(Arc::new(SoftwareKey::parse(key, None)?), Certificate::parse(certificate)?);
    let tbauth =
        TbAuth::new().client(Client::with_certificate("reception", client.clone(), Card::new(key, now)?));
    let service = Service::builder("https://konnektor.konlan", Arc::new(Cancellations::default()))
        .tbauth(tbauth)
        .build()?;

    // The connector's TLS stack supplies the certificate whose key the caller proved.
    let body = io::read_to_string(io::stdin())?;
    let response = service
        .handle(Request::new(Endpoint::Transport, body.as_bytes(), now).tls_client_certificate(client.der()));
    eprintln!("HTTP {}: {:?}", response.status(), response.audit());
    println!("{}", response.body());
    Ok(())
}
