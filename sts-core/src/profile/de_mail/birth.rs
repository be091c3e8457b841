//! A date of birth, of which `<` may stand for any digit, and the age that is certain.

use chrono::{Datelike, NaiveDate};

const EARLIEST_YEAR: i32 = 1850;

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Birth {
    /// `dd.mm.yyyy`.
    pub text: String,
    /// The latest day that the text can mean.
    latest: NaiveDate,
}

impl Birth {
    /// Reads `dd.mm.yyyy` or `yyyy-mm-dd`. `None` unless it can mean a day up to `today`, and says something of the year.
    pub fn read(text: &str, today: NaiveDate) -> Option<Self> {
        let (day, month, year) = match (
            text.split('.').collect::<Vec<_>>().as_slice(),
            text.split('-').collect::<Vec<_>>().as_slice(),
        ) {
            (&[day, month, year], _) | (_, &[year, month, day]) => (day, month, year),
            _ => return None,
        };
        // People leave leading zeros out, but a lone `<` could be any day.
        let padded = |part: &str| if part == "<" { "<<".into() } else { format!("{part:0>2}") };
        let (day, month) = (&*padded(day), &*padded(month));
        let fits = |pattern: &str, digits: String| {
            pattern.len() == digits.len()
                && pattern.chars().zip(digits.chars()).all(|(wanted, digit)| wanted == '<' || wanted == digit)
        };
        let years = (EARLIEST_YEAR..=today.year())
            .rev()
            .filter(|it| year != "<<<<" && fits(year, format!("{it:04}")));
        let months = years
            .flat_map(|y| (1..=12).rev().filter(|it| fits(month, format!("{it:02}"))).map(move |m| (y, m)));
        let mut days = months.flat_map(|(y, m)| {
            (1..=31)
                .rev()
                .filter(|it| fits(day, format!("{it:02}")))
                .filter_map(move |d| NaiveDate::from_ymd_opt(y, m, d))
        });
        Some(Self { text: format!("{day}.{month}.{year}"), latest: days.find(|date| *date <= today)? })
    }

    /// Somebody born on 29 February is a year older on 1 March (§§ 187, 188 BGB).
    pub fn age(&self, today: NaiveDate) -> u32 {
        today.years_since(self.latest).unwrap_or(0)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn age(birth: &str, today: &str) -> Option<u32> {
        let today = today.parse().unwrap();
        Birth::read(birth, today).map(|birth| birth.age(today))
    }

    #[test]
    fn a_year_is_complete_on_the_last_day_that_could_be_the_birthday() {
        let eves_and_birthdays = [
            ("01.02.2012", "2030-01-31", "2030-02-01"),
            ("1.2.2012", "2030-01-31", "2030-02-01"),
            ("2012-02-01", "2030-01-31", "2030-02-01"),
            ("29.02.2012", "2030-02-28", "2030-03-01"),
            ("<<.02.2012", "2030-02-28", "2030-03-01"),
            ("1<.04.2012", "2030-04-18", "2030-04-19"),
            ("15.<<.2012", "2030-12-14", "2030-12-15"),
            ("<<.<<.2012", "2030-12-30", "2030-12-31"),
            ("<<.<<.200<", "2027-12-30", "2027-12-31"),
        ];
        for (birth, eve, birthday) in eves_and_birthdays {
            assert_eq!((age(birth, eve), age(birth, birthday)), (Some(17), Some(18)), "{birth}");
        }
    }

    #[test]
    fn what_is_no_past_date_gives_no_age() {
        for birth in
            ["", "29.02.2011", ".2.1980", "01.02.80", "02.01.2030", "01.02.<<<<", "01/02/1980", "ä1.02.1980"]
        {
            assert_eq!(age(birth, "2030-01-01"), None, "{birth}");
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(256))]
        #[test]
        fn hiding_digits_never_raises_the_age(lived in 0..40_000u64, hidden in prop::array::uniform10(any::<bool>())) {
            let today = NaiveDate::from_ymd_opt(2030, 2, 28).unwrap();
            let born = today - chrono::Days::new(lived);
            let text = born.format("%d.%m.%Y").to_string();
            let partial: String = text.chars().zip(hidden).map(|(c, hide)| if hide && c != '.' { '<' } else { c }).collect();
            let stated = Birth::read(&partial, today).map(|birth| birth.age(today));
            prop_assert!(stated <= today.years_since(born));
            prop_assert_eq!(stated.is_none(), partial.ends_with("<<<<"));
        }
    }
}
