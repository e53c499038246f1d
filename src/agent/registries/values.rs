//! Decides what a job may see of one setting of a package manager. Whatever is in doubt is removed.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;

use regex_lite::{Captures, Regex};

use crate::guard::Secrets;

/// Stands for an address that cannot be shown. Leaving the setting out would send the tool to the public registry.
pub const UNREACHABLE: &str = "https://removed-by-bm.invalid/";
/// Stands for any other value that cannot be shown.
pub const PLACEHOLDER: &str = "removed-by-bm";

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
const CERTIFICATE_ENDINGS: &[&str] = &["cafile", "cafilepath", "cainfo", "truststore"];

/// As in `${NAME}`, `${NAME:-default}` and Maven's `${env.NAME}`.
static REFERENCE: LazyLock<Regex> = LazyLock::new(|| pattern(r"\$\{(?:env\.)?([A-Z_][A-Z0-9_]*)\??(?::?-([^}]*))?\}"));
static LOGIN: LazyLock<Regex> = LazyLock::new(|| pattern(r"://[^/\s]*@"));
static ADDRESS: LazyLock<Regex> = LazyLock::new(|| pattern(r#"[A-Za-z][A-Za-z0-9+]*://([^\s,|"']*)"#));
static HOST: LazyLock<Regex> = LazyLock::new(|| pattern(r"^(git@)?([\w.${}-]*|\[[0-9a-fA-F:]+\])(:\d+)?$"));

pub(super) fn pattern(text: &str) -> Regex {
    Regex::new(text).expect("the pattern is a constant")
}

/// Whether a setting's name says what its value is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Names {
    /// The tool defines them, so a credential can be told by its name.
    Defined,
    /// The user invents them, so any plain word could be a password.
    Invented,
}

/// Cleans the settings of one file or variable, and remembers what it met.
pub(super) struct Cleaner<'a> {
    operator: &'a BTreeMap<String, String>,
    /// What the job gets unchanged.
    passed: &'a [(String, String)],
    pub has_removed: bool,
    pub hosts: BTreeSet<String>,
    /// Files of trusted certificates that the settings name.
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

    /// The value to show, or `None` to leave the setting out.
    pub fn setting(&mut self, key: &str, value: &str, names: Names) -> Option<String> {
        let key = plain_key(key);
        if matches!(value, "" | "true" | "false") || self.is_passed_reference(value) {
            return Some(value.to_owned());
        }
        let is_address_key = ADDRESS_ENDINGS.iter().any(|ending| key.ends_with(ending));
        if is_secret_name(&key) && !(is_address_key && value.contains("://")) {
            return self.remove();
        }
        if names == Names::Invented && (is_secret_name(&key) || value.contains(char::is_whitespace)) {
            return if value.contains("://") {
                Some(self.unreachable())
            } else {
                self.remove()
            };
        }
        let value = self.without_logins(value);
        let Some(value) = self.expand(&value, is_address_key) else {
            return if is_address_key {
                Some(self.unreachable())
            } else {
                self.remove()
            };
        };
        if value.contains("://") {
            return self.words(&value);
        }
        let is_path = value.starts_with(['/', '~']);
        if is_path && (key == "cert" || CERTIFICATE_ENDINGS.iter().any(|ending| key.ends_with(ending))) {
            self.certificates.push(value.clone());
        }
        if names == Names::Invented && (!is_path || looks_random(&value, 20)) {
            return self.remove();
        }
        // A proxy's address needs no scheme.
        if !is_path && value.contains('@') && (is_address_key || value.contains(':')) {
            return Some(self.unreachable());
        }
        // Go's settings name modules, and a checksum database by its public key.
        let is_random = !is_path && !key.starts_with("go") && looks_random(&value, 20);
        if is_random || has_a_known_shape(&value) {
            self.has_removed = true;
            return Some(PLACEHOLDER.to_owned());
        }
        self.words(&value)
    }

    pub fn remove(&mut self) -> Option<String> {
        self.has_removed = true;
        None
    }

    pub fn unreachable(&mut self) -> String {
        self.has_removed = true;
        UNREACHABLE.to_owned()
    }

    /// Such a value holds no secret itself, and lets `pass_env` supply one.
    pub fn is_passed_reference(&self, value: &str) -> bool {
        let Some(found) = REFERENCE.captures(value) else {
            return false;
        };
        found[0].len() == value.len() && found.get(2).is_none() && self.is_passed(&found[1])
    }

    /// Cleans each address in a text.
    pub fn addresses(&mut self, text: &str) -> String {
        let stripped = self.without_logins(text);
        // An `@` that is left, other than a scope's, follows a password with an odd character in it.
        if stripped.replace("://git@", "").replace("/@", "").contains('@') || has_a_known_shape(&stripped) {
            return self.unreachable();
        }
        let cleaned = ADDRESS.replace_all(&stripped, |address: &Captures| {
            let (host, path) = address[1].split_once('/').unwrap_or((&address[1], ""));
            let names_a_token = path
                .split('/')
                .any(|segment| matches!(segment, "auth" | "token" | "basic-auth"));
            if !HOST.is_match(host) || path.contains(['?', '#', ';']) || names_a_token || looks_random(path, 16) {
                return self.unreachable();
            }
            if !host.is_empty() {
                self.hosts.insert(host.to_owned());
            }
            address[0].to_owned()
        });
        // After `|`, Go goes on to the next proxy whatever went wrong. After `,` a refusal stops it.
        if cleaned == text {
            text.to_owned()
        } else {
            cleaned.replace('|', ",")
        }
    }

    /// A value may be a list of options, such as `-Xmx1g -Dhttps.proxyPassword=x`.
    fn words(&mut self, value: &str) -> Option<String> {
        let is_secret_option = |word: &str| {
            let (name, rest) = word.split_once('=').unwrap_or((word, ""));
            let is_option = name.starts_with('-') || !rest.is_empty();
            is_option && !word.contains("://") && is_secret_name(name)
        };
        let mut value = value.to_owned();
        if value.split_whitespace().any(is_secret_option) {
            self.has_removed = true;
            let is_whole = |word: &str| word.contains('=') && !word.contains(['"', '\'', '\\']);
            if !value
                .split_whitespace()
                .filter(|word| is_secret_option(word))
                .all(is_whole)
            {
                return Some(PLACEHOLDER.to_owned());
            }
            value = value
                .split_whitespace()
                .filter(|word| !is_secret_option(word))
                .collect::<Vec<_>>()
                .join(" ");
        }
        Some(if value.contains("://") {
            self.addresses(&value)
        } else {
            value
        })
    }

    fn without_logins(&mut self, text: &str) -> String {
        let stripped = LOGIN.replace_all(
            text,
            |login: &Captures| if &login[0] == "://git@" { "://git@" } else { "://" },
        );
        if stripped == text {
            return text.to_owned();
        }
        self.has_removed = true;
        stripped.replace('|', ",")
    }

    /// Fills in the variables that the job lacks, since a tool may ignore a setting or a whole file that needs one.
    fn expand(&self, value: &str, is_address: bool) -> Option<String> {
        let mut is_complete = true;
        let expanded = REFERENCE.replace_all(value, |reference: &Captures| {
            let name = &reference[1];
            if self.is_passed(name) && reference.get(2).is_none() {
                return reference[0].to_owned();
            }
            let may_be_shown = name == "HOME" || (is_address && !is_secret_name(name));
            let default = reference.get(2).map(|default| default.as_str());
            match self.operator.get(name).map(String::as_str).or(default) {
                Some(value) if may_be_shown => value.to_owned(),
                _ => {
                    is_complete = false;
                    String::new()
                }
            }
        });
        if is_complete { Some(expanded.into_owned()) } else { None }
    }

    fn is_passed(&self, name: &str) -> bool {
        self.passed.iter().any(|(passed, _)| passed == name)
    }
}

