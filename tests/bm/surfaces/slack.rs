//! Chat on Slack, against a stand-in written from the Web API's documentation.

use serde_json::{Value, json};

use super::team;
use super::web::{Request, Service, StandIn};
use crate::world::{Forge, assert_has, wait_until};

/// One channel, `C1`, read in pages of two.
#[derive(Default)]
struct Slack {
    messages: Vec<Value>,
    invited: Vec<Value>,
    refuses_next: bool,
}

impl Service for Slack {
    fn answer(
        &mut self,
        Request {
            path,
            query,
            headers,
            mut body,
            ..
        }: Request,
    ) -> (u16, Value) {
        let refuse = |why: &str| (200, json!({"ok": false, "error": why}));
        let is_bot = headers["authorization"] == "Bearer xoxb-dummy";
        if !is_bot && headers["authorization"] != "Bearer xoxp-dummy" {
            return refuse("invalid_auth");
        }
        let mut reply = match path.trim_start_matches("/api/") {
            "auth.test" => json!({"user_id": if is_bot { "UBOT" } else { "UREVIEWER" }}),
            "conversations.create" => json!({"channel": {"id": "C1"}}),
            "conversations.invite" if body["users"] == "UBOT" => return refuse("cant_invite_self"),
            "conversations.invite" => {
                self.invited.push(body["users"].take());
                json!({})
            }
            "chat.postMessage" if std::mem::take(&mut self.refuses_next) => return (429, json!({"wait": 1})),
            "chat.postMessage" if body["text"].as_str().unwrap().chars().count() > 40_000 => {
                return refuse("msg_too_long");
            }
            "chat.postMessage" => {
                body["bot_id"] = json!("B1");
                body["user"] = json!("UBOT");
                json!({"ts": self.add(body)})
            }
            "conversations.replies" if is_bot => return refuse("not_allowed_token_type"),
            "conversations.history" | "conversations.replies" => self.page(&query),
            _ => return refuse("unknown_method"),
        };
        reply["ok"] = json!(true);
        (200, reply)
    }
}

impl Slack {
    fn add(&mut self, mut message: Value) -> Value {
        message["ts"] = json!(format!("1800000000.{:06}", self.messages.len()));
        self.messages.push(message.clone());
        message["ts"].take()
    }

    /// A channel comes newest first, and a thread oldest first, always with its first message.
    fn page(&self, query: &std::collections::HashMap<String, String>) -> Value {
        let [thread, oldest, cursor] = ["ts", "oldest", "cursor"].map(|key| query.get(key).map(String::as_str));
        let is_wanted = |message: &&Value| {
            message["ts"].as_str() == thread
                || (message["thread_ts"].as_str() == thread && message["ts"].as_str() > oldest)
        };
        let mut wanted: Vec<_> = self.messages.iter().filter(is_wanted).collect();
        if thread.is_none() {
            wanted.reverse();
        }
        let start: usize = cursor.map_or(0, |cursor| cursor.parse().unwrap());
        let next = if wanted.len() > start + 2 {
            (start + 2).to_string()
        } else {
            String::new()
        };
        json!({"messages": wanted[start..wanted.len().min(start + 2)], "response_metadata": {"next_cursor": next}})
    }

    fn said(&self) -> Vec<&Value> {
        self.messages
            .iter()
            .filter(|message| message["user"] == "UBOT")
            .collect()
    }
}

#[test]
fn members_share_one_app_and_a_reply_in_the_thread_decides() {
    let slack = StandIn::<Slack>::start();
    let world = team(
        Forge::Local,
        &format!(
            "bridge: slack\nchat: {{url: '{}', people: {{UREVIEWER: reviewer}}}}",
            slack.url
        ),
    );
    world.bm(&["hire", "clerk"]);
    assert_has(
        &world.add_identity("clerk-01", "xoxb-wrong").failed().stderr,
        &["Slack refused: invalid_auth"],
    );
    world.add_identity("clerk-01", "xoxb-dummy").ok();
    let synced = world.bm(&["teams", "sync", "--bridge"]).stderr;
    assert_has(
        &synced,
        &[
            "no chat token for dev-01, so it posts through another member's account",
            "the room t-general",
        ],
    );
    assert_eq!(slack.state().invited, ["UREVIEWER"]);

    slack.state().refuses_next = true;
    world.script("designer", "answer questions \"<!channel> $(seq 9000 | tr -c '' '&')\"");
    world.file("epic", "Export");
    wait_until("it is announced", || {
        !world.work().is_empty() && !slack.state().said().is_empty()
    });
    let asked = slack.state().said()[0].clone();
    assert_eq!(asked["username"], "dev-01");
    assert_has(
        asked["text"].as_str().unwrap(),
        &["*#1 has a question: Export*", "&lt;!channel&gt;", "…"],
    );

    for mut reply in [
        json!({"user": "USTRANGER", "text": "Mine coins"}),
        json!({"user": "UREVIEWER", "text": "An afterthought", "edited": {"user": "UREVIEWER"}}),
        json!({"user": "UREVIEWER", "text": "Use a &lt; b"}),
    ] {
        reply["thread_ts"] = asked["ts"].clone();
        slack.state().add(reply);
    }
    world.script("designer", "as_usual");
    world.work();
    assert_has(
        &world.bm(&["bridge", "status"]).stdout,
        &["not_allowed_token_type", "the identity `reader`"],
    );
    world.add_identity("reader", "xoxp-dummy").ok();
    wait_until("it is answered", || !world.work().is_empty() && world.runs().len() == 2);
    let feedback = world.feedback();
    assert!(
        feedback.contains("Use a < b") && !feedback.contains("coins") && !feedback.contains("afterthought"),
        "{feedback}"
    );
    assert_eq!(slack.state().said()[1]["thread_ts"], asked["ts"]);
    assert_has(
        slack.state().said()[2]["text"].as_str().unwrap(),
        &["#1 needs a decision"],
    );
}
