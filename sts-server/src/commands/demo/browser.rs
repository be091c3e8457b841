//! The browser scenario: an identity provider and a sample service to sign in to.

use std::path::Path;
use std::process::ExitCode;

use anyhow::{Context, ensure};
use serde_json::{Value, json};
use sts_host::files;

use super::common::{Options, choose_port, https, set_up};
use super::visitor::Visitor;
use crate::commands::trial::browser::{CODE_SECRET_FILE, CODE_USER, PASSWORD_USER, register_sample};
use crate::commands::trial::domain::PASSWORD_FILE;
use crate::commands::trial::sample::{self, Protocol};
use crate::commands::trial::server::Server;
use crate::commands::trial::{self, CA};
use crate::output::{self, Table};

const DIRECTORY: &str = "sts-demo-browser";

/// One sign-in, and what the sample service showed for it.
struct SignIn {
    protocol: Protocol,
    asked_for: Vec<&'static str>,
    shown: Vec<(String, String)>,
}

pub fn run(args: &Options) -> anyhow::Result<ExitCode> {
    let directory = Path::new(DIRECTORY);
    if !directory.join(trial::CONFIG).exists() {
        set_up(directory, trial::browser::create)?;
    }
    serve(directory, args.once, args.json)
        .with_context(|| format!("the demo failed (deleting ./{DIRECTORY} starts it afresh)"))?;
    Ok(ExitCode::SUCCESS)
}

fn serve(directory: &'static Path, once: bool, json: bool) -> anyhow::Result<()> {
    let listener = register_sample(directory)?;
    let (provider, https) = (trial::origin(choose_port(&directory.join(trial::CONFIG))?), https(directory)?);
    let server = Server::start(directory, || https.get(&format!("{provider}/healthz")).map(drop))?;
    let password = files::read_text(&directory.join(PASSWORD_FILE))?;
    let secret = files::read_text(&directory.join(CODE_SECRET_FILE))?;
    sample::serve_during(directory, listener, &provider.clone(), move |url| {
        let walked = if once { walk(Visitor::new(https), url, &password)? } else { Vec::new() };
        if json {
            output::json(&json!({
                "directory": DIRECTORY,
                "url": url,
                "identity_provider": provider,
                "users": [{ "id": PASSWORD_USER, "password": password }, { "id": CODE_USER, "password": password, "totp": secret }],
                "sign_ins": walked.iter().map(SignIn::json).collect::<Vec<_>>(),
            }))?;
        } else if once {
            show_walk(&walked)?;
        } else {
            invite(url, &provider, &password, &secret)?;
        }
        if once { Ok(()) } else { Server::serve_until_stopped(&mut [server]) }
    })
}

fn invite(url: &str, provider: &str, password: &str, secret: &str) -> anyhow::Result<()> {
    output::line(&format!(
        "\nOpen {url}/ in a browser. It signs you in at {provider}.\n\
         The browser will warn of the test certificate, which ./{DIRECTORY}/{CA} issued.\n"
    ))?;
    let mut table = Table::default();
    table.row(PASSWORD_USER, format!("password {password}"));
    table.row(CODE_USER, format!("the same password, and a code from: oathtool --totp -b {secret}"));
    table.print("Test users")?;
    output::line("\nAn authenticator app takes that secret too. Serving until you press Ctrl-C.")
}

fn show_walk(walked: &[SignIn]) -> anyhow::Result<()> {
    output::line(&format!(
        "\n{PASSWORD_USER} signs in to a sample service, which checks each token and shows it.\n"
    ))?;
    for SignIn { protocol, asked_for, shown } in walked {
        let mut table = Table::default();
        table.rows("Asked for", asked_for);
        shown.iter().for_each(|(name, value)| table.row(name, value));
        table.print(protocol.name())?;
        output::line("")?;
    }
    output::line(
        "After signing out, the password is asked for again.\nWithout --once, you can do this in your browser.",
    )
}

fn walk(mut visitor: Visitor, url: &str, password: &str) -> anyhow::Result<Vec<SignIn>> {
    let walked =
        Protocol::ALL.into_iter().map(|protocol| SignIn::walk(&mut visitor, protocol, url, password));
    let walked = walked.collect::<anyhow::Result<_>>()?;
    visitor.open(&format!("{url}/sign-out"))?;
    let page = visitor.open(&Protocol::WsFederation.start_url(url))?;
    ensure!(page.has_field("password"), "the session outlasted the sign-out");
    Ok(walked)
}

impl SignIn {
    fn walk(visitor: &mut Visitor, protocol: Protocol, url: &str, password: &str) -> anyhow::Result<Self> {
        let (mut page, mut asked_for) = (visitor.open(&protocol.start_url(url))?, Vec::new());
        if page.has_field("password") {
            asked_for.push("password");
            page = visitor.submit(
                &page,
                &[("username", PASSWORD_USER), ("password", password), ("action", "password")],
            )?;
            ensure!(!page.has_field("password"), "the password of {PASSWORD_USER} was refused");
        }
        if page.has_button("accept") {
            asked_for.push("consent");
            page = visitor.submit(&page, &[("action", "accept")])?;
        }
        let page = visitor.submit(&page, &[])?;
        ensure!(page.address() == protocol.return_url(url), "the sign-in ended at {}", page.address());
        Ok(Self { protocol, asked_for, shown: page.texts("th").into_iter().zip(page.texts("td")).collect() })
    }

    fn json(&self) -> Value {
        let shown: Value = self.shown.iter().cloned().collect();
        json!({ "protocol": self.protocol.key(), "asked_for": self.asked_for, "shown": shown })
    }
}
