//! `sts request send`: one message to a service that takes a token, such as the attribute service.

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, bail};
use chrono::Utc;
use roxmltree::Document;
use serde_json::json;
use sts_core::client::Answer;

use super::{Connection, report};
use crate::commands::input;
use crate::output;

const SPML: &str = "urn:oasis:names:tc:SPML:2:0";

pub const EXAMPLE: &str = "\
Example, with a token for https://localhost:8443/sts/attributes:
  sts request send --url https://localhost:8443/sts/attributes --body lookup.xml \\
    --ca ca.pem --token token.xml --encrypt-for idp-enc.pem --trust idp.pem

Exit status: 0 answered, 1 a fault, an SPML failure or any other failure.";

#[derive(clap::Args)]
pub struct Message {
    /// The service's endpoint, such as https://localhost:8443/sts/attributes
    #[arg(long)]
    url: String,
    /// The one element to send; - for standard input
    #[arg(long, value_name = "FILE")]
    body: PathBuf,
    /// The message's wsa:Action [default: the element's namespace, a colon and its name]
    #[arg(long, value_name = "URI")]
    action: Option<String>,
    #[command(flatten)]
    connection: Connection,
}

impl Message {
    pub fn send(&self) -> anyhow::Result<ExitCode> {
        let not_xml = || format!("{} must hold one XML element", input::name(&self.body));
        let body = sts_host::files::decode(&input::read(&self.body)?).with_context(not_xml)?;
        let document = Document::parse(&body).with_context(not_xml)?;
        let name = document.root_element().tag_name();
        let action = self.action.clone().or_else(|| Some(format!("{}:{}", name.namespace()?, name.name())));
        let action = action.context("the element has no namespace; give it one, or add --action")?;

        let service = self.connection.open(&self.url)?;
        let reply = match service.exchange(&service.client.prepare_message(&action, &body, Utc::now())?) {
            Ok(Answer::Message(reply)) => reply,
            Ok(_) => bail!(report::UNKNOWN),
            Err(error) => return report::refusal(error, self.connection.json, false),
        };
        if self.connection.json {
            output::json(&json!({ "body": reply }))?;
        } else if io::stdout().is_terminal() {
            output::line(&output::escape_document(&reply))?;
        } else {
            output::line(&reply)?;
        }
        spml_failure(&reply).map_or(Ok(ExitCode::SUCCESS), |why| bail!("{}", output::escape(&why)))
    }
}

/// SPML refuses in an ordinary reply, which a script must not take for success.
fn spml_failure(reply: &str) -> Option<String> {
    let document = Document::parse(reply).ok()?;
    let response = Some(document.root_element()).filter(|it| it.attribute("status") == Some("failure"))?;
    let message = response.children().find(|child| child.has_tag_name((SPML, "errorMessage")))?.text()?;
    Some(format!("the service answered with {}: {message}", response.attribute("error")?))
}
