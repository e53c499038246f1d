//! Decides what a job may see of one setting of a package manager. Whatever is in doubt is removed.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;

use regex_lite::{Captures, Regex};

use crate::guard::Secrets;

/// Replaces an address that cannot be shown. Leaving the setting out would send the tool to the public registry.
pub const UNREACHABLE: &str = "https://removed-by-bm.invalid/";
/// Replaces any other value that cannot be shown.
pub const PLACEHOLDER: &str = "removed-by-bm";

/// The shortest run of random letters and digits that counts as a token in a plain value.
pub(super) const MIN_TOKEN_LENGTH: usize = 20;
/// The shortest run of random letters and digits that counts as a token in the path of a URL.
const MIN_TOKEN_LENGTH_IN_URL: usize = 16;
/// A run of letters with more capitals than this is taken for a token, and not for a name in camel case.
const MAX_CAPITALS_IN_WORD: usize = 4;

/// A setting whose name contains one of these words is taken for a credential.
const SECRET_WORDS: &[&str] = &[
    "token",
    "pass",
    "pwd",
    "auth",
    "secret",
    "key",
    "credential",
    "login",
    "username",
    "header",
    "cookie",
    "otp",
    "hook",
    "signing",
    "bearer",
];
/// A setting whose name ends in one of these words holds an address.
const ADDRESS_ENDINGS: &[&str] = &[
    "registry",
    "index",
    "url",
    "server",
    "proxy",
    "mirror",
    "links",
    "repository",
];
/// A setting whose name ends in one of these words holds the path of trusted certificates.
const CERTIFICATE_ENDINGS: &[&str] = &["cafile", "cafilepath", "cainfo", "truststore"];

/// Matches `${NAME}`, `${NAME:-default}` and Maven's `${env.NAME}`. The groups are the name and the default.
static VARIABLE_REFERENCE: LazyLock<Regex> =
    LazyLock::new(|| regex(r"\$\{(?:env\.)?([A-Z_][A-Z0-9_]*)\??(?::?-([^}]*))?\}"));
/// Matches the `://user:password@` of a URL.
static URL_LOGIN: LazyLock<Regex> = LazyLock::new(|| regex(r"://[^/\s]*@"));
/// Matches a URL. The group is everything after the scheme.
static URL: LazyLock<Regex> = LazyLock::new(|| regex(r#"[A-Za-z][A-Za-z0-9+]*://([^\s,|"']*)"#));
/// Matches a host and its port, with no login other than `git@`.
static PLAIN_HOST: LazyLock<Regex> = LazyLock::new(|| regex(r"^(git@)?([\w.${}-]*|\[[0-9a-fA-F:]+\])(:\d+)?$"));
static UUID: LazyLock<Regex> = LazyLock::new(|| regex(r"(?i)[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}"));

pub(super) fn regex(pattern: &str) -> Regex {
    Regex::new(pattern).expect("the pattern is a constant")
}

/// Who chose a setting's name, which decides whether the name says anything about the value.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum KeyOrigin {
    /// The tool defines the name, so a credential can be recognised by it.
    Tool,
    /// The user invented the name, so any plain word could be a password.
    User,
}

/// Cleans the settings of one file or variable, and remembers what it found in them.
pub(super) struct Cleaner<'a> {
    /// The operator's variables, which settings may refer to.
    operator: &'a BTreeMap<String, String>,
    /// The variables that the job gets unchanged.
    passed: &'a [(String, String)],
    /// Whether anything that could be a credential was removed or replaced.
    pub has_removed: bool,
    /// The hosts of the addresses that were kept.
    pub hosts: BTreeSet<String>,
    /// The files of trusted certificates that the settings name.
    pub certificates: Vec<String>,
}

impl<'a> Cleaner<'a> {
    pub fn new(operator: &'a BTreeMap<String, String>, passed: &'a [(String, String)]) -> Self {
        Self {
            operator,
            passed,
            has_removed: false,
            hosts: BTreeSet::new(),
            certificates: Vec::new(),
        }
    }

