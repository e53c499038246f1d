//! The one place that starts the operator's `kubectl`.

use std::io::{BufRead, BufReader, Seek, Write};
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use crate::util::error::{Context, Error, Result};
use crate::util::text::{one_line, shorten};

#[derive(Clone, PartialEq)]
pub struct Kubectl {
    pub context: String,
    pub namespace: String,
}

pub fn current_context() -> Result<String> {
    let found = output(program()?.args(["config", "current-context"]), "name its context");
    found.map_err(|error| error.hint("Choose one with `kubectl config use-context`, or set `k8s.context`."))
}

impl Kubectl {
    pub fn run(&self, args: &[&str]) -> Result<String> {
        output(&mut self.command(args)?, args[0])
    }

    /// On the server's side, since the client's way would copy each Secret into an annotation.
    pub fn apply(&self, manifests: &str) -> Result<()> {
        let input = || {
            let mut file = tempfile::tempfile()?;
            file.write_all(manifests.as_bytes())
                .and_then(|()| file.rewind())
                .map(|()| file)
        };
        let args = [
            "apply",
            "--server-side",
            "--force-conflicts",
            "--field-manager=bm",
            "--filename=-",
        ];
        output(
            self.command(&args)?
                .stdin(input().context(|| "Could not write the manifests")?),
            "apply",
        )
        .map(drop)
    }

    /// Passes on each line of its output, until `each` gives false.
    pub fn follow(&self, args: &[&str], mut each: impl FnMut(&str) -> Result<bool>) -> Result<()> {
        let mut child = self
            .command(args)?
            .stdout(Stdio::piped())
            .spawn()
            .context(|| "Could not run kubectl")?;
        let lines = child
            .stdout
            .take()
            .into_iter()
            .flat_map(|stdout| BufReader::new(stdout).split(b'\n'));
        for line in lines.map_while(Result::ok) {
            let goes_on = each(&String::from_utf8_lossy(&line));
            if !matches!(goes_on, Ok(true)) {
                let _ = child.kill().and_then(|()| child.wait());
                return goes_on.map(drop);
            }
        }
        let has_succeeded = child.wait().context(|| "Could not wait for kubectl")?.success();
        has_succeeded
            .then_some(())
            .ok_or_else(|| Error::new("kubectl failed").hint("`bm status` shows the pods."))
    }

    /// Returns only if it could not be started.
    pub fn take_over(&self, args: &[&str]) -> Result<()> {
        Err(self.command(args)?.exec()).context(|| "Could not run kubectl")
    }

    fn command(&self, args: &[&str]) -> Result<Command> {
        let mut command = program()?;
        command
            .arg(format!("--context={}", self.context))
            .arg(format!("--namespace={}", self.namespace))
            .args(args);
        Ok(command)
    }
}

fn program() -> Result<Command> {
    let missing = |_| Error::new("A Kubernetes formation needs the program `kubectl`").hint("Put it on your PATH.");
    which::which("kubectl").map(Command::new).map_err(missing)
}

fn output(command: &mut Command, doing: &str) -> Result<String> {
    let output = command.output().context(|| "Could not run kubectl")?;
    if !output.status.success() {
        let said = shorten(&one_line(&String::from_utf8_lossy(&output.stderr)), 600);
        return Err(Error::new(format!("kubectl could not {doing}: {said}")).hint(
            "Check that it reaches the cluster, and that you may manage StatefulSets, Secrets and volumes there.",
        ));
    }
    Ok(String::from_utf8_lossy(&output.stdout).trim().to_owned())
}
