//! Starts a prose hat's processes with what BotMinter gave them: the workspace, the token and the environment.

use std::path::PathBuf;
use std::sync::Arc;

use super::prompt::{self, Occasion};
use super::workspace::{EVENT_VARIABLE, Station};
use crate::agent::{self, Area, Cell, Checked, Forge, Job, Pulse};
use crate::engine::{Halt, Mission, Ran, Turn};
use crate::guard::{Alarm, Guard, Need, Places, Profile, Warden};
use crate::legacy::ralph::Root;
use crate::legacy::ralph::events::{self, Event};
use crate::team::{Choice, Hat};
use crate::util::error::{Context, Error, Result};
use crate::util::text::{one_line, shorten};
use crate::workflow::model::issue::Comment;

/// Good for one run.
pub struct Outfit<'a> {
    station: &'a Station<'a>,
    choice: &'a Choice<'a>,
    root: Root,
    stage: PathBuf,
    pub warden: Arc<Warden>,
    cell: Cell,
    forge: Option<Forge>,
    env: Vec<(String, String)>,
}

impl<'a> Outfit<'a> {
    pub fn new(turn: &Turn, station: &'a Station<'a>, choice: &'a Choice<'a>) -> Result<Self> {
        let (workspace, agent) = (turn.desk.workspace(), choice.agent);
        if workspace.home == workspace.dir {
            return Err(Error::new(format!(
                "{} was started without prose hats, and has no workspace for them",
                turn.member.name
            ))
            .hint("Run `bm stop`, then `bm start`."));
        }
        let (root, stage) = (station.root(&workspace.home), workspace.state.join("prose"));
        let guard = Some(&turn.team.manifest.guard).filter(|guard| guard.is_chosen);
        let mut places =
            Places { workspace: root.0.clone(), checkouts: station.checkouts(&root), ..turn.desk.places() };
        places.shown.push(stage.clone());
        let warden = turn.warden_of(guard.cloned().unwrap_or_else(|| Guard::of(Profile::Monitor)), places);
        let warden = Arc::new(warden.for_hat(true, turn.claim.record.rulings.clone()));
        let area = Area { writable: vec![workspace.home.clone()], readable: vec![stage.clone()], frozen: None };

        let (mut forge, mut env) = (turn.desk.own_token()?, Vec::new());
        if warden.guard.sandbox == Need::Off {
            env = agent::all_of_the_operators();
            let keys = env.iter().filter(|(name, _)| name == "SSH_AUTH_SOCK").cloned();
            forge.get_or_insert_default().variables.extend(keys);
        }
        // The manifest has the last word on what its agent gets.
        env.retain(|(name, _)| !agent.env.contains_key(name));
        forge
            .iter_mut()
            .for_each(|forge| forge.variables.retain(|(name, _)| name != "GH_HOST" || !agent.env.contains_key(name)));
        env.extend(turn.environment(None).into_iter().chain(station.variables(&root, &stage, agent)));
        Ok(Self { station, choice, root, stage, cell: turn.desk.cell(&warden.guard, area)?, warden, forge, env })
    }

    /// A failure here is no fault of the issue's, so it is tried again later.
    pub fn furnish(&self, turn: &mut Turn) -> Result<(), Halt> {
        let (desk, run, Self { warden, cell, env, .. }) = (turn.desk, turn.claim.lease.run.clone(), self);
        let (dir, transcript) = (&desk.workspace().home, &desk.workspace().transcript(turn.issue.number, &run));
        std::fs::create_dir_all(dir).context(|| format!("Could not make {}", dir.display()))?;
        let command = self.station.stage(&self.stage, dir, self.choice.agent)?;
        let (forge, time_limit) = (self.forge.as_ref(), turn.workflow().limits.run);
        let job = Job { run: &run, dir, env, forge, transcript, time_limit, silence_limit: None, cell, warden };
        let (checked, halt) = turn.guarding(warden, |_| Pulse::Continue, |watch| desk.run_check(&command, &job, watch));
        if let Some(Alarm::Tripwire(what)) = warden.alarm() {
            return turn.trip(&what).and(Err(Halt::Stopped));
        }
        match checked? {
            Checked::Passed { .. } => Ok(()),
            Checked::Stopped => Err(halt.unwrap_or(Halt::Stopped)),
            Checked::Failed { output, .. } => {
                let cause = shorten(&one_line(&output), 600);
                let error = Error::unavailable(format!("Could not bring {} up to date: {cause}", dir.display()));
                Err(error.hint("Check the network and the clones in that folder.").into())
            }
        }
    }

    /// Gives the run, and the events that the hat sent.
    pub fn run(
        &self,
        turn: &mut Turn,
        hat: &Hat,
        event: &Event,
        answers: &[Comment],
    ) -> Result<(Ran, Vec<Event>), Halt> {
        let (Self { choice, root, warden, cell, .. }, issue) = (self, turn.issue.clone());
        let status = turn.claim.record.status.clone().unwrap_or_default();
        let occasion = Occasion { issue: &issue, status: &status, event, answers, notes: Some(root) };
        let prompt = prompt::render(self.station, choice.agent, &occasion)? + &turn.desk.take_messages(issue.number);
        let file = root.0.join(format!(".ralph/events-{}.jsonl", turn.claim.lease.run));
        let own =
            [("BM_HAT", &*hat.id), (EVENT_VARIABLE, &event.topic), (events::FILE_VARIABLE, &file.to_string_lossy())];
        let env: Vec<_> =
            self.env.iter().cloned().chain(own.map(|(name, value)| (name.to_owned(), value.to_owned()))).collect();
        let (dir, forge) = (&root.0, self.forge.as_ref());
        let mission = Mission { hat, choice, dir, cell, warden, env: &env, forge, skills: None, is_at_home: true };
        let ran = turn.run_agent(&mission, &prompt)?;
        let sent = root.read(&file);
        let _ = std::fs::remove_file(&file);
        let secrets = turn.secrets().with(forge.into_iter().flat_map(Forge::secrets));
        Ok((ran, events::parse(&secrets.redact(&sent))))
    }
}
