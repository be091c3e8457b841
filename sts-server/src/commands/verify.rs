//! `sts verify`: the relying party's check of an assertion, which names the check that failed.

use std::path::PathBuf;
use std::process::ExitCode;

use chrono::{DateTime, Utc};
use serde_json::json;
use sts_core::domain::Level;
use sts_core::verify::{Check, VerifiedAssertion, Verifier, VerifyError};
use sts_host::files;

use crate::commands::describe;
use crate::output;

const EXAMPLES: &str = "\
Examples:
  As a service would check it:
    sts verify token.xml --certificate card.pem --audience urn:example:service --profile tbauth
  A token from an old log, at the time it was used:
    sts verify token.xml --certificate card.pem --at 2026-03-01T09:30:00Z
  Only whether that key signed it:
    sts verify - --certificate idp.pem --signature-only < response.xml

Exit status: 0 valid, 1 invalid. The check is offline: to learn whether a token
was cancelled, ask its issuer with `sts request validate`.";

/// Check a token as a relying party would, and say which check fails
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The assertion: bare, or in an RSTR, SOAP message or SAML Response; - for standard input
    file: PathBuf,
    /// The signer's own certificate (PEM or DER), not its CA's; repeat to accept several
    #[arg(long, value_name = "PEM", required = true)]
    certificate: Vec<PathBuf>,
    /// Require the token to be meant for this service
    #[arg(long, value_name = "URI")]
    audience: Option<String>,
    /// Require this issuer name
    #[arg(long, value_name = "NAME")]
    issuer: Option<String>,
    /// Require at least this S.A.F.E. authentication level: normal, high or veryhigh
    #[arg(long, value_name = "LEVEL", conflicts_with = "signature_only")]
    min_authentication: Option<Level>,
    /// Require at least this S.A.F.E. registration level
    #[arg(long, value_name = "LEVEL", conflicts_with = "signature_only")]
    min_registration: Option<Level>,
    /// Also require what a profile prescribes
    #[arg(long, value_enum)]
    profile: Option<Profile>,
    /// Check as of this time (RFC 3339) instead of now
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    at: Option<DateTime<Utc>>,
    /// Do not check times, audience or the certificate's validity
    #[arg(long)]
    signature_only: bool,
    /// Accept SHA-1 signatures and digests, which can be forged
    #[arg(long)]
    allow_sha1: bool,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Profile {
    /// gematik's TBAuth assertion (TAB_TBAuth_03)
    Tbauth,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let verifier = verifier(&args)?;
    let document = super::input::read(&args.file)?;
    match verifier.verify(&document, args.at.unwrap_or_else(Utc::now)) {
        Ok(assertion) => report_valid(&args, &assertion).map(|()| ExitCode::SUCCESS),
        Err(error) => report_invalid(&args, &error).map(|()| ExitCode::FAILURE),
    }
}

fn verifier(args: &Args) -> anyhow::Result<Verifier> {
    let mut signers = Vec::new();
    for path in &args.certificate {
        // The rest of a chain are CAs, which must not count as signers of tokens.
        signers.push(files::certificate(path)?);
    }
    let mut verifier = Verifier::new(signers);
    if let Some(audience) = &args.audience {
        verifier = verifier.audience(audience);
    }
    if let Some(issuer) = &args.issuer {
        verifier = verifier.issuer(issuer);
    }
    if let Some(level) = args.min_authentication {
        verifier = verifier.min_authentication(level);
    }
    if let Some(level) = args.min_registration {
        verifier = verifier.min_registration(level);
    }
    if let Some(Profile::Tbauth) = args.profile {
        verifier = verifier.require_tbauth();
    }
    if args.signature_only {
        verifier = verifier.signature_only();
    }
    if args.allow_sha1 {
        verifier = verifier.allow_sha1();
    }
    Ok(verifier)
}

fn report_valid(args: &Args, assertion: &VerifiedAssertion) -> anyhow::Result<()> {
    let unchecked: &[&str] = match (args.signature_only, &args.audience) {
        (true, _) => &["time", "audience", "certificate"],
        (false, None) => &["audience"],
        (false, Some(_)) => &[],
    };
    if args.json {
        let signer = describe::certificate_json(assertion.signer());
        let verdict = json!({ "valid": true, "signer": signer, "unchecked": unchecked });
        return output::json(&describe::merged(describe::assertion_json(assertion), verdict));
    }
    let mut table = describe::assertion_table(assertion);
    table.row("Signed by", assertion.signer().subject());
    match unchecked {
        [] => table.print("Valid"),
        _ => table.print(&format!("Valid (not checked: {})", unchecked.join(", "))),
    }
}

fn report_invalid(args: &Args, error: &VerifyError) -> anyhow::Result<()> {
    let (check, reason) = (error.check(), error.to_string());
    if args.json {
        return output::json(&json!({ "valid": false, "check": check.to_string(), "reason": reason }));
    }
    output::line(&format!("Invalid: the {check} check failed\n  {}", output::escape(&reason)))?;
    let hint = match check {
        Check::Key => "--certificate takes the signer's own certificate, not its CA's.",
        Check::Time | Check::Certificate => "--at TIME checks as of another time.",
        Check::Algorithm if reason.contains("SHA-1") && !args.allow_sha1 => "--allow-sha1 accepts it.",
        _ => return Ok(()),
    };
    output::line(&format!("  {hint}"))
}

fn parse_time(text: &str) -> Result<DateTime<Utc>, &'static str> {
    let time = DateTime::parse_from_rfc3339(text.trim());
    time.map(|time| time.to_utc()).map_err(|_| "write a time with its zone, such as 2026-03-01T09:30:00Z")
}
