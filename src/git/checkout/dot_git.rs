//! Makes the `.git` that agents and checks use. It looks like an ordinary clone's, and borrows the mirror's objects.

use std::fs;
use std::path::Path;

use git2::{Config, Repository, RepositoryInitOptions};

use super::files::copy_keeping_time;
use super::{CheckoutKind, CheckoutSpec, Folder};
use crate::git::url::login_in;
use crate::git::write::placeholder_email;
use crate::git::{branch_ref, lfs};
use crate::util::error::{Context, Result};
use crate::util::file_store;

/// A push to this URL always fails. Without a sandbox, an agent's push would go out with the operator's credentials.
const BLOCKED_PUSH_URL: &str = "/dev/null/bm-pushes-the-work";

/// The name on an agent's own commits, if the operator has configured no identity.
const FALLBACK_USER_NAME: &str = "agent";

/// Makes a `.git` that has `spec` checked out. The caller has removed the old `.git`, and brought the index up to date.
pub(super) fn create(folder: &Folder, spec: &CheckoutSpec) -> Result<()> {
    let git_dir = folder.dir.join(".git");
    Repository::init_opts(&folder.dir, RepositoryInitOptions::new().external_template(false))?;

    write_file(&git_dir, "objects/info/alternates", &folder.alternates())?;
    let excluded = file_store::read(&folder.exclude_file())?.unwrap_or_default();
    write_file(&git_dir, "info/exclude", &excluded)?;

    write_file(&git_dir, "packed-refs", &packed_refs(folder, spec)?)?;
    if folder.kind == CheckoutKind::Submodule {
        write_file(&git_dir, "HEAD", &format!("{}\n", spec.commit))?;
    } else {
        write_branches(&git_dir, spec)?;
    }

    configure(folder, spec)?;
    // This is a copy and never a hard link, or the agent could edit `bm`'s own index through it.
    copy_keeping_time(&folder.index, &git_dir.join("index")).context(|| "Could not copy the index")
}

/// Marks a submodule as initialised, so that `git submodule update` finds nothing to do.
pub(super) fn register_submodule(folder: &Folder, name: &str, url: &str) -> Result<()> {
    let mut config = open_config(folder)?;
    config.set_str(&format!("submodule.{name}.url"), &without_login(url))?;
    config.set_bool(&format!("submodule.{name}.active"), true)?;
    Ok(())
}

/// Returns a `packed-refs` file with the remote's branches and tags.
fn packed_refs(folder: &Folder, spec: &CheckoutSpec) -> Result<String> {
    let mut text = String::new();
    // The team's documents need no other refs, and an old team has many.
    if folder.kind == CheckoutKind::Documents {
        return Ok(text);
    }

    for (name, tip) in folder.mirror.reader.refs("refs/heads/")? {
        // `write_branches` writes the base at the tip that the spec names, which may be older than the mirror's.
        let is_written_separately = folder.kind != CheckoutKind::Submodule && name == spec.base_branch();
        // A branch named `HEAD` would clash with `origin/HEAD`.
        if name != "HEAD" && !is_written_separately {
            text.push_str(&format!("{tip} refs/remotes/origin/{name}\n"));
        }
    }
    for (name, target) in folder.mirror.reader.refs("refs/tags/")? {
        text.push_str(&format!("{target} refs/tags/{name}\n"));
    }
    Ok(text)
}

/// Writes `HEAD`, the branch that is checked out, and the base as both a local and a remote branch.
fn write_branches(git_dir: &Path, spec: &CheckoutSpec) -> Result<()> {
    let branch = branch_ref(&spec.branch);
    let local_base = branch_ref(spec.base_branch());
    let remote_base = format!("refs/remotes/origin/{}", spec.base_branch());
    let base_tip = format!("{}\n", spec.base_tip());

    write_file(git_dir, "HEAD", &format!("ref: {branch}\n"))?;
    // The base is written first, since it may be the very branch that is checked out.
    write_file(git_dir, &local_base, &base_tip)?;
    write_file(git_dir, &branch, &format!("{}\n", spec.commit))?;
    write_file(git_dir, &remote_base, &base_tip)?;
    write_file(git_dir, "refs/remotes/origin/HEAD", &format!("ref: {remote_base}\n"))
}

fn configure(folder: &Folder, spec: &CheckoutSpec) -> Result<()> {
    let mut config = open_config(folder)?;

    // With the operator's identity, `git commit --signoff` names whoever the commit will be credited to.
    if let Some(operator) = folder.mirror.commit_settings()?.committer {
        config.set_str("user.name", &operator.name)?;
        config.set_str("user.email", &operator.email)?;
    } else {
        config.set_str("user.name", FALLBACK_USER_NAME)?;
        config.set_str("user.email", &placeholder_email(FALLBACK_USER_NAME))?;
    }

    config.set_str("remote.origin.url", &without_login(&folder.mirror.url))?;
    config.set_str("remote.origin.pushurl", BLOCKED_PUSH_URL)?;
    config.set_str("remote.origin.fetch", "+refs/heads/*:refs/remotes/origin/*")?;

    // The agent's `git status` must agree with what `bm` commits.
    config.set_str("core.autocrlf", "false")?;
    config.set_str("core.excludesFile", "/dev/null")?;
    // `bm` signs the commit that it pushes.
    config.set_str("commit.gpgSign", "false")?;

    if folder.mirror.uses_lfs(&spec.commit)? {
        for (key, value) in lfs::FILTER_SETTINGS {
            config.set_str(key, value)?;
        }
    }
    Ok(())
}

fn open_config(folder: &Folder) -> Result<Config> {
    Ok(Config::open(&folder.dir.join(".git/config"))?)
}

fn write_file(git_dir: &Path, path: &str, text: &str) -> Result<()> {
    let file = git_dir.join(path);
    let error_context = || format!("Could not write {}", file.display());
    file_store::create_parent_folder(&file).context(error_context)?;
    fs::write(&file, text).context(error_context)
}

/// Removes the user name and the password from an HTTP URL. An ssh URL keeps its user name, which is no secret.
fn without_login(url: &str) -> String {
    if let Some((scheme, rest)) = url.split_once("://")
        && scheme.to_lowercase().starts_with("http")
        && let Some(login) = login_in(rest)
    {
        let host_and_path = &rest[login.len() + "@".len()..];
        return format!("{scheme}://{host_and_path}");
    }
    url.to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_login_is_removed_from_an_http_url_only() {
        assert_eq!(
            without_login("HTTPS://x:hunter2@example.test/app"),
            "HTTPS://example.test/app"
        );
        assert_eq!(
            without_login("https://x:hunter2@example.test/a@b"),
            "https://example.test/a@b"
        );
        assert_eq!(
            without_login("ssh://git@example.test/app"),
            "ssh://git@example.test/app"
        );
        assert_eq!(without_login("/srv/app.git"), "/srv/app.git");
    }
}
