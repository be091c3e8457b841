//! How to reach PostgreSQL: the `[store]` section, with the files that it names read.

use std::time::Duration;

use anyhow::Context;
use openssl::ssl::{SslConnector, SslMethod, SslVersion};
use openssl::x509::X509;
use openssl::x509::store::X509StoreBuilder;
use postgres_openssl::MakeTlsConnector;
use secrecy::ExposeSecret;
use tokio_postgres::config::{SslMode, TargetSessionAttrs};

use crate::config::{Config, PostgresUrl};
use crate::files;

pub struct Settings {
    /// The URL, which holds no password.
    pub name: String,
    pub config: tokio_postgres::Config,
    pub tls: MakeTlsConnector,
    pub connections: usize,
    pub timeout: Duration,
}

impl Settings {
    pub fn load(file: &Config, url: &PostgresUrl) -> anyhow::Result<Self> {
        let (store, mut config) = (&file.store, url.config.clone());
        let timeout = store.timeout();
        config
            .application_name("sts")
            .connect_timeout(timeout)
            .keepalives_idle(Duration::from_secs(60))
            // A standby may not have heard of a Cancel yet.
            .target_session_attrs(TargetSessionAttrs::ReadWrite)
            .ssl_mode(if store.uses_tls() { SslMode::Require } else { SslMode::Disable });
        if let Some(path) = &store.password_file {
            let password =
                files::read_secret(&file.resolve(path.get_ref())).with_context(|| file.place(path))?;
            config.password(password.expose_secret());
        }
        // This connector verifies the chain and the host name.
        let mut tls = SslConnector::builder(SslMethod::tls_client())?;
        tls.set_min_proto_version(Some(SslVersion::TLS1_2))?;
        if let Some(path) = &store.ca {
            let mut roots = X509StoreBuilder::new()?;
            for root in
                files::certificates(&file.resolve(path.get_ref())).with_context(|| file.place(path))?
            {
                roots.add_cert(X509::from_der(root.der())?)?;
            }
            tls.set_cert_store(roots.build());
        }
        let tls = MakeTlsConnector::new(tls.build());
        Ok(Self { name: url.text.clone(), config, tls, connections: store.connections(), timeout })
    }
}
