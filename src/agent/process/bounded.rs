//! Holds parts of a program's output in fixed amounts of memory, however much the program prints.

const MAX_LINE_BYTES: usize = 4 * 1024 * 1024;
const ELLIPSIS: &str = "…";

/// Reassembles lines from chunks. Lines are trimmed, blank lines are skipped, and an overlong line comes out empty.
#[derive(Default)]
pub struct Lines {
    unfinished: Vec<u8>,
    is_too_long: bool,
}

impl Lines {
    /// Calls `on_line` for each line that `chunk` completes.
    pub fn push(&mut self, chunk: &[u8], mut on_line: impl FnMut(&str)) {
        for piece in chunk.split_inclusive(|&byte| byte == b'\n') {
            if self.unfinished.len() + piece.len() > MAX_LINE_BYTES {
                self.is_too_long = true;
            }
            if !self.is_too_long {
                self.unfinished.extend_from_slice(piece);
            }
            if piece.ends_with(b"\n") {
                self.flush(&mut on_line);
            }
        }
    }

    /// Calls `on_line` for the line so far. Call it at the end, since the last line may lack its newline.
    pub fn flush(&mut self, mut on_line: impl FnMut(&str)) {
        let line = self.unfinished.trim_ascii();
        if self.is_too_long {
            on_line("");
        } else if !line.is_empty() {
            on_line(&String::from_utf8_lossy(line));
        }
        self.unfinished.clear();
        self.is_too_long = false;
    }
}

/// The last bytes of a stream.
pub struct Tail {
    bytes: Vec<u8>,
    capacity: usize,
}

impl Tail {
    pub fn new(capacity: usize) -> Self {
        Self {
            bytes: Vec::new(),
            capacity,
        }
    }

    pub fn push(&mut self, chunk: &[u8]) {
        self.bytes.extend_from_slice(chunk);
        // Letting the buffer grow to twice its capacity keeps many small pushes cheap.
        if self.bytes.len() > 2 * self.capacity {
            self.bytes.drain(..self.bytes.len() - self.capacity);
        }
    }

    pub fn bytes(&self) -> &[u8] {
        let start = self.bytes.len().saturating_sub(self.capacity);
        &self.bytes[start..]
    }
}

/// Returns the end of `text` in at most `max_bytes`, with an ellipsis where it was cut.
pub fn end_of(text: &str, max_bytes: usize) -> String {
    let text = text.trim_end();
    if text.len() <= max_bytes {
        return text.to_owned();
    }
    let start = text.ceil_char_boundary(text.len() - max_bytes + ELLIPSIS.len());
    format!("{ELLIPSIS}{}", &text[start..])
}

/// Returns the first line of `text` in at most `max_bytes`, with an ellipsis where that line was cut.
pub fn first_line_of(text: &str, max_bytes: usize) -> String {
    let line = text.trim().lines().next().unwrap_or_default();
    if line.len() <= max_bytes {
        return line.to_owned();
    }
    let end = line.floor_char_boundary(max_bytes.saturating_sub(ELLIPSIS.len()));
    format!("{}{ELLIPSIS}", &line[..end])
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lines_of(chunks: &[&[u8]]) -> Vec<String> {
        let mut lines = Lines::default();
        let mut seen = Vec::new();
        for chunk in chunks {
            lines.push(chunk, |line| seen.push(line.to_owned()));
        }
        lines.flush(|line| seen.push(line.to_owned()));
        seen
    }

    #[test]
    fn lines_are_reassembled_from_any_bytes_in_any_chunks() {
        assert_eq!(
            lines_of(&[b"caf\xc3", b"\xa9\r\n\n\xff\nla", b"st"]),
            ["café", "\u{fffd}", "last"]
        );
    }

    #[test]
    fn an_overlong_line_is_dropped_without_losing_the_next_line() {
        assert_eq!(
            lines_of(&[&vec![b'x'; MAX_LINE_BYTES], b"xx", b"rest\nnext\n"]),
            ["", "next"]
        );
    }

    #[test]
    fn a_tail_keeps_the_last_bytes() {
        let mut tail = Tail::new(4);
        for chunk in b"abcdefghijk".chunks(3) {
            tail.push(chunk);
        }
        assert_eq!(tail.bytes(), b"hijk");
    }

    #[test]
    fn text_that_fits_gets_no_ellipsis() {
        assert_eq!(end_of("short\n", 8), "short");
        assert_eq!(first_line_of("\nfirst\nsecond", 8), "first");
    }

    #[test]
    fn long_text_is_cut_between_characters() {
        assert_eq!(end_of("ééééé", 8), "…éé");
        assert_eq!(first_line_of("ééééé", 8), "éé…");
    }
}
