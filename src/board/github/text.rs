//! Prepares text for GitHub: fits it to the size limits, compares names, and encodes it for URLs.

const MAX_BODY_CHARS: usize = 65_536;
const MAX_TITLE_CHARS: usize = 256;
const CUT_NOTE: &str = "\n\n*[Cut here to fit GitHub's size limit.]*\n\n";

/// Shortens the body of an issue or a comment to GitHub's limit, with a visible note where text was cut out.
///
/// It keeps the last line, because that is where a caller puts the key that prevents a duplicate.
pub fn fit_body(text: &str) -> String {
    if text.chars().count() <= MAX_BODY_CHARS {
        return text.to_owned();
    }

    let last_line = text.trim_end().rsplit('\n').next().unwrap_or_default();
    let last_line_chars = last_line.chars().count();
    let tail_chars = last_line_chars.min(MAX_BODY_CHARS / 2);
    let head_chars = MAX_BODY_CHARS - CUT_NOTE.len() - tail_chars;

    let head: String = text.chars().take(head_chars).collect();
    let tail: String = last_line.chars().skip(last_line_chars - tail_chars).collect();
    format!("{head}{CUT_NOTE}{tail}")
}

/// Shortens a title to GitHub's limit.
pub fn fit_title(text: &str) -> String {
    truncate(text, MAX_TITLE_CHARS)
}

/// Shortens text to `max_chars` characters, of which the last is an ellipsis if anything was cut.
pub fn truncate(text: &str, max_chars: usize) -> String {
    if text.chars().count() <= max_chars {
        text.to_owned()
    } else {
        text.chars().take(max_chars - 1).chain(['…']).collect()
    }
}

/// Compares names without regard to case, as GitHub does for labels. Statuses are compared in the same way.
pub fn same_name(first: &str, second: &str) -> bool {
    first.to_lowercase() == second.to_lowercase()
}

/// Percent-encodes a path or a query value, and leaves its slashes as they are.
pub fn percent_encode(text: &str) -> String {
    let mut encoded = String::new();
    for byte in text.bytes() {
        if byte.is_ascii_alphanumeric() || b"-_.~/".contains(&byte) {
            encoded.push(char::from(byte));
        } else {
            encoded.push_str(&format!("%{byte:02X}"));
        }
    }
    encoded
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_body_at_the_limit_is_unchanged() {
        let text = "é".repeat(MAX_BODY_CHARS);
        assert_eq!(fit_body(&text), text);
    }

    #[test]
    fn a_long_body_keeps_its_start_and_its_last_line() {
        let body = fit_body(&format!("start{}\n<!-- marker -->\n", "é".repeat(MAX_BODY_CHARS)));
        assert_eq!(body.chars().count(), MAX_BODY_CHARS);
        assert!(body.starts_with("starté"));
        assert!(body.ends_with(&format!("é{CUT_NOTE}<!-- marker -->")));
    }

    #[test]
    fn a_body_that_is_one_huge_line_keeps_both_ends() {
        let body = fit_body(&format!("start{}end", "x".repeat(2 * MAX_BODY_CHARS)));
        assert_eq!(body.chars().count(), MAX_BODY_CHARS);
        assert!(body.starts_with("start"));
        assert!(body.contains(CUT_NOTE));
        assert!(body.ends_with("end"));
    }

    #[test]
    fn percent_encoding_leaves_slashes() {
        assert_eq!(percent_encode("story/1-a b#é&"), "story/1-a%20b%23%C3%A9%26");
    }
}
