//! The federation scenario: the six messages of the push model (S.A.F.E. §3.5.2.1).

use std::path::Path;
use std::process::ExitCode;

use anyhow::{Context, bail};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chrono::Utc;
use serde_json::{Value, json};
use sts_core::Endpoint;
use sts_core::client::{Answer, Call, Client, Credential, Token};
use sts_core::verify::Verifier;
use sts_host::files;
use zeroize::Zeroizing;

use super::common::{Options, choose_port, https, set_up};
use crate::commands::describe;
use crate::commands::request;
use crate::commands::soap_client::{Fault, SoapClient};
use crate::commands::trial::domain::USER;
use crate::commands::trial::federation::{A, B, ISSUER_A, ISSUER_B};
use crate::commands::trial::server::Server;
use crate::commands::trial::{self, AUDIENCE, CA, Commands, TOKEN, records};
use crate::output::{self, Table};

const DIRECTORY: &str = "sts-demo-federation";

/// One of the six, as it is shown.
struct Message {
    heading: &'static str,
    table: Table,
    json: Value,
}

/// What happened, and the servers that it happened between.
struct Walk {
    servers: [Server; 2],
    urls: [String; 2],
    messages: [Message; 6],
    /// The service's fault for the token without its key.
    refusal: String,
}

pub fn run(args: &Options) -> anyhow::Result<ExitCode> {
    let directory = Path::new(DIRECTORY);
    if !directory.join(B).join(trial::CONFIG).exists() {
        set_up(directory, trial::federation::create)?;
    }
    let mut walk = walk(directory)
        .with_context(|| format!("the demo failed (deleting ./{DIRECTORY} starts it afresh)"))?;
    let commands = commands_to_try(directory, (!args.once).then_some(&walk.urls))?;
    if args.json {
        let messages: Vec<_> = walk.messages.iter().map(|message| &message.json).collect();
        output::json(&json!({
            "directory": DIRECTORY,
            "urls": walk.urls,
            "messages": messages,
            "without_proof_key": walk.refusal,
            "commands": commands,
        }))?;
    } else {
        show(&walk, &commands, args.once)?;
    }
    if !args.once {
        Server::serve_until_stopped(&mut walk.servers)?;
    }
    Ok(ExitCode::SUCCESS)
}

fn show(walk: &Walk, commands: &[String], once: bool) -> anyhow::Result<()> {
    output::line(&format!(
        "\nTwo trust domains are in ./{DIRECTORY}. {USER} is registered at A alone, and wants\n\
         a service of B. Each message is signed, and encrypted for its recipient.\n"
    ))?;
    for (number, message) in (1..).zip(&walk.messages) {
        message.table.print(&format!("{number}. {}", message.heading))?;
        output::line("")?;
    }
    output::line(&format!("The same token with a guessed proof key is refused: {}.", walk.refusal))?;
    let (place, outlook) = match once {
        true => ("", "Without --once both domains keep serving, and you can send requests of your own."),
        false => (" in another terminal", "Serving both domains until you press Ctrl-C."),
    };
    output::line(&format!("\nTry these{place}:\n  {}\n\n{outlook}", commands.join("\n  ")))
}

fn walk(directory: &Path) -> anyhow::Result<Walk> {
    let (a, b) = (directory.join(A), directory.join(B));
    let (server_a, url_a) = start(&a)?;
    let (server_b, url_b) = start(&b)?;

    let user = Credential::certificate(records::key_pair(&a, "user")?)?;
    let first = issue(&a, &url_a, user, ISSUER_B)?;
    let second = issue(&b, &url_b, Credential::token(&first)?, AUDIENCE)?;
    request::save(&first, &a.join(TOKEN))?;
    request::save(&second, &b.join(TOKEN))?;

    let (home, token) = (b.clone(), second.clone());
    let (url, record, refusal) = records::serve_during(&b, move |url| {
        let record = read_record(&home, &url, &token)?;
        let Err(refusal) = read_record(&home, &url, &with_guessed_key(&token)?) else {
            bail!("the service took a token without its proof key");
        };
        Ok((url, record, refusal.downcast::<Fault>()?.code))
    })?;

    let (certificate, of_a) = (format!("the certificate of {USER}"), proof_of(&first, ISSUER_A));
    let messages = [
        Message::new(
            "User -> A: a token for B, please",
            &[("To", &url_a), ("Credential", &certificate), ("Audience", ISSUER_B)],
        ),
        Message::of_token("A -> User: who you are, for B", &first, &a, ISSUER_B)?,
        Message::new(
            "User -> B: a token for your service, please",
            &[("To", &url_b), ("Credential", &of_a), ("Audience", AUDIENCE)],
        ),
        Message::of_token("B -> User: your claims as B maps them, for the service", &second, &b, AUDIENCE)?,
        Message::new(
            "User -> Service: the request itself",
            &[("To", &url), ("Credential", &proof_of(&second, ISSUER_B)), ("Body", records::REQUEST)],
        ),
        Message::new(
            "Service -> User: B's signature, the audience, the level and the proof key are good",
            &[("Answer", &record)],
        ),
    ];
    Ok(Walk { servers: [server_a, server_b], urls: [url_a, url_b], messages, refusal })
}

