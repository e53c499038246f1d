//! What `bm` knows of each well-known agent program: its variables, its login, its hosts and how to get it.

use std::path::PathBuf;

use serde_json::Value;

use crate::agent::environment::Environment;
use crate::agent::{Program, Protocol};
use crate::guard::{Host, Secrets};

pub struct Vendor {
    binary: &'static str,
    pub package: &'static str,
    /// The starts of the operator's variables that it reads.
    variables: &'static [&'static str],
    pub switches: &'static [(&'static str, &'static str)],
    /// The variable that moves its folder, what that then lacks, and the folder's place below the home folder.
    folder: (&'static str, &'static str, &'static str),
    /// In that folder. It rewrites these when it renews its login.
    logins: &'static [&'static str],
    /// Below the home folder.
    settings: &'static [&'static str],
    hosts: &'static [&'static str],
    /// What makes it speak ACP, asking before every tool call that it can.
    pub acp_args: &'static [&'static str],
    pub acp_switches: &'static [(&'static str, &'static str)],
}

const UNKNOWN: Vendor = Vendor {
    binary: "",
    package: "",
    variables: &[],
    switches: &[],
    folder: ("", "", ""),
    logins: &[],
    settings: &[],
    hosts: &[],
    acp_args: &[],
    acp_switches: &[],
};

const CLAUDE: Vendor = Vendor {
    binary: "claude",
    package: "@anthropic-ai/claude-code",
    variables: &[
        "ANTHROPIC_",
        "CLAUDE_CODE_",
        "DISABLE_",
        "CLAUDE_CONFIG_DIR",
        "MAX_THINKING_TOKENS",
        "API_TIMEOUT_MS",
    ],
    // Its memory would carry one hat's context into the next, past the committed hand-off.
    switches: &[
        ("CLAUDE_CODE_DISABLE_AUTO_MEMORY", "1"),
        ("CLAUDE_CODE_DISABLE_BUNDLED_SKILLS", "1"),
    ],
    folder: ("CLAUDE_CONFIG_DIR", "", ".claude"),
    logins: &[".credentials.json"],
    hosts: &["api.anthropic.com", "console.anthropic.com", "platform.claude.com"],
    ..UNKNOWN
};

const CODEX: Vendor = Vendor {
    binary: "codex",
    package: "@openai/codex",
    variables: &["OPENAI_", "CODEX_API_KEY", "CODEX_HOME"],
    folder: ("CODEX_HOME", "", ".codex"),
    logins: &["auth.json"],
    hosts: &["api.openai.com", "auth.openai.com", "chatgpt.com"],
    ..UNKNOWN
};

const GEMINI: Vendor = Vendor {
    binary: "gemini",
    package: "@google/gemini-cli",
    variables: &[
        "GEMINI_API_KEY",
        "GEMINI_MODEL",
        "GOOGLE_API_KEY",
        "GOOGLE_GEMINI_",
        "GOOGLE_GENAI_",
        "GOOGLE_CLOUD_",
    ],
    folder: ("", "", ".gemini"),
    logins: &["oauth_creds.json", "google_accounts.json"],
    settings: &[".gemini/settings.json"],
    hosts: &[
        "generativelanguage.googleapis.com",
        "cloudcode-pa.googleapis.com",
        "oauth2.googleapis.com",
    ],
    acp_args: &["--acp", "--skip-trust"],
    ..UNKNOWN
};

const OPENCODE: Vendor = Vendor {
    binary: "opencode",
    package: "opencode-ai",
    variables: &["OPENCODE_"],
    switches: &[("OPENCODE_DISABLE_AUTOUPDATE", "1")],
    folder: ("XDG_DATA_HOME", "opencode", ".local/share/opencode"),
    logins: &["auth.json"],
    settings: &[".config/opencode/opencode.json", ".config/opencode/opencode.jsonc"],
    acp_args: &["acp", "--pure"],
    acp_switches: &[(
        "OPENCODE_PERMISSION",
        r#"{"*": "ask", "question": "deny", "task": "deny"}"#,
    )],
    ..UNKNOWN
};

const KNOWN: [&Vendor; 4] = [&CLAUDE, &CODEX, &GEMINI, &OPENCODE];

impl Vendor {
    pub fn of(program: &Program) -> &'static Self {
        let name = program.binary.rsplit('/').next().unwrap_or_default();
        match program.protocol {
            Protocol::ClaudeCode => &CLAUDE,
            Protocol::Codex => &CODEX,
            _ => KNOWN
                .into_iter()
                .find(|vendor| vendor.binary == name)
                .unwrap_or(&UNKNOWN),
        }
    }

    pub fn reads(&self, variable: &str) -> bool {
        self.variables.iter().any(|start| variable.starts_with(start))
    }

    pub fn logins(&self, environment: &Environment) -> Vec<PathBuf> {
        let ((variable, within, usual), path) = (self.folder, |name| environment.get(name).map(PathBuf::from));
        let folder = path(variable)
            .map(|moved| moved.join(within))
            .or_else(|| Some(path("HOME")?.join(usual)));
        folder
            .iter()
            .flat_map(|folder| self.logins.iter().map(|name| folder.join(name)))
            .collect()
    }

    pub fn settings(&self, environment: &Environment) -> Vec<PathBuf> {
        let home = environment.get("HOME").map(PathBuf::from);
        let place = |name: &&str| match (environment.get("XDG_CONFIG_HOME"), name.strip_prefix(".config/")) {
            (Some(config), Some(rest)) => Some(PathBuf::from(config).join(rest)),
            _ => Some(home.as_ref()?.join(name)),
        };
        self.settings.iter().filter_map(place).collect()
    }

    /// Its maker's, and any that a `*_BASE_URL` variable names.
    pub fn hosts(&self, environment: &Environment) -> Vec<Host> {
        let urls = environment
            .variables()
            .iter()
            .filter(|(name, _)| name.ends_with("_BASE_URL"));
        let named = urls.filter_map(|(_, url)| Host::of_url(url.to_str()?));
        self.hosts
            .iter()
            .filter_map(|host| Host::parse(host))
            .chain(named)
            .collect()
    }
}

/// What an agent could come by on this machine: the secrets in `bm`'s environment, and those in agents' logins.
pub fn operators_secrets() -> Vec<String> {
    let variables =
        std::env::vars_os().filter_map(|(name, value)| Secrets::in_variable(name.to_str()?, value.to_str()?));
    let environment = Environment::inherited(|name| KNOWN.iter().any(|vendor| vendor.reads(name)));
    let logins = KNOWN.iter().flat_map(|vendor| vendor.logins(&environment));
    let logins = logins.filter_map(|file| serde_json::from_slice::<Value>(&std::fs::read(file).ok()?).ok());
    variables
        .chain(logins.flat_map(|login| secrets_in("", &login)))
        .filter(|it| Secrets::is_distinctive(it))
        .collect()
}

fn secrets_in(key: &str, value: &Value) -> Vec<String> {
    let is_secret = ["token", "key", "access", "refresh"]
        .iter()
        .any(|ending| key.to_lowercase().ends_with(ending));
    match value {
        Value::Object(map) => map.iter().flat_map(|(key, inner)| secrets_in(key, inner)).collect(),
        Value::String(text) if is_secret => vec![text.clone()],
        _ => Vec::new(),
    }
}
