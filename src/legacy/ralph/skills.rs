//! Skills as Ralph finds them: in a list of folders, where a later skill replaces an earlier skill of the same name.

use super::Root;
use crate::legacy::generation::Identity;
use crate::team::files::{Files, Folder};
use crate::team::scope::{self, Skill};
use crate::util::error::{Error, Result};
use crate::util::text::{code_list, markdown, same_name};

/// The environment variable that lists the skill folders, relative to the workspace and separated by colons.
pub const FOLDERS_VARIABLE: &str = "BM_SKILL_DIRS";

pub struct SkillFile {
    pub skill: Skill,
    pub path: String,
    /// The skill's text without its front matter.
    pub body: String,
}

impl SkillFile {
    /// Returns whether `name` is the skill's name or its folder's name. Prose uses both.
    pub fn has_name(&self, name: &str) -> bool {
        same_name(self.skill.folder_name(), name) || same_name(&self.skill.name, name)
    }
}

/// Returns the skills directly inside the folders, as `<name>/SKILL.md` or `<name>.md`.
pub fn find(files: &dyn Files, folders: &[String]) -> Result<Vec<SkillFile>> {
    let mut skills: Vec<SkillFile> = Vec::new();
    for folder in folders {
        for path in files.list(folder)? {
            let Some(skill_folder) = skill_folder(&path, folder) else {
                continue;
            };

            // One unreadable skill must not hide the other skills.
            let text = files.text(&path).unwrap_or_else(|error| {
                tracing::warn!(path, %error, "cannot read this skill, so it counts as empty");
                None
            });
            let text = text.unwrap_or_default();
            let skill = scope::parse_skill(skill_folder, &text);
            let body = markdown::split(&text).body.trim().to_owned();

            skills.retain(|earlier| !earlier.has_name(skill.folder_name()) && !earlier.has_name(&skill.name));
            skills.push(SkillFile { skill, path, body });
        }
    }
    Ok(skills)
}

/// Returns `<parent>/<name>` if the path is the main file of a skill directly inside `parent`.
fn skill_folder<'a>(path: &'a str, parent: &str) -> Option<&'a str> {
    let folder = path.strip_suffix("/SKILL.md").or_else(|| path.strip_suffix(".md"))?;
    let (actual_parent, _) = folder.rsplit_once('/')?;
    if actual_parent == parent { Some(folder) } else { None }
}

/// Returns the skills in the folders that `bm` gave to this process's hat.
pub fn of_this_run(root: &Root) -> Result<Vec<SkillFile>> {
    let variable = std::env::var(FOLDERS_VARIABLE).unwrap_or_default();
    let folders: Vec<_> = variable.split_terminator(':').map(str::to_owned).collect();
    find(&Folder(&root.0), &folders)
}

/// Returns the text of one of this run's skills, with its placeholders filled in.
pub fn load(root: &Root, name: &str) -> Result<String> {
    let skills = of_this_run(root)?;
    let Some(found) = skills.iter().find(|found| found.has_name(name)) else {
        let known = code_list(skills.iter().map(|found| found.skill.folder_name()));
        return Err(Error::new(format!("There is no skill `{name}`")).hint(format!("Skills: {known}.")));
    };

    let member = std::env::var("BM_MEMBER").unwrap_or_default();
    let role = std::env::var("BM_ROLE").unwrap_or_default();
    let identity = Identity {
        folder: &member,
        role: &role,
    };

    let (folder, _) = found.path.rsplit_once('/').unwrap_or_default();
    let folder = root.0.join(folder);
    Ok(with_own_folder(&identity.fill(&found.body), &folder.to_string_lossy()))
}

/// Replaces `$CLAUDE_SKILL_DIR` with the skill's folder, as Claude Code does for the skills that it loads itself.
pub fn with_own_folder(body: &str, folder: &str) -> String {
    body.replace("${CLAUDE_SKILL_DIR}", folder)
        .replace("$CLAUDE_SKILL_DIR", folder)
}
