//! `protocol: claude-code`: how Claude Code is started headless, and which account pays.

use std::path::PathBuf;

use super::claude_stream::ClaudeStream;
use super::environment::Environment;
use super::supervision::{self, Launch};
use super::{Agent, Job, Program, Report, Watch, claude_hooks};
use crate::error::Result;

const TOOLS: &str = "Bash,Read,Edit,Write,Glob,Grep";

const HEADLESS: &[&[&str]] = &[
    &["--print", "--output-format", "stream-json", "--verbose"],
    // Unlike skipping permissions, allowing tools by name also works as root.
    &["--permission-mode", "dontAsk", "--tools", TOOLS, "--allowedTools", TOOLS],
    // The prompt is the whole context: no hooks, servers or notes from the operator or from a checkout.
    &["--setting-sources", "", "--strict-mcp-config", "--no-session-persistence"],
];

/// Its memory would carry one hat's context into the next, past the committed hand-off.
const NO_MEMORY: (&str, &str) = ("CLAUDE_CODE_DISABLE_AUTO_MEMORY", "1");

const SWITCHES: &[&str] = &["CLAUDE_CONFIG_DIR", "MAX_THINKING_TOKENS", "API_TIMEOUT_MS"];
const PREFIXES: &[&str] = &["ANTHROPIC_", "CLAUDE_CODE_", "DISABLE_"];

/// What follows `CLAUDE_CODE_` in the variables that tie a process to the Claude Code session that started it.
const SESSION_MARKS: &[&str] =
    &["ENTRYPOINT", "EXECPATH", "SSE_PORT", "SESSION_", "CHILD_", "MESSAGING_", "STARTER_", "PERSONS_"];

pub struct ClaudeCode(pub Program);

impl Agent for ClaudeCode {
    fn probe(&self) -> Result<()> {
        self.find(&self.environment()).map(drop)
    }

    fn billing(&self) -> Option<String> {
        Some(payer(&self.environment()).to_owned())
    }

    fn run(&self, prompt: &str, job: &Job, watch: &mut Watch) -> Result<Report> {
        let environment = self.environment().for_job(job);
        let program = self.find(&environment)?;
        let mut args: Vec<String> = HEADLESS.concat().into_iter().map(String::from).collect();
        args.extend(["--plugin-dir".to_owned(), claude_hooks::install(job.dir)?.to_string_lossy().into_owned()]);
        args.extend_from_slice(&self.0.args);
        let launch = Launch { program: &program, args: &args, environment: &environment, input: prompt };
        let mut stream = ClaudeStream::default();
        let outcome = supervision::run(&launch, job, &mut stream, watch)?;
        Ok(stream.report(&outcome, &environment.redactor()))
    }
}

impl ClaudeCode {
    fn environment(&self) -> Environment {
        Environment::inherited(is_claudes_own).with([NO_MEMORY]).with(&self.0.env)
    }

    fn find(&self, environment: &Environment) -> Result<PathBuf> {
        environment.find_program(&self.0.binary).map_err(|error| {
            error.hint(
                "Run `npm install -g @anthropic-ai/claude-code`, \
                 or correct `binary` under `coding_agents` in botminter.yml.",
            )
        })
    }
}

fn is_claudes_own(name: &str) -> bool {
    !marks_a_session(name) && (SWITCHES.contains(&name) || PREFIXES.iter().any(|prefix| name.starts_with(prefix)))
}

pub(super) fn marks_a_session(name: &str) -> bool {
    let is_mark = |rest: &str| SESSION_MARKS.iter().any(|mark| rest.starts_with(mark));
    name == "CLAUDECODE" || name.strip_prefix("CLAUDE_CODE_").is_some_and(is_mark)
}

fn payer(environment: &Environment) -> &'static str {
    const IN_ORDER_OF_PRECEDENCE: &[(&str, &str)] = &[
        ("CLAUDE_CODE_USE_BEDROCK", "Amazon Bedrock (CLAUDE_CODE_USE_BEDROCK)"),
        ("CLAUDE_CODE_USE_VERTEX", "Google Vertex AI (CLAUDE_CODE_USE_VERTEX)"),
        ("CLAUDE_CODE_USE_FOUNDRY", "Microsoft Foundry (CLAUDE_CODE_USE_FOUNDRY)"),
        ("ANTHROPIC_AUTH_TOKEN", "the API token in ANTHROPIC_AUTH_TOKEN"),
        ("ANTHROPIC_API_KEY", "the API key in ANTHROPIC_API_KEY"),
        ("CLAUDE_CODE_OAUTH_TOKEN", "the subscription token in CLAUDE_CODE_OAUTH_TOKEN"),
    ];
    let is_set = |name| environment.get(name).is_some_and(|value| value != "0" && value != "false");
    IN_ORDER_OF_PRECEDENCE.iter().find(|(name, _)| is_set(name)).map_or("the subscription login", |(_, payer)| payer)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn settings_are_inherited_but_not_the_marks_of_an_enclosing_session() {
        for name in ["ANTHROPIC_API_KEY", "CLAUDE_CODE_OAUTH_TOKEN", "CLAUDE_CONFIG_DIR", "DISABLE_TELEMETRY"] {
            assert!(is_claudes_own(name), "{name}");
        }
        for name in ["CLAUDECODE", "CLAUDE_CODE_ENTRYPOINT", "CLAUDE_CODE_SESSION_ID", "OPENAI_API_KEY"] {
            assert!(!is_claudes_own(name), "{name}");
        }
    }

    #[test]
    fn an_api_key_pays_unless_the_manifest_empties_it() {
        let outer = [("ANTHROPIC_API_KEY", "sk-dummy"), ("CLAUDE_CODE_USE_BEDROCK", "0")];
        let environment = Environment::allowed_from(outer, is_claudes_own);
        assert_eq!(payer(&environment), "the API key in ANTHROPIC_API_KEY");
        assert_eq!(payer(&environment.with([("ANTHROPIC_API_KEY", "")])), "the subscription login");
    }
}
