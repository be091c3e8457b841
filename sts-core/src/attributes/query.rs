//! A search's terms, from a DSML filter or from SPML's `select`.

use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;

use super::profile::{Paths, REGISTRATION, normalise};
use crate::xml::Element;
use crate::xml::ns::{DSML, SPML, SPML_SEARCH};

const MAX_TERMS: usize = 16;
const MAX_TERM_BYTES: usize = 1024;

/// A condition that some value of a claim must meet, without regard to case.
#[derive(Clone, Debug)]
pub struct Term(pub(super) Condition);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Condition {
    pub claim: String,
    start: String,
    /// What must follow, in order, and the end; `None` if `start` is the whole value.
    rest: Option<(Vec<String>, String)>,
}

impl Term {
    /// The claim must have this value.
    pub fn equal(claim: &str, value: &str) -> Self {
        Self(Condition { claim: claim.into(), start: Self::fold(value), rest: None })
    }

    /// A value must have this start, these parts in order, and this end. Any may be empty.
    pub fn substrings(claim: &str, start: &str, parts: &[&str], end: &str) -> Self {
        // An empty part always matches, and would still cost a step for each value that is searched.
        let parts = parts.iter().map(|part| Self::fold(part)).filter(|part| !part.is_empty());
        let rest = Some((parts.collect(), Self::fold(end)));
        Self(Condition { claim: claim.into(), start: Self::fold(start), rest })
    }

    /// What the spellings of a value share. Indexes hold this, so it stays the same in later versions.
    pub fn fold(value: &str) -> String {
        // By way of capitals, ß meets ss. Letter by letter, so that a prefix folds like the whole.
        value
            .trim()
            .nfc()
            .flat_map(char::to_lowercase)
            .flat_map(char::to_uppercase)
            .flat_map(char::to_lowercase)
            .collect()
    }

    /// The claim that it is about.
    pub fn claim(&self) -> &str {
        &self.0.claim
    }

    /// What every matching value starts with, once folded. It may be empty.
    pub fn prefix(&self) -> &str {
        &self.0.start
    }

    /// Whether the prefix is the whole value.
    pub fn is_exact(&self) -> bool {
        self.0.rest.is_none()
    }

    /// Whether this folded value meets it.
    pub fn matches(&self, folded: &str) -> bool {
        let Some(rest) = folded.strip_prefix(self.prefix()) else { return false };
        let Some((parts, end)) = &self.0.rest else { return rest.is_empty() };
        parts
            .iter()
            .try_fold(rest, |rest, part| Some(rest.split_once(part)?.1))
            .is_some_and(|rest| rest.ends_with(end))
    }
}

/// The terms of a `query`, all of which must hold. The error says what is not offered.
pub(super) fn read(query: Element<'_>, paths: &Paths) -> Result<Vec<Term>, String> {
    let mut terms = Vec::new();
    query.children().try_for_each(|clause| add(clause, paths, &mut terms))?;
    Ok(terms)
}

fn add(clause: Element<'_>, paths: &Paths, terms: &mut Vec<Term>) -> Result<(), String> {
    let is_known = [DSML, SPML, SPML_SEARCH].iter().any(|ns| clause.namespace() == ns.uri);
    let name = clause.attribute("name").unwrap_or_default();
    let claim = || paths.claim_named(name).ok_or_else(|| format!("no claim is kept at {name}"));
    let text = |name| {
        clause.optional_text(DSML, name).map(Option::unwrap_or_default).map_err(|error| error.to_string())
    };
    let kind = Some(clause.name()).filter(|_| is_known);
    if matches!(kind, Some("and" | "filter")) {
        return clause.children().try_for_each(|inner| add(inner, paths, terms));
    }
    let too_much = || format!("a search may have {MAX_TERMS} terms of {MAX_TERM_BYTES} bytes");
    let size = clause.text().len() + name.len() + clause.attribute("path").map_or(0, str::len);
    if terms.len() == MAX_TERMS || size + clause.children().count() > 4 * MAX_TERM_BYTES {
        return Err(too_much());
    }
    let term = match kind {
        Some("equalityMatch") => Term::equal(&claim()?, &text("value")?),
        Some("present") => Term::substrings(&claim()?, "", &[], ""),
        Some("substrings") => {
            let parts: Vec<_> = clause.all(DSML, "any").map(Element::trimmed).collect();
            Term::substrings(
                &claim()?,
                &text("initial")?,
                &parts.iter().map(AsRef::as_ref).collect::<Vec<_>>(),
                &text("final")?,
            )
        }
        Some("select") => {
            let path = clause.attribute("path").unwrap_or_default();
            select(path, paths).ok_or_else(|| {
                format!("write PATH='value', starts-with(PATH,'value') or contains(PATH,'value'), not {path}")
            })?
        }
        _ => {
            return Err(format!(
                "{} is not offered: use and, equalityMatch, substrings, present or select",
                clause.name()
            ));
        }
    };
    if term.prefix().len() > MAX_TERM_BYTES {
        return Err(too_much());
    }
    if term.claim() == REGISTRATION {
        return Err("the registration level cannot be searched on".into());
    }
    terms.push(term);
    Ok(())
}

