//! Decides whether a PIN may be sent to a token. Every `C_Login` goes through here.

use std::fmt;
use std::sync::Mutex;

use cryptoki::error::{Error as CallError, RvError};
use cryptoki::session::{Session, SessionState, UserType};
use cryptoki::slot::TokenInfo;
use secrecy::{ExposeSecret, SecretString};

use crate::Error;
use crate::module::Identity;
use crate::sync::lock;

/// The PINs that each token has refused (`None`: at its PIN pad). It outlives keys and modules.
static REFUSED: Mutex<Vec<(Identity, Option<SecretString>)>> = Mutex::new(Vec::new());

/// Whether a token has refused a PIN of this process. A new process would send that PIN again, and use up
/// another try.
pub fn has_refused_pin() -> bool {
    !lock(&REFUSED).is_empty()
}

/// What a token reports about its user PIN.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PinState {
    /// No wrong PIN since the last login.
    Ok,
    /// A wrong PIN was entered since the last login.
    CountLow,
    /// One more wrong PIN locks the token, so none is tried.
    FinalTry,
    /// The PIN is locked.
    Locked,
    /// No PIN has been set.
    NotSet,
    /// The token works without a login.
    NotRequired,
}

impl fmt::Display for PinState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Ok => "ok",
            Self::CountLow => "wrong PIN entered",
            Self::FinalTry => "final try",
            Self::Locked => "locked",
            Self::NotSet => "not set",
            Self::NotRequired => "not required",
        })
    }
}

/// Asks for the PIN of the token with this label.
pub(crate) type Prompt = dyn Fn(&str) -> Option<SecretString> + Send + Sync;

/// What a caller brings to a login. With neither, the token's remembered PIN is used.
#[derive(Clone, Copy, Default)]
pub(crate) struct Credentials<'a> {
    pub pin: Option<&'a SecretString>,
    pub prompt: Option<&'a Prompt>,
}

/// The parts of `CK_TOKEN_INFO` that govern a login.
#[derive(Clone, Copy, Default)]
pub(crate) struct PinFlags {
    required: bool,
    set: bool,
    count_low: bool,
    final_try: bool,
    locked: bool,
    pin_pad: bool,
    min_length: usize,
    max_length: usize,
}

impl PinFlags {
    pub(crate) fn of(token: &TokenInfo) -> Self {
        Self {
            required: token.login_required(),
            set: token.user_pin_initialized(),
            count_low: token.user_pin_count_low(),
            final_try: token.user_pin_final_try(),
            locked: token.user_pin_locked(),
            pin_pad: token.protected_authentication_path(),
            min_length: token.min_pin_length(),
            max_length: token.max_pin_length(),
        }
    }

    pub(crate) fn state(self) -> PinState {
        match self {
            Self { locked: true, .. } => PinState::Locked,
            Self { final_try: true, .. } => PinState::FinalTry,
            Self { count_low: true, .. } => PinState::CountLow,
            Self { required: false, .. } => PinState::NotRequired,
            Self { set: false, .. } => PinState::NotSet,
            Self { .. } => PinState::Ok,
        }
    }

    fn allow_try(self) -> Result<(), Error> {
        Err(Error::unusable(match self.state() {
            PinState::Locked => "the PIN is locked; unblock it with the PUK or as security officer",
            PinState::FinalTry => {
                "one more wrong PIN would lock the token, so none was tried; \
                 log in once with the vendor's tool to reset the counter"
            }
            PinState::NotSet => "the token has no PIN yet; set one with the vendor's tool",
            PinState::Ok | PinState::CountLow | PinState::NotRequired => return Ok(()),
        }))
    }

    fn allow_length(self, pin: &SecretString) -> Result<(), Error> {
        let (length, min, max) = (pin.expose_secret().len(), self.min_length, self.max_length);
        // Some modules leave the limits at zero or "unavailable".
        let limits_known = min <= max && max > 0 && min != usize::MAX;
        if length == 0 {
            Err(Error::unusable("the PIN is empty, so it was not tried"))
        } else if limits_known && !(min..=max).contains(&length) {
            Err(Error::unusable(format!(
                "the PIN was not tried, because it must have {min} to {max} characters"
            )))
        } else {
            Ok(())
        }
    }
}

