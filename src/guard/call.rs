//! A tool call, in the same terms for every agent.

use std::path::PathBuf;

use serde_json::Value;

use crate::util::text::fingerprint;

const PATH_KEYS: [&str; 6] = ["file_path", "filePath", "filepath", "notebook_path", "dir_path", "path"];
const PATCH_KEYS: [&str; 2] = ["command", "patchText"];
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
    pub command: Option<String>,
    pub paths: Vec<String>,
    /// What a tool with no command or path is given.
    pub input: String,
    /// Where relative paths start, if not at the workspace.
    pub dir: Option<PathBuf>,
    /// Equal for calls that are the same in every detail.
    pub identity: String,
}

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
    pub const NAMED: [(&str, Self); 6] = [
        ("shell", Self::Shell),
        ("read", Self::Read),
        ("edit", Self::Edit),
        ("search", Self::Search),
        ("fetch", Self::Fetch),
        ("other", Self::Other),
    ];

    /// From a tool's name in Claude Code or Codex, or its kind in ACP.
    pub fn called(name: &str) -> Self {
        match name.to_ascii_lowercase().as_str() {
            "shell" | "bash" | "execute" => Self::Shell,
            "read" | "view_image" => Self::Read,
            "edit" | "write" | "multiedit" | "notebookedit" | "apply_patch" | "delete" | "move" => Self::Edit,
            "search" | "glob" | "grep" => Self::Search,
            "fetch" | "webfetch" | "websearch" => Self::Fetch,
            _ => Self::Other,
        }
    }

    pub fn name(self) -> &'static str {
        Self::NAMED
            .iter()
            .find(|(_, tool)| *tool == self)
            .map_or("", |(name, _)| name)
    }
}

impl Call {
    /// From what a `PreToolUse` hook reads. `None` if that does not say enough to judge it.
    pub fn from_hook(event: &Value) -> Option<Self> {
        let call = Self::new(
            event["tool_name"].as_str()?,
            &event["tool_input"],
            event["cwd"].as_str(),
        );
        (call.tool != Tool::Shell || call.command.is_some()).then_some(call)
    }

    /// From all that an ACP agent has said of a call.
    pub fn from_acp(told: &Value) -> Option<Self> {
        let (input, title) = (&told["rawInput"], told["title"].as_str());
        let dir = input["workdir"].as_str().or(input["cwd"].as_str());
        let mut call = Self::new(told["kind"].as_str().unwrap_or("other"), input, dir);
        let places = [&told["locations"], &told["content"]]
            .into_iter()
            .filter_map(Value::as_array)
            .flatten();
        call.paths
            .extend(places.filter_map(|place| place["path"].as_str()).map(str::to_owned));
        call.paths.dedup();
        call.identity = fingerprint(&format!(
            "{} {title:?} {} {}",
            call.identity, told["locations"], told["content"]
        ));
        // Gemini CLI gives a command only as the title.
        match call.tool {
            Tool::Shell => call.command = Some(call.command.take().or(title.map(str::to_owned))?),
            Tool::Other | Tool::Fetch => call.name = title.unwrap_or(&call.name).to_owned(),
            _ => {}
        }
        Some(call)
    }

    fn new(name: &str, input: &Value, dir: Option<&str>) -> Self {
        let (tool, text) = (Tool::called(name), |key: &str| input[key].as_str());
        let patched = PATCH_KEYS
            .into_iter()
            .filter_map(text)
            .filter(|_| tool == Tool::Edit)
            .flat_map(str::lines);
        let patched = patched.filter_map(|line| {
            PATCH_HEADINGS
                .iter()
                .find_map(|heading| line.trim().strip_prefix(heading))
        });
        let command = text("command").filter(|_| tool == Tool::Shell).map(str::to_owned);
        Self {
            tool,
            name: name.to_owned(),
            // A model words the description anew each time that it repeats a command.
            identity: fingerprint(&command.clone().unwrap_or_else(|| format!("{name} {input}"))),
            command,
            paths: PATH_KEYS
                .into_iter()
                .filter_map(text)
                .chain(patched)
                .map(str::to_owned)
                .collect(),
            input: if input.is_null() {
                String::new()
            } else {
                input.to_string()
            },
            dir: dir.map(PathBuf::from),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_patch_is_an_edit_of_each_file_that_it_names() {
        let patch = "*** Begin Patch\n*** Update File: a\n*** Move to: b\n+sudo\n*** End Patch";
        let call = Call::from_hook(&json!({"tool_name": "apply_patch", "tool_input": {"command": patch}})).unwrap();
        assert_eq!(
            (call.tool, call.command, call.paths),
            (Tool::Edit, None, vec!["a".into(), "b".into()])
        );
    }

    #[test]
    fn a_shell_call_without_its_command_cannot_be_judged() {
        assert_eq!(
            Call::from_hook(&json!({"tool_name": "Bash", "tool_input": {"command": ["ls"]}})),
            None
        );
        assert_eq!(Call::from_acp(&json!({"kind": "execute"})), None);
        assert_eq!(
            Call::from_acp(&json!({"kind": "execute", "title": "ls"}))
                .unwrap()
                .command
                .unwrap(),
            "ls"
        );
    }
}
