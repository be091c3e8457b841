//! Freezes a [`World`] into a file, one `kind name value` to a line, and brings it back.

use std::fmt::Write;
use std::path::PathBuf;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chrono::DateTime;

use super::world::{World, minute};

pub(super) fn path(name: &str) -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "tests/released/fixtures", name].iter().collect()
}

impl World {
    /// The world that the release left behind at minute 0, one minute later.
    ///
    /// `history` says how it came about. It runs only to record a new fixture: see `fixtures/README.md`.
    pub fn released(name: &str, history: impl FnOnce(&Self)) -> Self {
        let file = path(&format!("{name}.txt"));
        if !file.exists() && std::env::var_os("STS_RECORD").is_some() {
            let world = Self::new();
            history(&world);
            std::fs::write(&file, world.frozen()).unwrap();
        }
        let text = std::fs::read_to_string(&file).unwrap_or_else(|why| panic!("{}: {why}", file.display()));
        let world = Self { now: minute(1), ..Self::new() };
        text.lines().for_each(|line| world.thaw(line));
        world
    }

    pub fn keep(&self, name: &str, value: impl Into<String>) {
        self.kept.borrow_mut().insert(name.into(), value.into());
    }

    pub fn kept(&self, name: &str) -> String {
        self.kept.borrow()[name].clone()
    }

    fn frozen(&self) -> String {
        let mut text = String::new();
        let mut line = |kind: &str, name: &str, value: &str| {
            assert!(!name.contains(' ') && !value.contains(['\r', '\n']), "{name} does not fit on a line");
            writeln!(text, "{}", format!("{kind} {name} {value}").trim_end()).unwrap();
        };
        self.kept.borrow().iter().for_each(|(name, value)| line("kept", name, value));
        self.cookies.borrow().iter().for_each(|(name, value)| line("cookie", name, value));
        for (key, value) in self.store.records.lock().unwrap().iter() {
            line("record", &STANDARD.encode(key), &STANDARD.encode(value));
        }
        for key in self.store.accepted.lock().unwrap().iter() {
            line("accepted", &STANDARD.encode(key), "");
        }
        for (family, until) in self.store.cancelled.lock().unwrap().iter() {
            line("cancelled", family, &until.to_rfc3339());
        }
        text
    }

    fn thaw(&self, line: &str) {
        let (kind, rest) = line.split_once(' ').unwrap();
        let (name, value) = rest.split_once(' ').unwrap_or((rest, ""));
        let key = || STANDARD.decode(name).unwrap().try_into().unwrap();
        match kind {
            "kept" => self.keep(name, value),
            "cookie" => self.cookies.borrow_mut().extend([(name.into(), value.into())]),
            "record" => self.store.records.lock().unwrap().extend([(key(), STANDARD.decode(value).unwrap())]),
            "accepted" => self.store.accepted.lock().unwrap().extend([key()]),
            "cancelled" => {
                let until = DateTime::parse_from_rfc3339(value).unwrap().to_utc();
                self.store.cancelled.lock().unwrap().insert(name.into(), until);
            }
            other => panic!("a fixture has no line of the kind {other}"),
        }
    }
}
