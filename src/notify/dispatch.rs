//! One round of the herald: hear the chat, then tell each place what it has not been told.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use super::channel::Channel;
use super::events::{self, Event, Item, Notice, URGENT};
use super::state::{Ledger, Talk};
use super::{CHAT, chat};
use crate::api::Visit;
use crate::chat::Line;
use crate::host::{Office, Say};
use crate::util::error::Result;

pub struct Herald<'a> {
    pub office: &'a Office,
    pub say: Say<'a>,
    pub visit: Visit,
    /// It is read only once, so that a full disk cannot make the herald repeat itself.
    pub ledger: Ledger,
    pub has_acted: bool,
    dashboard: Option<&'a str>,
    saved: Ledger,
    /// Putting an item in words reads the board, so the result is kept for as long as a member waits between scans.
    notices: BTreeMap<String, (Instant, Result<Option<Notice>>)>,
    /// The items that each outlet has refused since its last rest.
    refused: BTreeSet<(String, String)>,
}

impl<'a> Herald<'a> {
    pub fn new(office: &'a Office, say: Say<'a>, dashboard: Option<&'a str>, visit: Visit) -> Self {
        let (ledger, (notices, refused)) = (Ledger::read(office), Default::default());
        Self { office, say, visit, saved: ledger.clone(), ledger, has_acted: false, dashboard, notices, refused }
    }

    /// `line` is `None` when the chat is not due.
    pub fn round(&mut self, line: Option<&Result<Line>>, channels: &[Channel]) -> Result<()> {
        let (news, poll) = (events::gather(self.office, &self.visit)?, self.visit.team().workflow().limits.poll);
        self.notices.retain(|_, (made, _)| made.elapsed() < poll);
        self.ledger.outlets.retain(|key, _| key == CHAT || channels.iter().any(|channel| channel.key == *key));
        if let Some(line) = line {
            self.attempt(CHAT, "Chat", |herald| herald.converse(line.as_ref().map_err(Clone::clone)?, &news));
        }
        for channel in channels {
            let send = |_: &mut Talk, notice: &Notice| channel.send(notice);
            let tell = |herald: &mut Self| herald.tell(&channel.key, &channel.events, &news, send);
            self.attempt(&channel.key, &format!("The {}", channel.name), tell);
        }
        self.save()
    }

    pub fn save(&mut self) -> Result<()> {
        if self.ledger != self.saved {
            self.ledger.write(self.office)?;
            self.saved = self.ledger.clone();
        }
        Ok(())
    }

    /// An outage rests the whole outlet. A refusal rests only what was refused.
    fn attempt(&mut self, key: &str, name: &str, job: impl FnOnce(&mut Self) -> Result<()>) {
        let rest = self.ledger.outlet(key).rest().map(|trouble| trouble.is_outage);
        match rest {
            Some(true) => return,
            Some(false) => {}
            None => self.refused.retain(|(outlet, _)| outlet != key),
        }
        let outcome = job(self);
        if rest.is_none() || outcome.as_ref().is_err_and(|error| error.is_unavailable()) {
            self.ledger.outlet(key).note_outcome(name, outcome).inspect(|line| (self.say)(line));
        }
    }

    /// Nothing is announced before the room has been listened to once, or the replies would be taken for its past.
    fn converse(&mut self, line: &Line, news: &[Item]) -> Result<()> {
        if self.ledger.talk.room != line.room {
            self.ledger.outlet(CHAT).forget_everything();
        }
        let listened = self.listen(line);
        if self.ledger.talk.cursors.is_empty() || listened.as_ref().is_err_and(|error| error.retry_after().is_some()) {
            return listened;
        }
        self.answer(line)?;
        self.tell(CHAT, &URGENT, news, |talk, notice| chat::announce(line, talk, notice)).and(listened)
    }

    fn tell(
        &mut self,
        outlet: &str,
        wanted: &[Event],
        news: &[Item],
        send: impl Fn(&mut Talk, &Notice) -> Result<()>,
    ) -> Result<()> {
        self.ledger.outlet(outlet).forget_all_but(news);
        let mut outcome = Ok(());
        for item in news {
            let delivery = (outlet.to_owned(), item.key.clone());
            if !self.ledger.outlet(outlet).is_due(item, wanted) || self.refused.contains(&delivery) {
                continue;
            }
            let in_words = || (Instant::now(), item.notice(self.office.name(), &self.visit, self.dashboard));
            let Some(notice) = self.notices.entry(item.key.clone()).or_insert_with(in_words).1.clone().transpose()
            else {
                continue;
            };
            match notice.and_then(|notice| send(&mut self.ledger.talk, &notice)) {
                Err(error) if error.is_unavailable() => return Err(error),
                Err(error) => {
                    self.refused.insert(delivery);
                    outcome = Err(error);
                }
                Ok(()) => self.ledger.outlet(outlet).note_told(item),
            }
            // People must still be told when the disk is full. The end of the round reports that.
            let _ = self.save();
        }
        outcome
    }
}
