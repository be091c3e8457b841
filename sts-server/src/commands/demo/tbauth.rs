//! The first scenario: serves a trial card, and gets and checks a token as a client and a service would.

use std::path::Path;
use std::process::ExitCode;

use anyhow::{Context, bail};
use chrono::Utc;
use serde_json::json;
use sts_core::client::{Answer, Call, Client};
use sts_core::keys::SoftwareKey;
use sts_core::verify::{VerifiedAssertion, Verifier};
use sts_host::files;
use sts_host::outbound::{HttpClient, Identity};

use super::common::{Options, TIMEOUT, choose_port, set_up};
use crate::commands::describe;
use crate::commands::request;
use crate::commands::soap_client::SoapClient;
use crate::commands::trial::server::Server;
use crate::commands::trial::softhsm::{self, SoftHsm};
use crate::commands::trial::{self, Commands};
use crate::output;

const DIRECTORY: &str = "sts-demo";

struct FirstToken {
    server: Server,
    url: String,
    assertion: VerifiedAssertion,
}

pub fn run(args: &Options) -> anyhow::Result<ExitCode> {
    let say = |text: &str| if args.json { Ok(()) } else { output::line(text) };
    let directory = Path::new(DIRECTORY);
    if directory.join(trial::CONFIG).exists() {
        say(&format!("Using the trial set-up in ./{DIRECTORY}."))?;
    } else {
        set_up(directory, fill)?;
        say(&format!("Made a trial set-up in ./{DIRECTORY}."))?;
    }
    let in_softhsm = softhsm::holds_card(directory);
    say(if in_softhsm {
        "The trial card's key is in a SoftHSM token and signs through PKCS#11."
    } else {
        "The trial card's key is a file key. To try PKCS#11, install SoftHSM and delete ./sts-demo."
    })?;

    let FirstToken { server, url, assertion } = first_token(directory)
        .with_context(|| format!("the demo failed (deleting ./{DIRECTORY} starts it afresh)"))?;
    let commands = commands_to_try(directory, (!args.once).then_some(&url))?;
    if args.json {
        output::json(&json!({
            "directory": DIRECTORY,
            "url": url,
            "key": if in_softhsm { "softhsm" } else { "file" },
            "assertion": describe::assertion_json(&assertion),
            "commands": commands,
        }))?;
    } else {
        say(&format!("\nRequested a token from {url} and saved it as {DIRECTORY}/{}.", trial::TOKEN))?;
        describe::assertion_table(&assertion)
            .print("Verified its signature, audience, times and TBAuth profile:")?;
    }
    let (place, outlook) = if args.once {
        ("", "Without --once the demo keeps serving, and you can send requests of your own.")
    } else {
        (" in another terminal", "Serving until you press Ctrl-C.")
    };
    say(&format!("\nTry these{place}:\n  {}\n\n{outlook}", commands.join("\n  ")))?;
    if !args.once {
        Server::serve_until_stopped(&mut [server])?;
    }
    Ok(ExitCode::SUCCESS)
}

fn fill(draft: &Path) -> anyhow::Result<()> {
    trial::create(draft, trial::Scope::Tbauth)?;
    if let Some(softhsm) = SoftHsm::find() {
        softhsm.take_card(draft).context("cannot put the trial card into SoftHSM")?;
    }
    Ok(())
}

fn first_token(directory: &Path) -> anyhow::Result<FirstToken> {
    let port = choose_port(&directory.join(trial::CONFIG))?;
    let identity = Identity {
        key: SoftwareKey::parse(&files::read(&directory.join(trial::CLIENT_KEY))?, None)?,
        chain: files::certificates(&directory.join(trial::CLIENT_CERTIFICATE))?,
    };
    let anchors = files::certificates(&directory.join(trial::CA))?;
    let https = HttpClient::new(Some(&anchors), Some(&identity), TIMEOUT)?;
    let server = Server::start(directory, || https.get(&(trial::origin(port) + "/healthz")).map(drop))?;

    let url = trial::endpoint(port);
    let client = SoapClient { https, client: Client::new(&url), url, basic: None, verbose: false };
    let Answer::Token(token) = client.call(&Call::issue(trial::AUDIENCE))? else {
        bail!("the server's answer holds no token");
    };
    request::save(&token, &directory.join(trial::TOKEN))?;
    let verifier = Verifier::new(files::certificates(&directory.join(trial::CARD_CERTIFICATE))?);
    let verifier = verifier.audience(trial::AUDIENCE).require_tbauth();
    Ok(FirstToken {
        server,
        url: client.url,
        assertion: verifier.verify(token.xml().as_bytes(), Utc::now())?,
    })
}

/// `url` is the endpoint, if it is still served.
fn commands_to_try(directory: &Path, url: Option<&String>) -> anyhow::Result<Vec<String>> {
    let commands = Commands::new();
    let (sts, token) = (&commands.sts, trial::TOKEN);
    let mut lines = vec![Commands::enter(directory)?, commands.verify()];
    if let Some(url) = url {
        lines.push(commands.issue(url) + " --verbose");
        lines.push(commands.request(&format!("renew {token} --out {token}"), url));
        lines.push(commands.request(&format!("validate {token}"), url));
        lines.push(commands.request(&format!("cancel {token}"), url));
    }
    lines.push(format!("{sts} inspect {}", trial::CARD_CERTIFICATE));
    if let Some(SoftHsm { module, .. }) = SoftHsm::find().filter(|_| softhsm::holds_card(directory)) {
        use softhsm::{PIN_FILE, SETTINGS, TOKEN_LABEL, VARIABLE};
        lines.push(format!(
            "{VARIABLE}={SETTINGS} {sts} keys list --module {module} --token {TOKEN_LABEL} --pin-file {PIN_FILE}"
        ));
    }
    Ok(lines)
}
