//! Finds the profiles on this machine. The operator's editable copy of a profile overrides the built-in profile.

use std::cmp::Ordering;
use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use serde::Serialize;

use crate::host::LocalTeam;
use crate::host::config::home;
use crate::legacy;
use crate::team::files::{Bundle, Files, Folder};
use crate::team::upgrade::{self, Change};
use crate::team::{self, About, agent_blocks, profile};
use crate::util::error::{Context, Error, Result};
use crate::util::file_store;
use crate::util::text::{code_list, is_plain_name};

/// The built-in profiles, and the operator's copies in `~/.config/botminter/profiles`.
pub struct ProfileStore {
    /// `None` when there is no home folder.
    dir: Option<PathBuf>,
}

/// A profile with all of its files.
pub struct Profile {
    pub name: String,
    /// `None` when the profile is built in.
    pub path: Option<PathBuf>,
    pub files: Bundle,
}

/// A profile as `bm profiles list` shows it.
#[derive(Serialize)]
pub struct ProfileSummary {
    pub name: String,
    #[serde(flatten)]
    pub about: About,
    /// `None` when the profile is built in.
    pub path: Option<PathBuf>,
}

/// The versions of a built-in profile and of the operator's copy, whose files differ.
pub struct Drift {
    /// The version of the copy.
    pub copy_version: String,
    /// The version of the built-in profile.
    pub built_in_version: String,
    /// `Less` when the copy is older than the built-in profile.
    pub order: Ordering,
}

impl ProfileStore {
    /// Returns this machine's store. Without a home folder, it has only the built-in profiles.
    pub fn find() -> Self {
        let dir = match home::config_dir() {
            Ok(config_dir) => Some(config_dir.join("profiles")),
            Err(error) => {
                tracing::debug!(%error, "only the built-in profiles are available");
                None
            }
        };
        Self { dir }
    }

    /// Returns the folder that holds the operator's copies.
    pub fn dir(&self) -> Result<&Path> {
        self.dir
            .as_deref()
            .ok_or_else(|| Error::new("There is no home folder").hint("Set HOME or XDG_CONFIG_HOME."))
    }

    /// Returns the names of the built-in profiles and of the operator's own.
    pub fn names(&self) -> BTreeSet<String> {
        let mut names = self.names_of_copies();
        names.extend(profile::built_in_names());
        names
    }

    fn names_of_copies(&self) -> BTreeSet<String> {
        let Some(dir) = &self.dir else {
            return BTreeSet::new();
        };
        let entries = match fs::read_dir(dir) {
            Ok(entries) => entries,
            // The folder does not exist until the first profile is extracted.
            Err(error) => {
                tracing::debug!(dir = %dir.display(), %error, "found no copies of profiles");
                return BTreeSet::new();
            }
        };
        entries
            .flatten()
            .filter_map(|entry| entry.file_name().into_string().ok())
            .filter(|name| self.copy_dir(name).is_some())
            .collect()
    }

    /// Returns a summary of every profile, sorted by name.
    pub fn list(&self) -> Result<Vec<ProfileSummary>> {
        let mut summaries = Vec::new();
        for name in self.names() {
            summaries.push(self.get(&name)?.summary());
        }
        Ok(summaries)
    }

    /// Returns the profile of this name, or else the profile in the folder at this path.
    pub fn get(&self, name_or_dir: &str) -> Result<Profile> {
        let built_in_files = profile::built_in(name_or_dir);
        if let Some(copy_dir) = self.copy_dir(name_or_dir) {
            // BotMinter leaves profiles here that have the names of built-in profiles, but declare no steps.
            if built_in_files.is_none() || profile::has_steps(&Folder(&copy_dir)) {
                return Profile::read(name_or_dir, &copy_dir);
            }
        }
        if let Some(files) = built_in_files {
            return Ok(Profile::from_built_in(name_or_dir, files));
        }
        if team::has_manifest(Path::new(name_or_dir)) {
            return Profile::read(name_or_dir, Path::new(name_or_dir));
        }

        Err(Error::new(format!(
            "`{name_or_dir}` is neither a profile nor a folder with a botminter.yml"
        ))
        .hint(format!("Name such a folder, or one of {}.", code_list(self.names()))))
    }