/// The login of one token, shared by all its keys.
#[derive(Default)]
pub(crate) struct Login {
    /// Kept so that a lost login is renewed with no prompt, and with no file that may have changed.
    pin: Option<SecretString>,
    /// Whether the token has accepted `pin`; not so if other code in this process had logged in.
    proven: bool,
}

impl Login {
    /// Logs in unless the session already is.
    pub(crate) fn establish(
        &mut self,
        session: &Session,
        token: &TokenInfo,
        credentials: Credentials<'_>,
    ) -> Result<(), Error> {
        let state = session.get_session_info().map_err(Error::call)?.session_state();
        if matches!(state, SessionState::RoUser | SessionState::RwUser) {
            return self.join(credentials.pin);
        }
        let send = |pin: Option<&SecretString>| session.login(UserType::User, pin);
        self.attempt(&Identity::of(token), PinFlags::of(token), credentials, send)
    }

    pub(crate) fn is_by_pin_pad(&self) -> bool {
        self.proven && self.pin.is_none()
    }

    /// Joins an existing login, which would otherwise hide a wrong PIN until the next start.
    fn join(&mut self, offered: Option<&SecretString>) -> Result<(), Error> {
        match (&self.pin, offered) {
            (Some(_), Some(_)) if !same(self.pin.as_ref(), offered) => Err(Error::unusable(
                "the PIN differs from the one that this token is logged in with, so it was not tried; \
                 give all its keys the same PIN",
            )),
            (None, _) => {
                self.pin = offered.cloned();
                Ok(())
            }
            _ => Ok(()),
        }
    }

    fn attempt(
        &mut self,
        token: &Identity,
        flags: PinFlags,
        credentials: Credentials<'_>,
        send: impl FnOnce(Option<&SecretString>) -> Result<(), CallError>,
    ) -> Result<(), Error> {
        let mut pin = credentials.pin.or(self.pin.as_ref()).cloned();
        if pin.is_none() && !flags.required {
            return Ok(());
        }
        flags.allow_try()?;
        if pin.is_none() && !flags.pin_pad {
            pin = Some(credentials.prompt.and_then(|prompt| prompt(&token.label)).ok_or_else(|| {
                Error::unusable(
                    "a PIN is needed; add `&pin-source=file:PATH` or `&pin-source=env:NAME` to the URI",
                )
            })?);
        }
        if let Some(pin) = &pin {
            flags.allow_length(pin)?;
        }
        if lock(&REFUSED).iter().any(|(by, refused)| by == token && same(refused.as_ref(), pin.as_ref())) {
            return Err(Error::unusable(
                "this PIN has failed before and is not tried again; correct it and restart",
            ));
        }
        match send(pin.as_ref()) {
            Ok(()) => *self = Self { pin, proven: true },
            Err(CallError::Pkcs11(RvError::UserAlreadyLoggedIn, _)) => return self.join(pin.as_ref()),
            Err(error) => {
                if may_be_refusal(&error, self.proven && same(self.pin.as_ref(), pin.as_ref())) {
                    lock(&REFUSED).push((token.clone(), pin));
                }
                return Err(Error::call(error));
            }
        }
        Ok(())
    }
}

/// Modules also report a wrong PIN as a general failure, so doubt counts against a PIN that never worked.
fn may_be_refusal(error: &CallError, worked_before: bool) -> bool {
    use RvError::*;
    match error {
        CallError::Pkcs11(PinIncorrect | PinInvalid | PinLenRange | PinExpired | PinLocked, _) => true,
        CallError::Pkcs11(
            SessionClosed
            | SessionHandleInvalid
            | CryptokiNotInitialized
            | TokenNotPresent
            | FunctionCanceled,
            _,
        ) => false,
        _ => !worked_before,
    }
}

fn same(one: Option<&SecretString>, other: Option<&SecretString>) -> bool {
    one.map(ExposeSecret::expose_secret) == other.map(ExposeSecret::expose_secret)
}

#[cfg(test)]
mod tests;
