//! Finds secrets by their value or their shape, and redacts them in a text or in a stream.
//!
//! A secret is a value that `bm` was told about, a token with a well-known prefix, or a private key in PEM format. An
//! encoded secret, such as a token in base64, is not found.
//!
//! A stream may split a secret between two chunks. So the [`Redactor`] holds back the end of a chunk for as long as the
//! next chunk could complete a secret there.

use std::ops::{Range, RangeInclusive};

const MASK: &[u8] = b"[redacted]";
/// Redacting a shorter value would garble ordinary output.
const MIN_SECRET_BYTES: usize = 6;
/// A variable holds a secret if its name has one of these words.
const SECRET_WORDS: &[&str] = &[
    "KEY",
    "APIKEY",
    "TOKEN",
    "SECRET",
    "PASSWORD",
    "PASSPHRASE",
    "CREDENTIALS",
    "HEADERS",
];

const PEM_START: &[u8] = b"-----BEGIN ";
/// What can stand between the start of a PEM heading and `PRIVATE KEY`.
const PRIVATE_KEY_KINDS: [&str; 6] = ["", "RSA ", "EC ", "DSA ", "OPENSSH ", "ENCRYPTED "];
const MAX_PRIVATE_KEY_BYTES: usize = 16 * 1024;
/// A private key has at least this many characters in a row without a space, and prose does not.
const MIN_PRIVATE_KEY_LINE_BYTES: usize = 32;

const TOKEN_SHAPES: &[TokenShape] = &[
    // GitHub
    TokenShape::new("ghp_", "", 30..=255),
    TokenShape::new("gho_", "", 30..=255),
    TokenShape::new("ghu_", "", 30..=255),
    TokenShape::new("ghr_", "", 30..=255),
    TokenShape::new("ghs_", "._-", 30..=2_000),
    TokenShape::new("github_pat_", "_", 40..=255),
    // GitLab
    TokenShape::new("glpat-", "._-", 20..=255),
    // Anthropic
    TokenShape::new("sk-ant-", "_-", 32..=255),
    // OpenAI
    TokenShape::new("sk-proj-", "_-", 40..=255),
    TokenShape::new("sk-svcacct-", "_-", 40..=255),
    // Stripe
    TokenShape::new("sk_live_", "", 20..=255),
    // Slack
    TokenShape::new("xoxb-", "-", 20..=255),
    TokenShape::new("xoxp-", "-", 20..=255),
    // npm
    TokenShape::new("npm_", "", 36..=36),
    // PyPI
    TokenShape::new("pypi-AgE", "_-", 50..=1_000),
    // AWS
    TokenShape::new("AKIA", "", 16..=16),
    TokenShape::new("ASIA", "", 16..=16),
    // Google
    TokenShape::new("AIza", "_-", 35..=35),
];

/// Finds the values that are known to be secret. It always finds well-known tokens and private keys too.
#[derive(Debug, Clone, Default)]
pub struct Secrets {
    /// Sorted longest first, so that a secret that begins with another secret is redacted whole.
    values: Vec<Vec<u8>>,
}

/// Redacts a stream, one chunk at a time.
#[derive(Clone)]
pub struct Redactor {
    secrets: Secrets,
    /// The end of the stream so far, which the next chunk could turn into a secret.
    pending: Vec<u8>,
}

/// The format of a service's tokens.
struct TokenShape {
    prefix: &'static str,
    /// The characters that may follow the prefix, besides letters and digits.
    punctuation: &'static str,
    /// How many characters follow the prefix.
    length: RangeInclusive<usize>,
}

/// Whether more bytes can follow those that are being searched.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Input {
    Complete,
    Partial,
}

/// What starts at one position of the input.
enum Match {
    Secret {
        length: usize,
    },
    /// Only the bytes that are still to come can tell. This never happens in a complete input.
    NeedsMoreInput,
}

/// The result of searching an input.
struct Scan {
    /// The positions of the secrets, in order and without overlap.
    secrets: Vec<Range<usize>>,
    /// The length of the part that was searched. What follows may be the start of a secret.
    searched: usize,
}

