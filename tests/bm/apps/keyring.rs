//! Apps in a real Secret Service, which the test starts on a bus of its own.

use std::fs::{self, File};
use std::os::unix::fs::DirBuilderExt;
use std::process::{Child, Command, Stdio};

use super::{App, VAULT, files_with_secrets, is_installed};
use crate::outside::tracker;
use crate::world::{Forge, Ran, Running, World, assert_has, wait_until};

const SERVICE: &str = "botminter.t.github-app";
const NAMES: [&str; 4] = [
    "github-app-id",
    "github-app-client-id",
    "github-app-private-key",
    "github-installation-id",
];

/// It names no folder of services, so the bus starts nothing of this machine's.
const BUS: &str = r#"<busconfig><type>session</type><listen>ADDRESS</listen><auth>EXTERNAL</auth>
<policy context="default"><allow send_destination="*"/><allow receive_sender="*"/><allow own="*"/></policy></busconfig>"#;

#[test]
#[ignore = "needs dbus-daemon, gnome-keyring-daemon and secret-tool"]
fn apps_live_in_the_secret_service_under_botminters_names() {
    let world = World::new(Forge::fake());
    let session = Session::start(&world);
    let [one, two] = ["one", "two"].map(|slug| App::create(&world, slug, &["acme/team", "acme/app"]));
    let values = |app: &App| [&app.id, &app.client_id, &app.key, &app.installation].map(Clone::clone);

    assert_has(
        &session.bm(&one.hire("01")).stderr,
        &["Its key is in the system keyring."],
    );
    assert_eq!(session.lookup("dev-01"), values(&one));
    assert_eq!(files_with_secrets(&world, &one.key), [""; 0]);
    world.file("epic", "Export");
    session.bm(&["run", "--until-idle"]);
    assert_eq!(tracker::issues(&world)[0].comments[0].author, "one[bot]");

    // Outside the session the member does not fall back on the operator's token.
    let outside = Ran::of(world.bm_command(&["start"]).env_remove("BM_KEYRING"))
        .failed()
        .stderr;
    assert_has(
        &outside,
        &["dev-01's App in the system keyring: there is no session bus"],
    );

    // Entries that BotMinter left are found.
    session.bm(&["hire", "dev"]);
    for (name, value) in NAMES.iter().zip(values(&two)) {
        let mut store = session.command("secret-tool");
        store.args([
            "store",
            "--label",
            name,
            "service",
            SERVICE,
            "username",
            &format!("dev-02/{name}"),
        ]);
        assert!(
            store
                .stdin(File::open(world.write("keys/value", value)).unwrap())
                .status()
                .unwrap()
                .success()
        );
    }
    session.bm(&["credentials", "export", "-o", "keys/export.yml"]);
    assert_has(
        &world.read("keys/export.yml"),
        &["  dev-01:\n", "  dev-02:\n", "installation_id: '701'"],
    );

    session.bm(&["fire", "dev-01", "--keep-app"]);
    session.bm(&["fire", "dev-02"]);
    assert!(is_installed(&world, "one") && !is_installed(&world, "two") && !world.path(VAULT).exists());
    assert_eq!([session.lookup("dev-01"), session.lookup("dev-02")].concat(), [""; 8]);

    world.write("second/config.yml", "keyring_collection: Login\n");
    let mut join = session.command(env!("CARGO_BIN_EXE_bm"));
    join.args(world.init_args("profile", &["--credentials-file", "keys/export.yml"]));
    let joined = Ran::of(join.env("BM_HOME", world.path("second"))).ok().stderr;
    assert_has(&joined, &["The App of dev-01 is in the system keyring."]);
    assert_eq!(session.lookup("dev-01"), values(&one));
    assert_eq!(files_with_secrets(&world, &one.key), [""; 0]);

    // A new collection needs a password from a person, and nobody is there to be asked.
    world.write(
        "second/config.yml",
        world.read("second/config.yml").replace("Login", "Another"),
    );
    let mut hire = session.command(env!("CARGO_BIN_EXE_bm"));
    let hired = Ran::of(hire.args(one.hire("01")).env("BM_HOME", world.path("second")))
        .ok()
        .stderr;
    assert_has(&hired, &["since no keyring took it"]);
    assert_eq!(files_with_secrets(&world, &one.key), ["second/credentials/t.yml"]);
}

struct Session<'a> {
    world: &'a World,
    keyring: Option<Child>,
    _bus: Running,
}

impl<'a> Session<'a> {
    fn start(world: &'a World) -> Self {
        fs::DirBuilder::new().mode(0o700).create(world.path("run")).unwrap();
        let config = world.write("bus.conf", BUS.replace("ADDRESS", &address(world)));
        let bus = Running::start(
            world
                .command("dbus-daemon")
                .args(["--nofork", "--config-file"])
                .arg(config),
        );
        wait_until("the bus listens", || world.path("run/bus").exists());
        let mut session = Self {
            world,
            keyring: None,
            _bus: bus,
        };

        let mut daemon = session.command("gnome-keyring-daemon");
        daemon
            .args(["--foreground", "--unlock", "--components=secrets"])
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        let password = File::open(world.write("keys/password", "dummy")).unwrap();
        session.keyring = Some(daemon.stdin(password).spawn().unwrap());
        wait_until("the keyring takes a secret", || {
            let mut store = session.command("secret-tool");
            store
                .args(["store", "--label", "probe", "service", "probe"])
                .stderr(Stdio::null());
            store
                .stdin(File::open(world.path("keys/password")).unwrap())
                .status()
                .unwrap()
                .success()
        });
        session
    }

    fn command(&self, program: &str) -> Command {
        let mut command = self.world.command(program);
        command
            .env_remove("BM_KEYRING")
            .env("XDG_RUNTIME_DIR", self.world.path("run"));
        // gnome-keyring would look for the login manager on the machine's system bus.
        command.envs(["DBUS_SESSION_BUS_ADDRESS", "DBUS_SYSTEM_BUS_ADDRESS"].map(|name| (name, address(self.world))));
        command
    }

    #[track_caller]
    fn bm(&self, args: &[&str]) -> Ran {
        Ran::of(self.command(env!("CARGO_BIN_EXE_bm")).args(args)).ok()
    }

    /// As another program reads them. Each is empty if it is not there.
    fn lookup(&self, member: &str) -> [String; 4] {
        NAMES.map(|name| {
            let username = format!("{member}/{name}");
            Ran::of(
                self.command("secret-tool")
                    .args(["lookup", "service", SERVICE, "username", &username]),
            )
            .stdout
        })
    }
}

impl Drop for Session<'_> {
    fn drop(&mut self) {
        if let Some(keyring) = &mut self.keyring {
            let _ = keyring.kill();
            let _ = keyring.wait();
        }
    }
}

fn address(world: &World) -> String {
    format!("unix:path={}", world.path("run/bus").display())
}