    /// Returns the value that the job may see, or `None` to leave the setting out.
    pub fn clean_setting(&mut self, key: &str, value: &str, origin: KeyOrigin) -> Option<String> {
        if matches!(value, "" | "true" | "false") || self.is_passed_reference(value) {
            return Some(value.to_owned());
        }

        let key = normalize_key(key);
        let is_secret_key = is_secret_name(&key);
        // A key such as `@auth0:registry` only looks like the name of a credential.
        let is_address = is_address_key(&key) && has_url(value);
        if is_secret_key && !is_address {
            return self.leave_out();
        }
        if origin == KeyOrigin::User && (is_secret_key || value.contains(char::is_whitespace)) {
            if has_url(value) {
                return Some(self.replace_address());
            }
            return self.leave_out();
        }

        let value = self.strip_logins(value);
        match self.expand_references(&key, &value) {
            Some(expanded) if has_url(&expanded) => Some(self.clean_words(&expanded)),
            Some(expanded) => self.clean_value_without_url(&key, &expanded, origin),
            None if is_address_key(&key) => Some(self.replace_address()),
            None => self.leave_out(),
        }
    }

    /// Notes that a setting is left out, and returns the `None` that stands for that.
    pub fn leave_out<T>(&mut self) -> Option<T> {
        self.has_removed = true;
        None
    }

    /// Notes that an address is removed, and returns the unreachable address that replaces it.
    pub fn replace_address(&mut self) -> String {
        self.has_removed = true;
        UNREACHABLE.to_owned()
    }

    /// Notes that a value is removed, and returns the placeholder that replaces it.
    pub fn replace_value(&mut self) -> String {
        self.has_removed = true;
        PLACEHOLDER.to_owned()
    }

    /// Returns whether the whole value is `${NAME}`, for a variable that the job gets.
    ///
    /// Such a value holds no secret itself. Keeping it lets `pass_env` supply the credential.
    pub fn is_passed_reference(&self, value: &str) -> bool {
        let Some(reference) = VARIABLE_REFERENCE.captures(value) else {
            return false;
        };
        let is_whole_value = reference[0].len() == value.len();
        let has_default = reference.get(2).is_some();
        is_whole_value && !has_default && self.is_passed(&reference[1])
    }

    /// Removes the login from each URL in `text`, and replaces any URL that may still hold a credential.
    pub fn clean_urls(&mut self, text: &str) -> String {
        let stripped = self.strip_logins(text);
        // Apart from `git@` and npm's `/@scope`, an `@` that is left follows a password with a slash or a space in it.
        let has_leftover_login = stripped.replace("://git@", "").replace("/@", "").contains('@');
        if has_leftover_login || has_known_token_format(&stripped) {
            return self.replace_address();
        }

        let cleaned = URL.replace_all(&stripped, |url: &Captures| self.clean_url(&url[0], &url[1]));
        if cleaned == text {
            text.to_owned()
        } else {
            without_go_fallback(&cleaned)
        }
    }

    fn clean_url(&mut self, url: &str, after_scheme: &str) -> String {
        let (host, path) = after_scheme.split_once('/').unwrap_or((after_scheme, ""));
        if !PLAIN_HOST.is_match(host) || url_path_may_hold_token(path) {
            return self.replace_address();
        }
        if !host.is_empty() {
            self.hosts.insert(host.to_owned());
        }
        url.to_owned()
    }

    fn clean_value_without_url(&mut self, normalized_key: &str, value: &str, origin: KeyOrigin) -> Option<String> {
        let is_path = value.starts_with(['/', '~']);
        if is_path && is_certificate_key(normalized_key) {
            self.certificates.push(value.to_owned());
        }

        let is_random = looks_random(value, MIN_TOKEN_LENGTH);
        if origin == KeyOrigin::User && (!is_path || is_random) {
            return self.leave_out();
        }

        // A proxy's address needs no scheme, as in `user:password@host`.
        let has_login = !is_path && value.contains('@') && (is_address_key(normalized_key) || value.contains(':'));
        if has_login {
            return Some(self.replace_address());
        }

        // Go's settings name modules, and a checksum database by its public key. Both can look random.
        let may_look_random = is_path || normalized_key.starts_with("go");
        if (is_random && !may_look_random) || has_known_token_format(value) {
            return Some(self.replace_value());
        }
        Some(self.clean_words(value))
    }

