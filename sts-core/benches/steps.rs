//! What each step of a request costs. Keys repeat their first answer, so no figure includes a private key.
#![allow(clippy::unwrap_used, clippy::panic, clippy::indexing_slicing, clippy::string_slice, missing_docs)]

// Parsing and C14N are private, so the benchmark compiles their source itself.
#[allow(dead_code, unused_imports)]
#[path = "../src/xml/mod.rs"]
mod xml;

#[allow(dead_code)]
#[path = "../src/testing.rs"]
mod testing;

use std::hint::black_box;
use std::sync::{Arc, Mutex};

use chrono::{DateTime, Utc};
use criterion::{BatchSize, Criterion, criterion_group, criterion_main};
use sts_core::client::{Answer, Call, Client, Credential};
use sts_core::domain::{self, Domain, RelyingParty};
use sts_core::keys::{self as pki, KeyError, KeyPair, Oaep, PrivateKey, SignatureAlgorithm, SoftwareKey};
use sts_core::store::{self, Store, StoreError};
use sts_core::tbauth::{self, Card, TbAuth};
use sts_core::verify::Verifier;
use sts_core::{Claims, Endpoint, Request, Service};
use zeroize::Zeroizing;

use self::testing::{Party, TestDirectory, minute};
use self::xml::Document;
use self::xml::c14n::Canonicalizer;

const URL: &str = "https://sts.example";
const AUDIENCE: &str = "https://records.example";

/// Works twice, for the service's probe and the first request, and then repeats itself.
struct Parrot {
    key: SoftwareKey,
    answers: Mutex<Vec<Vec<u8>>>,
}

impl Parrot {
    fn of(party: &Party) -> KeyPair {
        let parrot = Self { key: party.software_key(), answers: Mutex::default() };
        KeyPair::new(Arc::new(parrot), party.certificate.clone())
    }

    fn answer(&self, work: impl FnOnce() -> Vec<u8>) -> Vec<u8> {
        let mut answers = self.answers.lock().unwrap();
        if answers.len() < 2 {
            answers.push(work());
        }
        answers.last().unwrap().clone()
    }
}

impl PrivateKey for Parrot {
    fn sign(&self, algorithm: SignatureAlgorithm, digest: &[u8; 32]) -> Result<Vec<u8>, KeyError> {
        Ok(self.answer(|| self.key.sign(algorithm, digest).unwrap()))
    }

    fn decrypt(&self, oaep: Oaep, ciphertext: &[u8]) -> Result<Zeroizing<Vec<u8>>, KeyError> {
        Ok(self.answer(|| self.key.decrypt(oaep, ciphertext).unwrap().to_vec()).into())
    }
}

/// Lets one message be sent again and again.
struct Forgetful;

impl Store for Forgetful {
    fn cancel(&self, _: &str, _: DateTime<Utc>) -> Result<(), StoreError> {
        Ok(())
    }

    fn is_cancelled(&self, _: &str) -> Result<bool, StoreError> {
        Ok(false)
    }

    fn accept_once(&self, _: &[u8; 32], _: DateTime<Utc>) -> Result<bool, StoreError> {
        Ok(true)
    }

    fn secret(&self, candidate: &[u8; 32]) -> Result<[u8; 32], StoreError> {
        Ok(*candidate)
    }
}

fn measure_request(criterion: &mut Criterion, name: &str, service: &Service, request: Request<'_>) {
    criterion
        .bench_function(name, |b| b.iter(|| assert_eq!(black_box(service.handle(request)).status(), 200)));
}

fn tbauth(criterion: &mut Criterion) {
    let subject = [
        ("C", "DE"),
        ("ST", "Berlin"),
        ("L", "Berlin"),
        ("postalCode", "10117"),
        ("street", "Teststraße 1"),
        ("SN", "Testname"),
        ("GN", "Testvorname"),
        ("CN", "Testpraxis"),
    ];
    let practice = Party::with_subject(&subject, Party::rsa("card").key, Some("1-20-TEST"));
    let (reception, now) = (Party::rsa("reception").certificate, minute(0));
    let card = Card::new(Parrot::of(&practice), now).unwrap();
    let settings =
        TbAuth::new().client(tbauth::Client::with_certificate("reception", reception.clone(), card));
    let service = Service::builder(URL, Arc::new(Forgetful)).tbauth(settings).build().unwrap();
    let exchange = Client::new(format!("{URL}/sts/Transport")).prepare(&Call::issue(AUDIENCE), now).unwrap();
    let request = Request::new(Endpoint::Transport, exchange.body().as_bytes(), now)
        .tls_client_certificate(reception.der());
    let Ok(Answer::Token(token)) = exchange.read_reply(service.handle(request).body().as_bytes(), now) else {
        panic!("no token")
    };

    criterion.bench_function("parse a request", |b| {
        b.iter(|| Document::parse(black_box(exchange.body())).unwrap())
    });
    criterion
        .bench_function("parse a token", |b| b.iter(|| Document::parse(black_box(token.xml())).unwrap()));
    // A document's budget allows only a few passes, so each gets a new one.
    criterion.bench_function("C14N of a token", |b| {
        b.iter_batched_ref(
            || Document::parse(token.xml()).unwrap(),
            |document| Canonicalizer::exclusive().render(document.root(), None).unwrap(),
            BatchSize::PerIteration,
        )
    });
    let verifier = Verifier::new([practice.certificate]).audience(AUDIENCE);
    criterion.bench_function("verify a token", |b| {
        b.iter(|| verifier.verify(token.xml().as_bytes(), now).unwrap())
    });
    measure_request(criterion, "mint a TBAuth token", &service, request);
}

fn safe(criterion: &mut Criterion) {
    let [signing, decryption, judge, records] = ["signing", "decryption", "judge", "records"].map(Party::rsa);
    let (directory, now) = (TestDirectory::default(), minute(0));
    directory.add("judge", &judge.certificate);
    let domain = Domain::new("urn:example:court", Parrot::of(&signing), Arc::new(directory), now)
        .and_then(|domain| domain.decryption_key(Parrot::of(&decryption), now))
        .unwrap()
        .service(RelyingParty::new(AUDIENCE).encryption_certificate(records.certificate).unwrap());
    let service = Service::builder(URL, Arc::new(Forgetful)).domain(domain).build().unwrap();
    let client = Client::new(format!("{URL}/sts/safe"))
        .credential(Credential::certificate(judge.key_pair()).unwrap())
        .encrypt_for(decryption.certificate)
        .trust(signing.certificate);
    let exchange = client.prepare(&Call::issue(AUDIENCE).computed_key(), now).unwrap();
    let request = Request::new(Endpoint::Safe, exchange.body().as_bytes(), now);
    measure_request(criterion, "mint a S.A.F.E. token", &service, request);
}

criterion_group!(steps, tbauth, safe);
criterion_main!(steps);
