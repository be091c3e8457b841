//! `sts check`: does everything that a start does, short of listening and changing the store.

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::Context;
use chrono::Utc;
use serde::Serialize;
use serde_json::json;
use sts_host::config::Config;
use sts_host::setup::{CertificateReport, PeerReport, ReloadState, Report, ServiceReport};
use sts_host::store::{self, Sqlite, StoreReport};

use super::input;
use crate::http::setup::{ServerReport, ServerSetup};
use crate::output;

/// Check the configuration, keys, certificates and store without serving
///
/// Tries every key that is in use, so it logs in to PKCS#11 tokens. It neither creates nor changes the
/// store, and may run beside the server. Exits with 0 if all is usable, else with 1 at the first
/// problem.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sts check --config sts.toml")]
pub struct Args {
    /// The configuration file
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Print the result as JSON, with `ok` true or false
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let result = check(&args.config);
    match &result {
        Ok(findings) if args.json => output::json(&serde_json::to_value(findings)?)?,
        Ok(findings) => findings.lines().iter().try_for_each(|line| output::line(&output::escape(line)))?,
        Err(error) if args.json => output::json(&json!({"ok": false, "error": format!("{error:#}")}))?,
        Err(_) => {}
    }
    result.map(|_| ExitCode::SUCCESS)
}

#[derive(Serialize)]
struct Findings {
    ok: bool,
    server: ServerReport,
    #[serde(flatten)]
    setup: Report,
    store: StoreReport,
}

fn check(path: &Path) -> anyhow::Result<Findings> {
    let config = Config::load(path)?;
    let store = store::examine(&config)?;
    // The service is built only to see that it can be, so it gets a store that is thrown away.
    let scratch =
        tempfile::tempdir().context("cannot make a temporary directory; set TMPDIR to a writable one")?;
    let scratch_store = Arc::new(Sqlite::open(&scratch.path().join("state.db"))?);
    let ServerSetup { server, report, .. } =
        ServerSetup::load(&config, scratch_store, &ReloadState::default(), input::pin_prompt(), Utc::now())?;
    Ok(Findings { ok: true, server, setup: report, store })
}

impl Findings {
    fn lines(&self) -> Vec<String> {
        let server = &self.server;
        let Report { keys, clients, passive_clients, domain, warnings } = &self.setup;
        let mut lines = vec![
            format!("server   {}, bound to {} when it serves", server.public_url, server.listen),
            format!("         TLS {}", server.tls_versions.join(" and ")),
            certificate_line(&server.certificate),
        ];
        for key in keys {
            let card = key.telematik_id.as_ref().zip(key.algorithm.as_ref());
            let card = card.map(|(id, algorithm)| format!(", Telematik-ID {id}, signs with {algorithm}"));
            let in_domain = key.uses.iter().filter(|&&purpose| purpose != "card");
            let uses: String =
                card.into_iter().chain(in_domain.map(|key| format!(", the domain's {key}"))).collect();
            lines.push(format!("key      {} ({}){uses}", key.name, key.source));
            lines.push(certificate_line(&key.certificate));
        }
        for client in clients {
            let (name, card) = (&client.name, &client.card);
            lines.push(format!("client   {name} ({}), uses the card {card}", client.authentication));
            lines.extend(client.certificate.as_ref().map(certificate_line));
        }
        for client in passive_clients {
            lines.push(format!("service  {}, gets the card's token through a client's browser", client.id));
            lines.extend(reply_lines(&client.reply_urls));
        }
        if let Some(domain) = domain {
            lines.push(format!("domain   {}", domain.issuer));
            lines.extend(
                domain.certificate_sign_in.then(|| "         asks browsers for a certificate".to_owned()),
            );
            lines.extend(domain.attributes.iter().map(|service| {
                let roles = Vec::from_iter(service.roles.iter().map(String::as_str)).join(", ");
                let users =
                    if roles.is_empty() { "nobody yet".to_owned() } else { format!("the roles {roles}") };
                format!("         attribute service at {}, for {users}", service.url)
            }));
            lines.extend(domain.ldap.iter().map(|url| format!("ldap     {url}")));
            lines.extend(domain.services.iter().flat_map(service_lines));
            lines.extend(domain.peers.iter().flat_map(peer_lines));
        }
        let state = match self.store.schema_version {
            Some(version) => format!("schema version {version}"),
            None => "will be created at the first start".to_owned(),
        };
        lines.push(format!("store    {}, {state}", self.store.path));
        lines.extend(warnings.iter().map(|warning| format!("warning  {warning}")));
        lines.push("The configuration is usable.".to_owned());
        lines
    }
}

