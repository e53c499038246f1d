//! Reads typed values out of YAML, and collects every problem with its line instead of stopping at the first.
//!
//! A method that finds a wrong value reports it, and then returns `None` or an empty list. So the caller can fall back
//! to a default without hiding the mistake. Read a map like this:
//!
//! 1. Ask the [`Map`] for every key that it may have.
//! 2. Call [`Map::finish`], which reports the keys that were not asked for.
//! 3. Only then return early for a missing value. Returning sooner would leave unknown keys unreported.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;
use std::time::Duration;

use jiff::{Span, SpanRelativeTo};

use super::agents::is_model_name;
use super::files::Files;
use crate::util::text::yaml::{self, Entry, Node, Value};
use crate::util::text::{code_list, is_plain_name, same_name, shorten};
use crate::workflow::lint::check::suggestion;
use crate::workflow::model::problem::{Level, Problem, ProblemKind};

/// How much of a wrong value a message quotes.
const MAX_QUOTED_BYTES: usize = 60;
const MAX_DURATION: Duration = Duration::from_hours(24 * 365);

/// A test adds this key to a map to learn which keys the loader asks that map for. Its value names the map.
#[cfg(test)]
pub const PROBE_KEY: &str = "x-probe";

/// Collects the problems of the files that are being read.
#[derive(Default)]
pub struct Reporter {
    problems: RefCell<Vec<Problem>>,
    /// The valid YAML files so far, by their text. Most members' files are copies of their role's files.
    parse_cache: RefCell<HashMap<String, Rc<Node>>>,
    /// For each map that has a [`PROBE_KEY`], the keys that the loader asked for.
    #[cfg(test)]
    pub probed_keys: RefCell<std::collections::BTreeMap<String, std::collections::BTreeSet<String>>>,
}

/// A parsed YAML file.
pub struct Document {
    pub file: String,
    root: Rc<Node>,
}

/// A value, with its key and its position. An item of a list has the key of that list.
#[derive(Clone, Copy)]
pub struct Field<'a> {
    pub key: &'a str,
    pub line: usize,
    value: &'a Value,
    file: &'a str,
    reporter: &'a Reporter,
}

/// A map with a fixed set of keys. It remembers which keys were asked for, so that it can report the other keys.
pub struct Map<'a> {
    pub field: Field<'a>,
    known_keys: Vec<&'static str>,
}

impl Reporter {
    pub fn with_problems(problems: Vec<Problem>) -> Self {
        Self {
            problems: RefCell::new(problems),
            ..Self::default()
        }
    }

    pub fn add(&self, problem: Problem) {
        self.problems.borrow_mut().push(problem);
    }

    pub fn error(&self, file: &str, line: usize, message: impl Into<String>) {
        self.add(Problem::new(Level::Error, file, line, message));
    }

    pub fn warning(&self, file: &str, line: usize, message: impl Into<String>) {
        self.add(Problem::new(Level::Warning, file, line, message));
    }

    pub fn has_errors(&self) -> bool {
        self.problems.borrow().iter().any(Problem::is_error)
    }

    /// Returns the problems, sorted by file and line.
    pub fn into_problems(self) -> Vec<Problem> {
        let mut problems = self.problems.into_inner();
        problems.sort_by(|a, b| (&a.file, a.line).cmp(&(&b.file, b.line)));
        // A value that should be a map is reported again for each key that it is asked for.
        problems.dedup();
        problems
    }
}

impl Document {
    /// Reads `<stem>.yml` or `<stem>.yaml`. Returns `None` if neither exists, or after reporting the file as unusable.
    pub fn load(files: &dyn Files, stem: &str, reporter: &Reporter) -> Option<Self> {
        let mut found = Vec::new();
        for file in [format!("{stem}.yml"), format!("{stem}.yaml")] {
            match files.text(&file) {
                Ok(Some(text)) => found.push((file, text)),
                Ok(None) => {}
                Err(error) => reporter.error(&file, 1, error.to_string()),
            }
        }
        if let [(file, _), (duplicate, _)] = &found[..] {
            reporter.error(duplicate, 1, format!("{file} exists too; keep one of them"));
        }
        let (file, text) = found.into_iter().next()?;

        let cached = reporter.parse_cache.borrow().get(&text).cloned();
        if let Some(root) = cached {
            return Some(Self { file, root });
        }
        match yaml::parse(&text, 0) {
            Ok(root) => {
                let root = Rc::new(root);
                reporter.parse_cache.borrow_mut().insert(text, root.clone());
                Some(Self { file, root })
            }
            // Invalid text is not cached, so that it is reported for each file that has it.
            Err(invalid) => Self::report_and_recover(file, &text, 0, &invalid, reporter),
        }
    }

