//! The two layouts of a BotMinter team repo, and a view that reads either as today's, with placeholders filled in.

use crate::team::files::Files;
use crate::team::{Member, Role};
use crate::util::error::Result;
use crate::util::text::decode;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Generation {
    /// Members in `team/`, roles in `members/`, skills in `agent/`.
    First,
    Later,
}

/// What a member's placeholders stand for.
pub struct Identity<'a> {
    pub folder: &'a str,
    pub role: &'a str,
}

pub struct View<'a> {
    files: &'a dyn Files,
    generation: Generation,
    roles: Vec<String>,
}

impl Generation {
    pub fn of(files: &dyn Files) -> Result<Self> {
        let is_hat_file = |path: &String| path.ends_with("/ralph.yml") && path.matches('/').count() == 2;
        let has = |folder| files.list(folder).map(|paths| !paths.is_empty());
        let is_skeleton = |path: &String| path.ends_with("/.botminter.yml");
        let has_hired = files.list("team")?.iter().any(is_hat_file);
        let could_hire = has("agent")? && !has("coding-agent")? && files.list("members")?.iter().any(is_skeleton);
        Ok(if (has_hired || could_hire) && !has("roles")? {
            Self::First
        } else {
            Self::Later
        })
    }

    /// Where a path of today's layout lies in this one.
    pub fn stored(self, path: &str) -> String {
        self.renamed(path, |name, is_top| match name {
            "members" if is_top => "team",
            "roles" if is_top => "members",
            "coding-agent" => "agent",
            _ => name,
        })
    }

    /// The reverse of [`stored`](Self::stored).
    pub fn modern(self, path: &str) -> String {
        self.renamed(path, |name, is_top| match name {
            "team" if is_top => "members",
            "members" if is_top => "roles",
            "agent" => "coding-agent",
            _ => name,
        })
    }

    /// Only the folders at the top of a scope have changed their names.
    fn renamed(self, path: &str, rename: fn(&str, bool) -> &str) -> String {
        let is_scoped = ["team/", "members/", "roles/", "projects/"]
            .iter()
            .any(|scope| path.starts_with(scope));
        let is_top_of_a_scope = |depth| self == Self::First && (depth == 0 || (is_scoped && depth == 2));
        let parts = path.split('/').enumerate();
        let parts = parts.map(|(depth, name)| {
            if is_top_of_a_scope(depth) {
                rename(name, depth == 0)
            } else {
                name
            }
        });
        parts.collect::<Vec<_>>().join("/")
    }

    /// The team repo's folder, as a hat sees it from where it works.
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

impl<'a> View<'a> {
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

    fn filled(&self, folder: &str, text: &str) -> Result<String> {
        let roles = self
            .roles
            .iter()
            .filter(|role| format!("{folder}-").starts_with(&format!("{role}-")));
        let role = roles.max_by_key(|role| role.len()).map_or(folder, String::as_str);
        let text = Identity { folder, role }.fill(text);
        // Older members name their role's folder where they mean their own.
        let [meant, named] = [folder, role].map(|name| self.generation.stored(&format!("members/{name}/")));
        let is_mistaken = text.contains(&named) && self.files.list(named.trim_end_matches('/'))?.is_empty();
        Ok(if is_mistaken {
            text.replace(&named, &meant)
        } else {
            text
        })
    }
}

impl Files for View<'_> {
    fn read(&self, path: &str) -> Result<Option<Vec<u8>>> {
        let content = self.files.read(&self.generation.stored(path))?;
        let member = path.strip_prefix("members/").and_then(|rest| rest.split_once('/'));
        let (Some(bytes), Some((folder, _))) = (&content, member) else {
            return Ok(content);
        };
        let text = decode(bytes);
        let filled = self.filled(folder, &text)?;
        Ok(if filled == text {
            content
        } else {
            Some(filled.into_bytes())
        })
    }

    fn list(&self, folder: &str) -> Result<Vec<String>> {
        let mut paths: Vec<_> = self
            .files
            .list(&self.generation.stored(folder))?
            .iter()
            .map(|path| self.generation.modern(path))
            .collect();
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
