//! Hiring with an App, installing it, and firing.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use fake_github::{Fault, THROWAWAY_KEY};
use nix::sys::signal::Signal;
use serde_json::json;

use super::{App, VAULT, browser, install, is_installed, leaks, mode};
use crate::outside::tracker;
use crate::world::{Forge, Ran, World, assert_has};

#[test]
fn an_app_is_made_in_the_browser_and_removed_by_firing() {
    make_and_fire(&World::new(Forge::fake()));
}

#[test]
#[ignore = "needs the hub that BM_TEST_HUB_PROGRAM names"]
fn an_app_is_made_in_the_browser_and_removed_by_firing_on_the_hub() {
    make_and_fire(&World::new(Forge::hub()));
}

fn make_and_fire(world: &World) {
    Ran::of(&mut browser::command(world, &["hire", "clerk"])).ok();
    assert_eq!(world.read("opened"), "");
    assert!(!world.path(VAULT).exists());

    // Ctrl-C between making the App and installing it must not lose the key.
    let hire = ["hire", "dev", "--app", "--save-credentials", "saved.yml"];
    let (hiring, slug) = browser::confirm(world, &hire);
    assert_eq!(slug, "acme-t-dev-02");
    hiring.signal(Signal::SIGKILL);
    hiring.finish();
    assert!(!world.in_workzone("team/members/dev-02").exists());
    let installation = install(world, &slug, &["acme/team", "acme/app"]);
    let hired = Ran::of(&mut browser::command(world, &hire)).ok();
    assert_eq!([hired.stdout, world.read("opened")], ["Hired dev-02.\n", ""]);
    assert_has(
        &hired.stderr,
        &[
            "an earlier try made",
            "dev-02 works as acme-t-dev-02[bot]",
            "holds private keys",
        ],
    );
    assert!(!hired.stderr.contains("lacks"), "{}", hired.stderr);
    let saved = world.read("saved.yml");
    let last_field = format!("      installation_id: '{installation}'\n");
    assert_has(
        &saved,
        &[
            "team: t\nmembers:\n  dev-02:\n    github_app:\n      app_id: '",
            "private_key: |",
            &last_field,
        ],
    );
    assert_eq!(
        (world.read(VAULT), mode(world, VAULT), mode(world, "saved.yml")),
        (saved, 0o600, 0o600)
    );

    let (hiring, second) = browser::confirm(world, &["hire", "dev", "--name", "02", "--app"]);
    install(world, &second, &["acme/team", "acme/app"]);
    let replaced = hiring.finish().ok();
    assert_eq!(replaced.stdout, "Connected dev-02 to the App.\n");
    assert_has(&replaced.stderr, &["Its former App"]);
    assert_has(
        &world.bm(&["doctor"]).stdout,
        &[&format!("app dev-02: {second}[bot] is installed")],
    );
    world.file("epic", "Export");
    world.bm(&["run", "--until-idle", "dev-02"]);
    assert_eq!(tracker::issues(world)[0].comments[0].author, format!("{second}[bot]"));

    let fired = world.bm(&["fire", "dev-02"]).stderr;
    assert_has(
        &fired,
        &[
            "Uninstalled App",
            &format!("/organizations/acme/settings/apps/{second}"),
        ],
    );
    assert!(!is_installed(world, &second) && is_installed(world, &slug));
    assert!(!world.path(VAULT).exists() && !world.in_workzone("dev-02").exists());
}

#[test]
fn an_app_is_installed_on_each_project_and_firing_can_be_repeated() {
    let world = World::new(Forge::fake());
    let app = App::create(&world, "one", &["acme/team"]);
    assert_eq!(world.bm(&app.hire("01")).stdout, "Connected dev-01 to the App.\n");

    a_new_project_gets_the_app_if_the_token_may_install_it(&world);
    saving_credentials_overwrites_no_other_file(&world, &app);
    a_shared_or_kept_app_stays_installed(&world);
    a_failed_uninstall_can_be_repeated(&world, &app);
}

