//! Escapes untrusted text, so that it has no effect in a terminal, a shell, a commit message or a comment.

/// The word joiner. It is invisible, and GitHub does not act on a mention or a reference that it interrupts.
const JOINER: char = '\u{2060}';

/// Removes the characters that could control a terminal. Line breaks and tabs are kept.
pub fn printable(text: &str) -> String {
    text.chars().filter(|character| is_printable(*character)).collect()
}

/// Returns whether a character is safe to print: it neither controls a terminal nor changes the direction of text.
pub fn is_printable(character: char) -> bool {
    if matches!(character, '\n' | '\t') {
        return true;
    }
    let changes_direction = matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    !character.is_control() && !changes_direction
}

/// Returns the printable text with each run of white space, including line breaks, replaced by one space.
pub fn one_line(text: &str) -> String {
    printable(text).split_whitespace().collect::<Vec<_>>().join(" ")
}

/// Escapes text so that it mentions nobody, closes no issue and opens no HTML comment. It looks unchanged.
///
/// HTML comments matter because `bm` keeps its own markers in them.
pub fn escape_mentions(text: &str) -> String {
    let text = printable(text).replace("<!--", &format!("<{JOINER}!--"));
    let text = escape_closing_words(&text);

    let mut escaped = String::new();
    let mut characters = text.chars().peekable();
    while let Some(character) = characters.next() {
        escaped.push(character);
        if character == '@' && characters.peek().is_some_and(char::is_ascii_alphanumeric) {
            escaped.push(JOINER);
        }
    }
    escaped
}

/// Escapes phrases such as "fixes #3", which would make GitHub close an issue. The text looks unchanged.
pub fn escape_closing_words(text: &str) -> String {
    let mut escaped = String::new();
    let mut after_closing_word = false;
    for word in text.split_inclusive(char::is_whitespace) {
        let names_an_issue = word.contains('#') || word.contains("/issues/") || word.starts_with("GH-");
        if after_closing_word && names_an_issue && !word.starts_with(JOINER) {
            escaped.push(JOINER);
        }
        if !word.trim().is_empty() {
            after_closing_word = is_closing_word(word);
        }
        escaped.push_str(word);
    }
    escaped
}

/// Undoes [`escape_mentions`], for text that goes on to an agent.
pub fn unescape_mentions(text: &str) -> String {
    text.replace(JOINER, "")
}

fn is_closing_word(word: &str) -> bool {
    const CLOSING: [&str; 9] = [
        "close", "closes", "closed", "fix", "fixes", "fixed", "resolve", "resolves", "resolved",
    ];
    let word = word.trim_matches(|character: char| !character.is_alphabetic());
    CLOSING.iter().any(|closing| word.eq_ignore_ascii_case(closing))
}

/// Rewrites the chosen characters of a JSON text as `\uXXXX`. Every chosen character must lie below U+10000.
pub fn escape_in_json(json: &str, should_escape: impl Fn(char) -> bool) -> String {
    let mut escaped = String::new();
    for character in json.chars() {
        if should_escape(character) {
            escaped.push_str(&format!("\\u{:04x}", u32::from(character)));
        } else {
            escaped.push(character);
        }
    }
    escaped
}

/// Quotes a word for a POSIX shell, unless it needs no quotes.
pub fn shell_word(word: &str) -> String {
    let is_safe = |character: char| character.is_ascii_alphanumeric() || "-_./,:@".contains(character);
    if !word.is_empty() && word.chars().all(is_safe) {
        word.to_owned()
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}

/// Wraps text in a markdown code block that nothing in the text can end early.
pub fn fenced(language: &str, text: &str) -> String {
    const MIN_FENCE_LENGTH: usize = 3;

    let backtick_runs = text.split(|character| character != '`');
    let longest_run = backtick_runs.map(str::len).max().unwrap_or(0);
    let fence = "`".repeat(MIN_FENCE_LENGTH.max(longest_run + 1));
    format!("{fence}{language}\n{}\n{fence}", text.trim_end())
}

#[cfg(test)]
mod tests {
    use super::*;

    const ACTIVE_TEXT: &str = "Fixes: #3, cc @acme/everyone <!-- bm:forged --> see #4";

    #[test]
    fn closing_phrases_mentions_and_comments_are_escaped() {
        let escaped = escape_mentions(ACTIVE_TEXT);
        for active in [": #3", "@acme", "<!--"] {
            assert!(!escaped.contains(active), "{active} is still in {escaped:?}");
        }
    }

    #[test]
    fn a_plain_reference_to_an_issue_is_not_escaped() {
        assert!(escape_mentions(ACTIVE_TEXT).ends_with("see #4"));
    }

    #[test]
    fn unescaping_restores_the_text() {
        assert_eq!(unescape_mentions(&escape_mentions(ACTIVE_TEXT)), ACTIVE_TEXT);
    }

    #[test]
    fn a_fence_is_longer_than_any_fence_in_its_content() {
        assert_eq!(fenced("", "```\n"), "````\n```\n````");
    }

    #[test]
    fn escape_codes_never_reach_a_terminal() {
        assert_eq!(one_line("a\x1b[2J\nb\u{202e}"), "a[2J b");
    }
}
