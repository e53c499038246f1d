//! Real toolchains in the default sandbox, each with a private registry whose login the job must not see.

use std::process::Command;

use super::registry;
use crate::world::{Ran, World, assert_has};

const PASSWORD: &str = "hunter2";

/// Shell that makes the current folder a Python project named `$name`.
const PYTHON_PROJECT: &str = r#"
    mkdir -p src/$name; cp $WORLD/backend.py .
    printf '[project]\nname = "%s"\nversion = "1.0"\n' $name >pyproject.toml
    printf '[build-system]\nrequires = []\nbuild-backend = "backend"\nbackend-path = ["."]\n' >>pyproject.toml"#;

/// An operator's machine. Their shell and `bm` have the same variables.
struct Machine {
    world: World,
    variables: Vec<(String, String)>,
}

impl Machine {
    fn new() -> Self {
        Self::guarded("{sandbox: required, caches: [WORLD/agent]}")
    }

    fn guarded(guard: &str) -> Self {
        let world = World::guarded(guard);
        world.write("backend.py", include_str!("backend.py"));
        let real_home = std::env::home_dir().unwrap();
        let own_folders = [".local/bin", ".local/share/pnpm"].map(|name| world.path("home").join(name));
        let path = std::env::var("PATH").unwrap();
        let variables = [
            ("WORLD", world.path("").display().to_string()),
            ("HOST", registry::serve(&world)),
            (
                "PATH",
                format!("{}:{}:{path}", own_folders[0].display(), own_folders[1].display()),
            ),
            // With a scratch home, this says where the real toolchains are.
            (
                "RUSTUP_HOME",
                std::env::var("RUSTUP_HOME").unwrap_or(real_home.join(".rustup").display().to_string()),
            ),
        ];
        let mut variables = variables.map(|(name, value)| (name.to_owned(), value)).to_vec();
        variables.extend(std::env::var("PYENV_ROOT").map(|root| ("PYENV_ROOT".to_owned(), root)));
        Self { world, variables }
    }

    /// The value may use the other variables.
    fn export(&mut self, name: &str, value: &str) {
        let value = self.shell("home", &format!("printf %s \"{value}\""));
        self.variables.push((name.to_owned(), value));
    }

    /// Runs a script as the operator, in a folder of the world.
    #[track_caller]
    fn shell(&self, folder: &str, script: &str) -> String {
        std::fs::create_dir_all(self.world.path(folder)).unwrap();
        let mut shell = self.with_variables(self.world.command("sh"));
        // Java would otherwise use the real home folder.
        shell.env(
            "JAVA_TOOL_OPTIONS",
            format!("-Duser.home={}", self.world.path("home").display()),
        );
        Ran::of(shell.current_dir(self.world.path(folder)).args(["-ec", script]))
            .ok()
            .stdout
    }

    /// Pushes the files that a script makes in the operator's checkout.
    #[track_caller]
    fn project(&self, script: &str) {
        self.shell("", "git clone -q app.git checkout");
        let identity = "-c user.name=Owner -c user.email=owner@example.com";
        self.shell(
            "checkout",
            &format!("{script}\ngit add -A; git {identity} commit -qm Start; git push -q"),
        );
    }

    fn with_variables(&self, mut command: Command) -> Command {
        command.envs(self.variables.iter().cloned());
        command
    }

    /// Files a story and lets the team work. Gives the story's number.
    fn work(&self) -> String {
        let story = self.world.file("story", "Small");
        Ran::of(&mut self.with_variables(self.world.bm_command(&["run", "--until-idle"]))).ok();
        story
    }

