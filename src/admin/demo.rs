//! Writes the files that `bm demo` starts from: a sample project, an epic, and a script that acts as the agent.

use std::fs;
use std::path::{Path, PathBuf};

use include_dir::{Dir, include_dir};

use crate::git::WorkingClone;
use crate::host::Home;
use crate::host::config::local_team::agent_in;
use crate::team;
use crate::team::files::{Bundle, Files};
use crate::team::profile;
use crate::util::error::{Context, Error, Result};
use crate::util::file_store;
use crate::util::text::code_list;

static DEMO_FILES: Dir = include_dir!("$CARGO_MANIFEST_DIR/assets/demo");

/// The id of the fake agent, which is a shell script and needs no model.
pub const FAKE_AGENT_ID: &str = "stand-in";

/// The real agents that the default profile does not list. Each id is also the name of the agent's program.
const OTHER_AGENTS: &[&str] = &["codex", "gemini", "opencode"];

/// A folder that is ready for the demo, and the texts that the demo posts.
pub struct DemoEnv {
    pub dir: PathBuf,
    /// The demo's own `BM_HOME`, so that it touches none of the operator's teams.
    pub home: Home,
    /// The title of the epic.
    pub title: String,
    /// The body of the epic.
    pub body: String,
    /// The feedback with which the demo rejects a document.
    pub rejection: String,
}

impl DemoEnv {
    /// The sample project's folder, relative to [`dir`](Self::dir).
    pub const PROJECT: &str = "spend";
    /// The demo profile's folder, relative to [`dir`](Self::dir).
    pub const PROFILE: &str = "script/profile";

    /// Writes the demo's files to `dir`, or else to a temporary folder that is left for the user to look at.
    pub fn create(dir: Option<&Path>, agent_id: &str) -> Result<Self> {
        check_agent(agent_id)?;
        let dir = create_empty_folder(dir)?;
        let mut files = Bundle::embedded(&DEMO_FILES);

        let project_dir = dir.join(Self::PROJECT);
        Bundle::copy(&files, "project")?.write_to(&project_dir)?;
        WorkingClone::init(&project_dir)?.commit(&["."], "Record and list expenses")?;

        files.0.retain(|path, _| !path.starts_with("project/"));
        files.write_to(&dir.join("script"))?;
        let profile = demo_profile(agent_id, &dir.join("script/stand-in.sh"))?;
        profile.write_to(&dir.join(Self::PROFILE))?;

        let epic = trimmed_text(&files, "epic.md")?;
        let (title, body) = epic.trim_start_matches("# ").split_once("\n\n").unwrap_or_default();
        let rejection = trimmed_text(&files, "rejection.md")?;
        Ok(Self {
            home: Home::at(&dir.join("home"))?,
            dir,
            title: title.to_owned(),
            body: body.to_owned(),
            rejection,
        })
    }
}

fn trimmed_text(files: &Bundle, path: &str) -> Result<String> {
    let text = files.text(path)?.unwrap_or_default();
    Ok(text.trim().to_owned())
}

/// Fails unless the demo knows the agent and its program is installed.
fn check_agent(agent_id: &str) -> Result<()> {
    let known = [&[FAKE_AGENT_ID, "claude-code"], OTHER_AGENTS].concat();
    if !known.contains(&agent_id) {
        return Err(Error::new(format!("The demo knows no agent `{agent_id}`"))
            .hint(format!("Give `--agent` one of {}.", code_list(known))));
    }

    // Nothing has been written yet, and looking for the program needs no paths.
    let no_path = Path::new("");
    let profile = demo_profile(agent_id, no_path)?;
    let manifest = team::load(&profile)?.into_valid_team("The profile")?.manifest;
    match manifest.agent(agent_id) {
        Some(agent) => agent_in(no_path, agent).probe(),
        None => Ok(()),
    }
}

/// Makes `dir` or a temporary folder, and returns its canonical path. Fails if `dir` holds anything.
fn create_empty_folder(dir: Option<&Path>) -> Result<PathBuf> {
    let failure = || "Could not make the demo's folder";
    let created = match dir {
        Some(dir) if !file_store::is_missing_or_empty(dir) => {
            return Err(Error::new(format!("{} is not an empty folder", dir.display()))
                .hint("Give `--dir` a new or empty folder, or leave it out."));
        }
        Some(dir) => {
            fs::create_dir_all(dir).context(failure)?;
            dir.to_owned()
        }
        None => {
            let temporary = tempfile::Builder::new().prefix("bm-demo-").tempdir().context(failure)?;
            temporary.keep()
        }
    };
    fs::canonicalize(created).context(failure)
}

/// Returns the default profile, with the fake agent added and `agent_id` as its default agent.
fn demo_profile(agent_id: &str, fake_agent_script: &Path) -> Result<Bundle> {
    let mut agent_lines = String::new();
    if OTHER_AGENTS.contains(&agent_id) {
        agent_lines.push_str(&format!("  {agent_id}: {{binary: {agent_id}}}\n"));
    }
    // A JSON string is valid YAML, whatever characters the path has.
    let quoted_script = serde_json::Value::from(fake_agent_script.to_string_lossy());
    agent_lines.push_str(&format!(
        "  {FAKE_AGENT_ID}: {{protocol: command, binary: sh, args: [{quoted_script}]}}\n"
    ));

    // The manifest's `default_coding_agent` directly follows its `coding_agents`, so the new lines extend that map.
    let mut profile = profile::built_in(profile::DEFAULT).unwrap_or_default();
    let old_manifest = profile.text("botminter.yml")?.unwrap_or_default();
    let new_manifest = old_manifest.replace(
        "default_coding_agent: claude-code",
        &format!("{agent_lines}default_coding_agent: {agent_id}"),
    );
    profile.0.insert("botminter.yml".to_owned(), new_manifest.into_bytes());
    Ok(profile)
}
