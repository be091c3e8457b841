//! One module for each command, with its arguments and its `run` function.

pub mod bench;
pub mod check;
pub mod de_mail;
pub mod demo;
pub mod identity;
pub mod init;
mod input;
pub mod inspect;
pub mod keys;
pub mod manual;
pub mod mapping;
pub mod partner;
pub mod request;
pub mod serve;
pub mod store;
pub mod verify;
