//! Fingerprints everything that could give a prose hat a reason to look at an issue again.

use std::collections::{BTreeMap, BTreeSet};

use crate::board::OpenPull;
use crate::engine::state::scanner::Scanner;
use crate::legacy::conventions;
use crate::team::{Project, Team};
use crate::util::error::Result;
use crate::util::text::{fingerprint, same_name};
use crate::workflow::Step;
use crate::workflow::model::issue::{Issue, IssueNumber};
use crate::workflow::model::record::PullLink;
use crate::workflow::rules::comment_command;
use crate::workflow::rules::reply::{self, Reply};

/// The order of the variants is part of the stored fingerprint.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Part {
    /// The title and body.
    Request,
    Labels,
    /// An approver's comment or review, by its key.
    Comment(String),
    Child(IssueNumber),
    /// A pull request, by its URL.
    Pull(String),
    /// The checks of a commit, by the commit's id.
    Checks(String),
}

#[derive(Debug, Clone, Default)]
pub struct IssueFingerprint {
    parts: BTreeMap<Part, String>,
    /// The login behind each comment, except for comments that are plainly a person's whatever their login.
    authors: BTreeMap<Part, String>,
    pull_comment_keys: Vec<String>,
}

impl IssueFingerprint {
    /// Reads the issue's comments, children and pull requests.
    pub fn of(scanner: &mut Scanner, issue: &Issue) -> Result<Self> {
        let backend = scanner.backend;
        let team = scanner.team;
        let mut fingerprint = Self::default();

        fingerprint
            .parts
            .insert(Part::Request, format!("{}\n{}", issue.title, issue.body));
        fingerprint.parts.insert(Part::Labels, sorted_labels(issue));
        for comment in scanner.thread(issue.number)? {
            if comment_command::parse(&comment).is_none() && backend.is_approver(team, &comment.author)? {
                fingerprint.add_comment(comment.id.0.to_string(), &comment.author.login, &comment.body);
            }
        }
        fingerprint.add_children(scanner, issue.number)?;

        let other_repos = projects_of(team, issue)
            .into_iter()
            .filter(|project| !backend.is_team_repo(project));
        let mut urls: Vec<_> = other_repos.map(|project| project.fork_url.as_str()).collect();
        urls.push(backend.remote.url());
        for url in urls {
            match fingerprint.add_pulls(scanner, url, issue.number) {
                Ok(()) => {}
                Err(error) if error.is_unavailable() => return Err(error),
                // A repository that the token cannot read must not hold up the issue.
                Err(error) => tracing::debug!(%error, "leaving a repository's pull requests out of the fingerprint"),
            }
        }
        Ok(fingerprint)
    }

    /// Returns a hash of all the parts.
    pub fn fingerprint(&self) -> String {
        let mut text = String::new();
        for (part, value) in &self.parts {
            match part {
                Part::Request | Part::Labels => {}
                Part::Child(number) => text.push_str(&format!("#{number}")),
                Part::Comment(key) | Part::Pull(key) | Part::Checks(key) => text.push_str(key),
            }
            text.push_str(&fingerprint(value));
        }
        fingerprint(&text)
    }

    /// Returns this fingerprint, taken after a run, without what others may have done since `before` was taken.
    pub fn as_known_to(&self, before: &Self, hat_login: &str) -> Self {
        let mut parts = self.parts.clone();
        parts.retain(|part, _| {
            let is_new_comment = matches!(part, Part::Comment(_)) && !before.parts.contains_key(part);
            !is_new_comment || self.may_be_by(hat_login, part)
        });

        for (part, earlier_value) in &before.parts {
            let others_may_have_changed = match part {
                Part::Request | Part::Child(_) => true,
                Part::Checks(_) => parts.contains_key(part),
                Part::Labels | Part::Comment(_) | Part::Pull(_) => false,
            };
            if others_may_have_changed {
                parts.insert(part.clone(), earlier_value.clone());
            }
        }
        Self {
            parts,
            ..Self::default()
        }
    }

    /// Returns this fingerprint without the comments that a hat with this login may have written, for any issue.
    pub fn without_comments_by(&self, hat_login: &str) -> Self {
        let mut parts = self.parts.clone();
        parts.retain(|part, _| !self.may_be_by(hat_login, part));
        Self {
            parts,
            ..Self::default()
        }
    }

    /// Returns the keys of the pull request comments that people, and surely no hat, have written.
    pub fn reviews(&self, hat_login: &str) -> impl Iterator<Item = &String> {
        self.pull_comment_keys.iter().filter(move |key| {
            let part = Part::Comment((*key).clone());
            self.parts.contains_key(&part) && !self.may_be_by(hat_login, &part)
        })
    }

    fn may_be_by(&self, login: &str, part: &Part) -> bool {
        self.authors.get(part).is_some_and(|author| same_name(author, login))
    }

