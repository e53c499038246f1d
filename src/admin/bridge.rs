//! Sets a team's chat bridge in its manifest, as one commit in the operator's clone.

use super::operator_clone;
use crate::host::{LocalTeam, Progress};
use crate::team::chat;
use crate::team::files::{Bundle, Files, Folder};
use crate::util::error::{Error, Result};
use crate::util::text::{code_list, is_plain_name};

/// Makes `requested` the team's bridge. Commits nothing if it is the team's bridge already.
pub fn set_bridge(local_team: &LocalTeam, requested: &str, progress: Progress) -> Result<()> {
    let _clone_lock = local_team.lock_clone()?;
    let manifest = local_team.team_in_clone()?.manifest;
    let clone_dir = local_team.clone_dir();
    let team_files = Folder(&clone_dir);

    // `tuwunel` is BotMinter's local Matrix server.
    let bridge = if requested == "tuwunel" && !chat::bridge_exists(&team_files, requested) {
        progress(
            "The profile has no bridge `tuwunel`, so the team gets `synapse`, the local Matrix server that is built in.",
        );
        "synapse"
    } else {
        requested
    };
    if !is_plain_name(bridge) || !chat::bridge_exists(&team_files, bridge) {
        return Err(Error::new(format!("There is no bridge `{bridge}`")).hint(format!(
            "Name one of {}, or a folder in the profile's `bridges/`.",
            code_list(chat::BUILT_IN)
        )));
    }
    if manifest.chat.bridge.as_deref() == Some(bridge) {
        return Ok(());
    }

    let old_text = team_files.text(&manifest.file)?.unwrap_or_default();
    let new_text = chat::with_bridge(&old_text, bridge);
    let mut changed_files = Bundle::default();
    changed_files.0.insert(manifest.file.clone(), new_text.into_bytes());

    let message = format!("Use the bridge {bridge}");
    operator_clone::commit_edit(local_team, &[&manifest.file], &message, || {
        changed_files.write_to(&clone_dir)
    })
}
