//! TBAuth's active client.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use proptest::prelude::*;

use crate::client::{self, Answer, Call, ClientError, Token};
use crate::keys::{KeyPair, SignatureAlgorithm};
use crate::tbauth::{Card, Client, TbAuth};
use crate::testing::{Party, TestStore, minute, seeded};
use crate::{Endpoint, Outcome, Request, Response, Service};

pub(crate) const AUDIENCE: &str = "urn:example:service";

pub(crate) struct Connector {
    service: Service,
    store: Arc<TestStore>,
    pub card: Party,
    reception: Party,
}

impl Connector {
    pub fn new() -> Self {
        let (card, reception, store) =
            (Party::card("1-20-A"), Party::ec("reception"), Arc::new(TestStore::default()));
        let signer = Card::new(card.key_pair(), minute(0)).unwrap();
        let tbauth = TbAuth::new().client(Client::with_certificate(
            "reception",
            reception.certificate.clone(),
            signer,
        ));
        let service = Service::builder("https://sts.example/", store.clone()).tbauth(tbauth).build().unwrap();
        Self { service, store, card, reception }
    }

    fn exchange(call: &Call, at: i64) -> client::Exchange {
        client::Client::new("https://sts.example/sts/Transport").prepare(call, minute(at)).unwrap()
    }

    fn post(&self, body: &[u8], at: i64) -> Response {
        let request = Request::new(Endpoint::Transport, body, minute(at));
        self.service.handle(request.tls_client_certificate(self.reception.certificate.der()))
    }

    pub fn reply_to(&self, call: &Call, at: i64) -> Response {
        self.post(Self::exchange(call, at).body().as_bytes(), at)
    }

    fn call(&self, call: &Call, at: i64) -> Result<Answer, ClientError> {
        let exchange = Self::exchange(call, at);
        exchange.read_reply(self.post(exchange.body().as_bytes(), at).body().as_bytes(), minute(at))
    }

    pub fn token(&self, call: &Call, at: i64) -> Token {
        match self.call(call, at) {
            Ok(Answer::Token(token)) => token,
            other => panic!("expected a token, got {other:?}"),
        }
    }

    fn accepts(&self, token: &Token, at: i64) -> bool {
        matches!(self.call(&Call::validate(token), at).unwrap(), Answer::Valid)
    }
}

#[test]
fn a_token_holds_until_its_end_and_no_longer() {
    let connector = Connector::new();
    let token = connector.token(&Call::issue(AUDIENCE), 0);
    assert_eq!([-3, -2, 29, 30].map(|at| connector.accepts(&token, at)), [false, true, true, false]);
    assert_eq!(connector.reply_to(&Call::renew(&token), 29).audit().fault(), None);
    assert_eq!(connector.reply_to(&Call::renew(&token), 30).audit().fault(), Some("UnableToRenew"));
}

#[test]
fn renewals_end_a_day_after_the_first_issue_and_store_nothing() {
    let connector = Connector::new();
    let longest = Duration::from_hours(48);
    let mut token = connector.token(&Call::issue(AUDIENCE).lifetime(longest), 0);
    for at in (120..24 * 60).step_by(120) {
        token = connector.token(&Call::renew(&token).lifetime(longest), at);
        assert_eq!(token.assertion().unwrap().not_on_or_after(), Some(minute((at + 180).min(24 * 60))));
        assert_eq!(token.assertion().unwrap().authentication.as_ref().unwrap().instant, Some(minute(0)));
    }
    assert_eq!(connector.reply_to(&Call::renew(&token), 24 * 60).audit().fault(), Some("UnableToRenew"));
    assert!(connector.store.cancelled.lock().unwrap().is_empty());
}

#[test]
fn cancelling_an_expired_token_ends_its_renewal_for_good() {
    let connector = Connector::new();
    let first = connector.token(&Call::issue(AUDIENCE), 0);
    let second = connector.token(&Call::renew(&first), 20);
    assert!(connector.accepts(&second, 40));
    assert!(matches!(connector.call(&Call::cancel(&first), 40), Ok(Answer::Cancelled)));
    assert!(!connector.accepts(&second, 40));
    assert!(connector.store.cancelled.lock().unwrap().values().eq([&minute(24 * 60 + 2)]));
}

#[test]
fn with_the_store_down_nothing_that_needs_it_succeeds() {
    let connector = Connector::new();
    connector.store.down.store(true, Ordering::Relaxed);
    let token = connector.token(&Call::issue(AUDIENCE), 0);
    for call in [Call::validate(&token), Call::renew(&token), Call::cancel(&token)] {
        let response = connector.reply_to(&call, 0);
        assert_eq!((response.status(), response.audit().outcome()), (503, Outcome::Failed));
        assert!(
            response.audit().cause().unwrap().contains("disk on fire") && !response.body().contains("disk")
        );
    }
}

#[test]
fn a_card_that_expires_while_serving_stops_signing() {
    let (card, store, day) = (Party::card("1-20-A"), Arc::new(TestStore::default()), 24 * 60);
    let client =
        Client::with_password("a", "0123456789abcdef", Card::new(card.key_pair(), minute(0)).unwrap());
    let service =
        Service::builder("https://sts.example", store).tbauth(TbAuth::new().client(client.unwrap())).build();
    let (service, call) = (service.unwrap(), Call::issue(AUDIENCE).use_key(&card.certificate));
    let status = |at| {
        let exchange = Connector::exchange(&call, at);
        let request = Request::new(Endpoint::Transport, exchange.body().as_bytes(), minute(at));
        service.handle(request.authorization("Basic YTowMTIzNDU2Nzg5YWJjZGVm")).status()
    };
    assert_eq!([29 * day, 31 * day].map(status), [200, 503]);
}

#[test]
fn an_unfit_card_is_refused_with_its_reason() {
    let (card, other) = (Party::card("1-20-A"), Party::card("1-20-B"));
    let reason = |key, at| Card::new(key, minute(at)).unwrap_err().to_string();
    assert_eq!(Card::new(card.key_pair(), minute(0)).unwrap().telematik_id(), "1-20-A");
    assert!(reason(card.key_pair(), 31 * 24 * 60).contains("expired on 2030-01-31"));
    assert!(reason(Party::rsa("plain").key_pair(), 0).contains("no Telematik-ID"));
    assert!(
        reason(KeyPair::new(Arc::new(other.software_key()), card.certificate.clone()), 0)
            .contains("does not match")
    );
    assert!(
        reason(card.key_pair().with_algorithm(SignatureAlgorithm::RsaSha256), 0).contains("cannot sign with")
    );
}

#[test]
fn a_damaged_request_gets_a_well_formed_answer_and_never_a_forged_verdict() {
    let connector = Connector::new();
    let token = connector.token(&Call::issue(AUDIENCE), 0);
    let request = Connector::exchange(&Call::validate(&token), 0).body().as_bytes().to_vec();
    proptest!(seeded(400), |(at in 0..request.len(), byte: u8)| {
        let mut damaged = request.clone();
        damaged[at] = byte;
        let response = connector.post(&damaged, 0);
        prop_assert!(crate::verify::inspect(response.body().as_bytes()).is_ok());
        if response.audit().outcome() == Outcome::Granted {
            let accepted = Token::parse(&damaged).unwrap();
            prop_assert_eq!(format!("{:?}", accepted.assertion()), format!("{:?}", token.assertion()));
        }
    });
}
