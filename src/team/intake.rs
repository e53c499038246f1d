//! The manifest's `intake` and `schedules`.

use jiff::Timestamp;

use super::fields::Field;
use crate::util::text::code_list;
use crate::workflow::model::problem::Level;
use crate::workflow::rules::comment_command;
use crate::workflow::rules::intake::{DATE, Intake, Schedule, Source};

pub(super) fn rule(field: Field) -> Option<Intake> {
    let mut map = field.map();
    let (take, command, from, status) = (
        map.get("take"),
        map.get("command"),
        map.get("from"),
        map.required("status"),
    );
    map.finish(Level::Error);
    let source = match (take, command) {
        (Some(take), None) => {
            let is_issue = take.choice(&[("issues", true), ("pull-requests", false)])?;
            if is_issue { Source::Issue } else { Source::PullRequest }
        }
        (None, Some(command)) => {
            let word = command.plain_name()?.to_lowercase();
            if comment_command::built_in().any(|name| name == word) {
                command.error(format!(
                    "`/bm {word}` is built in; choose a word other than {}",
                    code_list(comment_command::built_in())
                ));
            }
            from.into_iter()
                .for_each(|from| from.error("only approvers give commands; remove `from`"));
            Source::Command(word)
        }
        _ => {
            field.error("an intake rule needs one of `take` and `command`");
            return None;
        }
    };
    let is_for_anyone = from
        .and_then(|from| from.choice(&[("approvers", false), ("anyone", true)]))
        .unwrap_or(false);
    Some(Intake {
        source,
        is_for_anyone,
        status: status?.text()?,
        line: field.line,
    })
}

pub(super) fn schedule(field: Field) -> Option<Schedule> {
    let mut map = field.map();
    let [name, cron, status] = ["name", "cron", "status"].map(|key| map.required(key));
    let [title, body] = ["title", "body"].map(|key| map.get(key).and_then(template));
    let (project, is_enabled, only_when_idle) = (map.text("project"), map.flag("enabled"), map.flag("only_when_idle"));
    map.finish(Level::Error);
    let (name, cron) = (name?.plain_name()?, cron?);
    let schedule = Schedule {
        cron: cron
            .text()?
            .parse()
            .ok()
            .or_else(|| cron.expected("a cron pattern such as `'0 9 * * MON'`"))?,
        title: title
            .filter(|title| !title.is_empty())
            .unwrap_or_else(|| format!("{name}, {DATE}")),
        body: body.unwrap_or_default(),
        status: status?.text()?,
        name,
        project,
        is_enabled: is_enabled.unwrap_or(true),
        only_when_idle: only_when_idle.unwrap_or(false),
        line: field.line,
    };
    if schedule.next_after(Timestamp::UNIX_EPOCH).is_none() {
        cron.error("`cron` names a day that never comes; check its day and month");
    }
    Some(schedule)
}

fn template(field: Field) -> Option<String> {
    let text = field.text()?;
    let names = text
        .split('{')
        .skip(1)
        .filter_map(|rest| Some(format!("{{{}}}", rest.split_once('}')?.0)));
    for unknown in names.filter(|name| name != DATE && name.trim_matches(['{', '}']).chars().all(char::is_alphabetic)) {
        field.error(format!(
            "`{}` has `{unknown}`, which is no variable; use `{DATE}`, or remove it",
            field.key
        ));
    }
    Some(text)
}
