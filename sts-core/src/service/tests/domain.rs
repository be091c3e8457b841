//! A domain's two endpoints, with this crate's client.

use std::sync::atomic::Ordering;
use std::sync::{Arc, LazyLock};

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use openssl::hash::MessageDigest;
use openssl::pkey::PKey;

use crate::client::{Answer, Call, Cipher, Client, ClientError, Credential, Exchange, Token, TrustVersion};
use crate::domain::{Domain, RelyingParty};
use crate::testing::{Party, TestDirectory, TestStore, minute, tlv};
use crate::{Endpoint, Request, Response, SamlVersion, Service};

const URL: &str = "https://court.example";
const ISSUER: &str = "urn:example:court";
pub(super) const RECORDS: &str = "urn:example:records";
const BOTH: [Endpoint; 2] = [Endpoint::Safe, Endpoint::Trust];

pub(super) static SIGNING: LazyLock<Party> = LazyLock::new(|| Party::rsa("signing"));
static DECRYPTION: LazyLock<Party> = LazyLock::new(|| Party::rsa("decryption"));
pub(super) static JUDGE: LazyLock<Party> = LazyLock::new(|| Party::rsa("judge"));
pub(super) static ARCHIVE: LazyLock<Party> = LazyLock::new(|| Party::rsa("archive"));

pub(super) struct Court {
    service: Service,
    store: Arc<TestStore>,
    endpoint: Endpoint,
}

impl Court {
    pub fn new(endpoint: Endpoint) -> Self {
        let (store, directory) = (Arc::new(TestStore::default()), TestDirectory::default());
        directory.add("judge", &JUDGE.certificate);
        let domain = Domain::new(ISSUER, SIGNING.key_pair(), Arc::new(directory), minute(0))
            .and_then(|domain| domain.decryption_key(DECRYPTION.key_pair(), minute(0)))
            .unwrap()
            .service(RelyingParty::new(RECORDS).encryption_certificate(ARCHIVE.certificate.clone()).unwrap());
        let service = Service::builder(URL, store.clone()).domain(domain).build().unwrap();
        Self { service, store, endpoint }
    }

    fn client(&self, credential: Credential) -> Client {
        let client = Client::new(format!("{URL}{}", self.endpoint.path())).credential(credential);
        match self.endpoint {
            Endpoint::Safe => {
                client.encrypt_for(DECRYPTION.certificate.clone()).trust(SIGNING.certificate.clone())
            }
            _ => client,
        }
    }

    fn judge(&self) -> Client {
        self.client(Credential::certificate(JUDGE.key_pair()).unwrap())
    }

    fn post(&self, exchange: &Exchange, at: i64) -> Response {
        self.service.handle(Request::new(self.endpoint, exchange.body().as_bytes(), minute(at)))
    }

    fn finish(&self, exchange: &Exchange, at: i64) -> Result<Answer, ClientError> {
        exchange.read_reply(self.post(exchange, at).body().as_bytes(), minute(at))
    }

    fn call(&self, client: &Client, call: &Call, at: i64) -> Result<Answer, ClientError> {
        self.finish(&client.prepare(call, minute(at)).unwrap(), at)
    }

    pub fn token(&self, call: &Call) -> Token {
        token(self.call(&self.judge(), call, 0))
    }

    fn is_valid(&self, token: &Token, at: i64) -> bool {
        matches!(self.call(&self.judge(), &Call::validate(token), at).unwrap(), Answer::Valid)
    }
}

fn token(answer: Result<Answer, ClientError>) -> Token {
    match answer {
        Ok(Answer::Token(token)) => token,
        other => panic!("expected a token, got {other:?}"),
    }
}

fn fault(answer: Result<Answer, ClientError>) -> String {
    match answer {
        Err(ClientError::Fault { code, .. }) => code,
        other => panic!("expected a fault, got {other:?}"),
    }
}

fn symmetric(audience: &str) -> Call {
    Call::issue(audience).key_type(crate::client::KeyType::SymmetricKey)
}

#[test]
fn a_token_is_issued_renewed_and_cancelled() {
    for court in BOTH.map(Court::new) {
        let first = court.token(&symmetric(RECORDS));
        let second = token(court.call(&court.judge(), &Call::renew(&first), 1));
        assert!(court.is_valid(&second, 2));
        assert!(matches!(court.call(&court.judge(), &Call::cancel(&first), 2), Ok(Answer::Cancelled)));
        assert!(!court.is_valid(&second, 2));
    }
}

#[test]
fn a_saved_token_is_a_credential_in_every_style_of_message() {
    let styles: [fn(Client) -> Client; 4] = [
        |client| client,
        Client::derive_keys,
        Client::encrypt_signature,
        |client| client.cipher(Cipher::Cbc),
    ];
    let calls = [
        symmetric(ISSUER),
        symmetric(ISSUER).computed_key(),
        symmetric(ISSUER).token_type(SamlVersion::V1_1),
    ];
    for court in BOTH.map(Court::new) {
        for call in &calls {
            let issued = court.token(call);
            let read = Token::parse(issued.saved().as_bytes()).unwrap();
            assert_eq!((read.xml(), read.proof_key()), (issued.xml(), issued.proof_key()));
            for style in styles {
                let client = style(court.client(Credential::token(&read).unwrap()));
                assert!(court.is_valid(&token(court.call(&client, &symmetric(RECORDS), 1)), 1));
            }
        }
    }
}

