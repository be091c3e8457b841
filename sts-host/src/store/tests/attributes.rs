//! How every backend must serve the attribute service: entries, swaps and paged search.

use sts_core::Claims;

use super::*;

fn entry(store: &dyn Backend, id: &str) -> Entry {
    store.entry(id).unwrap().unwrap()
}

fn swap(store: &dyn Backend, old: Option<&Entry>, new: Option<Draft>) -> Result<(), Conflict> {
    store.swap_entry(old, new, at(2)).unwrap()
}

/// The entries of all pages by id, and the number of pages.
fn search(store: &dyn Backend, terms: &[Term], limit: usize) -> (Vec<Entry>, usize) {
    let (mut entries, mut cursor) = (Vec::new(), None);
    for pages in 1..1000 {
        let found = store.search(terms, cursor.as_deref(), limit).unwrap();
        assert!(found.entries.len() <= limit);
        entries.extend(found.entries);
        cursor = found.cursor;
        if cursor.is_none() {
            entries.sort_by(|a, b| a.id.cmp(&b.id));
            return (entries, pages);
        }
    }
    panic!("the search for {terms:?} does not end");
}

fn with_role(store: &dyn Backend, role: &str) -> Vec<String> {
    search(store, &[Term::equal("role", role)], 10).0.into_iter().map(|entry| entry.id).collect()
}

pub fn a_swap_keeps_what_an_entry_does_not_show(one: &dyn Backend, other: &dyn Backend) {
    let (card, account) = (certificate(), Account::new("urn:peer", None, "guest"));
    let mut judge = with_password(draft("judge", &["gone", "kept"], &[&card]));
    judge.totp = Some(TotpSecret::parse(&"A".repeat(32)).unwrap());
    put(one, judge, 1);
    one.link("judge", &account).unwrap();
    let (before, old) = (get(one, "judge"), entry(one, "judge"));
    assert_eq!(old.certificates, [(card.der().to_vec(), Level::High)]);
    assert_eq!(swap(other, Some(&old), Some(draft("judge", &["kept", "new"], &[&card]))), Ok(()));
    let after = get(one, "judge");
    assert_eq!((after.generation, after.password_hash), (before.generation, before.password_hash));
    assert!(after.totp.is_some() && one.linked(&account).unwrap().is_some());
    assert_eq!(Vec::from_iter(after.claims["role"].iter().map(|role| role.imported_at)), [at(1), at(2)]);
    assert_eq!(holders(one, &card.lookup_keys()[0]), ["judge"]);
    assert_eq!([with_role(one, "gone"), with_role(one, "NEW")], [vec![], vec!["judge"]]);
    assert_eq!(swap(other, Some(&entry(one, "judge")), None), Ok(()));
    assert!(one.identity("judge").unwrap().is_none() && with_role(one, "new").is_empty());
}

pub fn a_swap_in_conflict_changes_nothing(one: &dyn Backend, other: &dyn Backend) {
    let card = certificate();
    assert_eq!(swap(one, None, Some(draft("judge", &["a"], &[&card]))), Ok(()));
    assert_eq!(swap(one, None, Some(draft("clerk", &["b"], &[]))), Ok(()));
    let (judge, clerk) = (entry(one, "judge"), entry(one, "clerk"));
    let changes: [fn(&mut Entry); 4] = [
        |old| old.id = "Judge".into(),
        |old| old.registration = Level::High,
        |old| old.claims.clear(),
        |old| old.certificates[0].1 = Level::Normal,
    ];
    for change in changes {
        let mut stale = judge.clone();
        change(&mut stale);
        assert_eq!(swap(other, Some(&stale), None), Err(Conflict::Changed));
    }
    assert_eq!(
        swap(other, Some(&clerk), Some(draft("clerk", &[], &[&card]))),
        Err(Conflict::CertificateTaken)
    );
    assert_eq!(swap(other, None, Some(draft("JUDGE", &[], &[]))), Err(Conflict::IdTaken));
    assert_eq!([&entry(one, "judge"), &entry(one, "clerk")], [&judge, &clerk]);
    one.set_enabled("clerk", false).unwrap();
    assert_eq!([one.entry("clerk"), one.entry("JUDGE")], [Ok(None), Ok(None)]);
    assert_eq!(swap(other, Some(&clerk), None), Err(Conflict::Changed));
    assert_eq!(swap(other, None, Some(draft("clerk", &[], &[]))), Err(Conflict::IdTaken));
}

pub fn of_racing_swaps_of_an_entry_exactly_one_wins(one: &dyn Backend, other: &dyn Backend) {
    put(one, draft("judge", &[], &[]), 1);
    let old = &entry(one, "judge");
    let winners: Vec<_> = thread::scope(|scope| {
        let racers = [(one, "a"), (other, "b"), (one, "c"), (other, "d")].map(|(store, role)| {
            scope.spawn(move || swap(store, Some(old), Some(draft("judge", &[role], &[]))).map(|()| role))
        });
        racers.into_iter().filter_map(|racer| racer.join().unwrap().ok()).collect()
    });
    assert_eq!(entry(one, "judge").claims["role"], winners);
}

