//! `sts identity`: keeps the identities in the store, also beside a running server.

mod link;
mod totp;

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context, anyhow, ensure};
use chrono::Utc;
use secrecy::ExposeSecret;
use serde_json::{Value, json};
use sts_core::domain::Level;
use sts_core::keys::Certificate;
use sts_host::config::Config;
use sts_host::files;
use sts_host::identities::import::{Batch, Entry};
use sts_host::model::{ROLE, Record, parse_level};
use sts_host::store::{self, Backend, Existing};
use zeroize::Zeroizing;

use crate::commands::describe;
use crate::output::{self, Table};

const EXAMPLES: &str = "\
Examples:
  sts identity import staff.csv --config sts.toml
  sts identity add judge-1 --role Richter --certificate judge.pem=high --config sts.toml
  sts identity totp judge-1 --config sts.toml
  sts identity disable judge-1 --config sts.toml
  sts identity link judge-1 --issuer https://td-a.example/idp --subject j.doe --config sts.toml";

/// Identities read from the store at a time.
const PAGE: u32 = 1000;

/// Import, list and change the identities that may sign in
///
/// Needs the store but no keys. A running server sees each change from its next request on.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Add or replace the identities of a TOML or CSV file, all or none
    Import {
        /// A .toml or .csv file; certificate paths in it start from its directory
        file: PathBuf,
        #[command(flatten)]
        common: Common,
    },
    /// Add one identity
    Add(Add),
    /// List all identities
    List(Common),
    /// Show an identity with its claims, certificates and links
    Show(Target),
    /// Delete an identity; its tokens end for good
    Remove(Target),
    /// Stop an identity from signing in; its tokens end for good
    Disable(Target),
    /// Let a disabled identity sign in again
    Enable(Target),
    /// Make a secret for one-time codes and print it once, or remove it
    Totp(totp::Args),
    /// Let a peer's subject act as this identity
    Link(link::Args),
    /// Remove a link; the tokens obtained through it stop being valid
    Unlink(link::Args),
}

#[derive(clap::Args)]
struct Common {
    /// The configuration file, which names the store
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
struct Target {
    /// The identity's id, which is also its user name
    id: String,
    #[command(flatten)]
    common: Common,
}

#[derive(clap::Args)]
struct Add {
    #[command(flatten)]
    target: Target,
    /// How well the person's identity was checked: normal, high or veryhigh
    #[arg(long, value_name = "LEVEL", default_value = "normal", value_parser = parse_level)]
    registration: Level,
    /// A role; may be repeated
    #[arg(long)]
    role: Vec<String>,
    /// A claim's value; may be repeated
    #[arg(long, value_name = "NAME=VALUE")]
    claim: Vec<String>,
    /// A certificate, and its authentication level if not normal; may be repeated
    #[arg(long, value_name = "FILE[=LEVEL]")]
    certificate: Vec<String>,
    /// A file that holds the password
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
    /// Ask for the password on the terminal
    #[arg(long, conflicts_with = "password_file")]
    ask_password: bool,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    match args.action {
        Action::Import { file, common } => import(&file, &common),
        Action::Add(args) => add(&args),
        Action::List(common) => list(&common),
        Action::Show(target) => show(&target),
        Action::Remove(target) => target.change("removed", |store, id| Ok(store.remove(id)?)),
        Action::Disable(target) => target.change("disabled", |store, id| Ok(store.set_enabled(id, false)?)),
        Action::Enable(target) => target.change("enabled", |store, id| Ok(store.set_enabled(id, true)?)),
        Action::Totp(args) => args.run(),
        Action::Link(args) => args.link(),
        Action::Unlink(args) => args.unlink(),
    }?;
    Ok(ExitCode::SUCCESS)
}

impl Common {
    fn open(&self) -> anyhow::Result<Arc<dyn Backend>> {
        store::open(&Config::load(&self.config)?)
    }

    fn report(&self, json: &Value, text: &str) -> anyhow::Result<()> {
        if self.json { output::json(json) } else { output::line(&output::escape(text)) }
    }
}

impl Target {
    fn find(&self, store: &dyn Backend) -> anyhow::Result<Record> {
        match store.identity(&self.id)? {
            Some(record) if record.id == self.id => Ok(record),
            similar => Err(self.unknown(similar)),
        }
    }

    fn change(
        &self,
        result: &str,
        change: impl FnOnce(&dyn Backend, &str) -> anyhow::Result<bool>,
    ) -> anyhow::Result<()> {
        let store = self.common.open()?;
        if !change(&*store, &self.id)? {
            return Err(self.unknown(store.identity(&self.id)?));
        }
        self.report(result)
    }

    fn report(&self, result: &str) -> anyhow::Result<()> {
        self.common.report(&json!({"id": self.id, "result": result}), &format!("{result} {}", self.id))
    }

