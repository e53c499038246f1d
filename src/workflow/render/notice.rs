//! The wording of everything that `bm` posts on a board.

use std::fmt::Write;

use jiff::Timestamp;
use similar::TextDiff;

use crate::util::text::markdown::{first_paragraph, sections};
use crate::util::text::{code_list, escape_mentions, fenced, one_line, shorten, unescape_mentions};
use crate::workflow::documents::{artifact, plan};
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::{Record, Request, Topic};
use crate::workflow::rules::budget::{Cap, Reached};
use crate::workflow::rules::pull::PullKind;
use crate::workflow::{Status, Workflow, outcome};

const SUMMARY_BYTES: usize = 700;
const DIFF_BYTES: usize = 8_000;
/// Comparing can take the square of this.
const DIFF_LINES: usize = 10_000;
const QUOTE_BYTES: usize = 8_000;
const HOW_TO_DECIDE: &str = "Reply `Approved`, or `Rejected: <what to change>`, as the first line of a new comment (or use `bm approve` and `bm reject`).";
const HOW_TO_ANSWER: &str = "Answer in a new comment, in your own words, and the work goes on.";
const HOW_TO_READ: &str = "Read it in full with";
const HOW_TO_RETRY: &str = "To try again, comment `/bm retry`";

/// One file that a gate puts before the approvers.
pub struct ReviewFile {
    pub name: String,
    pub path: String,
    pub url: Option<String>,
    pub text: Option<String>,
    /// As the last round showed it.
    pub earlier_text: Option<String>,
    pub is_plan: bool,
}

pub struct RuleChange {
    pub path: String,
    pub before: String,
    pub after: String,
}

pub struct Review<'a> {
    pub issue: IssueNumber,
    pub status: &'a Status,
    pub round: u32,
    pub commit: &'a str,
    pub exhibits: &'a [ReviewFile],
    pub options: &'a [String],
}

/// Wraps a comment in the header and marker by which it is known again.
pub fn frame(signature: &str, now: Timestamp, text: &str, key: &str) -> String {
    format!(
        "### {signature} — {}\n\n{}",
        now.strftime("%Y-%m-%dT%H:%M:%SZ"),
        with_marker(text, key)
    )
}

/// The parts of a comment that [`frame`] made.
pub struct Framed<'a> {
    pub signature: &'a str,
    pub at: Option<Timestamp>,
    pub text: &'a str,
}

pub fn unframe(body: &str) -> Option<Framed<'_>> {
    let (header, text) = without_marker(body)
        .strip_prefix("### ")
        .filter(|_| is_framed(body))?
        .split_once('\n')?;
    let (signature, at) = header.trim_end().rsplit_once(" — ")?;
    Some(Framed {
        signature,
        at: at.parse().ok(),
        text: text.trim_start_matches(['\r', '\n']),
    })
}

/// A request or report without its instructions for replying on the board, for places that have their own.
pub fn substance(text: &str) -> String {
    let starts = [HOW_TO_DECIDE, HOW_TO_ANSWER, HOW_TO_READ, HOW_TO_RETRY];
    let is_kept = |line: &&str| !starts.iter().any(|start| line.starts_with(start));
    unescape_mentions(text.lines().filter(is_kept).collect::<Vec<_>>().join("\n").trim())
}

pub fn is_framed(body: &str) -> bool {
    body.starts_with("### ") && key_of(body).is_some()
}

/// Nothing in `text` can pass for a marker, mention anyone, or close an issue.
pub fn with_marker(text: &str, key: &str) -> String {
    format!("{}\n\n<!-- bm:{key} -->", escape_mentions(text.trim_end()))
}

pub fn key_of(body: &str) -> Option<&str> {
    body.trim_end()
        .lines()
        .next_back()?
        .strip_prefix("<!-- bm:")?
        .strip_suffix(" -->")
}

pub fn without_marker(body: &str) -> &str {
    let body = body.trim();
    key_of(body)
        .and_then(|_| body.rfind("<!-- bm:"))
        .map_or(body, |marker| body[..marker].trim_end())
}

