//! Profiles: the files that a new team repo starts as.

use std::cmp::Ordering;

use include_dir::{Dir, include_dir};

use super::fields::Findings;
use super::files::{Bundle, Files};
use super::{About, CodingAgent, Team, manifest};

pub const DEFAULT: &str = "agentic-sdlc-minimal";

/// The folder among the skills that belongs to the operator's assistant, and to no team.
const MINTY: &str = "minty";

static PROFILES: Dir = include_dir!("$CARGO_MANIFEST_DIR/profiles");
static LIBRARY: Dir = include_dir!("$CARGO_MANIFEST_DIR/assets/library");
static STARTER: Dir = include_dir!("$CARGO_MANIFEST_DIR/assets/starter");
static SHARED_SKILLS: Dir = include_dir!("$CARGO_MANIFEST_DIR/skills");

pub fn built_in_names() -> impl Iterator<Item = String> {
    PROFILES
        .dirs()
        .map(|profile| profile.path().to_string_lossy().into_owned())
}

pub fn built_in(name: &str) -> Option<Bundle> {
    let mut profile = Bundle::embedded(PROFILES.dirs().find(|profile| profile.path().as_os_str() == name)?);
    for (path, content) in Bundle::embedded(&SHARED_SKILLS)
        .0
        .into_iter()
        .filter(|(path, _)| path.split('/').next() != Some(MINTY))
    {
        profile.0.entry(format!("skills/{path}")).or_insert(content);
    }
    for (path, content) in library().0.into_iter().filter(|(path, _)| !path.starts_with("hats/")) {
        profile.0.entry(path).or_insert(content);
    }
    Some(profile)
}

/// The hats that any profile can use, and the knowledge and invariants that every built-in one has.
pub fn library() -> Bundle {
    Bundle::embedded(&LIBRARY)
}

pub fn hat_path(name: &str) -> String {
    format!("hats/{name}.md")
}

/// With its own copy of each built-in hat that it uses, so that a newer `bm` changes no running team.
pub fn with_shared_hats(mut files: Bundle, team: &Team) -> Bundle {
    let mut library = library();
    for path in team
        .everyone()
        .flat_map(|member| &member.hats)
        .filter_map(|hat| hat.uses.as_deref())
        .map(hat_path)
    {
        if let Some(content) = library.0.remove(&path) {
            files.0.entry(path).or_insert(content);
        }
    }
    files
}

/// A small profile that works, for an author to start from.
pub fn starter(name: &str) -> Bundle {
    let named = |(path, content): (String, Vec<u8>)| {
        (
            path,
            crate::util::text::decode(&content)
                .replace("starter", name)
                .into_bytes(),
        )
    };
    Bundle(Bundle::embedded(&STARTER).0.into_iter().map(named).collect())
}

pub fn lives_in_project(files: &dyn Files) -> bool {
    manifest::load(files, &Findings::default()).is_some_and(|manifest| manifest.lives_in_project)
}

pub fn minty() -> Bundle {
    SHARED_SKILLS.get_dir(MINTY).map(Bundle::embedded).unwrap_or_default()
}

/// As much as can be read, whatever else is wrong with the profile.
pub fn about(files: &dyn Files) -> About {
    manifest::load(files, &Findings::default())
        .map(|manifest| manifest.about)
        .unwrap_or_default()
}

pub fn default_agent(files: &dyn Files) -> Option<CodingAgent> {
    let manifest = manifest::load(files, &Findings::default())?;
    manifest
        .agents
        .into_iter()
        .find(|agent| agent.id == manifest.default_agent)
}

/// A manifest that cannot be read may have some, so its errors are not hidden.
pub fn has_steps(files: &dyn Files) -> bool {
    let manifest = manifest::load(files, &Findings::default());
    manifest.is_none_or(|manifest| {
        manifest
            .workflow
            .statuses
            .iter()
            .any(|status| status.step.is_declared())
    })
}

/// By the numbers before any suffix, so `1.10` is after `1.9`, and `1.0.0-ours` equals `1.0`.
pub fn compare_versions(a: &str, b: &str) -> Ordering {
    let numbers = |version: &str| {
        let release = version
            .trim_start_matches('v')
            .split(['-', '+'])
            .next()
            .unwrap_or_default();
        let mut parts = release.split('.').map(|part| part.parse::<u64>().unwrap_or(0));
        [(); 4].map(|()| parts.next().unwrap_or(0))
    };
    numbers(a).cmp(&numbers(b))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_built_in_profile_is_free_of_problems() {
        for profile in PROFILES.dirs() {
            let loaded = crate::team::load(&built_in(&profile.path().to_string_lossy()).unwrap()).unwrap();
            assert_eq!(loaded.problems, []);
        }
    }
}
