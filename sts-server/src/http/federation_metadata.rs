//! Keeps the signed federation metadata, so that anonymous callers cannot keep the key busy.

use std::sync::Arc;

use actix_web::web::Bytes;
use chrono::{DateTime, TimeDelta, Utc};
use tokio::runtime::Handle;
use tokio::sync::Mutex;

use super::snapshot::Snapshot;

const KEEP: TimeDelta = TimeDelta::hours(1);
const RETRY: TimeDelta = TimeDelta::seconds(5);

/// When signing was tried, and what came of it.
type Attempt = (DateTime<Utc>, Option<Bytes>);

#[derive(Default)]
pub struct Cache(Arc<Mutex<Option<Attempt>>>);

impl Cache {
    /// The document, or `None` while the key cannot sign.
    pub async fn get(&self, snapshot: &Arc<Snapshot>, pool: &Handle) -> Option<Bytes> {
        let mut last = self.0.clone().lock_owned().await;
        let now = Utc::now();
        if let Some((made, document)) = &*last
            && (*made..*made + if document.is_some() { KEEP } else { RETRY }).contains(&now)
        {
            return document.clone();
        }
        let snapshot = snapshot.clone();
        // The lock goes along, so that the result is kept even if the caller hangs up.
        let signing = pool.spawn_blocking(move || {
            let signed = snapshot.service.federation_metadata(now)?;
            let signed = signed.inspect_err(|error| {
                tracing::error!(cause = error.to_string(), "the federation metadata cannot be signed");
            });
            last.insert((now, signed.ok().map(Bytes::from))).1.clone()
        });
        signing.await.ok().flatten()
    }
}
