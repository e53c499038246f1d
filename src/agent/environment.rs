//! Decides which variables a job gets, and which of their values are secret.
//!
//! A job's environment starts empty, and gets only the operator's variables that are known to be harmless or that the
//! agent needs. Credentials for git hosts are dropped from every source but [`Environment::with_token`].

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use super::protocol::claude;
use super::{Job, TokenEnv, registries};
use crate::guard::Secrets;
use crate::util::error::{Error, Result};

/// Holds the run's id in every process of a run, so that orphans can be found.
pub const RUN_VARIABLE: &str = "BM_RUN";

const BASIC_VARIABLES: &[&str] = &[
    "PATH", "HOME", "LANG", "LANGUAGE", "TZ", "TMPDIR", "USER", "LOGNAME", "SHELL", "TERM",
];
/// These names count in upper and in lower case.
const PROXY_VARIABLES: &[&str] = &["HTTP_PROXY", "HTTPS_PROXY", "ALL_PROXY", "NO_PROXY"];
/// The variables that name trusted certificates.
pub const CERTIFICATE_VARIABLES: &[&str] = &[
    "SSL_CERT_FILE",
    "SSL_CERT_DIR",
    "CURL_CA_BUNDLE",
    "REQUESTS_CA_BUNDLE",
    "NODE_EXTRA_CA_CERTS",
    "GIT_SSL_CAINFO",
    "PIP_CERT",
    "NPM_CONFIG_CAFILE",
    "npm_config_cafile",
    "YARN_HTTPS_CA_FILE_PATH",
    "CARGO_HTTP_CAINFO",
];
/// The variables that name the folder of a toolchain.
pub const TOOLCHAIN_VARIABLES: &[&str] = &[
    "CARGO_HOME",
    "RUSTUP_HOME",
    "GOPATH",
    "GOROOT",
    "JAVA_HOME",
    "NVM_DIR",
    "PYENV_ROOT",
    "VIRTUAL_ENV",
    "CONDA_PREFIX",
];

/// The credentials for GitHub and similar hosts. They are withheld even when a manifest sets them.
const GIT_HOST_CREDENTIALS: &[&str] = &[
    "GH_TOKEN",
    "GITHUB_TOKEN",
    "GH_ENTERPRISE_TOKEN",
    "GITHUB_ENTERPRISE_TOKEN",
    "GITLAB_TOKEN",
    "GITEA_TOKEN",
    "FORGEJO_TOKEN",
    "SSH_AUTH_SOCK",
];

/// The prefix of the variables that hold a member's GitHub App.
pub const APP_CREDENTIAL_PREFIX: &str = "BM_GITHUB_";

/// The whole environment of a process.
#[derive(Default)]
pub struct Environment(BTreeMap<String, OsString>);

impl Environment {
    /// Returns what a job inherits from `bm`: the harmless variables, the registries' addresses without their
    /// credentials, and the variables that `is_also_allowed` picks. A variable that is picked keeps its credential.
    pub fn inherited(is_also_allowed: impl Fn(&str) -> bool) -> Self {
        let registry_addresses = registries::clean_variables(&operator_variables()).cleaned;
        let allowed = Self::allowed_from(std::env::vars_os(), is_also_allowed);
        Self::default().with(registry_addresses).with(allowed.0)
    }

    /// Keeps those of `variables` that are harmless, or that `is_also_allowed` picks.
    pub fn allowed_from(
        variables: impl IntoIterator<Item = (impl Into<OsString>, impl Into<OsString>)>,
        is_also_allowed: impl Fn(&str) -> bool,
    ) -> Self {
        let mut allowed = Vec::new();
        for (name, value) in variables {
            // A name that is not UTF-8 can be on no list.
            if let Ok(name) = name.into().into_string()
                && (is_harmless(&name) || is_also_allowed(&name))
            {
                allowed.push((name, value));
            }
        }
        Self::default().with(allowed)
    }

    /// Adds or replaces variables, and then drops every credential for a git host.
    pub fn with(mut self, variables: impl IntoIterator<Item = (impl Into<String>, impl Into<OsString>)>) -> Self {
        for (name, value) in variables {
            self.0.insert(name.into(), value.into());
        }
        self.0.retain(|name, _| !is_git_host_credential(name));
        self
    }

    /// Adds the job's own variables and the id of its run.
    pub fn for_job(self, job: &Job) -> Self {
        self.with(job.env.iter().cloned()).with([(RUN_VARIABLE, job.run_id)])
    }

    /// Adds a token that was issued for the job. Call it last, since `with` would drop the token again.
    pub fn with_token(mut self, token_env: &TokenEnv) -> Self {
        for (name, value) in &token_env.variables {
            self.0.insert(name.clone(), value.into());
        }
        self
    }

    /// Returns a variable's value. An empty value counts as unset.
    pub fn get(&self, name: &str) -> Option<&OsStr> {
        let value = self.0.get(name)?;
        if value.is_empty() { None } else { Some(value) }
    }

    pub fn variables(&self) -> &BTreeMap<String, OsString> {
        &self.0
    }

    /// Looks a name up on this environment's `PATH`. A relative path starts from `bm`'s working directory.
    pub fn find_program(&self, binary: &str) -> Result<PathBuf> {
        // If the working directory has been deleted, names on `PATH` and absolute paths are still found.
        let working_dir = std::env::current_dir().unwrap_or_default();
        match which::which_in(binary, self.get("PATH"), &working_dir) {
            Ok(found) => Ok(working_dir.join(found)),
            Err(cause) => {
                let problem = why_not_found(binary, &working_dir);
                Err(Error::new(format!("The agent program `{binary}` {problem}")).caused_by(cause))
            }
        }
    }

