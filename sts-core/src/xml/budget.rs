//! Bounds the work on one document by its size.
//!
//! A few bytes of reference can name a large element, and references can be many. So each step that a
//! reference can repeat first charges the bytes that it will read or write to a budget.

use std::cell::Cell;

use super::XmlError;

/// Room for a few passes over content that its namespaces make longer.
const PASSES: usize = 8;
/// Lets a small batch name one token in each of its requests.
const ALLOWANCE: usize = 256 << 10;

pub(super) struct Budget {
    limit: usize,
    spent: Cell<usize>,
}

impl Budget {
    pub fn for_bytes(size: usize) -> Self {
        Self { limit: size.saturating_mul(PASSES).saturating_add(ALLOWANCE), spent: Cell::new(0) }
    }

    /// Once a charge has failed, all later ones do.
    pub fn charge(&self, bytes: usize) -> Result<(), XmlError> {
        self.spent.set(self.spent.get().saturating_add(bytes));
        if self.spent.get() > self.limit { Err(XmlError::Budget(self.limit)) } else { Ok(()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::xml::Document;
    use crate::xml::c14n::Canonicalizer;

    #[test]
    fn a_large_element_is_canonicalised_only_so_often() {
        let text = format!("<a>{}</a>", "x".repeat(2 * ALLOWANCE));
        let document = Document::parse(&text).unwrap();
        let render = || Canonicalizer::exclusive().render(document.root(), None);
        assert!((0..PASSES).all(|_| render().is_ok()));
        assert_eq!(render(), Err(XmlError::Budget(PASSES * text.len() + ALLOWANCE)));
        assert!(document.root().charge_bytes(0).is_err());
    }

    #[test]
    fn what_a_small_element_inherits_is_paid_for() {
        let text = format!("<a xml:lang='{}'><b/></a>", "x".repeat(2 * ALLOWANCE));
        let document = Document::parse(&text).unwrap();
        let render = || Canonicalizer::inclusive().render(document.root().only_child().unwrap(), None);
        assert_eq!((0..100).take_while(|_| render().is_ok()).count(), PASSES);
    }
}
