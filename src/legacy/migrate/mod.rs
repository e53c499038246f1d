//! `bm migrate`: turns a stock BotMinter team's prose routing into declared steps.

mod edit;
mod hats;
mod layout;
mod plan;

use std::path::Path;

use super::{Generation, load};
use crate::team::Team;
use crate::team::files::Folder;
use crate::util::error::{Error, Result};
use crate::util::text::code_list;
use edit::Place;
use plan::Plan;

const LAYOUT_NOTE: &str = "The folders have moved to today's layout, and hats now start beside `team/`, \
    with the code in `projects/<name>/`. Paths in the prose that began with `.botminter/` are changed; \
    check those that call `./` the project.";
const SANDBOX_NOTE: &str = "Declared hats run in the sandbox, without the token or your variables. \
    `pass_env` and `guard` give a build what it needs.";
const APPROVERS_NOTE: &str = "Anyone with write access can pass a gate. `approvers` narrows that.";
const GATES_NOTE: &str = "Each issue at a gate is asked about once more, and only a reply after that counts. \
    Labels such as `plan:auto` skip no gate.";
const OPEN_ISSUES_NOTE: &str = "Issues in flight go on from their status and their pushed `feature/` branch. \
    Keep the board scanner until they are closed.";

pub struct Migration {
    /// The statuses that were given a step.
    pub declared: Vec<String>,
    /// What a person should look at before merging.
    pub review_notes: Vec<String>,
}

/// Edits the team repo in `dir`. The members' workspaces, if they are on this machine, are in `workzone`.
pub fn apply(dir: &Path, workzone: Option<&Path>) -> Result<Migration> {
    let load_team = |description: &str| load(&Folder(dir))?.into_valid_team(description);

    let team = load_team("The team")?;
    if !team.workflow().is_legacy {
        let error = Error::new("The team has no board scanner, so there is nothing to migrate");
        return Err(error.hint("`bm check` shows its routes."));
    }

    layout::fill_placeholders(dir, &team)?;
    let was_first_generation = Generation::of(&Folder(dir))? == Generation::First;
    if was_first_generation {
        layout::convert_first_generation(dir)?;
    }

    let team = load_team("The team in today's layout")?;
    let plan = plan::make(&team)?;
    check_has_work(&plan)?;
    declare_steps(dir, &team, &plan)?;

    let mut notes = plan.review_notes.clone();
    notes.extend(hats::adapt_to_steps(dir, &team, &plan)?);
    if let Some(workzone) = workzone {
        notes.extend(hats::keep_memories(dir, &team, workzone)?);
    }
    if was_first_generation {
        notes.push(LAYOUT_NOTE.to_owned());
    }
    notes.extend(general_advice(&team));

    load_team("The migrated team")?;
    Ok(Migration {
        declared: plan.steps.iter().map(|step| step.status.name.clone()).collect(),
        review_notes: notes,
    })
}

/// Fails if every planned step only closes the issue, since `done` alone is no workflow.
fn check_has_work(plan: &Plan) -> Result<()> {
    if plan.steps.iter().any(|step| !step.closes_issue()) {
        return Ok(());
    }

    let mut message = "No status is left that has a stock step.".to_owned();
    for note in &plan.review_notes {
        message.push(' ');
        message.push_str(note);
    }
    Err(Error::new(message)
        .hint("The team runs as it is. docs/reference/workflows.md shows how to declare a step by hand."))
}

fn declare_steps(dir: &Path, team: &Team, plan: &Plan) -> Result<()> {
    let manifest = &team.manifest.file;
    for step in &plan.steps {
        edit::add_to_file(dir, manifest, &Place::Status(&step.status.name), &step.keys)?;
    }
    edit::add_to_file(dir, manifest, &Place::Section("entry"), &plan.entry)?;
    edit::add_to_file(dir, manifest, &Place::Section("artifacts"), &plan.artifacts)
}

fn general_advice(team: &Team) -> Vec<String> {
    let manifest = &team.manifest;
    let mut advice = Vec::new();

    let unverified = manifest.projects.iter().filter(|project| project.verify.is_empty());
    let unverified_names: Vec<_> = unverified.map(|project| &project.name).collect();
    if !unverified_names.is_empty() {
        advice.push(format!(
            "Nothing is run before a merge in {}. Give each project its `verify` commands.",
            code_list(unverified_names)
        ));
    }
    if !manifest.guard.is_configured {
        advice.push(SANDBOX_NOTE.to_owned());
    }
    if manifest.approvers.is_empty() {
        advice.push(APPROVERS_NOTE.to_owned());
    }
    advice.push(GATES_NOTE.to_owned());
    advice.push(OPEN_ISSUES_NOTE.to_owned());
    advice
}
