//! Changes single values of the configuration and adds files beside it, all or nothing.
//!
//! The text is spliced rather than written anew, so every other byte stays as its author left it.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use sts_host::config::Config;
use sts_host::files;
use tempfile::NamedTempFile;
use toml_edit::{Document, Item, TableLike, Value};

/// The `[[list]]` whose `id_key` is `id`.
pub struct Section<'a> {
    pub list: &'static str,
    pub id_key: &'static str,
    pub id: &'a str,
}

impl Section<'_> {
    /// Only letters and digits of the foreign ID reach the file system.
    pub fn file_stem(&self) -> String {
        let id = self.id.split_once("://").map_or(self.id, |(_, rest)| rest).to_ascii_lowercase();
        let words = id.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
        let words: Vec<_> = [self.list.trim_end_matches('s')].into_iter().chain(words).collect();
        words.join("-").chars().take(60).collect()
    }
}

pub struct Edit {
    path: PathBuf,
    config: Config,
    saved: Vec<u8>,
    encoding: Encoding,
    line_end: &'static str,
    text: String,
    new_files: Vec<(PathBuf, Vec<u8>)>,
}

/// A byte-order mark or none, and how the characters become bytes.
#[derive(Clone, Copy)]
struct Encoding(&'static str, fn(&str) -> Vec<u8>);

impl Encoding {
    fn of(text: &str, bytes: &[u8]) -> Option<Self> {
        let forms: [fn(&str) -> Vec<u8>; 3] = [
            |text| text.into(),
            |text| text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            |text| text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        ];
        let mut all = forms.into_iter().flat_map(|form| [Self("", form), Self("\u{feff}", form)]);
        all.find(|encoding| encoding.apply(text) == bytes)
    }

    fn apply(self, text: &str) -> Vec<u8> {
        self.1(&[self.0, text].concat())
    }
}

impl Edit {
    pub fn open(path: &Path) -> anyhow::Result<Self> {
        let (saved, text) = (files::read(path)?, files::read_text(path)?);
        let encoding =
            Encoding::of(&text, &saved).context("the configuration is being changed; try again")?;
        let line_end = ["\r\n", "\r"].into_iter().find(|end| text.contains(end)).unwrap_or("\n");
        let config = Config::parse(path, text.clone())?;
        Ok(Self { path: path.to_owned(), config, saved, encoding, line_end, text, new_files: Vec::new() })
    }

    pub fn issuer(&self) -> anyhow::Result<&str> {
        let missing =
            || format!("{}: peers and services need a [domain] section; add it", self.config.name());
        Ok(self.config.domain.as_ref().with_context(missing)?.issuer.get_ref().as_str())
    }

    pub fn resolve(&self, name: &str) -> PathBuf {
        self.config.resolve(name)
    }

    /// How the configuration refers to a file that was named from the working directory.
    pub fn name_for(&self, file: &Path) -> anyhow::Result<String> {
        let (file, directory) = (std::path::absolute(file)?, std::path::absolute(self.resolve("."))?);
        let name = file.strip_prefix(directory).unwrap_or(&file).to_str();
        Ok(name.with_context(|| format!("{} is not a Unicode name", file.display()))?.to_owned())
    }

    pub fn has(&self, section: &Section) -> anyhow::Result<bool> {
        Ok(find(&self.document()?, section).is_some())
    }

    /// A setting's string or strings; none if it or its section is missing.
    pub fn strings(&self, section: &Section, key: &str) -> anyhow::Result<Vec<String>> {
        let document = self.document()?;
        let item = holder(&document, section, key).and_then(|(table, key, _)| table.get(key));
        let many = item.and_then(Item::as_array).into_iter().flatten().filter_map(Value::as_str);
        Ok(many.chain(item.and_then(Item::as_str)).map(str::to_owned).collect())
    }

    pub fn append(&mut self, Section { list, id_key, id }: &Section) {
        let end = self.line_end;
        if !self.text.ends_with(['\r', '\n']) {
            self.text.push_str(end);
        }
        self.text.push_str(&format!("{end}[[{list}]]{end}{id_key} = {}{end}", Value::from(*id)));
    }

    pub fn set(&mut self, section: &Section, key: &str, value: &Value) -> anyhow::Result<()> {
        let (document, end) = (self.document()?, self.line_end);
        let unfit = || format!("{}: cannot set `{key}` for {:?}", self.config.name(), section.id);
        let (table, key, is_inline) = holder(&document, section, key).with_context(unfit)?;
        let (range, text) = if let Some(old) = table.get(key) {
            let comments: String = self.comments_in(old).map(|comment| format!(" {comment}{end}")).collect();
            (old.span().with_context(unfit)?, value.to_string().replacen('[', &format!("[{comments}"), 1))
        } else {
            let last = table.iter().filter_map(|(_, item)| Some(item.as_value()?.span()?.end)).max();
            let last = last.with_context(unfit)?;
            let rest = self.text.get(last..).unwrap_or_default();
            let at = last + rest.find(['\r', '\n']).unwrap_or(rest.len());
            match is_inline {
                true => (last..last, format!(", {key} = {value}")),
                false => (at..at, format!("{end}{key} = {value}")),
            }
        };
        self.text.replace_range(range, &text);
        Ok(())
    }

    /// Plans a file under a name that is still free, and gives that name.
    pub fn create(&mut self, stem: &str, extension: &str, contents: Vec<u8>) -> String {
        let is_taken = |path: PathBuf| {
            path.symlink_metadata().is_ok() || self.new_files.iter().any(|(planned, _)| *planned == path)
        };
        let (mut name, mut number) = (format!("{stem}.{extension}"), 1);
        while is_taken(self.resolve(&name)) {
            number += 1;
            name = format!("{stem}-{number}.{extension}");
        }
        self.new_files.push((self.resolve(&name), contents));
        name
    }

    pub fn check(&self) -> anyhow::Result<()> {
        let checked = Config::parse(&self.path, self.text.clone());
        checked.map(drop).context("nothing was changed, since the result would not be valid")
    }

    pub fn is_changed(&self) -> bool {
        self.encoding.apply(&self.text) != self.saved
    }

    /// The configuration comes last, so it never names a file that is not there.
    pub fn save(self) -> anyhow::Result<()> {
        let mut created = Vec::new();
        let written = self.new_files.iter().try_for_each(|(path, contents)| {
            let failed = || format!("cannot write {}", path.display());
            let mut file = File::create_new(path).with_context(failed)?;
            created.push(path);
            file.write_all(contents).and_then(|()| file.sync_all()).with_context(failed)
        });
        let failed = || format!("cannot write {}", self.path.display());
        let result = written.and_then(|()| self.replace().with_context(failed));
        if result.is_err() {
            created.into_iter().for_each(|path| drop(fs::remove_file(path)));
        }
        result.context("nothing was changed")
    }

    fn replace(&self) -> anyhow::Result<()> {
        // A symbolic link stays one.
        let target = self.path.canonicalize()?;
        let old = target.metadata()?;
        ensure!(!old.permissions().readonly(), "it is read-only");
        let mut new = NamedTempFile::new_in(target.parent().context("it has no directory")?)?;
        new.write_all(&self.encoding.apply(&self.text))?;
        fchown(new.as_file(), Some(old.uid()), Some(old.gid())).context("its owner cannot be kept")?;
        new.as_file().set_permissions(old.permissions())?;
        new.as_file().sync_all()?;
        ensure!(files::read(&target)? == self.saved, "it was edited meanwhile; run the command again");
        new.persist(&target)?;
        Ok(())
    }

    fn document(&self) -> anyhow::Result<Document<String>> {
        // TOML knows no lone CR. The replacements keep every offset. The parser's report could quote a PIN.
        let document = Document::parse(self.text.replace("\r\n", " \n").replace('\r', "\n"));
        document.ok().with_context(|| {
            format!("{}: write peers and services as [[peers]] and [[services]] sections", self.config.name())
        })
    }

    /// The comments between an array's values.
    fn comments_in(&self, item: &Item) -> impl Iterator<Item = &str> {
        let mut gaps = Vec::new();
        if let (Some(array), Some(whole)) = (item.as_array(), item.span()) {
            let mut start = whole.start;
            for value in array.iter().filter_map(Value::span).chain(Some(whole.end..whole.end)) {
                gaps.extend(self.text.get(start..value.start));
                start = value.end;
            }
        }
        gaps.into_iter()
            .flat_map(|gap| gap.split(['\r', '\n']))
            .filter_map(|line| line.get(line.find('#')?..))
    }
}

/// The table that `key` or `table.key` belongs in, the key within it, and whether the table is in braces.
fn holder<'a, 'k>(
    document: &'a Document<String>,
    section: &Section,
    key: &'k str,
) -> Option<(&'a dyn TableLike, &'k str, bool)> {
    let table = find(document, section)?;
    let Some((outer, key)) = key.split_once('.') else { return Some((table, key, false)) };
    let inner = table.get(outer)?;
    Some((inner.as_table_like()?, key, inner.is_inline_table()))
}

fn find<'a>(document: &'a Document<String>, section: &Section) -> Option<&'a dyn TableLike> {
    let tables = document.get(section.list)?.as_array_of_tables()?;
    let is_meant = |id: &str| id.trim() == section.id.trim();
    Some(tables.iter().find(|table| table.get(section.id_key).and_then(Item::as_str).is_some_and(is_meant))?)
}
