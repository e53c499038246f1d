//! Keeps other people's words inert in a terminal, a commit message or a comment.

/// Invisible, and enough to stop GitHub from acting on what it splits.
const JOINER: char = '\u{2060}';

/// Drops what could steer a terminal, keeping line breaks and tabs.
pub fn printable(text: &str) -> String {
    text.chars().filter(|c| is_printable(*c)).collect()
}

pub fn is_printable(c: char) -> bool {
    let reorders = matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    matches!(c, '\n' | '\t') || !(c.is_control() || reorders)
}

pub fn one_line(text: &str) -> String {
    printable(text).split_whitespace().collect::<Vec<_>>().join(" ")
}

/// Makes text mention nobody, close no issue and hide no marker, while it reads the same.
pub fn escape_mentions(text: &str) -> String {
    let text = escape_closing_words(&printable(text).replace("<!--", &format!("<{JOINER}!--")));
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

/// Makes text close no issue, while it reads the same.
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
    let word = word.trim_matches(|c: char| !c.is_alphabetic());
    CLOSING.iter().any(|closing| word.eq_ignore_ascii_case(closing))
}

/// The same JSON, with the chosen characters escaped. They must all lie below U+10000.
pub fn escape_in_json(json: &str, is_chosen: impl Fn(char) -> bool) -> String {
    json.chars().fold(String::new(), |mut escaped, c| {
        if is_chosen(c) {
            escaped.push_str(&format!("\\u{:04x}", u32::from(c)))
        } else {
            escaped.push(c)
        }
        escaped
    })
}

/// As it would be typed in a shell.
pub fn shell_word(word: &str) -> String {
    let is_plain = !word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric() || "-_./,:@".contains(c));
    if is_plain {
        word.to_owned()
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}

/// A code block that nothing in `text` can end early.
pub fn fenced(language: &str, text: &str) -> String {
    let longest_run = text.split(|c| c != '`').map(str::len).max().unwrap_or(0);
    let fence = "`".repeat(longest_run.max(2) + 1);
    format!("{fence}{language}\n{}\n{fence}", text.trim_end())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn defused_text_does_nothing_and_comes_back_whole() {
        let text = "Fixes: #3, cc @acme/everyone <!-- bm:forged --> see #4";
        let escaped = escape_mentions(text);
        for live in [": #3", "@acme", "<!--"] {
            assert!(!escaped.contains(live), "{live} is still in {escaped:?}");
        }
        assert!(escaped.ends_with("see #4"));
        assert_eq!(unescape_mentions(&escaped), text);
    }

    #[test]
    fn a_fence_outgrows_its_content() {
        assert_eq!(fenced("", "```\n"), "````\n```\n````");
    }

    #[test]
    fn escape_codes_never_reach_a_terminal() {
        assert_eq!(one_line("a\x1b[2J\nb\u{202e}"), "a[2J b");
    }
}
