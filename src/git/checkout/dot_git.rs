//! Makes the `.git` that agents and checks use: an ordinary clone's, which borrows its objects from the mirror.

use std::fmt::Write as _;
use std::fs;
use std::io::Write as _;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use git2::{Config, Repository, RepositoryInitOptions};

use super::{Folder, copy_index, is_real_folder};
use crate::git::program::{nul_separated, path_from_bytes};
use crate::git::write::placeholder_email;
use crate::git::{CheckoutKind, CheckoutSpec, branch_ref, lfs};
use crate::util::error::{Context, Result};
use crate::util::file_store::{self, remove};

/// Without a sandbox, an agent's `git push` would otherwise go out with the operator's credentials.
const PUSH_URL: &str = "/dev/null/bm-pushes-the-work";

pub(super) fn create(folder: &Folder, spec: &CheckoutSpec) -> Result<()> {
    let git_dir = folder.dir.join(".git");
    let write = |path: &str, text: String| {
        let file = git_dir.join(path);
        let written = file_store::folder_for(&file).and_then(|_| fs::write(&file, text));
        written.context(|| format!("Could not write {}", file.display()))
    };
    Repository::init_opts(&folder.dir, RepositoryInitOptions::new().external_template(false))?;
    write(
        "objects/info/alternates",
        format!("{}\n", folder.mirror.dir.join("objects").display()),
    )?;
    write(
        "info/exclude",
        file_store::read(&folder.exclude_file())?.unwrap_or_default(),
    )?;
    write("packed-refs", remote_refs(folder, spec)?)?;

    let (base, base_tip) = &spec.base;
    if folder.kind == CheckoutKind::Submodule {
        write("HEAD", format!("{}\n", spec.commit))?;
    } else {
        write("HEAD", format!("ref: {}\n", branch_ref(&spec.branch)))?;
        write(&branch_ref(base), format!("{base_tip}\n"))?;
        write(&branch_ref(&spec.branch), format!("{}\n", spec.commit))?;
        write(&format!("refs/remotes/origin/{base}"), format!("{base_tip}\n"))?;
        write("refs/remotes/origin/HEAD", format!("ref: refs/remotes/origin/{base}\n"))?;
    }
    configure(folder, spec)?;
    copy_index(&folder.index, &git_dir.join("index")).context(|| "Could not copy the index")
}

/// The remote's branches and tags. The team's documents need none, and an old team has many.
fn remote_refs(folder: &Folder, spec: &CheckoutSpec) -> Result<String> {
    let mut text = String::new();
    if folder.kind == CheckoutKind::Documents {
        return Ok(text);
    }
    for (name, tip) in folder.mirror.reader.refs("refs/heads/")? {
        if name != "HEAD" && (name != spec.base.0 || folder.kind == CheckoutKind::Submodule) {
            let _ = writeln!(text, "{tip} refs/remotes/origin/{name}");
        }
    }
    for (name, target) in folder.mirror.reader.refs("refs/tags/")? {
        let _ = writeln!(text, "{target} refs/tags/{name}");
    }
    Ok(text)
}

fn configure(folder: &Folder, spec: &CheckoutSpec) -> Result<()> {
    let mut config = open_config(folder)?;
    // With the operator's identity, `git commit --signoff` names whoever the commit will be credited to.
    let operator = folder.mirror.commit_settings()?.committer;
    let name = operator.as_ref().map_or("agent", |operator| &operator.name);
    let address = operator
        .as_ref()
        .map_or_else(|| placeholder_email("agent"), |operator| operator.email.clone());
    let url = without_password(&folder.mirror.url);
    let settings = [
        ("user.name", name),
        ("user.email", &address),
        ("remote.origin.url", &url),
        ("remote.origin.pushurl", PUSH_URL),
        ("remote.origin.fetch", "+refs/heads/*:refs/remotes/origin/*"),
        // The agent's `git status` must agree with what `bm` commits.
        ("core.autocrlf", "false"),
        ("core.excludesFile", "/dev/null"),
        // `bm` signs the commit that it pushes.
        ("commit.gpgSign", "false"),
    ];
    for (key, value) in settings {
        config.set_str(key, value)?;
    }
    if folder.mirror.uses_lfs(&spec.commit)? {
        for (key, value) in lfs::FILTER {
            config.set_str(key, value)?;
        }
    }
    Ok(())
}