fn service_lines(service: &ServiceReport) -> Vec<String> {
    let claims = if service.claims.is_empty() { "no claims".to_owned() } else { service.claims.join(", ") };
    let mut lines = vec![format!(
        "service  {}, needs authentication {} and registration {}, gets {claims}",
        service.id, service.min_authentication, service.min_registration
    )];
    lines.extend(service.certificate.as_ref().map(certificate_line));
    lines.extend(
        (service.profile == Some("de-mail"))
            .then(|| "         De-Mail cards, always at authentication high or above".to_owned()),
    );
    lines.extend(reply_lines(&service.reply_urls));
    lines.extend(service.metadata.iter().map(|file| saml_line("SAML Web SSO", file, service.profile)));
    lines.extend(service.metadata_certificates.iter().map(certificate_line));
    lines
}

fn reply_lines(urls: &[String]) -> impl Iterator<Item = String> {
    urls.iter().map(|url| format!("         WS-Federation to {url}"))
}

fn saml_line(purpose: &str, metadata: &str, profile: Option<&str>) -> String {
    let profile = profile.map(|name| format!(", profile {name}")).unwrap_or_default();
    format!("         {purpose} by {metadata}{profile}")
}

fn peer_lines(peer: &PeerReport) -> Vec<String> {
    let claims = if peer.claims.is_empty() { "no claims".to_owned() } else { peer.claims.join(", ") };
    let mut lines = vec![format!(
        "{:8} {}, up to authentication {} and registration {}, mapped to {claims}",
        peer.kind, peer.name, peer.max_authentication, peer.max_registration
    )];
    lines.extend(peer.certificates.iter().map(certificate_line));
    lines.extend(peer.authority.iter().map(|name| format!("         certified by the authority {name}")));
    lines.extend(peer.signers.iter().map(|name| format!("         signer {name}")));
    if let Some(upstream) = &peer.upstream {
        lines.push(saml_line("upstream for browsers", &upstream.metadata, upstream.profile));
        lines.extend(upstream.methods.iter().map(|name| format!("         method {name}")));
    }
    lines
}

fn certificate_line(certificate: &CertificateReport) -> String {
    format!("         {}, valid until {}, {}", certificate.key, certificate.not_after, certificate.subject)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::Site;

    #[test]
    fn check_describes_the_set_up_and_creates_no_store() {
        let site = Site::new();
        let findings = check(&site.path("sts.toml")).unwrap();
        let text = findings.lines().join("\n");
        assert!(text.contains("practice (file), Telematik-ID 1-20-Test, signs with ecdsa-sha256"), "{text}");
        assert!(text.contains("reception (certificate), uses the card practice"), "{text}");
        let json = serde_json::to_value(&findings).unwrap();
        assert_eq!(json["keys"][0]["certificate"]["key"], "brainpoolP256r1");
        assert_eq!(json["warnings"], json!([]));
        assert!(!site.path("state.db").exists());
    }

    #[test]
    fn check_finds_a_damaged_store() {
        let site = Site::new();
        site.write("state.db", "These bytes are not a database, whatever the name of the file says.");
        let error = format!("{:#}", check(&site.path("sts.toml")).err().unwrap());
        assert!(error.contains("state.db") && error.contains("not a database"), "{error}");
    }
}
