//! One round of the herald: hear the chat, then tell each place what it has not been told.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use super::channel::Channel;
use super::events::{self, Event, Item, Notice, URGENT};
use super::state::{ChatState, NotifyState};
use super::{CHAT, chat};
use crate::api::TeamClient;
use crate::chat::ChatConnection;
use crate::host::{LocalTeam, Progress};
use crate::util::error::Result;

pub struct Notifier<'a> {
    pub local_team: &'a LocalTeam,
    pub say: Progress<'a>,
    pub client: TeamClient,
    /// It is read only once, so that a full disk cannot make the herald repeat itself.
    pub state: NotifyState,
    pub has_acted: bool,
    dashboard: Option<&'a str>,
    saved: NotifyState,
    /// Putting an item in words reads the board, so the result is kept for as long as a member waits between scans.
    notices: BTreeMap<String, (Instant, Result<Option<Notice>>)>,
    /// The items that each outlet has refused since its last rest.
    refused: BTreeSet<(String, String)>,
}

impl<'a> Notifier<'a> {
    pub fn new(local_team: &'a LocalTeam, say: Progress<'a>, dashboard: Option<&'a str>, client: TeamClient) -> Self {
        let (state, (notices, refused)) = (NotifyState::read(local_team), Default::default());
        Self {
            local_team,
            say,
            client,
            saved: state.clone(),
            state,
            has_acted: false,
            dashboard,
            notices,
            refused,
        }
    }

    /// `line` is `None` when the chat is not due.
    pub fn round(&mut self, line: Option<&Result<ChatConnection>>, channels: &[Channel]) -> Result<()> {
        let (news, poll) = (
            events::gather(self.local_team, &self.client)?,
            self.client.team().workflow().limits.poll,
        );
        self.notices.retain(|_, (made, _)| made.elapsed() < poll);
        self.state
            .outlets
            .retain(|key, _| key == CHAT || channels.iter().any(|channel| channel.key == *key));
        if let Some(line) = line {
            self.attempt(CHAT, "Chat", |notifier| {
                notifier.converse(line.as_ref().map_err(Clone::clone)?, &news)
            });
        }
        for channel in channels {
            let send = |_: &mut ChatState, notice: &Notice| channel.send(notice);
            let tell = |notifier: &mut Self| notifier.tell(&channel.key, &channel.events, &news, send);
            self.attempt(&channel.key, &format!("The {}", channel.name), tell);
        }
        self.save()
    }

    pub fn save(&mut self) -> Result<()> {
        if self.state != self.saved {
            self.state.write(self.local_team)?;
            self.saved = self.state.clone();
        }
        Ok(())
    }

    /// An outage rests the whole outlet. A refusal rests only what was refused.
    fn attempt(&mut self, key: &str, name: &str, job: impl FnOnce(&mut Self) -> Result<()>) {
        let rest = self.state.channel(key).rest().map(|trouble| trouble.is_outage);
        match rest {
            Some(true) => return,
            Some(false) => {}
            None => self.refused.retain(|(outlet, _)| outlet != key),
        }
        let outcome = job(self);
        if rest.is_none() || outcome.as_ref().is_err_and(|error| error.is_unavailable()) {
            self.state
                .channel(key)
                .note_outcome(name, outcome)
                .inspect(|line| (self.say)(line));
        }
    }

    /// Nothing is announced before the room has been listened to once, or the replies would be taken for its past.
    fn converse(&mut self, line: &ChatConnection, news: &[Item]) -> Result<()> {
        if self.state.talk.room != line.room {
            self.state.channel(CHAT).forget_everything();
        }
        let listened = self.listen(line);
        if self.state.talk.cursors.is_empty() || listened.as_ref().is_err_and(|error| error.retry_after().is_some()) {
            return listened;
        }
        self.answer(line)?;
        self.tell(CHAT, &URGENT, news, |talk, notice| chat::announce(line, talk, notice))
            .and(listened)
    }

    fn tell(
        &mut self,
        outlet: &str,
        wanted: &[Event],
        news: &[Item],
        send: impl Fn(&mut ChatState, &Notice) -> Result<()>,
    ) -> Result<()> {
        self.state.channel(outlet).forget_all_but(news);
        let mut outcome = Ok(());
        for item in news {
            let delivery = (outlet.to_owned(), item.key.clone());
            if !self.state.channel(outlet).is_due(item, wanted) || self.refused.contains(&delivery) {
                continue;
            }
            let in_words = || {
                (
                    Instant::now(),
                    item.notice(self.local_team.name(), &self.client, self.dashboard),
                )
            };
            let Some(notice) = self
                .notices
                .entry(item.key.clone())
                .or_insert_with(in_words)
                .1
                .clone()
                .transpose()
            else {
                continue;
            };
            match notice.and_then(|notice| send(&mut self.state.talk, &notice)) {
                Err(error) if error.is_unavailable() => return Err(error),
                Err(error) => {
                    self.refused.insert(delivery);
                    outcome = Err(error);
                }
                Ok(()) => self.state.channel(outlet).note_told(item),
            }
            // People must still be told when the disk is full. The end of the round reports that.
            let _ = self.save();
        }
        outcome
    }
}
