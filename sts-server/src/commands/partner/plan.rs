//! Works out what an entity's metadata changes in the configuration, shows it, and asks.

use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use chrono::{DateTime, Utc};
use openssl::x509::X509;
use serde_json::json;
use sts_core::domain::RelyingParty;
use sts_core::keys::Certificate;
use sts_core::metadata::RoleKind;
use sts_host::config::SsoProfile;
use sts_host::files;
use sts_host::mapping::CelMapping;
use toml_edit::Value;

use super::Common;
use super::browsers::{Browsers, Signer};
use super::edit::{Edit, Section};
use super::offer::Offer;
use crate::commands::describe;
use crate::output::{self, Table};

const STARTER_MAPPING: &str = r#"# What this peer's users become here, in CEL. The variables are issuer, subject, authentication,
# registration and claims. Nobody is admitted until you change `allow`, for instance to:
#   allow = '"role" in claims && "Richter" in claims["role"]'
allow = 'false'

# Only the claims named here go on.
[claims]
# role = '["guest"]'
"#;

pub enum Requested {
    Peer { mapping: Option<PathBuf>, upstream: bool, profile: Option<SsoProfile> },
    Service { claims: Vec<String>, profile: Option<SsoProfile> },
}

/// A certificate that the metadata offers or the configuration has.
struct Change {
    certificate: Certificate,
    /// As the configuration names it, if it does.
    file: Option<String>,
    is_offered: bool,
    is_for_encryption: bool,
}

impl Change {
    fn name(&self) -> &'static str {
        match (&self.file, self.is_offered) {
            (None, _) => "new",
            (Some(_), true) => "kept",
            (Some(_), false) => "removed",
        }
    }
}

pub fn add(args: &Common, requested: &Requested) -> anyhow::Result<()> {
    let now = Utc::now();
    let mut edit = Edit::open(&args.config)?;
    let (kind, list, id_key, certificate_key) = match requested {
        Requested::Peer { .. } => (RoleKind::Issuer, "peers", "issuer", "certificates"),
        Requested::Service { .. } => (RoleKind::RelyingParty, "services", "id", "encryption_certificate"),
    };
    let offer = args.source.read(kind, now)?;
    ensure!(offer.id != edit.issuer()?, "this is the domain's own metadata; give the partner's");
    let section = Section { list, id_key, id: &offer.id };
    let is_new = !edit.has(&section)?;
    let offered = match requested {
        Requested::Peer { .. } => offer.role.signing().to_vec(),
        Requested::Service { .. } => recipient(&offer, &args.fingerprint, now)?.into_iter().collect(),
    };
    let is_for_encryption = kind == RoleKind::RelyingParty;
    let mut changes = compare(&edit, edit.strings(&section, certificate_key)?, &offered, is_for_encryption)?;
    ensure!(
        !offered.is_empty() || (kind == RoleKind::RelyingParty && changes.is_empty()),
        "the metadata has no certificate for {:?} that could go into `{certificate_key}`",
        offer.id
    );

    let stem = section.file_stem();
    if is_new {
        edit.append(&section);
    }
    if changes.iter().any(|change| change.name() != "kept") {
        let mut names = Vec::new();
        for change in changes.iter().filter(|change| change.is_offered) {
            names.push(match &change.file {
                Some(file) => file.clone(),
                None => edit.create(&stem, "pem", X509::from_der(change.certificate.der())?.to_pem()?),
            });
        }
        names.dedup();
        let value = match (requested, names.first()) {
            (Requested::Service { .. }, Some(only)) => Value::from(only),
            _ => names.iter().collect(),
        };
        edit.set(&section, certificate_key, &value)?;
    }
    let mut starter = None;
    match requested {
        Requested::Peer { mapping: Some(file), .. } => {
            CelMapping::load(file)?;
            edit.set(&section, "mapping", &edit.name_for(file)?.into())?;
        }
        Requested::Peer { mapping: None, .. } if is_new => {
            let file =
                starter.insert(edit.create(&format!("{stem}-mapping"), "toml", STARTER_MAPPING.into()));
            edit.set(&section, "mapping", &file.as_str().into())?;
        }
        Requested::Service { claims, .. }
            if !claims.is_empty() && *claims != edit.strings(&section, "claims")? =>
        {
            edit.set(&section, "claims", &claims.iter().collect())?;
        }
        _ => {}
    }
    let browsers = match *requested {
        Requested::Peer { upstream, profile, .. } => {
            Browsers::of_peer(&mut edit, &section, &offer, upstream, profile)?
        }
        Requested::Service { profile, .. } => Browsers::of_service(&mut edit, &section, &offer, profile)?,
    };
    let signers = browsers.signers.iter().cloned();
    changes.extend(signers.map(|Signer { certificate, file }| Change {
        certificate,
        file,
        is_offered: true,
        is_for_encryption: false,
    }));
    edit.check()?;

    if !args.json {
        show(&offer, requested, &browsers, &changes, now)?;
    }
    check_pins(&args.fingerprint, &changes)?;
    let (is_changed, starter) = (edit.is_changed(), starter.map(|file| edit.resolve(&file)));
    if is_changed {
        confirm(args)?;
        edit.save()?;
    }
    if args.json {
        let describe = |change: &Change| {
            describe::merged(
                describe::certificate_json(&change.certificate),
                json!({ "change": change.name(), "use": if change.is_for_encryption { "encryption" } else { "signing" } }),
            )
        };
        let certificates: Vec<_> = changes.iter().map(describe).collect();
        return output::json(&json!({
            "id": offer.id, "name": offer.name, "changed": is_changed, "certificates": certificates,
            "metadata": browsers.metadata, "addresses": browsers.addresses, "left_out": browsers.left_out,
            "starter_mapping": starter.map(|file| file.display().to_string()),
        }));
    }
    conclude(&args.config, is_changed, starter.as_deref())
}

