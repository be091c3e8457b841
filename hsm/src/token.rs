//! The pool of sessions that all keys on a token share, and its recovery when they are lost.

use std::sync::{Arc, Condvar, Mutex, PoisonError, Weak};

use cryptoki::error::{Error as CallError, RvError};
use cryptoki::session::Session;
use cryptoki::slot::{Limit, Slot};

use crate::error::Recovery;
use crate::login::{Credentials, Login};
use crate::module::{Identity, Module, Present};
use crate::{Error, lock};

static TOKENS: Mutex<Vec<Weak<Token>>> = Mutex::new(Vec::new());

pub(crate) struct Token {
    identity: Identity,
    pool: Mutex<Pool>,
    returned: Condvar,
    /// Declared last, so that the sessions close before the module is finalised.
    module: Module,
}

/// Changes whenever object handles may have become invalid.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Epoch(u64);

/// Whether an operation needs the user to be logged in.
#[derive(Clone, Copy)]
pub(crate) enum Access<'a> {
    Public,
    User(Credentials<'a>),
}

/// Sessions close only once they are lost, because closing the last one logs the token out.
struct Pool {
    slot: Slot,
    connected: bool,
    logged_in: bool,
    login: Login,
    epoch: Epoch,
    idle: Vec<Session>,
    lent: usize,
    /// The most sessions that any key asked for.
    wanted: usize,
    /// The most sessions that the token grants.
    granted: usize,
}

impl Token {
    /// Gives the process's one `Token` for a token that is present.
    pub(crate) fn shared(module: &Module, present: &Present, sessions: usize) -> Arc<Self> {
        let identity = Identity::of(&present.info);
        // Made before the lock is taken and so dropped after it: a last reference calls the module.
        let mut known = Vec::new();
        let mut tokens = lock(&TOKENS);
        tokens.retain(|token| token.strong_count() > 0);
        known.extend(tokens.iter().filter_map(Weak::upgrade));
        let is_same = |token: &&Arc<Self>| token.identity == identity && token.module.path() == module.path();
        if let Some(token) = known.iter().find(is_same) {
            drop(tokens);
            let mut pool = lock(&token.pool);
            pool.wanted = pool.wanted.max(sessions);
            return Arc::clone(token);
        }
        let pool = Pool {
            slot: present.slot,
            connected: false,
            logged_in: false,
            login: Login::default(),
            epoch: Epoch::default(),
            idle: Vec::new(),
            lent: 0,
            wanted: sessions.max(1),
            granted: usize::MAX,
        };
        let token =
            Arc::new(Self { identity, pool: pool.into(), returned: Condvar::new(), module: module.clone() });
        tokens.push(Arc::downgrade(&token));
        token
    }

    /// Runs `operation` on a session of its own, waiting for one if all are in use.
    /// A failure is not retried, but whatever it shows to be lost is set up again by the next call.
    pub(crate) fn run<T>(
        &self,
        access: Access<'_>,
        operation: impl FnOnce(&Session, Epoch) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let result = self.borrow(access).and_then(|(session, epoch)| {
            let result = operation(&session, epoch);
            let mut pool = lock(&self.pool);
            pool.lent -= 1;
            pool.idle.push(session);
            if let Err(error) = &result {
                pool.note(error);
            }
            result
        });
        // Also after a failed `borrow`, which may have used up a wake-up meant to pass a session on.
        self.returned.notify_all();
        result.map_err(|error| error.about(&self.identity))
    }

    fn borrow(&self, access: Access<'_>) -> Result<(Session, Epoch), Error> {
        let mut pool = lock(&self.pool);
        loop {
            match self.try_borrow(&mut pool, access).inspect_err(|error| pool.note(error))? {
                Some(session) => {
                    pool.lent += 1;
                    return Ok((session, pool.epoch));
                }
                None => pool = self.returned.wait(pool).unwrap_or_else(PoisonError::into_inner),
            }
        }
    }

    /// Gives `None` only while a session is lent, whose return is then worth waiting for.
    fn try_borrow(&self, pool: &mut Pool, access: Access<'_>) -> Result<Option<Session>, Error> {
        if !pool.connected {
            // A restarted module reuses handles, so closing an old session late could close a new one.
            if pool.lent > 0 {
                return Ok(None);
            }
            self.connect(pool)?;
        }
        if pool.idle.is_empty() && pool.lent < pool.wanted.min(pool.granted) {
            match self.module.api().open_ro_session(pool.slot) {
                Ok(session) => pool.idle.push(session),
                Err(CallError::Pkcs11(RvError::SessionCount, _)) if pool.lent > 0 => {}
                Err(error) => return Err(Error::call(error)),
            }
        }
        // The session stays in the pool meanwhile, so that a failed login does not close it.
        if let (Access::User(credentials), Some(session)) = (access, pool.idle.last())
            && (!pool.logged_in || credentials.pin.is_some())
        {
            let info = self.module.api().get_token_info(pool.slot).map_err(Error::call)?;
            if Identity::of(&info) != self.identity {
                return Err(Error::new(Recovery::Reconnect, "another token is in its slot; put it back"));
            }
            pool.login.establish(session, &info, credentials)?;
            pool.logged_in = true;
        }
        Ok(pool.idle.pop())
    }

    /// Finds the token by its identity, since slots are renumbered and cards swapped.
    fn connect(&self, pool: &mut Pool) -> Result<(), Error> {
        pool.idle.clear();
        let present = (self.module.tokens()?.into_iter())
            .filter(|token| Identity::of(&token.info) == self.identity)
            .min_by_key(|token| token.slot != pool.slot)
            .ok_or_else(|| Error::new(Recovery::Retry, "it is gone; insert the card or reconnect the HSM"))?;
        pool.granted = match present.info.max_session_count() {
            Limit::Max(count) => usize::try_from(count).unwrap_or(usize::MAX).max(1),
            Limit::Unavailable | Limit::Infinite => usize::MAX,
        };
        pool.slot = present.slot;
        pool.connected = true;
        Ok(())
    }
}

impl Pool {
    fn note(&mut self, error: &Error) {
        let recovery = error.recovery();
        if matches!(recovery, Recovery::Refresh | Recovery::Reconnect) {
            self.epoch.0 += 1;
            self.logged_in = false;
            self.connected &= recovery == Recovery::Refresh;
        }
    }
}
