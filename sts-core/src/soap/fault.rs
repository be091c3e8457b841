//! Refusals: a standard code for the caller, and a precise cause for the operator.

use std::fmt::Display;

use super::{Envelope, SoapVersion};
use crate::crypto::KeyError;
use crate::dsig::SignatureError;
use crate::store::StoreError;
use crate::xenc::EncryptionError;
use crate::xml::ns::{self, Ns};
use crate::xml::{Element, Writer, XmlError};

/// Causes quote the caller's text, which must not flood a log.
const MAX_CAUSE_CHARS: usize = 600;

macro_rules! fault_codes {
    ($($code:ident $ns:expr;)*) => {
        /// The fault codes of SOAP, WS-Addressing, WS-Security and WS-Trust that we use.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum FaultCode { $($code,)* }

        impl FaultCode {
            pub fn name(self) -> &'static str {
                match self { $(Self::$code => stringify!($code),)* }
            }

            /// `None` for SOAP's own codes.
            fn ns(self) -> Option<Ns> {
                match self { $(Self::$code => $ns,)* }
            }
        }
    };
}

fault_codes! {
    VersionMismatch None;
    MustUnderstand None;
    Server None;
    InvalidAddressingHeader Some(ns::WSA);
    MessageAddressingHeaderRequired Some(ns::WSA);
    DestinationUnreachable Some(ns::WSA);
    InvalidSecurity Some(ns::WSSE);
    MessageExpired Some(ns::WSSE);
    SecurityTokenUnavailable Some(ns::WSSE);
    UnsupportedAlgorithm Some(ns::WSSE);
    UnsupportedSecurityToken Some(ns::WSSE);
    FailedCheck Some(ns::WSSE);
    RequestFailed Some(ns::WST);
    InvalidRequest Some(ns::WST);
    FailedAuthentication Some(ns::WST);
    InvalidSecurityToken Some(ns::WST);
    InvalidScope Some(ns::WST);
    InvalidTimeRange Some(ns::WST);
    UnableToRenew Some(ns::WST);
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Fault {
    pub code: FaultCode,
    pub cause: String,
    /// What the caller is told when the cause would give something away.
    public_reason: Option<&'static str>,
}

impl Fault {
    /// A fault that tells the caller its cause.
    pub fn new(code: FaultCode, cause: impl Display) -> Self {
        let mut cause = cause.to_string();
        if let Some((end, _)) = cause.char_indices().nth(MAX_CAUSE_CHARS) {
            cause.replace_range(end.., "…");
        }
        Self { code, cause, public_reason: None }
    }

    pub fn unauthenticated(cause: impl Display) -> Self {
        Self::new(FaultCode::FailedAuthentication, cause)
            .with_public_reason("the caller could not be authenticated")
    }

    /// The failure is ours, and a later try may work.
    pub fn unavailable(cause: impl Display) -> Self {
        Self::new(FaultCode::Server, cause)
            .with_public_reason("the service cannot answer just now: try again later")
    }

    pub fn invalid_request(cause: impl Display) -> Self {
        Self::new(FaultCode::InvalidRequest, cause)
    }

    pub fn invalid_token(cause: impl Display) -> Self {
        Self::new(FaultCode::InvalidSecurityToken, cause)
    }

    pub fn insecure(cause: impl Display) -> Self {
        Self::new(FaultCode::InvalidSecurity, cause)
    }

    /// The same failure as a refused credential, unless it is ours.
    pub fn into_unauthenticated(self) -> Self {
        if self.code == FaultCode::Server { self } else { Self::unauthenticated(self.cause) }
    }

    pub fn with_public_reason(self, reason: &'static str) -> Self {
        Self { public_reason: Some(reason), ..self }
    }

    pub fn reason(&self) -> &str {
        self.public_reason.unwrap_or(&self.cause)
    }

    pub fn http_status(&self, version: SoapVersion) -> u16 {
        match (self.code, version) {
            (FaultCode::Server, _) => 503,
            (code, SoapVersion::V1_2) if code.ns().is_some() => 400,
            _ => 500,
        }
    }

    pub fn action(&self) -> &'static str {
        match self.code.ns() {
            Some(ns::WSA) => "http://www.w3.org/2005/08/addressing/fault",
            _ => "http://www.w3.org/2005/08/addressing/soap/fault",
        }
    }

    /// `trust` is the caller's namespace of WS-Trust.
    pub fn write(&self, w: &mut Writer, version: SoapVersion, trust: Ns, correlation_id: Option<&str>) {
        let (soap, name) = (version.ns(), self.code.name());
        let qualified = |w: &mut Writer, element: (Ns, &str), ns: Ns, name: &str| {
            let ns = if ns == ns::WST { trust } else { ns };
            w.tag(element.0, element.1).declaring(ns).text(&format!("{}:{name}", ns.prefix));
        };
        let detail = |w: &mut Writer, ns: Ns, name: &str| {
            correlation_id
                .iter()
                .for_each(|id| w.tag(ns, name).children(|w| w.tag(ns::STS, "CorrelationID").text(id)));
        };
        w.tag(soap, "Fault").children(|w| {
            if version == SoapVersion::V1_1 {
                qualified(w, (ns::NONE, "faultcode"), self.code.ns().unwrap_or(soap), name);
                w.tag(ns::NONE, "faultstring").text(self.reason());
                return detail(w, ns::NONE, "detail");
            }
            let (code, subcode) = match (self.code, self.code.ns()) {
                // MSAL reads a Subcode from every fault.
                (FaultCode::Server, _) => ("Receiver", Some((ns::WST, "RequestFailed"))),
                (_, Some(ns)) => ("Sender", Some((ns, name))),
                (_, None) => (name, None),
            };
            w.tag(soap, "Code").children(|w| {
                qualified(w, (soap, "Value"), soap, code);
                if let Some((ns, name)) = subcode {
                    w.tag(soap, "Subcode").children(|w| qualified(w, (soap, "Value"), ns, name));
                }
            });
            w.tag(soap, "Reason")
                .children(|w| w.tag(soap, "Text").attr_in(ns::XML, "lang", "en").text(self.reason()));
            detail(w, soap, "Detail");
        });
    }
}

