//! The keys of `ralph.yml` that only prose hats use.

use super::ralph::BYTES_PER_TOKEN;
use crate::team::Member;
use crate::team::files::Files;
use crate::util::error::Result;
use crate::util::text::yaml::{self, Entry, Node, Value};

/// A member's hat file. What is missing or misshapen in it counts as not given.
pub struct Settings(Option<Node>);

impl Settings {
    pub fn of(files: &dyn Files, member: &Member) -> Result<Self> {
        Ok(Self(
            files
                .text(&member.hat_file)?
                .and_then(|text| yaml::parse_leniently(&text, 0)),
        ))
    }

    pub fn entry(&self, path: &[&str]) -> Option<&Entry> {
        let (last, parents) = path.split_last()?;
        let parent = parents
            .iter()
            .try_fold(self.0.as_ref()?, |node, key| entry(node, key).map(|entry| &entry.node));
        entry(parent?, last)
    }

    /// One value stands for a list of one.
    pub fn texts(&self, path: &[&str]) -> Vec<&str> {
        match self.entry(path).map(|entry| &entry.node) {
            Some(Node {
                value: Value::List(items),
                ..
            }) => items.iter().filter_map(text).collect(),
            node => node.and_then(text).into_iter().collect(),
        }
    }

    pub fn text(&self, path: &[&str]) -> Option<&str> {
        text(&self.entry(path)?.node)
    }

    pub fn flag(&self, path: &[&str]) -> Option<bool> {
        self.text(path)?.to_lowercase().parse().ok()
    }

    pub fn prompt_file(&self) -> &str {
        self.text(&["event_loop", "prompt_file"])
            .map_or("PROMPT.md", |file| file.trim_start_matches("./"))
    }

    /// Every event that the hat is said to send.
    pub fn publishes(&self, hat: &str) -> Vec<&str> {
        let mut topics = self.texts(&["hats", hat, "publishes"]);
        topics.extend(self.default_event(hat).filter(|topic| !topics.contains(topic)));
        topics
    }

    pub fn default_event(&self, hat: &str) -> Option<&str> {
        self.text(&["hats", hat, "default_publishes"])
    }

    /// In bytes. `None` when memories stay out of the prompt.
    pub fn memory_budget(&self) -> Option<usize> {
        let is_injected = self.text(&["memories", "inject"]).is_none_or(|mode| mode == "auto");
        let tokens = self
            .text(&["memories", "budget"])
            .and_then(|tokens| tokens.parse::<usize>().ok());
        let bytes = tokens
            .filter(|tokens| *tokens > 0)
            .map_or(usize::MAX, |it| it.saturating_mul(BYTES_PER_TOKEN));
        (is_injected && self.flag(&["memories", "enabled"]) != Some(false)).then_some(bytes)
    }
}

pub fn entries(node: &Node) -> &[Entry] {
    if let Value::Map(entries) = &node.value {
        entries
    } else {
        &[]
    }
}

pub fn items(node: &Node) -> &[Node] {
    if let Value::List(items) = &node.value {
        items
    } else {
        &[]
    }
}

pub fn entry<'a>(node: &'a Node, key: &str) -> Option<&'a Entry> {
    entries(node).iter().find(|entry| entry.key == key)
}

pub fn text(node: &Node) -> Option<&str> {
    if let Value::Text(text) = &node.value {
        Some(text.trim())
    } else {
        None
    }
}
