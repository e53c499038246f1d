//! Removes secrets from the settings and text of a report.
//!
//! A secret is found in three ways, since each way misses some:
//!
//! - By key: in settings, everything below a key such as `credentials`, `env` or `notifications`.
//! - By value: every value that the machine is known to hold as a secret, wherever it appears.
//! - By shape: a login in a URL, `SOME_TOKEN=value`, an `Authorization` header, or a well-known form of token.

use std::sync::LazyLock;

use percent_encoding::percent_decode_str;
use regex_lite::{Captures, Regex};
use serde_yaml::Value;

use crate::guard::Secrets;
use crate::util::text::yaml;

const MASK: &str = "[redacted]";

/// A name that has one of these words names a secret, as in `gh_token` or `--api-key`.
const SECRET_WORDS: [&str; 13] = [
    "apikey",
    "auth",
    "authorization",
    "cookie",
    "credential",
    "credentials",
    "dsn",
    "key",
    "passphrase",
    "passwd",
    "password",
    "secret",
    "token",
];
/// A key that has one of these words holds values that may be secret, such as a webhook's URL.
const SENSITIVE_WORDS: [&str; 7] = [
    "discord",
    "env",
    "header",
    "headers",
    "notifications",
    "smtp",
    "webhook",
];
/// A key that holds names of variables. The names are harmless, and the variables' values may be secret.
const VARIABLE_NAMES_KEY: &str = "pass_env";
/// A key below `notifications` that holds only names of events.
const EVENTS_KEY: &str = "events";

