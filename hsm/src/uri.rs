//! Reads and writes PKCS#11 URIs (RFC 7512) without ever showing a `pin-value`.

use std::collections::BTreeMap;
use std::fmt::{self, Write};
use std::path::{Path, PathBuf};
use std::str::FromStr;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, percent_encode};
use zeroize::Zeroizing;

use crate::Error;
use crate::pin::PinSource;

/// The attributes before the `?`, in the order in which they are written.
const SELECTORS: [&str; 13] = [
    "library-manufacturer",
    "library-description",
    "library-version",
    "slot-manufacturer",
    "slot-description",
    "slot-id",
    "token",
    "manufacturer",
    "model",
    "serial",
    "object",
    "id",
    "type",
];
const QUERY: [&str; 3] = ["module-path", "pin-source", "pin-value"];

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
const ESCAPED_IN_PATHS: &AsciiSet = &ESCAPED.remove(b'/');

/// Names a private key, its token, the module to load and where the PIN comes from:
/// `pkcs11:token=smcb;object=osig?module-path=/usr/lib/softhsm/libsofthsm2.so&pin-source=file:pin.txt`.
///
/// `Display` and `Debug` leave a `pin-value` out.
#[derive(Clone)]
pub struct Uri {
    selectors: BTreeMap<&'static str, Vec<u8>>,
    module: PathBuf,
    pin: Option<PinSource>,
}

impl Uri {
    /// Resolves a relative module path and PIN file against `dir`.
    #[must_use]
    pub fn relative_to(mut self, dir: &Path) -> Self {
        self.module = dir.join(&self.module);
        if let Some(PinSource::File(path)) = &mut self.pin {
            *path = dir.join(&*path);
        }
        self
    }

    pub(crate) fn new(module: &Path) -> Self {
        Self { selectors: BTreeMap::new(), module: module.into(), pin: None }
    }

    pub(crate) fn with(mut self, selector: &'static str, value: impl Into<Vec<u8>>) -> Self {
        self.selectors.insert(selector, value.into());
        self
    }

    /// Whether the URI gives this value for the selector, or none.
    pub(crate) fn admits(&self, selector: &str, value: impl AsRef<[u8]>) -> bool {
        self.selectors.get(selector).is_none_or(|wanted| wanted == value.as_ref())
    }

    pub(crate) fn selector(&self, name: &str) -> Option<&[u8]> {
        self.selectors.get(name).map(Vec::as_slice)
    }

    pub(crate) fn module(&self) -> &Path {
        &self.module
    }

    pub(crate) fn pin(&self) -> Option<&PinSource> {
        self.pin.as_ref()
    }
}

impl FromStr for Uri {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        parse(text.trim()).map_err(|problem| Error::unusable(problem).about("PKCS#11 URI"))
    }
}

impl fmt::Display for Uri {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("pkcs11:")?;
        let mut separator = "";
        for name in SELECTORS {
            let Some(value) = self.selector(name) else { continue };
            match name {
                "id" => write!(f, "{separator}id={}", encode_id(value))?,
                _ => write!(f, "{separator}{name}={}", encode(value, ESCAPED))?,
            }
            separator = ";";
        }
        write!(f, "?module-path={}", encode_path(&self.module))?;
        match &self.pin {
            Some(PinSource::File(path)) => {
                let path = encode_path(path);
                // Without an empty host before it, the path's first part would read as one.
                let host = if path.starts_with("//") { "//" } else { "" };
                write!(f, "&pin-source=file:{host}{path}")
            }
            Some(PinSource::Environment(name)) => {
                write!(f, "&pin-source=env:{}", encode(name.as_bytes(), ESCAPED))
            }
            Some(PinSource::Value(_)) | None => Ok(()),
        }
    }
}

impl fmt::Debug for Uri {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Uri({self})")
    }
}

/// An ID is binary, so every byte is escaped.
pub(crate) fn encode_id(id: &[u8]) -> String {
    id.iter().fold(String::new(), |mut text, byte| {
        let _ = write!(text, "%{byte:02X}");
        text
    })
}

fn encode_path(path: &Path) -> String {
    encode(path.as_os_str().as_encoded_bytes(), ESCAPED_IN_PATHS)
}

fn encode(value: &[u8], escaped: &'static AsciiSet) -> String {
    let text = percent_encode(value, escaped).to_string();
    // Spelled out, the word would be refused as a misplaced PIN.
    if text.to_ascii_lowercase().contains("pin-value") { text.replace('-', "%2D") } else { text }
}

