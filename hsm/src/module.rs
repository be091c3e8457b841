//! Loads each PKCS#11 module once per process, keeps it initialised while it is used, and finds its tokens.

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use cryptoki::context::{CInitializeArgs, CInitializeFlags, Pkcs11};
use cryptoki::error::{Error as CallError, RvError};
use cryptoki::slot::{Slot, TokenInfo};

use crate::error::{Recovery, enumerate};
use crate::gate::{Gate, Pass};
use crate::sync::lock;
use crate::{Error, Uri, workers};

/// Libraries are never unloaded: many leave threads or exit handlers behind.
static LIBRARIES: Mutex<BTreeMap<PathBuf, Arc<Library>>> = Mutex::new(BTreeMap::new());

struct Library {
    path: PathBuf,
    api: Pkcs11,
    users: AtomicUsize,
    /// False if other code in the process initialised the module; then it is not ours to finalise.
    initialised_here: Mutex<bool>,
    /// Counts initialisations, each of which ends all sessions.
    generation: AtomicU64,
    /// A restart would have somebody type a PIN again.
    has_pin_pad: AtomicBool,
    gate: Gate,
}

/// One use of an initialised module. Dropping the last one finalises it.
pub(crate) struct Module(Arc<Library>);

/// What tells one token from another, whichever slot it is in.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Identity {
    pub label: String,
    pub manufacturer: String,
    pub model: String,
    pub serial: String,
}

impl Identity {
    pub(crate) fn of(token: &TokenInfo) -> Self {
        Self {
            label: token.label().into(),
            manufacturer: token.manufacturer_id().into(),
            model: token.model().into(),
            serial: token.serial_number().into(),
        }
    }
}

impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "token {:?} (serial {})", self.label, self.serial.escape_debug())
    }
}

/// An initialised token and the slot that it is in now.
#[derive(Clone)]
pub(crate) struct Present {
    pub slot: Slot,
    pub info: TokenInfo,
}

impl Module {
    pub(crate) fn load(path: &Path) -> Result<Self, Error> {
        let library = library(path)?;
        library.users.fetch_add(1, SeqCst);
        let module = Self(library);
        module.initialise()?;
        Ok(module)
    }

    pub(crate) fn api(&self) -> &Pkcs11 {
        &self.0.api
    }

    pub(crate) fn path(&self) -> &Path {
        &self.0.path
    }

    /// Holds off restarts. Every use of [`Self::api`] needs it.
    pub(crate) fn enter(&self) -> Pass<'_> {
        self.0.gate.enter()
    }

    pub(crate) fn generation(&self) -> u64 {
        self.0.generation.load(SeqCst)
    }

    pub(crate) fn note_pin_pad(&self) {
        self.0.has_pin_pad.store(true, SeqCst);
    }

    /// Finalises and initialises the module, since many look for their devices only then. Does
    /// nothing within `pause` of the last attempt, or while a call is stuck in the module.
    pub(crate) fn restart(&self, pause: Duration) {
        if self.0.has_pin_pad.load(SeqCst) {
            return;
        }
        self.0.gate.alone(pause, || {
            self.0.finalise_if(|| true);
            // The next search for a token initialises too, and reports the failure.
            let _ = self.initialise();
        });
    }

    /// Finds the token that the URI names, even if it came after the module was initialised.
    pub(crate) fn discover(&self, uri: &Uri) -> Result<Present, Error> {
        let select = || {
            let _pass = self.enter();
            self.select(uri)
        };
        match select() {
            Err(error) if error.recovery() != Recovery::Operator && self.0.users.load(SeqCst) > 1 => {
                self.restart(Duration::ZERO);
                select()
            }
            other => other,
        }
    }

    /// Lists the initialised tokens. An unreadable card does not hide the others.
    pub(crate) fn tokens(&self) -> Result<Vec<Present>, Error> {
        let slots = match self.api().get_slots_with_token() {
            Err(CallError::Pkcs11(RvError::CryptokiNotInitialized, _)) => {
                *lock(&self.0.initialised_here) = false;
                self.initialise()?;
                self.api().get_slots_with_token()
            }
            other => other,
        };
        let (mut tokens, mut failure) = (Vec::new(), None);
        for slot in slots.map_err(Error::call)? {
            match self.api().get_token_info(slot) {
                Ok(info) if info.token_initialized() => tokens.push(Present { slot, info }),
                Ok(_) => {}
                Err(error) => failure = Some(Error::call(error)),
            }
        }
        failure.filter(|_| tokens.is_empty()).map_or(Ok(tokens), Err)
    }

    /// Finds the one token that the URI names.
    pub(crate) fn select(&self, uri: &Uri) -> Result<Present, Error> {
        let tokens = self.tokens()?;
        let mut matching = Vec::new();
        for token in &tokens {
            if self.matches(uri, token)? {
                matching.push(token);
            }
        }
        match matching.as_slice() {
            [token] => Ok((*token).clone()),
            [] => Err(Error::new(
                Recovery::Retry,
                format!(
                    "no token matches {uri}; insert the card or correct its name. Present: {}",
                    enumerate(tokens.iter().map(|token| Identity::of(&token.info)))
                ),
            )),
            several => Err(Error::unusable(format!(
                "several tokens match {uri}; choose one with `token` or `serial`: {}",
                enumerate(several.iter().map(|token| Identity::of(&token.info)))
            ))),
        }
    }

    fn matches(&self, uri: &Uri, Present { slot, info }: &Present) -> Result<bool, Error> {
        let token_matches = uri.admits("token", info.label())
            && uri.admits("manufacturer", info.manufacturer_id())
            && uri.admits("model", info.model())
            && uri.admits("serial", info.serial_number())
            && uri.admits("slot-id", slot.id().to_string());
        if !token_matches {
            return Ok(false);
        }
        let slot = self.api().get_slot_info(*slot).map_err(Error::call)?;
        let library = self.api().get_library_info().map_err(Error::call)?;
        let version = library.library_version();
        Ok(uri.admits("slot-description", slot.slot_description())
            && uri.admits("slot-manufacturer", slot.manufacturer_id())
            && uri.admits("library-description", library.library_description())
            && uri.admits("library-manufacturer", library.manufacturer_id())
            && uri.admits("library-version", format!("{}.{}", version.major(), version.minor())))
    }

    fn initialise(&self) -> Result<(), Error> {
        let mut initialised_here = lock(&self.0.initialised_here);
        if !*initialised_here {
            match self.api().initialize(CInitializeArgs::new(CInitializeFlags::OS_LOCKING_OK)) {
                Ok(()) => {
                    *initialised_here = true;
                    self.0.generation.fetch_add(1, SeqCst);
                }
                Err(CallError::Pkcs11(RvError::CryptokiAlreadyInitialized, _)) => {}
                Err(CallError::Pkcs11(RvError::ArgumentsBad, _)) => {
                    return Err(Error::unusable(format!(
                        "module {:?}: C_Initialize returned CKR_ARGUMENTS_BAD; if it needs parameters, as NSS \
                         does, give them to p11-kit as `x-init-reserved` and load p11-kit-proxy.so instead",
                        self.path()
                    )));
                }
                Err(error) => return Err(Error::call(error).about(format!("module {:?}", self.path()))),
            }
        }
        Ok(())
    }
}

