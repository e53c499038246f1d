//! Saves work that was not handed off, so that none is ever deleted.
//!
//! A rescue is a commit at `refs/bm/rescue/<issue>/<run>-<part>`, where the part is `team` or `code`. A folder with
//! work that no commit can hold is moved aside on this machine instead.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::diff_scan::Changes;
use super::guard;
use crate::engine::worker::housekeeping;
use crate::engine::{Credentials, Machine, MemberHost, StepContext, TeamBackend, Workspace};
use crate::git::{CommitId, CommitMeta, RefUpdate, Repo};
use crate::guard::Guard;
use crate::team::Team;
use crate::util::error::Result;
use crate::util::text::yaml;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::Record;
use crate::workflow::rules::build_output::{BUILD_FILES, default_kept_folders};

const PUSHED: &str = "refs/bm/rescue/";
/// Rescues that are only on this machine, until the remote takes them.
const UNPUSHED: &str = "refs/local/rescue/";
/// Rescues that stay on this machine for good, since they hold a secret.
const WITHHELD: &str = "refs/local/withheld/";

/// The run in progress. It is kept in local state, so that after a crash the member knows what to end and to save.
#[derive(Serialize, Deserialize)]
pub struct ActiveRun {
    issue: IssueNumber,
    run: String,
    folders: Vec<RunFolder>,
}

/// A checkout where a run may leave work.
#[derive(Clone, Serialize, Deserialize)]
pub struct RunFolder {
    /// Relative to the workspace.
    pub path: String,
    pub url: String,
    /// The commit that was checked out.
    pub start: String,
    /// A snapshot of the folder as the agent found it.
    pub baseline: String,
}

/// A rescue as `bm explain` lists it.
#[derive(Debug, Clone, Serialize)]
pub struct Rescued {
    pub repository: String,
    #[serde(rename = "ref")]
    pub name: String,
    pub pushed: bool,
    /// It holds a secret, so it will never be pushed.
    pub withheld: bool,
}

/// A rescue on a remote.
pub struct PushedRescue {
    pub issue: IssueNumber,
    pub ref_name: String,
    pub commit: CommitId,
}

impl ActiveRun {
    /// Records that the step is about to start processes in the member's workspace, and tidies up for them.
    pub fn begin(step: &StepContext, folders: Vec<RunFolder>) -> Result<Self> {
        let member = &step.member.name;
        let active_run = Self {
            issue: step.issue.number,
            run: step.claim.lease.run.clone(),
            folders,
        };
        let text = yaml::write(&active_run)?;
        step.backend.machine.put_state(&active_run_key(member), Some(&text))?;

        housekeeping::record_use(step.backend, member, step.issue.number)?;
        housekeeping::clear_untrusted_caches(step)?;
        step.host.trim_transcripts();
        Ok(active_run)
    }

    /// Records that the workspace holds nothing that needs saving.
    pub fn end(self, step: &StepContext) -> Result<()> {
        step.backend.machine.put_state(&active_run_key(&step.member.name), None)
    }
}

/// Saves what an unfinished run left, and pushes the rescues that are still only on this machine.
pub fn save_unfinished_work(backend: &TeamBackend, host: &dyn MemberHost, team: &Team, member: &str) -> Result<()> {
    recover(backend, host, member)?;

    let try_to_push = |repo: &dyn Repo| {
        // A rescue stays on this machine, where `bm explain` finds it, until a push gets through.
        if let Err(error) = push_unpushed(repo) {
            tracing::debug!(%error, "cannot push a rescue yet");
        }
    };
    for project in &team.manifest.projects {
        try_to_push(&*backend.repo_of(project)?);
    }
    try_to_push(&*backend.remote);
    Ok(())
}

/// Returns whether the member has a run that has not ended: it is still going, or it crashed and is yet to be saved.
pub fn has_active_run(machine: &dyn Machine, member: &str) -> bool {
    machine.get_state(&active_run_key(member)).is_some()
}