/// Patterns for secrets in free text. In each pattern, the group `secret` is the part to hide.
static SHAPES: LazyLock<Vec<Regex>> = LazyLock::new(|| {
    // The end of a name that `secrecy_of_key` takes for a secret's name.
    let secret_name = format!(r"(?i:{})(?:[_-][\w-]*)?", SECRET_WORDS.join("|"));
    let patterns = [
        // A URL's user and password, in any scheme. A password may hold `/` or `@`.
        r#"://(?<secret>[^\s/:@"']*:[^\s"']*)@"#,
        // A token in place of the user's name. SSH is left out, because its user is usually `git`.
        r#"(?i)\b(?:https?|smtps?|socks5h?)://(?<secret>[^\s/"']+)@"#,
        // A variable, a flag or a URL's parameter.
        &format!(r#"{secret_name}=(?<secret>"[^"\n]*"|'[^'\n]*'|[^\s&"'`]+)"#),
        // A flag with its value as the next word.
        &format!(r#"--[\w-]*{secret_name} +(?<secret>[^\s"'`<-][^\s"'`]*)"#),
        // A member of a JSON object.
        &format!(r#"{secret_name}": *"(?<secret>[^"\n]+)""#),
        // An HTTP header.
        r#"(?i)\bauthorization: *(?:bearer +|basic +|token +)?(?<secret>[^\s"']+)"#,
        r"\bBearer +(?<secret>[\w.~+/=-]{8,})",
        // Discord's and Slack's webhooks, and Telegram's and Matrix's tokens.
        r"(?:/api/webhooks/|hooks\.slack\.com/)(?<secret>[\w/-]+)",
        r"(?<secret>\d{6,}:[\w-]{30,})",
        r"\b(?<secret>syt_\w{20,})",
    ];
    let compile = |pattern| Regex::new(pattern).expect("a valid pattern");
    patterns.into_iter().map(compile).collect()
});

/// Which values of a file are secrets.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scope {
    SecretKeys,
    AllValues,
}

/// How a value in the settings is treated. The keys above the value decide it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Secrecy {
    Public,
    /// Hidden in the settings. Elsewhere it is hidden only if it is distinctive, since it may be a word like `debug`.
    Sensitive,
    /// Hidden everywhere.
    Secret,
}

pub struct Redactor {
    secrets: Secrets,
}

impl Redactor {
    pub fn new(secrets: Vec<String>) -> Self {
        let mut values = Vec::new();
        for secret in &secrets {
            values.push(secret.trim().to_owned());
            // A log may hold only some lines of a private key, or may have joined them.
            let lines = secret.lines().map(str::trim);
            values.extend(lines.filter(|line| Secrets::is_distinctive(line)).map(str::to_owned));
        }
        Self {
            secrets: Secrets::default().with(values),
        }
    }

    /// Returns free text, such as a log, with secrets removed by value and by shape.
    pub fn text(&self, text: &str) -> String {
        let mut text = self.secrets.redact(text);
        for shape in SHAPES.iter() {
            text = shape.replace_all(&text, mask_match).into_owned();
        }
        text
    }

    /// Returns what may be shown of an environment variable's value.
    pub fn variable(&self, name: &str, value: &str) -> String {
        if secrecy_of_key(name) == Secrecy::Public || value.is_empty() {
            self.text(value)
        } else {
            MASK.to_owned()
        }
    }

    /// Returns a YAML file with its secrets removed. Comments are dropped, because an old token is often kept in one.
    pub fn settings(&self, text: &str) -> String {
        let Some(mut settings) = parse_mapping(text) else {
            return outline(text);
        };
        visit_values(&mut settings, "", Secrecy::Public, &mut |value, _key, secrecy| {
            if secrecy != Secrecy::Public {
                *value = Value::from(MASK);
            } else if let Value::String(text) = value {
                // This is done before the text is written as YAML, which may escape a secret's characters.
                *text = self.text(text);
            }
        });
        yaml::write(&settings).unwrap_or_else(|_| outline(text))
    }
}

/// Returns the secrets in a YAML or JSON file, even if the file cannot be parsed.
pub fn secrets_in_settings(text: &str, scope: Scope) -> Vec<String> {
    let outermost = match scope {
        Scope::SecretKeys => Secrecy::Public,
        Scope::AllValues => Secrecy::Secret,
    };
    let Some(mut settings) = parse_mapping(text) else {
        return secrets_in_broken_settings(text, outermost);
    };

    let mut secrets = Vec::new();
    visit_values(&mut settings, "", outermost, &mut |value, key, secrecy| {
        let text = match value {
            Value::String(text) => text.clone(),
            Value::Number(number) => number.to_string(),
            _ => return,
        };
        if key == VARIABLE_NAMES_KEY {
            let passed = std::env::var_os(&text).unwrap_or_default();
            secrets.extend(secrets_in_value(&passed.to_string_lossy(), Secrecy::Sensitive));
        }
        secrets.extend(secrets_in_value(&text, secrecy));
    });
    secrets
}

/// Returns the secrets in an environment variable.
pub fn secrets_in_variable(name: &str, value: &str) -> Vec<String> {
    let mut secrets = secrets_in_text(value);
    if let Some(secret) = Secrets::in_variable(name, value) {
        // Another program's `SOME_KEY` may hold an ordinary word.
        if name.starts_with("BM_") || Secrets::is_distinctive(&secret) {
            secrets.push(secret);
        }
    }
    secrets
}

/// Returns the secrets that can be told by their shape, so that they can be hidden where they stand alone too.
pub fn secrets_in_text(text: &str) -> Vec<String> {
    let mut secrets = Vec::new();
    for shape in SHAPES.iter() {
        for found in shape.captures_iter(text) {
            let secret = found["secret"].trim_matches(['"', '\'']);
            // A login is `user:password`, either part of which may be a token, and may be percent-encoded.
            let (user, password) = secret.split_once(':').unwrap_or_default();
            for part in [secret, user, password] {
                let decoded = percent_decode_str(part).decode_utf8_lossy();
                secrets.extend([part.to_owned(), decoded.into_owned()]);
            }
        }
    }
    secrets.retain(|secret| Secrets::is_distinctive(secret));
    secrets
}

fn secrets_in_value(value: &str, secrecy: Secrecy) -> Vec<String> {
    let mut secrets = secrets_in_text(value);
    let is_secret = match secrecy {
        Secrecy::Public => false,
        Secrecy::Sensitive => Secrets::is_distinctive(value),
        Secrecy::Secret => true,
    };
    if !is_secret {
        return secrets;
    }
    secrets.push(value.to_owned());

    // A webhook's secret is usually the end of its URL, which a message may quote without the rest.
    if let Some((_, address)) = value.split_once("://")
        && let Some((_, last_segment)) = address.rsplit_once('/')
        && Secrets::is_distinctive(last_segment)
    {
        secrets.push(last_segment.to_owned());
    }
    secrets
}

/// Guesses the secrets in a file that is not valid YAML, from the words that follow a secret key or are indented below it.
fn secrets_in_broken_settings(text: &str, outermost: Secrecy) -> Vec<String> {
    let mut secrets = secrets_in_text(text);
    // The indentation of the line whose key made the following lines sensitive.
    let mut sensitive_block: Option<usize> = None;

    for line in text.lines().filter(|line| !line.trim().is_empty()) {
        let indent = line.len() - line.trim_start().len();
        let is_list_item = line.trim_start().starts_with('-');
        // YAML allows a list's items to be indented no further than the list's key.
        sensitive_block = sensitive_block.filter(|start| indent > *start || (indent == *start && is_list_item));
        let mut secrecy = match sensitive_block {
            Some(_) => outermost.max(Secrecy::Sensitive),
            None => outermost,
        };

        let words = line.split(|c: char| c.is_whitespace() || "{}[],\"'".contains(c));
        for word in words {
            if let Some(key) = word.strip_suffix(':') {
                secrecy = secrecy_below(key, secrecy);
            } else {
                secrets.extend(secrets_in_value(word, secrecy));
            }
        }
        if secrecy != Secrecy::Public && sensitive_block.is_none() {
            sensitive_block = Some(indent);
        }
    }
    secrets
}

/// Returns `None` unless the text is a YAML mapping. In any other text, no key can vouch for a value.
fn parse_mapping(text: &str) -> Option<Value> {
    let value: Value = serde_yaml::from_str(text).ok()?;
    if value.is_mapping() { Some(value) } else { None }
}

/// Calls `visit` with each string and number, the nearest key above it, and its secrecy.
fn visit_values(value: &mut Value, key: &str, secrecy: Secrecy, visit: &mut impl FnMut(&mut Value, &str, Secrecy)) {
    match value {
        Value::Null | Value::Bool(_) => {}
        Value::String(_) | Value::Number(_) => visit(value, key, secrecy),
        Value::Tagged(tagged) => visit_values(&mut tagged.value, key, secrecy, visit),
        Value::Mapping(entries) => {
            for (key, inner) in entries.iter_mut() {
                let key = key.as_str().unwrap_or_default();
                visit_values(inner, key, secrecy_below(key, secrecy), visit);
            }
        }
        Value::Sequence(items) => {
            // In a list of arguments, a flag such as `--api-key` is the key of the next item.
            let mut of_next_item = secrecy;
            for item in items {
                let of_this_item = of_next_item;
                of_next_item = match item.as_str() {
                    Some(flag) if flag.starts_with('-') && !flag.contains('=') => secrecy.max(secrecy_of_key(flag)),
                    _ => secrecy,
                };
                visit_values(item, key, of_this_item, visit);
            }
        }
    }
}

fn secrecy_below(key: &str, above: Secrecy) -> Secrecy {
    if key == EVENTS_KEY && above == Secrecy::Sensitive {
        return Secrecy::Public;
    }
    above.max(secrecy_of_key(key))
}

fn secrecy_of_key(key: &str) -> Secrecy {
    if key == VARIABLE_NAMES_KEY {
        return Secrecy::Public;
    }
    let key = key.to_lowercase();
    let words: Vec<_> = key.split(|c: char| !c.is_ascii_alphanumeric()).collect();
    // `ends_with` also finds names such as `accessToken` and `PGPASSWORD`.
    let has_secret_word = SECRET_WORDS
        .iter()
        .any(|secret| words.iter().any(|word| word.ends_with(secret)));

    if has_secret_word {
        Secrecy::Secret
    } else if SENSITIVE_WORDS.iter().any(|sensitive| words.contains(sensitive)) {
        Secrecy::Sensitive
    } else {
        Secrecy::Public
    }
}

/// Returns the text of a match of one of the [`SHAPES`], with its secret masked.
fn mask_match(found: &Captures) -> String {
    let whole = found.get(0).expect("group 0 is the whole match");
    let secret = found.name("secret").expect("every shape has this group");
    let text = whole.as_str();
    let before = &text[..secret.start() - whole.start()];
    let after = &text[secret.end() - whole.start()..];
    format!("{before}{MASK}{after}")
}

/// Returns the indentation and the first key of each line, for a file in which secrets cannot be told from the rest.
fn outline(text: &str) -> String {
    static LINE_START: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"^[ \t]*(?:- +)*(?:[A-Za-z_][\w-]{0,31}:(?: +|$))?").expect("a valid pattern"));

    let mut lines = Vec::new();
    for line in text.lines() {
        let start = LINE_START.find(line).map_or("", |found| found.as_str());
        if line[start.len()..].trim().is_empty() {
            lines.push(start.to_owned());
        } else {
            lines.push(format!("{start}{MASK}"));
        }
    }
    // The note comes last, so that the line numbers in an error still fit.
    lines.push("# This file is not a valid YAML mapping, so only its keys are shown.".to_owned());
    lines.join("\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn knowing_nothing() -> Redactor {
        Redactor::new(Vec::new())
    }

    #[test]
    fn a_secret_in_text_is_known_by_its_shape() {
        for (text, expected) in [
            ("postgres://ada:p/w@d@db.test/app", "postgres://*@db.test/app"),
            ("https://dummy@git.test/app", "https://*@git.test/app"),
            ("PGPASSWORD=dummy make test", "PGPASSWORD=* make test"),
            ("API_KEY='two words' make", "API_KEY=* make"),
            (
                "url=http://a.test/?a=1&token=dummy&b=2",
                "url=http://a.test/?a=1&token=*&b=2",
            ),
            ("url=http://a.test/?token=dummy", "url=http://a.test/?token=*"),
            ("http://a.test/#token=dummy", "http://a.test/#token=*"),
            ("args=MY_TOKEN_2=du#m=my make", "args=MY_TOKEN_2=* make"),
            ("tool --api-key dummy --port 80", "tool --api-key * --port 80"),
            ("tool --verbose --token dummy", "tool --verbose --token *"),
            (
                r#"{"id": "7", "accessToken": "dummy"}"#,
                r#"{"id": "7", "accessToken": "*"}"#,
            ),
            ("Authorization: Bearer dummy", "Authorization: Bearer *"),
            (
                "https://chat.test/api/webhooks/1/dummy",
                "https://chat.test/api/webhooks/*",
            ),
        ] {
            let once = knowing_nothing().text(text);
            assert_eq!(once.replace(MASK, "*"), expected);
            assert_eq!(knowing_nothing().text(&once), once, "a second pass changed it");
        }
    }

    #[test]
    fn ordinary_text_stays_as_it_is() {
        for text in [
            "ssh://git@git.test/app http://127.0.0.1:8484/webhook",
            "ok       token: It is ada's, with the scopes `repo` and `project`",
            "step{issue=3 hat=coder} input_tokens=1200 BM_KEYRING=off",
        ] {
            assert_eq!(knowing_nothing().text(text), text);
        }
    }

    #[test]
    fn settings_keep_their_keys_and_lose_their_secrets() {
        let settings = "# was: dummy\n\
            daemon: {webhook: true, port: 1}\n\
            credentials: {pin: 1234}\n\
            notifications: [{slak: dummy, events: [gate]}]\n\
            agent: {env: {MODE: dummy}, pass_env: [NAME], args: [--api-key, dummy, --fast]}\n";
        let expected = "{daemon: {webhook: true, port: 1}, credentials: {pin: '*'}, \
            notifications: [{slak: '*', events: [gate]}], \
            agent: {env: {MODE: '*'}, pass_env: [NAME], args: [--api-key, '*', --fast]}}";
        let shown = knowing_nothing().settings(settings);
        assert!(!shown.contains("dummy"), "{shown}");
        assert_eq!(parse_mapping(&shown.replace(MASK, "*")), parse_mapping(expected));
    }

    #[test]
    fn a_broken_file_shows_only_its_keys() {
        let shown = knowing_nothing().settings("teams:\n- name: [t\n  gh_token dummy\n");
        assert!(
            shown.starts_with("teams:\n- name: [redacted]\n  [redacted]\n"),
            "{shown}"
        );
    }

    #[test]
    fn the_secrets_of_a_broken_file_are_still_found() {
        let broken = "name: [team-one-1\nenv:\n  MODE: dummy-1-value\nsecret: {x: \"hunter\"\npath: /home/ada/team\n";
        let secrets = secrets_in_settings(broken, Scope::SecretKeys);
        assert_eq!(
            Redactor::new(secrets).text("team-one-1 dummy-1-value hunter /home/ada/team"),
            "team-one-1 [redacted] [redacted] /home/ada/team"
        );
    }
}
