//! Bounded parsing, exact-namespace access, canonical writing and canonicalisation.

mod budget;
pub(crate) mod c14n;
mod element;
mod encoding;
mod ids;
pub(crate) mod ns;
mod parse;
pub(crate) mod value;
mod writer;

pub(crate) use element::Element;
pub(crate) use encoding::{check_encoding_name, decode};
pub(crate) use ids::check_id;
pub(crate) use parse::{Document, decode_fragment};
pub(crate) use writer::{Tag, Writer, is_xml_text};

/// Why a document cannot be read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum XmlError {
    #[error("the encoding {0} is not supported: use UTF-8 or UTF-16")]
    Encoding(String),
    #[error("the text is not valid {0}: save it as UTF-8")]
    Undecodable(&'static str),
    #[error("a document type declaration (DTD) is not allowed")]
    Dtd,
    #[error("the document has more than {limit} {what}")]
    Limit { what: &'static str, limit: usize },
    #[error(
        "the document takes more than {0} bytes of work: it repeats or refers to its own parts too often"
    )]
    Budget(usize),
    #[error("the XML is not well-formed: {0}")]
    Malformed(String),
    #[error("{parent} has no {child}")]
    Missing { parent: String, child: String },
    #[error("{parent} has more than one {child}")]
    Repeated { parent: String, child: String },
    #[error("{name} is not {expected}")]
    Value { name: String, expected: &'static str },
    #[error("the ID {0:?} occurs more than once")]
    AmbiguousId(String),
    #[error("no element has the ID {0:?}")]
    UnknownId(String),
}

pub(crate) fn within(count: usize, limit: usize, what: &'static str) -> Result<(), XmlError> {
    if count <= limit { Ok(()) } else { Err(XmlError::Limit { what, limit }) }
}
