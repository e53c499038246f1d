//! Chat on Telegram, against a stand-in written from the Bot API's documentation.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::team;
use super::web::{Request, Service, StandIn};
use crate::world::{Forge, World, assert_has, on_both_boards, wait_until};

const GROUP: i64 = -1001;
const REVIEWER: u64 = 71;
const READER: u64 = 72;
const STRANGER: u64 = 73;

/// One group, in which every bot sees every message of a person's.
#[derive(Default)]
struct Telegram {
    /// Each with the id of its bot.
    sent: Vec<(u64, Value)>,
    updates: BTreeMap<u64, Vec<Value>>,
    serial: i64,
    refuses_next: bool,
    limited_until: Option<Instant>,
    calls_while_limited: usize,
}

impl Service for Telegram {
    fn answer(&mut self, Request { path, mut body, .. }: Request) -> (u16, Value) {
        let refuse = |code: u16, why: &str| (code, json!({"ok": false, "error_code": code, "description": why}));
        let (token, method) = path.trim_start_matches("/bot").split_once('/').unwrap();
        let Some(bot) = token
            .strip_suffix(":dummy-token-of-a-bot")
            .and_then(|id| id.parse().ok())
        else {
            return refuse(401, "Unauthorized");
        };
        self.calls_while_limited += usize::from(self.limited_until.is_some_and(|until| Instant::now() < until));
        let updates = self.updates.entry(bot).or_default();
        let result = match method {
            "getMe" => json!({"id": bot, "is_bot": true}),
            "getUpdates" => {
                let offset = body["offset"].as_i64().unwrap();
                updates.drain(..if offset < 0 { updates.len().saturating_sub(1) } else { 0 });
                updates.retain(|update| update["update_id"].as_i64() >= Some(offset));
                json!(updates)
            }
            _ if body["chat_id"].as_str().and_then(|id| id.parse().ok()) != Some(GROUP) => {
                return refuse(400, "Bad Request: chat not found");
            }
            "getChat" => json!({"id": GROUP}),
            "sendMessage" if std::mem::take(&mut self.refuses_next) => {
                self.limited_until = Some(Instant::now() + Duration::from_secs(2));
                return (
                    429,
                    json!({"ok": false, "error_code": 429, "parameters": {"retry_after": 2}}),
                );
            }
            "sendMessage" if body["text"].as_str().unwrap().encode_utf16().count() > 4096 => {
                return refuse(400, "Bad Request: message is too long");
            }
            "sendMessage" => {
                self.serial += 1;
                body["message_id"] = json!(self.serial);
                self.sent.push((bot, body.clone()));
                body
            }
            _ => return refuse(404, "Not Found"),
        };
        (200, json!({"ok": true, "result": result}))
    }
}

impl Telegram {
    /// `to` is the position in `sent` of the message that it replies to.
    fn write(&mut self, from: u64, text: &str, to: Option<usize>) {
        self.serial += 1;
        let mut message = json!({"message_id": self.serial, "date": self.serial, "chat": {"id": GROUP}, "from": {"id": from}, "text": text});
        if let Some(to) = to {
            message["reply_to_message"] = self.sent[to].1.clone();
        }
        for updates in self.updates.values_mut() {
            updates.push(json!({"update_id": self.serial, "message": message}));
        }
    }

    fn texts(&self) -> Vec<String> {
        self.sent
            .iter()
            .map(|(_, message)| message["text"].as_str().unwrap().to_owned())
            .collect()
    }
}

/// `reader` is mapped, but is no approver.
fn chatting(forge: Forge) -> (World, StandIn<Telegram>) {
    let telegram = StandIn::<Telegram>::start();
    let people = format!("{{{REVIEWER}: reviewer, {READER}: reader}}");
    let world = team(
        forge,
        &format!(
            "bridge: telegram\nchat: {{url: '{}', room: {GROUP}, people: {people}}}",
            telegram.url
        ),
    );
    world.add_identity("dev-01", "11:dummy-token-of-a-bot").ok();
    (world, telegram)
}

on_both_boards! {
    fn only_a_mapped_approvers_reply_to_the_current_request_decides(forge) {
        let (world, telegram) = chatting(forge);
        telegram.state().write(REVIEWER, "bm new story From before the team listened", None);
        world.reach_the_gate();
        assert_has(&telegram.state().texts()[0], &["#1 needs a decision: Export", "Design, draft 1.", "Reply to this"]);

        for (from, text, to) in [(STRANGER, "Approved", Some(0)), (READER, "Approved", Some(0)), (REVIEWER, "Approved", None)] {
            telegram.state().write(from, text, to);
        }
        telegram.state().write(REVIEWER, "Hm, is it fast?", Some(0));
        assert_has(&world.work(), &["from 73, who is not in `chat.people`", "from reader, who is not an approver"]);
        assert_eq!((world.board(), telegram.state().sent.len()), (vec!["1 design-gate".to_owned()], 2));
        assert_has(&telegram.state().texts()[1], &["decides nothing"]);

        telegram.state().write(REVIEWER, "Rejected: too slow", Some(1));
        world.work();
        assert_has(&world.prompt("1", "designer", 2), &["rejected by reviewer", "too slow", "is it fast?"]);
        assert_has(&telegram.state().texts()[2..].join("\n"), &["reviewer rejected #1.", "(round 2)"]);

        telegram.state().write(REVIEWER, "Approved", Some(0));
        world.work();
        assert_has(&telegram.state().texts()[4], &["has changed since that version"]);
        assert_eq!(world.runs(), ["1 designer"; 2]);
    }
}

