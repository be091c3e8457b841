//! Follows the records of a handshake, to find the certificates in them.

use super::traffic_key::{Expected, Plaintext};
use super::{Refusal, measure};

// The types of records.
const CHANGE_CIPHER_SPEC: u8 = 20;
const ALERT: u8 = 21;
const HANDSHAKE: u8 = 22;
const APPLICATION_DATA: u8 = 23;

// The types of handshake messages.
const CLIENT_HELLO: u8 = 1;
const CERTIFICATE: u8 = 11;
const FINISHED: u8 = 20;
const COMPRESSED_CERTIFICATE: u8 = 25;

/// Its buffers are bounded, since OpenSSL ends the handshake when a header announces too much.
#[derive(Default)]
pub struct Screen {
    key: Expected,
    partial_record: Vec<u8>,
    partial_clear: Vec<u8>,
    partial_encrypted: Vec<u8>,
    /// How many records of TLS 1.3 have been decrypted.
    sequence: u64,
    certificates: usize,
    has_seen_client_hello: bool,
    is_finished: bool,
}

impl Screen {
    pub fn new(key: Expected) -> Self {
        Self { key, ..Self::default() }
    }

    pub fn has_seen_client_hello(&self) -> bool {
        self.has_seen_client_hello
    }

    /// Takes the other side's next bytes, in pieces of any size.
    pub fn see(&mut self, bytes: &[u8]) -> Result<(), Refusal> {
        let mut records = std::mem::take(&mut self.partial_record);
        records.extend(bytes);
        // This includes the hello of SSL 2, which OpenSSL reads with another framing.
        let is_foreign = |kind| !(CHANGE_CIPHER_SPEC..=APPLICATION_DATA).contains(kind);
        if records.first().is_some_and(is_foreign) {
            return Err(Refusal::Unfollowable);
        }
        self.partial_record = each_whole(records, 3, 2, |header, body| match header.first() {
            Some(&CHANGE_CIPHER_SPEC | &ALERT) => Ok(()),
            Some(&HANDSHAKE) => self.clear(body),
            Some(&APPLICATION_DATA) => self.encrypted(header, body),
            _ => Err(Refusal::Unfollowable),
        })?;
        Ok(())
    }

    /// Reads on after a ChangeCipherSpec, since OpenSSL ignores some. The encrypted Finished of TLS 1.2
    /// then reads as noise, which is no certificate.
    fn clear(&mut self, content: &[u8]) -> Result<(), Refusal> {
        let mut messages = std::mem::take(&mut self.partial_clear);
        messages.extend(content);
        self.partial_clear = each_whole(messages, 1, 3, |header, body| {
            match header.first() {
                Some(&CLIENT_HELLO) => self.has_seen_client_hello = true,
                Some(&CERTIFICATE) => measure(certificates(body, 0), &mut self.certificates)?,
                _ => {}
            }
            Ok(())
        })?;
        Ok(())
    }

    fn encrypted(&mut self, header: &[u8], body: &[u8]) -> Result<(), Refusal> {
        // Without a key, this is TLS 1.2 or no certificate was asked for. After Finished, HTTP follows.
        let Some(key) = self.key.get().filter(|_| !self.is_finished) else { return Ok(()) };
        let key = key.as_ref().ok_or(Refusal::Unfollowable)?;
        let Some(Plaintext { kind, content }) = key.open(self.sequence, header, body) else {
            // A client's early data comes first, and is skipped. Later, OpenSSL might skip it too and count anew.
            let is_early = self.has_seen_client_hello && self.sequence == 0;
            return if is_early { Ok(()) } else { Err(Refusal::Unfollowable) };
        };
        self.sequence += 1;
        if kind != HANDSHAKE {
            return Ok(());
        }
        let mut messages = std::mem::take(&mut self.partial_encrypted);
        messages.extend(content);
        self.partial_encrypted = each_whole(messages, 1, 3, |header, body| {
            match header.first() {
                Some(&CERTIFICATE) => {
                    let (_context, list) = vector(body, 1).ok_or(Refusal::Unfollowable)?;
                    measure(certificates(list, 2), &mut self.certificates)?;
                }
                Some(&COMPRESSED_CERTIFICATE) => return Err(Refusal::Unfollowable),
                Some(&FINISHED) => self.is_finished = true,
                _ => {}
            }
            Ok(())
        })?;
        Ok(())
    }
}

/// Gives `take` the header and body of each whole unit, and returns what is left. A header has `prefix`
/// bytes and then a length of `width` bytes.
fn each_whole(
    mut units: Vec<u8>,
    prefix: usize,
    width: usize,
    mut take: impl FnMut(&[u8], &[u8]) -> Result<(), Refusal>,
) -> Result<Vec<u8>, Refusal> {
    let mut rest = units.as_slice();
    while let Some((body, after)) = rest.get(prefix..).and_then(|unit| vector(unit, width)) {
        take(rest.get(..prefix + width).unwrap_or_default(), body)?;
        rest = after;
    }
    units.drain(..units.len() - rest.len());
    Ok(units)
}

/// The entries of a certificate list, as far as they are whole: OpenSSL decodes those before it finds a
/// fault. In TLS 1.3 each is followed by extensions, whose length has `extensions` bytes.
fn certificates(list: &[u8], extensions: usize) -> impl Iterator<Item = &[u8]> {
    let mut rest = list.get(3..);
    std::iter::from_fn(move || {
        let (der, after) = vector(rest?, 3)?;
        rest = vector(after, extensions).map(|(_, after)| after);
        Some(der)
    })
}