#[test]
fn a_public_key_token_is_a_credential_only_with_its_key() {
    let court = Court::new(Endpoint::Trust);
    let held = court.token(&Call::issue(ISSUER).use_key(&JUDGE.certificate));
    let client = court.client(Credential::token_with_key(&held, JUDGE.key_pair()).unwrap());
    assert!(court.is_valid(&token(court.call(&client, &symmetric(RECORDS), 1)), 1));
    assert!(Credential::token_with_key(&held, ARCHIVE.key_pair()).is_err());
}

#[test]
fn a_batch_succeeds_or_fails_as_a_whole() {
    let court = Court::new(Endpoint::Trust);
    let batch = |second| {
        court.finish(
            &court.judge().prepare_batch(&[symmetric(RECORDS), symmetric(second)], minute(0)).unwrap(),
            0,
        )
    };
    let Ok(Answer::Batch(answers)) = batch(ISSUER) else { panic!("expected a batch") };
    assert!(
        matches!(&answers[..], [Answer::Token(first), Answer::Token(second)] if first.id() != second.id())
    );
    assert_eq!(fault(batch("urn:example:nobody")), "InvalidScope");
}

#[test]
fn february_2005_computes_a_key_that_works() {
    let court = Court::new(Endpoint::Trust);
    let old = |client: Client| client.trust_version(TrustVersion::February2005).derive_keys();
    let held = token(court.call(&old(court.judge()), &symmetric(ISSUER).computed_key(), 0));
    let client = old(court.client(Credential::token(&held).unwrap()));
    assert!(matches!(court.call(&client, &Call::validate(&held), 1), Ok(Answer::Valid)));
}

#[test]
fn a_client_refuses_a_reply_from_an_untrusted_signer() {
    let court = Court::new(Endpoint::Safe);
    let client = Client::new(format!("{URL}/sts/safe"))
        .credential(Credential::certificate(JUDGE.key_pair()).unwrap())
        .encrypt_for(DECRYPTION.certificate.clone())
        .trust(ARCHIVE.certificate.clone());
    assert!(matches!(court.call(&client, &symmetric(RECORDS), 0), Err(ClientError::Reply(_))));
    token(court.call(&client.trust(SIGNING.certificate.clone()), &symmetric(RECORDS), 0));
}

#[test]
fn a_client_refuses_the_reply_to_another_request() {
    for court in BOTH.map(Court::new) {
        let [sent, other] = [(); 2].map(|()| court.judge().prepare(&symmetric(RECORDS), minute(0)).unwrap());
        let reply = court.post(&sent, 0).into_body();
        token(sent.read_reply(reply.as_bytes(), minute(0)));
        let refusal = other.read_reply(reply.as_bytes(), minute(0)).unwrap_err();
        assert_eq!(refusal, ClientError::Reply("it answers another request".into()));
    }
}

#[test]
fn a_request_is_answered_once_and_only_while_the_store_is_up() {
    for court in BOTH.map(Court::new) {
        let exchange = court.judge().prepare(&symmetric(RECORDS), minute(0)).unwrap();
        court.store.down.store(true, Ordering::Relaxed);
        let refused = court.post(&exchange, 0);
        assert_eq!(refused.status(), 503);
        assert!(!refused.body().contains("disk on fire"));
        court.store.down.store(false, Ordering::Relaxed);
        token(court.finish(&exchange, 0));
        assert_eq!(fault(court.finish(&exchange, 0)), "InvalidSecurity");
    }
}

#[test]
fn a_token_ends_on_time_for_every_use() {
    for court in BOTH.map(Court::new) {
        let held = court.token(&symmetric(ISSUER));
        let holder = court.client(Credential::token(&held).unwrap());
        assert!(court.is_valid(&held, 29));
        let exchanged = token(court.call(&holder, &symmetric(RECORDS), 29));
        assert!(!court.is_valid(&held, 30));
        assert!(!court.is_valid(&exchanged, 30));
        assert_eq!(fault(court.call(&court.judge(), &Call::renew(&held), 30)), "UnableToRenew");
        assert_eq!(fault(court.call(&holder, &symmetric(RECORDS), 30)), "FailedAuthentication");
    }
}

/// Tokens in circulation depend on this form, so it is opened here without the product's code.
#[test]
fn the_sealed_state_keeps_its_form() {
    const PROVENANCE: &[u8] =
        br#"{"origin":{"SignIn":{"identity":{"id":"judge","generation":"g1"},"method":"Possession"}}}"#;
    let levels = b"\x30\x14\x0c\x06levels\x0c\x04high\x0c\x04high";
    let provenance = tlv(0x30, &[tlv(0x0c, b"provenance"), tlv(0x0c, PROVENANCE)].concat());
    let state = tlv(0x30, &[&levels[..], &provenance].concat());
    let court = Court::new(Endpoint::Trust);
    let issued = court.token(&symmetric(RECORDS));
    let text = issued.xml().split_once("_state1.").unwrap().1.split_once('<').unwrap().0;
    let sealed = URL_SAFE_NO_PAD.decode(text).unwrap();
    let (iv, rest) = sealed.split_at(12);
    let (data, tag) = rest.split_at(rest.len() - 16);
    let secret = PKey::hmac(&TestStore::SECRET).unwrap();
    let mut hmac = openssl::sign::Signer::new(MessageDigest::sha256(), &secret).unwrap();
    let key = hmac.sign_oneshot_to_vec(format!("token state\0{}", issued.id()).as_bytes()).unwrap();
    let cipher = openssl::symm::Cipher::aes_256_gcm();
    assert_eq!(openssl::symm::decrypt_aead(cipher, &key, Some(iv), b"", data, tag).unwrap(), state);
    assert!(Court::new(Endpoint::Safe).is_valid(&issued, 1));
}
