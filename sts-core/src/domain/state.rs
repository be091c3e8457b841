//! A principal as rows of texts, each led by its kind. Tokens and sessions in circulation depend on this form.

use chrono::DateTime;
use serde::{Deserialize, Serialize};

use super::provenance::{Foreign, Local, Method, Origin, Provenance, Step};
use super::{Account, Principal};
use crate::saml::{Authentication, Claims, Level, Levels, NameId};
use crate::soap::Fault;

pub(super) const PROVENANCE: &str = "provenance";

/// A principal as a browser's session keeps it.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct StoredPrincipal {
    name: NameId,
    authentication: Authentication,
    rows: Vec<Vec<String>>,
}

impl StoredPrincipal {
    pub fn of(principal: &Principal) -> Result<Self, Fault> {
        Ok(Self {
            name: principal.name.clone(),
            authentication: principal.authentication.clone(),
            rows: rows(principal)?,
        })
    }

    /// As they were then.
    pub fn principal(&self) -> Option<Principal> {
        read(self.name.clone(), self.authentication.clone(), &self.rows)
    }
}

pub(super) fn rows(principal: &Principal) -> Result<Vec<Vec<String>>, Fault> {
    let mut rows = Vec::new();
    let mut row = |texts: &[&str]| rows.push(texts.iter().map(|&text| text.to_owned()).collect());
    row(&["levels", principal.levels.authentication.name(), principal.levels.registration.name()]);
    row(&[PROVENANCE, &serde_json::to_string(&principal.provenance).map_err(Fault::unavailable)?]);
    // All other claims come from the directory or the mapping whenever the state is used.
    if matches!(&principal.provenance.origin, Origin::Peer(foreign) if !foreign.can_be_mapped()) {
        for (name, values) in &principal.claims {
            row(&["claim", name].into_iter().chain(values.iter().map(String::as_str)).collect::<Vec<_>>());
        }
    }
    principal.ancestors.iter().for_each(|family| row(&["ancestor", family]));
    principal.ends_at.iter().for_each(|end| row(&["end", &end.timestamp_millis().to_string()]));
    Ok(rows)
}

/// A row of an unknown kind may be a restriction, so it makes the token unreadable.
pub(super) fn read(name: NameId, authentication: Authentication, rows: &[Vec<String>]) -> Option<Principal> {
    let (mut levels, mut provenance, mut old) = (Levels::default(), None, Version01::default());
    let (mut claims, mut ancestors, mut ends_at) = (Claims::new(), Vec::new(), None);
    for row in rows {
        match row.iter().map(String::as_str).collect::<Vec<_>>().as_slice() {
            ["levels", first, second] => {
                levels = Levels {
                    authentication: Level::from_name(first)?,
                    registration: Level::from_name(second)?,
                }
            }
            [PROVENANCE, json] => provenance = Some(serde_json::from_str(json).ok()?),
            ["claim", name, values @ ..] => {
                claims.insert((*name).into(), values.iter().map(|&value| value.into()).collect());
            }
            ["ancestor", family] => ancestors.push((*family).into()),
            ["end", millis] => ends_at = Some(DateTime::from_timestamp_millis(millis.parse().ok()?)?),
            ["local", id, generation] => {
                let (id, generation) = ((*id).into(), (*generation).into());
                old.local = Some(Local { id, generation, session_generation: String::new() })
            }
            ["account", issuer, qualifier, name] => {
                old.account = Some(Account::new(issuer, Some(qualifier), name))
            }
            ["actor", actor] => old.actor = Some((*actor).into()),
            _ => return None,
        }
    }
    let provenance = provenance.or_else(|| old.provenance(levels))?;
    Some(Principal { provenance, name, levels, authentication, claims, ancestors, ends_at })
}

/// The rows that version 0.1 wrote in place of `provenance`.
#[derive(Default)]
struct Version01 {
    local: Option<Local>,
    account: Option<Account>,
    actor: Option<String>,
}

