//! Decides which variables a job gets, and which of their values are secret.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::path::PathBuf;

use super::{Job, TokenEnv, registries};
use crate::guard::Secrets;
use crate::util::error::{Error, Result};

/// Marks every process of a run.
pub const RUN_VARIABLE: &str = "BM_RUN";

const BASICS: &[&str] = &[
    "PATH", "HOME", "LANG", "LANGUAGE", "TZ", "TMPDIR", "USER", "LOGNAME", "SHELL", "TERM",
];
const PROXIES: &[&str] = &["HTTP_PROXY", "HTTPS_PROXY", "ALL_PROXY", "NO_PROXY"];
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

/// Withheld even when a manifest sets them.
const FORGE_CREDENTIALS: &[&str] = &[
    "GH_TOKEN",
    "GITHUB_TOKEN",
    "GH_ENTERPRISE_TOKEN",
    "GITHUB_ENTERPRISE_TOKEN",
    "GITLAB_TOKEN",
    "GITEA_TOKEN",
    "FORGEJO_TOKEN",
    "SSH_AUTH_SOCK",
];

/// The start of the variables that hold a member's GitHub App.
pub const APP_CREDENTIAL_PREFIX: &str = "BM_GITHUB_";

/// The whole environment of a process.
pub struct Environment(BTreeMap<String, OsString>);

impl Environment {
    /// The harmless variables of `bm`'s own environment, the registries' addresses, and those that `is_agents_own` picks.
    pub fn inherited(is_agents_own: impl Fn(&str) -> bool) -> Self {
        let addresses = registries::clean_variables(&operator_variables()).cleaned;
        let allowed = Self::allowed_from(std::env::vars_os(), is_agents_own);
        Self(BTreeMap::new()).with(addresses).with(allowed.0)
    }

    pub fn allowed_from(
        variables: impl IntoIterator<Item = (impl Into<OsString>, impl Into<OsString>)>,
        is_agents_own: impl Fn(&str) -> bool,
    ) -> Self {
        let named = variables
            .into_iter()
            .filter_map(|(name, value)| Some((name.into().into_string().ok()?, value)));
        Self(BTreeMap::new()).with(named.filter(|(name, _)| is_harmless(name) || is_agents_own(name)))
    }

    pub fn with(mut self, variables: impl IntoIterator<Item = (impl Into<String>, impl Into<OsString>)>) -> Self {
        self.0
            .extend(variables.into_iter().map(|(name, value)| (name.into(), value.into())));
        self.0.retain(|name, _| !is_git_host_credential(name));
        self
    }

    pub fn for_job(self, job: &Job) -> Self {
        self.with(job.env.iter().cloned()).with([(RUN_VARIABLE, job.run)])
    }

    /// The one way in for a forge token. Call it last.
    pub fn with_token(mut self, forge: &TokenEnv) -> Self {
        self.0
            .extend(forge.variables.iter().map(|(name, value)| (name.clone(), value.into())));
        self
    }

    /// An empty value counts as unset.
    pub fn get(&self, name: &str) -> Option<&OsStr> {
        self.0
            .get(name)
            .map(OsString::as_os_str)
            .filter(|value| !value.is_empty())
    }

    pub fn variables(&self) -> &BTreeMap<String, OsString> {
        &self.0
    }

    /// Looks a name up on this environment's `PATH`. A relative path starts from `bm`'s working directory.
    pub fn find_program(&self, binary: &str) -> Result<PathBuf> {
        let here = std::env::current_dir().unwrap_or_default();
        which::which_in(binary, self.get("PATH"), &here)
            .map(|found| here.join(found))
            .map_err(|_| {
                let why = match (binary.contains('/'), here.join(binary).exists()) {
                    (false, _) => "is not on PATH",
                    (true, false) => "does not exist",
                    (true, true) => "is not an executable file",
                };
                Error::new(format!("The agent program `{binary}` {why}"))
            })
    }

    /// The machine's, and those in these variables.
    pub fn secrets(&self, job: &Job) -> Secrets {
        job.guard_session.secrets.clone().with(
            self.0
                .iter()
                .filter_map(|(name, value)| Secrets::in_variable(name, value.to_str()?)),
        )
    }
}