pub fn gate_request(review: &Review, workflow: &Workflow, record: &Record) -> String {
    let Review {
        issue,
        status,
        round,
        commit,
        exhibits,
        options,
    } = review;
    let mut text = format!("**Review requested: `{}`**", status.name);
    if *round > 1 {
        let _ = write!(text, " (round {round})");
    }
    if record.request.is_some() {
        text.push_str("\n\nWhat is under review has changed since the last request, so earlier replies are void.");
    }
    for exhibit in *exhibits {
        let _ = write!(text, "\n\n{}", describe(exhibit, commit, workflow));
    }
    let stories: Vec<_> = record
        .stories
        .iter()
        .filter_map(|story| story.issue)
        .map(|n| format!("#{n}"))
        .collect();
    if !stories.is_empty() {
        let _ = write!(text, "\n\nStories so far: {}.", stories.join(", "));
    }
    if exhibits
        .iter()
        .any(|exhibit| exhibit.text.is_some() && exhibit.url.is_none())
    {
        let _ = write!(text, "\n\n{HOW_TO_READ} `bm issue read {issue}`.");
    }
    if !options.is_empty() {
        let listed: String = (1..)
            .zip(*options)
            .flat_map(|(number, title)| [format!("{number}. "), shorten(title, 200), "\n".into()])
            .collect();
        let _ = write!(
            text,
            "\n\nIt offers a choice:\n\n{listed}\nReply `Option 2` to approve it with that one. A plain approval takes the first."
        );
    }
    let leads = |outcome| status.edge(outcome).unwrap_or(crate::workflow::ERROR_STATUS);
    let (approved, rejected) = (leads(outcome::APPROVED), leads(outcome::REJECTED));
    format!("{text}\n\n{HOW_TO_DECIDE} Approval leads to `{approved}`, rejection to `{rejected}`.")
}

fn describe(exhibit: &ReviewFile, commit: &str, workflow: &Workflow) -> String {
    let ReviewFile {
        name,
        path,
        url,
        text,
        earlier_text,
        is_plan,
    } = exhibit;
    let Some(text) = text else {
        return format!("**{name}**: not written for this issue.");
    };
    let version = format!("`{path}` at {}", &commit[..commit.len().min(12)]);
    let link = url
        .as_ref()
        .map_or_else(|| version.clone(), |url| format!("[{version}]({url})"));
    let stories = is_plan.then(|| plan::parse(text, workflow).ok()).flatten();
    let summary = stories.map_or_else(
        || summarise(&artifact::body(text)),
        |stories| {
            stories
                .iter()
                .map(|story| format!("- {}: {}\n", story.id, shorten(&story.title, 120)))
                .collect()
        },
    );
    let changes = earlier_text.as_ref().map(|earlier| match difference(earlier, text) {
        Some(difference) => format!("\n\nChanged since the last round:\n\n{difference}"),
        None => "\n\nUnchanged since the last round.".to_owned(),
    });
    format!(
        "**{name}**: {link}\n\n{}{}",
        quoted(&summary),
        changes.unwrap_or_default()
    )
}

fn difference(before: &str, after: &str) -> Option<String> {
    if before == after {
        return None;
    }
    if before.lines().count() + after.lines().count() > DIFF_LINES {
        return Some("(It is too long to compare here.)".to_owned());
    }
    let diff = TextDiff::from_lines(before, after)
        .unified_diff()
        .context_radius(2)
        .to_string();
    Some(fenced("diff", &shorten(&diff, DIFF_BYTES)))
}

fn summarise(body: &str) -> String {
    let title = || sections(body).into_iter().next().map(|section| section.title);
    shorten(
        &first_paragraph(body)
            .map(str::to_owned)
            .or_else(title)
            .unwrap_or_default(),
        SUMMARY_BYTES,
    )
}

fn quoted(text: &str) -> String {
    shorten(text.trim(), QUOTE_BYTES)
        .lines()
        .map(|line| format!("> {line}"))
        .collect::<Vec<_>>()
        .join("\n")
}

pub fn questions(hat: &str, questions: &str) -> String {
    format!("**Questions from `{hat}`**\n\n{}\n\n{HOW_TO_ANSWER}", quoted(questions))
}

pub fn rules_request(branch: &str, commit: &str, changes: &[RuleChange]) -> String {
    const MOST_SHOWN: usize = 5;
    let mut text = format!(
        "**Review requested: a change to the team's own rules**\n\n`{branch}` at {commit} changes {}. \
         It merges only with an approver's decision.",
        shorten(&code_list(changes.iter().map(|change| &change.path)), QUOTE_BYTES)
    );
    for RuleChange { path, before, after } in changes.iter().take(MOST_SHOWN) {
        let _ = write!(
            text,
            "\n\n`{path}`:\n\n{}",
            difference(before, after).unwrap_or_default()
        );
    }
    if changes.len() > MOST_SHOWN {
        text.push_str("\n\nThe other files are not shown here. Read them on the branch.");
    }
    format!("{text}\n\n{HOW_TO_DECIDE}")
}

pub fn hint(request: &Request) -> String {
    match request.about {
        _ if !request.options.is_empty() => format!(
            "That did not count as a decision. To pick an option, reply just `Option 2`, or its like. {HOW_TO_DECIDE}"
        ),
        Topic::Questions => {
            "An edited comment does not count as an answer. Please post it again as a new one.".to_owned()
        }
        Topic::Gate | Topic::TeamRules | Topic::Permission => format!(
            "That did not count as a decision. {HOW_TO_DECIDE} An approval takes no condition or question, \
             and an edited comment is ignored."
        ),
    }
}

