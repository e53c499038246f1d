//! The workspace during one run: laying it out, and judging what the agent left there.

use std::path::PathBuf;

use super::Assignment;
use super::left_out::LeftOut;
use crate::engine::Workspace;
use crate::engine::run::diff_scan::Changes;
use crate::engine::run::rescue::{self, Folder};
use crate::git::{Checkout, CheckoutSpec, CommitId, CommitMeta, Merged, NewCommit, Replay, Repo};
use crate::team::Access;
use crate::util::error::Result;
use crate::util::text::{self, code_list, shorten};
use crate::workflow::documents::artifact::{self, Outcome};
use crate::workflow::model::layout::is_free_knowledge;

pub(super) struct RunWorkspace {
    documents: TrackedCheckout,
    code: Option<TrackedCheckout>,
    /// The project's ignored files from before the agent started.
    untracked: Vec<PathBuf>,
}

/// One checkout, and what it held when the agent started.
struct TrackedCheckout {
    checkout: Box<dyn Checkout>,
    folder: Folder,
    view: CheckoutSpec,
    baseline: CommitId,
    /// What it held before the project's `setup` commands.
    pristine: CommitId,
}

/// What the agent left, once it has passed every check that needs no process.
pub(super) struct Work {
    pub outcome: Outcome,
    pub artifact: String,
    /// The team folder.
    pub documents: CommitId,
    /// The project folder, if the hat changed it.
    pub code: Option<CommitId>,
    /// Of the commits that the agent made in the project.
    pub messages: Vec<String>,
}

impl RunWorkspace {
    /// Lays out the team's folder; the project's is prepared already. The inner error is a reason that only a person can remove.
    pub fn lay_out(assignment: &Assignment, workspace: &Workspace, label: &CommitMeta) -> Result<Result<Self, String>> {
        let (remote, path, view) = (
            &*assignment.backend.remote,
            &assignment.artifact_path,
            &assignment.shown,
        );
        let checkout = workspace.checkout(remote, Workspace::TEAM);
        let draft = earlier_draft(assignment)?.map(|text| artifact::without_outcome(&text));
        let mut shown = view.clone();
        if draft.is_some()
            && remote
                .read_text(&view.commit, path)?
                .is_some_and(|committed| Some(committed) != draft)
        {
            // Committed, so that an agent who undoes its edits with git does not get last round's outcome back.
            shown.commit = remote.commit(&NewCommit::on(
                Some(&view.commit),
                &[(path.clone(), draft.clone())],
                label,
            ))?;
        }
        checkout.reset(&shown)?;
        if checkout.leads_outside(path) {
            return Ok(Err(format!(
                "A folder of `{path}` is a symbolic link, so nothing can be written there."
            )));
        }
        checkout.lay_out(path, draft.as_deref())?;
        let baseline = checkout.snapshot(&shown.commit, label)?;
        let documents = TrackedCheckout::new(remote, checkout, Workspace::TEAM, shown, baseline, label)?;
        let mut code = None;
        if let Some(start) = &assignment.code {
            let folder = Workspace::project(&start.project.name);
            let checkout = workspace.checkout(&*start.repo, &folder);
            // Only a merge that is under way makes a fresh folder differ from its commit.
            let baseline = if start.view.merging {
                checkout.snapshot(&start.view.commit, label)?
            } else {
                start.view.commit.clone()
            };
            code = Some(TrackedCheckout::new(
                &*start.repo,
                checkout,
                &folder,
                start.view.clone(),
                baseline,
                label,
            )?);
        }
        Ok(Ok(Self {
            documents,
            code,
            untracked: Vec::new(),
        }))
    }

    /// Takes what `setup` left as the start, so that it is not mistaken for the agent's work.
    pub fn note_setup(&mut self, assignment: &Assignment, label: &CommitMeta) -> Result<()> {
        if let (Some(side), Some(code)) = (self.code.take(), &assignment.code) {
            let baseline = side.checkout.snapshot(&side.view.commit, label)?;
            let set_up = TrackedCheckout::new(
                &*code.repo,
                side.checkout,
                &side.folder.path,
                side.view,
                baseline,
                label,
            )?;
            self.code = Some(TrackedCheckout {
                pristine: side.pristine,
                ..set_up
            });
        }
        Ok(())
    }

    /// Notes which ignored files are there before the agent starts.
    pub fn note_untracked(&mut self, assignment: &Assignment) -> Result<()> {
        if let Some(side) = &self.code
            && assignment.hat.access == Access::Write
        {
            self.untracked = side.checkout.untracked()?;
        }
        Ok(())
    }

