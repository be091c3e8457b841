//! `sts request`: the client, which asks a WS-Trust 1.3 service to issue, validate, renew or cancel.

use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use secrecy::{ExposeSecret, SecretString};
use serde_json::json;
use sts_core::client::{Answer, Call, KeyType, SoapVersion, Token};
use sts_core::keys::SoftwareKey;
use sts_core::verify::SamlVersion;
use tempfile::NamedTempFile;
use zeroize::Zeroizing;

use super::input;
use crate::config::parse_duration;
use crate::https_client::{self, HttpsClient, Identity};
use crate::soap_client::{Fault, SoapClient};
use crate::{describe, files, output};

const EXAMPLES: &str = "\
Examples, in a directory written by `sts init`:
  Get a token, known by a TLS certificate:
    sts request issue --audience urn:example:service --out token.xml \\
      --url https://localhost:8443/sts/Transport \\
      --ca ca.pem --tls-certificate client.pem --tls-key client.key
  Renew it in place, known by a password, and watch the messages:
    sts request renew token.xml --out token.xml --verbose \\
      --url https://localhost:8443/sts/Transport \\
      --ca ca.pem --basic-user laboratory --password-file password.txt

Exit status: 0 done or valid, 1 a fault, an invalid token or any other failure.";

/// Ask a WS-Trust 1.3 service to issue, validate, renew or cancel a token
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(subcommand)]
    operation: Operation,
}

#[derive(clap::Subcommand)]
enum Operation {
    /// Get a new token
    #[command(after_help = EXAMPLES)]
    Issue(Issue),
    /// Ask the issuer whether a token is still good
    #[command(after_help = EXAMPLES)]
    Validate(Target),
    /// Exchange a token for one with a new lifetime
    #[command(after_help = EXAMPLES)]
    Renew(Renew),
    /// End a token, together with all earlier and later renewals of it
    #[command(after_help = EXAMPLES)]
    Cancel(Target),
}

#[derive(clap::Args)]
struct Issue {
    /// The service that the token is for
    #[arg(long, value_name = "URI")]
    audience: String,
    /// Bind the token to this certificate's key [TBAuth's default: the TLS client certificate's]
    #[arg(long, value_name = "CERT")]
    use_key: Option<PathBuf>,
    /// What the token's holder must prove
    #[arg(long, value_enum)]
    key_type: Option<Proof>,
    /// The token's format
    #[arg(long, value_enum)]
    token_type: Option<Format>,
    #[command(flatten)]
    new_token: NewToken,
    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Args)]
struct Renew {
    #[command(flatten)]
    new_token: NewToken,
    #[command(flatten)]
    target: Target,
}

#[derive(clap::Args)]
struct NewToken {
    /// How long the token should last, such as 30m or 1h; the service may shorten it
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    lifetime: Option<Duration>,
    /// Save the token here and print a summary [default: print the token]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

#[derive(clap::Args)]
struct Target {
    /// The token, or a reply that holds it; - for standard input
    token_file: PathBuf,
    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Args)]
