//! Splits a board scanner's markdown into headings, table rows, list items and paragraphs.

use crate::util::text::one_line;

/// A heading, a table row, a list item or a paragraph.
pub struct Block {
    pub kind: BlockKind,
    /// The block's lines, joined into one line.
    pub text: String,
    /// The line that the block starts on, counted from 1.
    pub line: usize,
}

#[derive(Clone, Copy, PartialEq)]
pub enum BlockKind {
    Heading { level: usize },
    Row,
    Item,
    Paragraph,
}

/// Returns the blocks outside code fences.
///
/// Indentation is ignored, because these texts were written for a model, and many are inside YAML.
pub fn split(text: &str) -> Vec<Block> {
    let mut blocks = Vec::<Block>::new();
    let mut is_in_fence = false;
    let mut may_continue_block = false;

    for (index, line) in text.lines().map(str::trim).enumerate() {
        let is_fence = line.starts_with("```") || line.starts_with("~~~");
        let closes_on_same_line = line.matches("```").count() >= 2;
        if is_fence && !closes_on_same_line {
            is_in_fence = !is_in_fence;
        }
        if is_fence || is_in_fence || line.is_empty() {
            may_continue_block = false;
            continue;
        }

        let kind = kind_of(line);
        let starts_new_block = line.starts_with("**") || line.to_lowercase().starts_with("priority");
        let is_continuation = may_continue_block && kind == BlockKind::Paragraph && !starts_new_block;
        if is_continuation && let Some(previous) = blocks.last_mut() {
            previous.text.push(' ');
            previous.text.push_str(line);
        } else {
            blocks.push(Block {
                kind,
                text: one_line(line),
                line: index + 1,
            });
        }
        may_continue_block = matches!(kind, BlockKind::Item | BlockKind::Paragraph);
    }
    blocks
}

fn kind_of(line: &str) -> BlockKind {
    let (marker, _) = line.split_once(' ').unwrap_or_default();
    let is_number = marker
        .strip_suffix(['.', ')'])
        .is_some_and(|digits| digits.parse::<u32>().is_ok());

    if line.starts_with('|') {
        BlockKind::Row
    } else if !marker.is_empty() && marker.chars().all(|c| c == '#') {
        BlockKind::Heading { level: marker.len() }
    } else if is_number || ["-", "*", "+"].contains(&marker) {
        BlockKind::Item
    } else {
        BlockKind::Paragraph
    }
}
