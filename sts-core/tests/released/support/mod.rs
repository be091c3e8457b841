//! A service with fixed keys, secrets and time, and the parties around it.

pub mod browser;
mod fixture;
mod memory;
pub mod partner;
pub mod soap;
pub mod world;
pub mod xml;