/// Makes `cache-dir`, `cache_dir` and `cacheDir` the same.
pub(super) fn plain_key(key: &str) -> String {
    key.to_lowercase().replace(['-', '_'], "")
}

pub(super) fn is_secret_name(name: &str) -> bool {
    let name = name.to_lowercase();
    name.ends_with("user") || SECRET_WORDS.iter().any(|word| name.contains(word))
}

pub(super) fn has_a_known_shape(text: &str) -> bool {
    !Secrets::default().find(text.as_bytes()).is_empty()
}

/// Whether it has a run of letters and digits that is this long and is no word, or a UUID.
pub(super) fn looks_random(text: &str, length: usize) -> bool {
    static UUID: LazyLock<Regex> = LazyLock::new(|| pattern(r"(?i)[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}"));
    let is_no_word = |run: &str| {
        let capitals = run.chars().filter(char::is_ascii_uppercase).count();
        run.contains(|c: char| c.is_ascii_digit()) || capitals > 4
    };
    let mut runs = text.split(|c: char| !c.is_ascii_alphanumeric());
    runs.any(|run| run.len() >= length && is_no_word(run)) || UUID.is_match(text)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_is_kept_or_made_unreachable_and_a_credential_never_passes() {
        let operator = [
            ("MIRROR", "https://ada:pw@a.test/"),
            ("MY_TOKEN", "pw"),
            ("OTHER", "pw"),
        ];
        let operator = operator.map(|(name, value)| (name.to_owned(), value.to_owned())).into();
        let passed = [("NPM_TOKEN".to_owned(), "pw".to_owned())];
        for (key, value, shown) in [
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
            let cleaned = Cleaner::new(&operator, &passed).setting(key, value, Names::Defined);
            assert_eq!(cleaned.as_deref(), shown, "{key} = {value}");
        }
    }
}
