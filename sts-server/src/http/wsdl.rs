//! The WSDL of the trust domain: one port for each credential that a route takes, with its policy.

use base64::prelude::{BASE64_STANDARD, Engine};
use quick_xml::escape::escape;
use sts_core::Endpoint;
use sts_core::keys::Certificate;
use sts_host::setup::PublishedDomain;

const DEFINITIONS: &str = include_str!("../../../wsdl/domain.wsdl");
const PORT: &str = include_str!("../../../wsdl/domain-port.xml");
const BINDING: &str = include_str!("../../../wsdl/domain-binding.xml");
const IDENTITY: &str = include_str!("../../../wsdl/domain-identity.xml");
const FEDERATION: &str = include_str!("../../../wsdl/domain-federation.xml");
const FEDERATION_KEY: &str = include_str!("../../../wsdl/domain-federation-key.xml");
const ATTRIBUTES: &str = include_str!("../../../wsdl/attributes.wsdl");
const SAFE: &str = include_str!("../../../policies/safe.xml");
const SAFE_PARTS: &str = include_str!("../../../policies/safe-parts.xml");
const SAFE_RECIPIENT: &str = include_str!("../../../policies/safe-recipient.xml");
const TRUST: &str = include_str!("../../../policies/trust.xml");
const TRUST_2005: &str = include_str!("../../../policies/trust-2005-password.xml");
const PASSWORD: &str = include_str!("../../../policies/trust-password.xml");
const ENDORSING: &str = include_str!("../../../policies/trust-endorsing.xml");
const CERTIFICATE: &str = include_str!("../../../policies/token-certificate.xml");
const ISSUED_TOKEN: &str = include_str!("../../../policies/token-issued.xml");

const TRUST_1_3: &str = "http://docs.oasis-open.org/ws-sx/ws-trust/200512";
const FEBRUARY_2005: &str = "http://schemas.xmlsoap.org/ws/2005/02/trust";

struct Port {
    name: &'static str,
    endpoint: Endpoint,
    port_type: &'static str,
    /// The namespace that its actions start with.
    trust: &'static str,
    policy: String,
}

pub struct WsdlWriter<'a> {
    pub domain: &'a PublishedDomain,
}