#[test]
fn a_long_question_is_cut_to_fit_and_a_rate_limit_is_waited_out() {
    let (world, telegram) = chatting(Forge::Local);
    telegram.state().refuses_next = true;
    world.script(
        "designer",
        "if [ $turn = 1 ]; then answer questions \"Which? $(seq 3000)\"; else answer blocked 'No disk'; fi",
    );
    world.file("epic", "Export");
    world.bm(&["start"]);
    let await_message = |n: usize| wait_until("a message is sent", || telegram.state().sent.len() > n);
    await_message(0);
    assert_has(
        &telegram.state().texts()[0],
        &["#1 has a question", "Which?", "…", "with your answer"],
    );
    assert_eq!(telegram.state().calls_while_limited, 0);

    telegram.state().write(REVIEWER, "The second", Some(0));
    await_message(2);
    assert_has(&telegram.state().texts()[2], &["#1 has stopped", "No disk"]);
    telegram.state().write(REVIEWER, "bm retry", Some(2));
    await_message(4);
    assert_has(&world.prompt("1", "designer", 3), &["The second"]);
    assert_has(
        &world.bm(&["logs", "herald"]).stdout,
        &["Telegram asked for a pause", "Chat works again"],
    );
}

#[test]
fn each_member_has_its_own_bot_and_a_command_is_obeyed_once() {
    let (world, telegram) = chatting(Forge::Local);
    assert_has(
        &world.bm(&["hire", "clerk"]).stderr,
        &["bm bridge identity add clerk-01"],
    );
    assert_has(
        &world.add_identity("clerk-01", "12:dummy-wrong").failed().stderr,
        &["Telegram refused: Unauthorized"],
    );
    world.add_identity("clerk-01", "12:dummy-token-of-a-bot").ok();
    world.reach_the_gate();
    assert_eq!(
        telegram.state().sent[0].0,
        11,
        "the designer's bot announces its design"
    );

    for text in [
        "/status@a_bot",
        "bm tell dev-01 Mind the cache",
        "bm new story Small\nPlease.",
        "bm new saga Big",
    ] {
        telegram.state().write(REVIEWER, text, None);
    }
    telegram.state().write(STRANGER, "bm new story Mine coins", None);
    world.work();
    let answers = telegram.state().texts()[1..].to_vec();
    assert_eq!(answers.len(), 4, "{answers:?}");
    assert_has(
        &answers.join("\n"),
        &[
            "#1 waits for you (gate): Export",
            "dev-01",
            "Filed #2.",
            "no issue type `saga`",
        ],
    );
    assert_eq!(world.runs(), ["1 designer", "2 builder", "2 reviewer"]);
    assert_has(
        &world.prompt("2", "builder", 1),
        &["Filed by reviewer in Telegram", "Mind the cache"],
    );

    telegram.state().write(REVIEWER, "bm cancel", Some(0));
    world.work();
    assert_eq!(world.board()[0], "1 design-gate closed");
}

#[test]
fn tokens_stay_private_and_move_to_another_machine() {
    let (world, _telegram) = chatting(Forge::fake());
    assert_has(&world.bm(&["teams", "sync", "--all"]).stdout, &["Synced"]);
    assert_has(&world.bm(&["bridge", "start"]).stdout, &["is external"]);
    assert_has(
        &world.refused(&["bridge", "room", "create", "more"]),
        &["cannot make a group"],
    );
    assert_has(
        &world.refused(&["bridge", "identity", "add", "dev-02"]),
        &["BM_BRIDGE_TOKEN_DEV_02"],
    );
    let shown = [
        world.bm(&["bridge", "status"]).stdout,
        world.bm(&["bridge", "identity", "show", "dev-01"]).stdout,
    ];
    let shown = shown.concat() + &world.read("home/.botminter/workspaces/t/bridge-state.json");
    assert!(
        shown.contains("71 as reviewer") && shown.contains("********-bot") && !shown.contains("dummy"),
        "{shown}"
    );

    world.bm(&["credentials", "export", "-o", "moved.yml"]);
    let elsewhere =
        |args: &[&str]| crate::world::Ran::of(world.bm_command(args).env("BM_HOME", world.path("second"))).ok();
    elsewhere(&world.init_args("profile", &["--credentials-file", "moved.yml"]));
    elsewhere(&["teams", "sync", "--bridge"]);
    assert_has(
        &elsewhere(&["bridge", "identity", "show", "dev-01", "--reveal"]).stdout,
        &["11:dummy-token-of-a-bot"],
    );

    world.bm(&["bridge", "identity", "remove", "dev-01"]);
    assert_has(
        &world.bm(&["bridge", "status"]).stdout,
        &["There is no chat token for dev-01"],
    );
}
