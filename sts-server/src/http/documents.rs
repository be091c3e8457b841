//! The documents that describe the service to clients: its WSDLs with their policies, and the service directory.

use std::collections::HashMap;

use actix_web::web::Bytes;
use chrono::{DateTime, SecondsFormat, Utc};
use quick_xml::escape::escape;
use sts_core::Endpoint;
use sts_host::setup::{Authentication, Published};

use super::wsdl::WsdlWriter;

const TRANSPORT_WSDL: &str = include_str!("../../../wsdl/tbauth-active-requestor.wsdl");
const LOCAL_IDP_WSDL: &str = include_str!("../../../wsdl/tbauth-local-idp.wsdl");
const LOCAL_IDP_ENTRY: &str = include_str!("../../../wsdl/connector-local-idp.xml");
const LOCAL_IDP_POLICY: &str = include_str!("../../../policies/tbauth-local-idp.xml");
const SERVICE_DIRECTORY: &str = include_str!("../../../wsdl/connector.sds");
const CERTIFICATE_POLICY: &str = include_str!("../../../policies/tbauth-client-certificate.xml");
const PASSWORD_POLICY: &str = include_str!("../../../policies/tbauth-http-basic.xml");
/// The service directory's schema has no room for a pre-release suffix.
const VERSION: &str = concat!(
    env!("CARGO_PKG_VERSION_MAJOR"),
    ".",
    env!("CARGO_PKG_VERSION_MINOR"),
    ".",
    env!("CARGO_PKG_VERSION_PATCH")
);

fn alternatives(offered: Authentication) -> String {
    [(offered.certificate, CERTIFICATE_POLICY), (offered.password, PASSWORD_POLICY)]
        .into_iter()
        .filter_map(|(is_offered, policy)| is_offered.then_some(policy))
        .flat_map(str::lines)
        .map(|line| format!("      {line}\n"))
        .collect()
}

/// The documents, filled in for one configuration. What is not set up has none.
#[derive(Default)]
pub struct Documents {
    pub wsdls: HashMap<Endpoint, Bytes>,
    pub service_directory: Option<Bytes>,
    /// One WSDL with all of the domain's ports.
    pub metadata: Option<String>,
}

impl Documents {
    /// Addresses come from `public_url` and never from a request's Host header, which the caller chooses.
    pub fn new(public_url: &str, published: &Published, now: DateTime<Utc>) -> Self {
        let mut documents = published
            .tbauth
            .map(|clients| Self::of_tbauth(public_url, clients, published.local_idps, now))
            .unwrap_or_default();
        if let Some(domain) = &published.domain {
            let writer = WsdlWriter { domain };
            let endpoints = [Endpoint::Trust, Endpoint::Safe];
            let wsdl = |endpoint| Some((endpoint, writer.wsdl(public_url, &[endpoint])?.into()));
            documents.wsdls.extend(endpoints.into_iter().filter_map(wsdl));
            let attributes = writer.attributes_wsdl(public_url);
            documents.wsdls.extend(attributes.map(|wsdl| (Endpoint::Attributes, wsdl.into())));
            documents.metadata = writer.wsdl(public_url, &endpoints);
        }
        documents
    }

    fn of_tbauth(
        public_url: &str,
        clients: Authentication,
        local_idps: Option<Authentication>,
        now: DateTime<Utc>,
    ) -> Self {
        let located = |template: &str, endpoint: Endpoint| {
            template.replace("{address}", &format!("{}{}", escape(public_url), endpoint.path()))
        };
        let wsdl = |template: &str, endpoint, authentication: Authentication| {
            let template = template.replace("{alternatives}", alternatives(authentication).trim());
            (endpoint, located(&template, endpoint).into())
        };
        let mut wsdls = HashMap::from([wsdl(TRANSPORT_WSDL, Endpoint::Transport, clients)]);
        let local_wsdl = LOCAL_IDP_WSDL.replace("{assertion}", LOCAL_IDP_POLICY.trim());
        wsdls.extend(local_idps.map(|clients| wsdl(&local_wsdl, Endpoint::LocalIdp, clients)));
        let local_entry = local_idps.map(|_| located(LOCAL_IDP_ENTRY, Endpoint::LocalIdp));
        let service_directory = SERVICE_DIRECTORY
            .replace("{date}", &now.to_rfc3339_opts(SecondsFormat::Secs, true))
            .replace("{version}", VERSION)
            .replace("{local_idp}", &local_entry.unwrap_or_default());
        Self {
            wsdls,
            service_directory: Some(located(&service_directory, Endpoint::Transport).into()),
            metadata: None,
        }
    }
}

#[cfg(test)]
mod tests {
    use roxmltree::Document;

    use super::*;

    fn documents(certificate: bool, password: bool) -> Documents {
        Documents::of_tbauth(
            "https://a&b.example:8443",
            Authentication { certificate, password },
            None,
            Utc::now(),
        )
    }

    fn attributes(document: &[u8], name: &str) -> Vec<String> {
        let document = Document::parse(str::from_utf8(document).unwrap()).unwrap();
        document.descendants().filter_map(|node| node.attribute(name)).map(str::to_owned).collect()
    }

    #[test]
    fn the_policy_offers_exactly_the_configured_credentials() {
        for (certificate, password, expected) in [
            (true, false, &["RequireClientCertificate"][..]),
            (false, true, &["HttpBasicAuthentication"]),
            (true, true, &["RequireClientCertificate", "HttpBasicAuthentication"]),
        ] {
            let wsdl = documents(certificate, password).wsdls[&Endpoint::Transport].clone();
            let wsdl = Document::parse(str::from_utf8(&wsdl).unwrap()).unwrap();
            let choice = wsdl.descendants().find(|node| node.tag_name().name() == "ExactlyOne").unwrap();
            let offered = choice.children().filter(|node| node.is_element()).map(|alternative| {
                let token =
                    alternative.descendants().find(|node| node.tag_name().name() == "HttpsToken").unwrap();
                token.first_element_child().unwrap().first_element_child().unwrap().tag_name().name()
            });
            assert_eq!(offered.collect::<Vec<_>>(), expected);
        }
    }

    #[test]
    fn the_only_addresses_are_the_public_ones() {
        let Documents { wsdls, service_directory, .. } = documents(true, true);
        let (transport_wsdl, service_directory) =
            (wsdls[&Endpoint::Transport].clone(), service_directory.unwrap());
        let address = "https://a&b.example:8443/sts/Transport";
        assert_eq!(attributes(&transport_wsdl, "location"), [address]);
        assert_eq!(attributes(&transport_wsdl, "schemaLocation"), [""; 0]);
        assert_eq!(attributes(&service_directory, "Location"), [address, &format!("{address}?wsdl")]);
        assert!(!transport_wsdl.contains(&b'{') && !service_directory.contains(&b'{'), "a blank is left");
    }
}
