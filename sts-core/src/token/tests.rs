//! The decision by itself, without a front door.

use std::sync::{Arc, LazyLock};

use chrono::TimeDelta;

use super::*;
use crate::domain::{Domain, Identity, Method, Principal, Profile, Provider, RelyingParty};
use crate::metadata::{Metadata, POST, RoleKind};
use crate::profile::authn_context::{RequestedContext, X509_CLASS};
use crate::profile::{KeyType, Protocol, RequestedClaim, SAFE, TBAUTH};
use crate::saml::{Assertion, Level, NameId, SamlVersion};
use crate::soap::{Fault, FaultCode};
use crate::testing::{Party, TestDirectory, TestStore, minute};
use crate::wss::Clock;
use crate::xml::Document;
use crate::xml::ns::{DS, MD};

const ISSUER: &str = "urn:court";
const RECORDS: &str = "urn:records";
const CITIZENS: &str = "urn:citizens";
const ADDRESS: &str = "judge@court.example";

static KEY: LazyLock<Party> = LazyLock::new(|| Party::rsa("court"));
static ANY_CONTEXT: RequestedContext = RequestedContext { any_of: Vec::new(), only: None };

fn domain() -> Domain {
    let metadata = format!(
        "<EntityDescriptor xmlns='{}' entityID='a'><SPSSODescriptor><KeyDescriptor><KeyInfo xmlns='{}'><X509Data>\
         <X509Certificate>{}</X509Certificate></X509Data></KeyInfo></KeyDescriptor>\
         <AssertionConsumerService Binding='{POST}' Location='https://a.example' index='0'/>\
         </SPSSODescriptor></EntityDescriptor>",
        MD.uri,
        DS.uri,
        KEY.certificate.base64()
    );
    let metadata = Metadata::parse(metadata.as_bytes()).unwrap();
    let role = metadata.entity("a").unwrap().role(RoleKind::RelyingParty, minute(0)).unwrap();
    let records = RelyingParty::new(RECORDS).release("role").release("mail");
    Domain::new(ISSUER, KEY.key_pair(), Arc::new(TestDirectory::default()), minute(0))
        .unwrap()
        .service(records.encryption_certificate(KEY.certificate.clone()).unwrap())
        .service(RelyingParty::new(CITIZENS).profile(Profile::Osi).saml(role).unwrap())
}

static PROVIDER: LazyLock<Provider> =
    LazyLock::new(|| domain().build(Arc::new(TestStore::default()), None).unwrap());

fn clock() -> Clock {
    Clock { now: minute(0), skew: TimeDelta::zero() }
}

fn judge() -> Principal {
    let claims = [("role", "judge"), ("mail", ADDRESS), ("salary", "1")];
    let claims = claims.map(|(name, value)| (name.into(), vec![value.into()])).into();
    Principal::of(
        Identity::new("judge", "1", Level::High, claims),
        Method::Possession,
        Level::High,
        X509_CLASS,
        minute(0),
    )
    .unwrap()
}

fn bearer(audience: &str) -> TokenRequest<'_> {
    TokenRequest {
        key_type: Some(KeyType::Bearer).into(),
        ..TokenRequest::new(Protocol::WsTrust, Some(audience), clock())
    }
}

fn by_browser(audience: &str, is_transient: bool) -> TokenRequest<'_> {
    let sign_in = SignIn {
        family: "f",
        methods: &[],
        context: &ANY_CONTEXT,
        name_format: None,
        is_transient,
        online_service: None,
    };
    TokenRequest { protocol: Protocol::WebSso, sign_in: Some(sign_in), ..bearer(audience) }
}

fn asking_for(claims: &[(&str, bool)]) -> Parameter<Vec<RequestedClaim>> {
    Some(claims.iter().map(|&(name, required)| RequestedClaim { name: name.into(), required }).collect())
        .into()
}

fn grant<'a>(caller: &'a Principal, request: &TokenRequest<'_>) -> Result<Grant<'a>, String> {
    let policy =
        DomainPolicy { provider: &PROVIDER, caller, signing_key: None, address: None, clock: clock() };
    decide(&policy, request).map_err(|denial| match denial {
        Denial::Fault(fault) => fault.cause,
        Denial::NoAudience => "no audience".into(),
        Denial::NoName(why) => why,
        Denial::MissingClaims(names) => format!("missing {}", names.join(" ")),
    })
}

#[track_caller]
fn token(caller: &Principal, request: &TokenRequest<'_>) -> Assertion {
    let issued = grant(caller, request).unwrap().mint(&Delivery::WsTrust(&[])).unwrap();
    Assertion::read(Document::parse(&issued.text).unwrap().root()).unwrap()
}

#[track_caller]
fn assert_refused(caller: &Principal, request: &TokenRequest<'_>, cause: &str) {
    let found = grant(caller, request).err().expect("granted");
    assert!(found.contains(cause), "{found}");
}

fn claims(caller: &Principal, request: &TokenRequest<'_>) -> Vec<String> {
    token(caller, request).claims.into_keys().collect()
}

