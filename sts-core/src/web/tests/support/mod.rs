//! A service with fixed keys and a clock that tests set, a browser, and the parties around them.

mod browser;
mod memory;
mod outline;
mod partner;
mod upstream;
mod world;
#[path = "../../../../tests/released/support/xml.rs"]
mod xml;

pub use browser::{Page, query};
pub use memory::{CODE, PASSWORD, identity};
pub use partner::{
    EMAIL, Message, PERSISTENT, TRANSIENT, context, name_id, name_policy, role, saml_service, status, subject,
};
pub use upstream::{Answer, UPSTREAM, peer};
pub use world::{ISSUER, LIBRARY, PORTAL, PRACTICE, SHOP, URL, World, certificate, portal};
pub use xml::Xml;

pub const LOW: &str = "http://eidas.europa.eu/LoA/low";
pub const SUBSTANTIAL: &str = "http://eidas.europa.eu/LoA/substantial";
pub const HIGH: &str = "http://eidas.europa.eu/LoA/high";
pub const BY_PASSWORD: &str = "urn:oasis:names:tc:SAML:2.0:ac:classes:PasswordProtectedTransport";
pub const BY_CODE: &str = "urn:oasis:names:tc:SAML:2.0:ac:classes:TimeSyncToken";
pub const BY_CERTIFICATE: &str = "urn:oasis:names:tc:SAML:2.0:ac:classes:X509";
pub const BY_EID: &str = "urn:osp:servicekonto:authncontext:classes:Eid";
pub const GIVEN_NAME: &str = "urn:oid:2.5.4.42";
pub const SURNAME: &str = "urn:oid:2.5.4.4";
pub const BPK2: &str = "urn:oid:1.3.6.1.4.1.25484.494450.3";
pub const PROVED_BY: &str = "urn:oid:1.3.6.1.4.1.25484.494450.2";
