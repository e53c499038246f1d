//! A tool call, in the same terms for every agent.
//!
//! Each agent has its own names for its tools and their arguments. This file translates them, so that a rule is written
//! only once.

use std::path::PathBuf;

use serde_json::Value;

use super::GuardPaths;
use crate::util::text::fingerprint;

/// The arguments in which the various agents give a tool the path of a file or folder.
const PATH_KEYS: [&str; 6] = ["file_path", "filePath", "filepath", "notebook_path", "dir_path", "path"];
/// The arguments in which an editing tool may be given a patch.
const PATCH_KEYS: [&str; 2] = ["command", "patchText"];
/// In the format of `apply_patch`, each of these starts a line that names a file.
const PATCH_HEADINGS: [&str; 4] = [
    "*** Add File: ",
    "*** Update File: ",
    "*** Delete File: ",
    "*** Move to: ",
];

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Call {
    pub tool: Tool,
    /// The agent's own name for the tool.
    pub name: String,
    /// The script that a shell tool runs. Other tools have none.
    pub command: Option<String>,
    /// The paths that the call names, as the agent wrote them.
    pub paths: Vec<String>,
    /// The tool's arguments as JSON. They describe a call that has no command or path.
    pub input: String,
    /// The folder that relative paths start from. `None` means the workspace.
    pub dir: Option<PathBuf>,
    /// A fingerprint by which a repeat of this call is recognised.
    pub fingerprint: String,
}

/// The kind of a tool, as a rule names it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Tool {
    Shell,
    Read,
    Edit,
    Search,
    Fetch,
    Other,
}

impl Tool {
    /// Each kind of tool, with its name in the manifest.
    pub const NAMED: [(&str, Self); 6] = [
        ("shell", Self::Shell),
        ("read", Self::Read),
        ("edit", Self::Edit),
        ("search", Self::Search),
        ("fetch", Self::Fetch),
        ("other", Self::Other),
    ];

    pub fn name(self) -> &'static str {
        Self::NAMED
            .iter()
            .find(|(_, tool)| *tool == self)
            .map_or("", |(name, _)| name)
    }

    /// Classifies a tool by its name in Claude Code or Codex, or by its kind in ACP.
    fn classify(name: &str) -> Self {
        match name.to_ascii_lowercase().as_str() {
            "shell" | "bash" | "execute" => Self::Shell,
            "read" | "view_image" => Self::Read,
            "edit" | "write" | "multiedit" | "notebookedit" | "apply_patch" | "delete" | "move" => Self::Edit,
            "search" | "glob" | "grep" => Self::Search,
            "fetch" | "webfetch" | "websearch" => Self::Fetch,
            _ => Self::Other,
        }
    }
}

impl Call {
    /// Parses the event that a `PreToolUse` hook receives.
    ///
    /// Returns `None` if the event names no tool, or names a shell but no command. The guard refuses such a call.
    pub fn from_hook(event: &Value) -> Option<Self> {
        let name = event["tool_name"].as_str()?;
        let call = Self::new(name, &event["tool_input"], event["cwd"].as_str());
        if call.tool == Tool::Shell && call.command.is_none() {
            return None;
        }
        Some(call)
    }

    /// Parses an ACP tool call. `fields` holds everything that the agent has reported about the call so far.
    ///
    /// Returns `None` for a shell call that has no command. The guard refuses such a call.
    pub fn from_acp(fields: &Value) -> Option<Self> {
        let kind = fields["kind"].as_str().unwrap_or("other");
        let title = fields["title"].as_str();
        let input = &fields["rawInput"];
        let locations = &fields["locations"];
        let content = &fields["content"];
        let dir = input["workdir"].as_str().or(input["cwd"].as_str());

        let mut call = Self::new(kind, input, dir);
        call.paths.extend(paths_in_list(locations));
        call.paths.extend(paths_in_list(content));
        call.paths.dedup();
        call.fingerprint = fingerprint(&format!("{} {title:?} {locations} {content}", call.fingerprint));

        match call.tool {
            Tool::Shell => {
                // Gemini CLI gives a command only as the title.
                if call.command.is_none() {
                    call.command = Some(title?.to_owned());
                }
            }
            Tool::Other | Tool::Fetch => {
                if let Some(title) = title {
                    call.name = title.to_owned();
                }
            }
            Tool::Read | Tool::Edit | Tool::Search => {}
        }
        Some(call)
    }

    /// Returns the folder that the call's relative paths start from.
    pub(super) fn working_dir(&self, places: &GuardPaths) -> PathBuf {
        places.workspace.join(self.dir.clone().unwrap_or_default())
    }

    fn new(name: &str, input: &Value, dir: Option<&str>) -> Self {
        let tool = Tool::classify(name);
        let command = if tool == Tool::Shell {
            input["command"].as_str()
        } else {
            None
        };

        let mut paths: Vec<String> = text_arguments(input, &PATH_KEYS).map(str::to_owned).collect();
        if tool == Tool::Edit {
            for patch in text_arguments(input, &PATCH_KEYS) {
                paths.extend(paths_in_patch(patch));
            }
        }

        // A shell call is identified by its command alone. Its other arguments include a description, which a model
        // words differently each time that it repeats the command.
        let identity = match command {
            Some(command) => fingerprint(command),
            None => fingerprint(&format!("{name} {input}")),
        };

        Self {
            tool,
            name: name.to_owned(),
            command: command.map(str::to_owned),
            paths,
            input: if input.is_null() {
                String::new()
            } else {
                input.to_string()
            },
            dir: dir.map(PathBuf::from),
            fingerprint: identity,
        }
    }
}

/// Returns the value of each of `keys` that is a string in `input`.
fn text_arguments<'a>(input: &'a Value, keys: &'a [&str]) -> impl Iterator<Item = &'a str> {
    keys.iter().filter_map(|key| input[*key].as_str())
}

/// Returns the `path` of each item in a JSON array.
fn paths_in_list(list: &Value) -> impl Iterator<Item = String> {
    let items = list.as_array().into_iter().flatten();
    items.filter_map(|item| item["path"].as_str()).map(str::to_owned)
}

fn paths_in_patch(patch: &str) -> Vec<String> {
    let mut paths = Vec::new();
    for line in patch.lines().map(str::trim) {
        if let Some(path) = PATCH_HEADINGS.iter().find_map(|heading| line.strip_prefix(heading)) {
            paths.push(path.to_owned());
        }
    }
    paths
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_patch_is_an_edit_of_each_file_that_it_names() {
        let patch = "*** Begin Patch\n*** Update File: a\n*** Move to: b\n+sudo\n*** End Patch";
        let call = Call::from_hook(&json!({"tool_name": "apply_patch", "tool_input": {"command": patch}})).unwrap();
        assert_eq!(call.tool, Tool::Edit);
        assert_eq!(call.command, None);
        assert_eq!(call.paths, ["a", "b"]);
    }

    #[test]
    fn a_shell_call_without_a_command_is_not_parsed() {
        let event = json!({"tool_name": "Bash", "tool_input": {"command": ["ls"]}});
        assert_eq!(Call::from_hook(&event), None);
        assert_eq!(Call::from_acp(&json!({"kind": "execute"})), None);
    }

    #[test]
    fn an_acp_shell_call_may_give_its_command_as_the_title() {
        let call = Call::from_acp(&json!({"kind": "execute", "title": "ls"})).unwrap();
        assert_eq!(call.command.as_deref(), Some("ls"));
    }
}
