//! Fits a profile's files to one coding agent: its tagged blocks stay, and `context.md` takes the name that it reads.

use std::collections::{BTreeMap, BTreeSet};

use super::CodingAgent;
use super::files::Bundle;
use super::invariant::is_markdown;
use crate::util::text;

const CONTEXT: &str = "context.md";

enum Tag<'a> {
    Open(&'a str),
    Close,
}

/// `files` are a whole profile or one role's folder.
pub fn for_agent(mut files: Bundle, agent: &CodingAgent) -> Bundle {
    for (path, content) in &mut files.0 {
        let text = text::decode(content);
        if text.lines().any(|line| tag(path, line).is_some()) {
            *content = filtered(path, &text, &agent.id).into();
        }
    }
    let is_context = |path: &&String| {
        matches!(
            path.split('/').collect::<Vec<_>>()[..],
            [CONTEXT] | ["roles", _, CONTEXT]
        )
    };
    for path in files.0.keys().filter(is_context).cloned().collect::<Vec<_>>() {
        let renamed = format!(
            "{}{}",
            path.trim_end_matches(CONTEXT),
            agent.context_file.as_deref().unwrap_or(CONTEXT)
        );
        if !files.0.contains_key(&renamed)
            && let Some(content) = files.0.remove(&path)
        {
            files.0.insert(renamed, content);
        }
    }
    files
}

/// Each file that has tags, with the agents that they name.
pub fn tags(files: &Bundle) -> BTreeMap<String, BTreeSet<String>> {
    let mut found = BTreeMap::<_, BTreeSet<_>>::new();
    for (path, content) in &files.0 {
        for line in text::decode(content).lines() {
            if let Some(Tag::Open(agent)) = tag(path, line) {
                found.entry(path.clone()).or_default().insert(agent.to_owned());
            }
        }
    }
    found
}

/// Blocks do not nest, and one that is never closed runs to the end.
fn filtered(path: &str, text: &str, agent: &str) -> String {
    let (mut kept, mut is_wanted) = (String::new(), true);
    for line in text.split_inclusive('\n') {
        match tag(path, line) {
            Some(Tag::Open(named)) => is_wanted = named == agent,
            Some(Tag::Close) => is_wanted = true,
            None if is_wanted => kept.push_str(line),
            None => {}
        }
    }
    kept
}

fn tag<'a>(path: &str, line: &'a str) -> Option<Tag<'a>> {
    let comment = match path.rsplit('.').next()? {
        _ if is_markdown(path) => line.trim().strip_prefix("<!--")?.strip_suffix("-->")?,
        "yml" | "yaml" | "sh" => line.trim().strip_prefix('#')?,
        _ => return None,
    };
    match comment.trim() {
        "-agent" => Some(Tag::Close),
        opening => opening
            .strip_prefix("+agent:")
            .filter(|name| text::is_plain_name(name))
            .map(Tag::Open),
    }
}