    /// Does what [`get`](Self::get) does, but tries the folder first. An author's folder may have a profile's name.
    pub fn get_preferring_folder(&self, dir_or_name: &str) -> Result<Profile> {
        if team::has_manifest(Path::new(dir_or_name)) {
            // No profile's name has a slash.
            self.get(&format!("{dir_or_name}/"))
        } else {
            self.get(dir_or_name)
        }
    }

    /// Compares a built-in profile with the operator's copy. Returns `None` if either is missing, or they are equal.
    pub fn drift(&self, name: &str) -> Result<Option<Drift>> {
        let Some(copy_dir) = self.copy_dir(name) else {
            return Ok(None);
        };
        let Some(built_in_files) = profile::built_in(name) else {
            return Ok(None);
        };
        let copy_files = Bundle::copy(&Folder(&copy_dir), "")?;
        if copy_files.0 == built_in_files.0 {
            return Ok(None);
        }

        let copy_version = profile::about(&copy_files).version;
        let built_in_version = profile::about(&built_in_files).version;
        // A copy whose version cannot be read is being edited, and is not out of date.
        let order = if copy_version.is_empty() {
            Ordering::Equal
        } else {
            profile::compare_versions(&copy_version, &built_in_version)
        };
        Ok(Some(Drift {
            copy_version,
            built_in_version,
            order,
        }))
    }

    /// Returns the folder of the operator's copy of a profile, if there is a copy.
    pub fn copy_dir(&self, name: &str) -> Option<PathBuf> {
        let copy_dir = self.dir.as_ref()?.join(name);
        if is_plain_name(name) && team::has_manifest(&copy_dir) {
            Some(copy_dir)
        } else {
            None
        }
    }

    /// Writes an editable copy of a built-in profile.
    ///
    /// An earlier copy is moved and never deleted. Returns the folder that it was moved to.
    pub fn extract(&self, name: &str) -> Result<Option<PathBuf>> {
        let store_dir = self.dir()?;
        let files = profile::built_in(name).unwrap_or_default();
        let target_dir = store_dir.join(name);
        let staging_dir = store_dir.join(format!(".new-{}", file_store::nonce()));
        let backup_dir = if target_dir.symlink_metadata().is_ok() {
            Some(unused_backup_dir(store_dir, name))
        } else {
            None
        };

        let write_and_move = || {
            files.write_to(&staging_dir)?;
            move_into_place(&staging_dir, &target_dir, backup_dir.as_deref())
                .context(|| format!("Could not write {}", target_dir.display()))
        };
        if let Err(write_error) = write_and_move() {
            // The user needs to see why writing failed, so a second failure is only logged.
            if let Err(error) = file_store::remove(&staging_dir) {
                tracing::warn!(%error, "could not remove a half-written profile");
            }
            return Err(write_error);
        }
        Ok(backup_dir)
    }

    /// Returns a profile's summary, and what upgrading the team to that profile would change.
    ///
    /// Without `name_or_dir`, the profile is the newest version of the team's own profile.
    pub fn diff_with_team(
        &self,
        local_team: &LocalTeam,
        name_or_dir: Option<&str>,
    ) -> Result<(ProfileSummary, Vec<Change>)> {
        let team = local_team.team_in_clone()?;
        let profile = match name_or_dir {
            Some(name_or_dir) => self.get(name_or_dir)?,
            None => self.newest_version_of(&team.manifest.name)?,
        };
        let summary = profile.summary();
        let mut new_files = profile.into_team_files()?;

        // The commit that added the manifest holds the profile as it was when the team was made.
        let clone = local_team.working_clone();
        let repo = clone.as_repo()?;
        let mut old_files = Bundle::default();
        if let Some((commit, added_paths)) = clone.first_commit_adding(&["botminter.yml", "botminter.yaml"])? {
            let first_commit = team::files::Commit(&repo, &commit);
            for path in added_paths {
                if let Some(content) = first_commit.read(&path)? {
                    old_files.0.insert(path, content);
                }
            }

            // A file that the repository held before it had a team, such as a README, never came from the profile.
            let predates_the_team =
                |path: &String| !old_files.0.contains_key(path) && matches!(first_commit.read(path), Ok(Some(_)));
            new_files.0.retain(|path, _| !predates_the_team(path));
        }

        let clone_dir = local_team.clone_dir();
        let changes = upgrade::changes(old_files, new_files, &Folder(&clone_dir), &team.members)?;
        Ok((summary, changes))
    }

