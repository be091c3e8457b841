//! `sts peer add` and `sts service add`: configure a partner from its metadata.

mod browsers;
mod edit;
mod offer;
mod plan;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Subcommand;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use sts_host::config::SsoProfile;

use self::offer::Source;
use self::plan::Requested;

/// Configures whose tokens are accepted, from their metadata.
#[derive(clap::Args)]
pub struct PeerArgs {
    #[command(subcommand)]
    command: PeerCommand,
}

#[derive(Subcommand)]
enum PeerCommand {
    /// Adds a [[peers]] section, or brings its certificates up to date.
    #[command(after_help = "Examples:
  sts peer add https://td-a.example/FederationMetadata/2007-06/FederationMetadata.xml --config sts.toml
  sts peer add federation.xml --entity https://td-a.example/idp --signed-by operator.pem --yes --config sts.toml
  sts peer add idp.xml --upstream --profile bundid --config sts.toml")]
    Add {
        #[command(flatten)]
        common: Common,
        /// The peer's claim mapping [default: a new file that denies everybody]
        #[arg(long, value_name = "FILE")]
        mapping: Option<PathBuf>,
        /// Also send browsers there to sign in, by SAML Web SSO
        #[arg(long)]
        upstream: bool,
        /// The profile that the upstream provider speaks
        #[arg(long, requires = "upstream", value_parser = sso_profile())]
        profile: Option<SsoProfile>,
    },
}

/// Configures who gets tokens, from their metadata.
#[derive(clap::Args)]
pub struct ServiceArgs {
    #[command(subcommand)]
    command: ServiceCommand,
}

#[derive(Subcommand)]
enum ServiceCommand {
    /// Adds a [[services]] section, or brings its certificate and addresses up to date.
    #[command(after_help = "Examples:
  sts service add FederationMetadata.xml --claim role --claim court --config sts.toml
  sts service add sp.xml --profile osi --claim Username --config sts.toml")]
    Add {
        #[command(flatten)]
        common: Common,
        /// A claim that the service is told; repeat it for more. Replaces those configured so far
        #[arg(long, value_name = "NAME")]
        claim: Vec<String>,
        /// The profile of SAML Web SSO that the service speaks
        #[arg(long, value_parser = sso_profile())]
        profile: Option<SsoProfile>,
    },
}

#[derive(clap::Args)]
struct Common {
    #[command(flatten)]
    source: Source,
    /// The configuration file to change
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Do not ask, but demand this SHA-256 fingerprint; give it once for each new certificate
    #[arg(long, value_name = "HEX", value_parser = fingerprint)]
    fingerprint: Vec<String>,
    /// Do not ask
    #[arg(long)]
    yes: bool,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub fn run_peer(args: PeerArgs) -> anyhow::Result<ExitCode> {
    let PeerCommand::Add { common, mapping, upstream, profile } = args.command;
    plan::add(&common, &Requested::Peer { mapping, upstream, profile }).map(|()| ExitCode::SUCCESS)
}

pub fn run_service(args: ServiceArgs) -> anyhow::Result<ExitCode> {
    let ServiceCommand::Add { common, claim, profile } = args.command;
    plan::add(&common, &Requested::Service { claims: claim, profile }).map(|()| ExitCode::SUCCESS)
}

/// Brings a fingerprint into the form that certificates give, however it was grouped.
fn fingerprint(text: &str) -> Result<String, &'static str> {
    let digits: Vec<_> = text.to_uppercase().chars().filter(|c| *c != ':' && !c.is_whitespace()).collect();
    if digits.len() != 64 || !digits.iter().all(char::is_ascii_hexdigit) {
        return Err("a SHA-256 fingerprint has 64 hexadecimal digits");
    }
    Ok(digits.chunks(2).map(String::from_iter).collect::<Vec<_>>().join(":"))
}

fn sso_profile() -> impl TypedValueParser<Value = SsoProfile> {
    PossibleValuesParser::new(SsoProfile::ALL.map(SsoProfile::name))
        .try_map(|name| SsoProfile::ALL.into_iter().find(|it| it.name() == name).ok_or("no such profile"))
}
