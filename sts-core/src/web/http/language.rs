//! The language of the pages.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(in crate::web) enum Language {
    German,
    English,
}

impl Language {
    pub fn from_tag(tag: &str) -> Option<Self> {
        let primary = tag.trim().split('-').next()?;
        [Self::German, Self::English]
            .into_iter()
            .find(|language| language.tag().eq_ignore_ascii_case(primary))
    }

    /// The best of an `Accept-Language` header, or German.
    pub fn preferred(header: &str) -> Self {
        let weighted = header.split(',').filter_map(|item| {
            let (tag, weight) = item.split_once(';').unwrap_or((item, "q=1"));
            Some((
                Self::from_tag(tag)?,
                weight.trim().strip_prefix("q=")?.parse::<f32>().ok().filter(|weight| *weight > 0.0)?,
            ))
        });
        weighted.min_by(|a, b| b.1.total_cmp(&a.1)).map_or(Self::German, |(language, _)| language)
    }

    pub fn tag(self) -> &'static str {
        match self {
            Self::German => "de",
            Self::English => "en",
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Language;

    #[test]
    fn the_browsers_heaviest_known_language_is_chosen() {
        let chosen = ["", "fr", "en-GB,de", "en;q=0.5, de-AT;q=0.8", "fr, en;q=0.1", "en;q=0"]
            .map(Language::preferred);
        assert_eq!(chosen.map(Language::tag), ["de", "de", "en", "de", "en", "de"]);
    }
}
