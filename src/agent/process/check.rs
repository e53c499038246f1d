//! Runs a project's command or an invariant's check, supervised and sandboxed like an agent but without its keys.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use super::bounded::end_of;
use super::job::{self, Launch, Listener, StopReason, StreamEvent};
use super::supervisor::{Exit, Input};
use super::transcript::Transcript;
use crate::agent::environment::{Environment, is_git_host_credential, operator_variables};
use crate::agent::sandbox::hint::{Evidence, failure_hint, fallback_warning};
use crate::agent::sandbox::{Access, ProgramNeeds, Restrictions};
use crate::agent::{CheckResult, Job, OnTick};
use crate::util::error::Result;

/// How much of the end of a check's output is returned.
const MAX_OUTPUT_BYTES: usize = 8 * 1024;
const MAX_SHEBANG_BYTES: u64 = 512;

/// Runs `command` with `sh -c`. An `Err` means that the shell never started.
pub fn run_check(command: &str, job: &Job, on_tick: &mut OnTick) -> Result<CheckResult> {
    let _span = tracing::info_span!("check", %command).entered();

    let mut environment = Environment::inherited(|_| false).for_job(job);
    let mut needs = ProgramNeeds::default();
    if let Some(token_env) = job.token_env {
        environment = environment.with_token(token_env);
        needs.hosts.clone_from(&token_env.hosts);
    }
    let secrets = environment.secrets(job);

    let heading = secrets.redact(&format!("\n$ {command}\n"));
    Transcript::open(job.transcript).append(heading.as_bytes());

    // With one pipe for both streams, an error stays next to the line that it is about.
    let args = ["-c".to_owned(), format!("exec 2>&1; {command}")];
    let launch = Launch {
        program: Path::new("/bin/sh"),
        args: &args,
        environment: &environment,
        input: vec![Input::Close],
        needs,
    };
    let outcome = job::run(&launch, job, &mut NullListener, on_tick)?;

    // Colour codes may have split a secret, so the text is redacted again once they are gone.
    let without_colour = anstream::adapter::strip_str(&outcome.output).to_string();
    let output = secrets.redact(&without_colour);

    let failure = match outcome.stop_reason {
        Some(StopReason::Requested) => return Ok(CheckResult::Stopped),
        Some(StopReason::MissedDeadline(deadline)) => deadline.to_string(),
        Some(StopReason::Lingered) | None if outcome.exit == Exit::Code(0) => {
            return Ok(CheckResult::Passed {
                output: end_of(&output, MAX_OUTPUT_BYTES),
                warning: fallback_warning(command, &output, &outcome.restrictions.withheld),
            });
        }
        Some(StopReason::Lingered) | None => outcome.exit.to_string(),
    };
    let hint = sandbox_hint(command, &output, &outcome.restrictions, &environment, job);
    Ok(CheckResult::Failed {
        failure,
        output: end_of(&output, MAX_OUTPUT_BYTES),
        sandbox_hint: hint.map(|hint| secrets.redact(&hint)),
    })
}

/// Gathers the evidence about a failed check, and returns the hint that it leads to. The hint is not yet redacted.
fn sandbox_hint(
    command: &str,
    output: &str,
    restrictions: &Restrictions,
    environment: &Environment,
    job: &Job,
) -> Option<String> {
    let places = &job.guard_session.places;
    let access = |path: &Path| {
        let access = restrictions.mounts.as_ref()?.access(path)?;
        // No hint should suggest opening `bm`'s own state, and a path that counts as writable gets no hint.
        let is_private = places
            .private
            .iter()
            .any(|folder| places.normalize_aliases(path).starts_with(folder));
        Some(if is_private { Access::Write } else { access })
    };

    failure_hint(&Evidence {
        command,
        output,
        home: &places.home,
        refused_hosts: &restrictions.refused_hosts.all(),
        withheld: &restrictions.withheld,
        missing_variables: &missing_variables(environment),
        access: &access,
        program_files: &program_files,
    })
}

/// Returns the names of the operator's variables that the job lacked, and that `pass_env` could give it.
fn missing_variables(environment: &Environment) -> BTreeSet<String> {
    let mut names = BTreeSet::new();
    for (name, value) in operator_variables() {
        let is_missing = !value.is_empty() && environment.get(&name).is_none();
        let is_set_by_bm_or_shell = name.starts_with("BM_") || name == "_" || name == "SHLVL";
        if is_missing && !is_set_by_bm_or_shell && !is_git_host_credential(&name) {
            names.insert(name);
        }
    }
    names
}

/// Returns the program that the operator's `PATH` leads to, and its interpreter. Returns nothing if it is not found.
fn program_files(name: &str) -> Vec<PathBuf> {
    let Ok(program) = which::CanonicalPath::new(name) else {
        return Vec::new();
    };
    let program = program.into_path_buf();
    match interpreter_of(&program) {
        Some(interpreter) => vec![program, interpreter],
        None => vec![program],
    }
}

/// Returns the interpreter on a script's `#!` line, or `None` for a binary or a file that cannot be read.
fn interpreter_of(program: &Path) -> Option<PathBuf> {
    let file = File::open(program).ok()?;
    let first_line = BufReader::new(file.take(MAX_SHEBANG_BYTES)).lines().next()?.ok()?;
    let interpreter = first_line.strip_prefix("#!")?.split_whitespace().next()?;
    Some(interpreter.into())
}

/// Passes all output to the transcript unread, since a check is judged by its exit alone.
struct NullListener;

impl Listener for NullListener {
    fn on_output(&mut self, chunk: &[u8]) -> Vec<StreamEvent> {
        vec![StreamEvent::Output(chunk.to_vec())]
    }
}
