//! Hands the terminal to an agent program, for a person to talk to.

use std::convert::Infallible;
use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::environment::{APP_CREDENTIAL_PREFIX, Environment};
use super::protocol::claude;
use super::{Program, for_program};
use crate::util::error::{Context, Error, Result};

/// An agent program that was found, and that can be given a system prompt.
pub struct Interactive {
    program: Program,
    path: PathBuf,
    system_prompt_flag: String,
}

/// Where a conversation takes place, and what the agent is given for it.
pub struct Conversation<'a> {
    pub dir: &'a Path,
    /// The file that holds the system prompt.
    pub system_prompt: &'a Path,
    /// Folders outside `dir` that the agent may read without asking.
    pub readable: &'a [PathBuf],
    pub env: &'a [(&'a str, &'a str)],
}

impl Interactive {
    /// Finds the program. `manifest_flag` is the manifest's `system_prompt_flag`, which overrides the protocol's flag.
    pub fn find(program: Program, manifest_flag: Option<&str>) -> Result<Self> {
        let protocol_flag = program.protocol.spec().interactive.system_prompt_flag;
        let Some(system_prompt_flag) = manifest_flag.or(protocol_flag) else {
            let error = Error::new(format!(
                "bm does not know how to give `{}` a system prompt",
                program.binary
            ));
            return Err(error.hint(
                "Under `coding_agents` in botminter.yml, set its `system_prompt_flag` to the flag that takes a file.",
            ));
        };

        // If the program is missing, this error says how to install it.
        for_program(&program).probe()?;
        let environment = Environment::inherited(|_| false).with(&program.env);
        let path = environment.find_program(&program.binary)?;
        Ok(Self {
            program,
            path,
            system_prompt_flag: system_prompt_flag.to_owned(),
        })
    }

    /// Replaces this process with the program, so that signals, the terminal and the exit code are all the program's.
    ///
    /// There is no sandbox and no guard. The program keeps the person's environment, since it acts for that person, who
    /// is there to watch.
    pub fn exec(self, conversation: &Conversation) -> Result<Infallible> {
        let mut command = Command::new(&self.path);
        command.current_dir(conversation.dir).env("PWD", conversation.dir);

        command.args(&self.program.args);
        let read_access_args = self.program.protocol.spec().interactive.read_access_args;
        for folder in conversation.readable {
            command.args(read_access_args(folder));
        }
        command.arg(&self.system_prompt_flag).arg(conversation.system_prompt);

        for (name, _) in std::env::vars_os() {
            if name.to_str().is_some_and(is_withheld) {
                command.env_remove(name);
            }
        }
        if let Some(path) = path_with_bm() {
            command.env("PATH", path);
        }
        command.envs(&self.program.env);
        command.envs(conversation.env.iter().copied());

        let cause = command.exec();
        Err(cause).context(|| format!("Could not start {}", self.path.display()))
    }
}

/// A member's GitHub App is not the person's to use, and the program is no part of an enclosing Claude Code session.
fn is_withheld(variable: &str) -> bool {
    claude::is_session_marker(variable) || variable.starts_with(APP_CREDENTIAL_PREFIX)
}

/// Returns `PATH` with `bm`'s own folder added, or `None` to leave `PATH` as it is.
///
/// The prompts tell the agent to run `bm`, which the person may have started by its full path.
fn path_with_bm() -> Option<OsString> {
    if which::which("bm").is_ok() {
        return None;
    }
    let path = std::env::var_os("PATH")?;
    let executable = std::env::current_exe().ok()?;

    let mut folders: Vec<_> = std::env::split_paths(&path).collect();
    folders.push(executable.parent()?.to_owned());
    std::env::join_paths(folders).ok()
}
