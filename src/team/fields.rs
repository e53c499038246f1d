//! Reads typed values out of YAML, and collects every problem with its line instead of stopping at the first.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;
use std::time::Duration;

use jiff::{Span, SpanRelativeTo};

use super::files::Files;
use crate::util::text::yaml::{self, Entry, Node, Value};
use crate::util::text::{code_list, is_plain_name, same_name, shorten};
use crate::workflow::lint::check::suggestion;
use crate::workflow::model::problem::{Level, Problem};

#[derive(Default)]
pub struct Findings {
    problems: RefCell<Vec<Problem>>,
    /// The sound files so far, by their text. Members' files are mostly copies of their role's.
    parsed: RefCell<HashMap<String, Rc<Node>>>,
    /// The keys that the loader knows in each map that has a [`PROBE`], by that key's value.
    #[cfg(test)]
    pub probed: RefCell<std::collections::BTreeMap<String, std::collections::BTreeSet<String>>>,
}

#[cfg(test)]
pub const PROBE: &str = "x-probe";

/// One parsed file.
pub struct Document {
    pub file: String,
    root: Rc<Node>,
}

/// A value, with what it is called and where it stands.
#[derive(Clone, Copy)]
pub struct Field<'a> {
    pub key: &'a str,
    pub line: usize,
    value: &'a Value,
    file: &'a str,
    findings: &'a Findings,
}

/// A map that remembers which keys were asked for, so that it can report the rest.
pub struct Map<'a> {
    pub field: Field<'a>,
    known: Vec<&'static str>,
}

impl Findings {
    pub fn add(&self, problem: Problem) {
        self.problems.borrow_mut().push(problem);
    }

    pub fn error(&self, file: &str, line: usize, message: impl Into<String>) {
        self.add(Problem::new(Level::Error, file, line, message));
    }

    pub fn has_errors(&self) -> bool {
        self.problems.borrow().iter().any(Problem::is_error)
    }

    pub fn has(&self, is_it: impl Fn(&Problem) -> bool) -> bool {
        self.problems.borrow().iter().any(is_it)
    }

    pub fn into_problems(self) -> Vec<Problem> {
        let mut problems = self.problems.into_inner();
        problems.sort_by(|a, b| (&a.file, a.line).cmp(&(&b.file, b.line)));
        problems.dedup();
        problems
    }
}

impl Document {
    /// Reads `<stem>.yml` or `<stem>.yaml`. `None` when there is neither, or it was reported as broken.
    pub fn load(files: &dyn Files, stem: &str, findings: &Findings) -> Option<Self> {
        let mut found = ["yml", "yaml"].into_iter().filter_map(|extension| {
            let file = format!("{stem}.{extension}");
            let text = files
                .text(&file)
                .inspect_err(|error| findings.error(&file, 1, error.to_string()));
            Some((file, text.ok()??))
        });
        let (file, text) = found.next()?;
        if let Some((twin, _)) = found.next() {
            findings.error(&twin, 1, format!("{file} exists too; keep one of them"));
        }
        let known = findings.parsed.borrow().get(&text).cloned();
        let Some(root) = known.or_else(|| yaml::parse(&text, 0).ok().map(Rc::new)) else {
            return Self::parse(file, &text, 0, findings);
        };
        findings.parsed.borrow_mut().insert(text, root.clone());
        Some(Self { file, root })
    }

    pub fn parse(file: String, text: &str, offset: usize, findings: &Findings) -> Option<Self> {
        let report =
            |invalid: &yaml::Invalid| findings.error(&file, invalid.line, format!("invalid YAML: {}", invalid.message));
        let root = yaml::parse(text, offset)
            .inspect_err(report)
            .ok()
            .or_else(|| yaml::parse_leniently(text, offset))?;
        Some(Self {
            file,
            root: Rc::new(root),
        })
    }

    pub fn root<'a>(&'a self, findings: &'a Findings) -> Map<'a> {
        Field {
            key: &self.file,
            line: self.root.line,
            value: &self.root.value,
            file: &self.file,
            findings,
        }
        .map()
    }
}

impl<'a> Field<'a> {
    pub fn error(self, message: impl Into<String>) {
        self.findings.error(self.file, self.line, message);
    }

    pub fn error_with_fix(self, message: String, fix: impl Into<String>) {
        self.findings
            .add(Problem::new(Level::Error, self.file, self.line, message).fix(fix));
    }

    pub fn report(self, level: Level, message: impl Into<String>) {
        self.findings.add(Problem::new(level, self.file, self.line, message));
    }

    pub fn expected<T>(self, what: &str) -> Option<T> {
        let found = if let Value::Text(text) = self.value {
            format!(", not `{}`", shorten(text, 60))
        } else {
            String::new()
        };
        self.error(format!("`{}` must be {what}{found}", self.key));
        None
    }

    pub fn is_text(self) -> bool {
        matches!(self.value, Value::Text(_))
    }

    /// For a limit that can be switched off.
    pub fn is_off(self) -> bool {
        matches!(self.value, Value::Text(text) if ["off", "false", "no"].iter().any(|word| same_name(word, text)))
    }

    pub fn model(self) -> Option<String> {
        let name = self.text()?;
        if super::agents::is_model_name(&name) {
            Some(name)
        } else {
            self.expected("a model's name")
        }
    }

    pub fn is_null(self) -> bool {
        *self.value == Value::Null
    }

    /// The text exactly as written.
    pub fn raw_text(self) -> Option<String> {
        match self.value {
            Value::Text(text) => Some(text.clone()),
            _ => self.expected("text; put it in quotes if it holds a colon or starts with a bracket"),
        }
    }

    pub fn text(self) -> Option<String> {
        Some(self.raw_text()?.trim().to_owned())
    }

