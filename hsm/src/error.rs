//! The crate's error, and what each PKCS#11 return value means for the operator and the session pool.

use cryptoki::error::RvError;
use sts_core::keys::KeyError;

/// What went wrong and what to do about it. It never holds a PIN.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    message: String,
    recovery: Recovery,
}

/// What has to happen before the next call can succeed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Recovery {
    /// Somebody must change the configuration or the token.
    Operator,
    /// The sessions are sound; the same call may succeed later.
    Retry,
    /// The login or the object handles have lapsed.
    Refresh,
    /// The sessions are gone.
    Reconnect,
}

impl Error {
    pub(crate) fn new(recovery: Recovery, message: impl Into<String>) -> Self {
        Self { message: message.into(), recovery }
    }

    pub(crate) fn unusable(message: impl Into<String>) -> Self {
        Self::new(Recovery::Operator, message)
    }

    /// Describes a failed call. There is no `From`, which would make `cryptoki` part of our API.
    pub(crate) fn call(error: cryptoki::error::Error) -> Self {
        match error {
            cryptoki::error::Error::Pkcs11(value, function) => {
                let (recovery, advice) = interpret(value);
                Self::new(recovery, format!("C_{function:?} returned {}: {advice}", constant_name(value)))
            }
            other => Self::unusable(format!("the PKCS#11 module cannot be used: {other}")),
        }
    }

    /// Says which token or module the error is about.
    pub(crate) fn about(self, subject: impl std::fmt::Display) -> Self {
        Self::new(self.recovery, format!("{subject}: {}", self.message))
    }

    /// For what needs the operator at the start, but later shows that the module has lost track.
    pub(crate) fn as_lapse(&self) -> Self {
        let recovery = if self.recovery == Recovery::Operator { Recovery::Refresh } else { self.recovery };
        Self::new(recovery, self.message.as_str())
    }

    pub(crate) fn recovery(&self) -> Recovery {
        self.recovery
    }
}

impl From<Error> for KeyError {
    fn from(error: Error) -> Self {
        match error.recovery {
            Recovery::Operator => Self::Unusable(error.message),
            Recovery::Retry | Recovery::Refresh | Recovery::Reconnect => Self::Unavailable(error.message),
        }
    }
}

/// Joins the things that an error lists.
pub(crate) fn enumerate(items: impl IntoIterator<Item = impl ToString>) -> String {
    let mut items: Vec<_> = items.into_iter().map(|item| item.to_string()).collect();
    items.sort();
    if items.is_empty() { "none".into() } else { items.join(", ") }
}

fn interpret(value: RvError) -> (Recovery, &'static str) {
    use Recovery::{Operator, Reconnect, Refresh, Retry};
    use RvError::*;
    match value {
        PinIncorrect | PinInvalid | PinLenRange => {
            (Operator, "the PIN was refused and will not be tried again; correct it before the next start")
        }
        PinLocked => (Operator, "the PIN is locked; unblock it with the PUK or as security officer"),
        PinExpired => (Operator, "the PIN has expired; change it with the vendor's tool"),
        UserPinNotInitialized => (Operator, "the token has no PIN yet; set one with the vendor's tool"),
        MechanismInvalid | MechanismParamInvalid | KeyTypeInconsistent | FunctionNotSupported => {
            (Operator, "the token does not offer this algorithm for the key; choose another algorithm")
        }
        KeyFunctionNotPermitted | KeySizeRange | CurveNotSupported => {
            (Operator, "the token does not allow this use of the key; choose another key")
        }
        CantLock => {
            (Operator, "the module cannot be used from several threads; ask its vendor for one that can")
        }
        // NSS says this of a key that it can no longer read after a logout.
        HostMemory => (Refresh, "the module is out of memory, or its login has lapsed"),
        SessionCount | DeviceMemory => {
            (Retry, "the token is out of sessions or memory; close other programs that use it")
        }
        Cancel | FunctionCanceled | FunctionRejected => {
            (Retry, "the call was cancelled at the device; try again")
        }
        UserNotLoggedIn | KeyHandleInvalid | ObjectHandleInvalid => {
            (Refresh, "the login or the key's handle has lapsed; the next call renews it")
        }
        SessionClosed | SessionHandleInvalid | OperationActive | CryptokiNotInitialized => {
            (Reconnect, "the session was lost; the next call opens a new one")
        }
        DeviceRemoved | TokenNotPresent | TokenNotRecognized | SlotIdInvalid => {
            (Reconnect, "the token is gone; insert the card or reconnect the HSM")
        }
        _ => (Reconnect, "check the device, and the module's configuration and log"),
    }
}

/// The name under which vendors' manuals list a return value, such as `CKR_PIN_INCORRECT`.
fn constant_name(value: RvError) -> String {
    if let RvError::VendorDefined(code) | RvError::UnknownErrorCode(code) = value {
        return format!("{code:#010x}");
    }
    let mut name = String::from("CKR");
    for letter in format!("{value:?}").chars() {
        if letter.is_ascii_uppercase() {
            name.push('_');
        }
        name.push(letter.to_ascii_uppercase());
    }
    name
}

#[cfg(test)]
mod tests {
    use super::*;
    use cryptoki::context::Function;

    fn failed_signature(value: RvError) -> KeyError {
        Error::call(cryptoki::error::Error::Pkcs11(value, Function::SignInit)).into()
    }

    #[test]
    fn a_removed_card_may_come_back_but_a_missing_mechanism_needs_the_operator() {
        assert!(matches!(failed_signature(RvError::DeviceRemoved), KeyError::Unavailable(_)));
        assert!(matches!(failed_signature(RvError::MechanismInvalid), KeyError::Unusable(_)));
    }

    #[test]
    fn the_call_and_its_return_value_are_named_as_in_the_standard() {
        let message = failed_signature(RvError::KeyHandleInvalid).to_string();
        assert!(message.contains("C_SignInit returned CKR_KEY_HANDLE_INVALID"), "{message}");
        assert!(failed_signature(RvError::VendorDefined(0x8000_0007)).to_string().contains("0x80000007"));
    }
}
