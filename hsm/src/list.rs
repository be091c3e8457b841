//! Lists a module's tokens and their keys, each with a URI that opens it.

use std::path::Path;

use cryptoki::object::ObjectClass;
use cryptoki::session::Session;
use secrecy::SecretString;

use crate::login::{Credentials, PinFlags};
use crate::module::{Identity, Module};
use crate::object::{self, Name};
use crate::token::{Access, Token};
use crate::{Error, PinState, Uri};

/// Lists the initialised tokens of the module at this path.
///
/// `pin` is a token's label and its PIN, which is sent to that token only. The other tokens hide
/// their private keys, so they are listed through their public keys and certificates.
/// Labels and other texts are the token's own: escape them before showing them.
///
/// ```no_run
/// for token in sts_hsm::list("/usr/lib/softhsm/libsofthsm2.so".as_ref(), None)? {
///     println!("{:?} has {} keys", token.label(), token.keys().len());
/// }
/// # Ok::<(), sts_hsm::Error>(())
/// ```
pub fn list(module: &Path, pin: Option<(&str, &SecretString)>) -> Result<Vec<TokenInfo>, Error> {
    let base = Uri::new(&std::path::absolute(module).unwrap_or_else(|_| module.into()));
    let module = Module::load(module)?;
    let pass = module.enter();
    let login = match pin {
        Some((label, pin)) => Some((module.select(&base.clone().with("token", label))?.slot, pin)),
        None => None,
    };
    let tokens = module.tokens()?;
    drop(pass);
    let mut listed = Vec::new();
    for present in &tokens {
        let identity = Identity::of(&present.info);
        let mut uri = base.clone().with("token", identity.label.as_str());
        if tokens.iter().filter(|other| other.info.label() == identity.label).count() > 1 {
            uri = uri.with("serial", identity.serial.as_str());
        }
        let pin = login.filter(|(slot, _)| *slot == present.slot).map(|(_, pin)| pin);
        let access =
            if pin.is_some() { Access::User(Credentials { pin, prompt: None }) } else { Access::Public };
        let token = Token::shared(&module, present, 1);
        let keys = token.run(access, |session, _| keys(session, &uri, pin.is_some()))?;
        // Read again, because a login resets the counter.
        let _pass = module.enter();
        let info = module.api().get_token_info(present.slot).map_err(Error::call)?;
        listed.push(TokenInfo { identity, pin_state: PinFlags::of(&info).state(), keys });
    }
    listed.sort_by(|a, b| (a.label(), a.serial()).cmp(&(b.label(), b.serial())));
    Ok(listed)
}

/// A token, as [`list`] found it.
#[derive(Clone, Debug)]
pub struct TokenInfo {
    identity: Identity,
    pin_state: PinState,
    keys: Vec<KeyInfo>,
}

impl TokenInfo {
    /// The label: `token` in a URI.
    pub fn label(&self) -> &str {
        &self.identity.label
    }

    /// The manufacturer.
    pub fn manufacturer(&self) -> &str {
        &self.identity.manufacturer
    }

    /// The model.
    pub fn model(&self) -> &str {
        &self.identity.model
    }

    /// The serial number.
    pub fn serial(&self) -> &str {
        &self.identity.serial
    }

    /// The state of the user PIN.
    pub fn pin_state(&self) -> PinState {
        self.pin_state
    }

    /// The keys, ordered by label and ID.
    pub fn keys(&self) -> &[KeyInfo] {
        &self.keys
    }
}

/// A key, as [`list`] found it.
#[derive(Clone, Debug)]
pub struct KeyInfo {
    label: String,
    id: Vec<u8>,
    key_type: Option<String>,
    certificate: Option<Vec<u8>>,
    uri: Uri,
}

impl KeyInfo {
    /// `CKA_LABEL`: `object` in a URI.
    pub fn label(&self) -> &str {
        &self.label
    }

    /// `CKA_ID`: `id` in a URI.
    pub fn id(&self) -> &[u8] {
        &self.id
    }

    /// Such as `RSA-2048` or `brainpoolP256r1`; `None` if only the certificate is visible.
    pub fn key_type(&self) -> Option<&str> {
        self.key_type.as_deref()
    }

    /// The key's certificate, if the token holds exactly one.
    pub fn certificate_der(&self) -> Option<&[u8]> {
        self.certificate.as_deref()
    }

    /// A URI for the key, complete but for the PIN.
    pub fn uri(&self) -> &Uri {
        &self.uri
    }
}

fn keys(session: &Session, token: &Uri, logged_in: bool) -> Result<Vec<KeyInfo>, Error> {
    let certificates = object::certificates(session)?;
    let describe = |name: &Name, key_type, private: bool| {
        let mut uri = token.clone();
        // A public object shares the private key's ID, but often not its label.
        if !name.label.is_empty() && (private || name.id.is_empty()) {
            uri = uri.with("object", name.label.as_slice());
        }
        if !name.id.is_empty() {
            uri = uri.with("id", name.id.as_slice());
        }
        let certificate = object::certificate_of(name, &certificates).ok().flatten();
        let label = String::from_utf8_lossy(&name.label).into_owned();
        KeyInfo { label, id: name.id.clone(), key_type, certificate, uri }
    };

    let mut keys = Vec::new();
    for key in object::find(session, ObjectClass::PRIVATE_KEY, None, None)? {
        keys.push(describe(&key.name, Some(object::kind(session, key.handle)?.to_string()), true));
    }
    if !logged_in {
        for key in object::find(session, ObjectClass::PUBLIC_KEY, None, None)? {
            if !keys.iter().any(|listed| is_listed_as(&key.name, listed)) {
                keys.push(describe(&key.name, Some(object::kind(session, key.handle)?.to_string()), false));
            }
        }
        for object::Certificate { name, der } in &certificates {
            if !keys.iter().any(|listed| is_listed_as(name, listed) || listed.certificate_der() == Some(der))
            {
                keys.push(describe(name, None, false));
            }
        }
    }
    keys.sort_by(|a, b| (&a.label, &a.id).cmp(&(&b.label, &b.id)));
    Ok(keys)
}

fn is_listed_as(name: &Name, listed: &KeyInfo) -> bool {
    name.id == listed.id && (!name.id.is_empty() || name.label == listed.label.as_bytes())
}
