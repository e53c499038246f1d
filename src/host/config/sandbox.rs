//! Chooses the sandbox that this machine gives a team's agents: bubblewrap, the team's own wrapper, or none.

use std::path::PathBuf;
use std::time::Duration;

use crate::agent::{self, SandboxKind};
use crate::guard::{Guard, SandboxRequirement};
use crate::host::{LocalTeam, best_effort};
use crate::util::error::{Error, Result};
use crate::util::file_store;

/// The file in the team's local state that holds the path of a bubblewrap that has worked.
const PROBE_CACHE_FILE: &str = "bubblewrap";
const PROBE_CACHE_LIFETIME: Duration = Duration::from_mins(10);
const INSTALL_ADVICE: &str = "On Linux, install the package `bubblewrap`; elsewhere, set `guard.wrapper`";

pub struct SandboxStatus {
    pub sandbox_kind: SandboxKind,
    /// Says why there is no sandbox, if the team wants a sandbox without requiring it.
    pub shortfall: Option<Error>,
}

impl SandboxStatus {
    /// Returns the line to show if the team wants a sandbox and gets none.
    pub fn warning(&self) -> Option<String> {
        let shortfall = self.shortfall.as_ref()?;
        Some(format!("warning: {}", shortfall.with_hint()))
    }

    fn as_wanted(sandbox_kind: SandboxKind) -> Self {
        Self {
            sandbox_kind,
            shortfall: None,
        }
    }

    fn unavailable(reason: &str) -> Self {
        let error = Error::new(format!(
            "Agents run with NO SANDBOX, and can read and change all that you can: {reason}"
        ));
        let hint = format!("{INSTALL_ADVICE}. `guard: {{sandbox: off}}` in botminter.yml accepts the risk.");
        Self {
            sandbox_kind: SandboxKind::None,
            shortfall: Some(error.hint(hint)),
        }
    }
}

impl LocalTeam {
    /// Returns the sandbox that agents get here. Fails if the team requires a sandbox that this machine cannot give.
    pub fn sandbox_status(&self, guard: &Guard) -> Result<SandboxStatus> {
        self.choose_sandbox(guard, agent::find_bubblewrap)
    }

    /// Returns the sandbox for display only, and trusts a recent successful probe of bubblewrap.
    ///
    /// The probe takes longer than everything else in `bm status`.
    pub fn cached_sandbox_status(&self, guard: &Guard) -> Result<SandboxStatus> {
        self.choose_sandbox(guard, || self.probe_bubblewrap_cached())
    }

    /// `probe_bubblewrap` returns the path of a bubblewrap that works, or else a clause that says why there is none.
    fn choose_sandbox(
        &self,
        guard: &Guard,
        probe_bubblewrap: impl FnOnce() -> Result<PathBuf, String>,
    ) -> Result<SandboxStatus> {
        if guard.sandbox == SandboxRequirement::Off {
            return Ok(SandboxStatus::as_wanted(SandboxKind::None));
        }

        if let Some((program, args)) = guard.wrapper.split_first() {
            let mut command = vec![self.find_wrapper(program)?];
            command.extend_from_slice(args);
            return Ok(SandboxStatus::as_wanted(SandboxKind::Wrapper(command)));
        }

        match probe_bubblewrap() {
            Ok(path) => Ok(SandboxStatus::as_wanted(SandboxKind::Bubblewrap(path))),
            Err(reason) if guard.sandbox == SandboxRequirement::Required => {
                let error = Error::new(format!("The team's guard requires a sandbox, but {reason}"));
                Err(error.hint(format!("{INSTALL_ADVICE}.")))
            }
            Err(reason) => Ok(SandboxStatus::unavailable(&reason)),
        }
    }

    /// The cache only saves time, so a failure to read or write it is no error.
    fn probe_bubblewrap_cached(&self) -> Result<PathBuf, String> {
        let cache_file = self.state_path(PROBE_CACHE_FILE);
        let is_recent = file_store::age(&cache_file).is_some_and(|age| age < PROBE_CACHE_LIFETIME);
        if is_recent
            && let Ok(path) = which::which("bwrap")
            && best_effort::read(&cache_file).as_deref() == path.to_str()
        {
            return Ok(path);
        }

        let path = agent::find_bubblewrap()?;
        best_effort::write(&cache_file, &path.to_string_lossy());
        Ok(path)
    }

    /// Returns the wrapper's full path. A relative path starts at the operator's clone.
    fn find_wrapper(&self, program: &str) -> Result<String> {
        let path = which::which_in(program, std::env::var_os("PATH"), self.clone_dir()).map_err(|cause| {
            Error::new(format!("The wrapper `{program}` is not an executable program"))
                .hint("Install it, or correct `guard.wrapper` in botminter.yml.")
                .caused_by(cause)
        })?;
        Ok(path.to_string_lossy().into_owned())
    }
}
