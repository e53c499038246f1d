//! The workspace during one run: laying it out, and judging what the agent left there.

use super::Assignment;
use crate::error::Result;
use crate::git::{Checkout, CommitId, Draft, Label, Merged, Replay, Repo, View};
use crate::member::Workspace;
use crate::member::rescue::{self, Folder};
use crate::member::screen::Changes;
use crate::team::Access;
use crate::text::{self, code_list, shorten};
use crate::workflow::artifact::{self, Outcome};
use crate::workflow::layout::is_free_knowledge;

pub(super) struct Bench {
    documents: Side,
    code: Option<Side>,
}

/// One checkout, and what it held when the agent started.
struct Side {
    checkout: Box<dyn Checkout>,
    folder: Folder,
    start: CommitId,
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
}

impl Bench {
    /// The inner error is a reason that only a person can remove.
    pub fn lay_out(assignment: &Assignment, workspace: &Workspace, label: &Label) -> Result<Result<Self, String>> {
        let (remote, path, view) = (&*assignment.site.remote, &assignment.artifact_path, &assignment.shown);
        let checkout = workspace.checkout(remote, Workspace::TEAM);
        let draft = earlier_draft(assignment)?.map(|text| artifact::without_outcome(&text));
        let mut shown = view.clone();
        if draft.is_some() && remote.read_text(&view.commit, path)?.is_some_and(|committed| Some(committed) != draft) {
            // Committed, so that an agent who undoes its edits with git does not get last round's outcome back.
            shown.commit = remote.commit(&Draft::on(Some(&view.commit), &[(path.clone(), draft.clone())], label))?;
        }
        checkout.reset(&shown)?;
        if checkout.leads_outside(path) {
            return Ok(Err(format!("A folder of `{path}` is a symbolic link, so nothing can be written there.")));
        }
        checkout.lay_out(path, draft.as_deref())?;
        let documents = Side::new(remote, checkout, Workspace::TEAM, &shown, label)?;
        let code = assignment.code.as_ref().map(|code| {
            let folder = Workspace::project(&code.project.name);
            let checkout = workspace.checkout(&*code.repo, &folder);
            checkout.reset(&code.view)?;
            Side::new(&*code.repo, checkout, &folder, &code.view, label)
        });
        for project in assignment.other_projects() {
            let repo = assignment.site.repo_of(project)?;
            repo.fetch()?;
            workspace.checkout(&*repo, &Workspace::project(&project.name)).reset(&repo.default_view()?)?;
        }
        Ok(Ok(Self { documents, code: code.transpose()? }))
    }

    /// Takes what `setup` left as the start, so that it is not mistaken for the agent's work.
    pub fn note_setup(&mut self, assignment: &Assignment, label: &Label) -> Result<()> {
        if let (Some(side), Some(code)) = (self.code.take(), &assignment.code) {
            let set_up = Side::new(&*code.repo, side.checkout, &side.folder.path, &code.view, label)?;
            self.code = Some(Side { pristine: side.pristine, ..set_up });
        }
        Ok(())
    }

    pub fn tracked_code(&self) -> Result<Vec<String>> {
        self.code.as_ref().map_or(Ok(Vec::new()), |side| side.checkout.tracked())
    }

    /// In either checkout, whatever became of the run.
    pub fn changed_paths(&self, assignment: &Assignment, label: &Label) -> Vec<String> {
        let code = self.code.iter().zip(&assignment.code).map(|(side, start)| (side, &*start.repo));
        let sides = code.chain([(&self.documents, &*assignment.site.remote)]);
        sides.flat_map(|(side, repo)| side.changes(repo, label).map(|(_, paths)| paths).unwrap_or_default()).collect()
    }

    /// What handing the work off would push.
    pub fn changes<'a>(&'a self, assignment: &'a Assignment, work: &'a Work) -> Result<Vec<Changes<'a>>> {
        let code = self.code.iter().zip(&assignment.code).zip(&work.code);
        let code = code.map(|((side, start), end)| Changes::between(&*start.repo, &side.pristine, end));
        code.chain([Changes::between(&*assignment.site.remote, &self.documents.pristine, &work.documents)]).collect()
    }

    pub fn folders(&self) -> Vec<Folder> {
        std::iter::once(&self.documents).chain(&self.code).map(|side| side.folder.clone()).collect()
    }

    pub fn holds_only_the_artifact(&self, assignment: &Assignment, label: &Label) -> bool {
        let is_only =
            |side: &Side, repo, paths: &[&str]| side.changes(repo, label).is_ok_and(|(_, changed)| changed == paths);
        let mut code = self.code.iter().zip(&assignment.code);
        is_only(&self.documents, &*assignment.site.remote, &[&assignment.artifact_path])
            && code.all(|(side, start)| is_only(side, &*start.repo, &[]))
    }

    /// The work, or its fault. Whatever keeps the folders from being read is the run's fault too.
    pub fn inspect(&self, assignment: &Assignment, label: &Label) -> Result<Work, String> {
        let unreadable = |error| format!("The work could not be read: {error}.");
        let Assignment { artifact_path: path, status, team, .. } = assignment;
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

        let (documents, mut strays) = self.documents.changes(&*assignment.site.remote, label).map_err(unreadable)?;
        strays.retain(|changed| changed != path);
        if assignment.code.as_ref().is_some_and(|code| assignment.site.is_team_repo(code.project)) {
            judge_forbidden(assignment, &strays)?;
        }
        strays.retain(|changed| !is_free_knowledge(team.workflow(), changed) || team.would_add_a_member(changed));
        if !strays.is_empty() {
            return Err(format!(
                "Only the artifact and knowledge may change in the team repo, but {} did.",
                listed(&strays)
            ));
        }
        let mut work = Work { outcome, artifact: text, documents, code: None };
        if let (Some(side), Some(start)) = (&self.code, &assignment.code) {
            let (snapshot, changed) = side.changes(&*start.repo, label).map_err(unreadable)?;
            judge_code(assignment, &changed)?;
            let is_unresolved = |path: &&String| has_conflict_markers(&*start.repo, &snapshot, path);
            let unresolved: Vec<_> = start.conflicts.iter().filter(is_unresolved).cloned().collect();
            if !unresolved.is_empty() && matches!(work.outcome, Outcome::Edge(_)) {
                return Err(format!("Conflict markers are still in {}.", listed(&unresolved)));
            }
            let has_work = start.view.merging || !changed.is_empty();
            work.code =
                has_work.then(|| side.without_setup(&*start.repo, snapshot, label)).transpose().map_err(unreadable)?;
        }
        Ok(work)
    }
}

