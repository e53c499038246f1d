//! Reads the manifest's `intake` and `schedules`, which say what outside issues, commands and dates start work.

use jiff::Timestamp;

use super::fields::Field;
use crate::util::text::code_list;
use crate::workflow::model::problem::Level;
use crate::workflow::rules::comment_command;
use crate::workflow::rules::intake::{DATE_PLACEHOLDER, IntakeRule, Schedule, Source};

/// Reads an item of `intake`.
pub(super) fn read_rule(field: Field) -> Option<IntakeRule> {
    let mut map = field.map();
    let take = map.get("take");
    let command = map.get("command");
    let from = map.get("from");
    let status = map.required("status");
    map.finish(Level::Error);

    let source = match (take, command) {
        (Some(take), None) => {
            let takes_issues = take.one_of(&[("issues", true), ("pull-requests", false)])?;
            if takes_issues {
                Source::Issue
            } else {
                Source::PullRequest
            }
        }
        (None, Some(command)) => {
            let word = read_command_word(command)?;
            if let Some(from) = from {
                from.error("only approvers give commands; remove `from`");
            }
            Source::Command(word)
        }
        _ => {
            field.error("an intake rule needs one of `take` and `command`");
            return None;
        }
    };
    let is_for_anyone = from.and_then(|from| from.one_of(&[("approvers", false), ("anyone", true)]));

    Some(IntakeRule {
        source,
        is_for_anyone: is_for_anyone.unwrap_or(false),
        status: status?.text()?,
        line: field.line,
    })
}

/// Reads the word that follows `/bm` in a comment.
fn read_command_word(field: Field) -> Option<String> {
    let word = field.plain_name()?.to_lowercase();
    if comment_command::built_in().any(|name| name == word) {
        let built_in = code_list(comment_command::built_in());
        field.error(format!("`/bm {word}` is built in; choose a word other than {built_in}"));
    }
    Some(word)
}

/// Reads an item of `schedules`.
pub(super) fn read_schedule(field: Field) -> Option<Schedule> {
    let mut map = field.map();
    let name = map.required("name");
    let cron = map.required("cron");
    let status = map.required("status");
    let title = map.get("title").and_then(read_template);
    let body = map.get("body").and_then(read_template);
    let project = map.text("project");
    let is_enabled = map.flag("enabled").unwrap_or(true);
    let only_when_idle = map.flag("only_when_idle").unwrap_or(false);
    map.finish(Level::Error);

    let name = name?.plain_name()?;
    let cron_field = cron?;
    let Ok(cron) = cron_field.text()?.parse() else {
        return cron_field.must_be("a cron pattern such as `'0 9 * * MON'`");
    };
    let title = match title {
        Some(title) if !title.is_empty() => title,
        _ => format!("{name}, {DATE_PLACEHOLDER}"),
    };
    let schedule = Schedule {
        cron,
        title,
        body: body.unwrap_or_default(),
        status: status?.text()?,
        name,
        project,
        is_enabled,
        only_when_idle,
        line: field.line,
    };

    if schedule.next_after(Timestamp::UNIX_EPOCH).is_none() {
        cron_field.invalid_value("names a day that never comes; check its day and month");
    }
    Some(schedule)
}

/// Reads the title or the body of a scheduled issue, and reports each `{word}` in it that is not a variable.
fn read_template(field: Field) -> Option<String> {
    let text = field.text()?;
    for after_brace in text.split('{').skip(1) {
        let Some((name, _)) = after_brace.split_once('}') else {
            continue;
        };
        // Braces around anything but letters are ordinary text, such as JSON.
        let placeholder = ["{", name, "}"].concat();
        if placeholder != DATE_PLACEHOLDER && name.chars().all(char::is_alphabetic) {
            field.invalid_value(&format!(
                "has `{placeholder}`, which is no variable; use `{DATE_PLACEHOLDER}`, or remove it"
            ));
        }
    }
    Some(text)
}