    /// Parses YAML that starts after the first `line_offset` lines of `file`.
    pub fn parse(file: String, text: &str, line_offset: usize, reporter: &Reporter) -> Option<Self> {
        match yaml::parse(text, line_offset) {
            Ok(root) => Some(Self {
                file,
                root: Rc::new(root),
            }),
            Err(invalid) => Self::report_and_recover(file, text, line_offset, &invalid, reporter),
        }
    }

    /// Reports invalid YAML. If its only mistake is a repeated key, the document is still returned.
    fn report_and_recover(
        file: String,
        text: &str,
        line_offset: usize,
        invalid: &yaml::ParseError,
        reporter: &Reporter,
    ) -> Option<Self> {
        let message = format!("invalid YAML: {}", invalid.message);
        reporter.add(Problem::new(Level::Error, &file, invalid.line, message).with_kind(ProblemKind::InvalidYaml));

        let root = Rc::new(yaml::parse_leniently(text, line_offset)?);
        Some(Self { file, root })
    }

    /// Returns the document's top-level value, with the file's name as its key.
    pub fn root<'a>(&'a self, reporter: &'a Reporter) -> Field<'a> {
        Field {
            key: &self.file,
            line: self.root.line,
            value: &self.root.value,
            file: &self.file,
            reporter,
        }
    }
}

// Reporting a problem at a field's line.
impl Field<'_> {
    pub fn error(self, message: impl Into<String>) {
        self.reporter.error(self.file, self.line, message);
    }

    pub fn warning(self, message: impl Into<String>) {
        self.reporter.warning(self.file, self.line, message);
    }

    pub fn error_with_fix(self, message: String, fix: impl Into<String>) {
        self.reporter.add(self.problem(Level::Error, message).fix(fix));
    }

    /// Reports an error in this key's value. The message is the key, followed by `description`.
    pub fn invalid_value(self, description: &str) {
        let message = format!("`{}` {description}", self.key);
        self.report(Level::Error, ProblemKind::InvalidValue(self.key.to_owned()), message);
    }

    /// Reports that the value must be `expected`. It always returns `None`, for the caller to return.
    pub fn must_be<T>(self, expected: &str) -> Option<T> {
        let actual = match self.value {
            Value::Text(text) => format!(", not `{}`", shorten(text, MAX_QUOTED_BYTES)),
            _ => String::new(),
        };
        self.invalid_value(&format!("must be {expected}{actual}"));
        None
    }

    fn report(self, level: Level, kind: ProblemKind, message: String) {
        self.reporter.add(self.problem(level, message).with_kind(kind));
    }

    fn problem(self, level: Level, message: String) -> Problem {
        Problem::new(level, self.file, self.line, message)
    }
}

// Reading a field's value.
impl<'a> Field<'a> {
    pub fn is_text(self) -> bool {
        matches!(self.value, Value::Text(_))
    }

    pub fn is_null(self) -> bool {
        *self.value == Value::Null
    }

    /// Returns whether the value is a word that switches a limit off.
    pub fn is_off(self) -> bool {
        let Value::Text(text) = self.value else {
            return false;
        };
        ["off", "false", "no"].iter().any(|word| same_name(word, text))
    }

    /// Returns the text exactly as it is written.
    pub fn raw_text(self) -> Option<String> {
        match self.value {
            Value::Text(text) => Some(text.clone()),
            _ => self.must_be("text; put it in quotes if it holds a colon or starts with a bracket"),
        }
    }

    /// Returns the text without the white space around it.
    pub fn text(self) -> Option<String> {
        Some(self.raw_text()?.trim().to_owned())
    }

    /// Returns text that is safe to use in the name of a folder or a branch.
    pub fn plain_name(self) -> Option<String> {
        let text = self.text()?;
        if !is_plain_name(&text) {
            return self.must_be("made of letters, digits, `-`, `_` and `.`");
        }
        Some(text)
    }

