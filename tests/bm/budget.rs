//! What runs cost, and the caps that stop them.

use serde_json::json;

use crate::world::{Forge, NO_SANDBOX, Ran, World, assert_has, on_both_boards, wait_until};

const STOPPED: &str = "**Stopped at a budget cap**";

/// Each run costs two dollars.
fn with_budget(forge: Forge, reports: &str, budget: &str) -> World {
    let reports = format!("reports: {reports}, agent_dir");
    let budget = format!("budget: {budget}\n{NO_SANDBOX}");
    let world = World::with(forge, &[("agent_dir", &reports), (NO_SANDBOX, &budget)]);
    for hat in ["designer", "planner", "builder", "reviewer"] {
        world.script(
            hat,
            r#"echo "${BM_BUDGET_USD:-none}" >>"$here/allowances"; as_usual; spend 2"#,
        );
    }
    world
}

fn stops(world: &World, issue: &str) -> usize {
    world
        .comments(issue)
        .iter()
        .filter(|comment| comment.contains(STOPPED))
        .count()
}

on_both_boards! {
    fn an_issue_stops_at_its_cap_with_one_comment_until_an_approver_raises_it(forge) {
        let world = with_budget(forge, "cost", "{issue: 2}");
        let story = world.file("story", "Small");
        world.work();
        world.work();
        assert_eq!((world.status(&story), world.runs().len(), stops(&world, &story)), ("review".into(), 1, 1));
        assert_has(&world.last_comment(&story), &["It has cost $2.00", "`/bm budget issue 4`", "`bm budget issue 1 4`"]);
        assert_has(&world.explain(&story), &["the issue cap is $2.00", "bm budget issue 1 4"]);

        world.comment(&story, "/bm budget issue lots");
        world.work();
        assert_has(&world.last_comment(&story), &["in US dollars"]);
        world.comment(&story, "/bm budget issue $4.50");
        world.work();
        assert_eq!((world.status(&story), world.read("agent/allowances")), ("done".into(), "2\n2.5\n".into()));
    }
}

#[test]
fn the_days_cap_is_shared_by_all_machines_and_announced_once() {
    let world = with_budget(Forge::Local, "cost", "{day: 4}");
    world.file("story", "First");
    world.work();
    let second = world.second_machine();
    let waiting = ["Second", "Third"].map(|title| world.file("story", title));
    let on_second = |args: &[&str]| Ran::of(world.bm_command(args).env("BM_HOME", &second)).ok();
    on_second(&["run", "--until-idle"]);
    world.work();
    assert_eq!(
        (world.runs().len(), waiting.each_ref().map(|issue| stops(&world, issue))),
        (2, [1, 0])
    );
    assert_has(
        &world.explain(&waiting[1]),
        &["today (UTC) have cost $4.00", "bm budget day 8"],
    );

    assert_eq!(world.bm(&["budget", "day", "8"]).stdout, "Today's cap is now $8.00.\n");
    on_second(&["run", "--until-idle"]);
    assert_eq!(
        (world.board(), stops(&world, &waiting[1])),
        (
            ["1 done closed", "2 done closed", "3 build"].map(String::from).into(),
            1
        )
    );
    assert_eq!(
        world.bm(&["budget"]).stdout,
        "Caps: $5.00 per run, $25.00 per issue, $8.00 per day\nSpent today: $8.00\n"
    );
    world.bm(&["budget", "day", "--clear"]);
    assert_eq!(world.json(&["budget"])["caps"]["day"], 4.0);
}

#[test]
fn by_default_a_run_is_cut_off_at_five_dollars_and_its_work_is_saved() {
    let world = World::local();
    world.script(
        "builder",
        "if [ $turn = 1 ]; then echo Half >half.txt; spend 1; spend 6; hold; fi; as_usual",
    );
    let story = world.file("story", "Small");
    world.work();
    assert_eq!(
        (world.of_runs(&story, "result"), stops(&world, &story)),
        (vec![json!("over budget")], 1)
    );
    assert_eq!(world.refs("app", "refs/bm/rescue/1/").len(), 1);
    world.comment(&story, "/bm retry");
    world.work();
    assert_has(&world.last_comment(&story), &["It waits for a higher cap."]);

    world.bm(&["budget", "run", &story, "10"]);
    world.work();
    assert_eq!(world.status(&story), "done");
    assert!(
        !world
            .prompt(&story, "builder", 2)
            .contains("why the last attempt failed")
    );
}

#[test]
fn what_a_run_has_spent_outlives_a_crash() {
    let world = World::with(Forge::Local, &[("poll: 1s", "poll: 1s, lease: 3s")]);
    world.script("builder", "spend 3; hold");
    let story = world.file("story", "Small");
    let running = world.spawn(&["run"]);
    wait_until("the cost is in the record", || {
        world.json(&["cost"])["total"]["usd"] == 3.0
    });
    drop(running);
    assert_eq!(world.of_runs(&story, "result"), ["unfinished"]);
}

