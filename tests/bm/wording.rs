//! The messages that people read most, each read whole. Other tests check only the parts that they are about.

use regex_lite::Regex;

use crate::world::{Forge, NO_SANDBOX, Ran, World};

/// What differs from run to run, and what stands for it in a snapshot.
const VARYING: [(&str, &str); 6] = [
    (r"<!-- bm:\S+ -->", "<!-- bm:KEY -->"),
    (r"\d{8}T\d{9}-[0-9a-f]{10}", "RUN"),
    (r"\d{4}-\d\d-\d\dT[\d:.]+Z", "TIME"),
    (r"\b[0-9a-f]{7,40}\b", "COMMIT"),
    (r"\b(\d+m ?)?\d+s\b *", "SECONDS  "),
    // An editor would strip these from the snapshots.
    (r"(?m) +$", ""),
];

fn steady(world: &World, text: &str) -> String {
    let mut text = world.neutral(text);
    for (pattern, placeholder) in VARYING {
        text = Regex::new(pattern)
            .unwrap()
            .replace_all(&text, placeholder)
            .into_owned();
    }
    text
}

/// Returns all that a command prints: its stderr, and then its stdout.
#[track_caller]
fn printed(world: &World, args: &[&str]) -> String {
    let ran = world.bm(args);
    steady(world, &(ran.stderr + &ran.stdout))
}

fn last_comment(world: &World) -> String {
    steady(world, &world.last_comment("1"))
}

