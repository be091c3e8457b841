//! Issue for a local IdP, whose request brings the assertion that it wants signed.

use super::request::Rst;
use super::token_request::fault;
use super::{Context, Outcome};
use crate::profile::tbauth::submission;
use crate::profile::{KeyType, STANDARD};
use crate::saml::{Assertion, SamlVersion, is_assertion};
use crate::soap::Fault;
use crate::token::{self, ConnectorPolicy, Delivery, LocalIdpPolicy, TokenRequest};
use crate::wss::Security;
use crate::xml::ns::SAML2;

/// Signs the assertion in the Security header, which must name `issuer`.
pub(crate) fn sign_submitted<'m>(
    rst: &Rst<'m>,
    policy: &ConnectorPolicy<'_>,
    issuer: &str,
    context: &Context<'m>,
) -> Result<Outcome, Fault> {
    let submitted = &submitted(context.security, policy.client.card.telematik_id())?;
    let key_type = if submitted.proof_key.is_some() { KeyType::PublicKey } else { KeyType::Bearer };
    let request = rst.token_request(context);
    let kind = request.kind()?;
    // The assertion decides what the token says, so the request may only repeat it.

    let differing = [
        ("TokenType", kind.saml_version != Some(SamlVersion::V2_0)),
        ("KeyType", kind.key_type.is_some_and(|requested| requested != key_type)),
        ("UseKey", request.use_key.get()?.is_some_and(|key| Some(key) != submitted.proof_key.as_ref())),
        ("OnBehalfOf or ActAs", kind.is_delegated),
        ("Claims", rst.parameter("Claims")?.is_some()),
    ];
    if let Some((name, _)) = differing.into_iter().find(|&(_, differs)| differs) {
        return Err(Fault::invalid_request(format_args!(
            "{name} asks for something other than the submitted assertion: leave it out"
        )));
    }
    let request = TokenRequest {
        // The endpoint's profile would refuse a bearer assertion, which a local IdP may submit.
        endpoint: STANDARD,
        key_type: Some(key_type).into(),
        allows_renewal: None.into(),
        ..request
    };
    let grant =
        token::decide(&LocalIdpPolicy { card: policy, issuer, submitted }, &request).map_err(fault)?;
    grant.mint(&Delivery::WsTrust(&[])).map(Box::new).map(Outcome::Issued)
}

fn submitted(security: Security<'_>, telematik_id: &str) -> Result<Assertion, Fault> {
    let mut found = security.0.children().filter(|&child| is_assertion(child));
    match (found.next(), found.next()) {
        (Some(element), None) if element.is(SAML2, "Assertion") => submission::read(element, telematik_id),
        _ => Err(Fault::insecure("the Security header must hold one SAML 2.0 assertion to be signed")),
    }
}
