//! The wording of everything that `bm` posts on a board.

use std::fmt::Write;

use similar::TextDiff;

use super::explain::issue_list;
pub use super::marker::{frame, key_of, unframe, with_marker, without_marker};
use crate::util::text::markdown::{first_paragraph, sections};
use crate::util::text::{code_list, escape_mentions, fenced, one_line, shorten, unescape_mentions};
use crate::workflow::documents::{artifact, plan};
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::{OpenRequest, Record, RequestTopic};
use crate::workflow::rules::budget::{Cap, ReachedCap};
use crate::workflow::rules::pull::PullKind;
use crate::workflow::{ERROR_STATUS, Status, Workflow, outcome};

const SUMMARY_BYTES: usize = 700;
const DIFF_BYTES: usize = 8_000;
/// Longer texts are not compared, because the time that a diff takes can grow with the square of their lines.
const MAX_DIFF_LINES: usize = 10_000;
const QUOTE_BYTES: usize = 8_000;
const STORY_TITLE_BYTES: usize = 120;
const OPTION_TITLE_BYTES: usize = 200;
const PULL_REQUEST_TITLE_BYTES: usize = 200;
const SHORT_COMMIT_LENGTH: usize = 12;
/// How many changed files of the team's rules have their diffs shown.
const MAX_RULE_DIFFS: usize = 5;

// Each of these starts a line with instructions, which `without_instructions` removes.
const HOW_TO_DECIDE: &str = "Reply `Approved`, or `Rejected: <what to change>`, as the first line of a new comment (or use `bm approve` and `bm reject`).";
const HOW_TO_ANSWER: &str = "Answer in a new comment, in your own words, and the work goes on.";
const HOW_TO_READ: &str = "Read it in full with";
const HOW_TO_RETRY: &str = "To try again, comment `/bm retry`";

/// What a gate asks the approvers to review.
pub struct GateReview<'a> {
    pub issue: IssueNumber,
    pub status: &'a Status,
    /// How many times this gate has asked, counting this time.
    pub round: u32,
    /// The commit of the epic branch that holds the files.
    pub commit: &'a str,
    pub files: &'a [ReviewFile],
    /// The titles of the options that the approver may pick from.
    pub options: &'a [String],
}

/// One file that a gate shows to the approvers.
pub struct ReviewFile {
    /// The artifact's name.
    pub name: String,
    pub path: String,
    /// `None` if the board has no web page for the file.
    pub url: Option<String>,
    /// `None` if the issue's route never wrote the file.
    pub text: Option<String>,
    /// The text that the previous round showed.
    pub earlier_text: Option<String>,
    pub is_plan: bool,
}

/// A file of the team's own rules, with its text before and after a merge.
pub struct RuleChange {
    pub path: String,
    pub before: String,
    pub after: String,
}

/// Returns a notice without its instructions for replying on the board, for places that have their own way to reply.
pub fn without_instructions(text: &str) -> String {
    let instructions = [HOW_TO_DECIDE, HOW_TO_ANSWER, HOW_TO_READ, HOW_TO_RETRY];
    let is_instruction = |line: &str| instructions.iter().any(|start| line.starts_with(start));
    let lines: Vec<_> = text.lines().filter(|line| !is_instruction(line)).collect();
    unescape_mentions(lines.join("\n").trim())
}

/// Returns a gate's request for review. `record` is the record from before this request is opened.
pub fn gate_request(review: &GateReview, workflow: &Workflow, record: &Record) -> String {
    let mut heading = format!("**Review requested: `{}`**", review.status.name);
    if review.round > 1 {
        let _ = write!(heading, " (round {})", review.round);
    }
    let mut paragraphs = vec![heading];

    if record.open_request.is_some() {
        let warning = "What is under review has changed since the last request, so earlier replies no longer count.";
        paragraphs.push(warning.to_owned());
    }
    for file in review.files {
        paragraphs.push(describe_file(file, review.commit, workflow));
    }

    let stories: Vec<_> = record.stories.iter().filter_map(|story| story.issue).collect();
    if !stories.is_empty() {
        paragraphs.push(format!("Stories so far: {}.", issue_list(&stories)));
    }
    let lacks_a_link = |file: &ReviewFile| file.text.is_some() && file.url.is_none();
    if review.files.iter().any(lacks_a_link) {
        paragraphs.push(format!("{HOW_TO_READ} `bm issue read {}`.", review.issue));
    }
    if !review.options.is_empty() {
        paragraphs.push(describe_options(review.options));
    }

    let approved = review.status.edge(outcome::APPROVED).unwrap_or(ERROR_STATUS);
    let rejected = review.status.edge(outcome::REJECTED).unwrap_or(ERROR_STATUS);
    paragraphs.push(format!(
        "{HOW_TO_DECIDE} Approval leads to `{approved}`, rejection to `{rejected}`."
    ));
    paragraphs.join("\n\n")
}