#[test]
fn from_a_new_team_to_its_first_merge() {
    let world = World::bare(Forge::Local);
    world.write_profile(&[]);
    let init = world.init_args(
        "profile",
        &["--project", "app.git", "--verify", "sh check.sh", "--hire", "dev"],
    );
    insta::assert_snapshot!(printed(&world, &init), @r"
    Work on app will be merged into its branch `main`.
    Hired dev-01.
    The team repo and its board are in $WORLD/home/.botminter/workspaces/t/team.git.
    Next:
      bm projects check
      bm issue new --type <type> --title <title>
      bm start
    The team t is ready. Its files are in $WORLD/home/.botminter/workspaces/t/team.
    ");
    insta::assert_snapshot!(printed(&world, &["issue", "new", "--type", "story", "--title", "Small"]), @r"
    Filed #1 in build.
    1
    ");
    insta::assert_snapshot!(printed(&world, &["board"]), @r"
    #  Type   Status  Epic  Holder  Title
    1  story  build   -     -       Small
    ");
    insta::assert_snapshot!(printed(&world, &["run", "--until-idle"]), @r"
    dev-01: #1 build: builder is at work
    dev-01: #1 checking: sh check.sh
    dev-01: #1 is now in review
    dev-01: #1 review: reviewer is at work
    dev-01: #1 is now in land
    dev-01: #1 checking: sh check.sh
    dev-01: #1 merged story/1-small into main
    dev-01: #1 merged epic/1-small into main
    dev-01: #1 is now in done
    dev-01: #1 is closed
    Nothing more to do for now. `bm board` shows what waits.
    ");
}

#[test]
fn at_a_gate() {
    let world = World::local();
    world.file("epic", "Export");
    world.work();
    insta::assert_snapshot!(last_comment(&world), @r"
    ### 🦸 dev-01 — TIME

    **Review requested: `design-gate`**

    **design**: `projects/app/knowledge/design-1.md` at COMMIT

    > Design, draft 1.

    Read it in full with `bm issue read 1`.

    Reply `Approved`, or `Rejected: <what to change>`, as the first line of a new comment (or use `bm approve` and `bm reject`). Approval leads to `plan`, rejection to `design`.

    <!-- bm:KEY -->
    ");
    insta::assert_snapshot!(printed(&world, &["explain", "1"]), @r"
    #1 Export
    Status: design-gate

    Why: It waits for a decision. `bm issue read 1` shows on what.
    Next: `bm approve 1` or `bm reject 1 -m <why>`, from a person with write access.

    Documents: epic/1-export in the team repo; `bm issue read 1` prints them

    Started               Member  Hat       Agent   Result  Time  Cost
    TIME  dev-01  designer  script  done    SECONDS  -
    ");

    world.comment("1", "Approved once CI passes");
    world.work();
    insta::assert_snapshot!(last_comment(&world), @r"
    ### 🦸 dev-01 — TIME

    That did not count as a decision. Reply `Approved`, or `Rejected: <what to change>`, as the first line of a new comment (or use `bm approve` and `bm reject`). An approval takes no condition or question, and an edited comment is ignored.

    <!-- bm:KEY -->
    ");
    insta::assert_snapshot!(printed(&world, &["reject", "1", "-m", "Use CSV"]), @"Rejected #1.");
}

#[test]
fn when_a_hat_asks_a_question_or_is_blocked() {
    let world = World::local();
    world.script(
        "designer",
        "if [ $turn = 1 ]; then answer questions 'CSV or JSON?'; else answer blocked 'No API.'; fi",
    );
    world.file("epic", "Export");
    world.work();
    insta::assert_snapshot!(last_comment(&world), @r"
    ### 🦸 dev-01 — TIME

    **Questions from `designer`**

    > CSV or JSON?

    Answer in a new comment, in your own words, and the work goes on.

    <!-- bm:KEY -->
    ");

    world.comment("1", "CSV");
    world.work();
    insta::assert_snapshot!(last_comment(&world), @r"
    ### 🦸 dev-01 — TIME

    **Stopped: this needs a person**

    `designer` is blocked.

    > No API.

    To try again, comment `/bm retry` or move the card to `design`. What an approver writes here first is passed on.

    <!-- bm:KEY -->
    ");
}

#[test]
fn when_the_attempts_run_out() {
    let world = World::with(Forge::Local, &[("limits: {", "limits: {attempts: 1, ")]);
    world.script("builder", "as_usual; touch broken");
    world.file("story", "Small");
    world.work();
    insta::assert_snapshot!(last_comment(&world), @r"
    ### 🦸 dev-01 — TIME

    **Stopped: this needs a person**

    It failed 1 attempt. The last: The verify command `sh check.sh` exited with 1.

    > ```text
    >
    > ```
    >
    > All of its output is in `1-RUN.log` among dev-01's transcripts.

    To try again, comment `/bm retry` or move the card to `build`. What an approver writes here first is passed on.

    <!-- bm:KEY -->
    ");
    insta::assert_snapshot!(printed(&world, &["explain", "1"]), @r"
    #1 Small
    Status: error

    Why: The team stopped work on it. It failed 1 attempt. The last: The verify command `sh check.sh` exited with 1.
    Next: Fix the cause, then run `bm issue move 1 build`.

    Documents: epic/1-small in the team repo; `bm issue read 1` prints them
    Unfinished work: git fetch $WORLD/home/.botminter/workspaces/t/team.git refs/bm/rescue/1/RUN-team
    Unfinished work: git fetch $WORLD/app.git refs/bm/rescue/1/RUN-code

    Started               Member  Hat      Agent   Result  Time  Cost
    TIME  dev-01  builder  script  failed  SECONDS  -
    ");
}

#[test]
fn at_a_budget_cap() {
    let budget = format!("budget: {{issue: 2}}\n{NO_SANDBOX}");
    let world = World::with(
        Forge::Local,
        &[("agent_dir", "reports: cost, agent_dir"), (NO_SANDBOX, &budget)],
    );
    world.script("builder", "as_usual; spend 2");
    world.file("story", "Small");
    world.work();
    insta::assert_snapshot!(last_comment(&world), @r"
    ### 🦸 dev-01 — TIME

    **Stopped at a budget cap**

    It has cost $2.00, and the issue cap is $2.00. Any unfinished work is saved.

    To go on, comment `/bm budget issue 4` or run `bm budget issue 1 4`. To raise it for good, change `budget.issue` in botminter.yml.

    <!-- bm:KEY -->
    ");
}

#[test]
fn when_github_refuses_the_token() {
    let world = World::bare(Forge::fake());
    let mut init = world.bm_command(&world.init_args("agentic-sdlc-minimal", &[]));
    let said = Ran::of(init.env("GH_TOKEN", "expired")).failed().stderr;
    let address = world.github().url().replace("http://", "");
    insta::assert_snapshot!(said.replace(&address, "HOST"), @r"
    error: Cannot look up acme: GitHub answered 401 (Bad credentials)
    hint: The token is wrong or has expired. Set GH_TOKEN to a new one, or run `gh auth login --scopes project`.
    ");
}
