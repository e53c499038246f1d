//! The message of a commit in a project, and whether a remote refused a push because of that commit.

use crate::util::text::{escape_closing_words, printable, shorten};

const MAX_TEXT_BYTES: usize = 16 * 1024;
/// The start of the trailers that `bm` writes.
const OWN_TRAILER_PREFIX: &str = "BM-";

/// What a remote's refusal mentions if it is about who pushes or where, which no hat can change.
const SIGNS_OF_AN_ACCESS_RULE: [&str; 6] = [
    "signature",
    "gpg",
    "protected branch",
    "permission",
    "branch name",
    "not allowed to",
];
/// What a remote's refusal mentions if it is about a commit's message or files.
const SIGNS_OF_A_CONTENT_RULE: [&str; 11] = [
    "message",
    "subject",
    "sign-off",
    "signoff",
    "signed-off",
    "dco",
    "conventional",
    "large file",
    "too large",
    "file size",
    "secret",
];

/// A commit message, split before its trailers.
struct Message<'a> {
    text: &'a str,
    /// The last paragraph, if every line of it is a trailer. Otherwise this is empty.
    trailers: &'a str,
}

/// Combines the messages of an agent's commits, oldest first, into one message. The first message gives the subject.
///
/// `fallback` is the message that `bm` would write by itself. It is used if the agent wrote no text, and its trailers
/// are always kept.
pub fn combine(messages: &[String], fallback: &str) -> String {
    let mut paragraphs = Vec::new();
    let mut trailers = Vec::new();
    for message in messages {
        let message = printable(message);
        let message = split_trailers(&message);

        push_if_new(&mut paragraphs, without_own_trailers(message.text).join("\n").trim());
        for trailer in without_own_trailers(message.trailers) {
            push_if_new(&mut trailers, trailer.trim_end());
        }
    }
    if paragraphs.is_empty() {
        return fallback.to_owned();
    }

    trailers.extend(split_trailers(fallback).trailers.lines().map(str::to_owned));
    let text = shorten(&paragraphs.join("\n\n"), MAX_TEXT_BYTES);
    // An issue number means an issue of the team repo, so it must not close the project's issue with that number.
    escape_closing_words(&format!("{text}\n\n{}\n", trailers.join("\n")))
}

/// Adds to a merge commit's message the sign-offs from the messages of the commits that it merges.
pub fn with_sign_offs(message: &str, merged: &[String]) -> String {
    let mut lines = vec![message.trim_end().to_owned()];
    for merged_message in merged {
        for trailer in split_trailers(merged_message).trailers.lines() {
            if trailer.starts_with("Signed-off-by: ") {
                push_if_new(&mut lines, trailer);
            }
        }
    }
    lines.join("\n")
}

/// Returns whether a remote refused a push because of its files or its message, which a hat can change.
///
/// A server's hook can print any text, so this is a guess from the words of the refusal.
pub fn is_about_the_commit(refusal: &str, changed_paths: &[String]) -> bool {
    let lowercase = refusal.to_lowercase();
    let mentions_any = |signs: &[&str]| signs.iter().any(|sign| lowercase.contains(sign));
    if mentions_any(&SIGNS_OF_AN_ACCESS_RULE) {
        return false;
    }
    mentions_any(&SIGNS_OF_A_CONTENT_RULE) || changed_paths.iter().any(|path| mentions_path(refusal, path))
}

/// A path must appear as a whole word, since a short name such as `e` is part of many words.
fn mentions_path(text: &str, path: &str) -> bool {
    if path.contains(' ') {
        return text.contains(path);
    }
    text.split(|c: char| c.is_whitespace() || "'\"`,:;()".contains(c))
        .any(|word| word.trim_end_matches('.') == path)
}

fn split_trailers(message: &str) -> Message<'_> {
    let message = message.trim();
    match message.rsplit_once("\n\n") {
        Some((text, trailers)) if trailers.lines().all(is_trailer) => Message { text, trailers },
        _ => Message {
            text: message,
            trailers: "",
        },
    }
}

fn is_trailer(line: &str) -> bool {
    let Some((key, _value)) = line.split_once(": ") else {
        return false;
    };
    !key.is_empty() && key.chars().all(|c| c.is_ascii_alphanumeric() || c == '-')
}

/// Returns the lines that do not look like `bm`'s trailers. A forged trailer would pass for a fact about the run.
fn without_own_trailers(text: &str) -> Vec<&str> {
    text.lines()
        .filter(|line| !line.starts_with(OWN_TRAILER_PREFIX))
        .collect()
}

/// Adds the item, unless it is empty or the list has it already.
fn push_if_new(list: &mut Vec<String>, item: &str) {
    if !item.is_empty() && !list.iter().any(|known| known == item) {
        list.push(item.to_owned());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FALLBACK: &str = "Add prices\n\nBM-Issue: 1\n";

    #[test]
    fn several_messages_share_one_block_of_trailers() {
        let messages = [
            "feat: list prices\n\nPeople ask.\n\nSigned-off-by: Owner <owner@example.test>\nBM-Issue: 9\n",
            "test: cover them\n\nSigned-off-by: Owner <owner@example.test>\n",
        ];
        assert_eq!(
            combine(&messages.map(String::from), FALLBACK),
            "feat: list prices\n\nPeople ask.\n\ntest: cover them\n\n\
             Signed-off-by: Owner <owner@example.test>\nBM-Issue: 1\n"
        );
    }

    #[test]
    fn a_blank_message_gives_the_fallback() {
        assert_eq!(combine(&[" \n".to_owned()], FALLBACK), FALLBACK);
    }

    #[test]
    fn a_message_closes_no_issue() {
        let message = combine(&["Round totals\n\nFixes #1".to_owned()], FALLBACK);
        assert!(!message.contains("Fixes #1"));
    }

    #[test]
    fn only_a_refusal_of_a_file_or_the_message_is_about_the_commit() {
        let changed_paths = ["dump.bin".to_owned(), "e".to_owned()];
        for (refusal, expected) in [
            ("pre-receive hook declined (file dump.bin is over the limit)", true),
            ("pre-receive hook declined (the subject must start with a type)", true),
            ("pre-receive hook declined (commit 1f has no signature)", false),
            ("pre-receive hook declined", false),
        ] {
            assert_eq!(is_about_the_commit(refusal, &changed_paths), expected, "{refusal}");
        }
    }
}
