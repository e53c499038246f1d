//! How this machine contains a team's agents: its sandbox, and its kill switch.

use std::path::PathBuf;
use std::time::Duration;

use crate::agent::{self, SandboxKind};
use crate::guard::{Guard, SandboxRequirement};
use crate::host::LocalTeam;
use crate::util::error::{Error, Result};
use crate::util::file_store;
use crate::util::text::{one_line, shorten};

const SWITCH_FILE: &str = "KILL_SWITCH";
const SWITCH_VARIABLE: &str = "BM_KILL_SWITCH";

pub struct SandboxStatus {
    pub sandbox_kind: SandboxKind,
    /// Set when the team would like a sandbox, and gets none.
    pub shortfall: Option<Error>,
}

impl SandboxStatus {
    pub fn warning(&self) -> Option<String> {
        let shortfall = self.shortfall.as_ref()?;
        Some(format!("warning: {}", shortfall.with_hint()))
    }
}

impl LocalTeam {
    /// Fails if the team requires a sandbox that this machine cannot give.
    pub fn sandbox_status(&self, guard: &Guard) -> Result<SandboxStatus> {
        self.containment_with(guard, agent::bubblewrap)
    }

    /// For showing only. Trying bubblewrap takes longer than all else in `bm status`, so a recent success will do.
    pub fn last_sandbox_status(&self, guard: &Guard) -> Result<SandboxStatus> {
        const TRUSTED_FOR: Duration = Duration::from_mins(10);
        let note = self.dir().join(".notes/bubblewrap");
        let is_recent = file_store::age(&note).is_some_and(|age| age < TRUSTED_FOR);
        let has_worked =
            |path: &PathBuf| is_recent && file_store::read(&note).ok().flatten().as_deref() == path.to_str();
        let try_it = || agent::bubblewrap().inspect(|path| drop(file_store::write(&note, &path.to_string_lossy())));
        self.containment_with(guard, || {
            which::which("bwrap").ok().filter(has_worked).map_or_else(try_it, Ok)
        })
    }

    fn containment_with(
        &self,
        guard: &Guard,
        bubblewrap: impl Fn() -> Result<PathBuf, String>,
    ) -> Result<SandboxStatus> {
        const INSTALL: &str = "On Linux, install the package `bubblewrap`; elsewhere, set `guard.wrapper`";
        let sandbox_kind = match (guard.sandbox, guard.wrapper.split_first()) {
            (SandboxRequirement::Off, _) => Ok(SandboxKind::None),
            (_, Some((program, args))) => Ok(SandboxKind::Wrapper([&[self.find_wrapper(program)?], args].concat())),
            (_, None) => bubblewrap().map(SandboxKind::Bubblewrap),
        };
        match sandbox_kind {
            Ok(sandbox_kind) => Ok(SandboxStatus {
                sandbox_kind,
                shortfall: None,
            }),
            Err(why) if guard.sandbox == SandboxRequirement::Required => {
                Err(Error::new(format!("The team's guard requires a sandbox, but {why}")).hint(format!("{INSTALL}.")))
            }
            Err(why) => {
                let shortfall = Error::new(format!(
                    "Agents run with NO SANDBOX, and can read and change all that you can: {why}"
                ))
                .hint(format!(
                    "{INSTALL}. `guard: {{sandbox: off}}` in botminter.yml accepts the risk."
                ));
                Ok(SandboxStatus {
                    sandbox_kind: SandboxKind::None,
                    shortfall: Some(shortfall),
                })
            }
        }
    }

    fn find_wrapper(&self, program: &str) -> Result<String> {
        let found = which::which_in(program, std::env::var_os("PATH"), self.clone_dir()).map_err(|_| {
            Error::new(format!("The wrapper `{program}` is not an executable program"))
                .hint("Install it, or correct `guard.wrapper` in botminter.yml.")
        });
        Ok(found?.to_string_lossy().into_owned())
    }

    /// Fails while the kill switch is on.
    pub fn check_kill_switch(&self) -> Result<()> {
        let is_on = |value: String| !["", "0", "false", "no", "off"].contains(&value.trim().to_lowercase().as_str());
        if std::env::var(SWITCH_VARIABLE).is_ok_and(is_on) {
            return Err(Error::new(format!("The kill switch is on: {SWITCH_VARIABLE} is set"))
                .hint("Unset it, then run `bm start`."));
        }
        let files = [self.home.dir().join(SWITCH_FILE), self.kill_switch_file()];
        let Some(file) = files.into_iter().find(|file| file.symlink_metadata().is_ok()) else {
            return Ok(());
        };
        let note = file_store::read(&file)
            .ok()
            .flatten()
            .map(|text| shorten(&one_line(&text), 300))
            .filter(|text| !text.is_empty());
        let note = note.map(|note| format!(" ({note})")).unwrap_or_default();
        Err(
            Error::new(format!("The kill switch is on: {} exists{note}", file.display()))
                .hint("Delete that file, then run `bm start`."),
        )
    }

    pub fn kill_switch_file(&self) -> PathBuf {
        self.entry.path.join(SWITCH_FILE)
    }

    /// The folders that are `bm`'s own, for every team on this machine.
    pub fn private_folders(&self) -> Vec<PathBuf> {
        let teams = self
            .home
            .config()
            .map(|config| config.teams)
            .unwrap_or_default()
            .into_iter()
            .map(|team| team.path);
        teams
            .chain([self.entry.path.clone(), self.home.dir().to_owned()])
            .chain(super::home::config_dir().ok())
            .collect()
    }
}
