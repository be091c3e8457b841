//! The rules of a profile that are plain values.

use super::authn_context::Scale;
use super::request::{KeyType, Protocol};
use crate::crypto::Cipher;
use crate::saml::NameId;
use crate::soap::SoapVersion;
use crate::wss::RequiredProtection;
use crate::xml::ns::Ns;

pub(crate) struct Features {
    /// What a refusal calls a partner of the profile.
    pub name: &'static str,

    // A SOAP endpoint.
    /// What a client speaks unless it is told otherwise.
    pub soap_version: SoapVersion,
    pub request_protection: RequiredProtection,
    /// Whether replies are signed and encrypted, and not left to TLS.
    pub protects_replies: bool,
    /// Whether every operation of WS-Trust 1.3 answers with a collection, as Issue does.
    pub always_collects: bool,

    // A token.
    /// The only protocol by which a service gets tokens.
    pub protocol: Option<Protocol>,
    /// The only key type, which a request need not name.
    pub key_type: Option<KeyType>,
    /// How replies spell the token's type, whatever the request says.
    pub token_type: Option<&'static str>,
    /// Whether a domain's token can be brought back to us, and so carries sealed state.
    pub is_returnable: bool,
    /// Encrypts it, whatever the service's settings say. An upstream provider must encrypt too.
    pub cipher: Option<Cipher>,
    /// States the level as its authentication class, whatever the request asks for.
    pub scale: Option<Scale>,
    pub dialect: Dialect,
    /// Whether it needs a signature of its own, beside that of a `Response` around it.
    pub needs_own_signature: bool,
    /// Whether many signers have one issuer name, so that each may speak only of itself.
    pub shares_issuer_name: bool,
    /// The claim that identifies its subject, in place of the `NameID`.
    pub identifying_claim: Option<&'static str>,

    // A partner in SAML Web SSO.
    /// Whether a request without a name format gets the subject's own name, and not a pseudonym.
    pub tells_own_name: bool,
    pub name_formats: &'static [&'static str],
    pub signs_requests: bool,
    /// Starts the cause with which an unsigned request is refused.
    pub unsigned_code: &'static str,
    pub needs_destination: bool,
    /// Whether `ProtocolBinding` may name HTTP-Redirect. The response is posted all the same.
    pub tolerates_redirect_binding: bool,
    /// The class by which requests ask for any certificate.
    pub certificate_class: Option<&'static str>,
    /// Whether a request's `Subject` may be compared with released claims before the user has seen a page.
    pub compares_claims: bool,
    /// Whether a persistent name in a request's `Subject` fills in the sign-in form.
    pub hints_user_name: bool,

    // An upstream provider.
    /// The methods that it can be asked for.
    pub methods: &'static [&'static str],
    /// Whether a level below the highest shows that eID was not used.
    pub has_eid_on_top: bool,
    pub takes_online_service_id: bool,
}

/// How a SAML 2.0 assertion is spelt.
pub(crate) struct Dialect {
    /// Has `xsi:type` on the assertion and its values, and a `PrefixList` that protects them.
    pub is_typed: bool,
    /// Is signed under inclusive C14N, and declares these namespaces besides those around it.
    pub inclusive: Option<&'static [Ns]>,
    pub issuer_format: Option<&'static str>,
    pub has_confirmation: bool,
}

impl Features {
    pub const STANDARD: Self = Self {
        name: "the partner",
        soap_version: SoapVersion::V1_2,
        request_protection: RequiredProtection { may_be_unsigned: true, ..RequiredProtection::TRANSPORT },
        protects_replies: false,
        always_collects: false,
        protocol: None,
        key_type: None,
        token_type: None,
        is_returnable: true,
        cipher: None,
        scale: None,
        dialect: Dialect { is_typed: false, inclusive: None, issuer_format: None, has_confirmation: true },
        needs_own_signature: false,
        shares_issuer_name: false,
        identifying_claim: None,
        tells_own_name: true,
        name_formats: &[NameId::PERSISTENT, NameId::TRANSIENT, NameId::EMAIL],
        signs_requests: false,
        unsigned_code: "",
        needs_destination: true,
        tolerates_redirect_binding: false,
        certificate_class: None,
        compares_claims: true,
        hints_user_name: false,
        methods: &["Authega", "Benutzername", "eID", "eIDAS", "Diia", "Elster", "FINK", "IntranetSso"],
        has_eid_on_top: false,
        takes_online_service_id: false,
    };
}
