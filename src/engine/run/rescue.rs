//! Work that was not handed off is never deleted: it goes to `refs/bm/rescue/<issue>/<run>-<part>`.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::diff_scan::Changes;
use super::guard;
use crate::engine::context::StepContext;
use crate::engine::worker::housekeeping;
use crate::engine::{Machine, MemberHost, TeamBackend, Workspace};
use crate::git::{CommitId, CommitMeta, Repo, Update};
use crate::team::{Member, Team};
use crate::util::error::Result;
use crate::util::text::yaml;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::Record;
use crate::workflow::rules::build_output::{BUILD_FILES, default_kept_folders};

const PUSHED: &str = "refs/bm/rescue/";
/// On this machine only, until the remote takes them.
const UNPUSHED: &str = "refs/local/rescue/";
/// On this machine for good, since they hold a secret.
const WITHHELD: &str = "refs/local/withheld/";
const SET_ASIDE: &str = "unsaved-";

/// A note of the run in progress, so that whoever finds it after a crash knows what to end and what to save.
#[derive(Serialize, Deserialize)]
pub struct Running {
    issue: IssueNumber,
    run: String,
    folders: Vec<Folder>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Folder {
    /// Within the workspace.
    pub path: String,
    pub url: String,
    pub start: String,
    /// The folder as the agent found it.
    pub baseline: String,
}

#[derive(Debug, Clone, Serialize)]
pub struct Rescued {
    pub repository: String,
    #[serde(rename = "ref")]
    pub name: String,
    pub pushed: bool,
    /// It holds a secret, so it will never be pushed.
    pub withheld: bool,
}

impl Running {
    pub fn begin(turn: &StepContext, folders: Vec<Folder>) -> Result<Self> {
        let running = Self {
            issue: turn.issue.number,
            run: turn.claim.lease.run.clone(),
            folders,
        };
        turn.backend
            .machine
            .put_state(&note_name(&turn.member.name), Some(&yaml::write(&running)?))?;
        housekeeping::note_use(turn.backend, &turn.member.name, turn.issue.number)?;
        housekeeping::clear_untrusted_caches(turn)?;
        turn.member_host.trim_transcripts();
        Ok(running)
    }

