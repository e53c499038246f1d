//! `bm migrate`: turns a stock BotMinter team's prose routing into declared steps.

mod edit;
mod layout;
mod plan;

use std::collections::BTreeSet;
use std::path::Path;

use super::Generation;
use super::load::{self, everyone, is_scanner};
use super::ralph::{Root, memories};
use super::settings::Settings;
use crate::agent;
use crate::guard::Secrets;
use crate::team::files::{Files, Folder};
use crate::team::{Access, Hat, Member, Team};
use crate::util::error::{Error, Result};
use crate::util::text::{code_list, one_line};
use edit::Place;
use layout::write;
use plan::Plan;

const INVARIANT: &str = "invariants/declared-steps.md";

pub struct Migration {
    pub declared: Vec<String>,
    /// What a person should look at before merging.
    pub judgement: Vec<String>,
}

/// Edits the team repo in `dir`. The members' workspaces, if they are on this machine, are in `workzone`.
pub fn apply(dir: &Path, workzone: Option<&Path>) -> Result<Migration> {
    let read = |place: &str| load::load(&Folder(dir))?.into_sound(place);
    let team = read("The team")?;
    if !team.workflow().is_inherited {
        return Err(
            Error::new("The team has no board scanner, so there is nothing to migrate")
                .hint("`bm check` shows its routes."),
        );
    }
    layout::fill_placeholders(dir, &team)?;
    let was_first = Generation::of(&Folder(dir))? == Generation::First;
    if was_first {
        layout::leave_the_first_generation(dir)?;
    }
    let team = read("The team in today's layout")?;
    let plan = plan::make(&team)?;
    // `done` alone is no workflow.
    if plan
        .steps
        .iter()
        .all(|(_, keys)| keys.iter().any(|(key, _)| key == "close"))
    {
        let reasons = plan
            .judgement
            .iter()
            .fold(String::new(), |reasons, reason| format!("{reasons} {reason}"));
        return Err(Error::new(format!("No status is left that has a stock step.{reasons}"))
            .hint("The team runs as it is. docs/workflows.md shows how to declare a step by hand."));
    }
    declare(dir, &team, &plan)?;
    let mut judgement = plan.judgement.clone();
    judgement.extend(fit_hats(dir, &team, &plan)?);
    judgement.extend(
        workzone
            .map(|workzone| keep_memories(dir, &team, workzone))
            .transpose()?
            .into_iter()
            .flatten(),
    );
    judgement.extend(was_first.then(|| "The folders have moved to today's layout, and hats now start beside `team/`, with the code in `projects/<name>/`. Paths in the prose that began with `.botminter/` are changed; check those that call `./` the project.".to_owned()));
    judgement.extend(general_advice(&team));
    read("The migrated team")?;
    Ok(Migration {
        declared: plan.steps.iter().map(|(status, _)| status.name.clone()).collect(),
        judgement,
    })
}

fn declare(dir: &Path, team: &Team, plan: &Plan) -> Result<()> {
    let steps = plan
        .steps
        .iter()
        .map(|(status, keys)| (Place::Status(&status.name), keys));
    let sections = [
        (Place::Section("entry"), &plan.entry),
        (Place::Section("artifacts"), &plan.artifacts),
    ];
    steps
        .chain(sections)
        .try_for_each(|(place, keys)| add_keys(dir, &team.manifest.file, &place, keys))
}

fn add_keys(dir: &Path, file: &str, place: &Place, keys: &plan::Keys) -> Result<()> {
    write(
        dir,
        file,
        edit::add(file, &Folder(dir).text(file)?.unwrap_or_default(), place, keys)?.as_bytes(),
    )
}