/// Returns a link to the file, a summary of it, and what has changed since the previous round.
fn describe_file(file: &ReviewFile, commit: &str, workflow: &Workflow) -> String {
    let name = &file.name;
    let Some(text) = &file.text else {
        return format!("**{name}**: not written for this issue.");
    };

    let version = format!("`{}` at {commit:.SHORT_COMMIT_LENGTH$}", file.path);
    let link = match &file.url {
        Some(url) => format!("[{version}]({url})"),
        None => version,
    };
    let summary = if file.is_plan {
        summarise_plan(text, workflow)
    } else {
        summarise(text)
    };
    let description = format!("**{name}**: {link}\n\n{}", block_quote(&summary));

    let Some(earlier_text) = &file.earlier_text else {
        return description;
    };
    match fenced_diff(earlier_text, text) {
        Some(diff) => format!("{description}\n\nChanged since the last round:\n\n{diff}"),
        None => format!("{description}\n\nUnchanged since the last round."),
    }
}

fn describe_options(titles: &[String]) -> String {
    let mut list = String::new();
    for (index, title) in titles.iter().enumerate() {
        let _ = writeln!(list, "{}. {}", index + 1, shorten(title, OPTION_TITLE_BYTES));
    }
    format!(
        "It offers a choice:\n\n{list}\nReply `Option 2` to approve it with that one. A plain approval takes the first."
    )
}

/// Returns a list of the plan's stories.
fn summarise_plan(text: &str, workflow: &Workflow) -> String {
    let stories = match plan::parse(text, workflow) {
        Ok(stories) => stories,
        // A person may have edited the plan. It can still be reviewed, and `create-stories` reports the problem.
        Err(problem) => {
            tracing::debug!(
                problem,
                "a plan under review cannot be parsed, so its stories are not listed"
            );
            return summarise(text);
        }
    };

    let mut list = String::new();
    for story in stories {
        let _ = writeln!(list, "- {}: {}", story.id, shorten(&story.title, STORY_TITLE_BYTES));
    }
    list
}

/// Returns an artifact's first paragraph, or else its first heading.
fn summarise(text: &str) -> String {
    let body = artifact::body(text);
    if let Some(paragraph) = first_paragraph(&body) {
        return shorten(paragraph, SUMMARY_BYTES);
    }
    match sections(&body).first() {
        Some(section) => shorten(&section.title, SUMMARY_BYTES),
        None => String::new(),
    }
}

/// Returns the difference between two texts as a code block, or `None` if they are equal.
fn fenced_diff(before: &str, after: &str) -> Option<String> {
    if before == after {
        return None;
    }
    if before.lines().count() + after.lines().count() > MAX_DIFF_LINES {
        return Some("(It is too long to compare here.)".to_owned());
    }

    let diff = TextDiff::from_lines(before, after)
        .unified_diff()
        .context_radius(2)
        .to_string();
    Some(fenced("diff", &shorten(&diff, DIFF_BYTES)))
}

fn block_quote(text: &str) -> String {
    let text = shorten(text.trim(), QUOTE_BYTES);
    let lines: Vec<_> = text.lines().map(|line| format!("> {line}")).collect();
    lines.join("\n")
}

/// Returns the request for answers to a hat's questions.
pub fn questions(hat: &str, questions: &str) -> String {
    format!(
        "**Questions from `{hat}`**\n\n{}\n\n{HOW_TO_ANSWER}",
        block_quote(questions)
    )
}

/// Returns the request for a decision on code that changes the team's own rules.
pub fn rules_request(branch: &str, commit: &str, changes: &[RuleChange]) -> String {
    let paths = code_list(changes.iter().map(|change| &change.path));
    let mut text = format!(
        "**Review requested: a change to the team's own rules**\n\n`{branch}` at {commit} changes {}. \
         It merges only with an approver's decision.",
        shorten(&paths, QUOTE_BYTES)
    );

    for change in changes.iter().take(MAX_RULE_DIFFS) {
        let diff = fenced_diff(&change.before, &change.after).unwrap_or_default();
        let _ = write!(text, "\n\n`{}`:\n\n{diff}", change.path);
    }
    if changes.len() > MAX_RULE_DIFFS {
        text.push_str("\n\nThe other files are not shown here. Read them on the branch.");
    }
    format!("{text}\n\n{HOW_TO_DECIDE}")
}

/// Explains how to reply to the request, after a reply that did not count.
pub fn hint(request: &OpenRequest) -> String {
    if !request.options.is_empty() {
        return format!(
            "That did not count as a decision. To pick an option, reply with only its number, as in `Option 2`. {HOW_TO_DECIDE}"
        );
    }
    match request.topic {
        RequestTopic::Questions => {
            "An edited comment does not count as an answer. Please post it again as a new one.".to_owned()
        }
        RequestTopic::Gate | RequestTopic::TeamRules | RequestTopic::Permission => format!(
            "That did not count as a decision. {HOW_TO_DECIDE} An approval takes no condition or question, \
             and an edited comment is ignored."
        ),
    }
}