/// Splits off a value that follows its length of `width` bytes.
fn vector(bytes: &[u8], width: usize) -> Option<(&[u8], &[u8])> {
    let (length, rest) = bytes.split_at_checked(width)?;
    rest.split_at_checked(length.iter().fold(0, |sum, &byte| sum << 8 | usize::from(byte)))
}

#[cfg(test)]
mod tests {
    use openssl::md::Md;
    use openssl::symm::Cipher;

    use super::super::traffic_key::TrafficKey;
    use super::*;
    use crate::testing::{P256, Site};

    /// The most certificates that a chain may have.
    const MOST: usize = 10;

    fn sized(width: usize, content: &[u8]) -> Vec<u8> {
        [&content.len().to_be_bytes()[size_of::<usize>() - width..], content].concat()
    }

    fn record(kind: u8, body: &[u8]) -> Vec<u8> {
        [&[kind, 3, 3], &*sized(2, body)].concat()
    }

    fn message(kind: u8, body: &[u8]) -> Vec<u8> {
        [&[kind], &*sized(3, body)].concat()
    }

    /// `context` and `extensions` are empty in TLS 1.2.
    fn chain(count: usize, context: &[u8], extensions: &[u8]) -> Vec<u8> {
        let der = Site::new().party("link", P256).1.to_der().unwrap();
        let entries = [&*sized(3, &der), extensions].concat().repeat(count);
        message(CERTIFICATE, &[context, &sized(3, &entries)].concat())
    }

    fn key() -> TrafficKey {
        TrafficKey::derive(Cipher::aes_256_gcm(), Md::sha384(), &[7; 48]).unwrap()
    }

    fn sealed(sequence: u64, kind: u8, content: &[u8]) -> Vec<u8> {
        let padded = [content, &[kind, 0, 0]].concat();
        let header = record(APPLICATION_DATA, &vec![0; padded.len() + 16])[..5].to_vec();
        record(APPLICATION_DATA, &key().seal(sequence, &header, &padded))
    }

    /// The verdict on what follows a client's hello. It must not depend on how the network cuts the bytes.
    fn verdict(records: &[Vec<u8>]) -> Result<(), String> {
        let [whole, cut, bytewise] = [usize::MAX, 100, 1].map(|size| {
            let mut screen = Screen::new(Expected::new(Some(key()).into()));
            screen.see(&record(HANDSHAKE, &message(CLIENT_HELLO, &[0; 40]))).unwrap();
            records.concat().chunks(size).try_for_each(|piece| screen.see(piece)).map_err(|it| it.to_string())
        });
        assert_eq!((&whole, &whole), (&cut, &bytewise));
        whole
    }

    #[track_caller]
    fn assert_measured(handshake: impl Fn(usize) -> Vec<Vec<u8>>) {
        assert_eq!(verdict(&handshake(MOST)), Ok(()));
        assert!(verdict(&handshake(MOST + 1)).unwrap_err().contains("more than 10 certificates"));
    }

    #[test]
    fn a_clear_chain_is_measured_however_it_is_cut_and_whatever_comes_before() {
        for before in [vec![], record(CHANGE_CIPHER_SPEC, &[]), record(ALERT, &[1, 90])] {
            for size in [3, 16_384] {
                assert_measured(|count| {
                    let flight = [chain(count, &[], &[]), message(16, &[4; 66])].concat();
                    let records = flight.chunks(size).map(|piece| record(HANDSHAKE, piece));
                    [before.clone()].into_iter().chain(records).collect()
                });
            }
        }
    }

    #[test]
    fn the_certificates_of_several_chains_add_up() {
        assert_measured(|count| vec![record(HANDSHAKE, &chain(1, &[], &[])); count]);
    }

    #[test]
    fn an_encrypted_chain_is_measured_also_after_early_data_and_between_alerts() {
        assert_measured(|count| {
            let chain = chain(count, &sized(1, b"context"), &sized(2, b"extensions"));
            vec![
                record(APPLICATION_DATA, &[9; 60]),
                sealed(0, HANDSHAKE, &chain[..2]),
                sealed(1, ALERT, &[1, 90]),
                sealed(2, HANDSHAKE, &chain[2..]),
            ]
        });
    }

    #[test]
    fn a_record_under_another_key_passes_only_before_or_after_the_handshake() {
        let (other, finished) = (record(APPLICATION_DATA, &[9; 60]), message(FINISHED, &[1; 48]));
        assert_eq!(verdict(&[other.clone(), sealed(0, HANDSHAKE, &finished), other.clone()]), Ok(()));
        assert!(verdict(&[sealed(0, HANDSHAKE, &finished[..1]), other.clone()]).is_err());
        assert!(verdict(&[record(HANDSHAKE, &finished), sealed(0, HANDSHAKE, &[11]), other]).is_err());
    }

    #[test]
    fn what_cannot_be_followed_is_refused() {
        assert!(verdict(&[vec![0x80, 0x2E, 1, 3, 3]]).is_err());
        assert!(verdict(&[sealed(0, HANDSHAKE, &message(COMPRESSED_CERTIFICATE, &[0; 9]))]).is_err());
        let data = record(APPLICATION_DATA, &[9; 60]);
        assert!(Screen::default().see(&data).is_ok());
        assert!(Screen::new(Expected::new(None.into())).see(&data).is_err());
        let from_a_server = Screen::new(Expected::new(Some(key()).into())).see(&data);
        assert!(from_a_server.is_err());
        assert!(verdict(&[data]).is_ok());
    }
}