/// Every variable here that is not about this process itself. A job still withholds the forge's credentials.
pub fn all_of_the_operators() -> Vec<(String, String)> {
    let is_about_us = |name: &str| super::protocol::claude::is_session_marker(name) || name.ends_with("PWD");
    let variables =
        std::env::vars_os().filter_map(|(name, value)| name.into_string().ok().zip(value.into_string().ok()));
    variables.filter(|(name, _)| !is_about_us(name)).collect()
}

pub(super) fn operator_variables() -> BTreeMap<String, String> {
    all_of_the_operators().into_iter().collect()
}

pub(super) fn is_git_host_credential(name: &str) -> bool {
    FORGE_CREDENTIALS.contains(&name) || name.starts_with(APP_CREDENTIAL_PREFIX)
}

fn is_harmless(name: &str) -> bool {
    name.starts_with("LC_")
        || PROXIES.iter().any(|proxy| proxy.eq_ignore_ascii_case(name))
        || [
            BASICS,
            CERTIFICATE_VARIABLES,
            TOOLCHAIN_VARIABLES,
            registries::LOCATION_VARIABLES,
        ]
        .iter()
        .any(|names| names.contains(&name))
}

#[cfg(test)]
mod tests {
    use std::path::Path;
    use std::time::Duration;

    use super::*;
    use crate::agent::SandboxConfig;
    use crate::guard::{Guard, GuardSession, Places};

    fn names(environment: &Environment) -> Vec<&str> {
        environment.0.keys().map(String::as_str).collect()
    }

    #[test]
    fn only_listed_variables_are_inherited() {
        let outer = [
            "PATH",
            "LC_ALL",
            "https_proxy",
            "AWS_SECRET_ACCESS_KEY",
            "MODEL_KEY",
            "BM_ISSUE",
        ];
        let environment = Environment::allowed_from(outer.map(|name| (name, "x")), |name| name == "MODEL_KEY");
        assert_eq!(names(&environment), ["LC_ALL", "MODEL_KEY", "PATH", "https_proxy"]);
    }

    #[test]
    fn forge_credentials_pass_by_no_route() {
        let environment = Environment::allowed_from([("GH_TOKEN", "x"), ("HOME", "x")], |_| true).with([
            ("GITHUB_TOKEN", "x"),
            ("SSH_AUTH_SOCK", "x"),
            ("BM_GITHUB_APP_PRIVATE_KEY_DEV_01", "x"),
        ]);
        assert_eq!(names(&environment), ["HOME"]);
    }

    #[test]
    fn the_job_overrides_the_program_which_overrides_the_operator() {
        let job = Job {
            run: "r1",
            dir: Path::new("."),
            env: &[("BM_HAT".into(), "job".into())],
            token_env: None,
            transcript: Path::new("log"),
            time_limit: Duration::MAX,
            silence_limit: None,
            sandbox: &SandboxConfig::default(),
            guard_session: &GuardSession::new(Guard::default(), Places::default(), Secrets::default()).into(),
        };
        let environment = Environment::allowed_from([("TZ", "operator")], |_| false)
            .with([("TZ", "program"), ("BM_HAT", "program"), ("BM_RUN", "program")])
            .for_job(&job);
        assert_eq!(
            ["TZ", "BM_HAT", "BM_RUN"].map(|name| environment.get(name).unwrap()),
            ["program", "job", "r1"]
        );
    }

    #[test]
    fn a_program_that_cannot_start_is_told_apart_from_a_missing_one() {
        let dir = tempfile::tempdir().unwrap();
        std::fs::write(dir.path().join("plain"), "").unwrap();
        let environment = Environment::allowed_from([("PATH", dir.path())], |_| false);
        let why = |binary: &str| environment.find_program(binary).unwrap_err().to_string();
        assert!(why("absent").ends_with("is not on PATH"));
        assert!(why(dir.path().join("absent").to_str().unwrap()).ends_with("does not exist"));
        assert!(why(dir.path().join("plain").to_str().unwrap()).ends_with("is not an executable file"));
    }
}
