//! The message of a commit in a project, and whether a remote's refusal is about that commit.

use crate::util::text::{escape_closing_words, printable, shorten};

const MOST_BYTES: usize = 16 * 1024;
const OWN_TRAILER: &str = "BM-";

/// One message for the work of several commits, oldest first. The first gives the subject.
///
/// `fallback` is the message that `bm` would write alone. Its trailers are kept in any case.
pub fn combine(messages: &[String], fallback: &str) -> String {
    let mut paragraphs = Vec::new();
    let mut trailers = Vec::new();
    for message in messages {
        let message = printable(message);
        let (text, own_trailers) = split_trailers(&message);
        // A forged trailer of ours would pass for a fact about the run.
        let lines: Vec<_> = text.lines().filter(|line| !line.starts_with(OWN_TRAILER)).collect();
        push_once(&mut paragraphs, lines.join("\n").trim());
        for trailer in own_trailers.lines().filter(|line| !line.starts_with(OWN_TRAILER)) {
            push_once(&mut trailers, trailer.trim_end());
        }
    }
    if paragraphs.is_empty() {
        return fallback.to_owned();
    }
    trailers.extend(split_trailers(fallback).1.lines().map(str::to_owned));
    let text = shorten(&paragraphs.join("\n\n"), MOST_BYTES);
    // An issue's number means the team's issue, and must not close the project's own.
    escape_closing_words(&format!("{text}\n\n{}\n", trailers.join("\n")))
}

/// A merge commit's message, with the sign-offs of the commits that it merges.
pub fn with_sign_offs(message: &str, merged: &[String]) -> String {
    let mut lines = vec![message.trim_end().to_owned()];
    for commit in merged {
        for sign_off in split_trailers(commit)
            .1
            .lines()
            .filter(|line| line.starts_with("Signed-off-by: "))
        {
            push_once(&mut lines, sign_off);
        }
    }
    lines.join("\n")
}

/// Whether a remote refused a push for its files or its message, which a hat can change.
pub fn is_about_the_commit(refusal: &str, changed: &[String]) -> bool {
    const ABOUT_ACCESS: [&str; 6] = [
        "signature",
        "gpg",
        "protected branch",
        "permission",
        "branch name",
        "not allowed to",
    ];
    const ABOUT_CONTENT: [&str; 11] = [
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
    let words = refusal.to_lowercase();
    let names_a_file = refusal
        .split(|c: char| c.is_whitespace() || "'\"`,:;()".contains(c))
        .any(|word| {
            let word = word.trim_end_matches('.');
            changed
                .iter()
                .any(|path| path == word || (path.contains(' ') && refusal.contains(path.as_str())))
        });
    let has_any = |signs: &[&str]| signs.iter().any(|sign| words.contains(sign));
    (names_a_file || has_any(&ABOUT_CONTENT)) && !has_any(&ABOUT_ACCESS)
}

/// The text, and its last paragraph if every line of that is a trailer.
fn split_trailers(message: &str) -> (&str, &str) {
    let is_trailer = |line: &str| {
        let key = line.split_once(": ").map(|(key, _)| key).unwrap_or_default();
        !key.is_empty() && key.chars().all(|c| c.is_ascii_alphanumeric() || c == '-')
    };
    match message.trim().rsplit_once("\n\n") {
        Some((text, last)) if last.lines().all(is_trailer) => (text, last),
        _ => (message.trim(), ""),
    }
}

fn push_once(list: &mut Vec<String>, item: &str) {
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
            "feat: list prices\n\nPeople ask.\n\ntest: cover them\n\nSigned-off-by: Owner <owner@example.test>\nBM-Issue: 1\n"
        );
    }

    #[test]
    fn with_no_message_the_title_stands() {
        assert_eq!(combine(&[" \n".to_owned()], FALLBACK), FALLBACK);
    }

    #[test]
    fn a_message_closes_no_issue() {
        assert!(!combine(&["Round totals\n\nFixes #1".to_owned()], FALLBACK).contains("Fixes #1"));
    }

    #[test]
    fn only_files_and_messages_are_a_hats_to_change() {
        let is_the_hats = |refusal| is_about_the_commit(refusal, &["dump.bin".to_owned(), "e".to_owned()]);
        assert!(is_the_hats(
            "pre-receive hook declined (file dump.bin is over the limit)"
        ));
        assert!(is_the_hats(
            "pre-receive hook declined (the subject must start with a type)"
        ));
        assert!(!is_the_hats("pre-receive hook declined (commit 1f has no signature)"));
        assert!(!is_the_hats("pre-receive hook declined"));
    }
}
