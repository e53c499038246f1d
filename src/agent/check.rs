//! Runs a project's command or an invariant's check, supervised and sandboxed like an agent but without its keys.

use std::path::Path;

use super::bounded::end_of;
use super::environment::Environment;
use super::sandbox::Needs;
use super::supervision::{self, Cut, Heard, Launch, Listener};
use super::supervisor::{Exit, Input};
use super::transcript::Transcript;
use super::{Checked, Job, Watch};
use crate::error::Result;

const OUTPUT_BYTES: usize = 8 * 1024;

/// Runs `command` with `sh -c`. An `Err` means that the shell never started.
pub fn run_check(command: &str, job: &Job, watch: &mut Watch) -> Result<Checked> {
    let environment =
        job.forge.into_iter().fold(Environment::inherited(|_| false).for_job(job), Environment::with_forge);
    Transcript::open(job.transcript).append(environment.secrets(job).redact(&format!("\n$ {command}\n")).as_bytes());

    // With one pipe for both streams, an error stays next to the line that it is about.
    let args = ["-c".to_owned(), format!("exec 2>&1; {command}")];
    let launch = Launch {
        program: Path::new("/bin/sh"),
        args: &args,
        environment: &environment,
        input: vec![Input::Close],
        needs: Needs { hosts: job.forge.map(|forge| forge.hosts.clone()).unwrap_or_default(), ..Needs::default() },
    };
    let outcome = supervision::run(&launch, job, &mut Unheard, watch)?;

    let how = match (outcome.cut, outcome.exit) {
        (Some(Cut::Stopped), _) => return Ok(Checked::Stopped),
        (Some(Cut::Missed(deadline)), _) => deadline.to_string(),
        (_, Exit::Code(0)) => return Ok(Checked::Passed { output: end_of(&outcome.output, OUTPUT_BYTES) }),
        (_, exit) => exit.to_string(),
    };
    Ok(Checked::Failed { how, output: end_of(&outcome.output, OUTPUT_BYTES), sandbox_hint: None })
}

/// A check is judged by its exit alone.
struct Unheard;

impl Listener for Unheard {
    fn hear(&mut self, chunk: &[u8]) -> Vec<Heard> {
        vec![Heard::Output(chunk.to_vec())]
    }
}