/// Saves what an unfinished run left in the member's workspace. Until this succeeds, the workspace is not reused.
pub fn recover(backend: &TeamBackend, host: &dyn MemberHost, member: &str) -> Result<()> {
    let key = active_run_key(member);
    let Some(text) = backend.machine.get_state(&key) else {
        return Ok(());
    };

    match yaml::read::<ActiveRun>(&text, "the note of a run") {
        Ok(active_run) => {
            host.kill_orphans(&active_run.run);
            for folder in &active_run.folders {
                save_folder(backend, host, member, &active_run, folder)?;
            }
        }
        // Nothing says what to save, and failing here would stop the member for good.
        Err(error) => tracing::warn!(member, %error, "cannot read the state of the last run, so nothing is saved"),
    }
    backend.machine.put_state(&key, None)
}

fn save_folder(
    backend: &TeamBackend,
    host: &dyn MemberHost,
    member: &str,
    active_run: &ActiveRun,
    folder: &RunFolder,
) -> Result<()> {
    let ActiveRun { issue, run, .. } = active_run;
    let workspace = host.workspace();
    let repo = if folder.url == backend.remote.url() {
        backend.remote.clone()
    } else {
        backend.machine.repo(&folder.url)?
    };
    let meta = CommitMeta {
        author: member.to_owned(),
        message: format!("Unfinished work on issue {issue}\n\nBM-Run: {run}"),
    };
    let name = format!("{issue}/{run}-{}", part_name(&folder.path));

    let has_uncommitted_work = match snapshot_if_changed(&*repo, workspace, folder, &meta) {
        Ok(None) => false,
        Ok(Some(commit)) => {
            if holds_a_secret(backend, host, &*repo, folder, &commit)? {
                repo.set_local_ref(&format!("{WITHHELD}{name}"), Some(&commit))?;
                host.log(&format!(
                    "#{issue} has unfinished work with a secret in it, saved on this machine only"
                ));
            } else {
                repo.set_local_ref(&format!("{UNPUSHED}{name}"), Some(&commit))?;
                match push_unpushed(&*repo) {
                    Ok(()) => host.log(&format!("#{issue} has unfinished work saved at {PUSHED}{name}")),
                    Err(error) => host.log(&format!(
                        "#{issue} has unfinished work saved on this machine only: {error}"
                    )),
                }
            }
            // A commit holds no file of a nested repository. In doubt, the folder is kept.
            let baseline = CommitId::parse(&folder.baseline)?;
            repo.changes_a_gitlink(&baseline, &commit).unwrap_or(true)
        }
        Err(error) => {
            tracing::warn!(folder = %folder.path, %error, "cannot commit unfinished work, so its folder is kept");
            true
        }
    };

    // What a commit cannot hold, such as a stash or a nested repository, must neither be lost nor stop the member.
    let checkout = workspace.checkout(&*repo, &folder.path);
    if has_uncommitted_work || checkout.has_hidden_work() {
        host.check_free_space()?;
        let destination = workspace.unsaved().join(&name);
        add_set_aside_folder(&*backend.machine, *issue, &destination)?;

        // Build output would only take up room, so a failure to remove it does no harm.
        let build_files = repo.find_files(&CommitId::parse(&folder.start)?, BUILD_FILES)?;
        if let Err(error) = checkout.remove_ignored(&default_kept_folders(&build_files)) {
            tracing::debug!(%error, "cannot remove build output from unfinished work");
        }
        checkout.move_to(&destination)?;
        host.log(&format!("#{issue} has unfinished work in {}", destination.display()));
    }
    Ok(())
}

/// Commits the folder as it is. Returns `None` if it is missing, or as the agent found it.
fn snapshot_if_changed(
    repo: &dyn Repo,
    workspace: &Workspace,
    folder: &RunFolder,
    meta: &CommitMeta,
) -> Result<Option<CommitId>> {
    let checkout = workspace.checkout(repo, &folder.path);
    if !checkout.exists() {
        return Ok(None);
    }
    let commit = checkout.snapshot(&CommitId::parse(&folder.start)?, meta)?;

    // If the two cannot be compared, the snapshot is saved.
    let changed = repo.changed_paths(&CommitId::parse(&folder.baseline)?, &commit);
    if changed.is_ok_and(|paths| paths.is_empty()) {
        return Ok(None);
    }
    Ok(Some(commit))
}

