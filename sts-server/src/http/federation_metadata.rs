//! Keeps the signed federation metadata, so that anonymous callers cannot keep the key busy.

use std::sync::Arc;

use actix_web::web::Bytes;
use chrono::{DateTime, TimeDelta, Utc};
use tokio::runtime::Handle;
use tokio::sync::Mutex;

use super::snapshot::Snapshot;

const KEEP: TimeDelta = TimeDelta::hours(1);
const RETRY: TimeDelta = TimeDelta::seconds(5);

struct Attempt {
    made: DateTime<Utc>,
    /// `None` if signing failed.
    document: Option<Bytes>,
}

#[derive(Default)]
pub struct Cache(Arc<Mutex<Option<Attempt>>>);

impl Cache {
    /// The document, or `None` while the key cannot sign.
    pub async fn get(&self, snapshot: &Arc<Snapshot>, pool: &Handle) -> Option<Bytes> {
        let mut last = self.0.clone().lock_owned().await;
        let now = Utc::now();
        if let Some(Attempt { made, document }) = &*last
            && (*made..*made + if document.is_some() { KEEP } else { RETRY }).contains(&now)
        {
            return document.clone();
        }
        let snapshot = snapshot.clone();
        // The pool thread holds the lock, so that the result is kept even if the caller hangs up.
        let signing = pool.spawn_blocking(move || {
            let signed = snapshot.service.federation_metadata(now)?;
            let signed = signed.inspect_err(|error| {
                tracing::error!(cause = error.to_string(), "the federation metadata cannot be signed");
            });
            last.insert(Attempt { made: now, document: signed.ok().map(Bytes::from) }).document.clone()
        });
        signing.await.ok().flatten()
    }
}
