//! The two layouts of a BotMinter team repo, and a view that reads either as today's, with placeholders filled in.

use crate::team::files::Files;
use crate::team::{Member, Role};
use crate::util::error::Result;
use crate::util::text::decode;

/// The layout of a team repo.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Generation {
    /// Members in `team/`, roles in `members/`, skills in `agent/`.
    First,
    /// Members in `members/`, roles in `roles/`, skills in `coding-agent/`. This is today's layout.
    Later,
}

/// What a member's placeholders stand for.
pub struct Identity<'a> {
    pub folder: &'a str,
    pub role: &'a str,
}

/// A team repo's files under the paths of today's layout, with the placeholders in members' files filled in.
pub struct ModernLayout<'a> {
    files: &'a dyn Files,
    generation: Generation,
    roles: Vec<String>,
}

impl Generation {
    /// Detects the layout from the folders that the repo has.
    pub fn of(files: &dyn Files) -> Result<Self> {
        let is_hat_file = |path: &String| path.ends_with("/ralph.yml") && path.matches('/').count() == 2;
        let is_role_file = |path: &String| path.ends_with("/.botminter.yml");
        let has_folder = |folder| files.list(folder).map(|paths| !paths.is_empty());

        let has_old_members = files.list("team")?.iter().any(is_hat_file);
        let has_old_skills = has_folder("agent")? && !has_folder("coding-agent")?;
        let has_old_roles = has_old_skills && files.list("members")?.iter().any(is_role_file);
        if (has_old_members || has_old_roles) && !has_folder("roles")? {
            Ok(Self::First)
        } else {
            Ok(Self::Later)
        }
    }

    /// Converts a path of today's layout to this layout.
    pub fn stored(self, path: &str) -> String {
        self.renamed(path, |name, is_top| match name {
            "members" if is_top => "team",
            "roles" if is_top => "members",
            "coding-agent" => "agent",
            _ => name,
        })
    }

    /// Converts a path of this layout to today's layout.
    pub fn modern(self, path: &str) -> String {
        self.renamed(path, |name, is_top| match name {
            "team" if is_top => "members",
            "members" if is_top => "roles",
            "agent" => "coding-agent",
            _ => name,
        })
    }

    /// Renames the folders at the top of the repo and at the top of each member, role and project.
    ///
    /// `rename` is given a folder's name, and whether the folder is at the top of the repo.
    fn renamed(self, path: &str, rename: fn(&str, bool) -> &str) -> String {
        if self == Self::Later {
            return path.to_owned();
        }

        let scopes = ["team/", "members/", "roles/", "projects/"];
        let is_scoped = scopes.iter().any(|scope| path.starts_with(scope));
        let parts = path.split('/').enumerate().map(|(depth, name)| match depth {
            0 => rename(name, true),
            2 if is_scoped => rename(name, false),
            _ => name,
        });
        parts.collect::<Vec<_>>().join("/")
    }

    /// Returns the team repo's folder, relative to the folder that a hat starts in.
    pub fn team_folder(self) -> &'static str {
        if self == Self::First { ".botminter" } else { "team" }
    }
}

impl<'a> Identity<'a> {
    pub fn of(member: &'a Member) -> Self {
        Self {
            folder: &member.name,
            role: &member.role,
        }
    }

    /// Replaces `{{member_dir}}`, `{{role}}` and `{{member_name}}` in the text.
    pub fn fill(&self, text: &str) -> String {
        let name = self
            .folder
            .strip_prefix(self.role)
            .and_then(|rest| rest.strip_prefix('-'))
            .unwrap_or(self.folder);
        text.replace("{{member_dir}}", self.folder)
            .replace("{{role}}", self.role)
            .replace("{{member_name}}", name)
    }
}

impl<'a> ModernLayout<'a> {
    pub fn of(files: &'a dyn Files, roles: &[Role]) -> Result<Self> {
        Ok(Self {
            files,
            generation: Generation::of(files)?,
            roles: roles.iter().map(|role| role.name.clone()).collect(),
        })
    }

    pub fn generation(&self) -> Generation {
        self.generation
    }

    fn fill_placeholders(&self, folder: &str, text: &str) -> Result<String> {
        let role = self.role_of(folder);
        let text = Identity { folder, role }.fill(text);

        // Older members name their role's folder where they mean their own.
        let own_path = self.generation.stored(&format!("members/{folder}/"));
        let role_path = self.generation.stored(&format!("members/{role}/"));
        if text.contains(&role_path) && self.files.list(role_path.trim_end_matches('/'))?.is_empty() {
            return Ok(text.replace(&role_path, &own_path));
        }
        Ok(text)
    }

    /// Returns the longest role that a member's folder is named after, or else the folder's name.
    fn role_of<'s>(&'s self, folder: &'s str) -> &'s str {
        let is_named_after = |role: &&String| format!("{folder}-").starts_with(&format!("{role}-"));
        let longest = self.roles.iter().filter(is_named_after).max_by_key(|role| role.len());
        longest.map_or(folder, String::as_str)
    }
}

impl Files for ModernLayout<'_> {
    fn read(&self, path: &str) -> Result<Option<Vec<u8>>> {
        let Some(bytes) = self.files.read(&self.generation.stored(path))? else {
            return Ok(None);
        };
        let Some((member_folder, _)) = path.strip_prefix("members/").and_then(|rest| rest.split_once('/')) else {
            return Ok(Some(bytes));
        };

        let text = decode(&bytes);
        let filled = self.fill_placeholders(member_folder, &text)?;
        // Decoding can lose bytes, so a file without placeholders is returned as it was read.
        if filled == text {
            return Ok(Some(bytes));
        }
        Ok(Some(filled.into_bytes()))
    }

    fn list(&self, folder: &str) -> Result<Vec<String>> {
        let stored_paths = self.files.list(&self.generation.stored(folder))?;
        let mut paths: Vec<_> = stored_paths.iter().map(|path| self.generation.modern(path)).collect();
        paths.sort();
        Ok(paths)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_top_of_a_scope_is_renamed() {
        for (stored, modern) in [
            (
                "team/dev-01/agent/skills/agent/SKILL.md",
                "members/dev-01/coding-agent/skills/agent/SKILL.md",
            ),
            ("members/dev/ralph.yml", "roles/dev/ralph.yml"),
            ("projects/agent/agent/x", "projects/agent/coding-agent/x"),
            ("knowledge/team/agent/x", "knowledge/team/agent/x"),
        ] {
            assert_eq!(
                (Generation::First.modern(stored), Generation::First.stored(modern)),
                (modern.into(), stored.into())
            );
            assert_eq!(Generation::Later.stored(modern), modern);
        }
    }
}