/// The few XPath expressions that compare one path with one literal.
fn select(expression: &str, paths: &Paths) -> Option<Term> {
    let call = |name: &str| expression.strip_prefix(name)?.trim_start().strip_prefix('(')?.strip_suffix(')');
    let (text, separator) =
        call("starts-with").or(call("contains")).map_or((expression, '='), |inner| (inner, ','));
    // PARENT[LEAF='value'] and PATH[.='value'].
    let predicate = text.strip_suffix(']').and_then(|text| text.split_once('['));
    let (parent, text) = predicate.unwrap_or(("", text));
    let quote = text.trim_end().chars().next_back()?;
    let (before, _) = text.trim_end().strip_suffix(quote)?.rsplit_once(quote)?;
    let value = unquoted(text.get(before.len()..)?)?;
    let leaf = before.trim_end().strip_suffix(separator)?.trim();
    let claim = paths.claim(&normalise(&format!("{parent}/{}", if leaf == "." { "" } else { leaf })))?;
    Some(match (separator, call("contains")) {
        ('=', _) => Term::equal(&claim, value),
        (_, None) => Term::substrings(&claim, value, &[], ""),
        (_, Some(_)) => Term::substrings(&claim, "", &[value], ""),
    })
}

pub(super) fn unquoted(literal: &str) -> Option<&str> {
    ['\'', '"'].into_iter().find_map(|quote| {
        literal.trim().strip_prefix(quote)?.strip_suffix(quote).filter(|text| !text.contains(quote))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn simple_xpath_is_understood_and_the_rest_refused() {
        let term = |expression: &str| {
            select(&expression.replace('~', "/pp:PP/pp:CommonName/pp:AnalyzedName"), &Paths::default())
        };
        let fitting = [
            "~/pp:SN='WEISS'",
            "~/SN = \"Weiß\"",
            "~[SN='weiß']",
            "~/SN[.='Weiß']",
            "starts-with(~/SN, 'WE')",
            "contains(~/SN,'ei')",
        ];
        for expression in fitting {
            let term = term(expression).unwrap();
            assert_eq!(
                (term.claim(), term.matches(&Term::fold("Weiß")), term.matches("schwarz")),
                ("surname", true, false)
            );
        }
        for expression in ["~/SN", "~/XY='a'", "~/SN='a' or ~/FN='b'", "~/SN!='a'", "~/SN=a", "", "'"] {
            assert!(term(expression).is_none(), "{expression}");
        }
        assert_eq!(term("/Extension/Claims/Claim[@Name='urn:a/b']='x'").unwrap().claim(), "urn:a/b");
    }

    #[test]
    fn the_parts_of_a_pattern_do_not_overlap() {
        let term = Term::substrings("a", "ab", &["b"], "bc");
        assert_eq!(["abbbc", "abbc", "xabbbc"].map(|value| term.matches(value)), [true, false, false]);
    }

    #[test]
    fn the_folded_form_is_fixed() {
        assert_eq!(Term::fold(" GRÖẞE Gro\u{308}ße ΟΔΟΣ "), "grösse grösse οδοσ");
    }

    #[test]
    fn terms_are_bounded_and_empty_parts_are_dropped() {
        let terms = |clauses: String| {
            let text = format!("<and xmlns='{}'>{clauses}</and>", DSML.uri);
            read(crate::xml::Document::parse(&text).unwrap().root(), &Paths::default())
        };
        let equal = |n| format!("<equalityMatch name='a'><value>{}</value></equalityMatch>", "x".repeat(n));
        assert!(terms(equal(MAX_TERM_BYTES).repeat(MAX_TERMS)).is_ok());
        for clauses in [equal(MAX_TERM_BYTES + 1), equal(100_000), equal(1).repeat(MAX_TERMS + 1)] {
            assert!(terms(clauses).unwrap_err().starts_with("a search may have"));
        }
        let found = terms(format!("<substrings name='a'>{}<any>b</any></substrings>", "<any/>".repeat(1000)));
        assert_eq!(found.unwrap()[0].0.rest, Some((vec!["b".into()], String::new())));
    }
}
