//! Profiles: the files that a new team repo starts as.

use std::path::Path;

use include_dir::{Dir, include_dir};

use super::files::{Bundle, Folder};
use crate::error::{Error, Result};
use crate::text::code_list;

pub const DEFAULT: &str = "agentic-sdlc-minimal";

/// The folder among the skills that belongs to the operator's assistant, and to no team.
const MINTY: &str = "minty";

static PROFILES: Dir = include_dir!("$CARGO_MANIFEST_DIR/profiles");
static SHARED_SKILLS: Dir = include_dir!("$CARGO_MANIFEST_DIR/skills");

/// A built-in profile by name, or else the profile in a folder.
pub fn find(name_or_dir: &str) -> Result<Bundle> {
    if let Some(profile) = built_in(name_or_dir) {
        return Ok(profile);
    }
    let dir = Path::new(name_or_dir);
    if super::has_manifest(dir) {
        return Bundle::copy(&Folder(dir), "");
    }
    let names = code_list(PROFILES.dirs().map(|profile| profile.path().display()));
    Err(Error::new(format!("`{name_or_dir}` is neither a built-in profile nor a folder with a botminter.yml"))
        .hint(format!("Give `--profile` such a folder, or one of {names}.")))
}

pub fn built_in(name: &str) -> Option<Bundle> {
    let mut profile = Bundle::embedded(PROFILES.dirs().find(|profile| profile.path().as_os_str() == name)?);
    for (path, content) in
        Bundle::embedded(&SHARED_SKILLS).0.into_iter().filter(|(path, _)| path.split('/').next() != Some(MINTY))
    {
        profile.0.entry(format!("skills/{path}")).or_insert(content);
    }
    Some(profile)
}

pub fn minty() -> Bundle {
    SHARED_SKILLS.get_dir(MINTY).map(Bundle::embedded).unwrap_or_default()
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
