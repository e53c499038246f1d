//! Runs a project's command or an invariant's check, supervised and sandboxed like an agent but without its keys.

use std::io::{BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use super::bounded::end_of;
use super::job::{self, Launch, Listener, StopReason, StreamEvent};
use super::supervisor::{Exit, Input};
use super::transcript::Transcript;
use crate::agent::environment::{Environment, is_git_host_credential, operator_variables};
use crate::agent::sandbox::hint::{Evidence, fallback_warning, hint};
use crate::agent::sandbox::{Access, ProgramNeeds, Restrictions};
use crate::agent::{Checked, Job, OnTick};
use crate::util::error::Result;

const OUTPUT_BYTES: usize = 8 * 1024;

/// Runs `command` with `sh -c`. An `Err` means that the shell never started.
pub fn run_check(command: &str, job: &Job, watch: &mut OnTick) -> Result<Checked> {
    let _span = tracing::info_span!("check", %command).entered();
    let environment = job
        .token_env
        .into_iter()
        .fold(Environment::inherited(|_| false).for_job(job), Environment::with_token);
    Transcript::open(job.transcript).append(environment.secrets(job).redact(&format!("\n$ {command}\n")).as_bytes());

    // With one pipe for both streams, an error stays next to the line that it is about.
    let args = ["-c".to_owned(), format!("exec 2>&1; {command}")];
    let launch = Launch {
        program: Path::new("/bin/sh"),
        args: &args,
        environment: &environment,
        input: vec![Input::Close],
        needs: ProgramNeeds {
            hosts: job.token_env.map(|forge| forge.hosts.clone()).unwrap_or_default(),
            ..ProgramNeeds::default()
        },
    };
    let outcome = job::run(&launch, job, &mut NullListener, watch)?;
    // Colour codes may have split a secret, so the text is redacted again once they are gone.
    let output = environment
        .secrets(job)
        .redact(&anstream::adapter::strip_str(&outcome.output).to_string());

    let how = match (outcome.stop_reason, outcome.exit) {
        (Some(StopReason::Requested), _) => return Ok(Checked::Stopped),
        (Some(StopReason::MissedDeadline(deadline)), _) => deadline.to_string(),
        (_, Exit::Code(0)) => {
            let warning = fallback_warning(command, &output, &outcome.restrictions.withheld);
            return Ok(Checked::Passed {
                output: end_of(&output, OUTPUT_BYTES),
                warning,
            });
        }
        (_, exit) => exit.to_string(),
    };
    let sandbox_hint = find_hint(command, &output, &outcome.restrictions, &environment, job);
    Ok(Checked::Failed {
        how,
        output: end_of(&output, OUTPUT_BYTES),
        sandbox_hint,
    })
}

fn find_hint(
    command: &str,
    output: &str,
    restrictions: &Restrictions,
    environment: &Environment,
    job: &Job,
) -> Option<String> {
    let places = &job.guard_session.places;
    let mut missing = operator_variables();
    missing.retain(|name, value| {
        let is_ours_or_the_shells = name.starts_with("BM_") || name == "_" || name == "SHLVL";
        !value.is_empty() && environment.get(name).is_none() && !is_git_host_credential(name) && !is_ours_or_the_shells
    });
    let access = |path: &Path| {
        let access = restrictions.mounts.as_ref()?.access(path)?;
        // No setting should open bm's own state.
        let is_private = places
            .private
            .iter()
            .any(|folder| places.respell(path).starts_with(folder));
        Some(if is_private { Access::Write } else { access })
    };
    let said = hint(&Evidence {
        command,
        output,
        home: &places.home,
        refused_hosts: &restrictions.refused_hosts.all(),
        withheld: &restrictions.withheld,
        missing_variables: &missing.into_keys().collect(),
        access: &access,
        program_files: &program_files,
    });
    said.map(|said| environment.secrets(job).redact(&said))
}

/// The program that the operator's `PATH` leads to, and the interpreter that its first line names.
fn program_files(name: &str) -> Vec<PathBuf> {
    let Ok(program) = which::CanonicalPath::new(name) else {
        return Vec::new();
    };
    let mut files = vec![program.into_path_buf()];
    let first_line = std::fs::File::open(&files[0])
        .ok()
        .and_then(|file| BufReader::new(file.take(512)).lines().next());
    if let Some(Ok(line)) = first_line
        && let Some(interpreter) = line.strip_prefix("#!").and_then(|rest| rest.split_whitespace().next())
    {
        files.push(interpreter.into());
    }
    files
}

/// A check is judged by its exit alone.
struct NullListener;

impl Listener for NullListener {
    fn on_output(&mut self, chunk: &[u8]) -> Vec<StreamEvent> {
        vec![StreamEvent::Output(chunk.to_vec())]
    }
}