    fn unknown(&self, similar: Option<Record>) -> anyhow::Error {
        match similar {
            Some(similar) => anyhow!("there is no identity {:?}; did you mean {:?}?", self.id, similar.id),
            None => anyhow!("there is no identity {:?}; `sts identity list` shows them all", self.id),
        }
    }
}

fn warn(warning: &str) {
    output::note(&output::escape(&format!("warning: {warning}")));
}

fn import(file: &Path, common: &Common) -> anyhow::Result<()> {
    let store = common.open()?;
    let unchanged = |error: anyhow::Error| error.context("nothing was imported");
    let batch = Batch::read(file, Utc::now()).map_err(unchanged)?;
    batch.warnings.iter().for_each(|warning| warn(warning));
    let saved = batch.save(&*store, Existing::Replace, Utc::now()).map_err(unchanged)?;
    if saved.passwords_removed > 0 {
        warn(&format!("{} password(s) removed, since the file gives none", saved.passwords_removed));
    }
    common
        .report(&serde_json::to_value(&saved)?, &format!("{} added, {} updated", saved.added, saved.updated))
}

fn add(args: &Add) -> anyhow::Result<()> {
    let store = args.target.common.open()?;
    let mut entry = Entry::new("the arguments".to_owned(), &args.target.id)?;
    entry.draft.registration = args.registration;
    for role in &args.role {
        entry.draft.add_claim(ROLE, role).context("--role")?;
    }
    for claim in &args.claim {
        let (name, value) = claim.split_once('=').context("--claim needs the form NAME=VALUE")?;
        entry.draft.add_claim(name, value).context("--claim")?;
    }
    for certificate in &args.certificate {
        let (file, level) = match certificate.rsplit_once('=') {
            Some((file, level)) if !Path::new(certificate).exists() => {
                (file, parse_level(level).with_context(|| format!("--certificate {certificate}"))?)
            }
            _ => (certificate.as_str(), Level::Normal),
        };
        entry.add_certificate(Path::new(file), level)?;
    }
    if let Some(file) = &args.password_file {
        entry
            .set_password(files::read_secret(file)?.expose_secret())
            .with_context(|| file.display().to_string())?;
    } else if args.ask_password {
        entry.set_password(&ask_password()?)?;
    }
    let batch = Batch::new("sts identity add".to_owned(), vec![entry], Utc::now())?;
    batch.warnings.iter().for_each(|warning| warn(warning));
    batch.save(&*store, Existing::Refuse, Utc::now())?;
    args.target.report("added")
}

fn ask_password() -> anyhow::Result<Zeroizing<String>> {
    let ask = |prompt| {
        let answer = rpassword::prompt_password(prompt).map(Zeroizing::new);
        answer.context("cannot ask for the password; without a terminal, use --password-file")
    };
    let password = ask("Password: ")?;
    ensure!(password == ask("The same again: ")?, "the two passwords differ; try again");
    Ok(password)
}

/// Prints page by page, so that a million identities need no more memory than a thousand.
fn list(common: &Common) -> anyhow::Result<()> {
    let store = common.open()?;
    let mut page = store.identities("", PAGE)?;
    if page.is_empty() {
        return common.report(&json!([]), "no identities; add some with `sts identity import`");
    }
    output::line(&if common.json {
        "[".to_owned()
    } else {
        columns(["ID", "STATE", "REGISTRATION", "ROLES"])
    })?;
    while let Some(last) = page.last() {
        let next = store.identities(&last.id, PAGE)?;
        let lines =
            page.iter().map(|record| if common.json { json_line(record) } else { table_line(record) });
        let text = lines.collect::<Vec<_>>().join(if common.json { ",\n" } else { "\n" });
        output::line(&(text + if common.json && !next.is_empty() { "," } else { "" }))?;
        page = next;
    }
    if common.json { output::line("]") } else { Ok(()) }
}

fn json_line(record: &Record) -> String {
    format!("  {}", output::escape_json(&summary(record).to_string()))
}

fn table_line(record: &Record) -> String {
    let roles = record.claim_values().remove(ROLE).unwrap_or_default().join(", ");
    columns([&record.id, state(record), &record.registration.to_string(), &roles])
}

fn columns([id, state, registration, roles]: [&str; 4]) -> String {
    output::escape(format!("{id:24}  {state:8}  {registration:12}  {roles}").trim_end())
}

fn state(record: &Record) -> &'static str {
    if record.enabled { "enabled" } else { "disabled" }
}

fn summary(record: &Record) -> Value {
    json!({
        "id": record.id,
        "enabled": record.enabled,
        "registration": record.registration.to_string(),
        "has_password": record.password_hash.is_some(),
        "has_totp": record.totp.is_some(),
        "claims": record.claim_values(),
    })
}

fn show(target: &Target) -> anyhow::Result<()> {
    let store = target.common.open()?;
    let record = target.find(&*store)?;
    let mut table = Table::default();
    table.row("State", state(&record));
    table.row("Registration", record.registration);
    table.row("Password", if record.password_hash.is_some() { "set" } else { "none" });
    table.row("TOTP", if record.totp.is_some() { "enrolled" } else { "none" });
    table.row("Updated", output::time(record.updated_at));
    for (name, values) in record.claim_values() {
        table.rows(&format!("Claim {name}"), values);
    }
    let mut certificates = Vec::new();
    for stored in store.certificates_of(&record.id)? {
        let certificate = Certificate::from_der(&stored.der)?;
        table.row("Certificate", certificate.subject());
        table.row("  Level", stored.level);
        table.row("  Not after", output::time(certificate.not_after()));
        table.row("  SHA-256", certificate.fingerprint());
        certificates.push(json!({
            "level": stored.level.to_string(),
            "subject": certificate.subject(),
            "key": certificate.key_description(),
            "not_after": output::time(certificate.not_after()),
            "fingerprint": certificate.fingerprint(),
        }));
    }
    let links = store.links_of(&record.id)?;
    table.rows("Link", &links);
    if !target.common.json {
        return table.print(&record.id);
    }
    let links: Vec<_> = links.iter().map(describe::account).collect();
    let details =
        json!({"updated_at": output::time(record.updated_at), "certificates": certificates, "links": links});
    output::json(&describe::merged(summary(&record), details))
}