/// Lets the hats that build change code, and tells all of them what is no longer theirs to do.
fn fit_hats(dir: &Path, team: &Team, plan: &Plan) -> Result<BTreeSet<String>> {
    let (mut declared, mut notes) = (BTreeSet::new(), BTreeSet::new());
    for (folder, member) in everyone(team) {
        let settings = Settings::of(&Folder(dir), member)?;
        for hat in &member.hats {
            let is_its = |status| member.hat_for(status).is_some_and(|it| it.id == hat.id);
            let steps: Vec<_> = plan.hat_steps.iter().filter(|(status, _)| is_its(status)).collect();
            if steps.is_empty() {
                continue;
            }
            declared.insert(hat.id.as_str());
            if steps.iter().any(|(_, changes_code)| *changes_code) && hat.access == Access::Read {
                add_keys(
                    dir,
                    &member.hat_file,
                    &Place::Hat(&hat.id),
                    &vec![("access".to_owned(), "write".to_owned())],
                )?;
            }
            let helpers = helpers_of(hat, member, &settings);
            for Hat {
                id,
                name,
                triggers,
                instructions,
                ..
            } in &helpers
            {
                let text = format!(
                    "# Read this where your hat publishes {}: {name}\n\n{instructions}\n",
                    code_list(triggers)
                );
                write(
                    dir,
                    &format!("{folder}/hats/{}/knowledge/{id}.md", hat.id),
                    text.as_bytes(),
                )?;
            }
            if !helpers.is_empty() {
                let helpers = code_list(helpers.iter().map(|helper| &helper.id));
                notes.insert(format!(
                    "`{}` now does the work of {helpers} in the same run. Their text is in its knowledge.",
                    hat.id
                ));
            }
        }
    }
    if !declared.is_empty() && Folder(dir).read(INVARIANT)?.is_none() {
        write(dir, INVARIANT, include_bytes!("invariant.md"))?;
        notes.insert(format!("The hats' text is unchanged, and {INVARIANT} overrules what it says of the board. Cutting those parts saves tokens."));
    }
    Ok(notes)
}

/// The hats that only this one's events lead to, since no status does.
fn helpers_of<'a>(hat: &'a Hat, member: &'a Member, settings: &Settings) -> Vec<&'a Hat> {
    let is_routed = |hat: &Hat| {
        member
            .delegated
            .iter()
            .any(|(_, event)| member.hat_on(event).is_some_and(|it| it.id == hat.id))
    };
    let (mut found, mut followed) = (vec![hat], 0);
    while let Some(last) = found.get(followed).copied() {
        followed += 1;
        for next in settings
            .publishes(&last.id)
            .into_iter()
            .filter_map(|topic| member.hat_on(topic))
        {
            if !is_routed(next) && !is_scanner(next) && found.iter().all(|known| known.id != next.id) {
                found.push(next);
            }
        }
    }
    found.split_off(1)
}

/// A declared hat gets no memories, so they become knowledge.
fn keep_memories(dir: &Path, team: &Team, workzone: &Path) -> Result<Vec<String>> {
    let (mut notes, secrets) = (Vec::new(), Secrets::default().with(agent::operators_secrets()));
    for Member { name, .. } in &team.members {
        let (home, path) = (workzone.join(name), format!("members/{name}/knowledge/memories.md"));
        let roots = team
            .project_names()
            .into_iter()
            .map(|project| home.join(project))
            .chain([home.clone()]);
        let memories = roots.flat_map(|root| memories::all(&Root(root)));
        let list: String = memories
            .flat_map(|memory| {
                [
                    "- ".to_owned(),
                    secrets.redact(&one_line(&memory.content)),
                    "\n".to_owned(),
                ]
            })
            .collect();
        if !list.is_empty() && Folder(dir).read(&path)?.is_none() {
            write(
                dir,
                &path,
                format!("# What {name} noted in its earlier work\n\n{list}").as_bytes(),
            )?;
            notes.push(format!(
                "{path} holds the memories from that member's workspace. Take out what is stale or private."
            ));
        }
    }
    Ok(notes)
}

fn general_advice(team: &Team) -> Vec<String> {
    let unverified: Vec<_> = team
        .manifest
        .projects
        .iter()
        .filter(|it| it.verify.is_empty())
        .map(|it| &it.name)
        .collect();
    let advice = [
        (!unverified.is_empty()).then(|| format!("Nothing is run before a merge in {}. Give each project its `verify` commands.", code_list(unverified))),
        (!team.manifest.guard.is_chosen).then(|| "Declared hats run in the sandbox, without the token or your variables. `pass_env` and `guard` give a build what it needs.".to_owned()),
        team.manifest.approvers.is_empty().then(|| "Anyone with write access can pass a gate. `approvers` narrows that.".to_owned()),
        Some("Each issue at a gate is asked about once more, and only a reply after that counts. Labels such as `plan:auto` skip no gate.".to_owned()),
        Some("Issues in flight go on from their status and their pushed `feature/` branch. Keep the board scanner until they are closed.".to_owned()),
    ];
    advice.into_iter().flatten().collect()
}
