//! Where members run. This machine, the `local` formation, is the only place.

use super::{Office, disk};
use crate::error::{Error, Result};
use crate::team::files::{Files, Folder};
use crate::text::yaml;

pub const LOCAL: &str = "local";

/// Refuses any other formation. With none named, a team that BotMinter gave a VM means that VM.
pub fn require_local(office: &Office, named: Option<&str>) -> Result<()> {
    let vm = office.entry.other.get("vm").and_then(|vm| vm.as_str());
    match (named, vm) {
        (Some(LOCAL), _) | (None, None) => Ok(()),
        (None, Some(vm)) => Err(Error::new(format!("The team is set to use the VM `{vm}`, and Lima is not supported"))
            .hint(format!("To run it on this machine, remove `vm` in {}/config.yml.", office.home.dir().display()))),
        (Some(name), _) => {
            let lima = if is_lima(office, name) { "Lima " } else { "" };
            Err(Error::new(format!("The {lima}formation `{name}` is not supported: members run only where bm does"))
                .hint("Use `--formation local`. To run them elsewhere, join the team from there with `bm init`."))
        }
    }
}

fn is_lima(office: &Office, name: &str) -> bool {
    let file = Folder(&office.clone_dir()).text(&format!("formations/{name}/formation.yml")).ok().flatten();
    let formation = file.and_then(|text| yaml::read::<serde_yaml::Mapping>(&text, name).ok());
    name == "lima" || formation.is_some_and(|keys| keys.get("type").and_then(|kind| kind.as_str()) == Some("lima"))
}

/// Checks what running members here takes. Gives the coding agent's id.
pub fn check_local(office: &Office) -> Result<String> {
    let team = office.local_team()?;
    office.working_clone().has_edits(&["."])?;
    disk::check_room(&office.entry.path)?;
    let agent = office.choose_agent(&team.manifest)?;
    office.agent(agent).probe().map(|()| agent.id.clone())
}
