//! The files that `bm demo` starts from: a sample project, an epic, and a script that plays the model.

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

static FILES: Dir = include_dir!("$CARGO_MANIFEST_DIR/assets/demo");

pub const STAND_IN: &str = "stand-in";

/// Each is also the name of its program.
const OTHER_AGENTS: &[&str] = &["codex", "gemini", "opencode"];

pub struct DemoEnv {
    pub dir: PathBuf,
    /// The demo's own `BM_HOME`, so that it touches none of the operator's teams.
    pub home: Home,
    pub title: String,
    pub body: String,
    pub rejection: String,
}

impl DemoEnv {
    /// Relative to [`dir`](Self::dir).
    pub const PROJECT: &str = "spend";
    pub const PROFILE: &str = "script/profile";

    /// Without `dir`, it makes a temporary folder, which it leaves for the user to look at.
    pub fn create(dir: Option<&Path>, agent: &str) -> Result<Self> {
        check_agent(agent)?;
        let dir = vacant_folder(dir)?;
        let mut script = Bundle::embedded(&FILES);
        Bundle::copy(&script, "project")?.write_to(&dir.join(Self::PROJECT))?;
        WorkingClone::init(&dir.join(Self::PROJECT))?.commit(&["."], "Record and list expenses")?;
        script.0.retain(|path, _| !path.starts_with("project/"));
        script.write_to(&dir.join("script"))?;
        profile_with(agent, &dir.join("script/stand-in.sh"))?.write_to(&dir.join(Self::PROFILE))?;

        let text = |path| Ok::<_, Error>(script.text(path)?.unwrap_or_default().trim().to_owned());
        let epic = text("epic.md")?;
        let (title, body) = epic.trim_start_matches("# ").split_once("\n\n").unwrap_or_default();
        let (title, body, rejection) = (title.to_owned(), body.to_owned(), text("rejection.md")?);
        Ok(Self {
            home: Home::at(&dir.join("home"))?,
            dir,
            title,
            body,
            rejection,
        })
    }
}

fn check_agent(id: &str) -> Result<()> {
    let known = [&[STAND_IN, "claude-code"], OTHER_AGENTS].concat();
    if !known.contains(&id) {
        return Err(Error::new(format!("The demo knows no agent `{id}`"))
            .hint(format!("Give `--agent` one of {}.", code_list(known))));
    }
    let manifest = team::load(&profile_with(id, Path::new(""))?)?
        .into_sound("The profile")?
        .manifest;
    manifest
        .agent(id)
        .map_or(Ok(()), |agent| agent_in(Path::new(""), agent).probe())
}

fn vacant_folder(dir: Option<&Path>) -> Result<PathBuf> {
    let made = match dir {
        Some(dir) if !file_store::is_vacant(dir) => {
            return Err(Error::new(format!("{} is not an empty folder", dir.display()))
                .hint("Give `--dir` a new or empty folder, or leave it out."));
        }
        Some(dir) => std::fs::create_dir_all(dir).map(|()| dir.to_owned()),
        None => tempfile::Builder::new()
            .prefix("bm-demo-")
            .tempdir()
            .map(tempfile::TempDir::keep),
    };
    made.and_then(std::fs::canonicalize)
        .context(|| "Could not make the demo's folder")
}

/// The default profile, with the stand-in among its agents and `agent` as the default.
fn profile_with(agent: &str, stand_in: &Path) -> Result<Bundle> {
    let mut profile = profile::built_in(profile::DEFAULT).unwrap_or_default();
    let script = serde_json::Value::from(stand_in.to_string_lossy());
    let other = if OTHER_AGENTS.contains(&agent) {
        format!("  {agent}: {{binary: {agent}}}\n")
    } else {
        String::new()
    };
    let agents = format!(
        "{other}  {STAND_IN}: {{protocol: command, binary: sh, args: [{script}]}}\ndefault_coding_agent: {agent}"
    );
    let manifest = profile
        .text("botminter.yml")?
        .unwrap_or_default()
        .replace("default_coding_agent: claude-code", &agents);
    profile.0.insert("botminter.yml".to_owned(), manifest.into_bytes());
    Ok(profile)
}
