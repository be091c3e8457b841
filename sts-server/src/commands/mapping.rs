//! `sts mapping test`: shows what a mapping makes of a peer's subject, or why it denies them.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, bail};
use serde_json::json;
use sts_core::Claims;
use sts_core::domain::{Account, Level, Mapping, Visitor};
use sts_host::config::Config;
use sts_host::mapping::CelMapping;
use sts_host::model::{Record, parse_level};
use sts_host::store;

use super::input;
use crate::commands::describe;
use crate::output::{self, Table};

const EXAMPLES: &str = "\
Examples:
  sts mapping test td-a.toml --token token.xml
  sts mapping test td-a.toml --subject judge-1 --claim role=Richter --claim court=Bonn
  sts mapping test --config sts.toml --token token.xml";

/// Try out the claim mapping for a peer's subjects
#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Show what a mapping makes of a token, or why it denies
    ///
    /// Checks neither the token's signature nor its times and audience; `sts verify` does. Exits with 0
    /// if the subject is admitted, else with 1.
    #[command(after_help = EXAMPLES)]
    Test(Test),
}

#[derive(clap::Args)]
struct Test {
    /// The mapping file; with --config, it stands in for the peer's own
    #[arg(required_unless_present = "config")]
    mapping: Option<PathBuf>,
    /// Use the mapping, the level caps and the links that this configuration has for the issuer
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The peer's token, bare or in a response; - for standard input
    #[arg(long, value_name = "FILE", conflicts_with = "Described")]
    token: Option<PathBuf>,
    /// Print the result as JSON, with `allowed` true or false
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    described: Described,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Instead of a token")]
struct Described {
    /// The peer's issuer, or the name of a [[requestors]] section; needed if --config has several
    #[arg(long, value_name = "NAME")]
    issuer: Option<String>,
    /// The subject's name there
    #[arg(long, value_name = "NAME")]
    subject: Option<String>,
    /// The NameQualifier of that name
    #[arg(long, value_name = "NAME")]
    qualifier: Option<String>,
    /// Who the peer says is acting for the subject
    #[arg(long, value_name = "NAME")]
    actor: Option<String>,
    /// A claim's value; may be repeated
    #[arg(long, value_name = "NAME=VALUE")]
    claim: Vec<String>,
    /// The level of the authentication: normal (default), high or veryhigh
    #[arg(long, value_name = "LEVEL", value_parser = parse_level)]
    authentication: Option<Level>,
    /// The level of the registration
    #[arg(long, value_name = "LEVEL", value_parser = parse_level)]
    registration: Option<Level>,
}

/// What this domain's tokens would say.
struct Admitted {
    /// None for a transient name.
    subject: Option<String>,
    is_linked: bool,
    registration: Level,
    claims: Claims,
}

pub fn run(Args { action: Action::Test(test) }: Args) -> anyhow::Result<ExitCode> {
    let config = test.config.as_deref().map(Config::load).transpose()?;
    let mut visitor = match &test.token {
        Some(file) => Visitor::new(&input::assertion(file)?),
        None => test.described.visitor(config.as_ref())?,
    };
    let (mut file, mut link) = (test.mapping, None);
    if let Some(config) = &config {
        let rules = config.require_peer(visitor.issuer())?;
        file = file.or(Some(rules.mapping));
        visitor = visitor.capped(rules.caps.authentication, rules.caps.registration);
        link = linked_identity(config, visitor.account())?;
    }
    let verdict = judge(&file.context("name a mapping file or --config")?, &visitor, link)?;
    if test.json { print_json(&visitor, &verdict) } else { print_text(&visitor, &verdict) }?;
    Ok(if verdict.is_ok() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

impl Described {
    fn visitor(&self, config: Option<&Config>) -> anyhow::Result<Visitor> {
        let peers: Option<Vec<_>> = config.map(|config| config.peer_names().collect());
        let issuer = match (&self.issuer, peers.as_deref()) {
            (Some(issuer), _) => issuer.trim(),
            (None, None | Some([])) => "",
            (None, Some([only])) => only.get_ref().as_str(),
            (None, Some(_)) => {
                bail!("the configuration has several peers; choose one with --issuer or --token")
            }
        };
        let mut claims = Claims::new();
        for claim in &self.claim {
            let (name, value) = claim.split_once('=').context("--claim needs the form NAME=VALUE")?;
            claims.entry(name.to_owned()).or_default().push(value.to_owned());
        }
        claims.extend(self.actor.iter().map(|actor| ("actor".into(), vec![actor.clone()])));
        let (mut authentication, mut registration) = (Level::Normal, Level::Normal);
        // Requestors state no levels; they have those of their section.
        if let Some(group) = config.and_then(|config| config.requestors_named(issuer)) {
            (authentication, registration) = (group.authentication.get(), group.registration.get());
        }
        Ok(Visitor::described(
            Account::new(issuer, self.qualifier.as_deref(), self.subject.as_deref().unwrap_or_default()),
            self.authentication.unwrap_or(authentication),
            self.registration.unwrap_or(registration),
            claims,
        ))
    }
}

fn linked_identity(config: &Config, account: &Account) -> anyhow::Result<Option<Record>> {
    // A test must not create the store, perhaps under another user than the server's.
    let Some(store) = store::open_existing(config)? else { return Ok(None) };
    let Some(id) = store.linked(account)? else { return Ok(None) };
    Ok(store.identity(&id)?)
}

fn judge(file: &Path, visitor: &Visitor, link: Option<Record>) -> anyhow::Result<Result<Admitted, String>> {
    Ok(CelMapping::load(file)?.map(visitor).and_then(|mapped| match link {
        None => Ok(Admitted {
            subject: mapped.subject().map(str::to_owned),
            is_linked: false,
            registration: visitor.registration(),
            claims: mapped.claims().clone(),
        }),
        Some(record) if !record.enabled => Err(format!("the linked identity {} is disabled", record.id)),
        Some(record) => Ok(Admitted {
            is_linked: true,
            registration: visitor.registration().min(record.registration),
            claims: record.claim_values(),
            subject: Some(record.id),
        }),
    }))
}

fn print_json(visitor: &Visitor, verdict: &Result<Admitted, String>) -> anyhow::Result<()> {
    let input = json!({"input": {
        "issuer": visitor.issuer(),
        "subject": visitor.subject(),
        "qualifier": visitor.qualifier(),
        "actor": visitor.actor(),
        "authentication": visitor.authentication().to_string(),
        "registration": visitor.registration().to_string(),
        "claims": visitor.claims(),
    }});
    let result = match verdict {
        Err(reason) => json!({"allowed": false, "reason": reason}),
        Ok(admitted) => json!({
            "allowed": true,
            "subject": admitted.subject,
            "linked": admitted.is_linked,
            "authentication": visitor.authentication().to_string(),
            "registration": admitted.registration.to_string(),
            "claims": admitted.claims,
        }),
    };
    output::json(&describe::merged(result, input))
}

fn print_text(visitor: &Visitor, verdict: &Result<Admitted, String>) -> anyhow::Result<()> {
    let print = |heading, mut table: Table, registration, claims: &Claims| {
        table.row("Authentication", visitor.authentication());
        table.row("Registration", registration);
        claims.iter().for_each(|(name, values)| table.rows(&format!("Claim {name}"), values));
        table.print(heading)
    };
    let mut seen = Table::default();
    seen.row("Issuer", visitor.issuer());
    seen.row("Subject", visitor.subject());
    for (label, text) in [("Qualifier", visitor.qualifier()), ("Actor", visitor.actor())] {
        if !text.is_empty() {
            seen.row(label, text);
        }
    }
    print("The mapping sees", seen, visitor.registration(), visitor.claims())?;
    let admitted = match verdict {
        Ok(admitted) => admitted,
        Err(reason) => return output::line(&output::escape(&format!("Denied: {reason}"))),
    };
    let mut made = Table::default();
    made.row("Subject", admitted.subject.as_deref().unwrap_or("(a fresh transient name)"));
    let heading = if admitted.is_linked { "Admitted as the linked identity" } else { "Admitted" };
    print(heading, made, admitted.registration, &admitted.claims)
}