    /// The agent runs the script, which must succeed, and must find the password nowhere in its home or variables.
    #[track_caller]
    fn agent_runs(&self, script: &str) {
        self.world.write("agent/build.sh", script);
        let search = format!(
            r#"{{ env; find ~/ -type f -size -9k ! -path '*/.botminter/*' -exec cat {{}} +; }} | grep -a {PASSWORD}"#
        );
        let build = r#"sh -ex "$here/build.sh" >"$here/log" 2>&1 && echo built >"$here/result" || true"#;
        self.world.script(
            "builder",
            &format!("{build}\n{search} >>\"$here/result\" || true; as_usual"),
        );
        self.world.write("agent/result", "");
        let story = self.work();
        assert_eq!(
            self.world.read("agent/result"),
            "built\n",
            "{}",
            self.world.read_or_empty("agent/log")
        );
        assert_eq!(self.world.status(&story), "done", "{}", self.world.last_comment(&story));
        let landed = self.world.remote("app", &["log", "--format=", "--name-only", "main"]);
        assert!(!landed.contains("pnpm-store"), "{landed}");
    }

    /// It must build before the operator has used the tool and after, and leave `download` in the member's caches.
    #[track_caller]
    fn builds(&self, script: &str, download: &str) {
        self.agent_runs(script);
        let caches = self.world.in_workzone(".members/dev-01/caches");
        assert!(
            caches.join(download).exists(),
            "{}",
            self.shell("", &format!("find {}", caches.display()))
        );
        self.shell("checkout", script);
        self.agent_runs(script);
    }

    /// What the issue says after a story whose check is this script.
    fn failure_of(&self, check: &str) -> String {
        self.world.write("agent/check.sh", check);
        let script = self.world.path("agent/check.sh");
        self.world
            .script("builder", &format!("cp {} check.sh; as_usual", script.display()));
        let story = self.work();
        self.world.comments(&story).join("\n")
    }

    fn publish_to_npm(&self) {
        self.shell(
            "registry",
            r#"mkdir package; printf '#!/usr/bin/env node\n' >package/index.js
               about='"name": "dep", "version": "1.0.0", "bin": {"dep": "index.js"}'
               echo "{$about}" >package/package.json; mkdir files; tar czf files/dep-1.0.0.tgz package
               dist="{\"tarball\": \"http://$HOST/files/dep-1.0.0.tgz\", \"shasum\": \"$(sha1sum files/* | cut -c-40)\"}"
               echo "{\"name\": \"dep\", \"dist-tags\": {\"latest\": \"1.0.0\"}, \"time\": {\"1.0.0\": \"2020-01-01T00:00:00Z\"},
                      \"versions\": {\"1.0.0\": {$about, \"dist\": $dist}}}" >dep"#,
        );
        self.project(
            r#"mkdir web; printf 'node_modules\n.yarn\n.pnp.*\n*lock*\n' >.gitignore
               echo '{"name": "app", "dependencies": {"dep": "1.0.0"}}' >web/package.json"#,
        );
    }