/// Reports that the issue is parked, and says how to resume it in the status `from`.
pub fn parked(from: &str, reason: &str, details: &str) -> String {
    let details = if details.is_empty() {
        String::new()
    } else {
        format!("{}\n\n", block_quote(details))
    };
    format!(
        "**Stopped: this needs a person**\n\n{}\n\n{details}{HOW_TO_RETRY} or move the card to \
         `{from}`. What an approver writes here first is passed on.",
        shorten(reason, QUOTE_BYTES)
    )
}

/// Reports that the project's base fails its checks. `summary` is a sentence that names the command and the commit.
pub fn failing_base(summary: &str, project: &str, details: &str) -> String {
    format!(
        "**Waiting: the base fails its own checks**\n\n\
         {summary} That is no fault of this issue, and costs it no attempt.\n\n{}\n\n\
         The project's other work waits too, and all goes on when the base changes. \
         A new issue is still worked, so it can be the repair. \
         If the cause is on the machine, put it right and run `bm projects check {project}`.",
        block_quote(details)
    )
}

/// Reports that something in a person's checkout is in the way of a merge.
pub fn blocked_merge(obstacle: &str) -> String {
    format!("**Waiting to merge**\n\n{obstacle}. Commit, stash or finish that, and the merge goes on by itself.")
}

/// Reports that a coding agent cannot be used on a machine until a person mends something there.
pub fn agent_needs_a_person(agent: &str, machine: &str, reason: &str) -> String {
    format!(
        "**`{agent}` cannot be used on `{machine}`**\n\n{}\n\nThis is no fault of the issue. Put that right there, \
         and work goes on by itself. `bm status` shows when it is next tried.",
        block_quote(reason)
    )
}

/// Returns the request for permission to make a tool call.
pub fn permission(hat: &str, call: &str, reason: &str) -> String {
    format!(
        "**`{hat}` asks for permission**\n\n{}\n\nYou are asked because {}. \
         Reply `Approved` to allow exactly this call on this issue, \
         or `Rejected: <what to do instead>` (or use `bm approve` and `bm reject`). The hat then runs again.",
        fenced("text", call),
        reason.trim_end_matches('.')
    )
}

/// Reports that a cap was reached, and says how to raise it.
pub fn over_budget(issue: IssueNumber, reached: &ReachedCap) -> String {
    let cap = reached.cap.name();
    let usd = reached.suggestion();
    let otherwise = match reached.cap {
        Cap::Day => " Otherwise all issues wait until midnight UTC.",
        Cap::Run | Cap::Issue => "",
    };
    format!(
        "**Stopped at a budget cap**\n\n{} Any unfinished work is saved.\n\n\
         To go on, comment `/bm budget {cap} {usd}` or run `{}`. \
         To raise it for good, change `budget.{cap}` in botminter.yml.{otherwise}",
        reached.describe(),
        reached.command(issue)
    )
}

pub fn pull_request_title(issue: IssueNumber, title: &str) -> String {
    let title = format!("[#{issue}] {}", one_line(title));
    escape_mentions(&shorten(&title, PULL_REQUEST_TITLE_BYTES))
}

/// Returns a pull request's body. It has no closing keyword, because `bm` closes the issue itself after the merge.
pub fn pull_request_body(kind: PullKind, issue: IssueNumber, team_url: &str) -> String {
    let issue_url = format!("{}/issues/{issue}", team_url.trim_end_matches(".git"));
    match kind {
        PullKind::Code => {
            format!("The code for {issue_url}. An approver's review comments go back to the hat that wrote it.")
        }
        PullKind::Documents => {
            format!("The documents of {issue_url}. While it waits at a gate, an approver's review here decides it.")
        }
    }
}

/// Adds to a gate's request that the approver may review the epic branch's pull request instead.
pub fn review_on_pull(request: &str, url: &str) -> String {
    format!("{request}\n\nTo comment line by line, review {url}. A review or a reply there counts too.")
}

/// Reports what a pull request waits for.
pub fn waiting_to_merge(url: &str, reason: &str) -> String {
    format!("**Waiting to merge**\n\n{url} waits for {reason}. It is merged automatically after that.")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workflow::sample::workflow;

    #[test]
    fn a_second_round_shows_what_changed() {
        let workflow = workflow();
        let file = ReviewFile {
            name: "design".into(),
            path: "1/design.md".into(),
            url: Some("https://example.test/design".into()),
            text: Some("# Export\n\nWrite CSV.\n".into()),
            earlier_text: Some("# Export\n\nWrite JSON.\n".into()),
            is_plan: false,
        };
        let status = workflow.status("gate").unwrap();
        let review = GateReview {
            issue: IssueNumber(1),
            status,
            round: 2,
            commit: "abc",
            files: &[file],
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
}