    /// Nothing is left in the workspace that is not on a remote.
    pub fn end(self, backend: &TeamBackend, member: &Member) -> Result<()> {
        backend.machine.put_state(&note_name(&member.name), None)
    }
}

pub fn save_unfinished_work(
    backend: &TeamBackend,
    member_host: &dyn MemberHost,
    team: &Team,
    member: &str,
) -> Result<()> {
    recover(backend, member_host, member)?;
    let projects = team.manifest.projects.iter().map(|project| backend.repo_of(project));
    for repo in projects.chain([Ok(backend.remote.clone())]) {
        // It stays on this machine, where `bm explain` finds it, until a push gets through.
        let _ = push_waiting(&*repo?);
    }
    Ok(())
}

pub fn is_due(machine: &dyn Machine, member: &str) -> bool {
    machine.get_state(&note_name(member)).is_some()
}

/// Saves what an unfinished run left in the member's workspace. Until this succeeds, the workspace is not reused.
pub fn recover(backend: &TeamBackend, member_host: &dyn MemberHost, member: &str) -> Result<()> {
    let Some(note) = backend.machine.get_state(&note_name(member)) else {
        return Ok(());
    };
    if let Ok(running) = yaml::read::<Running>(&note, "the note of a run") {
        member_host.kill_orphans(&running.run);
        running
            .folders
            .iter()
            .try_for_each(|folder| save(backend, member_host, member, &running, folder))?;
    }
    backend.machine.put_state(&note_name(member), None)
}

fn save(
    backend: &TeamBackend,
    member_host: &dyn MemberHost,
    member: &str,
    running: &Running,
    folder: &Folder,
) -> Result<()> {
    let (Running { issue, run, .. }, workspace) = (running, member_host.workspace());
    let repo = if folder.url == backend.remote.url() {
        backend.remote.clone()
    } else {
        backend.machine.repo(&folder.url)?
    };
    let label = CommitMeta {
        author: member.to_owned(),
        message: format!("Unfinished work on issue {issue}\n\nBM-Run: {run}"),
    };
    let name = format!("{issue}/{run}-{}", part(&folder.path));
    let (checkout, changes) = (
        workspace.checkout(&*repo, &folder.path),
        changes(&*repo, workspace, folder, &label),
    );
    if let Ok(Some(commit)) = &changes
        && holds_a_secret(backend, member_host, &*repo, folder, commit)?
    {
        repo.set_local_ref(&format!("{WITHHELD}{name}"), Some(commit))?;
        member_host.log(&format!(
            "#{issue} has unfinished work with a secret in it, saved on this machine only"
        ));
    } else if let Ok(Some(commit)) = &changes {
        repo.set_local_ref(&format!("{UNPUSHED}{name}"), Some(commit))?;
        match push_waiting(&*repo) {
            Ok(()) => member_host.log(&format!("#{issue} has unfinished work saved at {PUSHED}{name}")),
            Err(error) => member_host.log(&format!(
                "#{issue} has unfinished work saved on this machine only: {error}"
            )),
        }
    }
    // What a commit cannot hold, such as a stash or a nested repository, must neither be lost nor stop the member.
    let is_beyond_a_commit = match &changes {
        Ok(Some(commit)) => repo
            .changes_a_gitlink(&CommitId::parse(&folder.baseline)?, commit)
            .unwrap_or(true),
        Ok(None) => false,
        Err(_) => true,
    };
    if is_beyond_a_commit || checkout.has_hidden_work() {
        member_host.check_free_space()?;
        let place = workspace.unsaved().join(&name);
        note_set_aside(&*backend.machine, *issue, &place)?;
        // Build output would only take up room.
        let build_files = repo.find_files(&CommitId::parse(&folder.start)?, BUILD_FILES)?;
        let _ = checkout.remove_ignored(&default_kept_folders(&build_files));
        checkout.set_aside(&place)?;
        member_host.log(&format!("#{issue} has unfinished work in {}", place.display()));
    }
    Ok(())
}

fn holds_a_secret(
    backend: &TeamBackend,
    member_host: &dyn MemberHost,
    repo: &dyn Repo,
    folder: &Folder,
    commit: &CommitId,
) -> Result<bool> {
    let (guard, secrets) = match backend.load_team() {
        Ok(rules) => (
            rules.team.manifest.guard.clone(),
            guard::secrets(backend, member_host, &rules.team),
        ),
        Err(_) => (Default::default(), member_host.secrets()),
    };
    Ok(Changes::between(repo, &CommitId::parse(&folder.start)?, commit)?
        .secret(&guard, &secrets)
        .is_some())
}

/// The folders on this machine that hold work which could not be committed.
pub fn set_aside(machine: &dyn Machine, issue: IssueNumber) -> Vec<String> {
    machine
        .get_state(&format!("{SET_ASIDE}{issue}"))
        .unwrap_or_default()
        .lines()
        .map(str::to_owned)
        .collect()
}

pub fn note_set_aside(machine: &dyn Machine, issue: IssueNumber, place: &Path) -> Result<()> {
    let mut places = set_aside(machine, issue);
    let place = place.display().to_string();
    if !places.contains(&place) {
        places.push(place);
    }
    machine.put_state(&format!("{SET_ASIDE}{issue}"), Some(&places.join("\n")))
}

fn changes(repo: &dyn Repo, workspace: &Workspace, folder: &Folder, label: &CommitMeta) -> Result<Option<CommitId>> {
    let checkout = workspace.checkout(repo, &folder.path);
    if !checkout.exists() {
        return Ok(None);
    }
    let commit = checkout.snapshot(&CommitId::parse(&folder.start)?, label)?;
    let is_untouched = repo
        .changed(&CommitId::parse(&folder.baseline)?, &commit)
        .is_ok_and(|paths| paths.is_empty());
    Ok((!is_untouched).then_some(commit))
}

/// Pushes the rescues that are still only on this machine.
fn push_waiting(repo: &dyn Repo) -> Result<()> {
    let mut result = Ok(());
    for (name, commit) in repo.refs(UNPUSHED)? {
        // If the ref exists already, an earlier try at saving the same run got through.
        match repo.push_cas(&[Update::new(format!("{PUSHED}{name}"), None, &commit)]) {
            Ok(_) => repo.set_local_ref(&format!("{UNPUSHED}{name}"), None)?,
            Err(error) if error.is_unavailable() => return Err(error),
            // The remote may refuse one for its content, and take the others.
            Err(error) => result = Err(error),
        }
    }
    result
}

/// An issue's rescues in one repository, oldest first.
pub fn list(repo: &dyn Repo, issue: IssueNumber) -> Result<Vec<Rescued>> {
    let mut all = Vec::new();
    for prefix in [PUSHED, UNPUSHED, WITHHELD] {
        let (pushed, withheld) = (prefix == PUSHED, prefix == WITHHELD);
        let names = repo
            .refs(&format!("{prefix}{issue}/"))?
            .into_iter()
            .map(|(name, _)| format!("{prefix}{issue}/{name}"));
        all.extend(names.map(|name| Rescued {
            repository: repo.url().to_owned(),
            name,
            pushed,
            withheld,
        }));
    }
    Ok(all)
}

/// Every rescue on a remote: its issue, its ref and its commit.
pub fn pushed(repo: &dyn Repo) -> Result<Vec<(IssueNumber, String, CommitId)>> {
    let numbered =
        |(name, tip): (String, _)| Some((name.split_once('/')?.0.parse().ok()?, format!("{PUSHED}{name}"), tip));
    Ok(repo.refs(PUSHED)?.into_iter().filter_map(numbered).collect())
}

/// The newest rescue of a workspace folder since the issue's last accepted hand-off.
pub fn latest(repo: &dyn Repo, issue: IssueNumber, record: &Record, folder: &str) -> Result<Option<CommitId>> {
    // A run's id starts with its time.
    let accepted = record.runs.iter().rfind(|run| run.accepted).map_or("", |run| &run.id);
    let listed = [PUSHED, UNPUSHED, WITHHELD]
        .into_iter()
        .map(|prefix| repo.refs(&format!("{prefix}{issue}/")));
    let mut rescues = listed.collect::<Result<Vec<_>>>()?.concat();
    rescues.retain(|(name, _)| {
        name.rsplit_once('-')
            .is_some_and(|(run, kind)| run > accepted && kind == part(folder))
    });
    Ok(rescues.into_iter().max().map(|(_, commit)| commit))
}

fn part(folder: &str) -> &'static str {
    if folder == Workspace::TEAM { "team" } else { "code" }
}

fn note_name(member: &str) -> String {
    format!("running-{member}")
}