#[test]
fn a_token_ends_with_the_first_of_its_bounds() {
    for (requested, callers_end, expected) in [
        (None, None, 30),
        (Some(45), None, 45),
        (Some(90), None, 60),
        (Some(45), Some(10), 10),
        (Some(5), Some(10), 5),
    ] {
        let caller = Principal { ends_at: callers_end.map(minute), ..judge() };
        let request = TokenRequest { ends_at: requested.map(minute).into(), ..bearer(RECORDS) };
        assert_eq!(token(&caller, &request).not_on_or_after, Some(minute(expected)));
    }
}

#[test]
fn every_format_states_the_same_decision() {
    for version in SamlVersion::ALL {
        let request =
            TokenRequest { token_type: Some(version.token_type().into()).into(), ..bearer(RECORDS) };
        let token = token(&judge(), &request);
        assert_eq!((token.version, token.issuer(), token.subject()), (version, ISSUER, Some("judge")));
        assert_eq!(token.audiences(), [RECORDS]);
        assert_eq!(token.claims.keys().collect::<Vec<_>>(), ["mail", "role"]);
    }
    let other = TokenRequest { token_type: Some("urn:other".into()).into(), ..bearer(RECORDS) };
    assert_refused(&judge(), &other, "the TokenType urn:other is not offered");
}

#[test]
fn an_unreadable_parameter_is_refused_only_where_it_counts() {
    let with = |key_type| TokenRequest {
        key_type: Some(key_type).into(),
        key_bits: Parameter(Err(Fault::new(FaultCode::InvalidRequest, "no number"))),
        ..bearer(RECORDS)
    };
    assert!(grant(&judge(), &with(KeyType::Bearer)).is_ok());
    assert_refused(&judge(), &with(KeyType::SymmetricKey), "no number");
}

#[test]
fn a_profile_admits_only_its_own_protocol_and_kind_of_token() {
    assert!(grant(&judge(), &by_browser(CITIZENS, false)).is_ok());
    for protocol in [Protocol::WsTrust, Protocol::WsFederation] {
        let request = TokenRequest { protocol, ..by_browser(CITIZENS, false) };
        assert_refused(&judge(), &request, "only in the way of its profile");
    }
    let unspecified = TokenRequest { endpoint: SAFE, key_type: None.into(), ..bearer(RECORDS) };
    assert_eq!(grant(&judge(), &unspecified).unwrap().key_type, KeyType::SymmetricKey);
    for (endpoint, cause) in
        [(SAFE, "only tokens of the KeyType SymmetricKey"), (TBAUTH, "only holder-of-key")]
    {
        assert_refused(&judge(), &TokenRequest { endpoint, ..bearer(RECORDS) }, cause);
    }
}

#[test]
fn a_credential_takes_only_a_key_that_has_signed_the_request() {
    let key = KEY.certificate.public_key();
    let with = |audience, proved_keys| TokenRequest {
        key_type: Some(KeyType::PublicKey).into(),
        use_key: Some(key.clone()).into(),
        proved_keys,
        ..bearer(audience)
    };
    assert_eq!(token(&judge(), &with(RECORDS, &[])).proof_key.as_ref(), Some(key));
    assert!(grant(&judge(), &with(ISSUER, std::slice::from_ref(key))).is_ok());
    assert_refused(&judge(), &with(ISSUER, &[]), "only a key that is proved");
}

#[test]
fn only_released_claims_can_be_requested_and_only_optional_ones_held_back() {
    let (caller, ask) = (judge(), |claims| TokenRequest { claims: asking_for(claims), ..bearer(RECORDS) });
    assert_eq!(claims(&caller, &ask(&[("role", true), ("salary", false)])), ["role"]);
    assert_refused(&caller, &ask(&[("salary", true)]), "missing salary");
    let mut grant = grant(&caller, &ask(&[("role", true), ("mail", false)])).unwrap();
    grant.hold_back(|_| false);
    assert_eq!(grant.statement().claims.keys().collect::<Vec<_>>(), ["role"]);
}

#[test]
fn an_address_in_the_name_becomes_a_claim_only_where_a_user_may_be_asked() {
    let name = NameId { value: ADDRESS.into(), format: Some(NameId::EMAIL.into()), qualifier: None };
    let caller = Principal { name, ..judge() };
    let asked = |request| claims(&caller, &TokenRequest { claims: asking_for(&[("role", true)]), ..request });
    assert_eq!(asked(bearer(RECORDS)), ["role"]);
    assert_eq!(asked(by_browser(RECORDS, false)), ["mail", "role"]);
}

#[test]
fn a_transient_identification_tells_nothing_unasked_even_without_its_profile() {
    assert_eq!(claims(&judge(), &by_browser(RECORDS, false)), ["mail", "role"]);
    assert!(claims(&judge(), &by_browser(RECORDS, true)).is_empty());
}

#[test]
fn too_long_a_line_of_ancestors_is_refused_before_anything_is_signed() {
    let with = |count| Principal { ancestors: vec!["a".into(); count], ..judge() };
    assert!(grant(&with(8), &bearer(RECORDS)).is_ok());
    assert_refused(&with(9), &bearer(RECORDS), "at most 8 tokens");
}
