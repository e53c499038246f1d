//! The dashboard in headless Chromium, driven through WebDriver.

mod real {
    use std::net::{TcpListener, TcpStream};

    use serde_json::{Value, json};

    use crate::surfaces::team;
    use crate::surfaces::web::{Dashboard, http};
    use crate::world::{Forge, Running, World, assert_has, wait_until};

    const TAB: char = '\u{e004}';
    const ENTER: char = '\u{e007}';

    struct Browser {
        session: String,
        _driver: Running,
    }

    impl Browser {
        fn start(world: &World) -> Self {
            let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
            let driver = Running::start(world.command("chromedriver").arg(format!("--port={}", address.port())));
            wait_until("chromedriver listens", || TcpStream::connect(address).is_ok());
            let mut flags = vec![
                "--headless=new",
                "--disable-gpu",
                "--disable-dev-shm-usage",
                "--disable-background-networking",
            ];
            // Chromium's own sandbox does not start for root.
            let is_root = std::os::unix::fs::MetadataExt::uid(&std::fs::metadata("/proc/self").unwrap()) == 0;
            if is_root {
                flags.push("--no-sandbox");
            }
            let options = json!({"args": flags});
            let wishes =
                json!({"alwaysMatch": {"goog:chromeOptions": options, "goog:loggingPrefs": {"browser": "ALL"}}});
            let mut browser = Self {
                session: format!("http://{address}/session"),
                _driver: driver,
            };
            let id = browser.post("", &json!({"capabilities": wishes}))["sessionId"].take();
            browser.session.push_str(&format!("/{}", id.as_str().unwrap()));
            browser
        }

        #[track_caller]
        fn post(&self, path: &str, body: &Value) -> Value {
            let (status, text) = http("POST", &format!("{}{path}", self.session), &[], body);
            assert_eq!(status, 200, "{text}");
            serde_json::from_str::<Value>(&text).unwrap()["value"].take()
        }

        fn value(&self, expression: &str) -> Value {
            self.post(
                "/execute/sync",
                &json!({"script": format!("return {expression}"), "args": []}),
            )
        }

        fn text(&self) -> String {
            self.value("document.body.innerText").as_str().unwrap().to_owned()
        }

        #[track_caller]
        fn await_text(&self, text: &str) {
            wait_until(text, || self.text().contains(text));
        }

        fn press(&self, keys: impl IntoIterator<Item = char>) {
            let strokes = keys
                .into_iter()
                .flat_map(|key| ["keyDown", "keyUp"].map(|kind| json!({"type": kind, "value": key})));
            self.post(
                "/actions",
                &json!({"actions": [{"type": "key", "id": "keys", "actions": strokes.collect::<Vec<_>>()}]}),
            );
        }

        #[track_caller]
        fn tab_to(&self, id: &str) {
            let is_reached = |_| {
                self.press([TAB]);
                self.value("document.activeElement.id") == id
            };
            assert!((0..40).any(is_reached), "Tab never reaches #{id}");
        }

        fn emulate(&self, command: &str, params: &Value) {
            self.post(
                "/goog/cdp/execute",
                &json!({"cmd": format!("Emulation.{command}"), "params": params}),
            );
        }
    }

    impl Drop for Browser {
        fn drop(&mut self) {
            http("DELETE", &self.session, &[], &Value::Null);
        }
    }

    #[test]
    #[ignore = "needs Chromium"]
    fn a_gate_is_decided_by_keyboard_on_a_phone_and_never_on_a_version_that_was_not_shown() {
        let world = team(Forge::Local, "");
        let hostile = "<script>window.ran = 1</script>\\n\\n<img src=x onerror='window.ran = 1'> ![x](/x.png) [y](javascript:alert(1))";
        world.script(
            "designer",
            &format!(
                "answer done \"## Goal\\nDraft $turn {}\\n\\n{hostile}\\n\\n## Approach\\nSimply.\"",
                "w".repeat(200)
            ),
        );
        let dashboard = Dashboard::start(&world);
        let browser = Browser::start(&world);
        browser.emulate(
            "setDeviceMetricsOverride",
            &json!({"width": 360, "height": 700, "deviceScaleFactor": 1, "mobile": false}),
        );
        browser.post(
            "/url",
            &json!({"url": format!("{}/#token={}", dashboard.url, dashboard.token)}),
        );
        browser.await_text("Nothing needs you");
        assert_eq!(browser.value("location.hash"), "#/");

        world.reach_the_gate();
        browser.await_text("Draft 1");
        let fits = || browser.value("document.documentElement.scrollWidth <= innerWidth") == true;
        assert!(fits());
        browser.tab_to("ask-1");
        browser.press([ENTER]);
        browser.await_text("Approve round 1");
        assert_has(&browser.text(), &["<script>window.ran = 1</script>"]);
        assert!(
            fits()
                && browser
                    .value("window.ran ?? document.querySelector('main img, main [href^=java]')")
                    .is_null()
        );

        browser.tab_to("text");
        browser.press("Too wide".chars());
        world.change_the_design("Something else.");
        world.work();
        browser.await_text("A newer version waits");
        assert!(!browser.text().contains("Something else."));
        // The button is disabled, or it is gone because the page was refreshed while a member held the issue.
        assert_eq!(
            browser.value("document.querySelector('#approve:enabled') === null"),
            true
        );
        browser.tab_to("show-changed");
        browser.press([ENTER]);
        browser.await_text("Changes to design since the last round");
        browser.tab_to("reject");
        browser.press([ENTER]);
        browser.await_text("owner rejected #1.");
        world.work();
        browser.await_text("Approve round 3");
        assert_has(&world.feedback(), &["rejected by owner", "Too wide"]);

        let grounds = ["light", "dark"].map(|scheme| {
            browser.emulate(
                "setEmulatedMedia",
                &json!({"features": [{"name": "prefers-color-scheme", "value": scheme}]}),
            );
            browser.value("getComputedStyle(document.body).backgroundColor")
        });
        assert_eq!(grounds, ["rgb(246, 246, 244)", "rgb(17, 19, 24)"]);
        let elsewhere = "performance.getEntriesByType('resource').filter(it => !it.name.startsWith(location.origin))";
        assert_eq!(
            [
                browser.value(elsewhere),
                browser.post("/se/log", &json!({"type": "browser"}))
            ],
            [json!([]), json!([])]
        );
    }
}
