//! Says which setting cures a failed check, when there is evidence that the job lacked something of the operator's.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use regex_lite::Regex;

use super::Access;
use crate::agent::registries::{CredentialSource, PLACEHOLDER, WithheldCredential};

static PATH: LazyLock<Regex> = LazyLock::new(|| pattern(r#"(?:^|[\s'"`‘(\[=:,]|file://)(~?/[^\s'"`’()\[\]:;,<>|&]+)"#));
static QUOTED_PATH: LazyLock<Regex> = LazyLock::new(|| pattern(r#"['"`‘](~?/[^'"`’]+)['"`’]"#));
static MISSING_PROGRAM: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"([\w.+-]+)['’]?: (?:(?:command )?not found|No such file or directory)"));
static REFUSAL: LazyLock<Regex> = LazyLock::new(|| {
    pattern(r"(?i)(\b|E|_)40[13]\b|unauthorized|forbidden|ENEEDAUTH|YN0033|YN0041|User for |no token found")
});
static READ_ONLY: LazyLock<Regex> = LazyLock::new(|| pattern(r"(?i)read-only file system|EROFS"));
static WRITE: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"(?i)(cannot|can't|could not|failed to) (create|touch|write)"));
/// A name with no `_` could be any word, such as `DEBUG`, unless it is marked as a variable.
static VARIABLE: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r#"\b([A-Z][A-Z0-9]*_[A-Z0-9_]+)\b|(?:\$\{?|['"`])([A-Za-z_]\w*)|\b([A-Z][A-Z0-9]+)(?:: parameter| is not set)"#,
    )
});

static MAVEN: LazyLock<Regex> = LazyLock::new(|| pattern(r"\bmvnw?\b|Scanning for projects"));
static PIP: LazyLock<Regex> = LazyLock::new(|| pattern(r"\bpip3? install\b|Looking in indexes"));

fn pattern(text: &str) -> Regex {
    Regex::new(text).expect("the pattern is a constant")
}

pub struct Evidence<'a> {
    pub command: &'a str,
    pub output: &'a str,
    pub home: &'a Path,
    /// As `host:port`.
    pub refused_hosts: &'a BTreeSet<String>,
    pub withheld: &'a [WithheldCredential],
    /// The operator's variables that the job lacked, and that `pass_env` could give it.
    pub missing_variables: &'a BTreeSet<String>,
    /// What the job could do with a path. `None` if this machine has no such path, or there was no sandbox.
    pub access: &'a dyn Fn(&Path) -> Option<Access>,
    /// The files that a program on the operator's `PATH` needs to start.
    pub program_files: &'a dyn Fn(&str) -> Vec<PathBuf>,
}

/// The most specific evidence comes first.
pub fn hint(evidence: &Evidence) -> Option<String> {
    evidence
        .refused_write()
        .or_else(|| evidence.refused_host())
        .or_else(|| evidence.missing_credential())
        .or_else(|| evidence.hidden_program())
        .or_else(|| evidence.hidden_path())
        .or_else(|| evidence.missing_variable())
}

/// Maven and pip ask their next registry when one refuses them. A command of theirs can so pass with the wrong package.
pub fn fallback_warning(command: &str, output: &str, withheld: &[WithheldCredential]) -> Option<String> {
    let has_run = |tool: &Regex| tool.is_match(command) || tool.is_match(output);
    let (tool, source, setting) = withheld.iter().find_map(|withheld| match &withheld.source {
        CredentialSource::File(file) if file.ends_with("settings.xml") && has_run(&MAVEN) => {
            Some(("Maven", file.display().to_string(), "`guard.readable`"))
        }
        CredentialSource::File(file) if file.ends_with("pip.conf") && has_run(&PIP) => {
            Some(("pip", file.display().to_string(), "`guard.readable`"))
        }
        CredentialSource::Variable(name) if name.starts_with("PIP_") && has_run(&PIP) => {
            Some(("pip", name.clone(), "the project's `pass_env`"))
        }
        _ => None,
    })?;
    Some(format!(
        "{tool} ran without the credential in `{source}`, so it may have taken a package from a public registry \
         instead of your private one. If this project needs the private one, add `{source}` to {setting} in botminter.yml."
    ))
}

