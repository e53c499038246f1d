//! Hands the terminal to an agent program, for a person to talk to.

use std::convert::Infallible;
use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::environment::{APP_CREDENTIAL_PREFIX, Environment};
use super::protocol::claude;
use super::{Program, Protocol, for_program};
use crate::util::error::{Context, Error, Result};

const CLAUDE_PROMPT_FLAG: &str = "--append-system-prompt-file";

/// A program that was found, and that can be given a system prompt.
pub struct Interactive {
    program: Program,
    path: PathBuf,
    prompt_flag: String,
}

pub struct Conversation<'a> {
    pub dir: &'a Path,
    pub system_prompt: &'a Path,
    /// Folders outside `dir` that the agent may read without asking.
    pub readable: &'a [PathBuf],
    pub env: &'a [(&'a str, &'a str)],
}

impl Interactive {
    pub fn find(program: Program, prompt_flag: Option<&str>) -> Result<Self> {
        let usual = (program.protocol == Protocol::ClaudeCode).then_some(CLAUDE_PROMPT_FLAG);
        let prompt_flag =
            prompt_flag.or(usual).map(str::to_owned).ok_or_else(|| {
                Error::new(format!("bm does not know how to give `{}` a system prompt", program.binary)).hint(
                "Under `coding_agents` in botminter.yml, set its `system_prompt_flag` to the flag that takes a file.",
            )
            })?;
        for_program(&program).probe()?;
        let path = Environment::inherited(|_| false)
            .with(&program.env)
            .find_program(&program.binary)?;
        Ok(Self {
            program,
            path,
            prompt_flag,
        })
    }

    /// Becomes the program, so that signals, the terminal and the exit code are all its own.
    ///
    /// It keeps the person's environment, since it acts for them and they are there to watch. Members' Apps are not theirs.
    pub fn begin(self, conversation: &Conversation) -> Result<Infallible> {
        let mut command = Command::new(&self.path);
        command
            .current_dir(conversation.dir)
            .env("PWD", conversation.dir)
            .args(&self.program.args);
        if self.program.protocol == Protocol::ClaudeCode {
            // `--add-dir` would grant more, and so open every conversation with a question about trust.
            for dir in conversation.readable {
                command
                    .arg("--allowedTools")
                    .arg(format!("Read(/{}/**)", dir.display()));
            }
        }
        command.arg(&self.prompt_flag).arg(conversation.system_prompt);
        let is_withheld = |name: &str| claude::is_session_marker(name) || name.starts_with(APP_CREDENTIAL_PREFIX);
        for (name, _) in std::env::vars_os().filter(|(name, _)| name.to_str().is_some_and(is_withheld)) {
            command.env_remove(name);
        }
        command.envs(path_with_bm().map(|path| ("PATH", path)));
        command.envs(&self.program.env).envs(conversation.env.iter().copied());
        Err(command.exec()).context(|| format!("Could not start {}", self.path.display()))
    }
}

/// The prompts speak of `bm`, which the person may have started by its path.
fn path_with_bm() -> Option<OsString> {
    let (path, bm) = (std::env::var_os("PATH")?, std::env::current_exe().ok()?);
    let own = bm.parent().filter(|_| which::which("bm").is_err())?;
    std::env::join_paths(std::env::split_paths(&path).chain([own.to_owned()])).ok()
}
