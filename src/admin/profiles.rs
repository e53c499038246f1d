//! The profiles on this machine: those built into `bm`, and the operator's editable copies, which come first.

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

/// `~/.config/botminter/profiles`.
pub struct ProfileStore {
    /// `None` when there is no home folder.
    dir: Option<PathBuf>,
}

pub struct Profile {
    pub name: String,
    /// `None` when it is built in.
    pub path: Option<PathBuf>,
    pub files: Bundle,
}

#[derive(Serialize)]
pub struct Listed {
    pub name: String,
    #[serde(flatten)]
    pub about: About,
    pub path: Option<PathBuf>,
}

/// How the operator's copy of a built-in profile differs from it.
pub struct Drift {
    pub found: String,
    pub built_in: String,
    /// Of the copy's version to the built-in one.
    pub order: Ordering,
}

impl ProfileStore {
    pub fn find() -> Self {
        Self {
            dir: home::config_dir().ok().map(|config| config.join("profiles")),
        }
    }

    pub fn dir(&self) -> Result<&Path> {
        self.dir
            .as_deref()
            .ok_or_else(|| Error::new("There is no home folder").hint("Set HOME or XDG_CONFIG_HOME."))
    }

    pub fn names(&self) -> BTreeSet<String> {
        let folders = self.dir.iter().flat_map(fs::read_dir).flatten().flatten();
        let copies = folders.filter_map(|folder| folder.file_name().into_string().ok());
        copies
            .filter(|name| self.copy_of(name).is_some())
            .chain(profile::built_in_names())
            .collect()
    }

    pub fn list(&self) -> Result<Vec<Listed>> {
        self.names().iter().map(|name| Ok(self.get(name)?.listed())).collect()
    }

    /// By name, or else the profile in a folder.
    pub fn get(&self, name_or_dir: &str) -> Result<Profile> {
        let name = name_or_dir.to_owned();
        let in_folder = |dir: &Path| {
            Ok(Profile {
                name: name.clone(),
                path: Some(dir.to_owned()),
                files: Bundle::copy(&Folder(dir), "")?,
            })
        };
        // BotMinter leaves a profile of the same name here, whose routing is prose.
        let is_prose = |dir: &Path| !profile::has_steps(&Folder(dir));
        match (self.copy_of(&name), profile::built_in(&name)) {
            (Some(dir), built_in) if built_in.is_none() || !is_prose(&dir) => in_folder(&dir),
            (_, Some(files)) => Ok(Profile {
                name: name.clone(),
                path: None,
                files,
            }),
            _ if team::has_manifest(Path::new(&name)) => in_folder(Path::new(&name)),
            _ => Err(Error::new(format!(
                "`{name}` is neither a profile nor a folder with a botminter.yml"
            ))
            .hint(format!("Name such a folder, or one of {}.", code_list(self.names())))),
        }
    }

    /// For an author, whose folder may have the name of a built-in profile.
    pub fn folder_or_get(&self, dir_or_name: &str) -> Result<Profile> {
        self.get(&if team::has_manifest(Path::new(dir_or_name)) {
            format!("{dir_or_name}/")
        } else {
            dir_or_name.to_owned()
        })
    }

    /// `None` when there is no copy of a built-in profile by this name, or it has the same files.
    pub fn drift(&self, name: &str) -> Result<Option<Drift>> {
        let (Some(dir), Some(built_in)) = (self.copy_of(name), profile::built_in(name)) else {
            return Ok(None);
        };
        let copy = Bundle::copy(&Folder(&dir), "")?;
        let (found, newest) = (profile::about(&copy).version, profile::about(&built_in).version);
        // A copy whose version cannot be read is being edited, and is not old.
        let order = if found.is_empty() {
            Ordering::Equal
        } else {
            profile::compare_versions(&found, &newest)
        };
        Ok((copy.0 != built_in.0).then_some(Drift {
            found,
            built_in: newest,
            order,
        }))
    }

    pub fn copy_of(&self, name: &str) -> Option<PathBuf> {
        Some(self.dir.as_ref()?.join(name)).filter(|dir| is_plain_name(name) && team::has_manifest(dir))
    }

