//! Checks passwords and reads claims in an LDAP directory: search for the account, then bind as it.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, bail, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use ldap3::{LdapConn, LdapConnSettings, LdapResult, Scope, SearchEntry, SearchOptions, SearchResult};
use native_tls::{Protocol, TlsConnector};
use secrecy::{ExposeSecret, SecretString};
use sts_core::Claims;
use sts_core::domain::{Identity, Level, PasswordVerdict};
use sts_core::store::StoreError;
use tokio::sync::Semaphore;

use super::PasswordSource;
use crate::config::{self, Config, Filter};
use crate::files;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(5);
/// Well below the server's threads, so that a directory that hangs leaves room for other requests.
const MAX_CONNECTIONS: usize = 24;
/// What tells an entry from a later one of the same name: RFC 4530's attribute, and Active Directory's.
const UNIQUE_IDS: [&str; 2] = ["entryUUID", "objectGUID"];
/// When the password last changed: with a password policy as in OpenLDAP, and in Active Directory.
const PASSWORD_TIMES: [&str; 2] = ["pwdChangedTime", "pwdLastSet"];
const NO_ENTRY: &str = "no entry matches the name and the filter";
const SIZE_LIMIT_EXCEEDED: u32 = 4;
/// The results with which directories refuse an account's bind, as opposed to being in trouble:
/// constraintViolation, noSuchObject, inappropriateAuthentication, invalidCredentials,
/// insufficientAccessRights and unwillingToPerform.
const REFUSALS: [u32; 6] = [19, 32, 48, 49, 50, 53];

/// The directory of `[domain.ldap]`. Each question gets a connection of its own.
pub struct Ldap {
    url: String,
    tls: TlsConnector,
    starttls: bool,
    /// The account that searches. Both are empty for anonymous searches.
    bind_dn: String,
    password: SecretString,
    base: String,
    filter: Filter,
    id_attribute: String,
    registration: Level,
    /// The attribute for each claim.
    claims: BTreeMap<String, String>,
    timeout: Duration,
    connections: Semaphore,
}

/// An entry, or why none counts.
type Found = Result<SearchEntry, &'static str>;

impl Ldap {
    /// Reads the files that the section names, and does not connect.
    pub fn load(config: &Config, section: &config::Ldap) -> anyhow::Result<Self> {
        let mut tls = TlsConnector::builder();
        tls.min_protocol_version(Some(Protocol::Tlsv12));
        if let Some(ca) = &section.ca {
            tls.disable_built_in_roots(true);
            for root in
                files::certificates(&config.resolve(ca.get_ref())).with_context(|| config.place(ca))?
            {
                tls.add_root_certificate(
                    native_tls::Certificate::from_der(root.der()).with_context(|| config.place(ca))?,
                );
            }
        }
        let mut password = SecretString::default();
        if let Some(file) = &section.password_file {
            password =
                files::read_secret(&config.resolve(file.get_ref())).with_context(|| config.place(file))?;
            ensure!(
                !password.expose_secret().is_empty(),
                "{}: the password file is empty",
                config.place(file)
            );
        }
        let claims = section.claims.iter().map(|(claim, name)| (claim.as_str().into(), name.as_str().into()));
        Ok(Self {
            url: section.url.get_ref().as_str().to_owned(),
            tls: tls.build().with_context(|| config.place(&section.url))?,
            starttls: section.starttls,
            bind_dn: section.bind_dn.as_ref().map_or("", |name| name.get_ref().as_str()).to_owned(),
            password,
            base: section.base.as_str().to_owned(),
            filter: section.filter.clone(),
            id_attribute: section.id_attribute.as_str().to_owned(),
            registration: section.registration.get(),
            claims: claims.collect(),
            timeout: section.timeout.as_ref().map_or(DEFAULT_TIMEOUT, |timeout| timeout.get_ref().get()),
            connections: Semaphore::new(MAX_CONNECTIONS),
        })
    }

    /// Connects, binds and searches once.
    pub fn probe(&self) -> Result<(), StoreError> {
        self.ask(|session| session.find(&self.filter.for_name("sts")).map(drop))
    }

