//! What all protocols share in starting an agent: its program, its environment, and what it needs of the sandbox.

use std::fs;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use super::claude;
use super::stream::{EventReader, EventStream};
use super::vendor::Vendor;
use crate::agent::environment::{Environment, operator_variable_list};
use crate::agent::process::job::{self, Launch};
use crate::agent::process::supervisor::Input;
use crate::agent::sandbox::ProgramNeeds;
use crate::agent::{Ending, Job, OnTick, Outage, Program, Report, SandboxConfig, SandboxKind, Task};
use crate::util::error::{Context, Error, Result};

/// One start of an agent program. A protocol adjusts the public fields, and then calls [`Invocation::run`].
pub struct Invocation<'a> {
    program: &'a Program,
    pub environment: Environment,
    /// At first these are the manifest's `args`.
    pub args: Vec<String>,
    pub needs: ProgramNeeds,
}

impl<'a> Invocation<'a> {
    pub fn new(program: &'a Program) -> Self {
        let vendor = Vendor::of(program);
        let environment = Environment::inherited(|name| is_passed_to(program, name))
            .with(vendor.env.iter().copied())
            .with(&program.env);
        let needs = ProgramNeeds {
            writable: vendor.login_paths(&environment),
            readable: vendor.settings_paths(&environment),
            hosts: vendor.allowed_hosts(&environment),
            // Even a `command` agent gets the socket, so that it can call `bm-agent`.
            guard_socket: true,
        };
        Self {
            program,
            environment,
            args: program.args.clone(),
            needs,
        }
    }

    /// Replaces the arguments with the protocol's own. The manifest's arguments can then be added at the right place.
    pub fn set_args(&mut self, args: &[&str]) {
        self.args.clear();
        self.add_args(args);
    }

    pub fn add_args(&mut self, args: &[impl AsRef<str>]) {
        self.args.extend(args.iter().map(|arg| arg.as_ref().to_owned()));
    }

    /// Adds `--model NAME` if the task names a model.
    pub fn add_model_flag(&mut self, task: &Task) {
        if let Some(model) = task.model {
            self.add_args(&["--model", model]);
        }
    }

    /// Returns the program's path, or an error that says how to install it.
    pub fn find_program(&self) -> Result<PathBuf> {
        let remedy = match Vendor::of(self.program).npm_package {
            Some(package) => format!("Run `npm install -g {package}`"),
            None => "Install it, run `chmod +x` on it".to_owned(),
        };
        let hint = format!("{remedy}, or correct `binary` under `coding_agents` in botminter.yml.");
        self.environment
            .find_program(&self.program.binary)
            .map_err(|error| error.hint(hint))
    }

    /// Runs the program with the task's prompt as all of its stdin.
    pub fn run(self, reader: impl EventReader, task: &Task, job: &Job, on_tick: &mut OnTick) -> Result<Report> {
        let input = vec![Input::Write(task.prompt.to_owned()), Input::Close];
        self.run_with_input(reader, input, task, job, on_tick)
    }

    /// Runs the program, and returns what `reader` makes of its output. A missing program is reported as an outage.
    pub fn run_with_input(
        mut self,
        reader: impl EventReader,
        input: Vec<Input>,
        task: &Task,
        job: &Job,
        on_tick: &mut OnTick,
    ) -> Result<Report> {
        let program = match &job.sandbox.sandbox_kind {
            // A wrapper's container has programs of its own, so the name is looked up there.
            SandboxKind::Wrapper(_) => PathBuf::from(&self.program.binary),
            SandboxKind::None | SandboxKind::Bubblewrap(_) => match self.find_program() {
                Ok(path) => path,
                Err(error) => return Ok(missing_program_report(&error)),
            },
        };

        let mut environment = self.environment.for_job(job).with(task_variables(task));
        if let Some(token_env) = job.token_env {
            environment = environment.with_token(token_env);
            self.needs.hosts.extend_from_slice(&token_env.hosts);
        }

        let launch = Launch {
            program: &program,
            args: &self.args,
            environment: &environment,
            input,
            needs: self.needs,
        };
        let mut stream = EventStream::new(reader, task.usage_meter);
        let outcome = job::run(&launch, job, &mut stream, on_tick)?;
        Ok(stream.into_report(&outcome, &environment.secrets(job)))
    }
}

/// Returns the operator's variables that this program would get, apart from paths, which are local to this machine.
pub fn portable_variables(program: &Program) -> Vec<(String, String)> {
    let mut variables = operator_variable_list();
    variables.retain(|(name, value)| {
        let is_path = value.starts_with(['/', '~']);
        is_passed_to(program, name) && !value.is_empty() && !is_path
    });
    variables
}

/// Returns whether the program gets this variable of the operator's, beyond the variables that every job gets.
fn is_passed_to(program: &Program, name: &str) -> bool {
    let is_vendor_setting = Vendor::of(program).reads_variable(name) && !claude::is_session_marker(name);
    is_vendor_setting || program.pass_env.iter().any(|passed| passed == name)
}

fn task_variables(task: &Task) -> Vec<(&'static str, String)> {
    let mut variables = Vec::new();
    if let Some(model) = task.model {
        variables.push(("BM_MODEL", model.to_owned()));
    }
    if let Some(budget_usd) = task.budget_usd {
        variables.push(("BM_BUDGET_USD", format_budget(budget_usd)));
    }
    variables
}

fn missing_program_report(error: &Error) -> Report {
    Report {
        ending: Ending::Unavailable(Outage {
            reason: error.with_hint(),
            until: None,
            needs_person: true,
        }),
        exit_code: None,
        output_tail: String::new(),
        usage: None,
    }
}

/// Writes a budget for an agent. It is rounded up, so that an agent which stops there has really used up its budget.
pub fn format_budget(usd: f64) -> String {
    const MICRODOLLARS_PER_DOLLAR: f64 = 1e6;

    let microdollars = (usd * MICRODOLLARS_PER_DOLLAR).ceil();
    (microdollars / MICRODOLLARS_PER_DOLLAR).to_string()
}

/// An empty, private folder for one run's own files, such as its hooks. It is removed when this value is dropped.
pub struct ScratchDir(PathBuf);

impl ScratchDir {
    pub fn create(job: &Job) -> Result<Self> {
        let path = SandboxConfig::scratch_dir(&job.sandbox.state_dir);
        // The folder exists only if `bm` was killed during the last run.
        let _ = fs::remove_dir_all(&path);
        fs::DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(&path)
            .context(|| format!("Could not make {}", path.display()))?;
        Ok(Self(path))
    }

    pub fn path(&self) -> &Path {
        &self.0
    }
}

impl Drop for ScratchDir {
    fn drop(&mut self) {
        if let Err(cause) = fs::remove_dir_all(&self.0) {
            // The next run tries again.
            tracing::debug!(folder = %self.0.display(), %cause, "cannot remove the run's scratch folder");
        }
    }
}