    /// Moves the ignored files that a writing hat made to `place`.
    pub fn leave_out(&self, assignment: &Assignment, kept: &[String], place: PathBuf) -> Result<LeftOut> {
        match &self.code {
            Some(side) if assignment.hat.access == Access::Write => {
                LeftOut::move_out(&*side.checkout, &self.untracked, kept, place)
            }
            _ => Ok(LeftOut::default()),
        }
    }

    pub fn tracked_code(&self) -> Result<Vec<String>> {
        self.code
            .as_ref()
            .map_or(Ok(Vec::new()), |side| side.checkout.tracked())
    }

    /// In either checkout, whatever became of the run.
    pub fn changed_paths(&self, assignment: &Assignment, label: &CommitMeta) -> Vec<String> {
        let code = self
            .code
            .iter()
            .zip(&assignment.code)
            .map(|(side, start)| (side, &*start.repo));
        let sides = code.chain([(&self.documents, &*assignment.backend.remote)]);
        sides
            .flat_map(|(side, repo)| side.changes(repo, label).map(|(_, paths)| paths).unwrap_or_default())
            .collect()
    }

    /// What handing the work off would push.
    pub fn changes<'a>(&'a self, assignment: &'a Assignment, work: &'a Work) -> Result<Vec<Changes<'a>>> {
        let code = self.code.iter().zip(&assignment.code).zip(&work.code);
        let code = code.map(|((side, start), end)| Changes::between(&*start.repo, &side.pristine, end));
        code.chain([Changes::between(
            &*assignment.backend.remote,
            &self.documents.pristine,
            &work.documents,
        )])
        .collect()
    }

    pub fn folders(&self) -> Vec<Folder> {
        std::iter::once(&self.documents)
            .chain(&self.code)
            .map(|side| side.folder.clone())
            .collect()
    }

    pub fn holds_only_the_artifact(&self, assignment: &Assignment, label: &CommitMeta) -> bool {
        let is_only = |side: &TrackedCheckout, repo, paths: &[&str]| {
            side.changes(repo, label).is_ok_and(|(_, changed)| changed == paths)
        };
        let mut code = self.code.iter().zip(&assignment.code);
        is_only(
            &self.documents,
            &*assignment.backend.remote,
            &[&assignment.artifact_path],
        ) && code.all(|(side, start)| is_only(side, &*start.repo, &[]) && !side.checkout.has_hidden_work())
    }

    /// The work, or its fault. Whatever keeps the folders from being read is the run's fault too.
    pub fn inspect(&self, assignment: &Assignment, label: &CommitMeta) -> Result<Work, String> {
        let unreadable = |error| format!("The work could not be read: {error}.");
        let Assignment {
            artifact_path: path,
            status,
            team,
            ..
        } = assignment;
        let Some(bytes) = self.documents.checkout.written(path).map_err(unreadable)? else {
            return Err(format!("The artifact `{path}` was not written by this run."));
        };
        let text = text::decode(&bytes);
        let outcome = artifact::judge(
            &text,
            assignment.artifact,
            status,
            team.workflow(),
            &assignment.demands().map_err(unreadable)?,
        )
        .map_err(|fault| format!("The artifact `{path}` was refused: {fault}."))?;

        let (documents, mut strays) = self
            .documents
            .changes(&*assignment.backend.remote, label)
            .map_err(unreadable)?;
        strays.retain(|changed| changed != path);
        if assignment
            .code
            .as_ref()
            .is_some_and(|code| assignment.backend.is_team_repo(code.project))
        {
            judge_forbidden(assignment, &strays)?;
        }
        strays.retain(|changed| !is_free_knowledge(team.workflow(), changed) || team.would_add_a_member(changed));
        if !strays.is_empty() {
            return Err(format!(
                "Only the artifact and knowledge may change in the team repo, but {} did.",
                listed(&strays)
            ));
        }
        let is_moving_on = matches!(outcome, Outcome::Edge(_));
        if is_moving_on {
            self.documents
                .review(&documents)
                .map_err(|fault| format!("In the team repo: {fault}"))?;
        }
        let mut work = Work {
            outcome,
            artifact: text,
            documents,
            code: None,
            messages: Vec::new(),
        };
        if let (Some(side), Some(start)) = (&self.code, &assignment.code) {
            let (snapshot, changed) = side.changes(&*start.repo, label).map_err(unreadable)?;
            judge_code(assignment, &changed)?;
            if is_moving_on && assignment.hat.access == Access::Write {
                work.messages = side.review(&snapshot)?;
            }
            let is_unresolved = |path: &&String| has_conflict_markers(&*start.repo, &snapshot, path);
            let unresolved: Vec<_> = start.conflicts.iter().filter(is_unresolved).cloned().collect();
            if !unresolved.is_empty() && is_moving_on {
                return Err(format!("Conflict markers are still in {}.", listed(&unresolved)));
            }
            let has_work = start.view.merging || !changed.is_empty();
            work.code = has_work
                .then(|| side.without_setup(&*start.repo, snapshot, label))
                .transpose()
                .map_err(unreadable)?;
        }
        Ok(work)
    }
}