impl Evidence<'_> {
    fn refused_write(&self) -> Option<String> {
        for line in self.output.lines() {
            let expected = if READ_ONLY.is_match(line) {
                Access::Read
            } else if WRITE.is_match(line) {
                Access::Hidden
            } else {
                continue;
            };
            for path in self.paths_in(line) {
                let nearest = path
                    .ancestors()
                    .find_map(|folder| Some((folder, (self.access)(folder)?)));
                let Some((existing, access)) = nearest else { continue };
                // A line may start with the program that complains, as in `/bin/sh: 1: cannot create`.
                if access != expected || line.starts_with(&format!("{}:", path.display())) && existing == path {
                    continue;
                }
                // Name the least that would do: not all of `/opt` for `/opt/cache/a`.
                let is_broad = existing.components().count() <= 2;
                let below = path.ancestors().find(|folder| folder.parent() == Some(existing));
                let folder = self.shown(if is_broad { below.unwrap_or(existing) } else { existing });
                return Some(format!(
                    "The sandbox does not let it write to `{folder}`. Add that to `guard.caches` in botminter.yml."
                ));
            }
        }
        None
    }

    fn refused_host(&self) -> Option<String> {
        if self.refused_hosts.is_empty() {
            return None;
        }
        let entry = |host: &String| {
            format!(
                "`{}`",
                host.strip_suffix(":443").or(host.strip_suffix(":80")).unwrap_or(host)
            )
        };
        let hosts: Vec<_> = self
            .refused_hosts
            .iter()
            .filter(|host| !host.contains(PLACEHOLDER))
            .map(entry)
            .collect();
        if hosts.is_empty() {
            return None;
        }
        let hosts = hosts[..hosts.len().min(5)].join(", ");
        Some(format!(
            "The sandbox refused to connect to {hosts}. Add what it needs to `guard.hosts` in botminter.yml."
        ))
    }

    fn missing_credential(&self) -> Option<String> {
        let is_refused = REFUSAL.is_match(self.output);
        let is_shown = |sign: &String| (is_refused || sign == PLACEHOLDER) && self.output.contains(sign);
        let withheld = self
            .withheld
            .iter()
            .find(|withheld| withheld.error_markers.iter().any(is_shown))?;
        Some(match &withheld.source {
            CredentialSource::File(file) => format!(
                "The sandbox hides the credentials in `{}`. To let checks and agents read them, add that file to \
                 `guard.readable` in botminter.yml.",
                self.shown(file)
            ),
            CredentialSource::Variable(name) => format!(
                "It got `{name}` without its credential. To let checks and agents have that, add the variable to the \
                 project's `pass_env` in botminter.yml."
            ),
        })
    }

    fn hidden_program(&self) -> Option<String> {
        MISSING_PROGRAM.captures_iter(self.output).find_map(|found| {
            let name = &found[1];
            let file = (self.program_files)(name)
                .into_iter()
                .find(|file| self.is_hidden(file))?;
            let folder = file.parent()?;
            let root = if folder.ends_with("bin") {
                folder.parent()?
            } else {
                folder
            };
            Some(format!(
                "`{name}` is on the operator's PATH, but the sandbox hides `{}`. Add `{}` to `guard.readable` in \
                 botminter.yml.",
                self.shown(&file),
                self.shown(if root == self.home { folder } else { root })
            ))
        })
    }

    fn hidden_path(&self) -> Option<String> {
        let lines = self.output.lines().rev().chain(self.command.lines());
        let path = lines
            .flat_map(|line| self.paths_in(line))
            .find(|path| self.is_hidden(path))?;
        Some(format!(
            "`{}` exists on this machine, but the sandbox hides it. Add it to `guard.readable` in botminter.yml.",
            self.shown(&path)
        ))
    }

    fn missing_variable(&self) -> Option<String> {
        let found = [self.command, self.output]
            .into_iter()
            .flat_map(|text| VARIABLE.captures_iter(text));
        let mut names = found.filter_map(|found| found.iter().skip(1).flatten().next());
        let name = names
            .find(|name| self.missing_variables.contains(name.as_str()))?
            .as_str();
        Some(format!(
            "The operator has `{name}` set, but checks do not get it. Add it to the project's `pass_env` in \
             botminter.yml."
        ))
    }

    fn is_hidden(&self, path: &Path) -> bool {
        (self.access)(path) == Some(Access::Hidden)
    }

    fn paths_in(&self, line: &str) -> Vec<PathBuf> {
        // The home folder's name may have a space or a quote in it.
        let homes = [
            format!("{}/", self.home.display()),
            "$HOME/".to_owned(),
            "${HOME}/".to_owned(),
        ];
        let mut line = line.to_owned();
        for home in homes.iter().filter(|home| home.len() > 2) {
            line = line.replace(home, "~/");
        }
        let found = QUOTED_PATH.captures_iter(&line).chain(PATH.captures_iter(&line));
        let words = found.map(|found| found[1].trim_end_matches('.').to_owned());
        words
            .map(|word| {
                word.strip_prefix("~/")
                    .map_or_else(|| PathBuf::from(&word), |rest| self.home.join(rest))
            })
            .collect()
    }

    fn shown(&self, path: &Path) -> String {
        match path.strip_prefix(self.home) {
            Ok(rest) => format!("~/{}", rest.display()),
            Err(_) => path.display().to_string(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hint_for(command: &str, output: &str, refused_hosts: &[&str]) -> Option<String> {
        let access = |path: &Path| match path.to_str()? {
            "/home/a b/data" | "/home/a b/data/rates.csv" | "/home/a b/sdk/bin/python" => Some(Access::Hidden),
            "/" | "/opt" | "/opt/cache" | "/bin/sh" | "/etc/hosts" => Some(Access::Read),
            "/home/a b" | "/tmp" => Some(Access::Write),
            _ => None,
        };
        let withheld = [
            WithheldCredential {
                source: CredentialSource::File("/home/a b/.npmrc".into()),
                error_markers: vec!["npm.test".into()],
            },
            WithheldCredential {
                source: CredentialSource::Variable("GOPROXY".into()),
                error_markers: vec![PLACEHOLDER.into()],
            },
        ];
        hint(&Evidence {
            command,
            output,
            home: Path::new("/home/a b"),
            refused_hosts: &refused_hosts.iter().map(ToString::to_string).collect(),
            withheld: &withheld,
            missing_variables: &["DATABASE_URL", "DEBUG"].map(String::from).into(),
            access: &access,
            program_files: &|name| {
                if name == "lint" {
                    vec!["/home/a b/sdk/bin/python".into()]
                } else {
                    Vec::new()
                }
            },
        })
    }

    #[test]
    fn a_hint_names_the_cause_and_its_setting_and_needs_evidence() {
        for (command, output, cause) in [
            (
                "make",
                "cat: /home/a b/data/rates.csv: No such file",
                Some(("`~/data/rates.csv`", "guard.readable")),
            ),
            ("test -e $HOME/data", "", Some(("`~/data`", "guard.readable"))),
            ("make", "cat: /home/a b/absent: No such file, see /etc/hosts", None),
            (
                "make",
                "/bin/sh: 1: cannot create /opt/cache/a: Read-only file system",
                Some(("`/opt/cache`", "caches")),
            ),
            (
                "make",
                "EROFS: mkdir '/opt/new/a'",
                Some(("`/opt/new`", "guard.caches")),
            ),
            (
                "make",
                "touch: cannot touch '/home/a b/data/new'",
                Some(("`~/data`", "guard.caches")),
            ),
            ("make", "touch: cannot touch '/tmp/a/b'", None),
            (
                "make",
                "GET https://npm.test/a: 401",
                Some(("`~/.npmrc`", "guard.readable")),
            ),
            ("make", "GET https://npm.test/a: 404", None),
            ("make", "expected 401 from other.test", None),
            (
                "make",
                "lookup removed-by-bm.invalid: no such host",
                Some(("`GOPROXY`", "pass_env")),
            ),
            (
                "lint",
                "sh: 1: lint: not found",
                Some(("Add `~/sdk`", "guard.readable")),
            ),
            ("typo", "sh: 1: typo: not found", None),
            ("make", "KeyError: 'DATABASE_URL'", Some(("`DATABASE_URL`", "pass_env"))),
            ("test -n \"$DEBUG\"", "", Some(("`DEBUG`", "pass_env"))),
            ("make", "DEBUG 1 test failed, OTHER_URL is not set", None),
        ] {
            let said = hint_for(command, output, &[]);
            assert_eq!(said.is_some(), cause.is_some(), "{output}: {said:?}");
            if let (Some(said), Some((what, setting))) = (said, cause) {
                assert!(said.contains(what) && said.contains(setting), "{output}: {said}");
            }
        }
    }

    #[test]
    fn a_tool_that_falls_back_is_warned_of_only_if_it_ran_without_its_credential() {
        let withheld = |source| {
            [WithheldCredential {
                source,
                error_markers: Vec::new(),
            }]
        };
        let maven = withheld(CredentialSource::File("/home/a/.m2/settings.xml".into()));
        let pip = withheld(CredentialSource::Variable("PIP_EXTRA_INDEX_URL".into()));
        assert!(
            fallback_warning("./mvnw -B test", "", &maven)
                .unwrap()
                .contains("guard.readable")
        );
        assert!(
            fallback_warning("make", "Looking in indexes: a, b", &pip)
                .unwrap()
                .contains("pass_env")
        );
        assert_eq!(fallback_warning("cargo test", "", &maven), None);
        assert_eq!(fallback_warning("mvn test", "", &pip), None);
    }

    #[test]
    fn a_refused_host_is_named_as_an_entry_would_be() {
        let said = hint_for("make", "403", &["a.test:443", "b.test:8443"]).unwrap();
        assert!(
            said.contains("`a.test`, `b.test:8443`") && said.contains("guard.hosts"),
            "{said}"
        );
    }
}
