//! Adapts a profile's files to one coding agent.
//!
//! A profile can have lines for only one agent, between the comments `+agent:<id>` and `-agent`. Adapting keeps the
//! chosen agent's blocks and drops the other blocks. It also renames `context.md` to the name that the agent reads.

use std::collections::{BTreeMap, BTreeSet};

use super::CodingAgent;
use super::files::{Bundle, is_markdown};
use crate::util::text;

/// The name of a context file in a profile, before an agent is chosen.
const GENERIC_CONTEXT_FILE: &str = "context.md";

/// A comment that opens or closes a block.
enum Tag<'a> {
    Open { agent_id: &'a str },
    Close,
}

/// Adapts a whole profile, or the folder of one role, to an agent.
pub fn for_agent(mut files: Bundle, agent: &CodingAgent) -> Bundle {
    for (path, content) in &mut files.0 {
        let text = text::decode(content);
        // A file without tags keeps its exact bytes, because it may not be text at all.
        if text.lines().any(|line| parse_tag(path, line).is_some()) {
            *content = keep_blocks_for(&agent.id, path, &text).into();
        }
    }
    if let Some(name) = &agent.context_file {
        rename_context_files(&mut files, name);
    }
    files
}

/// Returns the path of each file that has blocks, with the ids of the agents that those blocks are for.
pub fn tags(files: &Bundle) -> BTreeMap<String, BTreeSet<String>> {
    let mut agents_by_path = BTreeMap::<_, BTreeSet<_>>::new();
    for (path, content) in &files.0 {
        for line in text::decode(content).lines() {
            if let Some(Tag::Open { agent_id }) = parse_tag(path, line) {
                let agent_ids = agents_by_path.entry(path.clone()).or_default();
                agent_ids.insert(agent_id.to_owned());
            }
        }
    }
    agents_by_path
}

/// Renames the generic context files, except where a file with the new name exists.
fn rename_context_files(files: &mut Bundle, new_name: &str) {
    let paths: Vec<_> = files.0.keys().filter(|path| is_context_file(path)).cloned().collect();
    for path in paths {
        let folder = path.trim_end_matches(GENERIC_CONTEXT_FILE);
        let new_path = format!("{folder}{new_name}");
        if !files.0.contains_key(&new_path)
            && let Some(content) = files.0.remove(&path)
        {
            files.0.insert(new_path, content);
        }
    }
}

fn is_context_file(path: &str) -> bool {
    let parts: Vec<_> = path.split('/').collect();
    matches!(parts[..], [GENERIC_CONTEXT_FILE] | ["roles", _, GENERIC_CONTEXT_FILE])
}

/// Removes the tags, and the blocks for other agents. Blocks do not nest, and an unclosed block runs to the end.
fn keep_blocks_for(wanted_id: &str, path: &str, text: &str) -> String {
    let mut kept = String::new();
    let mut is_keeping = true;
    for line in text.split_inclusive('\n') {
        match parse_tag(path, line) {
            Some(Tag::Open { agent_id }) => is_keeping = agent_id == wanted_id,
            Some(Tag::Close) => is_keeping = true,
            None if is_keeping => kept.push_str(line),
            None => {}
        }
    }
    kept
}

fn parse_tag<'a>(path: &str, line: &'a str) -> Option<Tag<'a>> {
    let comment = comment_text(path, line.trim())?.trim();
    if comment == "-agent" {
        return Some(Tag::Close);
    }
    let agent_id = comment.strip_prefix("+agent:")?;
    if !text::is_plain_name(agent_id) {
        return None;
    }
    Some(Tag::Open { agent_id })
}

/// Returns the text of a line that is wholly a comment. Only markdown, YAML and shell files can have tags.
fn comment_text<'a>(path: &str, line: &'a str) -> Option<&'a str> {
    if is_markdown(path) {
        return line.strip_prefix("<!--")?.strip_suffix("-->");
    }
    match path.rsplit('.').next()? {
        "yml" | "yaml" | "sh" => line.strip_prefix('#'),
        _ => None,
    }
}
