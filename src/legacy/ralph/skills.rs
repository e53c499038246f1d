//! Skills as Ralph finds them: in a list of folders, where a later one replaces an earlier one of its name.

use super::Root;
use crate::legacy::generation::Identity;
use crate::team::files::{Files, Folder};
use crate::team::scope::{self, Skill};
use crate::util::error::{Error, Result};
use crate::util::text::{code_list, markdown, same_name};

/// From the workspace, separated by colons.
pub const FOLDERS_VARIABLE: &str = "BM_SKILL_DIRS";

pub struct Found {
    pub skill: Skill,
    pub path: String,
    /// Without its front matter.
    pub body: String,
}

impl Found {
    /// Prose calls a skill by its folder as often as by its name.
    pub fn answers_to(&self, name: &str) -> bool {
        same_name(self.skill.folder_name(), name) || same_name(&self.skill.name, name)
    }
}

pub fn find(files: &dyn Files, folders: &[String]) -> Result<Vec<Found>> {
    let mut all: Vec<Found> = Vec::new();
    for folder in folders {
        for path in files.list(folder)? {
            let own = path.strip_suffix("/SKILL.md").or_else(|| path.strip_suffix(".md"));
            let Some(own) = own.filter(|own| own.rsplit_once('/').is_some_and(|(parent, _)| parent == folder)) else {
                continue;
            };
            let text = files.text(&path).ok().flatten().unwrap_or_default();
            let (skill, body) = (scope::skill(own, &text), markdown::split(&text).body.trim().to_owned());
            all.retain(|earlier| !earlier.answers_to(skill.folder_name()) && !earlier.answers_to(&skill.name));
            all.push(Found { skill, path, body });
        }
    }
    Ok(all)
}

pub fn of_this_run(root: &Root) -> Result<Vec<Found>> {
    let folders = std::env::var(FOLDERS_VARIABLE).unwrap_or_default();
    find(
        &Folder(&root.0),
        &folders.split_terminator(':').map(str::to_owned).collect::<Vec<_>>(),
    )
}

pub fn load(root: &Root, name: &str) -> Result<String> {
    let all = of_this_run(root)?;
    let found = all.iter().find(|found| found.answers_to(name)).ok_or_else(|| {
        let known = code_list(all.iter().map(|found| found.skill.folder_name()));
        Error::new(format!("There is no skill `{name}`")).hint(format!("Skills: {known}."))
    })?;
    let [folder, role] = ["BM_MEMBER", "BM_ROLE"].map(|name| std::env::var(name).unwrap_or_default());
    let dir = root.0.join(found.path.rsplit_once('/').unwrap_or_default().0);
    Ok(with_own_folder(
        &Identity {
            folder: &folder,
            role: &role,
        }
        .fill(&found.body),
        &dir.to_string_lossy(),
    ))
}

/// Claude Code fills this in for the skills that it loads itself.
pub fn with_own_folder(body: &str, folder: &str) -> String {
    body.replace("${CLAUDE_SKILL_DIR}", folder)
        .replace("$CLAUDE_SKILL_DIR", folder)
}