impl Secrets {
    /// Adds known values. A value that is too short to redact is ignored.
    pub fn with(mut self, values: impl IntoIterator<Item = String>) -> Self {
        for value in values {
            if value.len() >= MIN_SECRET_BYTES {
                // An agent that streams JSON escapes the quotes, backslashes and newlines of a secret.
                self.values.push(escape_for_json(&value).into_bytes());
                self.values.push(value.into_bytes());
            }
        }
        self.values.sort_by(|a, b| b.len().cmp(&a.len()).then(a.cmp(b)));
        self.values.dedup();
        self
    }

    /// Returns the secret in an environment variable: its value if its name says so, or else the password in its URL.
    pub fn in_variable(name: &str, value: &str) -> Option<String> {
        let name = name.to_ascii_uppercase();
        let has_secret_name = name.split('_').any(|word| SECRET_WORDS.contains(&word));
        // A variable such as `GOOGLE_APPLICATION_CREDENTIALS` only says where the secret is.
        let is_path = value.starts_with("~/") || (value.starts_with('/') && value.contains('.'));
        if has_secret_name && !is_path {
            return Some(value.trim().to_owned());
        }
        password_in_url(value).map(str::to_owned)
    }

    /// Returns whether a value is too unusual to be in someone's work by chance, as the password `postgres` could be.
    pub fn is_distinctive(value: &str) -> bool {
        const MIN_BYTES_OF_LETTERS: usize = 20;
        const MIN_BYTES_OF_MIXED_TEXT: usize = 8;

        if value.chars().all(char::is_alphabetic) {
            value.len() >= MIN_BYTES_OF_LETTERS
        } else {
            value.len() >= MIN_BYTES_OF_MIXED_TEXT
        }
    }

    /// Replaces each secret with `[redacted]`. Do this before shortening a text, or half of a secret could remain.
    pub fn redact(&self, text: &str) -> String {
        let bytes = text.as_bytes();
        let redacted = self.scan(bytes, Input::Complete).mask(bytes);
        String::from_utf8_lossy(&redacted).into_owned()
    }

    /// Returns the positions of the secrets, in order.
    pub fn find(&self, bytes: &[u8]) -> Vec<Range<usize>> {
        self.scan(bytes, Input::Complete).secrets
    }

    /// Returns a redactor for a new stream.
    pub fn stream(&self) -> Redactor {
        Redactor {
            secrets: self.clone(),
            pending: Vec::new(),
        }
    }

    fn scan(&self, bytes: &[u8], input: Input) -> Scan {
        // Most bytes start no secret, and this table rules them out cheaply.
        let mut can_start_a_secret = [false; 256];
        for prefix in self.prefixes() {
            can_start_a_secret[usize::from(prefix[0])] = true;
        }

        let mut secrets = Vec::new();
        let mut position = 0;
        while position < bytes.len() {
            if !can_start_a_secret[usize::from(bytes[position])] {
                position += 1;
                continue;
            }
            match self.match_start(&bytes[position..], input) {
                Some(Match::NeedsMoreInput) => break,
                Some(Match::Secret { length }) => {
                    secrets.push(position..position + length);
                    position += length;
                }
                None => position += 1,
            }
        }
        Scan {
            secrets,
            searched: position,
        }
    }

    /// Returns everything that a secret can start with. None of these is empty.
    fn prefixes(&self) -> impl Iterator<Item = &[u8]> {
        let values = self.values.iter().map(Vec::as_slice);
        let token_prefixes = TOKEN_SHAPES.iter().map(|shape| shape.prefix.as_bytes());
        values.chain(token_prefixes).chain([PEM_START])
    }

