//! Profiles, which are the files that a new team repo starts with. Several are built into the binary.

use std::cmp::Ordering;

use include_dir::{Dir, include_dir};

use super::fields::Reporter;
use super::files::{Bundle, Files};
use super::{About, CodingAgent, Manifest, Team, manifest};
use crate::util::text;

/// The profile that `bm init` uses unless it is given another.
pub const DEFAULT: &str = "agentic-sdlc-minimal";

/// The folder among the built-in skills that belongs to the operator's assistant, and to no team.
const MINTY_FOLDER: &str = "minty";

static PROFILES: Dir = include_dir!("$CARGO_MANIFEST_DIR/profiles");
static LIBRARY: Dir = include_dir!("$CARGO_MANIFEST_DIR/assets/library");
static STARTER: Dir = include_dir!("$CARGO_MANIFEST_DIR/assets/starter");
static SHARED_SKILLS: Dir = include_dir!("$CARGO_MANIFEST_DIR/skills");

pub fn built_in_names() -> impl Iterator<Item = String> {
    PROFILES
        .dirs()
        .map(|profile| profile.path().to_string_lossy().into_owned())
}

/// Returns a built-in profile, with the shared skills, knowledge and invariants added. Its own files take precedence.
pub fn built_in(name: &str) -> Option<Bundle> {
    let folder = PROFILES.dirs().find(|profile| profile.path().as_os_str() == name)?;
    let mut profile = Bundle::embedded(folder);

    for (path, content) in Bundle::embedded(&SHARED_SKILLS).0 {
        let is_for_minty = path.split('/').next() == Some(MINTY_FOLDER);
        if !is_for_minty {
            profile.0.entry(format!("skills/{path}")).or_insert(content);
        }
    }
    for (path, content) in library().0 {
        // A team gets only the shared hats that it uses, from `with_shared_hats`.
        if !path.starts_with("hats/") {
            profile.0.entry(path).or_insert(content);
        }
    }
    Some(profile)
}

/// Returns the hats that any profile can use, and the knowledge and invariants that every built-in profile has.
pub fn library() -> Bundle {
    Bundle::embedded(&LIBRARY)
}

/// Returns the path of the file that `uses: <name>` refers to.
pub fn hat_path(name: &str) -> String {
    format!("hats/{name}.md")
}

/// Adds a copy of each built-in hat that the team uses, so that a newer `bm` does not change a running team's prompts.
pub fn with_shared_hats(mut files: Bundle, team: &Team) -> Bundle {
    let mut library = library();
    for name in team.all_hats().filter_map(|hat| hat.uses.as_deref()) {
        let path = hat_path(name);
        if let Some(content) = library.0.remove(&path) {
            files.0.entry(path).or_insert(content);
        }
    }
    files
}

/// Returns a small working profile with this name, for an author to start from.
pub fn starter(name: &str) -> Bundle {
    let mut files = Bundle::embedded(&STARTER);
    for content in files.0.values_mut() {
        *content = text::decode(content).replace("starter", name).into_bytes();
    }
    files
}

/// Returns the files of Minty, the operator's assistant.
pub fn minty() -> Bundle {
    let folder = SHARED_SKILLS.get_dir(MINTY_FOLDER);
    folder.map(Bundle::embedded).unwrap_or_default()
}

/// Returns whether a team made from this profile keeps its files in the repository of its project.
pub fn lives_in_project(files: &dyn Files) -> bool {
    manifest_ignoring_problems(files).is_some_and(|manifest| manifest.lives_in_project)
}

/// Returns as much of a profile's description as can be read, whatever else is wrong with the profile.
pub fn about(files: &dyn Files) -> About {
    let manifest = manifest_ignoring_problems(files);
    manifest.map(|manifest| manifest.about).unwrap_or_default()
}

pub fn default_agent(files: &dyn Files) -> Option<CodingAgent> {
    let manifest = manifest_ignoring_problems(files)?;
    let mut agents = manifest.agents.into_iter();
    agents.find(|agent| agent.id == manifest.default_agent)
}

/// Returns whether any status of a profile has a step, which none has in a profile written for BotMinter.
///
/// A manifest that cannot be read counts as having steps, so that the caller goes on to report its errors.
pub fn has_steps(files: &dyn Files) -> bool {
    let Some(manifest) = manifest_ignoring_problems(files) else {
        return true;
    };
    let statuses = &manifest.workflow.statuses;
    statuses.iter().any(|status| status.step.is_declared())
}

/// Reads a manifest to look up one fact. Its problems are reported when the whole profile is loaded.
fn manifest_ignoring_problems(files: &dyn Files) -> Option<Manifest> {
    manifest::load(files, &Reporter::default())
}

/// Compares versions by their numbers and ignores any suffix. So `1.10` is after `1.9`, and `1.0.0-ours` equals `1.0`.
pub fn compare_versions(a: &str, b: &str) -> Ordering {
    version_numbers(a).cmp(&version_numbers(b))
}

/// Returns the first four numbers of a version. A part that is missing, or is not a number, counts as zero.
fn version_numbers(version: &str) -> [u64; 4] {
    let version = version.trim_start_matches('v');
    let without_suffix = version.split(['-', '+']).next().unwrap_or_default();

    let mut numbers = [0; 4];
    for (number, part) in numbers.iter_mut().zip(without_suffix.split('.')) {
        *number = part.parse().unwrap_or(0);
    }
    numbers
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_built_in_profile_loads_without_problems() {
        for name in built_in_names() {
            let files = built_in(&name).unwrap();
            let loaded = crate::team::load(&files).unwrap();
            assert_eq!(loaded.problems, [], "{name}");
        }
    }
}
