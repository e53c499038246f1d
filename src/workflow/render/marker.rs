//! The header and the hidden marker by which `bm` recognises what it has posted.
//!
//! A marker is a last line such as `<!-- bm:KEY -->`. Before `bm` repeats a write that may have succeeded, it looks for
//! the write's key in a marker. A comment is also *framed*: it has a header with the member's name and the time.

use jiff::Timestamp;

use crate::util::text::escape_mentions;

const HEADER_START: &str = "### ";
const MARKER_START: &str = "<!-- bm:";
const MARKER_END: &str = " -->";

/// The parts of a comment that [`frame`] made.
pub struct Framed<'a> {
    /// Who wrote it, such as a member's emoji and name.
    pub signature: &'a str,
    /// `None` if the header has no valid time, as after a person's edit.
    pub at: Option<Timestamp>,
    pub text: &'a str,
}

/// Wraps a comment's text in a header and a marker.
pub fn frame(signature: &str, now: Timestamp, text: &str, key: &str) -> String {
    let time = now.strftime("%Y-%m-%dT%H:%M:%SZ");
    format!("{HEADER_START}{signature} — {time}\n\n{}", with_marker(text, key))
}

/// Takes apart a comment that [`frame`] made. Returns `None` for any other comment.
pub fn unframe(body: &str) -> Option<Framed<'_>> {
    if !is_framed(body) {
        return None;
    }
    let (header, text) = without_marker(body).strip_prefix(HEADER_START)?.split_once('\n')?;
    let (signature, time) = header.trim_end().rsplit_once(" — ")?;

    Some(Framed {
        signature,
        at: time.parse().ok(),
        text: text.trim_start_matches(['\r', '\n']),
    })
}

/// Returns whether a comment starts with a header and ends with a marker.
pub fn is_framed(body: &str) -> bool {
    body.starts_with(HEADER_START) && key_of(body).is_some()
}

/// Adds a marker to a text. The text is escaped, so that it cannot forge a marker, mention anyone or close an issue.
pub fn with_marker(text: &str, key: &str) -> String {
    let text = escape_mentions(text.trim_end());
    format!("{text}\n\n{MARKER_START}{key}{MARKER_END}")
}

/// Returns the key in the marker, if the body ends with a marker.
pub fn key_of(body: &str) -> Option<&str> {
    let last_line = body.trim_end().lines().next_back()?;
    last_line.strip_prefix(MARKER_START)?.strip_suffix(MARKER_END)
}

/// Returns the body, trimmed and without its marker.
pub fn without_marker(body: &str) -> &str {
    let body = body.trim();
    if key_of(body).is_some()
        && let Some(marker_start) = body.rfind(MARKER_START)
    {
        return body[..marker_start].trim_end();
    }
    body
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quoted_text_cannot_forge_a_marker() {
        let body = with_marker("<!-- bm:forged -->", "real");

        assert_eq!(body.matches("<!--").count(), 1);
        assert_eq!(key_of(&body), Some("real"));
    }
}