    /// Cleans a value that may be a list of options and URLs, such as `-Xmx1g -Dhttps.proxyPassword=x`.
    fn clean_words(&mut self, value: &str) -> String {
        let (secret_options, other_words): (Vec<_>, Vec<_>) =
            value.split_whitespace().partition(|word| is_secret_option(word));

        // After `--password x` or `-Dpassword="x y"`, the secret goes on in the next word.
        let ends_within_word = |option: &&str| option.contains('=') && !option.contains(['"', '\'', '\\']);
        if !secret_options.iter().all(ends_within_word) {
            return self.replace_value();
        }

        let kept = if secret_options.is_empty() {
            value.to_owned()
        } else {
            self.has_removed = true;
            other_words.join(" ")
        };
        if has_url(&kept) { self.clean_urls(&kept) } else { kept }
    }

    fn strip_logins(&mut self, text: &str) -> String {
        let stripped = URL_LOGIN.replace_all(text, |login: &Captures| match &login[0] {
            "://git@" => "://git@",
            _ => "://",
        });
        if stripped == text {
            return text.to_owned();
        }
        self.has_removed = true;
        without_go_fallback(&stripped)
    }

    /// Fills in the variables that the job lacks, since a tool may ignore a setting, or a whole file, that needs one.
    ///
    /// Returns `None` if such a variable is unset or may be secret.
    fn expand_references(&self, normalized_key: &str, value: &str) -> Option<String> {
        let mut expanded = String::new();
        let mut copied_up_to = 0;
        for reference in VARIABLE_REFERENCE.captures_iter(value) {
            let whole = reference.get(0).expect("group 0 is the whole match");
            let name = &reference[1];
            let default = reference.get(2).map(|default| default.as_str());
            if self.is_passed(name) && default.is_none() {
                continue;
            }

            let may_be_shown = name == "HOME" || (is_address_key(normalized_key) && !is_secret_name(name));
            if !may_be_shown {
                return None;
            }
            let replacement = self.operator.get(name).map(String::as_str).or(default)?;
            expanded += &value[copied_up_to..whole.start()];
            expanded += replacement;
            copied_up_to = whole.end();
        }
        expanded += &value[copied_up_to..];
        Some(expanded)
    }

    fn is_passed(&self, name: &str) -> bool {
        self.passed.iter().any(|(passed_name, _)| passed_name == name)
    }
}

/// Gives `cache-dir`, `cache_dir` and `cacheDir` one spelling, `cachedir`.
pub(super) fn normalize_key(key: &str) -> String {
    key.to_lowercase().replace(['-', '_'], "")
}

pub(super) fn has_url(text: &str) -> bool {
    text.contains("://")
}

pub(super) fn is_secret_name(name: &str) -> bool {
    let name = name.to_lowercase();
    name.ends_with("user") || SECRET_WORDS.iter().any(|word| name.contains(word))
}

/// Returns whether `text` holds something that the secret scanner recognises, such as a GitHub token.
pub(super) fn has_known_token_format(text: &str) -> bool {
    !Secrets::default().find(text.as_bytes()).is_empty()
}

/// Returns whether `text` holds a UUID, or `min_length` letters and digits in a row that do not read as a word.
pub(super) fn looks_random(text: &str, min_length: usize) -> bool {
    let is_random = |run: &str| {
        let has_digit = run.contains(|character: char| character.is_ascii_digit());
        let capitals = run.chars().filter(char::is_ascii_uppercase).count();
        run.len() >= min_length && (has_digit || capitals > MAX_CAPITALS_IN_WORD)
    };
    let mut runs = text.split(|character: char| !character.is_ascii_alphanumeric());
    runs.any(is_random) || UUID.is_match(text)
}

fn is_address_key(normalized_key: &str) -> bool {
    ADDRESS_ENDINGS.iter().any(|ending| normalized_key.ends_with(ending))
}

