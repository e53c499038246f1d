//! All that the audit goes by: the remotes' history, the board, and the agent's own log.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use git2::Commit;

use super::history::{Remote, trailer};
use super::records::{self, Takeovers};
use super::tracker::{self, Issue, Pull};
use crate::world::World;

const AGENT_LOG: &str = "agent/log";

#[derive(Clone)]
pub struct Evidence {
    pub issues: Vec<Issue>,
    pub pulls: Option<Vec<Pull>>,
    /// In the order of each epic branch.
    pub steps: Vec<Step>,
    /// `run issue hat started`, and for a run that got to its end, `run issue hat outcome`.
    pub agent_log: BTreeSet<String>,
    /// Every commit that was ever on a branch of either repository, and those on either `main` now.
    pub accepted: BTreeSet<String>,
    pub on_main: BTreeSet<String>,
    /// The head that each merge into the project's `main` brought in.
    pub merged_code: Vec<String>,
    /// Each issue's file on the project's `main`, and its artifacts on the team's, joined.
    pub landed_code: BTreeMap<u64, String>,
    pub landed_artifacts: BTreeMap<u64, String>,
    pub held_records: Vec<String>,
    pub takeovers: Takeovers,
    rescue_refs: usize,
    failed_attempts: usize,
}

/// A commit that took an issue along an edge.
#[derive(Debug, Clone)]
pub struct Step {
    pub issue: u64,
    pub status: String,
    pub visit: u64,
    pub outcome: String,
    pub by: By,
}

#[derive(Debug, Clone)]
pub enum By {
    Hat {
        hat: String,
        run: String,
        code: Option<String>,
    },
    /// With the comment that it cites.
    Person {
        comment: u64,
    },
    FailedMerge,
}

impl Evidence {
    pub fn gather(world: &World) -> Self {
        let team = Remote::open(world, "team");
        let app = Remote::open(world, "app");
        let issues = tracker::issues(world);
        let documents = team.ever_accepted();
        let code = app.ever_accepted();
        let code_of = |issue: &Issue| {
            app.text(&format!("main:feature-{}.txt", issue.number))
                .unwrap_or_default()
        };
        Self {
            pulls: tracker::pulls(world),
            steps: documents.iter().filter_map(|commit| step(&team, commit)).collect(),
            agent_log: world.read(AGENT_LOG).lines().map(str::to_owned).collect(),
            accepted: documents
                .iter()
                .chain(&code)
                .map(|commit| commit.id().to_string())
                .collect(),
            on_main: &team.on_main() | &app.on_main(),
            merged_code: app.merged_heads(),
            landed_code: issues.iter().map(|issue| (issue.number, code_of(issue))).collect(),
            landed_artifacts: issues
                .iter()
                .map(|issue| (issue.number, artifacts(&team, issue)))
                .collect(),
            held_records: records::held(&team),
            takeovers: records::takeovers(&team),
            rescue_refs: [&team, &app]
                .map(|remote| remote.refs("refs/bm/rescue/").len())
                .iter()
                .sum(),
            failed_attempts: documents
                .iter()
                .filter(|commit| subject(commit).ends_with("an attempt failed"))
                .count(),
            issues,
        }
    }

    pub fn steps_of(&self, issue: &Issue) -> Vec<&Step> {
        self.steps.iter().filter(|step| step.issue == issue.number).collect()
    }
}

/// How many pairs of issue and hat an agent has been started for.
pub fn steps_begun(world: &World) -> usize {
    let log = world.read_or_empty(AGENT_LOG);
    log.lines()
        .filter_map(|line| Some(line.strip_suffix(" started")?.split_once(' ')?.1))
        .collect::<BTreeSet<_>>()
        .len()
}

fn step(team: &Remote, commit: &Commit) -> Option<Step> {
    let issue = trailer(commit, "Issue")?.parse().unwrap();
    let status = trailer(commit, "Status")?;
    let decision = subject(commit)
        .strip_prefix(&format!("{status}: "))
        .and_then(|rest| rest.split_once(" by "));
    let (outcome, by) = if let Some(hat) = trailer(commit, "Hat") {
        let run = trailer(commit, "Run").unwrap();
        let code = trailer(commit, "Code-Commit");
        (trailer(commit, "Outcome").unwrap(), By::Hat { hat, run, code })
    } else if let Some((outcome, _)) = decision {
        let feedback = team
            .text(&format!("{}:handoffs/{issue}/feedback.md", commit.id()))
            .unwrap();
        let cited = feedback.rsplit_once("(Comment ").unwrap().1.split(',').next().unwrap();
        (
            outcome.to_owned(),
            By::Person {
                comment: cited.parse().unwrap(),
            },
        )
    } else if subject(commit) == "The merge failed" {
        ("failed".to_owned(), By::FailedMerge)
    } else {
        return None;
    };
    Some(Step {
        issue,
        status,
        visit: trailer(commit, "Visit").unwrap().parse().unwrap(),
        outcome,
        by,
    })
}

fn subject<'a>(commit: &'a Commit) -> &'a str {
    commit.message().unwrap().lines().next().unwrap()
}

fn artifacts(team: &Remote, issue: &Issue) -> String {
    let number = issue.number;
    let epic = issue.parent.unwrap_or(issue.number);
    let paths = [
        format!("projects/app/knowledge/design-{number}.md"),
        format!("work/{number}/plan.md"),
        format!("work/{epic}/{number}-notes.md"),
        format!("work/{epic}/{number}-review.md"),
    ];
    paths
        .iter()
        .filter_map(|path| team.text(&format!("main:{path}")))
        .collect()
}

impl fmt::Display for Evidence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let count = |is_it: fn(&By) -> bool| self.steps.iter().filter(|step| is_it(&step.by)).count();
        let runs = self.agent_log.iter().filter(|line| line.ends_with(" started")).count();
        let hand_offs = count(|by| matches!(by, By::Hat { .. }));
        let decisions = count(|by| matches!(by, By::Person { .. }));
        let merges = count(|by| matches!(by, By::FailedMerge));
        let comments = self
            .issues
            .iter()
            .flat_map(|issue| &issue.comments)
            .filter(|comment| comment.key().is_some())
            .count();
        let pulls = self.pulls.iter().flatten().count();
        let Takeovers {
            same_machine,
            other_machine,
        } = self.takeovers;
        writeln!(f, "agent runs: {runs}, for {hand_offs} accepted hand-offs")?;
        writeln!(f, "failed attempts: {}; failed merges: {merges}", self.failed_attempts)?;
        writeln!(
            f,
            "takeovers: {same_machine} on the holder's machine, {other_machine} from the other"
        )?;
        writeln!(
            f,
            "rescue refs: {}; commits accepted: {}",
            self.rescue_refs,
            self.accepted.len()
        )?;
        write!(
            f,
            "issues: {}; decisions: {decisions}; team's comments: {comments}; pull requests: {pulls}",
            self.issues.len()
        )
    }
}