    fn ask<T>(&self, question: impl FnOnce(&mut Session) -> anyhow::Result<T>) -> Result<T, StoreError> {
        let answer = || {
            let _permit = self.connections.try_acquire().map_err(|_| anyhow!("all connections are busy"))?;
            let deadline = Instant::now() + self.timeout;
            let settings = LdapConnSettings::new()
                .set_conn_timeout(self.timeout)
                .set_connector(self.tls.clone())
                .set_starttls(self.starttls);
            let connection =
                LdapConn::with_settings(settings, &self.url).map_err(flat).context("cannot connect")?;
            let mut session = Session { ldap: self, connection, deadline };
            session.bind_for_searching()?;
            let answer = question(&mut session)?;
            // A failed unbind does not change the answer.
            let _ = session.in_time().map(LdapConn::unbind);
            anyhow::Ok(answer)
        };
        answer().map_err(|error| StoreError::new(format!("the directory {}: {error:#}", self.url)))
    }

    fn id<'a>(&self, entry: &'a SearchEntry) -> Option<&'a str> {
        match values(entry, &self.id_attribute) {
            [id] if !id.is_empty() => Some(id),
            _ => None,
        }
    }

    fn describe(&self, id: &str, entry: &SearchEntry) -> anyhow::Result<Identity> {
        let mut claims = Claims::new();
        for (claim, attribute) in &self.claims {
            if let found @ [_, ..] = values(entry, attribute) {
                claims.insert(claim.clone(), found.to_vec());
            }
        }
        let generation = generation(entry).with_context(|| {
            format!("{:?} shows neither entryUUID nor objectGUID; allow reading it", entry.dn)
        })?;
        let changed = PASSWORD_TIMES.into_iter().find_map(|attribute| values(entry, attribute).first());
        Ok(Identity::new(id, generation, self.registration, claims)
            .session_generation(changed.map_or("", String::as_str)))
    }
}

impl PasswordSource for Ldap {
    fn check(&self, name: &str, password: &str) -> Result<PasswordVerdict, StoreError> {
        // A bind with an empty password is anonymous, and succeeds. Some directories stop reading at a NUL.
        if name.is_empty() || password.is_empty() || password.contains('\0') {
            return Ok(PasswordVerdict::Rejected("the name or password is empty or holds a NUL".into()));
        }
        self.ask(|session| session.check(name, password))
    }

    fn identity(&self, id: &str) -> Result<Option<Identity>, StoreError> {
        self.ask(|session| session.find_id(id)?.map(|entry| self.describe(id, &entry)).transpose())
    }

    fn claim_holders(&self, claim: &str, value: &str) -> Result<Vec<String>, StoreError> {
        let Some(attribute) = self.claims.get(claim) else { return Ok(Vec::new()) };
        self.ask(|session| {
            Ok(match session.find(&self.filter.for_id(attribute, value))? {
                Ok(entry) => vec![self.id(&entry).unwrap_or_default().into()],
                Err(NO_ENTRY) => Vec::new(),
                Err(_several) => vec![String::new()],
            })
        })
    }

    fn knows(&self, id: &str) -> Result<bool, StoreError> {
        self.ask(|session| {
            for filter in [self.filter.for_id(&self.id_attribute, id), self.filter.for_name(id)] {
                if !matches!(session.find(&filter)?, Err(NO_ENTRY)) {
                    return Ok(true);
                }
            }
            Ok(false)
        })
    }
}

/// A connection, all of whose operations share one deadline.
struct Session<'a> {
    ldap: &'a Ldap,
    connection: LdapConn,
    deadline: Instant,
}

