//! All that could give a hat a reason to look at an issue again.

use std::collections::{BTreeMap, BTreeSet};

use crate::board::OpenPull;
use crate::engine::state::scanner::Scanner;
use crate::legacy::conventions;
use crate::util::error::Result;
use crate::util::text::{fingerprint, same_name};
use crate::workflow::Step;
use crate::workflow::model::issue::{Issue, IssueNumber};
use crate::workflow::model::record::PullLink;
use crate::workflow::rules::comment_command;
use crate::workflow::rules::reply::{self, Reply};

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Part {
    /// The title and body.
    Request,
    Labels,
    /// An approver's comment or review.
    Words(String),
    Child(IssueNumber),
    Pull(String),
    /// Those of a commit.
    Checks(String),
}

#[derive(Debug, Clone, Default)]
pub struct IssueFingerprint {
    parts: BTreeMap<Part, String>,
    /// Who wrote each of the words, except those that are plainly a person's whatever their login.
    writers: BTreeMap<Part, String>,
    /// The keys of the words on pull requests.
    voices: Vec<String>,
}

impl IssueFingerprint {
    pub fn of(scanner: &mut Scanner, issue: &Issue) -> Result<Self> {
        let (backend, team, mut sight) = (scanner.backend, scanner.team, Self::default());
        let labels: BTreeSet<_> = issue
            .labels
            .iter()
            .map(String::as_str)
            .chain(issue.native_type.as_deref())
            .collect();
        let labels = labels.into_iter().collect::<Vec<_>>().join("\n");
        sight.parts.extend([
            (Part::Request, format!("{}\n{}", issue.title, issue.body)),
            (Part::Labels, labels),
        ]);
        for comment in scanner.thread(issue.number)? {
            if comment_command::parse(&comment).is_none() && backend.is_approver(team, &comment.author)? {
                sight.hear(comment.id.0.to_string(), &comment.author.login, &comment.body);
            }
        }
        for child in scanner.listed_children(issue.number)? {
            // A child that goes from one hat to the next is no news to its parent.
            let is_worked = |name: &String| {
                team.workflow()
                    .status(name)
                    .is_some_and(|status| status.step != Step::Rest)
            };
            let resting_in = child.card.map(|card| card.status).filter(|name| !is_worked(name));
            sight
                .parts
                .insert(Part::Child(child.number), resting_in.unwrap_or_default());
        }
        let labelled: Vec<_> = issue
            .labelled("project")
            .filter_map(|name| team.project(name).ok())
            .collect();
        let projects = if labelled.is_empty() {
            team.manifest.projects.iter().collect()
        } else {
            labelled
        };
        let others = projects.into_iter().filter(|project| !backend.is_team_repo(project));
        for url in others
            .map(|project| project.fork_url.as_str())
            .chain([backend.remote.url()])
        {
            match sight.look_at_pulls(scanner, url, issue.number) {
                // A repository that the token cannot read has no news.
                Err(error) if error.is_unavailable() => return Err(error),
                _ => {}
            }
        }
        Ok(sight)
    }

    pub fn fingerprint(&self) -> String {
        let key = |part: &Part| match part {
            Part::Request | Part::Labels => String::new(),
            Part::Child(number) => format!("#{number}"),
            Part::Words(key) | Part::Pull(key) | Part::Checks(key) => key.clone(),
        };
        fingerprint(
            &self
                .parts
                .iter()
                .flat_map(|(part, value)| [key(part), fingerprint(value)])
                .collect::<String>(),
        )
    }

    /// This sight, taken after a run, less what others may have done since the hat looked. `own` is the hat's login.
    pub fn as_known_to(&self, before: &Self, own: &str) -> Self {
        let mut parts = self.parts.clone();
        parts.retain(|part, _| {
            !matches!(part, Part::Words(_)) || before.parts.contains_key(part) || self.may_be_by(own, part)
        });
        for (part, value) in &before.parts {
            if matches!(part, Part::Request | Part::Child(_))
                || (matches!(part, Part::Checks(_)) && parts.contains_key(part))
            {
                parts.insert(part.clone(), value.clone());
            }
        }
        Self {
            parts,
            ..Self::default()
        }
    }