fn a_new_project_gets_the_app_if_the_token_may_install_it(world: &World) {
    for name in ["web", "docs"] {
        world.create_project(name, &[("README.md", "")]);
    }
    world.bm(&["projects", "add", &world.url("web")]);
    let mut as_reviewer = world.bm_command(&["projects", "add", &world.url("docs")]);
    let told = Ran::of(as_reviewer.envs(world.forge.token_of("reviewer"))).ok().stderr;
    assert_has(
        &told,
        &[
            "dev-01: warning: App 100 is not installed on acme/docs",
            "/settings/installations/700",
        ],
    );
    let examined = world.try_bm(&["doctor"]).failed().stdout;
    assert_has(&examined, &["app dev-01: one is not installed on acme/docs"]);
    assert_eq!(
        world.github().app_repos("one").unwrap(),
        ["acme/team", "acme/app", "acme/web"]
    );
}

fn saving_credentials_overwrites_no_other_file(world: &World, app: &App) {
    for name in ["01", "02"] {
        world.bm(&[&app.hire(name)[..], &["--save-credentials", "saved.yml"]].concat());
    }
    assert_has(&world.read("saved.yml"), &["dev-01:", "dev-02:"]);
    world.write("theirs.yml", world.read("saved.yml").replace("team: t", "team: u"));
    for (file, why) in [
        ("theirs.yml", "another team"),
        ("keys/one.pem", "not a file of cred"),
        ("-", "never printed"),
    ] {
        assert_has(&world.refused(&["credentials", "export", "-o", file]), &[why]);
    }
    assert_eq!(world.read("keys/one.pem"), app.key);
}

fn a_shared_or_kept_app_stays_installed(world: &World) {
    assert_has(
        &world.bm(&["members", "show", "dev-02"]).stdout,
        &["GitHub identity: its own App"],
    );
    assert_has(
        &world.bm(&["fire", "dev-02"]).stderr,
        &["stays installed, since dev-01 uses it too"],
    );
    assert_has(
        &world.bm(&["fire", "dev-01", "--keep-app"]).stderr,
        &["stays installed, as installation 700"],
    );
    assert!(is_installed(world, "one") && !world.path(VAULT).exists());
}

fn a_failed_uninstall_can_be_repeated(world: &World, app: &App) {
    world.bm(&app.hire("03"));
    world.github().fail("DELETE /app/installations", 1, Fault::BadGateway);
    assert_has(
        &world.refused(&["fire", "dev-03"]),
        &["Removed dev-03", "still installed", "`bm fire dev-03` again"],
    );
    assert!(is_installed(world, "one") && !world.in_workzone("team/members/dev-03").exists());
    world.bm(&["fire", "dev-03"]);
    assert!(!is_installed(world, "one") && !world.path(VAULT).exists());
}

#[test]
fn bad_credentials_are_refused_without_being_shown_and_change_nothing() {
    let world = World::new(Forge::fake());
    let app = App::create(&world, "one", &["acme/team", "acme/app"]);

    a_wrong_key_or_id_is_refused(&world, &app);
    credentials_are_not_saved_in_a_bad_place(&world, &app);
    flags_that_do_not_fit_together_are_usage_errors(&world);
    a_bad_file_of_credentials_is_refused(&world, &app);
    nothing_was_made(&world);
    half_set_variables_are_refused(&world);
    a_stored_key_stays_private(&world, &app);
    a_local_board_takes_no_app(&world);
}

fn a_wrong_key_or_id_is_refused(world: &World, app: &App) {
    let with = |old: &str, new| {
        app.hire("02")
            .into_iter()
            .map(|arg| if arg == old { new } else { arg })
            .collect::<Vec<_>>()
    };
    world.write("keys/cut.pem", &THROWAWAY_KEY[..600]);
    assert_refused(world, &with(&app.key_file, "absent.pem"), "There is no file absent.pem");
    assert_refused(world, &with(&app.key_file, "keys/cut.pem"), "holds no RSA private key");
    assert_refused(world, &with(&app.id, "999"), "Cannot log in as App 999");
    assert_refused(world, &with(&app.installation, "1"), "`--installation-id 700`");
}