impl Side {
    fn new(repo: &dyn Repo, checkout: Box<dyn Checkout>, path: &str, view: &View, label: &Label) -> Result<Self> {
        // Not the commit itself: conflicts and git's line-ending rules can make a fresh folder differ from it.
        let baseline = checkout.snapshot(&view.commit, label)?;
        // Keeps both commits from being collected while a crashed run waits to be rescued.
        repo.keep(&format!("refs/local/running/{}/{path}", label.author), Some(&baseline))?;
        let (url, start) = (repo.url().to_owned(), view.commit.clone());
        let folder = Folder { path: path.to_owned(), url, start: start.to_string(), baseline: baseline.to_string() };
        Ok(Self { checkout, folder, start, pristine: baseline.clone(), baseline })
    }

    /// Of what `setup` wrote, only the files that the agent went on to edit stay.
    fn without_setup(&self, repo: &dyn Repo, snapshot: CommitId, label: &Label) -> Result<CommitId> {
        if self.pristine == self.baseline {
            return Ok(snapshot);
        }
        let own =
            repo.replay(&Replay { from: &self.baseline, to: &snapshot, keep_both: false }, &self.pristine, label)?;
        if let Merged::Clean(own) = own {
            return Ok(own);
        }
        let (edited, mut edits) = (repo.changed(&self.baseline, &snapshot)?, Vec::new());
        for path in repo.changed(&self.pristine, &self.baseline)?.into_iter().filter(|path| !edited.contains(path)) {
            let before = repo.read(&self.pristine, &path)?.map(String::from_utf8).transpose();
            edits.extend(before.ok().map(|text| (path, text)));
        }
        repo.commit(&Draft::on(Some(&snapshot), &edits, label))
    }

    fn changes(&self, repo: &dyn Repo, label: &Label) -> Result<(CommitId, Vec<String>)> {
        let snapshot = self.checkout.snapshot(&self.start, label)?;
        let changed = repo.changed(&self.baseline, &snapshot)?;
        Ok((snapshot, changed))
    }
}

/// The artifact to revise: as last handed off, or else as a run that fell short left it.
fn earlier_draft(assignment: &Assignment) -> Result<Option<String>> {
    let (remote, path) = (&*assignment.site.remote, &assignment.artifact_path);
    if let Some(committed) = remote.read_text(&assignment.documents.commit, path)? {
        return Ok(Some(committed));
    }
    let rescued = rescue::latest(remote, assignment.issue.number, &assignment.record, Workspace::TEAM)?;
    Ok(rescued.and_then(|commit| remote.read_text(&commit, path).ok()?).filter(|text| artifact::is_draft(text)))
}

fn judge_code(assignment: &Assignment, changed: &[String]) -> Result<(), String> {
    if assignment.hat.access == Access::Read && !changed.is_empty() {
        return Err(format!("This hat has `access: read`, but it changed {} in the project.", listed(changed)));
    }
    judge_forbidden(assignment, changed)
}

fn judge_forbidden(assignment: &Assignment, changed: &[String]) -> Result<(), String> {
    for invariant in &assignment.invariants {
        let forbidden: Vec<_> = changed.iter().filter(|path| invariant.forbids(path)).cloned().collect();
        if !forbidden.is_empty() {
            return Err(format!("The invariant `{}` forbids changing {}.", invariant.path, listed(&forbidden)));
        }
    }
    Ok(())
}

fn has_conflict_markers(repo: &dyn Repo, commit: &CommitId, path: &str) -> bool {
    let text = repo.read_text(commit, path).ok().flatten().unwrap_or_default();
    text.lines().any(|line| line.starts_with("<<<<<<< ") || line.starts_with(">>>>>>> "))
}

fn listed(paths: &[String]) -> String {
    shorten(&code_list(paths), 2_000)
}