fn is_certificate_key(normalized_key: &str) -> bool {
    normalized_key == "cert"
        || CERTIFICATE_ENDINGS
            .iter()
            .any(|ending| normalized_key.ends_with(ending))
}

/// Returns whether a word is an option such as `--password` or `token=x`.
fn is_secret_option(word: &str) -> bool {
    let (name, value) = word.split_once('=').unwrap_or((word, ""));
    let is_option = name.starts_with('-') || !value.is_empty();
    is_option && !has_url(word) && is_secret_name(name)
}

fn url_path_may_hold_token(path: &str) -> bool {
    let has_parameters = path.contains(['?', '#', ';']);
    let announces_token = path
        .split('/')
        .any(|segment| matches!(segment, "auth" | "token" | "basic-auth"));
    has_parameters || announces_token || looks_random(path, MIN_TOKEN_LENGTH_IN_URL)
}

/// Keeps Go from going on to a public proxy when a private proxy refuses a job that has no credential.
///
/// In `GOPROXY`, `|` means "try the next proxy after any error". After `,` a refusal stops the download.
fn without_go_fallback(proxies: &str) -> String {
    proxies.replace('|', ",")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cleaned_setting_never_holds_a_credential() {
        let operator = [
            ("MIRROR", "https://ada:pw@a.test/"),
            ("MY_TOKEN", "pw"),
            ("OTHER", "pw"),
        ];
        let operator = operator.map(|(name, value)| (name.to_owned(), value.to_owned())).into();
        let passed = [("NPM_TOKEN".to_owned(), "pw".to_owned())];
        for (key, value, expected) in [
            (
                "registry",
                "https://a.test/npm/@acme/",
                Some("https://a.test/npm/@acme/"),
            ),
            ("@auth0:registry", "https://a.test/", Some("https://a.test/")),
            (
                "index-url",
                "https://ada:p@w@a.test:8443/simple",
                Some("https://a.test:8443/simple"),
            ),
            (
                "index-url",
                "https://pw@a.test/a https://b:pw@b.test/b",
                Some("https://a.test/a https://b.test/b"),
            ),
            ("index", "ssh://git@a.test/index", Some("ssh://git@a.test/index")),
            ("index-url", "https://ada:p/w@a.test/", Some(UNREACHABLE)),
            ("index-url", "https://ada:p w@a.test/", Some(UNREACHABLE)),
            ("index-url", "https://a.test/simple?sig=pw", Some(UNREACHABLE)),
            ("index-url", "https://a.test/Zx81kQp0Lm27RtYw/simple", Some(UNREACHABLE)),
            ("proxy", "ada:pw@a.test:3128", Some(UNREACHABLE)),
            ("GOPROXY", "https://ada:pw@a.test|direct", Some("https://a.test,direct")),
            ("GOPROXY", "https://a.test|direct", Some("https://a.test|direct")),
            ("GOPRIVATE", "a.test/auth,*.b.test", Some("a.test/auth,*.b.test")),
            ("registry", "${MIRROR}", Some("https://a.test/")),
            ("registry", "${UNSET}", Some(UNREACHABLE)),
            ("registry", "https://a.test/${MY_TOKEN}/", Some(UNREACHABLE)),
            ("tag", "${OTHER}", None),
            ("//a.test/:_authToken", "pw", None),
            ("//a.test/:_authToken", "${MY_TOKEN}", None),
            ("//a.test/:_authToken", "${NPM_TOKEN}", Some("${NPM_TOKEN}")),
            ("//a.test/:_authToken", "${NPM_TOKEN:-pw}", None),
            ("always-auth", "true", Some("true")),
            ("jvmargs", "-Xmx1g -Dhttps.proxyPassword=pw", Some("-Xmx1g")),
            ("args", "--password pw", Some(PLACEHOLDER)),
        ] {
            let cleaned = Cleaner::new(&operator, &passed).clean_setting(key, value, KeyOrigin::Tool);
            assert_eq!(cleaned.as_deref(), expected, "{key} = {value}");
        }
    }
}