    /// Tests whether `rest`, which is not empty, starts with a secret.
    fn match_start(&self, rest: &[u8], input: Input) -> Option<Match> {
        for shape in TOKEN_SHAPES {
            if let Some(found) = shape.match_start(rest, input) {
                return Some(found);
            }
        }

        // This comes before the known values, because a short value may be the start of a longer value.
        let is_cut_off = |prefix: &[u8]| prefix.len() > rest.len() && prefix.starts_with(rest);
        if input == Input::Partial && self.prefixes().any(is_cut_off) {
            return Some(Match::NeedsMoreInput);
        }

        if let Some(value) = self.values.iter().find(|value| rest.starts_with(value)) {
            return Some(Match::Secret { length: value.len() });
        }
        match_private_key(rest, input)
    }
}

impl TokenShape {
    const fn new(prefix: &'static str, punctuation: &'static str, length: RangeInclusive<usize>) -> Self {
        Self {
            prefix,
            punctuation,
            length,
        }
    }

    /// Tests whether `rest`, which is not empty, starts with a token of this shape.
    fn match_start(&self, rest: &[u8], input: Input) -> Option<Match> {
        let prefix = self.prefix.as_bytes();
        // Comparing one byte is quicker than comparing the prefix, and it rules out most shapes.
        if prefix[0] != rest[0] {
            return None;
        }
        let body = rest.strip_prefix(prefix)?;

        // One byte past the longest token is enough to tell that a word is too long to be a token.
        let length = body
            .iter()
            .take(self.length.end() + 1)
            .take_while(|byte| byte.is_ascii_alphanumeric() || self.punctuation.as_bytes().contains(byte))
            .count();

        if input == Input::Partial && length == body.len() {
            Some(Match::NeedsMoreInput)
        } else if self.length.contains(&length) {
            Some(Match::Secret {
                length: prefix.len() + length,
            })
        } else {
            None
        }
    }
}

/// Tests whether `rest` starts with a private key. The match covers the heading and the key's data.
fn match_private_key(rest: &[u8], input: Input) -> Option<Match> {
    let after_start = rest.strip_prefix(PEM_START)?;
    let headings = PRIVATE_KEY_KINDS.map(|kind| format!("{kind}PRIVATE KEY-----"));
    let after_heading = headings
        .iter()
        .find_map(|heading| after_start.strip_prefix(heading.as_bytes()));
    let Some(body) = after_heading else {
        let is_cut_off = |heading: &String| heading.as_bytes().starts_with(after_start);
        if input == Input::Partial && headings.iter().any(is_cut_off) {
            return Some(Match::NeedsMoreInput);
        }
        return None;
    };

    let data_length = body
        .iter()
        .take(MAX_PRIVATE_KEY_BYTES)
        .take_while(|byte| is_private_key_byte(**byte))
        .count();
    if input == Input::Partial && data_length == body.len() {
        return Some(Match::NeedsMoreInput);
    }

    // The heading alone is no secret: the source code of a PEM parser has it too.
    let mut data = &body[..data_length];
    let mut words = data.split(u8::is_ascii_whitespace);
    if !words.any(|word| word.len() >= MIN_PRIVATE_KEY_LINE_BYTES) {
        return None;
    }

    // A backslash at the end escapes what follows the key, such as a quote in JSON, so it has to stay.
    while let Some(shorter) = data.strip_suffix(b"\\") {
        data = shorter;
    }
    let heading_length = rest.len() - body.len();
    Some(Match::Secret {
        length: heading_length + data.len(),
    })
}

/// Accepts base64, white space, and the backslash with which JSON writes a line break.
fn is_private_key_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte.is_ascii_whitespace() || b"+/=\\".contains(&byte)
}

fn password_in_url(url: &str) -> Option<&str> {
    let (_scheme, rest) = url.split_once("://")?;
    let authority = rest.split('/').next()?;
    let (login, _host) = authority.rsplit_once('@')?;
    let (_user, password) = login.split_once(':')?;
    Some(password)
}

/// Returns the text as it would stand between the quotes of a JSON string.
fn escape_for_json(text: &str) -> String {
    let quoted = serde_json::Value::from(text).to_string();
    quoted[1..quoted.len() - 1].to_owned()
}

