//! Hides known secrets in text, and in a stream that may split one across chunks.

const MASK: &[u8] = b"[redacted]";

/// Hiding anything shorter would garble ordinary output.
const SHORTEST_SECRET: usize = 6;

#[derive(Clone)]
pub struct Redactor {
    /// Longest first, so that a secret that begins with another is hidden whole.
    secrets: Vec<Vec<u8>>,
    /// The end of the stream so far, if the next chunk could make a secret of it.
    held: Vec<u8>,
}

impl Redactor {
    pub fn new(secrets: impl IntoIterator<Item = String>) -> Self {
        let mut secrets: Vec<Vec<u8>> = secrets
            .into_iter()
            .filter(|secret| secret.len() >= SHORTEST_SECRET)
            .flat_map(|secret| [as_in_json(&secret), secret])
            .map(String::into_bytes)
            .collect();
        secrets.sort_by_key(|secret| std::cmp::Reverse(secret.len()));
        secrets.dedup();
        Self { secrets, held: Vec::new() }
    }

    /// Redacts a whole text. Do this before cutting it, or half a secret could remain.
    pub fn text(&self, text: &str) -> String {
        String::from_utf8_lossy(&self.mask(text.as_bytes(), text.len()).0).into_owned()
    }

    /// Returns as much of the stream as is now safe to show.
    pub fn push(&mut self, chunk: &[u8]) -> Vec<u8> {
        let input = [&self.held, chunk].concat();
        let longest = self.secrets.first().map_or(0, Vec::len);
        let undecided = (input.len().saturating_sub(longest)..input.len())
            .find(|&at| self.secrets.iter().any(|secret| secret.starts_with(&input[at..])))
            .unwrap_or(input.len());
        let (shown, used) = self.mask(&input, undecided);
        self.held = input[used..].to_vec();
        shown
    }

    /// Returns what was held back, at the end of the stream.
    pub fn flush(&mut self) -> Vec<u8> {
        let held = std::mem::take(&mut self.held);
        self.mask(&held, held.len()).0
    }

    /// Masks the secrets that start before `end`, and says how much of the input that used.
    fn mask(&self, input: &[u8], end: usize) -> (Vec<u8>, usize) {
        let mut shown = Vec::with_capacity(end);
        let (mut copied, mut at) = (0, if self.secrets.is_empty() { end } else { 0 });
        while at < end {
            match self.secrets.iter().find(|secret| secret[0] == input[at] && input[at..].starts_with(secret)) {
                Some(secret) => {
                    shown.extend_from_slice(&input[copied..at]);
                    shown.extend_from_slice(MASK);
                    at += secret.len();
                    copied = at;
                }
                None => at += 1,
            }
        }
        shown.extend_from_slice(&input[copied..at]);
        (shown, at)
    }
}

/// Agents that stream JSON escape the quotes, backslashes and newlines of a secret.
fn as_in_json(secret: &str) -> String {
    let quoted = serde_json::Value::from(secret).to_string();
    quoted[1..quoted.len() - 1].to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hiding(secrets: &[&str]) -> Redactor {
        Redactor::new(secrets.iter().map(|secret| secret.to_string()))
    }

    #[test]
    fn secrets_are_hidden_wherever_the_chunks_split() {
        let input = b"a sk-sk-dummy b sk-dummy-longer c sk-dummysk-dummy";
        for size in 1..=input.len() {
            let mut redactor = hiding(&["sk-dummy", "sk-dummy-longer"]);
            let mut shown: Vec<u8> = input.chunks(size).flat_map(|chunk| redactor.push(chunk)).collect();
            shown.extend(redactor.flush());
            assert_eq!(String::from_utf8(shown).unwrap(), "a sk-[redacted] b [redacted] c [redacted][redacted]");
        }
    }

    #[test]
    fn only_a_possible_start_of_a_secret_is_held_back() {
        let mut redactor = hiding(&["sk-dummy"]);
        assert_eq!(redactor.push(b"working\n"), b"working\n");
        assert_eq!(redactor.push(b"a task"), b"a ta");
        assert_eq!(redactor.flush(), b"sk");
    }

    #[test]
    fn a_secret_escaped_for_json_is_hidden() {
        assert_eq!(hiding(&["pass\"word"]).text(r#"{"out":"pass\"word"}"#), r#"{"out":"[redacted]"}"#);
    }

    #[test]
    fn short_values_are_left_alone() {
        assert_eq!(hiding(&["", "1", "true"]).text("1 is true"), "1 is true");
    }
}