impl From<XmlError> for Fault {
    fn from(error: XmlError) -> Self {
        Self::new(FaultCode::InvalidRequest, error)
    }
}

impl From<SignatureError> for Fault {
    fn from(error: SignatureError) -> Self {
        let code = match error {
            SignatureError::Algorithm { .. } | SignatureError::Sha1(_) | SignatureError::Key(_) => {
                FaultCode::UnsupportedAlgorithm
            }
            SignatureError::Digest(_) | SignatureError::Value | SignatureError::WrongKey(_) => {
                FaultCode::FailedCheck
            }
            _ => FaultCode::InvalidSecurity,
        };
        Self::new(code, error)
    }
}

impl From<EncryptionError> for Fault {
    fn from(error: EncryptionError) -> Self {
        match error {
            EncryptionError::Algorithm { .. } => Self::new(FaultCode::UnsupportedAlgorithm, error),
            EncryptionError::Xml(_) => Self::insecure(error),
        }
    }
}

impl From<KeyError> for Fault {
    fn from(error: KeyError) -> Self {
        Self::unavailable(format_args!("the key failed: {error}"))
    }
}

impl From<StoreError> for Fault {
    fn from(error: StoreError) -> Self {
        Self::unavailable(format_args!("the store failed: {error}"))
    }
}

/// A fault that another service sent.
pub(crate) struct ReceivedFault {
    /// The local name of the most specific code.
    pub code: String,
    pub reason: String,
    pub correlation_id: Option<String>,
}

impl ReceivedFault {
    pub fn read(envelope: &Envelope<'_>) -> Option<Self> {
        let soap = envelope.version.ns();
        let fault = envelope.body.all(soap, "Fault").next()?;
        let values = fault.all(soap, "Code").flat_map(Element::descendants).filter(|e| e.is(soap, "Value"));
        let code =
            fault.all(ns::NONE, "faultcode").chain(values).last().map(Element::trimmed).unwrap_or_default();
        let texts = fault.all(soap, "Reason").flat_map(Element::children);
        let reason =
            fault.all(ns::NONE, "faultstring").chain(texts).next().map(Element::trimmed).unwrap_or_default();
        let id =
            fault.descendants().find(|element| element.is(ns::STS, "CorrelationID")).map(Element::trimmed);
        Some(Self {
            code: code.rsplit(':').next().unwrap_or_default().into(),
            reason: reason.into_owned(),
            correlation_id: id.map(Into::into),
        })
    }
}
