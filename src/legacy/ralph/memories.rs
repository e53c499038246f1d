//! What a member's hats note for later runs, as one markdown file.

use std::ops::Range;

use jiff::Timestamp;
use serde::Serialize;

use super::{Root, new_id, push_line};
use crate::util::error::{Error, Result};
use crate::util::text::one_line;

pub const FILE: &str = ".ralph/agent/memories.md";

#[derive(Debug, Clone, Default, Serialize)]
pub struct Memory {
    pub id: String,
    #[serde(rename = "memory_type")]
    pub kind: Kind,
    pub content: String,
    pub tags: Vec<String>,
    pub created: String,
    #[serde(skip)]
    place: Range<usize>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    #[default]
    Pattern,
    Decision,
    Fix,
    Context,
}

const SECTIONS: [(&str, Kind); 4] = [
    ("## Patterns", Kind::Pattern),
    ("## Decisions", Kind::Decision),
    ("## Fixes", Kind::Fix),
    ("## Context", Kind::Context),
];

impl Memory {
    pub fn matches(&self, query: &str) -> bool {
        let text = format!("{} {}", self.content, self.tags.join(" ")).to_lowercase();
        query.to_lowercase().split_whitespace().all(|word| text.contains(word))
    }
}

impl std::fmt::Display for Memory {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        writeln!(f, "### {}", self.id)?;
        self.content.lines().try_for_each(|line| writeln!(f, "> {line}"))?;
        writeln!(f, "<!-- tags: {} | created: {} -->", self.tags.join(", "), self.created)
    }
}

/// Newest first.
pub fn all(root: &Root) -> Vec<Memory> {
    let mut memories = parse(&root.read(FILE));
    memories.sort_by(|a, b| b.id.cmp(&a.id));
    memories
}

/// As many whole ones as fit.
pub fn within(mut memories: Vec<Memory>, mut bytes: usize) -> Vec<Memory> {
    memories.retain(|memory| {
        bytes
            .checked_sub(memory.to_string().len() + 1)
            .map(|left| bytes = left)
            .is_some()
    });
    memories
}

pub fn get(root: &Root, id: &str) -> Result<Memory> {
    find(&root.read(FILE), id)
}

pub fn add(root: &Root, content: &str, kind: Kind, tags: &[String]) -> Result<Memory> {
    let tags = tags
        .iter()
        .map(|tag| one_line(tag).replace(['|', '>'], ""))
        .filter(|tag| !tag.is_empty())
        .collect();
    let created = Timestamp::now().strftime("%Y-%m-%d").to_string();
    let memory = Memory {
        id: new_id("mem"),
        kind,
        content: content.trim().to_owned(),
        tags,
        created,
        place: 0..0,
    };
    let (heading, _) = SECTIONS.into_iter().find(|(_, of)| *of == kind).unwrap_or_default();
    root.change(FILE, |text| {
        if text.trim().is_empty() {
            *text = SECTIONS.iter().fold("# Memories\n".to_owned(), |text, (heading, _)| {
                format!("{text}\n{heading}\n")
            });
        }
        let found = lines(text)
            .find(|(line, _)| *line == heading)
            .map(|(_, place)| place.start + heading.len());
        match found {
            Some(end) => text.insert_str(end, format!("\n\n{memory}").trim_end()),
            None => push_line(text, format!("\n{heading}\n\n{memory}").trim_end()),
        }
        Ok(memory)
    })
}

pub fn delete(root: &Root, id: &str) -> Result<()> {
    root.change(FILE, |text| {
        find(text, id).map(|memory| text.replace_range(memory.place, ""))
    })
}

fn find(text: &str, id: &str) -> Result<Memory> {
    let unknown =
        || Error::new(format!("There is no memory `{id}`")).hint("`ralph tools memory list` shows their ids.");
    parse(text)
        .into_iter()
        .find(|memory| memory.id == id)
        .ok_or_else(unknown)
}

fn parse(text: &str) -> Vec<Memory> {
    let (mut memories, mut kind) = (Vec::<Memory>::new(), Kind::default());
    for (line, place) in lines(text) {
        kind = SECTIONS
            .iter()
            .find(|(heading, _)| *heading == line)
            .map_or(kind, |(_, kind)| *kind);
        if let Some(id) = line.strip_prefix("### ") {
            memories.push(Memory {
                id: id.trim().to_owned(),
                kind,
                place,
                ..Memory::default()
            });
        } else if let Some(memory) = memories.last_mut().filter(|memory| memory.place.end == place.start) {
            if let Some(words) = line.strip_prefix('>') {
                let start = if memory.content.is_empty() { "" } else { "\n" };
                memory.content.extend([start, words.strip_prefix(' ').unwrap_or(words)]);
            } else if let Some((tags, created)) = line
                .strip_prefix("<!-- tags:")
                .and_then(|it| it.split_once("| created:"))
            {
                memory.tags = tags
                    .split(',')
                    .map(str::trim)
                    .filter(|tag| !tag.is_empty())
                    .map(str::to_owned)
                    .collect();
                created.trim_end_matches("-->").trim().clone_into(&mut memory.created);
            } else if !line.is_empty() {
                continue;
            }
            memory.place.end = place.end;
        }
    }
    memories
}

fn lines(text: &str) -> impl Iterator<Item = (&str, Range<usize>)> {
    text.split_inclusive('\n').scan(0, |start, line| {
        *start += line.len();
        Some((line.trim_end(), *start - line.len()..*start))
    })
}
