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

/// Statuses, labels, outcomes and headings match whatever their letter case.
pub fn same_name(a: &str, b: &str) -> bool {
    a.trim()
        .chars()
        .flat_map(char::to_lowercase)
        .eq(b.trim().chars().flat_map(char::to_lowercase))
}

/// The start of `text`, if it is longer than `limit` bytes, cut at a line where one is near.
pub fn cut(text: &str, limit: usize) -> Option<&str> {
    if text.len() <= limit {
        return None;
    }
    let head = &text[..text.floor_char_boundary(limit)];
    Some(
        head.rfind('\n')
            .filter(|end| *end > limit / 2)
            .map_or(head, |end| &head[..end]),
    )
}

/// `text`, or its start and an ellipsis.
pub fn shorten(text: &str, limit: usize) -> String {
    cut(text, limit).map_or_else(|| text.to_owned(), |head| format!("{}…", head.trim_end()))
}

/// Lower-case ASCII words joined by hyphens: safe in any branch or file name. It may be empty.
pub fn slug(text: &str) -> String {
    const LONGEST: usize = 40;
    let mut slug = String::new();
    for word in text
        .split(|c: char| !c.is_ascii_alphanumeric())
        .filter(|word| !word.is_empty())
    {
        if !slug.is_empty() {
            if slug.len() + 1 + word.len() > LONGEST {
                break;
            }
            slug.push('-');
        }
        slug.push_str(&word.to_ascii_lowercase());
    }
    slug.truncate(LONGEST);
    slug
}

/// Whether a name can stand as one folder name and inside a git ref.
pub fn is_plain_name(name: &str) -> bool {
    name.len() <= 100
        && name.starts_with(|c: char| c.is_alphanumeric())
        && name.chars().all(|c| c.is_alphanumeric() || "-_.".contains(c))
        && !name.contains("..")
        && !name.ends_with('.')
        && !name.ends_with(".lock")
}

/// A short, stable name for a text (FNV-1a). It notices change; it is no defence against forgery.
pub fn fingerprint(text: &str) -> String {
    let hash = text.bytes().fold(0xcbf2_9ce4_8422_2325_u64, |hash, byte| {
        (hash ^ u64::from(byte)).wrapping_mul(0x0000_0100_0000_01b3)
    });
    format!("{hash:016x}")
}

/// The known name that is spelled most like `word`.
pub fn nearest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = shorten(word, 100).to_lowercase();
    known
        .into_iter()
        .min_by_key(|name| strsim::damerau_levenshtein(&word, &name.to_lowercase()))
}

/// "`a`, `b`, `c`", or "none".
pub fn code_list<T: std::fmt::Display>(items: impl IntoIterator<Item = T>) -> String {
    let items: Vec<_> = items.into_iter().map(|item| format!("`{item}`")).collect();
    if items.is_empty() {
        "none".to_owned()
    } else {
        items.join(", ")
    }
}

/// "1 story", "2 stories".
pub fn count(n: usize, one: &str, many: &str) -> String {
    format!("{n} {}", if n == 1 { one } else { many })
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
