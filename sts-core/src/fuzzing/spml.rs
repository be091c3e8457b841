//! The attribute service, for a caller who may change other identities but not their roles.

use std::sync::Arc;

use super::Party;
use super::memory::{Memory, State};
use super::party::{URL, now};
use crate::attributes::{self, AttributeService, Entry, Permission};
use crate::domain::{Domain, Level, Provider};
use crate::saml::Claims;
use crate::sealed_state::SealedState;
use crate::wss::PresentedCertificate;
use crate::xml::{self, Document};

const CALLER: &str = "admin";

/// An attribute service with two identities.
pub struct Office {
    service: AttributeService,
    provider: Provider,
    sealed: SealedState,
    caller: PresentedCertificate,
    memory: Arc<Memory>,
    initial: State,
}

impl Office {
    /// The party's certificate is the caller's.
    pub fn new(party: &Party) -> Self {
        let (memory, der) = (Arc::new(Memory::default()), party.signer.certificate.der().to_vec());
        let claims = |all: &[(&str, &str)]| -> Claims {
            all.iter().map(|&(name, value)| (name.into(), vec![value.into()])).collect()
        };
        let mut caller = Entry::new(CALLER, Level::High, claims(&[("role", "admin")]));
        caller.certificates.push((der.clone(), Level::High));
        let other = claims(&[("surname", "Gößnitz"), ("email", "e@example.org"), ("salary", "R2")]);
        let entries = [caller, Entry::new("erika", Level::Normal, other)];
        memory.state().entries = entries.map(|entry| (entry.id.clone(), entry)).into();
        let permission = Permission::for_role("admin").read("surname").read("email").read("court").write("*");
        let permission = permission.write_own("email").manage_identities().manage_keys(Level::High);
        let domain = Domain::new(URL, party.pair.clone(), memory.clone(), now()).expect("a domain");
        let initial = memory.state().clone();
        Self {
            service: AttributeService::new(memory.clone()).permit(permission),
            provider: domain.build(memory.clone(), None).expect("a provider"),
            sealed: SealedState::new(memory.clone()),
            caller: PresentedCertificate::Whole(der),
            memory,
            initial,
        }
    }

    /// The input is the content of a Body that has passed WS-Security.
    pub fn spml(&self, input: &[u8]) {
        let Ok(text) = xml::decode(input) else { return };
        let Ok(document) = Document::parse(&text) else { return };
        *self.memory.state() = self.initial.clone();
        let (caller, _) = self.provider.by_certificate(&self.caller, now()).expect("the caller");
        let Self { service, provider, sealed, .. } = self;
        let answer =
            attributes::perform(service, provider, sealed, &caller, document.root(), [None, None], now());
        let state = self.memory.state();
        if !answer.as_ref().is_ok_and(|answer| answer.failure.is_none()) {
            assert!(*state == self.initial, "a refused request has changed something");
        }
        for entry in state.entries.values() {
            let roles = entry.claims.get("role").cloned().unwrap_or_default();
            assert!(if entry.id == CALLER {
                roles == ["admin"]
            } else {
                roles.iter().all(|it| it == "admin")
            });
            assert!(entry.registration <= Level::High);
        }
        if let Ok(answer) = answer {
            super::reparse(&answer.body, |root| {
                let mut shown = root.descendants().filter(|element| element.name() == "salary");
                assert!(shown.next().is_none(), "{}", answer.body);
            });
        }
    }
}