struct Connection {
    /// The service's endpoint, such as https://localhost:8443/sts/Transport
    #[arg(long)]
    url: String,
    /// Trust only these certificates for the server [default: the system's CAs]
    #[arg(long, value_name = "PEM")]
    ca: Option<PathBuf>,
    /// The TLS client certificate [default: the one in the key's file]
    #[arg(long, value_name = "PEM", requires = "tls_key")]
    tls_certificate: Option<PathBuf>,
    /// The TLS client key: PEM, DER or PKCS#12
    #[arg(long, value_name = "FILE")]
    tls_key: Option<PathBuf>,
    /// The password of an encrypted --tls-key
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_key_password_file: Option<PathBuf>,
    /// Authenticate by HTTP Basic under this name
    #[arg(long, value_name = "NAME")]
    basic_user: Option<String>,
    /// The user's password [default: ask]
    #[arg(long, value_name = "FILE", requires = "basic_user")]
    password_file: Option<PathBuf>,
    /// The SOAP version [default: 1.1 for /sts/Transport, else 1.2]
    #[arg(long, value_enum, value_name = "VERSION")]
    soap: Option<Soap>,
    /// Give up after this long
    #[arg(long, value_name = "DURATION", value_parser = parse_duration, default_value = "30s")]
    timeout: Duration,
    /// Show both messages on standard error, with passwords hidden
    #[arg(long)]
    verbose: bool,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Proof {
    /// Nothing: whoever has the token can use it
    Bearer,
    /// That it has the private key to the token's public key
    Public,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    /// SAML 2.0
    Saml2,
    /// SAML 1.1
    Saml1,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Soap {
    #[value(name = "1.1")]
    V1_1,
    #[value(name = "1.2")]
    V1_2,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let (mut call, connection, new_token) = match &args.operation {
        Operation::Issue(issue) => (issue.call()?, &issue.connection, Some(&issue.new_token)),
        Operation::Validate(target) => (Call::validate(&target.token()?), &target.connection, None),
        Operation::Renew(Renew { new_token, target }) => {
            (Call::renew(&target.token()?), &target.connection, Some(new_token))
        }
        Operation::Cancel(target) => (Call::cancel(&target.token()?), &target.connection, None),
    };
    if let Some(lifetime) = new_token.and_then(|token| token.lifetime) {
        call = call.lifetime(lifetime);
    }
    let out = new_token.and_then(|token| token.out.as_deref());
    match connection.open()?.call(&call) {
        Ok(answer) => report(&answer, out, connection.json),
        Err(error) => match error.downcast_ref() {
            Some(Fault { code, reason }) if connection.json => {
                output::json(&json!({ "fault": code, "reason": reason })).map(|()| ExitCode::FAILURE)
            }
            _ => Err(error),
        },
    }
}

impl Issue {
    fn call(&self) -> anyhow::Result<Call> {
        let mut call = Call::issue(&self.audience);
        if let Some(path) = &self.use_key {
            ensure!(
                !matches!(self.key_type, Some(Proof::Bearer)),
                "a bearer token has no key: drop --use-key"
            );
            call = call.use_key(&files::certificate(path)?);
        }
        call = match self.key_type {
            Some(Proof::Bearer) => call.key_type(KeyType::Bearer),
            Some(Proof::Public) => call.key_type(KeyType::PublicKey),
            None => call,
        };
        Ok(match self.token_type {
            Some(Format::Saml2) => call.token_type(SamlVersion::V2_0),
            Some(Format::Saml1) => call.token_type(SamlVersion::V1_1),
            None => call,
        })
    }
}

impl Target {
    fn token(&self) -> anyhow::Result<Token> {
        Token::parse(&input::read(&self.token_file)?).map_err(|error| {
            anyhow!("{}: {}", input::name(&self.token_file), output::escape(&error.to_string()))
        })
    }
}

impl Connection {
    fn open(&self) -> anyhow::Result<SoapClient> {
        // Before any prompt, and before `--verbose` could show a password in the URL.
        https_client::parse_url(&self.url)?;
        let anchors = self.ca.as_deref().map(files::certificates).transpose()?;
        let identity = self.tls_key.as_deref().map(|key| self.identity(key)).transpose()?;
        Ok(SoapClient {
            https: HttpsClient::new(anchors.as_deref(), identity.as_ref(), self.timeout)?,
            url: self.url.clone(),
            version: self.soap.map(|soap| match soap {
                Soap::V1_1 => SoapVersion::V1_1,
                Soap::V1_2 => SoapVersion::V1_2,
            }),
            basic: self.basic_user.as_deref().map(|user| self.basic(user)).transpose()?,
            verbose: self.verbose,
        })
    }

    fn identity(&self, key_file: &Path) -> anyhow::Result<Identity> {
        let password = self.tls_key_password_file.as_deref().map(files::read_secret).transpose()?;
        let password = password.as_ref().map(|password| password.expose_secret());
        let key = SoftwareKey::parse(&Zeroizing::new(files::read(key_file)?), password)
            .with_context(|| format!("cannot use {} as the TLS key", key_file.display()))?;
        let chain = match &self.tls_certificate {
            Some(path) => files::certificates(path)?,
            None => key.certificates().to_vec(),
        };
        ensure!(!chain.is_empty(), "{} holds no certificate; add --tls-certificate", key_file.display());
        Ok(Identity { key, chain })
    }

    fn basic(&self, user: &str) -> anyhow::Result<(String, SecretString)> {
        ensure!(!user.contains(':'), "--basic-user takes the name alone, which cannot hold a colon");
        let password = match &self.password_file {
            Some(path) => files::read_secret(path)?,
            None => rpassword::prompt_password(format!("Password for {}: ", output::escape(user)))
                .context("cannot ask for the password; use --password-file")?
                .into(),
        };
        Ok((user.to_owned(), password))
    }
}

fn report(answer: &Answer, out: Option<&Path>, as_json: bool) -> anyhow::Result<ExitCode> {
    let (text, value, status) = match answer {
        Answer::Token(token) => return deliver(token, out, as_json).map(|()| ExitCode::SUCCESS),
        Answer::Valid => ("Valid".to_owned(), json!({ "valid": true }), ExitCode::SUCCESS),
        Answer::Invalid { reason } => {
            (format!("Invalid: {reason}"), json!({ "valid": false, "reason": reason }), ExitCode::FAILURE)
        }
        Answer::Cancelled => ("Cancelled".to_owned(), json!({ "cancelled": true }), ExitCode::SUCCESS),
        _ => bail!("the service's answer is of an unknown kind; --verbose shows it"),
    };
    if as_json { output::json(&value) } else { output::line(&output::escape(&text)) }.map(|()| status)
}

fn deliver(token: &Token, out: Option<&Path>, as_json: bool) -> anyhow::Result<()> {
    if let Some(path) = out {
        save(token, path)?;
    }
    match out {
        _ if as_json => {
            let assertion = describe::assertion_json(token.assertion());
            output::json(&describe::merged(assertion, json!({ "token": token.xml() })))
        }
        Some(path) => {
            describe::assertion_table(token.assertion()).print(&format!("Saved {}", path.display()))
        }
        None if io::stdout().is_terminal() => output::line(&output::escape_document(token.xml())),
        // A pipe or file must get the very bytes that were signed.
        None => output::line(token.xml()),
    }
}

/// Saves a token for its owner's eyes only. An earlier file stays whole until the new one is complete.
pub fn save(token: &Token, path: &Path) -> anyhow::Result<()> {
    let write = || -> io::Result<()> {
        if path.metadata().is_ok_and(|target| !target.is_file()) {
            // A device or pipe is written to, never replaced.
            return std::fs::write(path, token.xml());
        }
        let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
        // Only the kind of error is kept, since the rest names the temporary file.
        let mut file = NamedTempFile::new_in(path.parent().unwrap_or(&path)).map_err(|error| error.kind())?;
        file.write_all(token.xml().as_bytes())?;
        file.persist(path)?;
        Ok(())
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}