/// A service has one certificate: the pinned one, else the first that is in force.
fn recipient(offer: &Offer, pins: &[String], now: DateTime<Utc>) -> anyhow::Result<Option<Certificate>> {
    let check = |certificate: &Certificate| {
        RelyingParty::new(&offer.id).encryption_certificate(certificate.clone()).map(drop)
    };
    let best = offer.role.encryption().iter().min_by_key(|certificate| {
        let is_pinned = pins.contains(&certificate.fingerprint());
        (!is_pinned, check(certificate).is_err(), certificate.check_validity(now).is_err())
    });
    best.map(check).transpose().context("the service's encryption certificate cannot be used")?;
    Ok(best.cloned())
}

fn compare(
    edit: &Edit,
    configured: Vec<String>,
    offered: &[Certificate],
    is_for_encryption: bool,
) -> anyhow::Result<Vec<Change>> {
    let mut changes = Vec::new();
    for file in configured {
        let held = files::certificates(&edit.resolve(&file))?;
        // A file stays only if all of it does; what is still wanted from it gets a file of its own.
        let stays = held.iter().all(|certificate| offered.contains(certificate));
        changes.extend(held.into_iter().filter(|certificate| stays || !offered.contains(certificate)).map(
            |certificate| Change {
                certificate,
                file: Some(file.clone()),
                is_offered: stays,
                is_for_encryption,
            },
        ));
    }
    for certificate in offered {
        if !changes.iter().any(|change| change.certificate == *certificate) {
            changes.push(Change {
                certificate: certificate.clone(),
                file: None,
                is_offered: true,
                is_for_encryption,
            });
        }
    }
    Ok(changes)
}

fn show(
    offer: &Offer,
    requested: &Requested,
    browsers: &Browsers,
    changes: &[Change],
    now: DateTime<Utc>,
) -> anyhow::Result<()> {
    let mut table = Table::default();
    table.rows("Name", &offer.name);
    table.row("Signature", if offer.is_verified { "verified" } else { "not checked (see --signed-by)" });
    table.rows("Valid until", offer.role.valid_until().map(output::time));
    let heading = match requested {
        Requested::Peer { mapping, .. } => {
            table.rows("Mapping", mapping.as_deref().map(Path::display));
            "Peer"
        }
        Requested::Service { claims, .. } => {
            table.rows("Is told", claims);
            let lacks_key = !changes.iter().any(|change| change.is_for_encryption);
            table.rows("Encryption", lacks_key.then_some("none, so it gets no symmetric proof keys"));
            "Service"
        }
    };
    table.rows("Browsers go to", &browsers.addresses);
    table.rows("Left out", &browsers.left_out);
    table.print(&format!("{heading} {}", offer.id))?;
    for change @ Change { certificate, .. } in changes {
        let mut table = Table::default();
        table.row("Subject", certificate.subject());
        table.row("SHA-256", certificate.fingerprint());
        table.row("Not after", output::time(certificate.not_after()));
        table.rows("Warning", certificate.check_validity(now).err());
        table.rows("Warning", (!certificate.key_is_strong()).then_some("its key is too weak"));
        let purpose = if change.is_for_encryption { "Encryption" } else { "Signing" };
        table.print(&format!("{purpose} certificate ({})", change.name()))?;
    }
    Ok(())
}

/// One right fingerprint must not bring a stranger's certificate in with it.
fn check_pins(pins: &[String], changes: &[Change]) -> anyhow::Result<()> {
    let offered = || changes.iter().filter(|change| change.is_offered);
    for pin in pins {
        ensure!(
            offered().any(|change| change.certificate.fingerprint() == *pin),
            "no certificate to be configured has the fingerprint {pin}; nothing was changed"
        );
    }
    for fingerprint in offered().filter(|it| it.file.is_none()).map(|it| it.certificate.fingerprint()) {
        ensure!(
            pins.is_empty() || pins.contains(&fingerprint),
            "the metadata also has the certificate {fingerprint}; check it, and give it as another --fingerprint"
        );
    }
    Ok(())
}

fn confirm(args: &Common) -> anyhow::Result<()> {
    if args.yes || !args.fingerprint.is_empty() {
        return Ok(());
    }
    if args.json || !io::stdin().is_terminal() {
        bail!(
            "nothing was changed; check the fingerprints with their owner, then add --fingerprint or --yes"
        );
    }
    output::note("Check the fingerprints with their owner. Write this to the configuration? [y/N]");
    let mut answer = String::new();
    io::stdin().read_line(&mut answer).context("cannot read the answer")?;
    ensure!(matches!(&*answer.trim().to_lowercase(), "y" | "yes"), "nothing was changed");
    Ok(())
}

fn conclude(config: &Path, is_changed: bool, starter: Option<&Path>) -> anyhow::Result<()> {
    let name = |path: &Path| output::escape(&path.display().to_string());
    if !is_changed {
        return output::line(&format!("{} is up to date.", name(config)));
    }
    if let Some(file) = starter {
        output::line(&format!("The mapping {} admits nobody until you edit it.", name(file)))?;
    }
    output::line(&format!("Wrote {}. Reload the server (SIGHUP) for it to take effect.", name(config)))
}