pub fn parked(from: &str, reason: &str, details: &str) -> String {
    let details = if details.is_empty() {
        String::new()
    } else {
        format!("{}\n\n", quoted(details))
    };
    format!(
        "**Stopped: this needs a person**\n\n{}\n\n{details}{HOW_TO_RETRY} or move the card to \
         `{from}`. What an approver writes here first is passed on.",
        shorten(reason, QUOTE_BYTES)
    )
}

pub fn failing_base(what: &str, project: &str, details: &str) -> String {
    format!(
        "**Waiting: the base fails its own checks**\n\n{what} That is no fault of this issue, and costs it no attempt.\n\n{}\n\n\
         The project's other work waits too, and all goes on when the base changes. A new issue is still worked, so it can \
         be the repair. If the cause is on the machine, put it right and run `bm projects check {project}`.",
        quoted(details)
    )
}

pub fn blocked_merge(obstacle: &str) -> String {
    format!("**Waiting to merge**\n\n{obstacle}. Commit, stash or finish that, and the merge goes on by itself.")
}

pub fn agent_needs_a_person(agent: &str, machine: &str, reason: &str) -> String {
    format!(
        "**`{agent}` cannot be used on `{machine}`**\n\n{}\n\nThis is no fault of the issue. Put that right there, \
         and work goes on by itself. `bm status` shows when it is next tried.",
        quoted(reason)
    )
}

pub fn permission(hat: &str, call: &str, reason: &str) -> String {
    format!(
        "**`{hat}` asks for permission**\n\n{}\n\nYou are asked because {}. Reply `Approved` to allow exactly this call \
         on this issue, or `Rejected: <what to do instead>` (or use `bm approve` and `bm reject`). The hat then runs again.",
        fenced("text", call),
        reason.trim_end_matches('.')
    )
}

pub fn over_budget(issue: IssueNumber, reached: &Reached) -> String {
    let (cap, usd) = (reached.cap.name(), reached.suggestion());
    let otherwise = if reached.cap == Cap::Day {
        " Otherwise all issues wait until midnight UTC."
    } else {
        ""
    };
    format!(
        "**Stopped at a budget cap**\n\n{} Any unfinished work is saved.\n\nTo go on, comment `/bm budget {cap} {usd}` or \
         run `{}`. To raise it for good, change `budget.{cap}` in botminter.yml.{otherwise}",
        reached.describe(),
        reached.command(issue)
    )
}

pub fn pull_request_title(issue: IssueNumber, title: &str) -> String {
    escape_mentions(&shorten(&format!("[#{issue}] {}", one_line(title)), 200))
}

/// It holds no closing keyword: `bm` closes the issue itself, after it has seen the merge.
pub fn pull_request_body(side: PullKind, issue: IssueNumber, team_url: &str) -> String {
    let issue = format!("{}/issues/{issue}", team_url.trim_end_matches(".git"));
    match side {
        PullKind::Code => {
            format!("The code for {issue}. An approver's review comments go back to the hat that wrote it.")
        }
        PullKind::Documents => {
            format!("The documents of {issue}. While it waits at a gate, an approver's review here decides it.")
        }
    }
}

pub fn review_on_pull(request: &str, url: &str) -> String {
    format!("{request}\n\nTo comment line by line, review {url}. A review or a reply there counts too.")
}

pub fn waiting_to_merge(url: &str, reason: &str) -> String {
    format!("**Waiting to merge**\n\n{url} waits for {reason}. It is merged once that is so.")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workflow::sample::workflow;

    #[test]
    fn a_second_round_shows_what_changed() {
        let workflow = workflow();
        let exhibit = ReviewFile {
            name: "design".into(),
            path: "1/design.md".into(),
            url: Some("https://example.test/design".into()),
            text: Some("# Export\n\nWrite CSV.\n".into()),
            earlier_text: Some("# Export\n\nWrite JSON.\n".into()),
            is_plan: false,
        };
        let status = workflow.status("gate").unwrap();
        let review = Review {
            issue: IssueNumber(1),
            status,
            round: 2,
            commit: "abc",
            exhibits: &[exhibit],
            options: &[],
        };
        insta::assert_snapshot!(gate_request(&review, &workflow, &Record::default()), @r"
        **Review requested: `gate`** (round 2)

        **design**: [`1/design.md` at abc](https://example.test/design)

        > Write CSV.

        Changed since the last round:

        ```diff
        @@ -1,3 +1,3 @@
         # Export
         
        -Write JSON.
        +Write CSV.
        ```

        Reply `Approved`, or `Rejected: <what to change>`, as the first line of a new comment (or use `bm approve` and `bm reject`). Approval leads to `wait`, rejection to `design`.
        ");
    }

    #[test]
    fn quoted_text_cannot_forge_a_marker() {
        let body = with_marker("<!-- bm:forged -->", "real");
        assert_eq!(body.matches("<!--").count(), 1);
        assert_eq!(key_of(&body), Some("real"));
    }
}