impl Message {
    fn new(heading: &'static str, rows: &[(&str, &str)]) -> Self {
        let mut table = Table::default();
        rows.iter().for_each(|(label, value)| table.row(label, value));
        Self {
            heading,
            table,
            json: rows.iter().map(|(label, value)| (label.to_lowercase(), *value)).collect(),
        }
    }

    fn of_token(heading: &'static str, token: &Token, issuer: &Path, audience: &str) -> anyhow::Result<Self> {
        let verifier = Verifier::new(files::certificates(&issuer.join("idp.pem"))?).audience(audience);
        let assertion = verifier.verify(token.xml().as_bytes(), Utc::now())?;
        Ok(Self {
            heading,
            table: describe::assertion_table(&assertion),
            json: describe::assertion_json(&assertion),
        })
    }
}

fn proof_of(token: &Token, issuer: &str) -> String {
    format!("token {} of {issuer}, with its proof key", token.id())
}

/// Gives the server with its S.A.F.E. endpoint.
fn start(domain: &Path) -> anyhow::Result<(Server, String)> {
    let (origin, https) = (trial::origin(choose_port(&domain.join(trial::CONFIG))?), https(domain)?);
    let server = Server::start(domain, || https.get(&format!("{origin}/healthz")).map(drop))?;
    Ok((server, origin + Endpoint::Safe.path()))
}

fn connect(
    domain: &Path,
    url: &str,
    credential: Credential,
    recipient: &str,
    signer: &str,
) -> anyhow::Result<SoapClient> {
    let client = Client::new(url)
        .credential(credential)
        .encrypt_for(files::certificate(&domain.join(recipient))?)
        .trust(files::certificate(&domain.join(signer))?);
    Ok(SoapClient { https: https(domain)?, url: url.into(), client, basic: None, verbose: false })
}

fn issue(domain: &Path, url: &str, credential: Credential, audience: &str) -> anyhow::Result<Token> {
    match connect(domain, url, credential, "idp-enc.pem", "idp.pem")?.call(&Call::issue(audience))? {
        Answer::Token(token) => Ok(token),
        _ => bail!("the answer of {url} holds no token"),
    }
}

fn read_record(domain: &Path, url: &str, token: &Token) -> anyhow::Result<String> {
    let service = connect(domain, url, Credential::token(token)?, "service.pem", "service.pem")?;
    let request = service.client.prepare_message(records::ACTION, records::REQUEST, Utc::now())?;
    let Answer::Message(record) = service.exchange(&request)? else { bail!("{url} sent no record") };
    let mut reader = quick_xml::Reader::from_str(&record);
    reader.read_event()?;
    match reader.read_event()? {
        quick_xml::events::Event::Text(text) => {
            Ok(String::from_utf8_lossy(text.as_ref().as_ref()).into_owned())
        }
        _ => bail!("{url} sent an empty record"),
    }
}

/// The token as somebody holds it who has only seen it pass by.
fn with_guessed_key(token: &Token) -> anyhow::Result<Token> {
    let key = token.proof_key().context("the token has no proof key")?;
    let (real, guess) = (Zeroizing::new(STANDARD.encode(key)), STANDARD.encode(vec![0; key.len()]));
    Ok(Token::parse(token.saved().replace(real.as_str(), &guess).as_bytes())?)
}

/// `urls` are the endpoints, if they are still served.
fn commands_to_try(directory: &Path, urls: Option<&[String; 2]>) -> anyhow::Result<Vec<String>> {
    let sts = Commands::new().sts;
    let mut lines = vec![Commands::enter(directory)?, format!("cat {B}/a-mapping.toml")];
    lines.extend(urls.map(|[a, b]| {
        format!(
            "{sts} request issue --via {a} --via {b} --audience {AUDIENCE} --ca {A}/{CA} --ca {B}/{CA} \
             --key {A}/user.key --certificate {A}/user.pem --out {B}/{TOKEN}"
        )
    }));
    lines.push(format!("{sts} verify {B}/{TOKEN} --certificate {B}/idp.pem --audience {AUDIENCE}"));
    Ok(lines)
}