impl Scan {
    /// Returns the searched part of `bytes`, with each secret replaced by the mask.
    fn mask(&self, bytes: &[u8]) -> Vec<u8> {
        let mut masked = Vec::with_capacity(self.searched);
        let mut copied_up_to = 0;
        for secret in &self.secrets {
            masked.extend_from_slice(&bytes[copied_up_to..secret.start]);
            masked.extend_from_slice(MASK);
            copied_up_to = secret.end;
        }
        masked.extend_from_slice(&bytes[copied_up_to..self.searched]);
        masked
    }
}

impl Redactor {
    /// Takes the next chunk, and returns as much of the stream as is now safe to show.
    pub fn push(&mut self, chunk: &[u8]) -> Vec<u8> {
        self.pending.extend_from_slice(chunk);
        self.redact_pending(Input::Partial)
    }

    /// Returns the redacted rest of the stream. Call it when the stream has ended.
    pub fn flush(&mut self) -> Vec<u8> {
        self.redact_pending(Input::Complete)
    }

    fn redact_pending(&mut self, input: Input) -> Vec<u8> {
        let scan = self.secrets.scan(&self.pending, input);
        let redacted = scan.mask(&self.pending);
        self.pending.drain(..scan.searched);
        redacted
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn secrets(values: &[&str]) -> Secrets {
        Secrets::default().with(values.iter().map(ToString::to_string))
    }

    #[test]
    fn secrets_are_redacted_wherever_the_chunks_split() {
        let token = "a1".repeat(18);
        let key = format!("-----BEGIN RSA PRIVATE KEY-----\n{}\n", "Ab+/".repeat(16));
        let input =
            format!("a sk-sk-dummy b sk-dummy-longer c sk-dummysk-dummy ghp_{token}. {key}-----END ghp_{token}");

        for chunk_size in 1..=input.len() {
            let mut redactor = secrets(&["sk-dummy", "sk-dummy-longer"]).stream();
            let mut output = Vec::new();
            for chunk in input.as_bytes().chunks(chunk_size) {
                output.extend(redactor.push(chunk));
            }
            output.extend(redactor.flush());

            let output = String::from_utf8(output).unwrap();
            assert_eq!(output.replace("[redacted]", "*"), "a sk-* b * c ** *. *-----END *");
        }
    }

    #[test]
    fn only_a_possible_start_of_a_secret_is_held_back() {
        let mut redactor = secrets(&["sk-dummy"]).stream();
        assert_eq!(redactor.push(b"working\n"), b"working\n");
        assert_eq!(redactor.push(b"a task"), b"a ta");
        assert_eq!(redactor.flush(), b"sk");
    }

    #[test]
    fn a_secret_escaped_for_json_is_redacted() {
        let redacted = secrets(&["pass\"word"]).redact(r#"{"out":"pass\"word"}"#);
        assert_eq!(redacted, r#"{"out":"[redacted]"}"#);
    }

    #[test]
    fn short_values_and_bare_prefixes_are_not_redacted() {
        let text = "1 is true; npm_config_cache; tokens start with ghp_; \"-----BEGIN PRIVATE KEY-----\" starts a key";
        assert_eq!(secrets(&["", "1", "true"]).redact(text), text);
    }

    #[test]
    fn a_variable_is_secret_by_its_name_or_by_a_password_in_its_url() {
        for (name, value, secret) in [
            ("ANTHROPIC_API_KEY", "sk-dummy\n", Some("sk-dummy")),
            ("my_token", "dummy-token", Some("dummy-token")),
            ("HTTPS_PROXY", "http://ada:p@ssword@proxy:3128/", Some("p@ssword")),
            ("HTTPS_PROXY", "http://proxy:3128/a:b@c", None),
            ("CLAUDE_CODE_MAX_OUTPUT_TOKENS", "128000", None),
            ("GOOGLE_APPLICATION_CREDENTIALS", "/etc/account.json", None),
        ] {
            assert_eq!(Secrets::in_variable(name, value).as_deref(), secret, "{name}");
        }
    }
}
