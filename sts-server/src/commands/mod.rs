//! One module for each command, with its arguments and its `run` function, and what several of them share.

pub mod bench;
pub mod check;
pub mod de_mail;
pub mod demo;
mod describe;
pub mod identity;
mod identity_card;
pub mod init;
mod input;
pub mod inspect;
pub mod keys;
pub mod manual;
pub mod mapping;
pub mod partner;
pub mod request;
pub mod serve;
mod soap_client;
pub mod store;
mod trial;
pub mod verify;