impl Session<'_> {
    fn check(&mut self, name: &str, password: &str) -> anyhow::Result<PasswordVerdict> {
        let ldap = self.ldap;
        let rejected = |cause: &str| Ok(PasswordVerdict::Rejected(format!("LDAP: {cause}")));
        let found = self.find(&ldap.filter.for_name(name))?.and_then(|entry| {
            if spells(&entry, name) { Ok(entry) } else { Err("the name is not spelt as in its entry") }
        });
        let entry = match found {
            Ok(entry) => entry,
            Err(cause) => {
                // As many round trips as a wrong password takes.
                self.bind(&format!("cn=no such account,{}", ldap.base), "no password")?;
                return rejected(cause);
            }
        };
        match self.bind(&entry.dn, password)? {
            LdapResult { rc: 0, .. } => {}
            result if REFUSALS.contains(&result.rc) => {
                return rejected(&format!("the bind was refused: {result}"));
            }
            result => bail!("an account's bind failed: {result}"),
        }
        let Some(id) = ldap.id(&entry) else {
            return rejected(&format!("the entry needs exactly one {}", ldap.id_attribute));
        };
        // Tokens carry only the id, so it must lead back to this entry and to no other.
        self.bind_for_searching()?;
        if self.find_id(id)?.is_none_or(|same| same.dn != entry.dn) {
            return rejected(&format!("the entry's {} does not find it alone", ldap.id_attribute));
        }
        ldap.describe(id, &entry).map(PasswordVerdict::Accepted)
    }

    fn find_id(&mut self, id: &str) -> anyhow::Result<Option<SearchEntry>> {
        let found = self.find(&self.ldap.filter.for_id(&self.ldap.id_attribute, id))?;
        Ok(found.ok().filter(|entry| self.ldap.id(entry) == Some(id)))
    }

    fn find(&mut self, filter: &str) -> anyhow::Result<Found> {
        let ldap = self.ldap;
        let mut attributes = vec![ldap.id_attribute.as_str()];
        attributes.extend(ldap.claims.values().map(String::as_str));
        attributes.extend(ldap.filter.name_attributes().chain(UNIQUE_IDS).chain(PASSWORD_TIMES));
        let connection = self.in_time()?.with_search_options(SearchOptions::new().sizelimit(2));
        let SearchResult(mut entries, result) = connection
            .search(&ldap.base, Scope::Subtree, filter, attributes)
            .map_err(flat)
            .context("no answer to a search")?;
        Ok(match (result.rc, entries.pop(), entries.is_empty()) {
            (0, None, _) => Err(NO_ENTRY),
            (0, Some(entry), true) => Ok(SearchEntry::construct(entry)),
            (0 | SIZE_LIMIT_EXCEEDED, ..) => Err("several entries match the name"),
            _ => bail!("the search below `base` failed: {result}"),
        })
    }

    fn bind_for_searching(&mut self) -> anyhow::Result<()> {
        let ldap = self.ldap;
        let result = self.bind(&ldap.bind_dn, ldap.password.expose_secret())?;
        ensure!(
            result.rc == 0,
            "the bind for searching failed, so check `bind_dn` and `password_file`: {result}"
        );
        Ok(())
    }

    fn bind(&mut self, dn: &str, password: &str) -> anyhow::Result<LdapResult> {
        ensure!(dn.is_empty() == password.is_empty(), "a bind needs both a name and a password");
        self.in_time()?.simple_bind(dn, password).map_err(flat).context("no answer to a bind")
    }

    fn in_time(&mut self) -> anyhow::Result<&mut LdapConn> {
        let left = self.deadline.checked_duration_since(Instant::now()).context("`timeout` has passed")?;
        Ok(self.connection.with_timeout(left))
    }
}

/// The library's errors already quote their sources, which a chain would repeat.
fn flat(error: ldap3::LdapError) -> anyhow::Error {
    anyhow!("{error}")
}

fn values<'a>(entry: &'a SearchEntry, attribute: &str) -> &'a [String] {
    let found = entry.attrs.iter().find(|(name, _)| name.eq_ignore_ascii_case(attribute));
    found.map_or(&[], |(_, values)| values)
}

/// Directories also match a name with extra spaces or look-alike letters. Each such spelling would be
/// throttled as an account of its own, so only the case may differ.
fn spells(entry: &SearchEntry, name: &str) -> bool {
    let lower = name.to_lowercase();
    name.trim() == name && entry.attrs.values().flatten().any(|value| value.to_lowercase().contains(&lower))
}

fn generation(entry: &SearchEntry) -> Option<String> {
    UNIQUE_IDS.into_iter().find_map(|attribute| {
        // A binary GUID arrives as text whenever its bytes happen to be UTF-8.
        let text = values(entry, attribute).first().map(String::as_bytes);
        let binary = entry.bin_attrs.iter().find(|(name, _)| name.eq_ignore_ascii_case(attribute));
        let bytes = text.or_else(|| Some(binary?.1.first()?))?;
        Some(BASE64_STANDARD.encode(bytes))
    })
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;

    #[test]
    fn active_directorys_binary_guid_serves_as_the_generation() {
        let entry = |guids: Vec<Vec<u8>>| SearchEntry {
            dn: "cn=a".into(),
            attrs: HashMap::new(),
            bin_attrs: HashMap::from([("objectGUID".into(), guids)]),
        };
        let first = generation(&entry(vec![vec![0xff; 16]])).unwrap();
        assert_ne!(first, generation(&entry(vec![vec![0xfe; 16]])).unwrap());
        assert_eq!(generation(&entry(vec![])), None);
    }
}
