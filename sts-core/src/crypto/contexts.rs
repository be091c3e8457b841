//! Keeps OpenSSL's contexts for a key, since setting one up costs as much as checking a signature.

use std::sync::{Mutex, PoisonError};

use openssl::error::ErrorStack;
use openssl::pkey::PKey;
use openssl::pkey_ctx::PkeyCtx;

use super::{Oaep, SignatureMethod};

const MAX_IDLE: usize = 8;

/// What a context is set up for: with a private key to sign or decrypt, with a public key the reverse.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    Signature(SignatureMethod),
    Transport(Oaep),
}

pub(crate) struct Contexts<T>(Mutex<Vec<(Purpose, PkeyCtx<T>)>>);

impl<T> Default for Contexts<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<T> Contexts<T> {
    /// Lends `work` a context of `key`. `begin` starts a new one's operation.
    pub fn with<R>(
        &self,
        key: &PKey<T>,
        purpose: Purpose,
        begin: impl FnOnce(&mut PkeyCtx<T>) -> Result<(), ErrorStack>,
        work: impl FnOnce(&mut PkeyCtx<T>) -> R,
    ) -> Result<R, ErrorStack> {
        let lock = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let mut idle = lock();
        let found = idle.iter().rposition(|(kind, _)| *kind == purpose).map(|at| idle.remove(at).1);
        drop(idle);
        let mut context = match found {
            Some(context) => context,
            None => {
                let mut context = PkeyCtx::new(key)?;
                begin(&mut context)?;
                match purpose {
                    Purpose::Signature(method) => method.configure(&mut context)?,
                    Purpose::Transport(oaep) => oaep.configure(&mut context)?,
                }
                context
            }
        };
        // Kept after a failure too, or the next request's time would tell how this one ended.
        let result = work(&mut context);
        let mut idle = lock();
        if idle.len() == MAX_IDLE {
            idle.remove(0);
        }
        idle.push((purpose, context));
        Ok(result)
    }
}
