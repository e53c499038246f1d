//! Members at work as their Apps: who writes, where the secrets go, and tokens that end during a run.

use std::collections::BTreeSet;

use serde_json::json;

use super::{App, VAULT, files_with_secrets, headless, leaks, mode};
use crate::outside::tracker;
use crate::world::{Forge, Ran, World, assert_has, wait_until, write_script};

const BOTH: [&str; 2] = ["acme/team", "acme/app"];

#[test]
fn a_team_of_apps_finishes_an_epic_with_no_operator_token_and_leaks_nothing() {
    finish_an_epic(&World::new(Forge::fake()));
}

#[test]
#[ignore = "needs the hub that BM_TEST_HUB_PROGRAM names"]
fn a_team_of_apps_finishes_an_epic_on_the_hub() {
    finish_an_epic(&World::new(Forge::hub()));
}

/// One App reaches the server in an exported file, and the other in variables.
fn finish_an_epic(world: &World) {
    let [one, two] = ["one", "two"].map(|slug| App::create(world, slug, &BOTH));
    world.bm(&one.hire("01"));
    world.bm(&["hire", "dev"]);
    world.bm(&["teams", "sync", "--repos"]);
    assert_has(
        &world.bm(&["credentials", "export", "-o", "export.yml"]).stderr,
        &["warning: ", "private keys"],
    );
    Ran::of(&mut headless(
        world,
        &world.init_args("profile", &["--credentials-file", "export.yml"]),
    ))
    .ok();
    let refused = |args| Ran::of(&mut headless(world, args)).failed().stderr;
    assert_has(&refused(&["start"]), &["dev-02 has no App on this machine"]);
    assert_has(
        &refused(&["issue", "new", "--type", "epic", "--title", "A bot's"]),
        &["No GitHub token"],
    );

    write_script(
        &world.path("bin/claude"),
        &format!("env >'{}'", world.path("conversation").display()),
    );
    Ran::of(headless(world, &["minty"]).env("BM_GITHUB_APP_PRIVATE_KEY_DEV_02", &two.key)).ok();
    assert_has(&world.read("conversation"), &["BM_HOME="]);

    let git = Ran::of(world.command("sh").args(["-c", "command -v git"])).ok().stdout;
    let noted = format!(
        "echo \"$*\" >>'{}'; exec '{}' \"$@\"",
        world.path("git-arguments").display(),
        git.trim()
    );
    write_script(&world.path("bin/git"), &noted);
    world.script("builder", "env | tee \"$here/environment\" >environment.txt; as_usual");
    let mut said = String::new();
    let mut work = |members: &[&str]| {
        let mut run = headless(world, &[&["run", "--until-idle"], members].concat());
        run.env("BM_GITHUB_APP_ID_DEV_02", &two.id)
            .env("BM_GITHUB_INSTALLATION_ID_DEV_02", &two.installation);
        said += &Ran::of(run.env("BM_GITHUB_APP_PRIVATE_KEY_DEV_02", two.key.replace('\n', "\\n")))
            .ok()
            .stderr;
    };
    let epic = world.file("epic", "Export orders");
    work(&["dev-02"]);
    world.bm(&["approve", &epic]);
    work(&[]);
    // The epic's pull request may take a number between them.
    let board = world.board();
    let (numbers, states): (Vec<_>, Vec<_>) = board.iter().filter_map(|row| row.split_once(' ')).unzip();
    assert_eq!(states, ["accept", "done closed", "done closed"]);
    world.bm(&["approve", &epic]);
    work(&["dev-01"]);
    assert_eq!((world.status(&epic), world.runs().len()), ("done".into(), 6));
    assert_eq!(
        world
            .file_at("app", "main", &format!("feature-{}.txt", numbers[2]))
            .unwrap(),
        "Built in turn 1\n"
    );

    let mut authors = BTreeSet::new();
    for comment in tracker::issues(world).into_iter().flat_map(|issue| issue.comments) {
        let header = comment.body.lines().next().unwrap();
        let signed = [("dev-01", "one[bot]"), ("dev-02", "two[bot]")]
            .into_iter()
            .find(|(name, _)| header.contains(name));
        assert_eq!(comment.author, signed.map_or("owner", |(_, bot)| bot), "{header}");
        assert!(!leaks(&comment.body, &two.key));
        authors.insert(comment.author);
    }
    assert!(authors.contains("two[bot]") && authors.contains("owner"), "{authors:?}");

    let environment = world.read("agent/environment");
    let arguments = world.read("git-arguments");
    assert!(environment.contains("BM_MEMBER=") && !environment.contains("BM_GIT") && arguments.contains("push"));
    let history = ["team", "app"]
        .map(|repo| world.remote(repo, &["log", "--all", "--patch"]))
        .concat();
    let meant = ["export.yml", VAULT, "server/credentials/t.yml"];
    for key in [&one.key, &two.key] {
        assert!(!leaks(&said, key) && !leaks(&history, key));
        assert!(
            files_with_secrets(world, key)
                .iter()
                .all(|file| meant.contains(&file.as_str()))
        );
    }
    assert_eq!(files_with_secrets(world, &one.key), meant);
    assert_eq!(meant.map(|file| mode(world, file)), [0o600; 3]);
}