impl Clone for Module {
    fn clone(&self) -> Self {
        self.0.users.fetch_add(1, SeqCst);
        Self(Arc::clone(&self.0))
    }
}

impl Drop for Module {
    fn drop(&mut self) {
        if self.0.users.fetch_sub(1, SeqCst) == 1 {
            let library = Arc::clone(&self.0);
            workers::clean_up(move || library.finalise_if(|| library.users.load(SeqCst) == 0));
        }
    }
}

impl Library {
    /// Asks under the lock, so that a new user cannot slip in between the answer and `C_Finalize`.
    fn finalise_if(&self, is_due: impl FnOnce() -> bool) {
        let mut initialised_here = lock(&self.initialised_here);
        if is_due() && *initialised_here && self.api.clone().finalize().is_ok() {
            *initialised_here = false;
            self.generation.fetch_add(1, SeqCst);
        }
    }
}

fn library(path: &Path) -> Result<Arc<Library>, Error> {
    let unloadable = |cause: String| {
        Error::unusable(format!(
            "the PKCS#11 module {path:?} cannot be loaded: {cause}; give the path of the vendor's library"
        ))
    };
    // Two names for one library must share its state. The name given is the one to load, though,
    // because proxy modules choose their behaviour by it.
    let canonical = path.canonicalize().map_err(|error| unloadable(error.to_string()))?;
    let absolute = std::path::absolute(path).map_err(|error| unloadable(error.to_string()))?;
    let mut libraries = lock(&LIBRARIES);
    if let Some(library) = libraries.get(&canonical) {
        return Ok(Arc::clone(library));
    }
    let api =
        Pkcs11::new(absolute).map_err(|error| unloadable(error.to_string().escape_debug().to_string()))?;
    let library = Arc::new(Library {
        path: canonical.clone(),
        api,
        users: AtomicUsize::default(),
        initialised_here: Mutex::default(),
        generation: AtomicU64::default(),
        has_pin_pad: AtomicBool::default(),
        gate: Gate::default(),
    });
    libraries.insert(canonical, Arc::clone(&library));
    Ok(library)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_missing_module_and_a_file_that_is_no_library_are_named() {
        for path in ["/nonexistent/module.so", concat!(env!("CARGO_MANIFEST_DIR"), "/Cargo.toml")] {
            let message = Module::load(Path::new(path)).err().unwrap().to_string();
            assert!(message.contains(path) && message.contains("cannot be loaded"), "{message}");
        }
    }
}
