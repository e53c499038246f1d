//! Finds the invariants, knowledge and skills that apply to one member, with one hat, in one project.
//!
//! These come from up to five folders. From the widest to the narrowest, they are the folders of the team, the project,
//! the member, the member in that project, and the member's hat.

use super::files::{Files, ignore_unreadable, is_markdown};
use super::{Invariant, Team};
use crate::util::error::Result;
use crate::util::text::markdown::{self, field, sections};
use crate::util::text::yaml::{self, Value};
use crate::util::text::{one_line, same_name};
use crate::workflow::model::layout::{scope_of, scopes};
use crate::workflow::render::prompt::{INDEX_BYTES, TITLE_BYTES};

#[derive(Debug, Clone, Copy)]
pub struct Scope<'a> {
    pub member: &'a str,
    pub project: Option<&'a str>,
    /// `None` for a merge. Only the invariants that are for every hat apply to a merge.
    pub hat: Option<&'a str>,
}

/// A knowledge file, as the index in a prompt lists it.
#[derive(Debug, Clone)]
pub struct Knowledge {
    pub path: String,
    pub title: String,
}

/// A folder with a `SKILL.md`.
#[derive(Debug, Clone)]
pub struct Skill {
    pub name: String,
    /// The folder's path in the team repo.
    pub folder: String,
    pub description: String,
}

impl Scope<'_> {
    /// Returns the folders of this scope, widest first. Each is empty or ends in a slash.
    fn folders(self) -> Vec<String> {
        scopes(self.member, self.project, self.hat)
    }

    /// Returns the invariants that apply, from the widest folder to the narrowest.
    pub fn invariants(self, team: &Team) -> Vec<&Invariant> {
        let mut invariants = Vec::new();
        for folder in self.folders() {
            for invariant in &team.invariants {
                let is_in_folder = scope_of(&invariant.path).is_some_and(|(scope, _)| scope == folder);
                if is_in_folder && self.has_a_hat_of(invariant) {
                    invariants.push(invariant);
                }
            }
        }
        invariants
    }

    fn has_a_hat_of(self, invariant: &Invariant) -> bool {
        if invariant.hats.is_empty() {
            return true;
        }
        let Some(hat) = self.hat else {
            return false;
        };
        invariant.hats.iter().any(|id| same_name(id, hat))
    }

    /// Returns the knowledge that applies, from the narrowest folder to the widest.
    ///
    /// The list stops just past what the index in a prompt can show, so that the remaining files need not be opened.
    pub fn knowledge(self, files: &dyn Files) -> Result<Vec<Knowledge>> {
        let mut paths = Vec::new();
        for folder in self.folders().iter().rev() {
            paths.extend(files.list(&format!("{folder}knowledge"))?);
        }
        // Hidden files, such as `.gitkeep`, are not knowledge.
        paths.retain(|path| !path.contains("/."));

        let mut knowledge = Vec::new();
        let mut index_bytes = 0;
        for path in paths {
            let title = title_of_file(files, &path);
            index_bytes += path.len() + one_line(&title).len().min(TITLE_BYTES);
            knowledge.push(Knowledge { path, title });
            if index_bytes > INDEX_BYTES {
                break;
            }
        }
        Ok(knowledge)
    }

    /// Returns the skills that apply, from the narrowest folder to the widest.
    ///
    /// A skill hides any skill in a wider folder that has its name or its folder's name.
    pub fn skills(self, files: &dyn Files) -> Result<Vec<Skill>> {
        let mut skills: Vec<Skill> = Vec::new();
        for folder in self.folders().iter().rev() {
            for parent in [format!("{folder}skills"), format!("{folder}coding-agent/skills")] {
                for skill in skills_in(files, &parent)? {
                    if !skills.iter().any(|narrower| narrower.hides(&skill)) {
                        skills.push(skill);
                    }
                }
            }
        }
        Ok(skills)
    }
}

impl Skill {
    /// Returns the last part of the folder's path.
    pub fn folder_name(&self) -> &str {
        last_path_part(&self.folder)
    }

    fn hides(&self, other: &Self) -> bool {
        same_name(&self.name, &other.name) || same_name(self.folder_name(), other.folder_name())
    }
}

/// Returns the skills whose folders are directly inside `parent`.
fn skills_in(files: &dyn Files, parent: &str) -> Result<Vec<Skill>> {
    let mut skills = Vec::new();
    for path in files.list(parent)? {
        let Some(folder) = path.strip_suffix("/SKILL.md") else {
            continue;
        };
        if folder == format!("{parent}/{}", last_path_part(folder)) {
            // A skill that cannot be read is still listed, under the name of its folder.
            let text = ignore_unreadable(files.text(&path), &path).unwrap_or_default();
            skills.push(parse_skill(folder, &text));
        }
    }
    Ok(skills)
}

/// Describes the skill in a folder, given the text of its `SKILL.md`.
pub fn parse_skill(folder: &str, text: &str) -> Skill {
    Skill {
        name: front_matter_value(text, "name").unwrap_or_else(|| last_path_part(folder).to_owned()),
        folder: folder.to_owned(),
        description: front_matter_value(text, "description").unwrap_or_else(|| title(text)),
    }
}

fn last_path_part(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

fn front_matter_value(text: &str, key: &str) -> Option<String> {
    let front_matter = markdown::split(text).front_matter?.text;
    if let Ok(root) = yaml::parse(front_matter, 0)
        && let Value::Map(entries) = root.value
    {
        let entry = entries.into_iter().find(|entry| entry.key == key)?;
        return match entry.node.value {
            Value::Text(value) => Some(value),
            _ => None,
        };
    }

    // Published skills often have front matter that is not valid YAML, but its `key: value` lines can still be read.
    let (_, value) = front_matter.lines().filter_map(field).find(|(name, _)| name == key)?;
    Some(value.to_owned())
}

/// Returns the title of a file. It is empty if the file is not markdown, or cannot be read.
pub(super) fn title_of_file(files: &dyn Files, path: &str) -> String {
    if !is_markdown(path) {
        return String::new();
    }
    let text = ignore_unreadable(files.text(path), path).unwrap_or_default();
    title(&text)
}

/// Returns the first heading of a markdown text, or else its first line that is not blank.
fn title(text: &str) -> String {
    let body = markdown::split(text).body;
    if let Some(section) = sections(body).into_iter().next() {
        return section.title;
    }
    let first_line = body.lines().map(str::trim).find(|line| !line.is_empty());
    first_line.unwrap_or_default().to_owned()
}