#[test]
fn tokens_are_priced_from_the_table_and_costs_add_up_every_way() {
    let world = with_budget(
        Forge::Local,
        "tokens",
        "{day: 100, prices: {default: {input: 1, output: 5}, large: {input: 2, output: 20}}}",
    );
    world.add_to_hat("designer", "model: large");
    let epic = world.file("epic", "Large");
    world.work();
    world.approve(&epic);
    let spent = world.json(&["cost"]);
    let usd = |by: &str, key: &str| spent[by][key]["usd"].as_f64().unwrap();
    assert_eq!(
        [usd("by_issue", "1"), usd("by_issue", "2"), usd("by_epic", "1")],
        [5.5, 3.0, 11.5]
    );
    assert_eq!(
        [
            usd("by_hat", "designer"),
            usd("by_member", "dev-01"),
            usd("by_agent", "script")
        ],
        [4.0, 11.5, 7.5]
    );
    assert_eq!(
        spent["by_day"]
            .as_object()
            .unwrap()
            .values()
            .map(|day| day["runs"].as_u64().unwrap())
            .sum::<u64>(),
        6
    );
    assert_eq!(
        world.bm(&["cost", "--by", "hat", "--issue", "2"]).stdout,
        "Hat       Runs  Input    Cached  Output  Cost\n\
         builder   1     1000000  0       100000  ~$1.50\n\
         reviewer  1     1000000  0       100000  ~$1.50\n\n\
         In all: ~$3.00 for 2 runs. A ~ marks a cost that was worked out from tokens.\n"
    );
    assert_eq!(
        world.bm(&["cost", "--since", "2999-01-01"]).stdout,
        "No runs are recorded.\n"
    );
}

#[test]
fn an_advisory_cap_only_warns() {
    let world = with_budget(Forge::Local, "cost", "{run: 1, issue: 1, advisory: true}");
    let story = world.file("story", "Small");
    assert_has(&world.work(), &["is past an advisory cap. It has cost $4.00"]);
    assert_eq!((world.status(&story), stops(&world, &story)), ("done".into(), 0));
    assert_eq!(world.read("agent/allowances"), "none\nnone\n");
    assert_has(&world.bm(&["cost"]).stdout, &["$4.00 of it counts against no cap."]);
}

#[test]
fn a_chosen_cap_that_cannot_be_enforced_is_an_error() {
    let world = World::bare(Forge::Local);
    let problems = |reports: &str, budget: &str| {
        world.write_profile(&[("agent_dir", &format!("{reports} agent_dir")), (NO_SANDBOX, budget)]);
        let checked = world.try_bm(&["check", "profile"]);
        if checked.code == Some(0) {
            String::new()
        } else {
            checked.stdout
        }
    };
    assert_has(
        &problems("", "budget: {run: 5}"),
        &["botminter.yml:", "`script` reports no usage"],
    );
    assert_has(
        &problems("reports: tokens, model: m,", "budget: {day: 5}"),
        &["Add `m` to `budget.prices`"],
    );
    assert_has(
        &problems("reports: cost,", "budget: {run: five, days: 1}"),
        &["must be US dollars", "unknown key `days`"],
    );
    assert_has(&problems("", "budgets: {run: 5}"), &["unknown key `budgets`"]);
    assert_eq!(
        problems("", "budget: {run: off}") + &problems("", "budget: {run: 5, advisory: [script]}"),
        ""
    );
}

#[test]
fn an_agent_that_fails_to_report_as_promised_is_not_run_on() {
    let world = with_budget(Forge::Local, "cost", "{run: 5}");
    world.script("builder", "as_usual");
    let story = world.file("story", "Small");
    world.work();
    assert_eq!((world.status(&story), world.runs().len()), ("error".into(), 1));
    assert_has(&world.last_comment(&story), &["`script` reported no usage"]);
}

#[test]
fn an_agent_that_stops_itself_at_its_allowance_is_charged_no_attempt() {
    let world = with_budget(Forge::Local, "cost", "{run: 1}");
    world.script("builder", "spend $BM_BUDGET_USD");
    let story = world.file("story", "Small");
    assert_has(&world.work(), &["is idle: #1 waits for a higher cap."]);
    assert_eq!(
        (world.of_runs(&story, "result"), stops(&world, &story)),
        (vec![json!("over budget")], 1)
    );
}

#[test]
fn work_that_keeps_meeting_an_outage_is_bounded_even_if_it_reports_nothing() {
    let world = World::local();
    world.script("builder", "echo Half >half.txt; exit 75");
    let story = world.file("story", "Small");
    world.work();
    assert_has(
        &world.bm(&["budget", "day", "1"]).stderr,
        &["No cap can be relied on for `script`"],
    );
    wait_until("the issue stops", || {
        world.bm(&["resume"]);
        world.work();
        world.status(&story) == "error"
    });
    assert_eq!(world.of_runs(&story, "result"), ["unavailable"; 5]);
}
