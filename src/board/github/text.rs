//! Fitting text to GitHub's limits, and to URLs.

const BODY_LIMIT: usize = 65_536;
const TITLE_LIMIT: usize = 256;
const CUT: &str = "\n\n*[Cut here to fit GitHub's size limit.]*\n\n";

/// A cut is visible and spares the last line, where a caller's marker sits.
pub fn body(text: &str) -> String {
    if text.chars().count() <= BODY_LIMIT {
        return text.to_owned();
    }
    let last_line = text.trim_end().rsplit('\n').next().unwrap_or_default();
    let kept = last_line.chars().count().min(BODY_LIMIT / 2);
    let head = text.chars().take(BODY_LIMIT - CUT.len() - kept);
    let tail = last_line.chars().skip(last_line.chars().count() - kept);
    head.chain(CUT.chars()).chain(tail).collect()
}

pub fn title(text: &str) -> String {
    shorten(text, TITLE_LIMIT)
}

pub fn shorten(text: &str, limit: usize) -> String {
    if text.chars().count() <= limit {
        text.to_owned()
    } else {
        text.chars().take(limit - 1).chain(['…']).collect()
    }
}

/// How GitHub compares the names of labels, and how we compare statuses.
pub fn same_name(one: &str, other: &str) -> bool {
    one.to_lowercase() == other.to_lowercase()
}

/// Percent-encodes a path or a query value, leaving its slashes.
pub fn escape(text: &str) -> String {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.~/".contains(&byte);
    text.bytes()
        .map(|byte| {
            if is_plain(byte) {
                char::from(byte).to_string()
            } else {
                format!("%{byte:02X}")
            }
        })
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_body_at_the_limit_is_untouched() {
        let text = "é".repeat(BODY_LIMIT);
        assert_eq!(body(&text), text);
    }

    #[test]
    fn a_long_body_keeps_its_start_and_its_last_line() {
        let cut = body(&format!("start{}\n<!-- marker -->\n", "é".repeat(BODY_LIMIT)));
        assert_eq!(cut.chars().count(), BODY_LIMIT);
        assert!(cut.starts_with("starté") && cut.ends_with(&format!("é{CUT}<!-- marker -->")));
    }

    #[test]
    fn one_huge_line_keeps_both_ends() {
        let cut = body(&format!("start{}end", "x".repeat(2 * BODY_LIMIT)));
        assert_eq!(cut.chars().count(), BODY_LIMIT);
        assert!(cut.starts_with("start") && cut.contains(CUT) && cut.ends_with("end"));
    }

    #[test]
    fn escaping_leaves_only_slashes() {
        assert_eq!(escape("story/1-a b#é&"), "story/1-a%20b%23%C3%A9%26");
    }
}
