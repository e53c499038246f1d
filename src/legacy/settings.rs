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
        let text = files.text(&member.hat_file)?;
        Ok(Self(text.and_then(|text| yaml::parse_leniently(&text, 0))))
    }

    /// Returns the entry at a path of nested keys.
    pub fn entry(&self, path: &[&str]) -> Option<&Entry> {
        let (last_key, parent_keys) = path.split_last()?;
        let mut parent = self.0.as_ref()?;
        for key in parent_keys {
            parent = &entry(parent, key)?.node;
        }
        entry(parent, last_key)
    }

    /// Returns the texts of a list. A single value counts as a list with one item.
    pub fn texts(&self, path: &[&str]) -> Vec<&str> {
        let Some(entry) = self.entry(path) else {
            return Vec::new();
        };
        match &entry.node.value {
            Value::List(items) => items.iter().filter_map(text).collect(),
            _ => text(&entry.node).into_iter().collect(),
        }
    }

    pub fn text(&self, path: &[&str]) -> Option<&str> {
        text(&self.entry(path)?.node)
    }

    pub fn flag(&self, path: &[&str]) -> Option<bool> {
        self.text(path)?.to_lowercase().parse().ok()
    }

    /// Returns the name of the file that holds the member's objective.
    pub fn prompt_file(&self) -> &str {
        self.text(&["event_loop", "prompt_file"])
            .map_or("PROMPT.md", |file| file.trim_start_matches("./"))
    }

    /// Returns every event that the hat is said to send.
    pub fn publishes(&self, hat: &str) -> Vec<&str> {
        let mut topics = self.texts(&["hats", hat, "publishes"]);
        if let Some(topic) = self.default_event(hat)
            && !topics.contains(&topic)
        {
            topics.push(topic);
        }
        topics
    }

    /// Returns the event that counts as sent when the hat sends none.
    pub fn default_event(&self, hat: &str) -> Option<&str> {
        self.text(&["hats", hat, "default_publishes"])
    }

    /// Returns how many bytes of memories may go into a prompt, or `None` if memories stay out of it.
    pub fn memory_budget(&self) -> Option<usize> {
        let is_injected = self.text(&["memories", "inject"]).is_none_or(|mode| mode == "auto");
        if !is_injected || self.flag(&["memories", "enabled"]) == Some(false) {
            return None;
        }

        // A budget that is missing, zero or not a number sets no limit.
        match self.text(&["memories", "budget"]).map(str::parse::<usize>) {
            Some(Ok(tokens)) if tokens > 0 => Some(tokens.saturating_mul(BYTES_PER_TOKEN)),
            _ => Some(usize::MAX),
        }
    }
}

/// Returns the entries of a map. Any other node has none.
pub fn entries(node: &Node) -> &[Entry] {
    if let Value::Map(entries) = &node.value {
        entries
    } else {
        &[]
    }
}

/// Returns the items of a list. Any other node has none.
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

/// Returns the trimmed text of a scalar.
pub fn text(node: &Node) -> Option<&str> {
    if let Value::Text(text) = &node.value {
        Some(text.trim())
    } else {
        None
    }
}