impl WsdlWriter<'_> {
    /// The `wsdl:definitions` of these routes, or `None` if they have no port.
    pub fn wsdl(&self, public_url: &str, endpoints: &[Endpoint]) -> Option<String> {
        let ports: Vec<_> =
            self.ports().into_iter().filter(|port| endpoints.contains(&port.endpoint)).collect();
        ports.first()?;
        let each = |part: &dyn Fn(&Port) -> String| -> String {
            ports.iter().map(|port| part(port).replace("{port}", port.name)).collect()
        };
        let binding = |port: &Port| {
            let is_safe = port.endpoint == Endpoint::Safe;
            let parts = if is_safe { r##"<wsp:PolicyReference URI="#Safe_Parts"/>"## } else { "" };
            BINDING.replace("{type}", port.port_type).replace("{trust}", port.trust).replace("{parts}", parts)
        };
        let address = |port: &Port| self.port(&address(public_url, port.endpoint));
        let mut policies = each(&|port| port.policy.clone());
        if ports.iter().any(|port| port.endpoint == Endpoint::Safe) {
            policies.push_str(SAFE_PARTS);
        }
        let wsdl = insert(DEFINITIONS, "{policies}", &policies.replace("{audience}", "{issuer}"));
        let wsdl = insert(&wsdl, "{bindings}", &each(&binding));
        let wsdl = insert(&wsdl, "{ports}", &each(&address));
        let wsdl = insert(&wsdl, "{federation}", &self.federation());
        // Last, because it may look like a blank itself.
        Some(wsdl.replace("{issuer}", &escape(&self.domain.issuer)))
    }

    /// The attribute service's own document, if it is served. Clients of `/sts/mex` look for token services only.
    pub fn attributes_wsdl(&self, public_url: &str) -> Option<String> {
        let address = address(public_url, Endpoint::Attributes);
        let policy =
            insert(SAFE, "{recipient}", &self.recipient_tokens(self.domain.encryption_certificate.as_ref()?));
        let policy = insert(&policy, "{token}", &ISSUED_TOKEN.replace("{audience}", &address));
        let wsdl = insert(ATTRIBUTES, "{policies}", &(policy + SAFE_PARTS));
        let wsdl = insert(&wsdl, "{ports}", &self.port(&address)).replace("{port}", "Attributes");
        Some(wsdl.replace("{issuer}", &escape(&self.domain.issuer)))
    }

    fn port(&self, address: &str) -> String {
        let identity = self.domain.encryption_certificate.as_ref().map_or_else(String::new, |certificate| {
            IDENTITY.replace("{certificate}", &BASE64_STANDARD.encode(certificate.der()))
        });
        insert(PORT, "{identity}", &identity).replace("{address}", address)
    }

    /// S.A.F.E. §3.5.2.1: tells a requestor our keys, and from which other domains it can come.
    fn federation(&self) -> String {
        let key = |purpose, certificate: &Certificate| {
            let certificate = BASE64_STANDARD.encode(certificate.der());
            FEDERATION_KEY.replace("{purpose}", purpose).replace("{certificate}", &certificate)
        };
        let mut statements = key("TokenSigningKeyInfo", &self.domain.signing_certificate);
        statements.extend(
            self.domain.previous_signing_certificates.iter().map(|it| key("TokenSigningKeyInfo", it)),
        );
        let for_encryption =
            self.domain.encryption_certificate.iter().chain(&self.domain.previous_encryption_certificates);
        statements.extend(for_encryption.map(|it| key("TokenKeyTransferKeyInfo", it)));
        if !self.domain.peers.is_empty() {
            // A brace in a name must not be taken for a blank.
            let name =
                |peer| format!("  <fed:IssuerName Uri=\"{}\"/>\n", escape(peer).replace('{', "&#123;"));
            let names: String = self.domain.peers.iter().map(String::as_str).map(name).collect();
            statements.push_str(&format!("<fed:IssuerNamesOffered>\n{names}</fed:IssuerNamesOffered>\n"));
        }
        insert(FEDERATION, "{statements}", &statements)
    }

    /// The password port is first, since clients that do not read policies take the first.
    fn ports(&self) -> Vec<Port> {
        let trust = |name, credential: &str| Port {
            name,
            endpoint: Endpoint::Trust,
            port_type: "Trust13",
            trust: TRUST_1_3,
            policy: insert(TRUST, "{credential}", credential),
        };
        let mut ports = vec![
            trust("Trust_Password", PASSWORD),
            trust("Trust_Certificate", &insert(ENDORSING, "{token}", CERTIFICATE)),
            Port {
                name: "Trust2005_Password",
                endpoint: Endpoint::Trust,
                port_type: "Trust2005",
                trust: FEBRUARY_2005,
                policy: TRUST_2005.to_owned(),
            },
        ];
        // Without a decryption key, the domain can read neither a message nor its own tokens' proof keys.
        if let Some(encryption_certificate) = &self.domain.encryption_certificate {
            let safe = insert(SAFE, "{recipient}", &self.recipient_tokens(encryption_certificate));
            let safe = |name, token| Port {
                name,
                endpoint: Endpoint::Safe,
                port_type: "Safe",
                trust: TRUST_1_3,
                policy: insert(&safe, "{token}", token),
            };
            ports.extend([
                trust("Trust_IssuedToken", &insert(ENDORSING, "{token}", ISSUED_TOKEN)),
                safe("Safe_Certificate", CERTIFICATE),
                safe("Safe_IssuedToken", ISSUED_TOKEN),
            ]);
        }
        ports
    }

    fn recipient_tokens(&self, encryption_certificate: &Certificate) -> String {
        let token =
            |role, inclusion| SAFE_RECIPIENT.replace("{role}", role).replace("{inclusion}", inclusion);
        if *encryption_certificate == self.domain.signing_certificate {
            token("RecipientToken", "AlwaysToInitiator")
        } else {
            token("RecipientSignatureToken", "AlwaysToInitiator")
                + &token("RecipientEncryptionToken", "Never")
        }
    }
}

fn address(public_url: &str, endpoint: Endpoint) -> String {
    format!("{}{}", escape(public_url), endpoint.path())
}

/// Puts `lines` in place of the line that holds only `blank`, at its indentation.
fn insert(template: &str, blank: &str, lines: &str) -> String {
    let fill = |line: &str| match line.strip_suffix(blank) {
        Some(indent) => lines.lines().map(|line| format!("{indent}{line}\n")).collect(),
        None => format!("{line}\n"),
    };
    template.lines().map(fill).collect()
}
