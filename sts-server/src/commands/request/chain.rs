//! `--via`: walks the push model (S.A.F.E. §3.5.2.1), where each hop's token is the next hop's credential.

use std::time::Duration;

use anyhow::{Context, bail};
use sts_core::client::{Answer, Call, Credential, Token};

use super::Connection;
use super::hop::Hop;
use crate::commands::soap_client::SoapClient;
use crate::output::escape;

/// Sends `calls` to the last hop. `lifetime` is asked of the earlier ones too, since their tokens bound it.
pub fn walk(
    connection: &Connection,
    via: &[String],
    calls: &[Call],
    lifetime: Option<Duration>,
) -> anyhow::Result<Answer> {
    // Before any prompt, and before an error could repeat a password in a URL.
    for (number, url) in (1..).zip(via) {
        sts_host::outbound::parse_url(url).with_context(|| format!("hop {number}"))?;
    }
    let place = |number: usize, url: &str| format!("hop {number} of {} ({})", via.len(), escape(url));
    let (https, pins) = (connection.https()?, connection.protection.trusted()?);
    // No credential is sent until every hop is known.
    let hops = (1..).zip(via).map(|(number, url)| {
        let hop = Hop::discover(&https, url, &pins).with_context(|| place(number, url))?;
        anyhow::Ok((hop, place(number, url)))
    });
    let hops = hops.collect::<Result<Vec<_>, _>>()?;

    let mut token = None;
    for ((hop, place), (next, _)) in hops.iter().zip(hops.iter().skip(1)) {
        let call = lifetime.into_iter().fold(Call::issue(&next.issuer), Call::lifetime);
        match ask(connection, hop, token.as_ref(), &[call]).with_context(|| place.clone())? {
            Answer::Token(issued) => token = Some(issued),
            _ => bail!("{place}: the answer holds no token"),
        }
    }
    let (last, place) = hops.last().context("give --url or --via")?;
    ask(connection, last, token.as_ref(), calls).with_context(|| place.clone())
}

/// Without a token of an earlier hop, the credential is the user's own.
fn ask(connection: &Connection, hop: &Hop, token: Option<&Token>, calls: &[Call]) -> anyhow::Result<Answer> {
    let client = connection.protection.tune(connection.client(&hop.url));
    let client = hop.protect(client, token.is_some() || connection.caller.signs())?;
    let credential = match token {
        Some(token) => Credential::token(token)?,
        None => connection.caller.credential()?.context("say who asks, with --user, --key or --token")?,
    };
    let client = SoapClient {
        https: connection.https()?,
        url: hop.url.clone(),
        client: client.credential(credential),
        basic: None,
        verbose: connection.verbose,
    };
    let answer = client.call_all(calls)?;
    hop.check(&answer)?;
    Ok(answer)
}
