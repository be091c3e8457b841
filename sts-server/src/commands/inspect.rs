//! `sts inspect`: shows a certificate, token or message without trusting it.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::bail;
use serde_json::{Map, Value, json};
use sts_core::keys::Certificate;
use sts_core::verify::{Inspection, inspect};

use super::input;
use crate::commands::describe;
use crate::output::{self, Table};

const EXAMPLES: &str = "\
Examples:
  The Telematik-ID of a card, and the claims that its tokens will carry:
    sts inspect card.pem
  What a token or SOAP message says, and who it names as its signer:
    sts inspect token.xml

Nothing is checked. `sts verify` tells whether a token can be believed.";

/// Show a certificate, token or message without trusting it
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A certificate or chain (PEM or DER), a token or a message; - for standard input
    file: PathBuf,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let (bytes, name) = (input::read(&args.file)?, input::name(&args.file));
    // XML first: a message may quote a PEM certificate, but no certificate is well-formed XML.
    match inspect(&bytes) {
        Ok(document) if args.json => output::json(&document_json(&document))?,
        Ok(document) => print_document(&document)?,
        Err(error) if starts_like_xml(&bytes) => bail!("{name}: {}", output::escape(&error.to_string())),
        Err(_) => match Certificate::parse_all(&bytes) {
            Ok(chain) => show_certificates(&chain, args.json)?,
            Err(error) => bail!("{name} is neither XML nor a certificate: {error}"),
        },
    }
    Ok(ExitCode::SUCCESS)
}

/// Looks past byte order marks, white space and the zero bytes of UTF-16.
fn starts_like_xml(bytes: &[u8]) -> bool {
    bytes.iter().find(|byte| byte.is_ascii_graphic()) == Some(&b'<')
}

fn show_certificates(chain: &[Certificate], as_json: bool) -> anyhow::Result<()> {
    if as_json {
        let mut certificates = chain.iter().map(describe::certificate_json);
        let first = certificates.next().unwrap_or_default();
        let rest = json!({ "type": "certificate", "chain": certificates.collect::<Value>() });
        return output::json(&describe::merged(first, rest));
    }
    chain.iter().try_for_each(|certificate| describe::certificate_table(certificate).print("Certificate"))
}

fn document_json(document: &Inspection) -> Value {
    let fields = document.fields().iter().map(|(name, value)| ((*name).to_owned(), json!(value)));
    let signatures = document.signatures().iter().map(|signature| {
        json!({
            "algorithm": signature.algorithm(),
            "references": signature.references(),
            "certificate": signature.certificate().map(describe::certificate_json),
        })
    });
    json!({
        "type": "document",
        "root": document.root(),
        "fields": fields.collect::<Map<_, _>>(),
        "assertions": document.assertions().iter().map(describe::assertion_json).collect::<Value>(),
        "signatures": signatures.collect::<Value>(),
    })
}

fn print_document(document: &Inspection) -> anyhow::Result<()> {
    let mut table = Table::default();
    table.row("root", document.root());
    for (name, value) in document.fields() {
        table.row(name, value);
    }
    table.print("XML document (nothing below is verified)")?;
    for assertion in document.assertions() {
        describe::assertion_table(assertion).print("Assertion")?;
    }
    for signature in document.signatures() {
        let mut table = Table::default();
        table.row("Algorithm", signature.algorithm());
        table.rows("Reference", signature.references());
        table.rows("Certificate", signature.certificate().map(Certificate::subject));
        table.rows("SHA-256", signature.certificate().map(Certificate::fingerprint));
        table.print("Signature")?;
    }
    Ok(())
}
