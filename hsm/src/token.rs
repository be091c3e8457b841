//! The pool of sessions that all keys on a token share, and its recovery when they are lost.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, PoisonError, Weak};
use std::time::{Duration, Instant};

use cryptoki::error::{Error as CallError, RvError};
use cryptoki::session::Session;
use cryptoki::slot::{Limit, Slot, TokenInfo};

use crate::Error;
use crate::error::Recovery;
use crate::login::{Credentials, Login};
use crate::module::{Identity, Module, Present};
use crate::sync::lock;
use crate::workers::{self, Workers};

/// How long reconnecting waits for the sessions that are in use.
const RETURN_WAIT: Duration = Duration::from_millis(500);
/// A restart makes the module's other tokens log in again, so restarts thin out as an outage lasts.
const SHORTEST_RESTART_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_RESTART_PAUSE: Duration = Duration::from_secs(30);

static TOKENS: Mutex<Vec<Weak<Token>>> = Mutex::new(Vec::new());

pub(crate) struct Token {
    identity: Identity,
    pool: Mutex<Pool>,
    returned: Condvar,
    /// Their limit is also the pool's, since each uses one session at a time.
    workers: Workers,
    /// Outside the pool, whose lock a hung call may hold.
    has_logged_in: AtomicBool,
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
    /// Counts connections, to tell a session that was lent during an earlier one.
    connection: u64,
    /// The module's generation that the sessions belong to.
    generation: u64,
    /// Since when every call has found something lost.
    lost_since: Option<Instant>,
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
            token.workers.allow(sessions);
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
            connection: 0,
            generation: module.generation(),
            lost_since: None,
            granted: usize::MAX,
        };
        let token = Arc::new(Self {
            identity,
            pool: pool.into(),
            returned: Condvar::new(),
            workers: Workers::new(sessions),
            has_logged_in: AtomicBool::default(),
            module: module.clone(),
        });
        tokens.push(Arc::downgrade(&token));
        token
    }

    pub(crate) fn has_logged_in(&self) -> bool {
        self.has_logged_in.load(Relaxed)
    }

    /// Runs `work` on one of the token's threads, and gives up on it after `timeout`.
    pub(crate) fn within<T: Send + 'static>(
        self: &Arc<Self>,
        timeout: Duration,
        work: impl FnOnce(&Self) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let token = Arc::clone(self);
        self.workers.call(timeout, move || Ok(work(&token))).map_err(|error| error.about(&self.identity))?
    }

    /// Runs `operation` on a session of its own, on this thread and with no deadline.
    /// A failure is not retried, but whatever it shows to be lost is set up again by the next call.
    pub(crate) fn run<T>(
        &self,
        access: Access<'_>,
        operation: impl FnOnce(&Session, Epoch) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let pass = self.module.enter();
        let result = self.borrow(access).and_then(|(session, epoch, connection)| {
            let result = operation(&session, epoch);
            let mut pool = lock(&self.pool);
            if connection != pool.connection {
                abandon([session]);
                return result;
            }
            pool.lent -= 1;
            pool.idle.push(session);
            match &result {
                Ok(_) => pool.lost_since = None,
                Err(error) => pool.note(error),
            }
            result
        });
        // Also after a failed `borrow`, which may have used up a wake-up meant to pass a session on.
        self.returned.notify_all();
        drop(pass);
        if result.is_err() {
            self.restart_module_if_due();
        }
        result.map_err(|error| error.about(&self.identity))
    }

    /// Asks the device itself, since a module may answer questions about objects from its memory.
    pub(crate) fn ping(&self, session: &Session) -> Result<(), Error> {
        let slot = session.get_session_info().map_err(Error::call)?.slot_id();
        self.info_at(slot).map(drop)
    }

    fn info_at(&self, slot: Slot) -> Result<TokenInfo, Error> {
        let info = self.module.api().get_token_info(slot).map_err(Error::call)?;
        if Identity::of(&info) != self.identity {
            return Err(Error::new(Recovery::Reconnect, "another token is in its slot; put it back"));
        }
        Ok(info)
    }

    /// The last resort, once new sessions have not helped for a while.
    fn restart_module_if_due(&self) {
        let pool = lock(&self.pool);
        let (slot, outage) = (pool.slot, pool.lost_since.map(|since| since.elapsed()));
        drop(pool);
        let Some(outage) = outage.filter(|outage| *outage >= SHORTEST_RESTART_PAUSE) else { return };
        let pass = self.module.enter();
        let reader = self.module.api().get_slot_info(slot);
        drop(pass);
        // A module that reports an empty reader will also notice the card's return.
        let is_empty_reader = reader.is_ok_and(|slot| slot.removable_device() && !slot.token_present());
        if is_empty_reader {
            lock(&self.pool).lost_since = None;
        } else {
            self.module.restart((outage / 4).clamp(SHORTEST_RESTART_PAUSE, LONGEST_RESTART_PAUSE));
        }
    }

    fn borrow(&self, access: Access<'_>) -> Result<(Session, Epoch, u64), Error> {
        let (mut pool, start) = (lock(&self.pool), Instant::now());
        loop {
            // A restarted module reuses handles, so the old sessions should be out of use first.
            if pool.connected || pool.lent == 0 || start.elapsed() >= RETURN_WAIT {
                let session = self.try_borrow(&mut pool, access).inspect_err(|error| pool.note(error))?;
                if let Some(session) = session {
                    pool.lent += 1;
                    return Ok((session, pool.epoch, pool.connection));
                }
            }
            pool = self.returned.wait_timeout(pool, RETURN_WAIT).unwrap_or_else(PoisonError::into_inner).0;
        }
    }

    /// Gives `None` only while a session is lent, whose return is then worth waiting for.
    fn try_borrow(&self, pool: &mut Pool, access: Access<'_>) -> Result<Option<Session>, Error> {
        if pool.generation != self.module.generation() {
            abandon(pool.idle.drain(..));
            pool.connected = false;
        }
        if !pool.connected {
            self.connect(pool)?;
        }
        if pool.idle.is_empty() && pool.lent < pool.granted {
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
            let info = self.info_at(pool.slot)?;
            pool.login.establish(session, &info, credentials)?;
            pool.logged_in = true;
            self.has_logged_in.store(true, Relaxed);
            if pool.login.is_by_pin_pad() {
                self.module.note_pin_pad();
            }
        }
        Ok(pool.idle.pop())
    }

    /// Finds the token by its identity, since slots are renumbered and cards swapped.
    fn connect(&self, pool: &mut Pool) -> Result<(), Error> {
        pool.idle.clear();
        pool.lent = 0;
        pool.connection += 1;
        pool.epoch.0 += 1;
        pool.logged_in = false;
        // Its old slot first, because a search would also wait for any other card that hangs.
        let present = match self.info_at(pool.slot) {
            Ok(info) => Present { slot: pool.slot, info },
            Err(_) => (self.module.tokens()?.into_iter())
                .find(|token| Identity::of(&token.info) == self.identity)
                .ok_or_else(|| {
                    Error::new(Recovery::Reconnect, "it is gone; insert the card or reconnect the HSM")
                })?,
        };
        pool.generation = self.module.generation();
        pool.granted = match present.info.max_session_count() {
            Limit::Max(count) => usize::try_from(count).unwrap_or(usize::MAX).max(1),
            Limit::Unavailable | Limit::Infinite => usize::MAX,
        };
        pool.slot = present.slot;
        pool.connected = true;
        Ok(())
    }
}

impl Drop for Token {
    fn drop(&mut self) {
        let mut pool = lock(&self.pool);
        let (sessions, generation) = (std::mem::take(&mut pool.idle), pool.generation);
        let module = self.module.clone();
        workers::clean_up(move || {
            let _pass = module.enter();
            if generation == module.generation() { drop(sessions) } else { abandon(sessions) }
        });
    }
}

/// Lets go of sessions without closing them, because their handles may now be somebody else's.
fn abandon(sessions: impl IntoIterator<Item = Session>) {
    sessions.into_iter().for_each(std::mem::forget);
}

impl Pool {
    fn note(&mut self, error: &Error) {
        let recovery = error.recovery();
        if matches!(recovery, Recovery::Refresh | Recovery::Reconnect) {
            self.lost_since.get_or_insert_with(Instant::now);
            self.epoch.0 += 1;
            self.logged_in = false;
            self.connected &= recovery == Recovery::Refresh;
        } else {
            self.lost_since = None;
        }
    }
}