    /// Returns the secrets to redact from the job's output: the machine's secrets, and those in these variables.
    pub fn secrets(&self, job: &Job) -> Secrets {
        let in_variables = self
            .0
            .iter()
            .filter_map(|(name, value)| Secrets::in_variable(name, value.to_str()?));
        job.guard_session.secrets.clone().with(in_variables)
    }
}

fn why_not_found(binary: &str, working_dir: &Path) -> &'static str {
    if !binary.contains('/') {
        "is not on PATH"
    } else if working_dir.join(binary).exists() {
        "is not an executable file"
    } else {
        "does not exist"
    }
}

/// Returns every variable of `bm`'s environment that is valid UTF-8 and does not describe this process itself.
///
/// The list includes credentials. A job that is given the list still does not get those for git hosts.
pub fn operator_variable_list() -> Vec<(String, String)> {
    let mut variables = Vec::new();
    for (name, value) in std::env::vars_os() {
        if let Ok(name) = name.into_string()
            && let Ok(value) = value.into_string()
            && !describes_this_process(&name)
        {
            variables.push((name, value));
        }
    }
    variables
}

/// Returns the operator's variables by name.
pub(super) fn operator_variables() -> BTreeMap<String, String> {
    operator_variable_list().into_iter().collect()
}

fn describes_this_process(name: &str) -> bool {
    // The suffix covers `PWD` and `OLDPWD`.
    claude::is_session_marker(name) || name.ends_with("PWD")
}

pub(super) fn is_git_host_credential(name: &str) -> bool {
    GIT_HOST_CREDENTIALS.contains(&name) || name.starts_with(APP_CREDENTIAL_PREFIX)
}

fn is_harmless(name: &str) -> bool {
    let lists = [
        BASIC_VARIABLES,
        CERTIFICATE_VARIABLES,
        TOOLCHAIN_VARIABLES,
        registries::LOCATION_VARIABLES,
    ];
    let is_listed = lists.iter().any(|list| list.contains(&name));
    let is_proxy = PROXY_VARIABLES.iter().any(|proxy| proxy.eq_ignore_ascii_case(name));
    let is_locale = name.starts_with("LC_");
    is_listed || is_proxy || is_locale
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::agent::SandboxConfig;
    use crate::guard::{Guard, GuardPaths, GuardSession};

    fn names(environment: &Environment) -> Vec<&str> {
        environment.0.keys().map(String::as_str).collect()
    }

    #[test]
    fn only_listed_variables_are_inherited() {
        let operator = [
            "PATH",
            "LC_ALL",
            "https_proxy",
            "AWS_SECRET_ACCESS_KEY",
            "MODEL_KEY",
            "BM_ISSUE",
        ];
        let environment = Environment::allowed_from(operator.map(|name| (name, "x")), |name| name == "MODEL_KEY");
        assert_eq!(names(&environment), ["LC_ALL", "MODEL_KEY", "PATH", "https_proxy"]);
    }

    #[test]
    fn git_host_credentials_can_be_neither_inherited_nor_added() {
        let inherited = Environment::allowed_from([("GH_TOKEN", "x"), ("HOME", "x")], |_| true);
        let environment = inherited.with([
            ("GITHUB_TOKEN", "x"),
            ("SSH_AUTH_SOCK", "x"),
            ("BM_GITHUB_APP_PRIVATE_KEY_DEV_01", "x"),
        ]);
        assert_eq!(names(&environment), ["HOME"]);
    }

    #[test]
    fn the_job_overrides_the_program_which_overrides_the_operator() {
        let job = Job {
            run_id: "r1",
            dir: Path::new("."),
            env: &[("BM_HAT".into(), "job".into())],
            token_env: None,
            transcript: Path::new("log"),
            time_limit: Duration::MAX,
            silence_limit: None,
            sandbox: &SandboxConfig::default(),
            guard_session: &GuardSession::new(Guard::default(), GuardPaths::default(), Secrets::default()).into(),
        };
        let environment = Environment::allowed_from([("TZ", "operator")], |_| false)
            .with([("TZ", "program"), ("BM_HAT", "program"), ("BM_RUN", "program")])
            .for_job(&job);

        assert_eq!(environment.get("TZ").unwrap(), "program");
        assert_eq!(environment.get("BM_HAT").unwrap(), "job");
        assert_eq!(environment.get("BM_RUN").unwrap(), "r1");
    }

    #[test]
    fn the_error_says_why_a_program_was_not_found() {
        let dir = tempfile::tempdir().unwrap();
        let absent = dir.path().join("absent");
        let plain_file = dir.path().join("plain");
        std::fs::write(&plain_file, "").unwrap();

        let environment = Environment::allowed_from([("PATH", dir.path())], |_| false);
        let error_for = |binary: &str| environment.find_program(binary).unwrap_err().to_string();

        assert!(error_for("absent").ends_with("is not on PATH"));
        assert!(error_for(absent.to_str().unwrap()).ends_with("does not exist"));
        assert!(error_for(plain_file.to_str().unwrap()).ends_with("is not an executable file"));
    }
}
