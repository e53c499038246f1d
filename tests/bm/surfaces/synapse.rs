//! Chat on Matrix, against the real Synapse that the built-in bridge starts.

mod real {
    use serde_json::{Value, json};

    use crate::surfaces::team;
    use crate::surfaces::web::http;
    use crate::world::{Forge, World, assert_has};

    struct Client {
        url: String,
        token: String,
    }

    impl Client {
        fn call(&self, method: &str, path: &str, body: &Value) -> (u16, Value) {
            let bearer = format!("Bearer {}", self.token);
            let (status, text) = http(
                method,
                &format!("{}/_matrix/client/v3/{path}", self.url),
                &[("authorization", &bearer)],
                body,
            );
            (status, serde_json::from_str(&text).unwrap())
        }

        fn say(&self, room: &str, text: &str, relation: &Value) -> Value {
            let mut event = json!({"msgtype": "m.text", "body": text});
            if !relation.is_null() {
                event["m.relates_to"] = relation.clone();
            }
            let (status, mut sent) = self.call(
                "PUT",
                &format!("rooms/{room}/send/m.room.message/{}", fastrand::u64(..)),
                &event,
            );
            assert_eq!(status, 200, "{sent}");
            sent["event_id"].take()
        }

        /// The latest first.
        fn said_by(&self, room: &str, sender: &str) -> Vec<Value> {
            let page = self
                .call("GET", &format!("rooms/{room}/messages?dir=b&limit=100"), &Value::Null)
                .1;
            let events = page["chunk"].as_array().unwrap().iter();
            events
                .filter(|event| event["sender"] == sender && event["type"] == "m.room.message")
                .cloned()
                .collect()
        }
    }

    struct Stopping(World);

    impl Drop for Stopping {
        fn drop(&mut self) {
            self.0.try_bm(&["bridge", "stop"]);
        }
    }

    #[test]
    #[ignore = "needs Synapse"]
    fn a_local_server_carries_gates_and_replies_across_a_restart() {
        let guard = Stopping(team(
            Forge::Local,
            "bridge: synapse\nchat: {people: {'@bmadmin:localhost': reviewer}}",
        ));
        let world = &guard.0;
        let dev = "@dev-01:localhost";
        assert_has(
            &world.bm(&["teams", "sync", "--bridge"]).stderr,
            &["is running at http://127.0.0.1:", dev],
        );
        world.bm(&["bridge", "identity", "add", "guest"]);
        let status = world.json(&["bridge", "status", "--reveal"]);
        let [url, room] = [&status["service_url"], &status["rooms"][0]["room_id"]].map(|value| value.as_str().unwrap());
        let client = |token: &Value| Client {
            url: url.to_owned(),
            token: token.as_str().unwrap().to_owned(),
        };
        let client_of = |name| client(&world.json(&["bridge", "identity", "show", name, "--reveal"])["token"]);
        let login = json!({"type": "m.login.password", "user": "bmadmin", "password": status["operator_password"]});
        let guest = client_of("guest");
        let old = client_of("dev-01");
        let person = client(&guest.call("POST", "login", &login).1["access_token"]);

        world.bm(&["bridge", "identity", "rotate", "dev-01"]);
        assert_eq!(old.call("GET", "account/whoami", &Value::Null).0, 401);
        world.reach_the_gate();
        let asked = person.said_by(room, dev).remove(0);
        assert_has(
            asked["content"]["formatted_body"].as_str().unwrap(),
            &["<strong>#1 needs a decision: Export", "draft 1."],
        );

        let in_thread = json!({"rel_type": "m.thread", "event_id": asked["event_id"]});
        guest.say(room, "Approved", &in_thread);
        let remark = person.say(room, "Let me think", &in_thread);
        person.say(room, "Approved", &json!({"rel_type": "m.replace", "event_id": remark}));
        person.say(room, "bm status", &Value::Null);
        world.work();
        assert_eq!(world.status("1"), "design-gate");
        assert_has(
            person.said_by(room, dev)[0]["content"]["body"].as_str().unwrap(),
            &["#1 waits for you"],
        );

        person.say(room, "Approved", &in_thread);
        world.bm(&["stop", "--bridge"]);
        world.file("story", "Small");
        assert_has(&world.work(), &["Chat is failing, and will be retried"]);
        assert_eq!(world.board(), ["1 design-gate", "2 done closed"]);
        world.script("planner", "answer questions 'How many?'");
        world.bm(&["start"]);
        crate::world::wait_until("the question is asked", || {
            person.said_by(room, dev)[0].to_string().contains("How many?")
        });
        assert_has(
            &world.feedback(),
            &["`design-gate`: approved by reviewer", "Let me think"],
        );
        assert_eq!(
            person.said_by(room, dev)[1]["content"]["m.relates_to"]["event_id"],
            asked["event_id"]
        );

        world.bm(&["bridge", "room", "create", "side"]);
        assert_has(&world.bm(&["bridge", "room", "list"]).stdout, &["t-general", "side"]);

        let hosted = team(
            Forge::Local,
            &format!("bridge: matrix\nchat: {{url: '{url}', people: {{'@bmadmin:localhost': owner}}}}"),
        );
        hosted.add_identity("dev-01", &guest.token).ok();
        hosted.bm(&["teams", "sync", "--bridge"]);
        hosted.reach_the_gate();
        let other = hosted.json(&["bridge", "room", "list"])[0]["room_id"]
            .as_str()
            .unwrap()
            .to_owned();
        assert_eq!(
            person.call("POST", &format!("join/{other}"), &json!({})).0,
            200,
            "a mapped person is invited"
        );
        let asked = person.said_by(&other, "@guest:localhost").remove(0);
        person.say(
            &other,
            "> <@guest:localhost> Quoted\n\nRejected: no",
            &json!({"m.in_reply_to": {"event_id": asked["event_id"]}}),
        );
        hosted.work();
        assert_has(&hosted.feedback(), &["rejected by owner"]);

        world.bm(&["stop", "--all"]);
        assert_eq!(world.processes(), [""; 0]);
    }
}
