//! Notifications to a webhook, Discord and email.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use ring::hmac;
use serde_json::{Value, json};

use super::team;
use super::web::{Request, Service, StandIn};
use crate::world::{Forge, World, assert_has, wait_until};

#[derive(Default)]
struct Receiver {
    is_down: bool,
    hooks: Vec<Value>,
    discord: Vec<String>,
    has_limited: bool,
}

impl Service for Receiver {
    fn answer(
        &mut self,
        Request {
            path,
            headers,
            raw,
            body,
            ..
        }: Request,
    ) -> (u16, Value) {
        if path == "/hook" {
            let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, b"dummy-secret"), raw.as_bytes());
            let hex: String = tag.as_ref().iter().map(|byte| format!("{byte:02x}")).collect();
            if self.is_down || headers["x-boardmates-signature-256"] != format!("sha256={hex}") {
                return (if self.is_down { 502 } else { 401 }, json!({}));
            }
            self.hooks.push(body);
            return (200, json!({}));
        }
        let content = body["content"].as_str().unwrap();
        if !std::mem::replace(&mut self.has_limited, true) {
            return (
                429,
                json!({"message": "You are being rate limited.", "retry_after": 0.25}),
            );
        }
        if content.chars().count() > 2_000 || body["allowed_mentions"]["parse"] != json!([]) {
            return (400, json!({"message": "Invalid Form Body"}));
        }
        self.discord.push(content.to_owned());
        (200, json!({}))
    }
}

#[test]
fn a_channel_that_is_down_stops_no_work_and_gets_what_still_waits_once_it_is_back() {
    let world = team(Forge::Local, "");
    let receiver = StandIn::<Receiver>::start();
    let url = &receiver.url;
    world.configure(&format!(
        "dashboard: {{url: 'https://team.example'}}\n  notifications: [{{webhook: '{url}/hook', secret: dummy-secret, \
         events: [gate, done]}}, {{discord: '{url}/api/webhooks/1/dummy-key', events: [question]}}]"
    ));
    receiver.state().is_down = true;
    world.script(
        "designer",
        "if [ $BM_ISSUE = 3 ]; then answer questions \"@everyone $(seq 2000)\"; else as_usual; fi",
    );
    for (kind, title) in [
        ("epic", "Export"),
        ("epic", "Dropped"),
        ("epic", "Unclear"),
        ("story", "Small"),
    ] {
        world.file(kind, title);
    }
    assert_has(
        &world.work(),
        &["The webhook at 127.0.0.1 is failing, and will be retried"],
    );
    assert_eq!(
        world.board(),
        ["1 design-gate", "2 design-gate", "3 design", "4 done closed"]
    );
    let listed = world.bm(&["notifications"]).stdout;
    assert!(
        listed.contains("answered with 502") && !listed.contains("dummy"),
        "{listed}"
    );

    world.bm(&["issue", "close", "2", "--reason", "not-planned"]);
    receiver.state().is_down = false;
    world.bm(&["start"]);
    wait_until("all is delivered", || {
        let Receiver { hooks, discord, .. } = &*receiver.state();
        hooks.len() >= 2 && !discord.is_empty()
    });
    world.bm(&["stop"]);
    world.work();
    let Receiver { hooks, discord, .. } = &*receiver.state();
    let headlines: Vec<_> = hooks
        .iter()
        .map(|hook| format!("{} {}", hook["event"], hook["headline"]))
        .collect();
    assert_eq!(
        headlines,
        [
            r##""gate" "#1 needs a decision: Export""##,
            r##""done" "#4 is done: Small""##
        ]
    );
    assert_eq!(hooks[0]["url"], "https://team.example/#/issues/1");
    assert_has(hooks[0]["summary"].as_str().unwrap(), &["Design, draft 1."]);
    assert_eq!(discord.len(), 1);
    assert_has(&discord[0], &["#3 has a question: Unclear", "…", "`bm issue comment 3"]);
}

/// Takes one message, and gives all that the client said.
fn take_mail(listener: &TcpListener) -> String {
    let mut stream = listener.accept().unwrap().0;
    let mut said = String::new();
    let mut is_in_data = false;
    stream.write_all(b"220 ready\r\n").unwrap();
    for line in BufReader::new(stream.try_clone().unwrap())
        .lines()
        .map_while(Result::ok)
    {
        said.push_str(&format!("{line}\n"));
        let reply = match line.as_str() {
            "DATA" if !is_in_data => "354 go on",
            _ if is_in_data && line != "." => continue,
            _ if line.starts_with("EHLO") => "250-hello\r\n250 AUTH PLAIN",
            _ if line.starts_with("AUTH") => "235 welcome",
            _ => "250 ok",
        };
        is_in_data = line == "DATA";
        let _ = stream.write_all(format!("{reply}\r\n").as_bytes());
    }
    said
}

#[test]
fn a_gate_is_mailed() {
    let world = team(Forge::Local, "");
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let smtp = format!("smtp://bm:dummy@{}", listener.local_addr().unwrap());
    world.configure(&format!(
        "notifications: [{{email: owner@example.org, from: bm@example.org, smtp: '{smtp}'}}]"
    ));
    let server = std::thread::spawn(move || take_mail(&listener));
    world.reach_the_gate();
    let parts = [
        "AUTH PLAIN",
        "RCPT TO:<owner@example.org>",
        "Subject: [t] #1 needs a decision: Export",
        "draft 1.",
    ];
    assert_has(&server.join().unwrap(), &parts);
    assert_has(
        &world.try_bm(&["notifications", "--test"]).failed().stdout,
        &["The mail server did not accept the message"],
    );
}

#[test]
fn a_mistake_in_the_settings_is_named_before_anything_starts() {
    let world = team(Forge::Local, "");
    let config = world.read("home/.botminter/config.yml");
    for (entry, why) in [
        (
            "{webhook: 'http://127.0.0.1:9/dummy'}",
            "must have `webhook` and `secret`",
        ),
        ("'http://127.0.0.1:9/dummy'", "invalid type: text"),
        ("{discord: dummy}", "has no web address"),
        (
            "{discord: 'http://127.0.0.1:9/dummy', events: [gates]}",
            "unknown variant `gates`",
        ),
        (
            "{email: me@example.org, smtp: 'smtp://me:dummy@mail.invalid'}",
            "password in the clear",
        ),
    ] {
        world.write("home/.botminter/config.yml", &config);
        world.configure(&format!("notifications: [{entry}]"));
        let refusal = world.refused(&["start"]);
        assert!(refusal.contains(why) && !refusal.contains("dummy"), "{refusal}");
    }
}

#[test]
fn a_prose_hats_gate_is_announced_too() {
    let world = World::inherited(Forge::Local, "third", "");
    let receiver = StandIn::<Receiver>::start();
    let config = world.read("home/.botminter/config.yml");
    let channel = format!(
        "notifications: [{{webhook: '{}/hook', secret: dummy-secret}}]",
        receiver.url
    );
    world.write(
        "home/.botminter/config.yml",
        config.replacen("- {", &format!("- {{{channel}, "), 1),
    );
    world.script("po_reviewer", "say '**Design review request**'");
    world.card("human:po:design-review", "");
    world.work();
    let hooks = &receiver.state().hooks;
    assert_eq!(
        (hooks.len(), &hooks[0]["event"], &hooks[0]["version"]),
        (1, &json!("gate"), &Value::Null)
    );
}