    /// Returns the team's profile, and passes over a copy that is older than the built-in profile.
    fn newest_version_of(&self, name: &str) -> Result<Profile> {
        if let Some(files) = profile::built_in(name)
            && let Some(drift) = self.drift(name)?
            && drift.order.is_lt()
        {
            return Ok(Profile::from_built_in(name, files));
        }
        if !self.names().contains(name) {
            return Err(
                Error::new(format!("The team's profile, `{name}`, is not on this machine"))
                    .hint("Name its folder: `bm profiles diff <dir>`."),
            );
        }
        self.get(name)
    }
}

fn unused_backup_dir(store_dir: &Path, name: &str) -> PathBuf {
    let mut number = 1;
    loop {
        let backup_dir = store_dir.join(format!(".replaced/{name}-{number}"));
        if !backup_dir.exists() {
            return backup_dir;
        }
        number += 1;
    }
}

/// Renames `staging_dir` to `target_dir`. With a `backup_dir`, the old `target_dir` is moved there first.
fn move_into_place(staging_dir: &Path, target_dir: &Path, backup_dir: Option<&Path>) -> std::io::Result<()> {
    if let Some(backup_dir) = backup_dir {
        file_store::create_parent_folder(backup_dir)?;
        fs::rename(target_dir, backup_dir)?;
    }
    fs::rename(staging_dir, target_dir)
}

/// Writes a starter profile to a new folder. The folder's name becomes the profile's name.
pub fn scaffold(dir: &Path) -> Result<()> {
    let name = dir.file_name().unwrap_or_default().to_string_lossy();
    if !is_plain_name(&name) {
        return Err(Error::new(format!("`{}` cannot be a profile's name", dir.display()))
            .hint("Use letters, digits, `-`, `_` and `.` only."));
    }
    if !file_store::is_missing_or_empty(dir) {
        return Err(
            Error::new(format!("{} exists already", dir.display())).hint("Choose another name, or move it away.")
        );
    }

    // Given as `--profile`, a bare name would find the existing profile and not the new folder.
    let is_bare_name = dir.as_os_str() == &*name;
    if is_bare_name && ProfileStore::find().names().contains(&*name) {
        return Err(Error::new(format!("There is a profile `{name}` already"))
            .hint("Choose another name. `bm profiles init` gives you copies of the built-in ones to edit."));
    }
    profile::starter(&name).write_to(dir)
}

impl Profile {
    fn read(name: &str, dir: &Path) -> Result<Self> {
        Ok(Self {
            name: name.to_owned(),
            path: Some(dir.to_owned()),
            files: Bundle::copy(&Folder(dir), "")?,
        })
    }

    fn from_built_in(name: &str, files: Bundle) -> Self {
        Self {
            name: name.to_owned(),
            path: None,
            files,
        }
    }

    /// Returns the profile's name, description and location.
    pub fn summary(&self) -> ProfileSummary {
        ProfileSummary {
            name: self.name.clone(),
            about: profile::about(&self.files),
            path: self.path.clone(),
        }
    }

    /// Returns the files without the blocks that are meant for agents other than the profile's default agent.
    pub fn into_files_for_default_agent(self) -> Bundle {
        match profile::default_agent(&self.files) {
            Some(agent) => agent_blocks::for_agent(self.files, &agent),
            None => self.files,
        }
    }

    /// Returns the files of a new team repo. Fails if the profile has errors.
    pub fn into_team_files(self) -> Result<Bundle> {
        let location = match &self.path {
            Some(path) => path.display().to_string(),
            None => self.name.clone(),
        };
        let mut files = self.into_files_for_default_agent();
        let team = legacy::load(&files)?.into_valid_team(&format!("The profile `{location}`"))?;

        // Scenarios test the profile, and would only go stale in a team.
        let is_scenario = |path: &str| path.split('/').next() == Some(team::scenarios::FOLDER);
        files.0.retain(|path, _| !is_scenario(path));
        Ok(profile::with_shared_hats(files, &team))
    }
}
