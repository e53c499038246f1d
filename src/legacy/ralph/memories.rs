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
    /// The bytes that it takes up in the file.
    #[serde(skip)]
    span: Range<usize>,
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
    /// Returns whether each word of the query is in the content or the tags, in any case.
    pub fn matches(&self, query: &str) -> bool {
        let text = format!("{} {}", self.content, self.tags.join(" ")).to_lowercase();
        query.to_lowercase().split_whitespace().all(|word| text.contains(word))
    }
}

impl std::fmt::Display for Memory {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        writeln!(f, "### {}", self.id)?;
        for line in self.content.lines() {
            writeln!(f, "> {line}")?;
        }
        writeln!(f, "<!-- tags: {} | created: {} -->", self.tags.join(", "), self.created)
    }
}

/// Returns every memory, newest first.
pub fn all(root: &Root) -> Vec<Memory> {
    let mut memories = parse(&root.read(FILE));
    memories.sort_by(|a, b| b.id.cmp(&a.id));
    memories
}

/// Returns the memories that fit whole into `budget` bytes. A memory that is too long is skipped.
pub fn within(memories: Vec<Memory>, budget: usize) -> Vec<Memory> {
    let mut bytes_left = budget;
    let mut kept = Vec::new();
    for memory in memories {
        let size = memory.to_string().len() + "\n".len();
        if size <= bytes_left {
            bytes_left -= size;
            kept.push(memory);
        }
    }
    kept
}

pub fn get(root: &Root, id: &str) -> Result<Memory> {
    find(&root.read(FILE), id)
}

/// Adds a memory at the top of its kind's section.
pub fn add(root: &Root, content: &str, kind: Kind, tags: &[String]) -> Result<Memory> {
    // These characters would break the comment that the tags are stored in.
    let tags = tags.iter().map(|tag| one_line(tag).replace(['|', '>'], ""));
    let memory = Memory {
        id: new_id("mem"),
        kind,
        content: content.trim().to_owned(),
        tags: tags.filter(|tag| !tag.is_empty()).collect(),
        created: Timestamp::now().strftime("%Y-%m-%d").to_string(),
        span: 0..0,
    };
    let (heading, _) = SECTIONS
        .into_iter()
        .find(|(_, section_kind)| *section_kind == kind)
        .unwrap_or_default();

    root.edit(FILE, |text| {
        if text.trim().is_empty() {
            *text = empty_file();
        }
        let heading_line = lines_with_spans(text).into_iter().find(|(line, _)| *line == heading);
        match heading_line {
            Some((_, span)) => text.insert_str(span.start + heading.len(), format!("\n\n{memory}").trim_end()),
            None => push_line(text, format!("\n{heading}\n\n{memory}").trim_end()),
        }
        Ok(memory)
    })
}

pub fn delete(root: &Root, id: &str) -> Result<()> {
    root.edit(FILE, |text| {
        let memory = find(text, id)?;
        text.replace_range(memory.span, "");
        Ok(())
    })
}

fn empty_file() -> String {
    let mut text = "# Memories\n".to_owned();
    for (heading, _) in SECTIONS {
        text.push('\n');
        push_line(&mut text, heading);
    }
    text
}

fn find(text: &str, id: &str) -> Result<Memory> {
    let memory = parse(text).into_iter().find(|memory| memory.id == id);
    memory.ok_or_else(|| {
        Error::new(format!("There is no memory `{id}`")).hint("`ralph tools memory list` shows their ids.")
    })
}

fn parse(text: &str) -> Vec<Memory> {
    let mut memories = Vec::<Memory>::new();
    let mut kind = Kind::default();

    for (line, span) in lines_with_spans(text) {
        if let Some((_, section_kind)) = SECTIONS.iter().find(|(heading, _)| *heading == line) {
            kind = *section_kind;
        }
        if let Some(id) = line.strip_prefix("### ") {
            memories.push(Memory {
                id: id.trim().to_owned(),
                kind,
                span,
                ..Memory::default()
            });
        } else if let Some(memory) = memories.last_mut()
            && memory.span.end == span.start
        {
            read_body_line(memory, line, span.end);
        }
    }
    memories
}

/// Adds a quoted line, the tags or a blank line to the memory. Any other line is left out, and so ends the memory.
fn read_body_line(memory: &mut Memory, line: &str, line_end: usize) {
    let metadata = line
        .strip_prefix("<!-- tags:")
        .and_then(|rest| rest.split_once("| created:"));

    if let Some(quoted) = line.strip_prefix('>') {
        if !memory.content.is_empty() {
            memory.content.push('\n');
        }
        memory.content.push_str(quoted.strip_prefix(' ').unwrap_or(quoted));
    } else if let Some((tags, created)) = metadata {
        let tags = tags.split(',').map(str::trim).filter(|tag| !tag.is_empty());
        memory.tags = tags.map(str::to_owned).collect();
        memory.created = created.trim_end_matches("-->").trim().to_owned();
    } else if !line.is_empty() {
        return;
    }
    memory.span.end = line_end;
}

/// Returns each line without trailing whitespace, and the bytes that the whole line takes up in the text.
fn lines_with_spans(text: &str) -> Vec<(&str, Range<usize>)> {
    let mut lines = Vec::new();
    let mut start = 0;
    for line in text.split_inclusive('\n') {
        let end = start + line.len();
        lines.push((line.trim_end(), start..end));
        start = end;
    }
    lines
}
