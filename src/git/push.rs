//! Pushes from a [`Mirror`] as an atomic compare-and-swap, and finds out what became of a push that seemed to fail.

use std::fs;

use super::fetch::MAX_REFS_DELETED_ONE_BY_ONE;
use super::mirror::PACK_REFS;
use super::program::{Git, Output};
use super::url::{bare_folder_of, folder_of, working_copy_of};
use super::{CommitId, Mirror, Pushed, RefUpdate, Repo, branch_ref, locks};
use crate::util::error::Result;
use crate::util::text::shell_word;

/// Lets a push into someone's working copy update their files too, provided that they have edited no file.
pub(super) const RECEIVE_PACK_FOR_WORKING_COPY: &str =
    "--receive-pack=git -c receive.denyCurrentBranch=updateInstead receive-pack";

/// Refs are packed when a folder has more than this. Every push and every scan opens each ref that is not packed.
const MAX_LOOSE_REFS: usize = 64;

impl Mirror {
    /// Makes one attempt at a push, and brings the mirror's refs into line with the result.
    pub(super) fn push_once(&self, updates: &[RefUpdate]) -> Result<Pushed> {
        let output = self.push_command(updates)?.output()?;
        if output.succeeded {
            self.apply_accepted_push(updates)?;
            return Ok(Pushed::Accepted);
        }

        if let Some(remote) = folder_of(&self.url)
            && output.names_a_lock_file()
        {
            locks::remove_abandoned(remote);
        }
        self.outcome_of_failed_push(updates, &output)
    }

    /// Uploads the Git LFS objects that the updates refer to.
    pub(super) fn upload_lfs_objects_for(&self, updates: &[RefUpdate]) -> Result<()> {
        if !self.lfs_objects().exists() {
            return Ok(());
        }
        for update in updates {
            let Some(new) = &update.new else {
                continue;
            };
            let already_pushed = match &update.old {
                Some(old) => old.clone(),
                None => self.base_tip()?,
            };
            self.upload_lfs_objects(&already_pushed, new)?;
        }
        Ok(())
    }

    fn push_command(&self, updates: &[RefUpdate]) -> Result<Git> {
        let mut git = self.git();
        // Over a network, git stays in our process group, since it may need the terminal to ask for a passphrase.
        if folder_of(&self.url).is_some() {
            git = git.own_process_group();
        }

        // The operator's push options are for their own pushes, and a remote may refuse any option.
        git = git.settings(&["push.pushOption=", "push.negotiate=false"]).args([
            "push",
            "--porcelain",
            "--atomic",
            "--no-follow-tags",
            "--no-signed",
            "--recurse-submodules=no",
        ]);
        if let Some(receive_pack) = self.receive_pack_argument(updates)? {
            git = git.arg(receive_pack);
        }

        let leases = updates.iter().map(lease_argument);
        let refspecs = updates.iter().map(refspec);
        Ok(git.args(leases).args(["--", &self.url]).args(refspecs))
    }

    /// Returns the `--receive-pack` argument for a remote that is a folder, where we start the receiving git too.
    fn receive_pack_argument(&self, updates: &[RefUpdate]) -> Result<Option<String>> {
        let base_ref = self.reader.head_branch()?.map(|name| branch_ref(&name));

        if let Some(checkout) = working_copy_of(&self.url) {
            let updates_base = updates.iter().any(|update| Some(&update.name) == base_ref.as_ref());
            if updates_base {
                return Ok(Some(self.receive_pack_for_checkout(checkout)?));
            }
            return Ok(Some(RECEIVE_PACK_FOR_WORKING_COPY.to_owned()));
        }
        if bare_folder_of(&self.url).is_some() {
            return Ok(Some(receive_pack_for_bare_folder(updates, base_ref.as_deref())));
        }
        Ok(None)
    }

