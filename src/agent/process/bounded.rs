//! Holds parts of a program's output in fixed amounts of memory, however much it prints.

const LINE_BYTES: usize = 4 * 1024 * 1024;
const CUT: &str = "…";

/// Reassembles lines from chunks. A line that is too long to keep comes out empty.
#[derive(Default)]
pub struct Lines {
    unfinished: Vec<u8>,
    too_long: bool,
}

impl Lines {
    pub fn push(&mut self, chunk: &[u8], mut each: impl FnMut(&str)) {
        for piece in chunk.split_inclusive(|&byte| byte == b'\n') {
            self.too_long |= self.unfinished.len() + piece.len() > LINE_BYTES;
            if !self.too_long {
                self.unfinished.extend_from_slice(piece);
            }
            if piece.ends_with(b"\n") {
                self.flush(&mut each);
            }
        }
    }

    /// Gives out the line so far, since the last one may lack its newline. Blank lines are skipped.
    pub fn flush(&mut self, mut each: impl FnMut(&str)) {
        let line = self.unfinished.trim_ascii();
        if self.too_long {
            each("");
        } else if !line.is_empty() {
            each(&String::from_utf8_lossy(line));
        }
        self.unfinished.clear();
        self.too_long = false;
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
        // Letting it grow to double keeps many small pushes cheap.
        if self.bytes.len() > 2 * self.capacity {
            self.bytes.drain(..self.bytes.len() - self.capacity);
        }
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes[self.bytes.len().saturating_sub(self.capacity)..]
    }
}

/// The end of `text` in at most `limit` bytes, with a mark where it was cut.
pub fn end_of(text: &str, limit: usize) -> String {
    let text = text.trim_end();
    if text.len() <= limit {
        return text.to_owned();
    }
    format!(
        "{CUT}{}",
        &text[text.ceil_char_boundary(text.len() - limit + CUT.len())..]
    )
}

/// The start of `text` as one line of at most `limit` bytes, with a mark where it was cut.
pub fn first_line_of(text: &str, limit: usize) -> String {
    let line = text.trim().lines().next().unwrap_or_default();
    if line.len() <= limit {
        return line.to_owned();
    }
    format!(
        "{}{CUT}",
        &line[..line.floor_char_boundary(limit.saturating_sub(CUT.len()))]
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lines_of(chunks: &[&[u8]]) -> Vec<String> {
        let (mut lines, mut seen) = (Lines::default(), Vec::new());
        for chunk in chunks {
            lines.push(chunk, |line| seen.push(line.to_owned()));
        }
        lines.flush(|line| seen.push(line.to_owned()));
        seen
    }

    #[test]
    fn lines_survive_chunking_bad_bytes_and_a_missing_newline() {
        assert_eq!(
            lines_of(&[b"caf\xc3", b"\xa9\r\n\n\xff\nla", b"st"]),
            ["café", "\u{fffd}", "last"]
        );
    }

    #[test]
    fn a_huge_line_is_dropped_whole_and_the_next_is_read() {
        assert_eq!(
            lines_of(&[&vec![b'x'; LINE_BYTES], b"xx", b"rest\nnext\n"]),
            ["", "next"]
        );
    }

    #[test]
    fn a_tail_keeps_the_last_bytes() {
        let mut tail = Tail::new(4);
        b"abcdefghijk".chunks(3).for_each(|chunk| tail.push(chunk));
        assert_eq!(tail.bytes(), b"hijk");
    }

    #[test]
    fn cuts_are_marked_and_fall_between_characters() {
        assert_eq!(end_of("short\n", 8), "short");
        assert_eq!(end_of("ééééé", 8), "…éé");
        assert_eq!(first_line_of("\nfirst\nsecond", 8), "first");
        assert_eq!(first_line_of("ééééé", 8), "éé…");
    }
}