    pub fn model_name(self) -> Option<String> {
        let name = self.text()?;
        if !is_model_name(&name) {
            return self.must_be("a model's name");
        }
        Some(name)
    }

    pub fn flag(self) -> Option<bool> {
        self.one_of(&[("true", true), ("false", false), ("yes", true), ("no", false)])
    }

    /// Looks the text up, in any case, in a table of names and values.
    pub fn one_of<T: Copy>(self, choices: &[(&str, T)]) -> Option<T> {
        let text = self.text()?;
        if let Some((_, value)) = choices.iter().find(|(name, _)| same_name(name, &text)) {
            return Some(*value);
        }
        let names = code_list(choices.iter().map(|(name, _)| name));
        self.must_be(&format!("one of {names}"))
    }

    pub fn positive_number(self) -> Option<u32> {
        match self.text()?.parse() {
            Ok(0) | Err(_) => self.must_be("a whole number from 1 up"),
            Ok(number) => Some(number),
        }
    }

    /// Returns a duration from zero up to a year.
    pub fn duration(self) -> Option<Duration> {
        match parse_duration(&self.text()?) {
            Some(duration) if duration <= MAX_DURATION => Some(duration),
            _ => self.must_be("a time such as `30s`, `15m`, `2h` or `7d`"),
        }
    }

    /// Returns the items of a list. A single text counts as a list with one item.
    pub fn items(self) -> Vec<Self> {
        let to_field = |item: &'a Node| Self {
            line: item.line,
            value: &item.value,
            ..self
        };
        match self.value {
            Value::List(items) => items.iter().map(to_field).collect(),
            Value::Text(_) => vec![self],
            Value::Null => Vec::new(),
            Value::Map(_) => self.must_be("a list").unwrap_or_default(),
        }
    }

    /// Reads each item of a list, and leaves out the items that `read` rejects.
    pub fn list_of<T>(self, read: impl FnMut(Self) -> Option<T>) -> Vec<T> {
        self.items().into_iter().filter_map(read).collect()
    }

    pub fn texts(self) -> Vec<String> {
        self.list_of(Self::text)
    }

    /// Returns the entries of a map whose keys the user chooses.
    pub fn entries(self) -> Vec<Self> {
        let to_field = |entry: &'a Entry| Self {
            key: &entry.key,
            line: entry.line,
            value: &entry.node.value,
            ..self
        };
        match self.value {
            Value::Map(entries) => entries.iter().map(to_field).collect(),
            Value::Null => Vec::new(),
            Value::Text(_) | Value::List(_) => self.must_be("a map of keys and values").unwrap_or_default(),
        }
    }

    /// Starts to read a map that has a fixed set of keys.
    pub fn map(self) -> Map<'a> {
        Map {
            field: self,
            known_keys: Vec::new(),
        }
    }
}

fn parse_duration(text: &str) -> Option<Duration> {
    // jiff wants a unit even after a zero.
    if text == "0" {
        return Some(Duration::ZERO);
    }
    let span: Span = text.parse().ok()?;
    let signed = span.to_duration(SpanRelativeTo::days_are_24_hours()).ok()?;
    Duration::try_from(signed).ok()
}

