//! Finds secrets by their value or their shape, and hides them in text and in a stream that may split one.

use std::ops::{Range, RangeInclusive};

const MASK: &[u8] = b"[redacted]";
/// Hiding anything shorter would garble ordinary output.
const SHORTEST: usize = 6;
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

const KEY_START: &[u8] = b"-----BEGIN ";
const KEY_KINDS: [&str; 6] = ["", "RSA ", "EC ", "DSA ", "OPENSSH ", "ENCRYPTED "];
const LONGEST_KEY: usize = 16 * 1024;

/// A token's start, the characters that follow besides letters and digits, and how many of them.
const SHAPES: &[(&str, &str, RangeInclusive<usize>)] = &[
    ("ghp_", "", 30..=255),
    ("gho_", "", 30..=255),
    ("ghu_", "", 30..=255),
    ("ghr_", "", 30..=255),
    ("ghs_", "._-", 30..=2_000),
    ("github_pat_", "_", 40..=255),
    ("glpat-", "._-", 20..=255),
    ("sk-ant-", "_-", 32..=255),
    ("sk-proj-", "_-", 40..=255),
    ("sk-svcacct-", "_-", 40..=255),
    ("sk_live_", "", 20..=255),
    ("xoxb-", "-", 20..=255),
    ("xoxp-", "-", 20..=255),
    ("npm_", "", 36..=36),
    ("pypi-AgE", "_-", 50..=1_000),
    ("AKIA", "", 16..=16),
    ("ASIA", "", 16..=16),
    ("AIza", "_-", 35..=35),
];

/// The values that are known to be secret. The well-known shapes always count too.
#[derive(Debug, Clone, Default)]
pub struct Secrets {
    /// Longest first, so that a secret that begins with another is hidden whole.
    values: Vec<Vec<u8>>,
}

#[derive(Clone)]
pub struct Redactor {
    secrets: Secrets,
    /// The end of the stream so far, if the next chunk could make a secret of it.
    held: Vec<u8>,
}

enum Match {
    Secret(usize),
    /// It depends on what follows.
    Unsure,
}

impl Secrets {
    pub fn with(mut self, values: impl IntoIterator<Item = String>) -> Self {
        let long = values.into_iter().filter(|value| value.len() >= SHORTEST);
        self.values.extend(
            long.flat_map(|value| [as_in_json(&value), value])
                .map(String::into_bytes),
        );
        self.values.sort_by(|a, b| b.len().cmp(&a.len()).then(a.cmp(b)));
        self.values.dedup();
        self
    }

    /// The secret in a variable, going by its name or by a password in its URL.
    pub fn in_variable(name: &str, value: &str) -> Option<String> {
        let in_url = || {
            Some(
                value
                    .split_once("://")?
                    .1
                    .split('/')
                    .next()?
                    .rsplit_once('@')?
                    .0
                    .split_once(':')?
                    .1,
            )
        };
        let is_named = name
            .to_ascii_uppercase()
            .split('_')
            .any(|word| SECRET_WORDS.contains(&word));
        let is_path = value.starts_with("~/") || (value.starts_with('/') && value.contains('.'));
        (is_named && !is_path)
            .then(|| value.trim())
            .or_else(in_url)
            .map(str::to_owned)
    }

    /// Whether a value could not be in someone's work by chance, as a password such as `postgres` could.
    pub fn is_distinctive(value: &str) -> bool {
        value.len() >= 20 || (value.len() >= 8 && !value.chars().all(char::is_alphabetic))
    }

    /// Do this before cutting a text, or half a secret could remain.
    pub fn redact(&self, text: &str) -> String {
        let (found, end) = self.scan(text.as_bytes(), true);
        String::from_utf8_lossy(&masked(&text.as_bytes()[..end], &found)).into_owned()
    }

    pub fn find(&self, bytes: &[u8]) -> Vec<Range<usize>> {
        self.scan(bytes, true).0
    }

    pub fn stream(&self) -> Redactor {
        Redactor {
            secrets: self.clone(),
            held: Vec::new(),
        }
    }

    /// The secrets, and how much of the input is decided.
    fn scan(&self, input: &[u8], is_whole: bool) -> (Vec<Range<usize>>, usize) {
        let mut can_start = [false; 256];
        let starts = self
            .values
            .iter()
            .map(|value| value[0])
            .chain(SHAPES.iter().map(|shape| shape.0.as_bytes()[0]));
        starts
            .chain([KEY_START[0]])
            .for_each(|byte| can_start[usize::from(byte)] = true);
        let (mut found, mut at) = (Vec::new(), 0);
        while at < input.len() {
            match if can_start[input[at] as usize] {
                self.sight(&input[at..], is_whole)
            } else {
                None
            } {
                Some(Match::Unsure) => break,
                Some(Match::Secret(length)) => {
                    found.push(at..at + length);
                    at += length;
                }
                None => at += 1,
            }
        }
        (found, at)
    }

