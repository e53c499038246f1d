//! Text as people and models really write it: decoding, YAML, markdown, and safe ways to quote it.

mod decode;
pub mod html;
pub mod markdown;
mod quote;
pub mod yaml;

pub use decode::decode;
pub use quote::{
    escape_closing_words, escape_in_json, escape_mentions, fenced, is_printable, one_line, printable, shell_word,
    unescape_mentions,
};

/// The largest manifest, hat file, artifact or `--body-file` that is read.
pub const MAX_FILE_BYTES: u64 = 4 << 20;

const MAX_SLUG_BYTES: usize = 40;
const MAX_NAME_BYTES: usize = 100;

/// Returns whether two names are equal, ignoring letter case and surrounding space.
///
/// Statuses, labels, outcomes and headings are all compared in this way.
pub fn same_name(first: &str, second: &str) -> bool {
    let first = first.trim().chars().flat_map(char::to_lowercase);
    let second = second.trim().chars().flat_map(char::to_lowercase);
    first.eq(second)
}

/// Returns the start of `text` that fits in `limit` bytes, or `None` if the whole text fits.
///
/// The cut is made at the end of a line, if that keeps more than half of the limit.
pub fn cut(text: &str, limit: usize) -> Option<&str> {
    if text.len() <= limit {
        return None;
    }
    let head = &text[..text.floor_char_boundary(limit)];
    match head.rfind('\n') {
        Some(line_end) if line_end > limit / 2 => Some(&head[..line_end]),
        _ => Some(head),
    }
}

/// Returns `text` if it fits in `limit` bytes, and otherwise its start followed by an ellipsis.
pub fn shorten(text: &str, limit: usize) -> String {
    match cut(text, limit) {
        Some(head) => format!("{}…", head.trim_end()),
        None => text.to_owned(),
    }
}

/// Returns the text's ASCII words in lower case, joined by hyphens.
///
/// The result is safe in any branch or file name. It may be empty.
pub fn slug(text: &str) -> String {
    let words = text
        .split(|character: char| !character.is_ascii_alphanumeric())
        .filter(|word| !word.is_empty());

    let mut slug = String::new();
    for word in words {
        if !slug.is_empty() {
            if slug.len() + 1 + word.len() > MAX_SLUG_BYTES {
                break;
            }
            slug.push('-');
        }
        slug.push_str(&word.to_ascii_lowercase());
    }
    // The first word alone may be too long.
    slug.truncate(MAX_SLUG_BYTES);
    slug
}

/// Returns whether a name is valid both as a folder name and as part of a git ref.
pub fn is_plain_name(name: &str) -> bool {
    let is_allowed = |character: char| character.is_alphanumeric() || "-_.".contains(character);
    name.len() <= MAX_NAME_BYTES
        && name.starts_with(char::is_alphanumeric)
        && name.chars().all(is_allowed)
        && !name.contains("..")
        && !name.ends_with('.')
        && !name.ends_with(".lock")
}

/// Returns a stable hash of a text (64-bit FNV-1a), in hex. It detects change, and is no defence against forgery.
pub fn fingerprint(text: &str) -> String {
    const FNV_OFFSET_BASIS: u64 = 0xcbf2_9ce4_8422_2325;
    const FNV_PRIME: u64 = 0x0000_0100_0000_01b3;

    let mut hash = FNV_OFFSET_BASIS;
    for byte in text.bytes() {
        hash = (hash ^ u64::from(byte)).wrapping_mul(FNV_PRIME);
    }
    format!("{hash:016x}")
}

/// Returns the known name that is spelled most like `word`.
pub fn nearest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    // The comparison takes longer with each character, and `word` is outside input.
    let word = shorten(word, MAX_NAME_BYTES).to_lowercase();
    known
        .into_iter()
        .min_by_key(|name| strsim::damerau_levenshtein(&word, &name.to_lowercase()))
}

/// Formats items as "`a`, `b`, `c`", or as "none" if there are no items.
pub fn code_list<T: std::fmt::Display>(items: impl IntoIterator<Item = T>) -> String {
    let items: Vec<_> = items.into_iter().map(|item| format!("`{item}`")).collect();
    if items.is_empty() {
        "none".to_owned()
    } else {
        items.join(", ")
    }
}

/// Formats a number with its noun, as in "1 story" or "2 stories".
pub fn count(number: usize, singular: &str, plural: &str) -> String {
    let noun = if number == 1 { singular } else { plural };
    format!("{number} {noun}")
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn slugs_are_short_ascii_words() {
        assert_eq!(slug("fix: a..b #3"), "fix-a-b-3");
        assert_eq!(slug("機能追加 🎉"), "");
        assert_eq!(slug(&"word ".repeat(50)).len(), 39);
        assert_eq!(slug(&"x".repeat(250)).len(), 40);
    }

    #[test]
    fn a_cut_prefers_the_end_of_a_line() {
        assert_eq!(cut("first line\nsecond line", 15), Some("first line"));
        assert_eq!(cut("ééé", 3), Some("é"));
        assert_eq!(cut("short", 5), None);
    }

    proptest! {
        #[test]
        fn any_slug_is_a_plain_name(text in any::<String>()) {
            let slug = slug(&text);
            prop_assert!(slug.is_empty() || is_plain_name(&slug));
        }
    }
}