    /// Sets the mirror's refs to what the remote has just accepted.
    fn apply_accepted_push(&self, updates: &[RefUpdate]) -> Result<()> {
        let deletions = updates.iter().filter(|update| update.new.is_none()).count();
        if deletions > MAX_REFS_DELETED_ONE_BY_ONE {
            return self.fetch();
        }

        self.with_ref_lock(|ref_lock| {
            let writer = self.writer()?;
            for update in updates {
                // A fetch may have brought something newer already. A ref that cannot be read waits for the next fetch.
                let has_old_value = self.tip(&update.name).is_ok_and(|tip| tip == update.old);
                if has_old_value {
                    writer.set_ref(&update.name, update.new.as_ref())?;
                }
            }

            let should_pack = updates
                .iter()
                .any(|update| self.has_many_loose_refs_beside(&update.name));
            if should_pack && let Err(error) = self.run_maintenance_commands(ref_lock, &[PACK_REFS]) {
                // Packing only saves time, and the push has succeeded.
                tracing::debug!(%error, "could not pack refs after a push");
            }
            Ok(())
        })
    }

    fn has_many_loose_refs_beside(&self, name: &str) -> bool {
        let ref_file = self.dir.join(name);
        let Some(folder) = ref_file.parent() else {
            return false;
        };
        fs::read_dir(folder).is_ok_and(|files| files.count() > MAX_LOOSE_REFS)
    }

    /// Fetches the remote's refs, which say what became of a push more reliably than git's messages do.
    fn outcome_of_failed_push(&self, updates: &[RefUpdate], output: &Output) -> Result<Pushed> {
        self.fetch()?;

        let mut all_applied = true;
        let mut any_moved = false;
        for update in updates {
            let tip = self.tip(&update.name)?;
            if tip != update.old {
                any_moved = true;
            }
            if !self.was_applied(update, tip.as_ref())? {
                all_applied = false;
            }
        }

        if all_applied {
            return Ok(Pushed::Accepted);
        }
        if any_moved {
            return Ok(Pushed::Stale);
        }
        match refusal_reason(output) {
            Some(reason) => Ok(Pushed::Refused(reason)),
            None => Err(output.remote_error(&self.url)),
        }
    }

    /// Returns whether a ref that now has `tip` has received the update. Someone may have pushed on top of it since.
    fn was_applied(&self, update: &RefUpdate, tip: Option<&CommitId>) -> Result<bool> {
        match (&update.new, tip) {
            (Some(new), Some(tip)) => self.is_ancestor(new, tip),
            (None, None) => Ok(true),
            (Some(_), None) | (None, Some(_)) => Ok(false),
        }
    }
}

/// Returns the argument that makes the push conditional. An empty value means that the ref must not exist.
fn lease_argument(update: &RefUpdate) -> String {
    let expected = update.old.as_ref().map_or("", CommitId::as_str);
    format!("--force-with-lease={}:{expected}", update.name)
}

/// Returns the refspec of an update. An empty source deletes the ref.
fn refspec(update: &RefUpdate) -> String {
    let source = update.new.as_ref().map_or("", CommitId::as_str);
    format!("{source}:{}", update.name)
}

/// Tells the remote to show only the refs that matter. Git would otherwise read every ref's commit three times.
fn receive_pack_for_bare_folder(updates: &[RefUpdate], base_ref: Option<&str>) -> String {
    let mut settings = vec![
        "receive.autogc=false".to_owned(),
        "core.alternateRefsCommand=true".to_owned(),
        "receive.hideRefs=refs".to_owned(),
    ];
    let shown_refs = updates.iter().map(|update| update.name.as_str()).chain(base_ref);
    for name in shown_refs {
        settings.push(format!("receive.hideRefs=!{name}"));
    }

    let options: Vec<_> = settings
        .iter()
        .map(|setting| format!("-c {}", shell_word(setting)))
        .collect();
    format!("--receive-pack=exec git {} receive-pack", options.join(" "))
}

/// Returns the remote's reason, if it refused the push for good and not just because a ref was busy.
fn refusal_reason(output: &Output) -> Option<String> {
    // This comes first, because git words a clash of names as a failure to lock the ref.
    if let Some(clash) = output.ref_name_clash() {
        return Some(clash.to_owned());
    }
    if output.remote_ref_was_busy() {
        return None;
    }

    let reason = match output.remote_rejection() {
        Some(reason) => reason,
        None if output.access_was_forbidden() => "permission denied",
        None => return None,
    };
    let messages = output.remote_messages();
    if messages.is_empty() {
        Some(reason.to_owned())
    } else {
        Some(format!("{reason} ({})", messages.join(" ")))
    }
}
