//! The authentication context that a service asks for, and the one that it is told.

use serde::{Deserialize, Serialize};

use crate::saml::{LEVEL_URN, Level, UNSPECIFIED_CLASS};
use crate::xml::Writer;
use crate::xml::ns::{SAML2, SAMLP};

// The methods of signing in. Sessions keep these names.
pub(crate) const PASSWORD: &str = "password";
pub(crate) const CODE: &str = "code";
pub(crate) const CERTIFICATE: &str = "certificate";
pub(crate) const EID: &str = "eID";
pub(super) const INTRANET: &str = "IntranetSso";

pub(crate) const PASSWORD_CLASS: &str = "urn:oasis:names:tc:SAML:2.0:ac:classes:PasswordProtectedTransport";
pub(crate) const CODE_CLASS: &str = "urn:oasis:names:tc:SAML:2.0:ac:classes:TimeSyncToken";
pub(crate) const X509_CLASS: &str = "urn:oasis:names:tc:SAML:2.0:ac:classes:X509";
pub(crate) const SMARTCARD_CLASS: &str = "urn:oasis:names:tc:SAML:2.0:ac:classes:Smartcard";
/// The BundID has this level between our two lowest.
const STORK_2: &str = "STORK-QAA-Level-2";

/// The classes of our own methods, each with the level that it suggests.
const METHODS: [(&str, &str, Level); 6] = [
    (PASSWORD_CLASS, PASSWORD, Level::Normal),
    ("urn:oasis:names:tc:SAML:2.0:ac:classes:Password", PASSWORD, Level::Normal),
    ("urn:oasis:names:tc:SAML:1.0:am:password", PASSWORD, Level::Normal),
    (CODE_CLASS, CODE, Level::High),
    (X509_CLASS, CERTIFICATE, Level::High),
    ("urn:oasis:names:tc:SAML:2.0:ac:classes:TLSClient", CERTIFICATE, Level::High),
];

/// OSI's classes, each with its method. Any service may ask for them.
pub(super) const OSI_CLASSES: [(&str, &str); 3] = [
    ("urn:osp:servicekonto:authncontext:classes:Eid", EID),
    ("urn:osp:servicekonto:authncontext:classes:OneTimePassword", CODE),
    ("urn:osp:servicekonto:authncontext:classes:IntranetSso", INTRANET),
];

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct RequestedContext {
    /// Empty if anything will do.
    pub any_of: Vec<RequestedClass>,
    /// The only methods that may be used, whatever the level.
    pub only: Option<Vec<String>>,
}

/// A level is kept as its position in [`Level::ALL`].
#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum RequestedClass {
    AtLeast { level: usize, scale: Option<Scale>, is_exact: bool },
    AtMost { level: usize, scale: Option<Scale> },
    Method { name: String, class: String },
}

/// A vocabulary of levels.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Scale {
    Eidas,
    Stork,
    Safe,
}

/// `RequestedAuthnContext/@Comparison`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Comparison {
    Exact,
    Minimum,
    Better,
    Maximum,
}

/// What an upstream provider is asked for.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct UpstreamContext {
    level: usize,
    pub methods: Option<Vec<String>>,
}

impl Scale {
    pub fn class(self, level: Level) -> String {
        match (self, level) {
            (Self::Eidas, Level::Normal) => "http://eidas.europa.eu/LoA/low".into(),
            (Self::Eidas, Level::High) => "http://eidas.europa.eu/LoA/substantial".into(),
            (Self::Eidas, Level::VeryHigh) => "http://eidas.europa.eu/LoA/high".into(),
            (Self::Stork, Level::Normal) => "STORK-QAA-Level-1".into(),
            (Self::Stork, Level::High) => "STORK-QAA-Level-3".into(),
            (Self::Stork, Level::VeryHigh) => "STORK-QAA-Level-4".into(),
            (Self::Safe, _) => format!("{LEVEL_URN}{level}"),
        }
    }

    pub fn read(class: &str) -> Option<(Self, Level)> {
        let mut all = [Self::Eidas, Self::Stork, Self::Safe]
            .into_iter()
            .flat_map(|scale| Level::ALL.map(|level| (scale, level)));
        all.find(|(scale, level)| scale.class(*level) == class)
    }
}

impl RequestedClass {
    pub fn new(class: &str, comparison: Comparison) -> Self {
        let method = METHODS.iter().find(|row| row.0 == class);
        let (scale, level) = match (Scale::read(class), method) {
            (Some((scale, level)), _) => (Some(scale), level as usize),
            _ if class == STORK_2 && comparison != Comparison::Maximum => {
                return Self::AtLeast {
                    level: Level::High as usize,
                    scale: Some(Scale::Stork),
                    is_exact: false,
                };
            }
            _ if class == UNSPECIFIED_CLASS => {
                return Self::AtLeast { level: 0, scale: None, is_exact: false };
            }
            (None, Some(row)) if comparison != Comparison::Exact => (None, row.2 as usize),
            (None, own) => {
                let listed = OSI_CLASSES.iter().find(|row| row.0 == class).map(|row| row.1);
                // An unknown class must not pass for one of our names.
                let name =
                    own.map(|row| row.1).or(listed).map_or_else(|| format!("class {class}"), String::from);
                return Self::Method { name, class: class.into() };
            }
        };
        match comparison {
            Comparison::Maximum => Self::AtMost { level, scale },
            Comparison::Better => Self::AtLeast { level: level + 1, scale, is_exact: false },
            _ => Self::AtLeast { level, scale, is_exact: comparison == Comparison::Exact },
        }
    }