    fn sight(&self, rest: &[u8], is_whole: bool) -> Option<Match> {
        let unsure = |is_unsure: bool| (is_unsure && !is_whole).then_some(Match::Unsure);
        for (start, marks, lengths) in SHAPES.iter().filter(|shape| shape.0.as_bytes()[0] == rest[0]) {
            let Some(body) = rest.strip_prefix(start.as_bytes()) else {
                continue;
            };
            let fits = |byte: &&u8| byte.is_ascii_alphanumeric() || marks.as_bytes().contains(byte);
            let length = body.iter().take(lengths.end() + 1).take_while(fits).count();
            let seen = lengths.contains(&length).then_some(Match::Secret(start.len() + length));
            if let Some(sighting) = unsure(length == body.len()).or(seen) {
                return Some(sighting);
            }
        }
        let is_cut_off = |start: &[u8]| start.len() > rest.len() && start.starts_with(rest);
        let mut starts = self
            .values
            .iter()
            .map(Vec::as_slice)
            .chain(SHAPES.iter().map(|shape| shape.0.as_bytes()));
        let known = || {
            self.values
                .iter()
                .find(|value| rest.starts_with(value))
                .map(|value| Match::Secret(value.len()))
        };
        unsure(!is_whole && (starts.any(is_cut_off) || is_cut_off(KEY_START)))
            .or_else(known)
            .or_else(|| private_key(rest, is_whole))
    }
}

/// The heading alone is no secret: a parser's source has it too.
fn private_key(rest: &[u8], is_whole: bool) -> Option<Match> {
    let after = rest.strip_prefix(KEY_START)?;
    let headings = KEY_KINDS.map(|kind| format!("{kind}PRIVATE KEY-----"));
    let Some(body) = headings
        .iter()
        .find_map(|heading| after.strip_prefix(heading.as_bytes()))
    else {
        return (!is_whole && headings.iter().any(|it| it.as_bytes().starts_with(after))).then_some(Match::Unsure);
    };
    let fits = |byte: &&u8| byte.is_ascii_alphanumeric() || byte.is_ascii_whitespace() || b"+/=\\".contains(byte);
    let length = body.iter().take(LONGEST_KEY).take_while(fits).count();
    if length == body.len() && !is_whole {
        return Some(Match::Unsure);
    }
    let has_key_data = body[..length]
        .split(u8::is_ascii_whitespace)
        .any(|word| word.len() >= 32);
    let length = body[..length]
        .iter()
        .rposition(|byte| *byte != b'\\')
        .map_or(0, |last| last + 1);
    has_key_data.then_some(Match::Secret(rest.len() - body.len() + length))
}

impl Redactor {
    /// Returns as much of the stream as is now safe to show.
    pub fn push(&mut self, chunk: &[u8]) -> Vec<u8> {
        self.held.extend_from_slice(chunk);
        self.release(false)
    }

    /// Returns what was held back, at the end of the stream.
    pub fn flush(&mut self) -> Vec<u8> {
        self.release(true)
    }

    fn release(&mut self, is_whole: bool) -> Vec<u8> {
        let (found, end) = self.secrets.scan(&self.held, is_whole);
        let shown = masked(&self.held[..end], &found);
        self.held.drain(..end);
        shown
    }
}

fn masked(input: &[u8], secrets: &[Range<usize>]) -> Vec<u8> {
    let (mut shown, mut copied) = (Vec::with_capacity(input.len()), 0);
    for secret in secrets {
        shown.extend_from_slice(&input[copied..secret.start]);
        shown.extend_from_slice(MASK);
        copied = secret.end;
    }
    shown.extend_from_slice(&input[copied..]);
    shown
}

/// Agents that stream JSON escape the quotes, backslashes and newlines of a secret.
fn as_in_json(secret: &str) -> String {
    let quoted = serde_json::Value::from(secret).to_string();
    quoted[1..quoted.len() - 1].to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hiding(values: &[&str]) -> Secrets {
        Secrets::default().with(values.iter().map(ToString::to_string))
    }

    #[test]
    fn secrets_are_hidden_wherever_the_chunks_split() {
        let (token, key) = (
            "a1".repeat(18),
            format!("-----BEGIN RSA PRIVATE KEY-----\n{}\n", "Ab+/".repeat(16)),
        );
        let input =
            format!("a sk-sk-dummy b sk-dummy-longer c sk-dummysk-dummy ghp_{token}. {key}-----END ghp_{token}");
        for size in 1..=input.len() {
            let mut redactor = hiding(&["sk-dummy", "sk-dummy-longer"]).stream();
            let mut shown: Vec<u8> = input
                .as_bytes()
                .chunks(size)
                .flat_map(|chunk| redactor.push(chunk))
                .collect();
            shown.extend(redactor.flush());
            assert_eq!(
                String::from_utf8(shown).unwrap().replace("[redacted]", "*"),
                "a sk-* b * c ** *. *-----END *"
            );
        }
    }

    #[test]
    fn only_a_possible_start_of_a_secret_is_held_back() {
        let mut redactor = hiding(&["sk-dummy"]).stream();
        assert_eq!(redactor.push(b"working\n"), b"working\n");
        assert_eq!(redactor.push(b"a task"), b"a ta");
        assert_eq!(redactor.flush(), b"sk");
    }

    #[test]
    fn a_secret_escaped_for_json_is_hidden() {
        assert_eq!(
            hiding(&["pass\"word"]).redact(r#"{"out":"pass\"word"}"#),
            r#"{"out":"[redacted]"}"#
        );
    }

    #[test]
    fn short_values_and_mere_mentions_are_left_alone() {
        let text = "1 is true; npm_config_cache; tokens start with ghp_; \"-----BEGIN PRIVATE KEY-----\" starts a key";
        assert_eq!(hiding(&["", "1", "true"]).redact(text), text);
    }

    #[test]
    fn keys_tokens_and_passwords_in_urls_are_secret() {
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