    /// Less the words that a hat with this login may have written, for this issue or another.
    pub fn without_words_of(&self, own: &str) -> Self {
        let mut parts = self.parts.clone();
        parts.retain(|part, _| !self.may_be_by(own, part));
        Self {
            parts,
            ..Self::default()
        }
    }

    /// The keys of what people, and surely no hat, have said on its pull requests.
    pub fn reviews(&self, own: &str) -> impl Iterator<Item = &String> {
        let is_a_persons = move |part: Part| self.parts.contains_key(&part) && !self.may_be_by(own, &part);
        self.voices
            .iter()
            .filter(move |key| is_a_persons(Part::Words((*key).clone())))
    }

    fn may_be_by(&self, own: &str, part: &Part) -> bool {
        self.writers.get(part).is_some_and(|login| same_name(login, own))
    }

    fn hear(&mut self, key: String, login: &str, words: &str) {
        if conventions::is_a_hats(words) {
            return;
        }
        let decides = matches!(reply::parse(words), Reply::Approved { .. } | Reply::Rejected { .. });
        if !decides && !conventions::opens_with_a_decision(words) && !conventions::is_signed_by_a_person(words) {
            self.writers.insert(Part::Words(key.clone()), login.to_owned());
        }
        self.parts.insert(Part::Words(key), words.to_owned());
    }

    fn look_at_pulls(&mut self, scanner: &mut Scanner, url: &str, issue: IssueNumber) -> Result<()> {
        let (backend, team) = (scanner.backend, scanner.team);
        for OpenPull { number, head, .. } in scanner
            .open_pulls(url)?
            .iter()
            .filter(|pull| conventions::mentions(pull, issue))
        {
            let link = PullLink {
                repository: url.to_owned(),
                number: *number,
                url: String::new(),
            };
            let Some(pull) = backend.read_pull_with_checks(team, Some(&link))? else {
                continue;
            };
            self.parts.insert(Part::Pull(pull.url), head.clone());
            // Checks are news once, when the last has ended.
            let results = pull
                .checks
                .iter()
                .map(|check| Some(format!("{} {}\n", check.name, check.passed?)));
            let results = results.collect::<Option<BTreeSet<_>>>().unwrap_or_default();
            self.parts
                .insert(Part::Checks(head.clone()), results.into_iter().collect());
            for voice in pull.voices {
                self.hear(voice.key.clone(), &voice.author.login, &voice.body);
                self.voices.push(voice.key);
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn misses_something(during_the_run: impl Fn(&mut IssueFingerprint)) -> bool {
        let mut before = IssueFingerprint::default();
        before.parts.insert(Part::Child(IssueNumber(2)), String::new());
        before.parts.insert(Part::Request, "Export".into());
        before.hear("1".into(), "owner", "Please");
        let mut after = before.clone();
        during_the_run(&mut after);
        after.as_known_to(&before, "owner").fingerprint() != after.fingerprint()
    }

    #[test]
    fn a_hat_is_not_woken_by_its_own_doings() {
        assert!(!misses_something(|sight| sight.hear(
            "2".into(),
            "owner",
            "Please review the design"
        )));
        assert!(!misses_something(|sight| sight.hear(
            "2".into(),
            "owner",
            "### 📝 po — 2026-01-01\n\nApproved"
        )));
        assert!(!misses_something(|sight| drop(
            sight.parts.insert(Part::Labels, "relabelled".into())
        )));
        assert!(!misses_something(|sight| drop(
            sight.parts.insert(Part::Child(IssueNumber(3)), String::new())
        )));
    }

    #[test]
    fn what_others_do_during_a_run_is_still_news() {
        assert!(misses_something(|sight| sight.hear(
            "2".into(),
            "owner",
            "Approved, go ahead"
        )));
        assert!(misses_something(|sight| drop(
            sight.parts.insert(Part::Request, "Import".into())
        )));
        assert!(misses_something(|sight| sight.hear(
            "2".into(),
            "reviewer",
            "What about exports?"
        )));
        assert!(misses_something(|sight| drop(
            sight.parts.remove(&Part::Child(IssueNumber(2)))
        )));
    }
}