impl Version01 {
    /// What they do not say is taken to be the weaker case.
    fn provenance(self, levels: Levels) -> Option<Provenance> {
        let origin = match (self.local, self.account.as_ref().map(Foreign::without_statement)) {
            (Some(identity), None) if levels.authentication == Level::Normal => {
                Origin::SignIn { identity, method: Method::PasswordAlone }
            }
            (Some(identity), None) => Origin::SignIn { identity, method: Method::Possession },
            (Some(identity), Some(visitor)) => Origin::Link { identity, generation: String::new(), visitor },
            (None, visitor) => Origin::Peer(visitor?),
        };
        Some(Provenance {
            origin,
            steps: [Step::Unrecorded].into_iter().chain(self.actor.map(Step::DelegateById)).collect(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn table(lines: &[&str]) -> Vec<Vec<String>> {
        lines.iter().map(|line| line.split('|').map(String::from).collect()).collect()
    }

    fn principal(rows: &[Vec<String>]) -> Option<Principal> {
        let name = NameId { value: "guest".into(), format: None, qualifier: None };
        read(name, Authentication { instant: None, class: None }, rows)
    }

    #[test]
    fn every_kind_of_origin_and_step_keeps_its_form() {
        let visitor = r#"{"issuer":"urn:peer","qualifier":"urn:home","name":"judge","statement":{"subject":"judge","is_transient":false,"levels":["high","normal"],"claims":{"role":["a","b"]}}}"#;
        let link = format!(
            r#"{{"Link":{{"identity":{{"id":"j","generation":"7"}},"generation":"3","visitor":{visitor}}}}}"#
        );
        let portal = r#"{"SignIn":{"identity":{"id":"portal","generation":"1","session_generation":"2"},"method":"PasswordAlone"}}"#;
        let steps = format!(
            r#"["Unrecorded",{{"Actor":"clerk at urn:peer"}},{{"Delegate":{{"origin":{portal},"is_named":true}}}},{{"Renewal":{link}}}]"#
        );
        let local = r#"{"SignIn":{"identity":{"id":"j","generation":"7"},"method":"Possession"}}"#;
        for (origin, shown) in [
            (format!(r#"{{"Peer":{visitor}}}"#), "judge of urn:home at urn:peer"),
            (format!(r#"{{"Requestor":{visitor}}}"#), "judge of urn:home at urn:peer"),
            (link.clone(), "j (judge of urn:home at urn:peer)"),
            (local.into(), "j"),
        ] {
            let provenance = format!(r#"provenance|{{"origin":{origin},"steps":{steps}}}"#);
            let written = table(&["levels|high|normal", &provenance, "ancestor|2a", "end|1893456000001"]);
            let read = principal(&written).unwrap();
            assert_eq!(read.to_string(), shown);
            assert_eq!(read.provenance.actors().collect::<Vec<_>>(), ["portal", "clerk at urn:peer"]);
            assert_eq!(rows(&read).unwrap(), written);
        }
    }

    #[test]
    fn what_is_not_understood_is_refused() {
        let origin = r#""origin":{"SignIn":{"identity":{"id":"j","generation":"7"},"method":"Possession"}}"#;
        assert!(principal(&table(&[&format!("provenance|{{{origin}}}")])).is_some());
        assert!(principal(&table(&[&format!("provenance|{{{origin}}}"), "only|tuesdays"])).is_none());
        assert!(principal(&table(&[&format!(r#"provenance|{{{origin},"only":"tuesdays"}}"#)])).is_none());
        assert!(principal(&table(&["levels|high|high"])).is_none());
    }

    #[test]
    fn the_rows_of_version_0_1_are_read_as_the_weaker_case_and_stay_so() {
        let again = |lines| principal(&rows(&principal(&table(lines)).unwrap()).unwrap()).unwrap();
        let visitor = again(&[
            "levels|high|normal",
            "account|urn:peer|urn:home|judge",
            "claim|role|a|b",
            "actor|portal",
        ]);
        assert_eq!(visitor.to_string(), "judge of urn:home at urn:peer");
        assert!(visitor.provenance.has_delegate("portal"));
        assert_eq!(visitor.claims["role"], ["a", "b"]);
        assert_eq!(visitor.provenance.actors().collect::<Vec<_>>(), ["portal"]);
        let [strong, weak] = [
            again(&["levels|veryhigh|high", "local|judge|7"]),
            again(&["levels|normal|high", "local|judge|7"]),
        ];
        assert!(!strong.provenance.is_own_sign_in() && strong.provenance.acting_identity().is_none());
        assert_eq!([strong, weak].map(|it| it.provenance.by_password_alone().count()), [0, 1]);
    }
}