pub fn a_restored_identity_is_found(one: &dyn Backend, other: &dyn Backend) {
    let mut file = Cursor::new(Vec::new());
    put(one, draft("judge", &["Größe"], &[]), 1);
    one.backup(&mut file).unwrap();
    one.remove("judge").unwrap();
    other.restore(&mut file, at(50)).unwrap();
    assert_eq!(with_role(one, "GRÖSSE"), ["judge"]);
}

pub fn the_rarest_term_leads_and_a_page_is_bounded(one: &dyn Backend, other: &dyn Backend) {
    let person =
        |number| draft(&format!("{number:04}"), &["all", if number < 4499 { "usual" } else { "rare" }], &[]);
    one.save(&Vec::from_iter((0..4500).map(person)), Existing::Refuse, at(1)).unwrap();
    let [all, rare] = ["all", "rare"].map(|role| Term::equal("role", role));
    let last = vec![entry(one, "4499")];
    assert_eq!(search(other, &[all.clone(), rare.clone()], 10), (last.clone(), 1));
    assert_eq!(search(other, &[rare, all], 10), (last.clone(), 1));
    let (found, pages) = search(other, &[Term::substrings("role", "", &["rar"], "")], 10);
    assert!(found == last && pages > 1);
    let listed = other.search(&[], None, 2).unwrap().entries;
    assert_eq!(listed, [entry(one, "0000"), entry(one, "0001")]);
}

struct Dice(u64);

impl Dice {
    fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (self.0 >> 33) as usize % bound
    }

    /// Few pieces, so that values meet often. The long one does not compress, and exceeds a key.
    fn text(&mut self, pieces: usize) -> String {
        let long: String = (0..1000).filter_map(|n| char::from_u32(0x4e00 + n * 7919 % 20_000)).collect();
        let choice = ["a", "A", "a", "ß", "SS", "%", "_", "'\"", "\\", "\u{d7ff}", "\u{10ffff}", &long];
        (0..pieces).map(|_| choice[self.below(choice.len())]).collect()
    }

    fn term(&mut self) -> Term {
        let name = NAMES[self.below(NAMES.len())];
        let [start, part] = [3, 2].map(|bound| self.below(bound)).map(|pieces| self.text(pieces));
        match self.below(16) {
            0 => Term::equal(name, &format!("{start}\0")),
            1 => Term::substrings(name, &format!("{start}\0"), &[], ""),
            2..7 => Term::equal(name, &start),
            7..10 => Term::substrings(name, &start, &[], &part),
            _ => Term::substrings(name, &start, &[&part], ""),
        }
    }
}

const NAMES: [&str; 3] = ["a", "aa", "A"];

pub fn the_pages_of_a_search_hold_what_a_plain_filter_finds(one: &dyn Backend, other: &dyn Backend) {
    let mut dice = Dice(1);
    let mut drafts = Vec::from_iter((0..200).map(|number| draft(&format!("{number:03}"), &[], &[])));
    for draft in &mut drafts {
        for _ in 0..dice.below(8) {
            let pieces = 1 + dice.below(2);
            draft.add_claim(NAMES[dice.below(NAMES.len())], &dice.text(pieces)).unwrap();
        }
    }
    one.save(&drafts, Existing::Refuse, at(1)).unwrap();
    drafts.retain(|draft| dice.below(10) > 0 || !one.set_enabled(&draft.id, false).unwrap());
    let fold =
        |(name, values): (String, Vec<String>)| (name, values.iter().map(|it| Term::fold(it)).collect());
    let folded: Vec<Claims> =
        drafts.iter().map(|draft| draft.claims().into_iter().map(fold).collect()).collect();
    let mut with_several_pages = 0;
    for round in 0..150 {
        let terms = Vec::from_iter((0..[1, 2, 1, 3, 2][round % 5] * round.min(1)).map(|_| dice.term()));
        let meets = |claims: &Claims, term: &Term| {
            claims.get(term.claim()).is_some_and(|values| values.iter().any(|value| term.matches(value)))
        };
        let expected: Vec<_> = (drafts.iter().zip(&folded))
            .filter(|(_, claims)| terms.iter().all(|term| meets(claims, term)))
            .map(|(draft, _)| Entry::new(&draft.id, Level::Normal, draft.claims()))
            .collect();
        let (found, pages) = search(other, &terms, [1, 3, 7, 200][dice.below(4)]);
        assert!(found == expected, "round {round}: {} instead of {}", found.len(), expected.len());
        with_several_pages += usize::from(pages > 1);
    }
    assert!(with_several_pages > 20, "{with_several_pages}");
}