    fn write_npmrc(&self, path: &str) {
        self.shell(
            "home",
            &format!(r#"printf 'registry=http://%s/\n//%s/:_authToken={PASSWORD}\n' $HOST $HOST >{path}"#),
        );
    }

    fn publish_to_python_index(&self) {
        self.shell(
            "dep",
            &format!(
                r#"name=dep; {PYTHON_PROJECT}
                   echo 'def main(): print("dep ran")' >src/dep/__init__.py; mkdir ../registry/dep
                   wheel=$(python3 -c 'import backend; print(backend.build_wheel("../registry/dep"))')
                   echo "<a href=\"$wheel\">$wheel</a>" >../registry/dep/index.html"#
            ),
        );
        self.project(&format!(
            r#"name=app; {PYTHON_PROJECT}
               echo 'def main(): print("old")' >src/app/__init__.py; printf '.venv\n.tox\n__pycache__\nuv.lock\n' >.gitignore
               printf '[dependency-groups]\ndev = ["dep"]\n' >>pyproject.toml
               printf '[testenv]\npackage = wheel\ndeps = dep\ncommands = dep\n' >tox.ini"#
        ));
    }

    fn publish_to_maven(&self) {
        self.shell(
            "registry/test/dep/1",
            "echo '<project><modelVersion>4.0.0</modelVersion><groupId>test</groupId><artifactId>dep</artifactId>\
             <version>1</version><packaging>pom</packaging></project>' >dep-1.pom; echo text >dep-1.txt",
        );
    }
}

#[test]
#[ignore = "needs bubblewrap and npm"]
fn npm_works_with_settings_that_a_variable_has_moved() {
    let mut machine = Machine::new();
    machine.publish_to_npm();
    machine.write_npmrc("moved-npmrc");
    machine.export("NPM_CONFIG_USERCONFIG", "$HOME/moved-npmrc");
    machine.builds("cd web; npm install --no-audit; node -r dep -e 0", ".npm/_cacache");
}

#[test]
#[ignore = "needs bubblewrap and pnpm"]
fn pnpm_works_and_keeps_the_operators_global_programs() {
    let mut machine = Machine::new();
    machine.publish_to_npm();
    machine.write_npmrc(".npmrc");
    machine.export("PNPM_HOME", "$HOME/.local/share/pnpm");
    let build = "cd web; rm -rf node_modules; pnpm install; node -r dep -e 0";
    machine.agent_runs(build);
    assert!(
        machine
            .world
            .in_workzone(".members/dev-01/caches/.cache/pnpm-store")
            .exists()
    );
    machine.shell("home", "pnpm add --global dep");
    machine.agent_runs(&format!("{build}; dep"));
}

#[test]
#[ignore = "needs bubblewrap and the first Yarn"]
fn classic_yarn_works() {
    let mut machine = Machine::new();
    // As root, the operator's Yarn would otherwise write below /usr/local. The job does not inherit this.
    machine.export("XDG_CACHE_HOME", "$HOME/.cache");
    machine.publish_to_npm();
    machine.shell(
        "home",
        &format!(r#"printf 'registry "http://%s/"\n"_authToken" {PASSWORD}\n' $HOST >.yarnrc"#),
    );
    machine.builds("cd web; yarn install; node -r dep -e 0", ".cache/yarn");
}

#[test]
#[ignore = "needs bubblewrap, corepack, and a current Yarn as `yarn-berry`"]
fn current_yarn_works_through_corepack() {
    let mut machine = Machine::new();
    machine.publish_to_npm();
    machine.shell(
        "registry",
        r#"version=$(yarn-berry --version); mkdir -p berry/package/bin @yarnpkg/cli-dist
           cp "$(readlink -f "$(command -v yarn-berry)")" berry/package/bin/yarn.js; tar czf files/yarn.tgz -C berry package
           echo "{\"dist\": {\"tarball\": \"http://$HOST/files/yarn.tgz\"}}" >@yarnpkg/cli-dist/$version
           echo "yarn@$version+sha1.$(sha1sum berry/package/bin/yarn.js | cut -c-40)" >../agent/yarn
           printf 'npmRegistryServer: http://%s\nunsafeHttpWhitelist: [127.0.0.1]\nenableTelemetry: false\n' $HOST >~/.yarnrc.yml
           echo 'npmAuthToken: hunter2' >>~/.yarnrc.yml"#,
    );
    machine.export("COREPACK_NPM_REGISTRY", "http://$HOST");
    let yarn = format!("corepack {}", machine.world.read("agent/yarn").trim());
    machine.builds(
        &format!("cd web; {yarn} install; {yarn} node -r dep -e 0"),
        ".yarn/berry/cache",
    );
    // The operator's own Yarn and default version serve too.
    machine.shell(
        "home",
        &format!("corepack install --global {}", machine.world.read("agent/yarn").trim()),
    );
    std::fs::remove_file(machine.world.path("registry/files/yarn.tgz")).unwrap();
    std::fs::remove_dir_all(machine.world.in_workzone(".members/dev-01/caches/.cache/node")).unwrap();
    machine.agent_runs("cd /; corepack yarn --version");
}

#[test]
#[ignore = "needs bubblewrap and uv"]
fn uv_and_uvx_work_and_keep_the_operators_tools() {
    let mut machine = Machine::new();
    machine.publish_to_python_index();
    machine.export("XDG_CONFIG_HOME", "$HOME/settings");
    let index = format!(r#"printf '[[index]]\nurl = "http://ada:{PASSWORD}@%s/"\ndefault = true\n' $HOST >uv.toml"#);
    machine.shell("home/settings/uv", &index);
    let build = "uv sync; uv run app; uvx dep";
    machine.agent_runs(build);
    assert!(machine.world.in_workzone(".members/dev-01/caches/.cache/uv").exists());
    machine.shell("home", "uv tool install dep");
    machine.agent_runs(&format!("{build}; dep; uvx --from . app"));
}

#[test]
#[ignore = "needs bubblewrap, Python and tox"]
fn pip_and_tox_work() {
    let machine = Machine::new();
    machine.publish_to_python_index();
    machine.shell(
        "home/.config/pip",
        &format!(r"printf '[global]\nindex-url = http://ada:{PASSWORD}@%s/\n' $HOST >pip.conf"),
    );
    machine.agent_runs("python3 -m venv .venv; .venv/bin/pip install dep; .venv/bin/dep; tox -e py");
}

#[test]
#[ignore = "needs bubblewrap and cargo"]
fn cargo_works_with_a_mirror() {
    let machine = Machine::new();
    machine.shell(
        "registry",
        r#"mkdir -p dep-1.0.0/src 3/d ~/.cargo; touch dep-1.0.0/src/lib.rs
           printf '[package]\nname = "dep"\nversion = "1.0.0"\n' >dep-1.0.0/Cargo.toml; tar czf dep.crate dep-1.0.0
           echo "{\"dl\": \"http://$HOST/{crate}.crate\"}" >config.json
           echo "{\"name\":\"dep\",\"vers\":\"1.0.0\",\"deps\":[],\"features\":{},\"cksum\":\"$(sha256sum dep.crate | cut -c-64)\"}" >3/d/dep
           printf '[source.crates-io]\nreplace-with = "corp"\n[registries.corp]\nindex = "sparse+http://%s/"\n' $HOST >~/.cargo/config.toml
           echo 'token = "hunter2"' >>~/.cargo/config.toml"#,
    );
    machine.project(
        r#"mkdir src; touch src/lib.rs; printf 'target\nCargo.lock\n' >.gitignore
           printf '[package]\nname = "app"\n[dependencies]\ndep = "1"\n[workspace]\n' >Cargo.toml"#,
    );
    machine.builds("cargo build", "registry/cache");
}

#[test]
#[ignore = "needs bubblewrap, Go and Python"]
fn go_works_with_a_proxy_and_a_moved_gopath() {
    let mut machine = Machine::new();
    machine.shell(
        "registry/a.test/dep/@v",
        r#"module=a.test/dep@v1.0.0; mkdir -p $module ~/.config/go; echo 'module a.test/dep' | tee $module/go.mod >v1.0.0.mod
           echo 'package dep' >$module/dep.go; echo '{"Version": "v1.0.0"}' >v1.0.0.info
           python3 -c 'import sys, zipfile; z = zipfile.ZipFile("v1.0.0.zip", "w"); [z.write(f) for f in sys.argv[1:]]; z.close()' $module/*
           printf 'GOPROXY=http://%s\nGONOSUMDB=a.test\nGOFLAGS=-modcacherw\nGOAUTH=hunter2\n' $HOST >~/.config/go/env"#,
    );
    machine.export("GOPATH", "$WORLD/gopath");
    machine.project(
        r#"printf 'module app\ngo 1.19\nrequire a.test/dep v1.0.0\n' >go.mod; echo go.sum >.gitignore
           printf 'package app\nimport _ "a.test/dep"\n' >app.go"#,
    );
    machine.builds("go mod tidy; go build", "go/pkg/mod/a.test");
}

#[test]
#[ignore = "needs bubblewrap and Maven"]
fn java_with_maven_works() {
    let machine = Machine::new();
    machine.publish_to_maven();
    machine.shell(
        "home/.m2",
        r#"echo "<settings><servers><server><id>corp</id><username>ada</username><password>hunter2</password></server></servers>
           <mirrors><mirror><id>corp</id><mirrorOf>*</mirrorOf><url>http://$HOST/</url></mirror></mirrors></settings>" >settings.xml"#,
    );
    machine.project(
        "echo '<project><modelVersion>4.0.0</modelVersion><artifactId>app</artifactId><parent><groupId>test</groupId>\
         <artifactId>dep</artifactId><version>1</version></parent></project>' >pom.xml",
    );
    machine.builds("mvn --batch-mode validate", ".m2/repository/test/dep/1/dep-1.pom");
}

#[test]
#[ignore = "needs bubblewrap and Gradle"]
fn java_with_gradle_works() {
    let machine = Machine::new();
    machine.publish_to_maven();
    machine.shell(
        "home/.gradle/init.d",
        r#"echo "allprojects { repositories { maven { url 'http://$HOST/'
                 if (it.hasProperty('allowInsecureProtocol')) allowInsecureProtocol = true
                 credentials { username 'ada'; password 'hunter2' } } } }" >corp.gradle
           printf 'deploy=hunter2\norg.gradle.daemon=false\n' >../gradle.properties"#,
    );
    machine.project(
        r#"echo .gradle >.gitignore; touch settings.gradle
           printf '%s\n' 'configurations { used }' 'dependencies { used "test:dep:1@txt" }' \
               'task fetch { doLast { println configurations.used.singleFile } }' >build.gradle"#,
    );
    machine.builds("gradle fetch", ".gradle/caches/modules-2");
}

#[test]
#[ignore = "needs bubblewrap, CMake and autotools"]
fn a_reviewer_builds_with_cmake_and_autotools() {
    let machine = Machine::new();
    machine.project(
        r#"mkdir src; echo 'int main(void) { return 0; }' >src/app.c
           printf 'cmake_minimum_required(VERSION 3.10)\nproject(app C)\nadd_executable(app src/app.c)\n' >CMakeLists.txt
           printf '%s\n' 'AC_INIT([app], [1])' 'AM_INIT_AUTOMAKE([foreign])' AC_PROG_CC \
               'AC_CONFIG_FILES([Makefile src/Makefile])' AC_OUTPUT >configure.ac
           echo 'SUBDIRS = src' >Makefile.am; echo 'bin_PROGRAMS = app' >src/Makefile.am
           printf '%s\n' build Makefile '*.in' '*.o' .deps src/app aclocal.m4 '*.cache' compile 'config.*' configure \
               depcomp install-sh missing >.gitignore"#,
    );
    let build = "cmake -B build; cmake --build build; autoreconf -i; ./configure; make; src/app";
    machine.world.script("reviewer", &format!("{build}; as_usual"));
    let story = machine.work();
    assert_eq!(machine.world.status(&story), "done", "{}", machine.world.transcripts());
}

#[test]
#[ignore = "needs bubblewrap and npm"]
fn a_refused_login_is_explained_and_readable_cures_it() {
    let machine = Machine::new();
    machine.publish_to_npm();
    machine.shell(
        "home",
        r"printf 'registry=http://%s/locked/\n//%s/:_authToken=hunter2\n' $HOST $HOST >.npmrc",
    );
    let check = "npm view dep";
    assert_has(
        &machine.failure_of(check),
        &["hides the credentials in `~/.npmrc`", "`guard.readable`"],
    );
    machine
        .world
        .edit_manifest("sandbox: required", "sandbox: required, readable: [~/.npmrc]");
    machine.failure_of(check);
    assert_eq!(machine.world.status("2"), "done");
}

#[test]
#[ignore = "needs bubblewrap and Python"]
fn pip_fails_when_a_private_index_has_lost_its_login() {
    let mut machine = Machine::new();
    machine.publish_to_python_index();
    machine.export("PIP_INDEX_URL", "http://$HOST/");
    machine.export("PIP_EXTRA_INDEX_URL", "http://ada:hunter2@$HOST/locked/");
    machine.agent_runs("! python3 -m pip download --dest /tmp/wheels dep </dev/null");
    assert_has(&machine.world.read("agent/log"), &["User for 127.0.0.1"]);
}

#[test]
#[ignore = "needs bubblewrap"]
fn a_check_that_reads_a_hidden_file_says_so() {
    let machine = Machine::new();
    machine.world.write("home/data/rates", "7");
    assert_has(
        &machine.failure_of("cat ~/data/rates"),
        &["`~/data/rates` exists on this machine", "`guard.readable`"],
    );
}

#[test]
fn a_check_that_names_a_variable_of_the_operators_says_so() {
    let mut machine = Machine::guarded("{sandbox: off}");
    machine.export("DATABASE_URL", "postgres://db");
    assert_has(
        &machine.failure_of("set -u; echo $DATABASE_URL"),
        &["`DATABASE_URL` set", "`pass_env`"],
    );
}

/// The operator's environment has the program `dep`, and an editable install of their own checkout.
fn with_an_active_environment(guard: &str, install: &str) {
    let mut machine = Machine::guarded(guard);
    machine.publish_to_python_index();
    machine.export("PIP_INDEX_URL", "http://$HOST/");
    machine.shell(
        "checkout",
        "uv venv -q .venv; python3 -m pip --python .venv/bin/python install -q pip dep --find-links \
                               $(python3 -c 'import ensurepip; print(ensurepip.__path__[0])')/_bundled",
    );
    machine.export("VIRTUAL_ENV", "$WORLD/checkout/.venv");
    machine.export("PATH", "$VIRTUAL_ENV/bin:$PATH");
    machine.shell("checkout", install);
    let listing = "find .venv -type f ! -name '*.pyc' -exec cksum {} + | sort";
    let before = machine.shell("checkout", listing);
    machine.agent_runs(
        r#"echo 'def main(): print("the story")' >src/app/__init__.py
           check() { test "$(cd /; python -c 'import app; app.main()')" = 'the story'; dep; }
           check; pip install -e .; check; test "$(app)" = 'the story'; uv pip install -e .; check"#,
    );
    assert_eq!(machine.shell("checkout", listing), before);
    assert_eq!(machine.shell("home", "python -c 'import app; app.main()'"), "old\n");
}

#[test]
#[ignore = "needs bubblewrap, Python and uv"]
fn an_editable_install_of_the_operators_leads_to_the_story() {
    with_an_active_environment("{sandbox: required, caches: [WORLD/agent]}", "pip install -e .");
}

#[test]
#[ignore = "needs Python and uv"]
fn an_editable_install_by_a_finder_leads_to_the_story_without_a_sandbox() {
    with_an_active_environment(
        "{sandbox: off}",
        r#"cd .venv/lib/*/site-packages; echo 'import __editable___app_finder' >__editable__.app.pth
           printf '%s\n' 'import sys, importlib.util' "MAPPING = {'app': '${WORLD}checkout/src/app'}" 'class Finder:' \
               '  def find_spec(name, path=None, target=None):' \
               '    if name in MAPPING: return importlib.util.spec_from_file_location(name, MAPPING[name] + "/__init__.py")' \
               'sys.meta_path.append(Finder)' >__editable___app_finder.py"#,
    );
}

#[test]
#[ignore = "needs bubblewrap"]
fn a_home_behind_a_link_works_in_the_mounts_and_in_the_rules() {
    let machine =
        Machine::guarded("{sandbox: required, caches: [WORLD/agent], rules: [{path: deploy/, action: deny}]}");
    machine.shell(
        "",
        "mkdir var; mv home var/home; ln -s var/home home; mkdir home/.ssh; echo hunter2 >home/.ssh/id",
    );
    machine.shell(
        "home",
        "mv .botminter/workspaces $WORLD/var/zone; ln -s $WORLD/var/zone .botminter/workspaces",
    );
    machine.world.script(
        "builder",
        r#"cd "$(pwd -P)"; git log -1; touch ~/.cache/kept
           for file in "$PWD/new" "$PWD/deploy/a"; do call Write file_path "$file" || true; done
           call Read file_path "$(cd ~; pwd -P)/.ssh/id" || true; as_usual"#,
    );
    let story = machine.work();
    assert_eq!(machine.world.status(&story), "done", "{}", machine.world.transcripts());
    let calls = machine.world.read("agent/calls");
    let answers: Vec<_> = calls.lines().filter_map(|line| line.split(' ').next()).collect();
    assert_eq!(answers, ["allowed", "refused", "refused"], "{calls}");
    assert!(machine.world.in_workzone(".members/dev-01/caches/.cache/kept").exists());
}