// No message here quotes a value: a slip of one character can put the PIN into any of them.
fn parse(text: &str) -> Result<Uri, String> {
    let (_, rest) = text
        .split_once(':')
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("pkcs11"))
        .ok_or("it must start with `pkcs11:`")?;
    let (path, query) = rest.split_once('?').unwrap_or((rest, ""));
    let selectors = attributes(path, ';', &SELECTORS)?
        .into_iter()
        .map(|(name, value)| Ok((name, selector_value(name, value)?)))
        .collect::<Result<_, String>>()?;

    let query = attributes(query, '&', &QUERY)?;
    let value = |name| query.get(name).map(|value| decode_text(name, value)).transpose();
    let module = value("module-path")?
        .filter(|path| !path.is_empty())
        .ok_or("`module-path` is missing; add `?module-path=` and the path of the PKCS#11 library")?;
    let pin = match (value("pin-source")?, value("pin-value")?) {
        (Some(_), Some(_)) => return Err("give the PIN by `pin-source` or by `pin-value`, not both".into()),
        (Some(source), None) => Some(pin_source(&source)?),
        (None, Some(pin)) => Some(PinSource::Value(pin.as_str().into())),
        (None, None) => None,
    };
    Ok(Uri { selectors, module: module.as_str().into(), pin })
}

fn attributes<'a>(
    text: &'a str,
    separator: char,
    known: &[&'static str],
) -> Result<BTreeMap<&'static str, &'a str>, String> {
    let mut found = BTreeMap::new();
    for attribute in text.split(separator).filter(|attribute| !attribute.is_empty()) {
        let malformed = || {
            format!(
                "each attribute must read `name=value`; write `{separator}` in a value as %{:02X}",
                u32::from(separator)
            )
        };
        let (name, value) = attribute.split_once('=').ok_or_else(malformed)?;
        let name = name.trim();
        let Some(&name) = known.iter().find(|known| known.eq_ignore_ascii_case(name)) else {
            let may_be_part_of_pin = name.contains("pin-value") && name != "pin-value"
                || found.contains_key("pin-value")
                    && !name.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'-');
            return Err(if may_be_part_of_pin { malformed() } else { unknown_attribute(name, known) });
        };
        if value.to_ascii_lowercase().contains("pin-value") {
            return Err(format!(
                "`{name}` runs into `pin-value`, which belongs after the `?`, joined by `&`"
            ));
        }
        if found.insert(name, value).is_some() {
            return Err(format!("`{name}` is given twice; remove one"));
        }
    }
    Ok(found)
}

fn unknown_attribute(name: &str, known: &[&str]) -> String {
    if QUERY.contains(&name) {
        format!("`{name}` belongs after the `?`, where attributes are joined by `&`")
    } else if SELECTORS.contains(&name) {
        format!("`{name}` belongs before the `?`, where attributes are joined by `;`")
    } else if name == "module-name" {
        "`module-name` is not supported; give the library's path as `module-path`".into()
    } else {
        format!("unknown attribute `{}`; expected one of {}", name.escape_debug(), known.join(", "))
    }
}

/// Decodes a selector into the form in which it is compared.
fn selector_value(name: &str, value: &str) -> Result<Vec<u8>, String> {
    if name == "id" {
        return Ok(decode(name, value)?.to_vec());
    }
    let text = decode_text(name, value)?;
    let normal = match name {
        "type" if !text.eq_ignore_ascii_case("private") => {
            return Err("the URI must name a private key; write `type=private` or leave `type` out".into());
        }
        "type" => "private".into(),
        "slot-id" => text.parse::<u64>().map_err(|_| "`slot-id` must be a decimal number")?.to_string(),
        "library-version" => {
            let (major, minor) = text.split_once('.').unwrap_or((&text, "0"));
            match (major.parse::<u8>(), minor.parse::<u8>()) {
                (Ok(major), Ok(minor)) => format!("{major}.{minor}"),
                _ => return Err("`library-version` must look like `2` or `2.6`".into()),
            }
        }
        _ => text.to_string(),
    };
    Ok(normal.into_bytes())
}

fn pin_source(source: &str) -> Result<PinSource, String> {
    match source.split_once(':') {
        Some(("env", name)) if !name.is_empty() => Ok(PinSource::Environment(name.into())),
        Some(("file", path)) if !path.is_empty() => {
            let Some(with_host) = path.strip_prefix("//") else { return Ok(PinSource::File(path.into())) };
            let path = with_host.strip_prefix("localhost").unwrap_or(with_host);
            if !path.starts_with('/') {
                return Err(
                    "`pin-source` names a host; write `file:relative/path` or `file:/full/path`".into()
                );
            }
            Ok(PinSource::File(path.into()))
        }
        _ => Err("`pin-source` must be `file:PATH` or `env:NAME`".into()),
    }
}

fn decode(name: &str, value: &str) -> Result<Zeroizing<Vec<u8>>, String> {
    let is_escape = |rest: &str| rest.bytes().take(2).filter(u8::is_ascii_hexdigit).count() == 2;
    if !value.split('%').skip(1).all(is_escape) {
        return Err(format!("`{name}` has a `%` without two hex digits; write `%` itself as %25"));
    }
    // Sized at once, because growing would leave copies of a PIN behind.
    let mut bytes = Zeroizing::new(Vec::with_capacity(value.len()));
    bytes.extend(percent_decode_str(value));
    Ok(bytes)
}

fn decode_text(name: &str, value: &str) -> Result<Zeroizing<String>, String> {
    let bytes = decode(name, value)?;
    let text = str::from_utf8(&bytes).map_err(|_| format!("`{name}` must be percent-encoded UTF-8"))?;
    Ok(Zeroizing::new(text.into()))
}

#[cfg(test)]
mod tests;