    fn is_met(&self, reached: Level, methods: &[String]) -> bool {
        match self {
            Self::AtLeast { level, .. } => reached as usize >= *level,
            // On a scale, a stronger sign-in is stated as the lower level.
            Self::AtMost { level, scale } => scale.is_some() || reached as usize <= *level,
            Self::Method { name, .. } => methods.contains(name),
        }
    }
}

impl RequestedContext {
    pub fn is_met(&self, level: Level, methods: &[String]) -> bool {
        (self.any_of.is_empty() || self.any_of.iter().any(|class| class.is_met(level, methods)))
            && self.only.as_ref().is_none_or(|only| methods.iter().any(|method| only.contains(method)))
    }

    /// The class in the words of the request, unless the sign-in's own will do. It is never above `reached`.
    pub fn class(&self, reached: Level, methods: &[String]) -> Option<String> {
        match self.any_of.iter().find(|class| class.is_met(reached, methods))? {
            RequestedClass::Method { class, .. } => Some(class.clone()),
            RequestedClass::AtLeast { level, scale, is_exact: true }
            | RequestedClass::AtMost { level, scale } => {
                Some(scale.as_ref()?.class(level_at(*level).min(reached)))
            }
            RequestedClass::AtLeast { scale, .. } => Some(scale.as_ref()?.class(reached)),
        }
    }

    /// What to ask of a provider with these methods that is believed up to `cap`; `None` if it cannot help.
    pub fn for_upstream(&self, minimum: Level, offered: &[String], cap: Level) -> Option<UpstreamContext> {
        let allowed = |name: &String| {
            offered.contains(name) && self.only.as_ref().is_none_or(|only| only.contains(name))
        };
        let levels = self.any_of.iter().filter_map(|class| match class {
            RequestedClass::AtLeast { level, .. } => Some(*level),
            RequestedClass::AtMost { .. } => Some(0),
            RequestedClass::Method { .. } => None,
        });
        let level = if self.any_of.is_empty() { Some(0) } else { levels.min() };
        let (level, methods) = match level.filter(|level| *level <= cap as usize) {
            Some(level) => (level, self.only.clone()),
            None => {
                let is_wanted = |name: &&String| {
                    self.any_of
                        .iter()
                        .any(|class| matches!(class, RequestedClass::Method { name: it, .. } if it == *name))
                };
                (0, Some(offered.iter().filter(is_wanted).cloned().collect()))
            }
        };
        let methods: Option<Vec<_>> = methods.map(|methods| methods.into_iter().filter(allowed).collect());
        (minimum <= cap && methods.as_ref().is_none_or(|methods| !methods.is_empty()))
            .then(|| UpstreamContext { level: level.max(minimum as usize), methods })
    }
}

impl UpstreamContext {
    pub fn level(&self) -> Level {
        level_at(self.level)
    }

    pub(super) fn write_minimum(&self, w: &mut Writer, scale: Scale) {
        write_requested(w, "minimum", &[&scale.class(self.level())]);
    }
}

pub(super) fn write_requested(w: &mut Writer, comparison: &str, classes: &[&str]) {
    w.tag(SAMLP, "RequestedAuthnContext").attr("Comparison", comparison).children(|w| {
        classes.iter().for_each(|class| w.tag(SAML2, "AuthnContextClassRef").text(class));
    });
}

fn level_at(position: usize) -> Level {
    Level::ALL.get(position).copied().unwrap_or(Level::VeryHigh)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_comparison_states_a_level_above_the_one_reached() {
        let eidas = |level| Scale::Eidas.class(level);
        for comparison in [Comparison::Exact, Comparison::Minimum, Comparison::Better, Comparison::Maximum] {
            for (wanted, reached) in
                Level::ALL.into_iter().flat_map(|wanted| Level::ALL.map(|reached| (wanted, reached)))
            {
                let context = RequestedContext {
                    any_of: vec![RequestedClass::new(&eidas(wanted), comparison)],
                    only: None,
                };
                let expected = match comparison {
                    Comparison::Exact => Some(wanted).filter(|_| reached >= wanted),
                    Comparison::Minimum => Some(reached).filter(|_| reached >= wanted),
                    Comparison::Better => Some(reached).filter(|_| reached > wanted),
                    Comparison::Maximum => Some(reached.min(wanted)),
                };
                assert_eq!(context.is_met(reached, &[]), expected.is_some());
                assert_eq!(context.class(reached, &[]), expected.map(eidas));
            }
        }
    }
}