    /// Writes a built-in profile out. What was in its place is never deleted: the result says where it went.
    pub fn extract(&self, name: &str) -> Result<Option<PathBuf>> {
        let (store, files) = (self.dir()?, profile::built_in(name).unwrap_or_default());
        let (place, fresh) = (store.join(name), store.join(format!(".new-{}", file_store::nonce())));
        let mut spares = (1..).map(|number| store.join(format!(".replaced/{name}-{number}")));
        let aside = spares
            .find(|spare| !spare.exists())
            .filter(|_| place.symlink_metadata().is_ok());
        let swap = || {
            if let Some(aside) = &aside {
                file_store::folder_for(aside)?;
                fs::rename(&place, aside)?;
            }
            fs::rename(&fresh, &place)
        };
        let written = files
            .write_to(&fresh)
            .and_then(|()| swap().context(|| format!("Could not write {}", place.display())));
        written.inspect_err(|_| drop(file_store::remove(&fresh)))?;
        Ok(aside)
    }

    /// The named profile, or else the newest version of the team's own, and what it would change in the team.
    pub fn changes(&self, local_team: &LocalTeam, name_or_dir: Option<&str>) -> Result<(Listed, Vec<Change>)> {
        let (team, clone) = (local_team.team_in_clone()?, local_team.working_clone());
        let own = &team.manifest.name;
        let profile = match (name_or_dir, profile::built_in(own)) {
            (Some(given), _) => self.get(given)?,
            (None, Some(files)) if self.drift(own)?.is_some_and(|drift| drift.order.is_lt()) => Profile {
                name: own.clone(),
                path: None,
                files,
            },
            (None, _) if self.names().contains(own) => self.get(own)?,
            (None, _) => {
                return Err(
                    Error::new(format!("The team's profile, `{own}`, is not on this machine"))
                        .hint("Name its folder: `bm profiles diff <dir>`."),
                );
            }
        };
        let (listed, dir) = (profile.listed(), local_team.clone_dir());
        let mut new = profile.into_team()?;
        let (repo, mut old) = (clone.as_repo()?, Bundle::default());
        if let Some((commit, added)) = clone.first_adding(&["botminter.yml", "botminter.yaml"])? {
            let first = team::files::Commit(&repo, &commit);
            for path in added {
                old.0.extend(first.read(&path)?.map(|content| (path, content)));
            }
            // What the repository held before it had a team, such as a README, was never the profile's.
            new.0
                .retain(|path, _| old.0.contains_key(path) || !matches!(first.read(path), Ok(Some(_))));
        }
        Ok((listed, upgrade::changes(old, new, &Folder(&dir), &team.members)?))
    }
}

/// The folder's name becomes the profile's.
pub fn scaffold(dir: &Path) -> Result<()> {
    let name = dir.file_name().unwrap_or_default().to_string_lossy();
    if !is_plain_name(&name) {
        return Err(Error::new(format!("`{}` cannot be a profile's name", dir.display()))
            .hint("Use letters, digits, `-`, `_` and `.` only."));
    }
    if !file_store::is_vacant(dir) {
        return Err(
            Error::new(format!("{} exists already", dir.display())).hint("Choose another name, or move it away.")
        );
    }
    if dir.as_os_str() == &*name && ProfileStore::find().names().contains(&*name) {
        return Err(Error::new(format!("There is a profile `{name}` already"))
            .hint("Choose another name. `bm profiles init` gives you copies of the built-in ones to edit."));
    }
    profile::starter(&name).write_to(dir)
}

impl Profile {
    pub fn listed(&self) -> Listed {
        Listed {
            name: self.name.clone(),
            about: profile::about(&self.files),
            path: self.path.clone(),
        }
    }

    /// For its default agent.
    pub fn tailored(self) -> Bundle {
        match profile::default_agent(&self.files) {
            Some(agent) => agent_blocks::for_agent(self.files, &agent),
            None => self.files,
        }
    }

    /// The files of a new team repo.
    pub fn into_team(self) -> Result<Bundle> {
        let place = self
            .path
            .as_ref()
            .map_or(self.name.clone(), |path| path.display().to_string());
        let mut files = self.tailored();
        let team = legacy::load(&files)?.into_sound(&format!("The profile `{place}`"))?;
        // They test the profile, and would only go stale in a team.
        files
            .0
            .retain(|path, _| path.split('/').next() != Some(team::scenarios::FOLDER));
        Ok(profile::with_shared_hats(files, &team))
    }
}