impl TrackedCheckout {
    fn new(
        repo: &dyn Repo,
        checkout: Box<dyn Checkout>,
        path: &str,
        view: CheckoutSpec,
        baseline: CommitId,
        label: &CommitMeta,
    ) -> Result<Self> {
        // Keeps both commits from being collected while a crashed run waits to be rescued.
        repo.set_local_ref(&format!("refs/local/running/{}/{path}", label.author), Some(&baseline))?;
        let folder = Folder {
            path: path.to_owned(),
            url: repo.url().to_owned(),
            start: view.commit.to_string(),
            baseline: baseline.to_string(),
        };
        Ok(Self {
            checkout,
            folder,
            view,
            pristine: baseline.clone(),
            baseline,
        })
    }

    /// The messages of the agent's commits, or the fault if a push of `snapshot` would not carry all of its work.
    fn review(&self, snapshot: &CommitId) -> Result<Vec<String>, String> {
        let work = self.checkout.review(&self.view, &self.baseline, snapshot);
        let work = work.map_err(|error| format!("The work could not be read: {error}."))?;
        if work.unpushable.is_empty() {
            return Ok(work.messages);
        }
        let faults: Vec<_> = work.unpushable.iter().map(ToString::to_string).collect();
        Err(shorten(&faults.join(" "), 4_000))
    }

    /// Of what `setup` wrote, only the files that the agent went on to edit stay.
    fn without_setup(&self, repo: &dyn Repo, snapshot: CommitId, label: &CommitMeta) -> Result<CommitId> {
        if self.pristine == self.baseline {
            return Ok(snapshot);
        }
        let own = repo.replay(
            &Replay {
                from: &self.baseline,
                to: &snapshot,
                keep_both: false,
            },
            &self.pristine,
            label,
        )?;
        if let Merged::Clean(own) = own {
            return Ok(own);
        }
        let edited = repo.changed(&self.baseline, &snapshot)?;
        let mut untouched = repo.changed(&self.pristine, &self.baseline)?;
        untouched.retain(|path| !edited.contains(path));
        repo.restore(&snapshot, &self.pristine, &untouched, label)
    }

    fn changes(&self, repo: &dyn Repo, label: &CommitMeta) -> Result<(CommitId, Vec<String>)> {
        let snapshot = self.checkout.snapshot(&self.view.commit, label)?;
        let changed = repo.changed(&self.baseline, &snapshot)?;
        Ok((snapshot, changed))
    }
}

/// The artifact to revise: as last handed off, or else as a run that fell short left it.
fn earlier_draft(assignment: &Assignment) -> Result<Option<String>> {
    let (remote, path) = (&*assignment.backend.remote, &assignment.artifact_path);
    if let Some(committed) = remote.read_text(&assignment.documents.commit, path)? {
        return Ok(Some(committed));
    }
    let rescued = rescue::latest(remote, assignment.issue.number, &assignment.record, Workspace::TEAM)?;
    Ok(rescued
        .and_then(|commit| remote.read_text(&commit, path).ok()?)
        .filter(|text| artifact::is_draft(text)))
}

fn judge_code(assignment: &Assignment, changed: &[String]) -> Result<(), String> {
    if assignment.hat.access == Access::Read && !changed.is_empty() {
        return Err(format!(
            "This hat has `access: read`, but it changed {} in the project.",
            listed(changed)
        ));
    }
    judge_forbidden(assignment, changed)
}

fn judge_forbidden(assignment: &Assignment, changed: &[String]) -> Result<(), String> {
    for invariant in &assignment.invariants {
        let forbidden: Vec<_> = changed.iter().filter(|path| invariant.forbids(path)).cloned().collect();
        if !forbidden.is_empty() {
            return Err(format!(
                "The invariant `{}` forbids changing {}.",
                invariant.path,
                listed(&forbidden)
            ));
        }
    }
    Ok(())
}

fn has_conflict_markers(repo: &dyn Repo, commit: &CommitId, path: &str) -> bool {
    let text = repo.read_text(commit, path).ok().flatten().unwrap_or_default();
    text.lines()
        .any(|line| line.starts_with("<<<<<<< ") || line.starts_with(">>>>>>> "))
}

fn listed(paths: &[String]) -> String {
    shorten(&code_list(paths), 2_000)
}
