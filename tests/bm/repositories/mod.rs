//! Projects as people really have them: what a workspace holds, what lands, and whom a failed check blames.

mod attributes;
mod blame;
mod branches;
mod clone;
mod commits;
mod ignored_files;
mod large;
mod lfs;
mod lost_work;
mod submodules;
mod working_copy;

use crate::world::World;

impl World {
    /// Adds keys to the project `app`, each on a line of its own, and pushes that.
    fn add_to_project(&self, keys: &[&str]) {
        let added: String = keys.iter().map(|key| format!("{key}\n    ")).collect();
        self.edit_manifest("verify:\n", &format!("{added}verify:\n"));
    }

    /// Makes these commands the project's one check.
    fn set_check(&self, commands: &str) {
        self.clone_of("app")
            .push("main", &[("check.sh", &format!("set -e\n{commands}\n"))]);
    }

    /// Runs shell commands in a person's clone of a repository, and pushes its `main`.
    #[track_caller]
    fn change(&self, repo: &str, commands: &str) {
        let clone = self.clone_of(repo);
        self.shell(
            &clone.dir,
            &format!("{commands}\ngit push --quiet --follow-tags origin HEAD:main"),
        );
    }

    #[track_caller]
    fn shell(&self, dir: &std::path::Path, commands: &str) -> String {
        let mut command = self.command("sh");
        for role in ["AUTHOR", "COMMITTER"] {
            command
                .env(format!("GIT_{role}_NAME"), "owner")
                .env(format!("GIT_{role}_EMAIL"), "owner@example.test");
        }
        crate::world::Ran::of(command.current_dir(dir).args(["-ec", commands]))
            .ok()
            .stdout
    }

    /// Adds to the operator's `~/.gitconfig`.
    fn configure_git(&self, text: &str) {
        self.write("home/.gitconfig", self.read_or_empty("home/.gitconfig") + text + "\n");
    }

    /// Files a story and lets the team work. Gives its number.
    #[track_caller]
    fn story(&self) -> String {
        let issue = self.file("story", "Small");
        self.work();
        issue
    }

    /// Asserts that a story lands with one run of each hat.
    #[track_caller]
    fn lands_at_the_first_try(&self) -> String {
        let issue = self.file("story", "Small");
        let said = self.work();
        assert_eq!(self.status(&issue), "done", "{said}");
        let runs: Vec<_> = self
            .runs()
            .into_iter()
            .filter(|run| run.starts_with(&format!("{issue} ")))
            .collect();
        assert_eq!(
            runs,
            [format!("{issue} builder"), format!("{issue} reviewer")],
            "{said}"
        );
        said
    }

    /// The builder does this at its first turn, and its usual work at the second. Gives the fault that it was told.
    #[track_caller]
    fn fault_of(&self, first_turn: &str) -> String {
        self.script(
            "builder",
            &format!("if [ $turn = 1 ]; then\n{first_turn}\nanswer done Built; else as_usual; fi"),
        );
        let issue = self.file("story", "Small");
        let said = self.work();
        assert_eq!(self.status(&issue), "done", "{said}");
        let prompt = self.prompt(&issue, "builder", 2);
        prompt
            .split_once("why the last attempt failed")
            .unwrap()
            .1
            .split_once("</input>")
            .unwrap()
            .0
            .to_owned()
    }

    /// The folder that holds the issue's work which no commit could take.
    #[track_caller]
    fn set_aside(&self, issue: &str) -> std::path::PathBuf {
        self.json(&["explain", issue])["set_aside"][0].as_str().unwrap().into()
    }

    fn files_on_main(&self) -> Vec<String> {
        self.remote("app", &["ls-tree", "-r", "--name-only", "main"])
            .lines()
            .map(str::to_owned)
            .collect()
    }
}