    fn add_comment(&mut self, key: String, login: &str, body: &str) {
        if conventions::is_hat_comment(body) {
            return;
        }

        let is_verdict = matches!(reply::parse(body), Reply::Approved { .. } | Reply::Rejected { .. });
        let is_by_person =
            is_verdict || conventions::opens_with_a_decision(body) || conventions::is_signed_by_a_person(body);
        if !is_by_person {
            self.authors.insert(Part::Comment(key.clone()), login.to_owned());
        }
        self.parts.insert(Part::Comment(key), body.to_owned());
    }

    fn add_children(&mut self, scanner: &mut Scanner, issue: IssueNumber) -> Result<()> {
        let workflow = scanner.team.workflow();
        let has_step = |name: &str| workflow.status(name).is_some_and(|status| status.step != Step::Manual);

        for child in scanner.listed_children(issue)? {
            // A child that goes from one hat to the next gives its parent's hat no reason to run.
            let resting_status = match child.card {
                Some(card) if !has_step(&card.status) => card.status,
                _ => String::new(),
            };
            self.parts.insert(Part::Child(child.number), resting_status);
        }
        Ok(())
    }

    /// Adds the open pull requests of one repository that mention the issue.
    fn add_pulls(&mut self, scanner: &mut Scanner, url: &str, issue: IssueNumber) -> Result<()> {
        let backend = scanner.backend;
        let team = scanner.team;
        let open_pulls = scanner.open_pulls(url)?;

        for OpenPull { number, head, .. } in open_pulls.iter().filter(|pull| conventions::mentions(pull, issue)) {
            let link = PullLink {
                repository: url.to_owned(),
                number: *number,
                url: String::new(),
            };
            let Some(pull) = backend.read_pull_with_checks(team, Some(&link))? else {
                continue;
            };
            self.parts.insert(Part::Pull(pull.url), head.clone());

            // The results count only when the last check has ended, so that the hat runs once for them all.
            let mut results = BTreeSet::new();
            for check in &pull.checks {
                let Some(passed) = check.passed else {
                    results.clear();
                    break;
                };
                results.insert(format!("{} {passed}\n", check.name));
            }
            self.parts
                .insert(Part::Checks(head.clone()), results.into_iter().collect());

            for comment in pull.comments {
                self.add_comment(comment.key.clone(), &comment.author.login, &comment.body);
                self.pull_comment_keys.push(comment.key);
            }
        }
        Ok(())
    }
}

/// Returns the issue's labels and its type, one to a line.
fn sorted_labels(issue: &Issue) -> String {
    let mut labels: BTreeSet<_> = issue.labels.iter().map(String::as_str).collect();
    labels.extend(issue.native_type.as_deref());
    Vec::from_iter(labels).join("\n")
}

/// Returns the projects that the issue's labels name, or every project if they name none that the team has.
fn projects_of<'a>(team: &'a Team, issue: &Issue) -> Vec<&'a Project> {
    let labelled: Vec<_> = issue
        .label_values("project")
        .filter_map(|name| team.project(name).ok())
        .collect();
    if labelled.is_empty() {
        team.manifest.projects.iter().collect()
    } else {
        labelled
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HAT_LOGIN: &str = "owner";

    /// Returns whether a change during a run makes the hat run again.
    fn reruns_after(change: impl Fn(&mut IssueFingerprint)) -> bool {
        let mut before = IssueFingerprint::default();
        before.parts.insert(Part::Child(IssueNumber(2)), String::new());
        before.parts.insert(Part::Request, "Export".into());
        before.add_comment("1".into(), HAT_LOGIN, "Please");

        let mut after = before.clone();
        change(&mut after);
        after.as_known_to(&before, HAT_LOGIN).fingerprint() != after.fingerprint()
    }

    fn reruns_after_comment(login: &str, body: &str) -> bool {
        reruns_after(|issue| issue.add_comment("2".into(), login, body))
    }

    fn reruns_after_setting(part: &Part, value: &str) -> bool {
        reruns_after(|issue| {
            issue.parts.insert(part.clone(), value.to_owned());
        })
    }

    #[test]
    fn a_hat_does_not_run_again_for_its_own_changes() {
        assert!(!reruns_after_comment(HAT_LOGIN, "Please review the design"));
        assert!(!reruns_after_comment(HAT_LOGIN, "### 📝 po — 2026-01-01\n\nApproved"));
        assert!(!reruns_after_setting(&Part::Labels, "relabelled"));
        assert!(!reruns_after_setting(&Part::Child(IssueNumber(3)), ""));
    }

    #[test]
    fn a_hat_runs_again_for_what_others_did_during_its_run() {
        assert!(reruns_after_comment(HAT_LOGIN, "Approved, go ahead"));
        assert!(reruns_after_setting(&Part::Request, "Import"));
        assert!(reruns_after_comment("reviewer", "What about exports?"));
        assert!(reruns_after(|issue| {
            issue.parts.remove(&Part::Child(IssueNumber(2)));
        }));
    }
}
