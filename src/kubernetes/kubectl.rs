//! Runs the operator's `kubectl`. No other module starts it.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Seek, Write};
use std::ops::ControlFlow;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use tracing::span::EnteredSpan;

use crate::util::error::{Context, Error, Result};
use crate::util::text::{one_line, shorten};

/// The most characters of kubectl's error output that a message quotes.
const MAX_QUOTED_STDERR: usize = 600;

/// Runs kubectl against one namespace of one cluster. The first of any `args` must be kubectl's subcommand.
#[derive(Clone, PartialEq)]
pub struct Kubectl {
    pub context: String,
    pub namespace: String,
}

/// Returns the context that the operator's kubeconfig selects.
pub fn current_context() -> Result<String> {
    let mut command = find_kubectl()?;
    command.args(["config", "current-context"]);

    let _span = enter_span("config");
    capture_stdout(&mut command, "name its context")
        .map_err(|error| error.hint("Choose one with `kubectl config use-context`, or set `k8s.context`."))
}

impl Kubectl {
    /// Runs kubectl to its end, and returns its trimmed output.
    pub fn run(&self, args: &[&str]) -> Result<String> {
        let subcommand = args[0];
        let mut command = self.command(args)?;

        let _span = enter_span(subcommand);
        capture_stdout(&mut command, subcommand)
    }

    /// Creates or updates the objects in a YAML stream.
    pub fn apply(&self, manifests: &str) -> Result<()> {
        // A client-side apply would copy each Secret's values into an annotation.
        let mut command = self.command(&[
            "apply",
            "--server-side",
            "--force-conflicts",
            "--field-manager=bm",
            "--filename=-",
        ])?;
        command.stdin(unnamed_file_with(manifests).context(|| "Could not write the manifests")?);

        let _span = enter_span("apply");
        capture_stdout(&mut command, "apply")?;
        Ok(())
    }

    /// Gives each line of kubectl's output to `on_line`. If `on_line` breaks or fails, kubectl is killed.
    pub fn stream_lines(&self, args: &[&str], mut on_line: impl FnMut(&str) -> Result<ControlFlow<()>>) -> Result<()> {
        let mut command = self.command(args)?;
        command.stdout(Stdio::piped());

        let _span = enter_span(args[0]);
        let mut child = command.spawn().context(|| "Could not run kubectl")?;
        let stdout = child.stdout.take().expect("stdout is piped");
        // A failed read ends the output, and kubectl's exit status then decides the result.
        for line in BufReader::new(stdout).split(b'\n').map_while(Result::ok) {
            match on_line(&String::from_utf8_lossy(&line)) {
                Ok(ControlFlow::Continue(())) => {}
                Ok(ControlFlow::Break(())) => {
                    kill(&mut child);
                    return Ok(());
                }
                Err(error) => {
                    kill(&mut child);
                    return Err(error);
                }
            }
        }

        let status = child.wait().context(|| "Could not wait for kubectl")?;
        if !status.success() {
            tracing::debug!(code = status.code(), "failed");
            return Err(Error::new("kubectl failed").hint("`bm status` shows the pods."));
        }
        Ok(())
    }

    /// Replaces this process with kubectl. It returns only if kubectl could not be started.
    pub fn replace_process(&self, args: &[&str]) -> Result<()> {
        let mut command = self.command(args)?;

        let _span = enter_span(args[0]);
        let cause = command.exec();
        Err(cause).context(|| "Could not run kubectl")
    }

    fn command(&self, args: &[&str]) -> Result<Command> {
        let mut command = find_kubectl()?;
        command
            .arg(format!("--context={}", self.context))
            .arg(format!("--namespace={}", self.namespace))
            .args(args);
        Ok(command)
    }
}

/// Opens the debug log's span for one run of kubectl. It has only the subcommand, so it can hold no secret.
fn enter_span(subcommand: &str) -> EnteredSpan {
    tracing::debug_span!("kubectl", %subcommand).entered()
}

fn find_kubectl() -> Result<Command> {
    match which::which("kubectl") {
        Ok(path) => Ok(Command::new(path)),
        Err(cause) => Err(Error::new("A Kubernetes formation needs the program `kubectl`")
            .hint("Put it on your PATH.")
            .caused_by(cause)),
    }
}

/// Runs the command, and returns its trimmed output. `action` completes the message "kubectl could not ...".
fn capture_stdout(command: &mut Command, action: &str) -> Result<String> {
    let output = command.output().context(|| "Could not run kubectl")?;
    if !output.status.success() {
        // The error output is not logged, because it can quote a manifest that was rejected.
        tracing::debug!(code = output.status.code(), "failed");
        let stderr = one_line(&String::from_utf8_lossy(&output.stderr));
        let message = format!("kubectl could not {action}: {}", shorten(&stderr, MAX_QUOTED_STDERR));
        return Err(Error::new(message).hint(
            "Check that it reaches the cluster, and that you may manage StatefulSets, Secrets and volumes there.",
        ));
    }
    Ok(String::from_utf8_lossy(&output.stdout).trim().to_owned())
}

/// Returns an open file that holds `text`. It has no name, so the secrets in a manifest are not left on the disk.
fn unnamed_file_with(text: &str) -> io::Result<File> {
    let mut file = tempfile::tempfile()?;
    file.write_all(text.as_bytes())?;
    file.rewind()?;
    Ok(file)
}

fn kill(child: &mut Child) {
    // The caller has its result already, and kubectl ends by itself once its output is closed.
    if let Err(error) = child.kill().and_then(|()| child.wait()) {
        tracing::debug!(%error, "could not stop kubectl");
    }
}
