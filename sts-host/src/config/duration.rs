//! Durations as users write them: `90s`, `30m`, `1h30m`, `7d`.

use std::time::Duration;

const DAY: u64 = 86_400;
/// Keeps every date computed from a duration representable.
const MAX_DAYS: u64 = 3650;

/// Reads one or more whole numbers, each followed by the unit `s`, `m`, `h` or `d`.
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    let malformed =
        || format!("{text:?} is not a duration; write a whole number and s, m, h or d, such as \"30m\"");
    let mut seconds = 0u64;
    let mut rest = text.trim();
    loop {
        let (number, tail) = split_while(rest, |character| character.is_ascii_digit());
        let (unit, tail) = split_while(tail.trim_start(), char::is_alphabetic);
        let unit = match unit {
            "s" => 1,
            "m" => 60,
            "h" => 3600,
            "d" => DAY,
            _ => return Err(malformed()),
        };
        let number: u64 = number.parse().map_err(|_| malformed())?;
        seconds = seconds.saturating_add(number.saturating_mul(unit));
        rest = tail.trim_start();
        if rest.is_empty() {
            break;
        }
    }
    if seconds > MAX_DAYS * DAY {
        return Err(format!("{text:?} is too long; the longest duration is \"{MAX_DAYS}d\""));
    }
    Ok(Duration::from_secs(seconds))
}

fn split_while(text: &str, belongs: impl Fn(char) -> bool) -> (&str, &str) {
    text.split_at(text.find(|character| !belongs(character)).unwrap_or(text.len()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn units_add_up() {
        for (text, seconds) in [("0s", 0), ("30m", 1800), (" 1 h ", 3600), ("1h30m", 5400), ("1d 2s", 86_402)]
        {
            assert_eq!(parse_duration(text), Ok(Duration::from_secs(seconds)), "{text}");
        }
    }

    #[test]
    fn nothing_is_guessed() {
        for text in ["", "30", "m", "-5m", "1.5h", "1,5h", "5ms", "1M", "1h30", "３m"] {
            assert!(parse_duration(text).unwrap_err().contains("such as \"30m\""), "{text}");
        }
    }

    #[test]
    fn a_huge_duration_is_refused_without_overflow() {
        assert!(parse_duration("3650d").is_ok());
        assert!(parse_duration("18446744073709551615d1s").unwrap_err().contains("too long"));
    }
}