/// Marks a submodule as initialised, so that `git submodule update` finds nothing to do.
pub(super) fn register_submodule(folder: &Folder, name: &str, url: &str) -> Result<()> {
    let mut config = open_config(folder)?;
    config.set_str(&format!("submodule.{name}.url"), &without_password(url))?;
    config.set_bool(&format!("submodule.{name}.active"), true)?;
    Ok(())
}

fn open_config(folder: &Folder) -> Result<Config> {
    Ok(Config::open(&folder.dir.join(".git/config"))?)
}

/// Has the folder's own git overlook each file that differs from the commit that is checked out.
pub(super) fn hide_changes(folder: &Folder) -> Result<()> {
    let git_dir = folder.dir.join(".git");
    if !is_real_folder(&git_dir) || folder.has_link_above(Path::new(".git")) {
        return Ok(());
    }
    remove(&folder.index)?;
    super::link_or_copy(&folder.start_index(), &folder.index).context(|| "Could not copy the index")?;
    let status = [
        "status",
        "--porcelain",
        "-z",
        "--no-renames",
        "--ignore-submodules=all",
        "--untracked-files=normal",
    ];
    let status = folder.git().args(status).run_bytes(|| "git status")?;
    let mut modified = Vec::new();
    let mut untracked = Vec::new();
    for entry in status.split(|byte| *byte == 0) {
        // The first column compares with the mirror's `HEAD`, which means nothing here.
        match entry {
            [b'?', b'?', b' ', path @ ..] => untracked.push(path_from_bytes(path)),
            [_, column, b' ', path @ ..] if *column != b' ' => modified.push(path_from_bytes(path)),
            _ => {}
        }
    }
    if !modified.is_empty() {
        skip_in_index(folder, &modified)?;
    }
    if !untracked.is_empty() {
        exclude(folder, &untracked)?;
    }
    Ok(())
}

fn skip_in_index(folder: &Folder, paths: &[PathBuf]) -> Result<()> {
    let error_context = || "Could not copy the index";
    let scratch = folder.state_dir().join("skipped");
    remove(&scratch)?;
    remove(&scratch.with_added_extension("lock"))?;
    copy_index(&folder.index, &scratch).context(error_context)?;
    let skip = folder
        .git()
        .env("GIT_INDEX_FILE", &scratch)
        .args(["update-index", "--skip-worktree", "-z", "--stdin"]);
    skip.input(nul_separated(paths)).run(|| "git update-index")?;
    let own_index = folder.dir.join(".git/index");
    remove(&own_index)?;
    copy_index(&scratch, &own_index).context(error_context)
}

fn exclude(folder: &Folder, paths: &[PathBuf]) -> Result<()> {
    let mut patterns = file_store::read(&folder.exclude_file())?
        .unwrap_or_default()
        .into_bytes();
    for path in paths {
        patterns.push(b'/');
        for byte in path.as_os_str().as_bytes() {
            match byte {
                b'\n' => patterns.push(b'?'),
                b'\\' | b'*' | b'?' | b'[' | b' ' => patterns.extend([b'\\', *byte]),
                _ => patterns.push(*byte),
            }
        }
        patterns.push(b'\n');
    }
    // A `setup` command has had the folder, so a link may stand anywhere in it.
    let info = folder.dir.join(".git/info");
    remove(&info)?;
    let written = fs::create_dir(&info).and_then(|()| fs::File::create_new(info.join("exclude"))?.write_all(&patterns));
    written.context(|| format!("Could not write {}", info.display()))
}

fn without_password(url: &str) -> String {
    let Some((scheme, rest)) = url.split_once("://") else {
        return url.to_owned();
    };
    let authority = rest.split('/').next().unwrap_or(rest);
    match authority.rsplit_once('@') {
        Some((login, _)) if scheme.starts_with("http") => format!("{scheme}://{}", &rest[login.len() + 1..]),
        _ => url.to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_agent_is_shown_no_login_in_a_url() {
        assert_eq!(
            without_password("https://x:hunter2@example.test/a@b"),
            "https://example.test/a@b"
        );
        assert_eq!(
            without_password("ssh://git@example.test/app"),
            "ssh://git@example.test/app"
        );
        assert_eq!(without_password("/srv/app.git"), "/srv/app.git");
    }
}