fn holds_a_secret(
    backend: &TeamBackend,
    credentials: &dyn Credentials,
    repo: &dyn Repo,
    folder: &RunFolder,
    commit: &CommitId,
) -> Result<bool> {
    let guard;
    let secrets;
    match backend.load_team() {
        Ok(loaded) => {
            guard = loaded.team.manifest.guard.clone();
            secrets = guard::secrets(backend, credentials, &loaded.team);
        }
        // Work must be saved even while the team's files are broken.
        Err(error) => {
            tracing::warn!(%error, "cannot load the team, so a rescue is scanned with the default guard");
            guard = Guard::default();
            secrets = credentials.secrets();
        }
    }

    let start = CommitId::parse(&folder.start)?;
    let changes = Changes::between(repo, &start, commit)?;
    Ok(changes.find_secret(&guard, &secrets).is_some())
}

/// Pushes the rescues that are still only on this machine.
fn push_unpushed(repo: &dyn Repo) -> Result<()> {
    let mut result = Ok(());
    for (name, commit) in repo.refs(UNPUSHED)? {
        match repo.push_cas(&[RefUpdate::new(format!("{PUSHED}{name}"), None, &commit)]) {
            // If the ref exists already, an earlier try at saving the same run got through.
            Ok(_) => repo.set_local_ref(&format!("{UNPUSHED}{name}"), None)?,
            Err(error) if error.is_unavailable() => return Err(error),
            // The remote may refuse one rescue for its content, and take the others.
            Err(error) => result = Err(error),
        }
    }
    result
}

/// Returns the folders on this machine that hold work of the issue which could not be committed.
pub fn set_aside_folders(machine: &dyn Machine, issue: IssueNumber) -> Vec<String> {
    let text = machine.get_state(&set_aside_key(issue)).unwrap_or_default();
    text.lines().map(str::to_owned).collect()
}

/// Adds a folder to the issue's [`set_aside_folders`].
pub fn add_set_aside_folder(machine: &dyn Machine, issue: IssueNumber, folder: &Path) -> Result<()> {
    let mut folders = set_aside_folders(machine, issue);
    let folder = folder.display().to_string();
    if !folders.contains(&folder) {
        folders.push(folder);
    }
    machine.put_state(&set_aside_key(issue), Some(&folders.join("\n")))
}

/// Returns an issue's rescues in one repository: the pushed, then the unpushed, then the withheld, each oldest first.
pub fn list(repo: &dyn Repo, issue: IssueNumber) -> Result<Vec<Rescued>> {
    let mut rescues = Vec::new();
    for prefix in [PUSHED, UNPUSHED, WITHHELD] {
        for (name, _) in repo.refs(&format!("{prefix}{issue}/"))? {
            rescues.push(Rescued {
                repository: repo.url().to_owned(),
                name: format!("{prefix}{issue}/{name}"),
                pushed: prefix == PUSHED,
                withheld: prefix == WITHHELD,
            });
        }
    }
    Ok(rescues)
}

/// Returns every rescue on a remote.
pub fn list_pushed(repo: &dyn Repo) -> Result<Vec<PushedRescue>> {
    let mut rescues = Vec::new();
    for (name, commit) in repo.refs(PUSHED)? {
        if let Some((number, _)) = name.split_once('/')
            && let Ok(issue) = number.parse()
        {
            rescues.push(PushedRescue {
                issue,
                ref_name: format!("{PUSHED}{name}"),
                commit,
            });
        }
    }
    Ok(rescues)
}

/// Returns the newest rescue of a workspace folder since the issue's last accepted hand-off.
pub fn latest(repo: &dyn Repo, issue: IssueNumber, record: &Record, folder: &str) -> Result<Option<CommitId>> {
    // A run's id starts with its time, so ids and the names of rescues sort by age.
    let last_accepted = record.runs.iter().rfind(|run| run.accepted);
    let last_accepted_id = last_accepted.map_or("", |run| &run.id);

    let mut rescues = Vec::new();
    for prefix in [PUSHED, UNPUSHED, WITHHELD] {
        rescues.extend(repo.refs(&format!("{prefix}{issue}/"))?);
    }
    rescues.retain(|(name, _)| match name.rsplit_once('-') {
        Some((run_id, part)) => run_id > last_accepted_id && part == part_name(folder),
        None => false,
    });
    Ok(rescues.into_iter().max().map(|(_, commit)| commit))
}

fn part_name(folder: &str) -> &'static str {
    if folder == Workspace::TEAM { "team" } else { "code" }
}

fn active_run_key(member: &str) -> String {
    format!("running-{member}")
}

fn set_aside_key(issue: IssueNumber) -> String {
    format!("unsaved-{issue}")
}
