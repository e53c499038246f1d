//! Prepares the hats whose statuses get a declared step: their access, their knowledge and their memories.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::path::Path;

use super::edit::{self, Place};
use super::layout::write;
use super::plan::Plan;
use crate::agent;
use crate::guard::Secrets;
use crate::legacy::load::members_and_roles;
use crate::legacy::ralph::{Root, memories};
use crate::legacy::scanner::is_scanner;
use crate::legacy::settings::Settings;
use crate::team::files::{Files, Folder};
use crate::team::{Access, Hat, Member, Team};
use crate::util::error::Result;
use crate::util::text::{code_list, one_line};

const INVARIANT: &str = "invariants/declared-steps.md";

/// Lets the hats that build change code, and tells every declared hat what is no longer its job.
///
/// Returns notes for the person who reviews the migration.
pub fn adapt_to_steps(dir: &Path, team: &Team, plan: &Plan) -> Result<BTreeSet<String>> {
    let mut notes = BTreeSet::new();
    let mut has_declared_hat = false;

    for (folder, member) in members_and_roles(team) {
        let settings = Settings::of(&Folder(dir), member)?;
        for hat in &member.hats {
            let is_worked_by_hat = |status| member.hat_for(status).is_some_and(|worker| worker.id == hat.id);
            let steps: Vec<_> = plan
                .hat_steps
                .iter()
                .filter(|step| is_worked_by_hat(step.status))
                .collect();
            if steps.is_empty() {
                continue;
            }
            has_declared_hat = true;

            if hat.access == Access::Read && steps.iter().any(|step| step.changes_code) {
                let keys = vec![("access".to_owned(), "write".to_owned())];
                edit::add_to_file(dir, &member.hat_file, &Place::Hat(&hat.id), &keys)?;
            }

            let helpers = helpers_of(hat, member, &settings);
            for helper in &helpers {
                write_as_knowledge(dir, &format!("{folder}/hats/{}/knowledge", hat.id), helper)?;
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

    if has_declared_hat && Folder(dir).read(INVARIANT)?.is_none() {
        write(dir, INVARIANT, include_bytes!("invariant.md"))?;
        notes.insert(format!(
            "The hats' text is unchanged, and {INVARIANT} overrules what it says of the board. \
             Cutting those parts saves tokens."
        ));
    }
    Ok(notes)
}

/// Copies each member's memories into its knowledge, because a declared hat gets no memories.
///
/// Returns notes for the person who reviews the migration.
pub fn keep_memories(dir: &Path, team: &Team, workzone: &Path) -> Result<Vec<String>> {
    let secrets = Secrets::default().with(agent::operator_secrets());
    let mut notes = Vec::new();

    for Member { name, .. } in &team.members {
        let list = memory_list(team, &workzone.join(name), &secrets);
        let path = format!("members/{name}/knowledge/memories.md");
        if list.is_empty() || Folder(dir).read(&path)?.is_some() {
            continue;
        }

        let text = format!("# What {name} noted in its earlier work\n\n{list}");
        write(dir, &path, text.as_bytes())?;
        notes.push(format!(
            "{path} holds the memories from that member's workspace. Take out what is stale or private."
        ));
    }
    Ok(notes)
}

/// Returns the memories in a member's folder as a markdown list. The first generation kept them in each project.
fn memory_list(team: &Team, home: &Path, secrets: &Secrets) -> String {
    let mut roots: Vec<_> = team
        .project_names()
        .into_iter()
        .map(|project| home.join(project))
        .collect();
    roots.push(home.to_owned());

    let mut list = String::new();
    for root in roots {
        for memory in memories::all(&Root(root)) {
            let _ = writeln!(list, "- {}", secrets.redact(&one_line(&memory.content)));
        }
    }
    list
}

/// Returns the hats that this hat's events lead to, directly or through each other, and that no status leads to.
fn helpers_of<'a>(hat: &'a Hat, member: &'a Member, settings: &Settings) -> Vec<&'a Hat> {
    let is_routed = |candidate: &Hat| {
        let mut routed_hats = member
            .delegated
            .iter()
            .filter_map(|(_, event)| member.hat_for_event(event));
        routed_hats.any(|routed| routed.id == candidate.id)
    };

    let mut reached = vec![hat];
    let mut visited_count = 0;
    while let Some(sender) = reached.get(visited_count).copied() {
        visited_count += 1;
        for topic in settings.publishes(&sender.id) {
            let Some(receiver) = member.hat_for_event(topic) else {
                continue;
            };
            let is_new = reached.iter().all(|known| known.id != receiver.id);
            if is_new && !is_routed(receiver) && !is_scanner(receiver) {
                reached.push(receiver);
            }
        }
    }
    reached.split_off(1)
}

fn write_as_knowledge(dir: &Path, knowledge_folder: &str, helper: &Hat) -> Result<()> {
    let text = format!(
        "# Read this where your hat publishes {}: {}\n\n{}\n",
        code_list(&helper.triggers),
        helper.name,
        helper.instructions
    );
    write(dir, &format!("{knowledge_folder}/{}.md", helper.id), text.as_bytes())
}
