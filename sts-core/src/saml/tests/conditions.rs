//! Times, audiences and other conditions.

use chrono::{DateTime, TimeDelta, Utc};

use super::*;
use crate::dsig::tests::repeated;
use crate::testing::minute;
use crate::xml::value::format_time;

fn window(start: Option<i64>, end: Option<i64>) -> String {
    let attribute = |name, at: Option<i64>| at.map(|at| format!(" {name}='{}'", format_time(minute(at))));
    [attribute("NotBefore", start), attribute("NotOnOrAfter", end)].into_iter().flatten().collect()
}

/// The conditions of minutes 0 to 10, in each version. `content` writes `@` for the version's prefix.
fn in_both_versions(content: &str) -> [Assertion; 2] {
    let conditions = format!("<@:Conditions{}>{content}</@:Conditions>", window(Some(0), Some(10)));
    let old =
        conditions.replace('@', "saml1").replace("AudienceRestriction>", "AudienceRestrictionCondition>");
    [saml2(&conditions.replace('@', "saml2")), saml1(&old)].map(|text| read(&text).unwrap())
}

fn check(assertion: &Assertion, at: i64) -> Result<DateTime<Utc>, ConditionError> {
    assertion.check_conditions(minute(at), Leeway::both(TimeDelta::zero()))
}

#[test]
fn validity_includes_its_start_and_excludes_its_end_with_a_leeway_for_each() {
    let (start, end, tick) = (minute(0), minute(10), TimeDelta::milliseconds(1));
    for assertion in in_both_versions("") {
        for (early, late) in [(0, 0), (2, 0), (1, 3)] {
            let leeway = Leeway { early: TimeDelta::minutes(early), late: TimeDelta::minutes(late) };
            let check = |now| assertion.check_conditions(now, leeway);
            let (too_early, too_late) = (minute(-early) - tick, minute(10 + late));
            assert_eq!(check(too_early), Err(ConditionError::NotYetValid { start, now: too_early }));
            assert_eq!([check(too_early + tick), check(too_late - tick)], [Ok(end), Ok(end)]);
            assert_eq!(check(too_late), Err(ConditionError::Expired { end, now: too_late }));
        }
    }
}

#[test]
fn the_narrower_of_conditions_and_confirmation_counts() {
    let (narrow, wide, open) = (window(Some(2), Some(8)), window(Some(0), Some(10)), String::new());
    for (conditions, data) in [(&narrow, &wide), (&wide, &narrow), (&open, &narrow), (&narrow, &open)] {
        let content =
            subject(&confirmation("bearer", data, "")) + &format!("<saml2:Conditions{conditions}/>");
        let assertion = read(&saml2(&content)).unwrap();
        assert_eq!(
            check(&assertion, 1),
            Err(ConditionError::NotYetValid { start: minute(2), now: minute(1) })
        );
        assert_eq!(check(&assertion, 2), Ok(minute(8)));
        assert_eq!(check(&assertion, 8), Err(ConditionError::Expired { end: minute(8), now: minute(8) }));
    }
}

#[test]
fn an_assertion_needs_an_end_but_no_start() {
    let with = |window| read(&saml2(&format!("<saml2:Conditions{window}/>"))).unwrap();
    assert_eq!(check(&with(window(None, Some(10))), -1000), Ok(minute(10)));
    assert_eq!(check(&with(window(Some(0), None)), 5), Err(ConditionError::Endless));
    assert_eq!(check(&read(&saml2("")).unwrap(), 5), Err(ConditionError::Endless));
}

#[test]
fn an_unreadable_time_is_not_taken_for_an_absent_one() {
    for name in ["NotBefore", "NotOnOrAfter"] {
        let time = format!("{name}='soon'");
        for content in [format!("<saml2:Conditions {time}/>"), subject(&confirmation("bearer", &time, ""))] {
            let error = read(&saml2(&content)).unwrap_err();
            assert_eq!(error.to_string(), format!("{name} is not a time such as 2030-01-31T12:00:00Z"));
        }
    }
}

#[test]
fn a_second_conditions_element_is_refused() {
    assert_eq!(
        read(&saml2("<saml2:Conditions/><saml2:Conditions/>")).err(),
        Some(repeated("Assertion", "Conditions"))
    );
}

#[test]
fn a_condition_that_is_not_understood_makes_the_assertion_invalid() {
    for (content, unknown) in [
        ("<@:OneTimeUse/><@:ProxyRestriction/><@:DoNotCacheCondition/>", None),
        ("<@:OneTimeUse/><@:Condition/>", Some("Condition")),
        ("<OneTimeUse xmlns='urn:other'/>", Some("a foreign element")),
        ("<AudienceRestriction xmlns='urn:other'/>", Some("a foreign element")),
    ] {
        for assertion in in_both_versions(content) {
            assert_eq!(check(&assertion, 5).err(), unknown.map(|name| ConditionError::Unknown(name.into())));
        }
    }
}

#[test]
fn every_restriction_must_name_the_audience_exactly() {
    for (restrictions, found) in [
        (&["urn:a"][..], None),
        (&["urn:b urn:a", "urn:a"], None),
        (&["urn:<!---->a"], None),
        (&[], Some("")),
        (&["urn:a", ""], Some("urn:a")),
        (&["urn:a", "urn:b"], Some("urn:a, urn:b")),
        (&["urn:A urn:a/ urn:"], Some("urn:A, urn:a/, urn:")),
        (&["urn:a<!---->.evil"], Some("urn:a.evil")),
    ] {
        let restriction = |audiences: &&str| {
            let audiences = audiences.split_whitespace().map(|it| format!("<@:Audience> {it} </@:Audience>"));
            format!("<@:AudienceRestriction>{}</@:AudienceRestriction>", audiences.collect::<String>())
        };
        let expected =
            found.map(|found| ConditionError::Audience { expected: "urn:a".into(), found: found.into() });
        for assertion in in_both_versions(&restrictions.iter().map(restriction).collect::<String>()) {
            assert_eq!(assertion.check_audience("urn:a").err(), expected, "{restrictions:?}");
        }
    }
}
