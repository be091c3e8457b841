//! One SPML request of an authenticated caller, and what all operations do with it.

use std::fmt::Display;

use chrono::{DateTime, Utc};

use super::permission::Rights;
use super::profile::REGISTRATION;
use super::{AttributeService, Conflict, Entry};
use crate::sealed_state::SealedState;
use crate::soap::Fault;
use crate::store::StoreError;
use crate::xml::ns::{FIMAK, Ns, SPML};
use crate::xml::{Element, Writer, XmlError};

pub(super) const TARGET: &str = "identities";
const MAX_TRIES: usize = 4;

pub(super) struct Call<'a> {
    pub service: &'a AttributeService,
    pub rights: Rights<'a>,
    pub request: Element<'a>,
    pub sealed: &'a SealedState,
    pub now: DateTime<Utc>,
    /// The identity that it is about, for the audit record.
    pub subject: std::cell::OnceCell<String>,
}

pub(super) enum Failure {
    /// An error code of SPML, and its message.
    Spml(&'static str, String),
    Fault(Fault),
}

pub(super) fn malformed(why: impl Display) -> Failure {
    Failure::Spml("malformedRequest", why.to_string())
}

/// SPML has no code of its own for this.
pub(super) fn forbidden(why: impl Display) -> Failure {
    Failure::Spml("customError", format!("not authorized: {why}"))
}

impl Call<'_> {
    pub fn check(&self) -> Result<(), Failure> {
        if !self.rights.has_any() {
            return Err(forbidden("none of the caller's roles may use this service at the caller's level"));
        }
        if self.request.attribute("executionMode").is_some_and(|mode| mode != "synchronous") {
            return Err(Failure::Spml("unsupportedExecutionMode", "requests are carried out at once".into()));
        }
        for element in self.request.descendants() {
            if let Some(other) = element.attribute("targetID").filter(|target| *target != TARGET) {
                return Err(Failure::Spml(
                    "noSuchIdentifier",
                    format!("there is no target {other}, only {TARGET}"),
                ));
            }
            if element.is(SPML, "containerID") {
                return Err(Failure::Spml(
                    "invalidContainment",
                    "identities are not contained in anything".into(),
                ));
            }
            if element.is(SPML, "capabilityData") && element.flag(crate::xml::ns::NONE, "mustUnderstand")? {
                return Err(Failure::Spml("unsupportedOperation", "no capabilityData is understood".into()));
            }
        }
        Ok(())
    }

    /// The request's `psoID`, which is in the request's own namespace.
    pub fn pso_id(&self) -> Result<Option<&str>, Failure> {
        let is_id = |child: &Element<'_>| child.is(SPML, "psoID") || child.is(FIMAK, "psoID");
        let found = self.request.at_most_one(self.request.children().filter(is_id), "psoID")?;
        let id = found.map(|id| id.required_attribute("ID")).transpose()?;
        Ok(id.map(|id| self.subject.get_or_init(|| id.into()).as_str()))
    }

    pub fn id(&self) -> Result<&str, Failure> {
        self.pso_id()?.ok_or_else(|| self.request.missing("psoID").into())
    }

    pub fn entry(&self, id: &str) -> Result<Entry, Failure> {
        self.service
            .registry
            .entry(id)?
            // Rights were checked for this spelling.
            .filter(|entry| entry.id == id)
            .ok_or_else(|| Failure::Spml("noSuchIdentifier", format!("there is no identity {id}")))
    }

    /// Replaces an identity by what `edit` makes of it. Neither may stand above the caller.
    pub fn edit(
        &self,
        id: &str,
        edit: impl Fn(Entry) -> Result<Option<Entry>, Failure>,
    ) -> Result<Option<Entry>, Failure> {
        for _ in 0..MAX_TRIES {
            let old = self.entry(id)?;
            self.rights.check_rank(&old).map_err(forbidden)?;
            let new = edit(old.clone())?;
            if self.swap(Some(&old), new.as_ref())? {
                return Ok(new);
            }
        }
        Err(Fault::unavailable("too many requests change one identity at once").into())
    }

    /// False if somebody else was quicker.
    pub fn swap(&self, old: Option<&Entry>, new: Option<&Entry>) -> Result<bool, Failure> {
        new.into_iter().try_for_each(|new| self.rights.check_rank(new)).map_err(forbidden)?;
        match self.service.registry.swap(old, new)? {
            Ok(()) => Ok(true),
            Err(Conflict::Changed) if old.is_some() => Ok(false),
            Err(Conflict::Changed | Conflict::IdTaken) => {
                Err(Failure::Spml("alreadyExists", "this id is in use".into()))
            }
            Err(Conflict::CertificateTaken) => {
                Err(Failure::Spml("alreadyExists", "the certificate belongs to another identity".into()))
            }
            Err(Conflict::Invalid(why)) => Err(malformed(why)),
        }
    }

    /// Whether the response is to hold more than identifiers.
    pub fn wants_data(&self) -> Result<bool, Failure> {
        match self.request.attribute("returnData") {
            Some("identifier") => Ok(false),
            None | Some("data" | "everything") => Ok(true),
            Some(other) => Err(malformed(format_args!("{other} is no value of returnData"))),
        }
    }

    /// The `pso` elements of these identities, with the claims that the caller may read.
    pub fn psos<'e>(&self, ns: Ns, entries: impl IntoIterator<Item = &'e Entry>, with_data: bool) -> String {
        Writer::render(|w| {
            for entry in entries {
                w.tag(ns, "pso").children(|w| {
                    w.tag(SPML, "psoID").attr("ID", &entry.id).attr("targetID", TARGET).empty();
                    if with_data {
                        let mut claims = entry.claims.clone();
                        claims.insert(REGISTRATION.into(), vec![entry.registration.to_string()]);
                        claims.retain(|claim, _| self.rights.may_read(claim));
                        w.tag(SPML, "data").children(|w| self.service.paths.write(w, &claims));
                    }
                });
            }
        })
    }
}

impl From<XmlError> for Failure {
    fn from(error: XmlError) -> Self {
        malformed(error)
    }
}

impl From<Fault> for Failure {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

impl From<StoreError> for Failure {
    fn from(error: StoreError) -> Self {
        Self::Fault(error.into())
    }
}
