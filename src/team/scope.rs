//! What applies to one member wearing one hat in one project: invariants, knowledge and skills.

use super::files::Files;
use super::invariant::is_markdown;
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
    /// `None` for a merge, which only invariants that bind every hat apply to.
    pub hat: Option<&'a str>,
}

#[derive(Debug, Clone)]
pub struct Knowledge {
    pub path: String,
    pub title: String,
}

#[derive(Debug, Clone)]
pub struct Skill {
    pub name: String,
    pub folder: String,
    pub description: String,
}

impl Scope<'_> {
    fn folders(self) -> Vec<String> {
        scopes(self.member, self.project, self.hat)
    }

    /// Widest scope first.
    pub fn invariants(self, team: &Team) -> Vec<&Invariant> {
        let binds = |invariant: &Invariant| {
            invariant.hats.is_empty()
                || invariant
                    .hats
                    .iter()
                    .any(|id| self.hat.is_some_and(|hat| same_name(id, hat)))
        };
        let mut invariants = Vec::new();
        for folder in self.folders() {
            let is_here = |invariant: &Invariant| scope_of(&invariant.path).is_some_and(|(scope, _)| scope == folder);
            invariants.extend(
                team.invariants
                    .iter()
                    .filter(|invariant| is_here(invariant) && binds(invariant)),
            );
        }
        invariants
    }

    /// Narrowest scope first.
    pub fn knowledge(self, files: &dyn Files) -> Result<Vec<Knowledge>> {
        let mut paths = Vec::new();
        for folder in self.folders().iter().rev() {
            paths.extend(
                files
                    .list(&format!("{folder}knowledge"))?
                    .into_iter()
                    .filter(|path| !path.contains("/.")),
            );
        }
        let (mut listed, mut bytes) = (Vec::new(), 0);
        // A little more than a prompt's index can show, so that the rest need not be opened.
        for path in paths {
            let title = title_of(files, &path);
            bytes += path.len() + one_line(&title).len().min(TITLE_BYTES);
            listed.push(Knowledge { path, title });
            if bytes > INDEX_BYTES {
                break;
            }
        }
        Ok(listed)
    }

    /// Narrowest scope first. It hides a wider skill with the same name or folder name.
    pub fn skills(self, files: &dyn Files) -> Result<Vec<Skill>> {
        let mut skills: Vec<Skill> = Vec::new();
        for scope in self.folders().iter().rev() {
            for parent in [format!("{scope}skills"), format!("{scope}coding-agent/skills")] {
                for path in files.list(&parent)? {
                    let Some(folder) = path.strip_suffix("/SKILL.md") else {
                        continue;
                    };
                    let skill = skill(folder, &files.text(&path).ok().flatten().unwrap_or_default());
                    let hides = |narrower: &Skill| {
                        same_name(&narrower.name, &skill.name) || same_name(narrower.folder_name(), skill.folder_name())
                    };
                    if folder == format!("{parent}/{}", skill.folder_name()) && !skills.iter().any(hides) {
                        skills.push(skill);
                    }
                }
            }
        }
        Ok(skills)
    }
}

impl Skill {
    pub fn folder_name(&self) -> &str {
        self.folder.rsplit('/').next().unwrap_or(&self.folder)
    }
}

pub fn skill(folder: &str, text: &str) -> Skill {
    let description = front_value(text, "description").unwrap_or_else(|| title(text));
    let mut skill = Skill {
        name: String::new(),
        folder: folder.to_owned(),
        description,
    };
    skill.name = front_value(text, "name").unwrap_or_else(|| skill.folder_name().to_owned());
    skill
}

/// Skills in the wild often have front matter that is not valid YAML; their lines still read.
fn front_value(text: &str, key: &str) -> Option<String> {
    let front = markdown::split(text).front_matter?.text;
    let Ok(Value::Map(entries)) = yaml::parse(front, 0).map(|node| node.value) else {
        return front
            .lines()
            .filter_map(field)
            .find(|(name, _)| name == key)
            .map(|(_, value)| value.to_owned());
    };
    entries
        .into_iter()
        .find(|entry| entry.key == key)
        .and_then(|entry| match entry.node.value {
            Value::Text(text) => Some(text),
            _ => None,
        })
}

/// Empty for a file that is not markdown, or cannot be read.
pub(super) fn title_of(files: &dyn Files, path: &str) -> String {
    title(
        &is_markdown(path)
            .then(|| files.text(path).ok())
            .flatten()
            .flatten()
            .unwrap_or_default(),
    )
}

fn title(text: &str) -> String {
    let body = markdown::split(text).body;
    let first_line = || {
        body.lines()
            .map(str::trim)
            .find(|line| !line.is_empty())
            .unwrap_or_default()
            .to_owned()
    };
    sections(body)
        .into_iter()
        .next()
        .map_or_else(first_line, |section| section.title)
}
