//! Finds words, code spans, arrows and event names in one line of a board scanner's prose.

use crate::util::text::same_name;

/// A dotted word with one of these endings names a file, and not an event.
const FILE_EXTENSIONS: [&str; 6] = [".txt", ".md", ".yml", ".sh", ".json", ".jsonl"];

/// Returns the text on each side of the first arrow that is not in a code span.
pub fn split_at_arrow(text: &str) -> Option<(&str, &str)> {
    let is_outside_code = |position: usize| text[..position].matches('`').count().is_multiple_of(2);
    let arrows = text.match_indices('→').chain(text.match_indices("->"));
    let (position, arrow) = arrows.filter(|(position, _)| is_outside_code(*position)).min()?;
    Some((&text[..position], &text[position + arrow.len()..]))
}

pub fn has_arrow(text: &str) -> bool {
    split_at_arrow(text).is_some()
}

/// Returns the text inside each pair of backticks.
pub fn code_spans(text: &str) -> impl Iterator<Item = &str> {
    text.split('`').skip(1).step_by(2).map(str::trim)
}

pub fn without_code_spans(text: &str) -> String {
    text.split('`').step_by(2).collect::<Vec<_>>().join(" ")
}

/// Splits the text into words. A dot inside a word belongs to it, so an event's name is one word.
pub fn words(text: &str) -> impl Iterator<Item = &str> {
    let parts = text.split(|c: char| !(c.is_alphanumeric() || "._-".contains(c)));
    parts
        .map(|word| word.trim_matches(['.', '_']))
        .filter(|word| !word.is_empty())
}

pub fn has_word(text: &str, wanted: &str) -> bool {
    words(text).any(|word| same_name(word, wanted))
}

pub fn has_any_word(text: &str, wanted: &[&str]) -> bool {
    wanted.iter().any(|word| has_word(text, word))
}

pub fn contains_any(text: &str, phrases: &[&str]) -> bool {
    phrases.iter().any(|phrase| text.contains(phrase))
}

/// Returns whether the word is spelt like a status, such as `dev:implement`.
pub fn looks_like_status(word: &str) -> bool {
    word.contains(':') && word.split(':').all(is_identifier)
}

/// Returns whether the word is spelt like an event, such as `dev.implement`.
pub fn looks_like_event(word: &str) -> bool {
    let is_file = FILE_EXTENSIONS.iter().any(|extension| word.ends_with(extension));
    word.contains('.') && word.split('.').all(is_identifier) && !is_file
}

fn is_identifier(word: &str) -> bool {
    word.starts_with(char::is_alphabetic) && word.chars().all(|c| c.is_alphanumeric() || "_-".contains(c))
}