    /// Text that goes into folder and branch names.
    pub fn plain_name(self) -> Option<String> {
        let text = self.text()?;
        if is_plain_name(&text) {
            Some(text)
        } else {
            self.expected("made of letters, digits, `-`, `_` and `.`")
        }
    }

    pub fn flag(self) -> Option<bool> {
        self.choice(&[("true", true), ("false", false), ("yes", true), ("no", false)])
    }

    pub fn choice<T: Copy>(self, choices: &[(&str, T)]) -> Option<T> {
        let text = self.text()?;
        let chosen = choices
            .iter()
            .find(|(name, _)| same_name(name, &text))
            .map(|(_, choice)| *choice);
        chosen.or_else(|| self.expected(&format!("one of {}", code_list(choices.iter().map(|(name, _)| name)))))
    }

    pub fn positive_number(self) -> Option<u32> {
        self.text()?
            .parse()
            .ok()
            .filter(|number| *number > 0)
            .or_else(|| self.expected("a whole number from 1 up"))
    }

    pub fn duration(self) -> Option<Duration> {
        const LONGEST: Duration = Duration::from_hours(24 * 365);
        let text = self.text()?;
        let span = if text == "0" {
            Ok(Span::new())
        } else {
            text.parse::<Span>()
        };
        let parsed = span.and_then(|span| span.to_duration(SpanRelativeTo::days_are_24_hours()));
        let duration = parsed.ok().and_then(|duration| Duration::try_from(duration).ok());
        duration
            .filter(|duration| *duration <= LONGEST)
            .or_else(|| self.expected("a time such as `30s`, `15m`, `2h` or `7d`"))
    }

    /// The items of a list. One value stands for a list of one.
    pub fn items(self) -> Vec<Self> {
        match self.value {
            Value::List(items) => items
                .iter()
                .map(|item| Self {
                    line: item.line,
                    value: &item.value,
                    ..self
                })
                .collect(),
            Value::Text(_) => vec![self],
            Value::Null => Vec::new(),
            Value::Map(_) => self.expected("a list").unwrap_or_default(),
        }
    }

    pub fn texts(self) -> Vec<String> {
        self.items().into_iter().filter_map(Self::text).collect()
    }

    /// The entries of a map whose keys the user chooses.
    pub fn entries(self) -> Vec<Self> {
        let field = |entry: &'a Entry| Self {
            key: &entry.key,
            line: entry.line,
            value: &entry.node.value,
            ..self
        };
        match self.value {
            Value::Map(entries) => entries.iter().map(field).collect(),
            Value::Null => Vec::new(),
            _ => self.expected("a map of keys and values").unwrap_or_default(),
        }
    }

    pub fn map(self) -> Map<'a> {
        Map {
            field: self,
            known: Vec::new(),
        }
    }
}

impl<'a> Map<'a> {
    /// The key's field, even when it has no value.
    pub fn mention(&mut self, key: &'static str) -> Option<Field<'a>> {
        self.known.push(key);
        self.field.entries().into_iter().find(|field| field.key == key)
    }

    pub fn get(&mut self, key: &'static str) -> Option<Field<'a>> {
        self.mention(key).filter(|field| !field.is_null())
    }

    pub fn required(&mut self, key: &'static str) -> Option<Field<'a>> {
        let field = self.get(key);
        if field.is_none() && matches!(self.field.value, Value::Map(_) | Value::Null) {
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

    pub fn texts(&mut self, key: &'static str) -> Vec<String> {
        self.get(key).map(Field::texts).unwrap_or_default()
    }

    pub fn items(&mut self, key: &'static str) -> Vec<Field<'a>> {
        self.get(key).map(Field::items).unwrap_or_default()
    }

    pub fn entries(&mut self, key: &'static str) -> Vec<Field<'a>> {
        self.get(key).map(Field::entries).unwrap_or_default()
    }

    /// Keys that only describe something to the file's readers.
    pub fn descriptive(&mut self, keys: &[&'static str]) {
        self.known.extend(keys);
    }

    /// Keys that BotMinter or Ralph act on and `bm` does not.
    pub fn without_effect(&mut self, keys: &[&'static str]) {
        for field in keys.iter().filter_map(|key| self.get(key)) {
            field.report(Level::Warning, format!("`{}` has no effect in bm", field.key));
        }
    }

    /// Like [`finish`](Self::finish), where other tools' keys are tolerated but a slip must not switch a rule off.
    pub fn finish_strict_on_typos(self) {
        self.finish_strict_on(&self.known);
    }

    pub fn finish_strict_on(&self, keys: &[&str]) {
        let is_typo = |key: &str| {
            keys.iter()
                .any(|known| strsim::damerau_levenshtein(&key.to_lowercase(), known) <= 1)
        };
        self.report_unknown(|key| if is_typo(key) { Level::Error } else { Level::Warning });
    }

    pub fn finish(self, level: Level) {
        self.report_unknown(|_| level);
    }

    /// Reports each key that nobody asked for. One that starts with `x-` is the user's own, as for an anchor.
    fn report_unknown(&self, level: impl Fn(&str) -> Level) {
        #[cfg(test)]
        if let Some(place) = self
            .field
            .entries()
            .into_iter()
            .find(|field| field.key == PROBE)
            .and_then(Field::text)
        {
            self.field
                .findings
                .probed
                .borrow_mut()
                .insert(place, self.known.iter().map(ToString::to_string).collect());
        }
        let is_unknown = |field: &Field| !self.known.contains(&field.key) && !field.key.starts_with("x-");
        for field in self.field.entries().into_iter().filter(is_unknown) {
            field.report(
                level(field.key),
                format!(
                    "unknown key `{}`{}",
                    field.key,
                    suggestion(field.key, self.known.clone())
                ),
            );
        }
    }
}
