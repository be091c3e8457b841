//! The fields of a query or a posted form.

use zeroize::Zeroizing;

use super::refusal::{Result, bad};

const MAX_FIELDS: usize = 128;
/// For text that a service wants back, such as `wctx` and `RelayState`.
const MAX_ECHO_BYTES: usize = 4096;

pub(in crate::web) struct Fields<'a>(Vec<Field<'a>>);

struct Field<'a> {
    name: String,
    value: Zeroizing<String>,
    /// `name=value` as it arrived.
    raw: &'a [u8],
}

impl<'a> Fields<'a> {
    pub fn read(form: &'a [u8]) -> Result<Self> {
        let fields = form.split(|byte| *byte == b'&').filter_map(|raw| {
            let (name, value) = form_urlencoded::parse(raw).next()?;
            Some(Field { name: name.into_owned(), value: Zeroizing::new(value.into_owned()), raw })
        });
        let fields: Vec<_> = fields.take(MAX_FIELDS + 1).collect();
        if fields.len() > MAX_FIELDS {
            return Err(bad(format_args!("there are more than {MAX_FIELDS} parameters")));
        }
        Ok(Self(fields))
    }

    pub fn get(&self, name: &str) -> Result<Option<&str>> {
        Ok(self.find(name)?.map(|field| field.value.as_str()))
    }

    pub fn required(&self, name: &str) -> Result<&str> {
        self.get(name)?.ok_or_else(|| bad(format_args!("the parameter {name} is missing")))
    }

    pub fn echo(&self, name: &str) -> Result<Option<String>> {
        match self.get(name)? {
            Some(text) if text.len() > MAX_ECHO_BYTES => {
                Err(bad(format_args!("{name} is longer than {MAX_ECHO_BYTES} bytes")))
            }
            // No form could carry them back.
            Some(text) if text.contains(|c: char| c.is_ascii_control() && !c.is_ascii_whitespace()) => {
                Err(bad(format_args!("{name} holds a control character")))
            }
            text => Ok(text.map(String::from)),
        }
    }

    pub fn raw(&self, name: &str) -> Result<Option<&'a [u8]>> {
        Ok(self.find(name)?.map(|field| field.raw))
    }

    /// For checkboxes, which share a name.
    pub fn includes(&self, name: &str, value: &str) -> bool {
        self.0.iter().any(|field| field.name == name && *field.value == value)
    }

    /// A second one is an error, since a signature could cover the one and we read the other.
    fn find(&self, name: &str) -> Result<Option<&Field<'a>>> {
        let mut found = self.0.iter().filter(|field| field.name == name);
        match (found.next(), found.next()) {
            (first, None) => Ok(first),
            _ => Err(bad(format_args!("the parameter {name} is given twice"))),
        }
    }
}

pub(in crate::web) fn query(fields: &[(&str, &str)]) -> String {
    form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish()
}

pub(in crate::web) fn with_query(url: &str, query: &str) -> String {
    [url, if url.contains('?') { "&" } else { "?" }, query].concat()
}
