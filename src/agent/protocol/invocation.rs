//! What all protocols share in starting an agent: its environment, its program, and what it needs of the sandbox.

use std::fs;
use std::os::unix::fs::DirBuilderExt;
use std::path::PathBuf;

use super::claude;
use super::stream::{Reader, Stream};
use super::vendor::Vendor;
use crate::agent::environment::Environment;
use crate::agent::process::job::{self, Launch};
use crate::agent::process::supervisor::Input;
use crate::agent::sandbox::ProgramNeeds;
use crate::agent::{Ending, Job, OnTick, Outage, Program, Report, SandboxConfig, SandboxKind, Task};
use crate::util::error::{Context, Result};

pub struct Invocation<'a> {
    program: &'a Program,
    pub environment: Environment,
    pub args: Vec<String>,
    pub needs: ProgramNeeds,
}

/// A folder for one run's own files.
pub struct ScratchDir(pub PathBuf);

/// The operator's variables that this program would get, less those that mean something only on this machine.
pub fn portable_variables(program: &Program) -> Vec<(String, String)> {
    let is_a_path = |value: &str| value.starts_with(['/', '~']);
    let mut variables = crate::agent::all_of_the_operators();
    variables.retain(|(name, value)| is_own(program, name) && !value.is_empty() && !is_a_path(value));
    variables
}

fn is_own(program: &Program, name: &str) -> bool {
    (Vendor::of(program).reads(name) && !claude::is_session_marker(name))
        || program.pass_env.iter().any(|it| it == name)
}

impl<'a> Invocation<'a> {
    pub fn of(program: &'a Program) -> Self {
        let vendor = Vendor::of(program);
        let environment = Environment::inherited(|name| is_own(program, name))
            .with(vendor.switches.iter().copied())
            .with(&program.env);
        let (writable, readable) = (vendor.logins(&environment), vendor.settings(&environment));
        let needs = ProgramNeeds {
            writable,
            readable,
            hosts: vendor.hosts(&environment),
            guard_socket: true,
        };
        Self {
            program,
            environment,
            args: program.args.clone(),
            needs,
        }
    }

    pub fn prompt(task: &Task) -> Vec<Input> {
        vec![Input::Write(task.prompt.to_owned()), Input::Close]
    }

    pub fn find(&self) -> Result<PathBuf> {
        let remedy = match Vendor::of(self.program).package {
            "" => "Install it, run `chmod +x` on it".to_owned(),
            package => format!("Run `npm install -g {package}`"),
        };
        let hint = format!("{remedy}, or correct `binary` under `coding_agents` in botminter.yml.");
        self.environment
            .find_program(&self.program.binary)
            .map_err(|error| error.hint(hint))
    }

    pub fn follow(
        mut self,
        reader: impl Reader,
        input: Vec<Input>,
        task: &Task,
        job: &Job,
        watch: &mut OnTick,
    ) -> Result<Report> {
        // A wrapper's container has programs of its own.
        let program = match (&job.sandbox.sandbox_kind, self.find()) {
            (SandboxKind::Wrapper(_), _) => self.program.binary.clone().into(),
            (_, Ok(program)) => program,
            (_, Err(missing)) => {
                let reason = missing.with_hint();
                let ending = Ending::Unavailable(Outage {
                    reason,
                    until: None,
                    needs_person: true,
                });
                return Ok(Report {
                    ending,
                    exit_code: None,
                    last_words: String::new(),
                    usage: None,
                });
            }
        };
        let told = [
            ("BM_MODEL", task.model.map(str::to_owned)),
            ("BM_BUDGET_USD", task.allowance.map(as_limit)),
        ];
        let mut environment = self
            .environment
            .for_job(job)
            .with(told.into_iter().filter_map(|(name, value)| Some((name, value?))));
        if let Some(forge) = job.token_env {
            environment = environment.with_token(forge);
            self.needs.hosts.extend_from_slice(&forge.hosts);
        }
        let launch = Launch {
            program: &program,
            args: &self.args,
            environment: &environment,
            input,
            needs: self.needs,
        };
        let mut stream = Stream::new(reader, task.meter);
        let outcome = job::run(&launch, job, &mut stream, watch)?;
        Ok(stream.report(&outcome, &environment.secrets(job)))
    }
}

/// Rounded up, so that an agent which stops there has reached the allowance.
pub fn as_limit(usd: f64) -> String {
    ((usd * 1e6).ceil() / 1e6).to_string()
}

impl ScratchDir {
    pub fn new(job: &Job) -> Result<Self> {
        let path = SandboxConfig::scratch(&job.sandbox.state);
        let _ = fs::remove_dir_all(&path);
        let made = fs::DirBuilder::new().recursive(true).mode(0o700).create(&path);
        made.context(|| format!("Could not make {}", path.display()))
            .map(|()| Self(path))
    }
}

impl Drop for ScratchDir {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.0);
    }
}