impl<'a> Map<'a> {
    /// Returns the key's field, unless the key is missing or has no value.
    pub fn get(&mut self, key: &'static str) -> Option<Field<'a>> {
        let field = self.get_even_if_null(key)?;
        if field.is_null() { None } else { Some(field) }
    }

    /// Returns the key's field even if it has no value, for a key such as `gate:` that means something by being there.
    pub fn get_even_if_null(&mut self, key: &'static str) -> Option<Field<'a>> {
        self.known_keys.push(key);
        self.field.entries().into_iter().find(|field| field.key == key)
    }

    /// Returns the key's field, and reports the key if it is missing or has no value.
    pub fn required(&mut self, key: &'static str) -> Option<Field<'a>> {
        let field = self.get(key);
        // A value that is not a map at all has just been reported as that.
        let is_a_map = matches!(self.field.value, Value::Map(_) | Value::Null);
        if field.is_none() && is_a_map {
            self.field.error(format!("`{key}` is missing in `{}`", self.field.key));
        }
        field
    }

    pub fn text(&mut self, key: &'static str) -> Option<String> {
        self.get(key)?.text()
    }

    pub fn flag(&mut self, key: &'static str) -> Option<bool> {
        self.get(key)?.flag()
    }

    pub fn positive_number(&mut self, key: &'static str) -> Option<u32> {
        self.get(key)?.positive_number()
    }

    pub fn one_of<T: Copy>(&mut self, key: &'static str, choices: &[(&str, T)]) -> Option<T> {
        self.get(key)?.one_of(choices)
    }

    pub fn items(&mut self, key: &'static str) -> Vec<Field<'a>> {
        self.get(key).map(Field::items).unwrap_or_default()
    }

    /// Reads each item of the key's list, and leaves out the items that `read` rejects.
    pub fn list_of<T>(&mut self, key: &'static str, read: impl FnMut(Field<'a>) -> Option<T>) -> Vec<T> {
        self.items(key).into_iter().filter_map(read).collect()
    }

    pub fn texts(&mut self, key: &'static str) -> Vec<String> {
        self.list_of(key, Field::text)
    }

    pub fn entries(&mut self, key: &'static str) -> Vec<Field<'a>> {
        self.get(key).map(Field::entries).unwrap_or_default()
    }

    /// Accepts keys that only describe something to the people who read the file.
    pub fn allow_descriptive_keys(&mut self, keys: &[&'static str]) {
        self.known_keys.extend(keys);
    }

    /// Warns about each of these keys that is set. BotMinter or Ralph acts on them, and `bm` does not.
    pub fn warn_about_ignored_keys(&mut self, keys: &[&'static str]) {
        for &key in keys {
            if let Some(field) = self.get(key) {
                let message = format!("`{key}` has no effect in bm");
                field.report(Level::Warning, ProblemKind::IgnoredKey(key.to_owned()), message);
            }
        }
    }

    /// Reports each unknown key at this level.
    pub fn finish(self, level: Level) {
        self.report_unknown_keys(|_| level);
    }

    /// Reports each unknown key: as an error if it looks like a typo of any known key, and otherwise as a warning.
    ///
    /// This suits a file that other tools put their own keys in, where a typo must not switch a rule off.
    pub fn finish_rejecting_typos(self) {
        self.finish_rejecting_typos_of(&self.known_keys);
    }

    /// Reports each unknown key: as an error if it looks like a typo of any of `keys`, and otherwise as a warning.
    pub fn finish_rejecting_typos_of(&self, keys: &[&str]) {
        self.report_unknown_keys(|unknown| {
            let unknown = unknown.to_lowercase();
            let is_typo = keys.iter().any(|key| strsim::damerau_levenshtein(&unknown, key) <= 1);
            if is_typo { Level::Error } else { Level::Warning }
        });
    }

    fn report_unknown_keys(&self, level_of: impl Fn(&str) -> Level) {
        #[cfg(test)]
        self.record_probe();

        for field in self.field.entries() {
            let key = field.key;
            // A key that starts with `x-` is the user's own, for example to hold a YAML anchor.
            if self.known_keys.contains(&key) || key.starts_with("x-") {
                continue;
            }
            let did_you_mean = suggestion(key, self.known_keys.iter().copied());
            let message = format!("unknown key `{key}`{did_you_mean}");
            field.report(level_of(key), ProblemKind::UnknownKey(key.to_owned()), message);
        }
    }

    #[cfg(test)]
    fn record_probe(&self) {
        let probe = self.field.entries().into_iter().find(|field| field.key == PROBE_KEY);
        if let Some(map_name) = probe.and_then(Field::text) {
            let keys = self.known_keys.iter().map(ToString::to_string).collect();
            self.field.reporter.probed_keys.borrow_mut().insert(map_name, keys);
        }
    }
}

/// Reads each of a list's items, and reports any item whose name an earlier item has. Both items are kept.
pub fn read_uniquely_named<T>(items: &[Field], read: fn(Field) -> Option<T>, name_of: fn(&T) -> &String) -> Vec<T> {
    let mut values: Vec<T> = Vec::new();
    for &field in items {
        let Some(value) = read(field) else {
            continue;
        };
        let name = name_of(&value);
        if values.iter().any(|earlier| same_name(name_of(earlier), name)) {
            field.error(format!("`{name}` is listed twice in `{}`", field.key));
        }
        values.push(value);
    }
    values
}