fn credentials_are_not_saved_in_a_bad_place(world: &World, app: &App) {
    let in_clone = world.in_workzone("team/saved.yml").display().to_string();
    for (path, why) in [
        (&*in_clone, "among the team's files"),
        ("no/folder.yml", "does not exist"),
        ("keys", "plain"),
    ] {
        assert_refused(
            world,
            &[&app.hire("02")[..], &["--save-credentials", path]].concat(),
            why,
        );
    }
    assert_refused(
        world,
        &["credentials", "export", "-o", "out.yml"],
        "No member of `t` has an App",
    );
}

fn flags_that_do_not_fit_together_are_usage_errors(world: &World) {
    for flags in [
        &["--reuse-app"][..],
        &["--app-id", "1"],
        &["--app", "--app-id", "1"],
        &["--save-credentials", "x"],
    ] {
        assert_eq!(
            world.try_bm(&[&["hire", "dev"], flags].concat()).code,
            Some(2),
            "{flags:?}"
        );
    }
}

fn a_bad_file_of_credentials_is_refused(world: &World, app: &App) {
    let join = world.init_args("profile", &["--credentials-file", "keys/import.yml"]);
    let member = |id: &str| json!({ "github_app": { "app_id": id, "private_key": app.key, "installation_id": 700 } });
    let files = [
        (json!({ "members": app.key }), "is not a file of credentials"),
        (
            json!({ "members": { "dev-01": member("x") } }),
            "The id of dev-01's App",
        ),
        (json!({ "members": { "../up": member("100") } }), "not a member's name"),
        (
            json!({ "members": { "dev-01": {} } }),
            "holds no `github_app` and no `bridge`",
        ),
    ];
    for (file, why) in files {
        world.write("keys/import.yml", file.to_string());
        assert_refused(world, &join, why);
    }
    world.write(
        "keys/import.yml",
        json!({ "members": { "dev-01": member("100") } }).to_string(),
    );
    let failing = [
        "init",
        "--non-interactive",
        "--team-name",
        "u",
        "--org",
        "nobody",
        "--repo",
        "team",
    ];
    assert_refused(
        world,
        &[&failing[..], &["--credentials-file", "keys/import.yml"]].concat(),
        "nobody",
    );
    for repo in ["acme/taem", "app"] {
        let mistyped = [
            &failing[..4],
            &["--org", "acme", "--repo", repo, "--credentials-file", "keys/import.yml"],
        ];
        assert_refused(world, &mistyped.concat(), "joins a team, and there is none");
    }
}

fn nothing_was_made(world: &World) {
    assert_eq!(
        (world.github().repo_names().len(), world.github().board_titles().len()),
        (2, 1)
    );
    assert!(!world.path(&VAULT.replace("t.yml", "u.yml")).exists());
    assert!(!world.path(VAULT).exists() && !world.in_workzone("team/members/dev-02").exists());
}

fn half_set_variables_are_refused(world: &World) {
    let mut half_set = world.bm_command(&["start"]);
    assert_has(
        &Ran::of(half_set.env("BM_GITHUB_APP_ID_DEV_01", "100")).failed().stderr,
        &["_PRIVATE_KEY_DEV_01"],
    );
}

fn a_stored_key_stays_private(world: &World, app: &App) {
    world.bm(&app.hire("01"));
    let mut in_a_run = world.bm_command(&["credentials", "export", "-o", "out.yml"]);
    in_a_run.envs([("BM_MEMBER", "dev-01"), ("BM_RUN", "r1")]);
    assert_has(
        &Ran::of(&mut in_a_run).failed().stderr,
        &["Only a person may copy keys"],
    );
    fs::set_permissions(world.path(VAULT), fs::Permissions::from_mode(0o644)).unwrap();
    assert_refused(world, &["start"], "chmod 600");
}

fn a_local_board_takes_no_app(world: &World) {
    world.bm(&[
        "init",
        "--non-interactive",
        "--team-name",
        "here",
        "--profile",
        "profile",
    ]);
    assert_refused(world, &["hire", "dev", "--app", "-t", "here"], "has a local board");
}

/// Asserts that `bm` fails with this text and a hint, and shows no part of the key.
#[track_caller]
fn assert_refused(world: &World, args: &[&str], part: &str) {
    let said = world.refused(args);
    assert_has(&said, &[part, "hint: "]);
    assert!(!leaks(&said, THROWAWAY_KEY), "{said}");
}
