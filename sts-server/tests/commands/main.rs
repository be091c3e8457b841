//! Runs the real `sts` binary as a user would. These tests need only Rust and OpenSSL.
#![cfg(test)]

mod demo;
mod domain;
mod identity;
mod init;
mod inspect;
mod request;
mod support;
mod transport;
mod verify;
