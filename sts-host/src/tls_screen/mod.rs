//! Measures the other side's TLS certificates before OpenSSL decodes them.
//!
//! OpenSSL decodes every key of a chain before it calls us, and crafted curves keep it busy for many seconds.
//! The screen can only refuse: whatever it lets through, OpenSSL still judges.

mod records;
mod socket;
mod traffic_key;

use openssl::ssl::SslOptions;
use sts_core::keys::{Certificate, CertificateError};

pub use self::socket::Screened;
pub use self::traffic_key::{READABLE_SUITES, share_traffic_keys};

const MAX_CERTIFICATES: usize = 10;
/// Known to OpenSSL from 3.2 on.
const NO_RX_CERTIFICATE_COMPRESSION: SslOptions = SslOptions::from_bits_retain(1 << 33);
/// Rules out the chains that the screen could not read: compressed ones, and those of a second handshake.
pub const OPTIONS: SslOptions = NO_RX_CERTIFICATE_COMPRESSION.union(SslOptions::NO_RENEGOTIATION);

#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    /// OpenSSL might read these bytes in a way that we do not.
    #[error("its handshake is not one of TLS 1.2 or 1.3")]
    Unfollowable,
    #[error("its TLS chain has more than {MAX_CERTIFICATES} certificates")]
    LongChain,
    #[error("in place {0} of its TLS chain, {1}")]
    Certificate(usize, CertificateError),
}

/// `count` runs over the whole handshake, so that many chains cost no more than one.
fn measure<'a>(mut chain: impl Iterator<Item = &'a [u8]>, count: &mut usize) -> Result<(), Refusal> {
    chain.try_for_each(|der| {
        *count += 1;
        match *count {
            ..=MAX_CERTIFICATES => {
                Certificate::check_cost(der).map_err(|it| Refusal::Certificate(*count, it))
            }
            _ => Err(Refusal::LongChain),
        }
    })
}