#[test]
fn a_token_is_renewed_when_it_is_refused_and_before_it_expires() {
    let world = World::new(Forge::fake());
    let github = world.github();
    world.bm(&App::create(&world, "one", &BOTH).hire("01"));
    let minted = || {
        github
            .requests()
            .iter()
            .filter(|request| request.ends_with("/access_tokens"))
            .count()
    };

    // From here the operator's token is refused too, so git and the API have only the App's.
    let story = world.file("story", "Small");
    world.script("builder", "hold; as_usual");
    let running = world.spawn(&["run", "--until-idle"]);
    world.await_hold();
    github.revoke_token("owner");
    github.expire_app_tokens();
    world.release();
    running.finish().ok();
    github.clear_faults();
    assert_eq!(
        (world.status(&story), world.runs().len(), minted()),
        ("done".into(), 2, 2)
    );

    // The fake refuses none of these, so each further one was asked for in good time.
    github.set_app_token_lifetime(2);
    std::fs::remove_file(world.path("agent/holding")).unwrap();
    std::fs::remove_file(world.path("agent/released")).unwrap();
    world.script("designer", "hold; as_usual");
    world.file("epic", "Long");
    let running = world.spawn(&["run", "--until-idle"]);
    world.await_hold();
    let before = minted();
    assert!(before >= 3, "{before}");
    wait_until("the token is renewed during the run", || minted() > before);
    world.release();
    running.finish().ok();

    github.fail(
        "/access_tokens",
        usize::MAX,
        fake_github::Fault::Reply(404, json!({ "message": "Not Found" })),
    );
    assert_has(
        &world.refused(&["start"]),
        &["Cannot get a token for dev-01 from App 100", "--reuse-app"],
    );
}

#[test]
#[ignore = "needs the hub that BM_TEST_HUB_PROGRAM names"]
fn a_run_outlasts_its_token_on_the_hub() {
    let world = World::new(Forge::hub());
    world.bm(&App::create(&world, "one", &BOTH).hire("01"));
    world.hub().control("settings", &json!({ "token_lifetime": 6 }));
    for target in ["git", "api"] {
        world.hub().control(
            "faults",
            &json!({ "kind": "token_expiry", "login": "one[bot]", "target": target, "skip": 3 }),
        );
    }
    world.script("builder", "sleep 7; as_usual");
    let story = world.file("story", "Small");
    world.work();
    assert_eq!((world.status(&story), world.runs().len()), ("done".into(), 2));
    assert_eq!(world.hub().counters()["faults"], 2);
}
