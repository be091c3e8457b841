//! One-time codes as in RFC 6238: HMAC-SHA-1, six digits, steps of 30 seconds.

use anyhow::{Context, bail, ensure};
use chrono::{DateTime, Utc};
use data_encoding::BASE32_NOPAD;
use openssl::error::ErrorStack;
use openssl::hash::MessageDigest;
use openssl::pkey::PKey;
use openssl::sign::Signer;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use sts_core::store::StoreError;
use zeroize::Zeroizing;

const STEP_SECONDS: i64 = 30;
const DIGITS: usize = 6;
/// What RFC 4226 recommends.
const NEW_BYTES: usize = 20;
/// Many tokens in use have no more.
const LEAST_BITS: usize = 80;
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// What an identity shares with its authenticator. It has neither `Debug` nor `Display`.
pub struct TotpSecret(Zeroizing<Vec<u8>>);

/// The number of the step that `time` is in.
pub fn step_at(time: DateTime<Utc>) -> i64 {
    time.timestamp().div_euclid(STEP_SECONDS)
}

impl TotpSecret {
    pub fn generate() -> anyhow::Result<Self> {
        let mut bytes = Zeroizing::new(vec![0; NEW_BYTES]);
        openssl::rand::rand_priv_bytes(&mut bytes).context("cannot make a secret")?;
        Ok(Self(bytes))
    }

    /// Reads Base32 in any case, with or without spaces and padding. Errors do not repeat the text.
    pub fn parse(text: &str) -> anyhow::Result<Self> {
        let compact: Zeroizing<String> = Zeroizing::new(
            text.chars().filter(|c| !c.is_whitespace()).map(|c| c.to_ascii_uppercase()).collect(),
        );
        let symbols = compact.trim_end_matches('=');
        let mut base32 = BASE32_NOPAD.specification();
        ensure!(
            symbols.chars().all(|c| base32.symbols.contains(c)),
            "the TOTP secret is not Base32; it may hold only the letters A to Z and the digits 2 to 7"
        );
        ensure!(
            symbols.len() * 5 >= LEAST_BITS,
            "the TOTP secret is too short; it needs {LEAST_BITS} bits, which are {} characters",
            LEAST_BITS / 5
        );
        // Some generators pick random characters, and authenticators ignore the bits left over.
        base32.check_trailing_bits = false;
        let Ok(bytes) = base32.encoding()?.decode(symbols.as_bytes()) else {
            bail!("the TOTP secret has a character too many or too few; copy it again")
        };
        Ok(Self(Zeroizing::new(bytes)))
    }

    pub fn base32(&self) -> Zeroizing<String> {
        Zeroizing::new(BASE32_NOPAD.encode(&self.0))
    }

    /// What authenticator apps read from a QR code.
    pub fn uri(&self, issuer: &str, account: &str) -> Zeroizing<String> {
        let [issuer, account] = [issuer, account].map(|text| utf8_percent_encode(text, RESERVED));
        Zeroizing::new(format!(
            "otpauth://totp/{issuer}:{account}?secret={}&issuer={issuer}&algorithm=SHA1&digits={DIGITS}&period={STEP_SECONDS}",
            *self.base32()
        ))
    }

    /// The latest step, at most one away from `now`, whose code was typed.
    pub fn matching_step(&self, typed: &str, now: DateTime<Utc>) -> Result<Option<i64>, StoreError> {
        let typed: String = typed.split_whitespace().collect();
        if typed.len() != DIGITS {
            return Ok(None);
        }
        let (current, mut found) = (step_at(now), None);
        for step in current - 1..=current + 1 {
            if openssl::memcmp::eq(self.code(step)?.as_bytes(), typed.as_bytes()) {
                found = Some(step);
            }
        }
        Ok(found)
    }

    pub(crate) fn code(&self, step: i64) -> Result<String, StoreError> {
        let mac = self.mac(&step.to_be_bytes()).map_err(StoreError::new)?;
        let word = mac.last().and_then(|last| mac.get(usize::from(last & 0xf)..)?.first_chunk());
        let number = u32::from_be_bytes(*word.ok_or_else(|| StoreError::new("the HMAC is too short"))?);
        Ok(format!("{:0DIGITS$}", (number & 0x7fff_ffff) % 10u32.pow(DIGITS as u32)))
    }

    fn mac(&self, message: &[u8]) -> Result<Vec<u8>, ErrorStack> {
        let key = PKey::hmac(&self.0)?;
        Signer::new(MessageDigest::sha1(), &key)?.sign_oneshot_to_vec(message)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(seconds: i64) -> DateTime<Utc> {
        DateTime::from_timestamp(seconds, 0).unwrap()
    }

    fn rfc_secret() -> TotpSecret {
        TotpSecret::parse(&BASE32_NOPAD.encode(b"12345678901234567890")).unwrap()
    }

    #[test]
    fn codes_are_the_last_six_digits_of_those_in_rfc_6238() {
        for (time, code) in [
            (59, "94287082"),
            (1_111_111_109, "07081804"),
            (1_111_111_111, "14050471"),
            (1_234_567_890, "89005924"),
            (2_000_000_000, "69279037"),
            (20_000_000_000, "65353130"),
        ] {
            assert_eq!(rfc_secret().code(step_at(at(time))).unwrap(), code.split_at(2).1);
        }
    }

    #[test]
    fn a_code_fits_one_step_either_side_and_may_have_spaces() {
        let fits = |typed, offset: i64| {
            rfc_secret().matching_step(typed, at(1_234_567_890 + offset)).unwrap() == Some(41_152_263)
        };
        assert_eq!([-31, -30, 59, 60].map(|offset| fits("005924", offset)), [false, true, true, false]);
        assert!(fits(" 005\u{a0}924\n", 0));
        for typed in ["", "5924", "005925", "0059240", "89005924", "+05924", "äöü"] {
            assert!(!fits(typed, 0), "{typed}");
        }
    }

    #[test]
    fn a_secret_is_read_as_people_copy_it() {
        for text in
            ["GEZDGNBVGY3TQOJQGE", "gezd gnbv gy3t qojq ge", "GEZDGNBVGY3TQOJQGE======", "GEZDGNBVGY3TQOJQGF"]
        {
            assert_eq!(*TotpSecret::parse(text).unwrap().0, b"12345678901");
        }
        assert!(TotpSecret::parse("GEZDGNBVGY3TQOJQ").is_ok());
        for (text, cause) in [
            ("GEZDGNBVGY3TQOJ=", "too short"),
            ("GEZDGNBVGY3TQ0JQ", "not Base32"),
            ("GEZDGNBV=GY3TQOJQ", "not Base32"),
            ("GEZDGNBVGY3TQOJQG", "too many or too few"),
        ] {
            let error = format!("{:#}", TotpSecret::parse(text).err().unwrap());
            assert!(error.contains(cause) && !error.contains("GEZD"), "{error}");
        }
    }
}
