//! Holds the decision to what the service really does with a request.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use chrono::{DateTime, Utc};
use sts_core::client::{Call, Client, Token};
use sts_core::keys::{KeyPair, SoftwareKey};
use sts_core::store::{Store, StoreError};
use sts_core::tbauth::{self, Card, TbAuth};
use sts_core::{Request, Service};
use sts_host::files;

use super::*;
use crate::testing::Site;

/// Counts its calls, and fails them all.
#[derive(Default)]
struct WatchedStore(AtomicUsize);

impl WatchedStore {
    fn call<T>(&self) -> Result<T, StoreError> {
        self.0.fetch_add(1, Ordering::Relaxed);
        Err(StoreError::new("it is only watched"))
    }
}

// A method left to its default would go uncounted.
#[deny(clippy::missing_trait_methods)]
impl Store for WatchedStore {
    fn cancel(&self, _: &str, _: DateTime<Utc>) -> Result<(), StoreError> {
        self.call()
    }

    fn is_cancelled(&self, _: &str) -> Result<bool, StoreError> {
        self.call()
    }

    fn remembers_since(&self) -> Result<Option<DateTime<Utc>>, StoreError> {
        self.call()
    }

    fn accept_once(&self, _: &[u8; 32], _: DateTime<Utc>) -> Result<bool, StoreError> {
        self.call()
    }

    fn secret(&self, _: &[u8; 32]) -> Result<[u8; 32], StoreError> {
        self.call()
    }

    fn lasting_secret(&self, _: &[u8; 32]) -> Result<[u8; 32], StoreError> {
        self.call()
    }

    fn record(&self, _: &[u8; 32]) -> Result<Option<Vec<u8>>, StoreError> {
        self.call()
    }

    fn swap_record(
        &self,
        _: &[u8; 32],
        _: Option<&[u8]>,
        _: Option<&[u8]>,
        _: DateTime<Utc>,
    ) -> Result<bool, StoreError> {
        self.call()
    }
}

/// The store is all that TBAuth is given to wait for: it has no directory, authority or back channel.
#[test]
fn what_runs_in_place_never_reaches_the_store() {
    let site = Site::new();
    let [card, caller] =
        ["card.pem", "reception.pem"].map(|name| files::certificate(&site.path(name)).unwrap());
    let key = SoftwareKey::parse(&files::read(&site.path("card.key")).unwrap(), None).unwrap();
    let card = Card::new(KeyPair::new(Arc::new(key), card), Utc::now()).unwrap();
    let reception =
        tbauth::Client::with_certificate("reception", caller.clone(), card).local_idp("urn:local");
    let store = Arc::new(WatchedStore::default());
    let service = Service::builder("https://localhost", store.clone());
    let service = service.tbauth(TbAuth::new().client(reception.unwrap())).build().unwrap();

    let send = |endpoint: Endpoint, call: &Call, content_type: &str, soap_action: Option<&str>| {
        let client = Client::new(format!("https://localhost{}", endpoint.path()));
        let exchange = client.prepare(call, Utc::now()).unwrap();
        let request =
            Request::new(endpoint, exchange.body().as_bytes(), Utc::now()).content_type(content_type);
        let request = soap_action.into_iter().fold(request, Request::soap_action);
        service.handle(request.tls_client_certificate(caller.der()))
    };
    let issue = Call::issue("urn:a");
    let token = Token::parse(send(Endpoint::Transport, &issue, "text/xml", None).body().as_bytes()).unwrap();
    let submit = Call::issue("urn:a").assertion(&token);
    let calls = [issue, submit, Call::validate(&token), Call::renew(&token), Call::cancel(&token)];
    let actions =
        [ISSUE, &format!("\"{ISSUE}\""), &ISSUE.replace("Issue", "Cancel"), "\"\"", ""].map(str::to_owned);
    let mut content_types = vec!["text/xml".to_owned(), format!("text/xml; a=\";action={ISSUE}\"")];
    for action in &actions {
        content_types.push(format!("text/xml; Action = {action}"));
        content_types.push(format!("text/xml; action={action}; action={ISSUE}"));
    }

    let (mut granted_in_place, mut used_store) = (0, 0);
    for endpoint in [Endpoint::Transport, Endpoint::LocalIdp] {
        for content_type in &content_types {
            for soap_action in actions.iter().map(|action| Some(action.as_str())).chain([None]) {
                let is_in_place = is_tbauth_issue(endpoint, Some(content_type), soap_action);
                for call in &calls {
                    store.0.store(0, Ordering::Relaxed);
                    let is_granted = send(endpoint, call, content_type, soap_action).status() == 200;
                    let has_used_store = store.0.load(Ordering::Relaxed) > 0;
                    assert!(!(is_in_place && has_used_store), "{content_type}, {soap_action:?}");
                    granted_in_place += usize::from(is_in_place && is_granted);
                    used_store += usize::from(has_used_store);
                }
            }
        }
    }
    assert!(granted_in_place > 0 && used_store > 0);
}

#[test]
fn an_issue_of_either_soap_version_runs_in_place_unless_it_is_the_domains() {
    let soap_1_2 = format!("application/soap+xml; charset=utf-8; action=\"{ISSUE}\"");
    assert!(is_tbauth_issue(Endpoint::Transport, Some(&soap_1_2), None));
    assert!(is_tbauth_issue(Endpoint::Transport, Some("text/xml"), Some(&format!("\"{ISSUE}\""))));
    for endpoint in [Endpoint::Safe, Endpoint::Trust, Endpoint::Attributes] {
        assert!(!is_tbauth_issue(endpoint, Some(&soap_1_2), None));
    }
}

#[test]
fn a_panic_takes_no_other_request_with_it() {
    rt::System::new().block_on(async {
        let panicking = spawn(|| panic!("on purpose"));
        assert_eq!(spawn(|| 7).await.unwrap(), 7);
        assert!(panicking.await.is_err());
    });
}

#[test]
fn other_work_is_not_put_off_until_the_queue_is_empty() {
    rt::System::new().block_on(async {
        let done = Rc::new(RefCell::new(0));
        let queue = |done: Rc<RefCell<usize>>| spawn(move || *done.borrow_mut() += 1);
        let queued: Vec<_> = (0..100).map(|_| queue(done.clone())).collect();
        for (position, task) in queued.into_iter().enumerate() {
            task.await.unwrap();
            assert!(*done.borrow() <= position + 2);
        }
    });
}
