//! What the service must remember across restarts: which token families were cancelled.

mod schema;
mod sqlite;
mod sweeper;

pub use self::sqlite::{Sqlite, StoreReport};
pub use self::sweeper::Sweeper;
