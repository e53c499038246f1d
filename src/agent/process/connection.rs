//! `bm`'s end of the connection to a supervisor: starts the process, sends it input, and turns its output into events.
//!
//! Every read and write happens on a thread of its own, so that deadlines hold whatever the other end does. None of
//! these threads is joined, since a process that is out of reach may keep a pipe open for ever.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::Shutdown;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Sender, SyncSender};
use std::thread;

use serde::Serialize;

use super::supervisor::{Exit, Input};
use super::transcript::Source;
use crate::agent::sandbox::InnerSetup;

const READ_BUFFER_BYTES: usize = 64 * 1024;

/// Something that happened to a running job.
pub(super) enum Event {
    Output(Source, Vec<u8>),
    /// Stdout or stderr has reached its end.
    OutputClosed,
    /// The job's first process has ended. Processes that it started may still be running.
    Exited(Exit),
    /// The control socket has reached its end, so the supervisor has exited.
    SupervisorGone,
    StopRequested,
}

/// A running supervisor, and the control socket that is its stdin.
pub(super) struct SupervisorConnection {
    pub process: Child,
    control_socket: UnixStream,
    /// The lines that are still to be written to the control socket.
    outgoing: Sender<String>,
}

impl SupervisorConnection {
    /// Starts the supervisor, and sends everything that it and the job report to `events`.
    ///
    /// This takes `command` by value because `command` holds the child's ends of the socket and the pipes. They must be
    /// closed in this process, or reading would never reach an end.
    pub fn spawn(mut command: Command, inner_setup: &InnerSetup, events: &SyncSender<Event>) -> io::Result<Self> {
        let (control_socket, supervisor_socket) = UnixStream::pair()?;
        let (stdout_reader, stdout_writer) = io::pipe()?;
        let (stderr_reader, stderr_writer) = io::pipe()?;

        forward_output(stdout_reader, Source::Stdout, events.clone())?;
        forward_output(stderr_reader, Source::Stderr, events.clone())?;
        let outgoing = start_writer(control_socket.try_clone()?)?;
        forward_exits(control_socket.try_clone()?, events.clone())?;
        send_json_line(&outgoing, inner_setup);

        let process = command
            .stdin(Stdio::from(OwnedFd::from(supervisor_socket)))
            .stdout(stdout_writer)
            .stderr(stderr_writer)
            .spawn()?;
        Ok(Self {
            process,
            control_socket,
            outgoing,
        })
    }

    /// Queues input for the job's stdin. It does not block.
    pub fn send_input(&self, input: &Input) {
        send_json_line(&self.outgoing, input);
    }

    /// Tells the supervisor to stop the job, by closing `bm`'s half of the control socket. The exit can still be read.
    pub fn request_stop(&self) {
        // If this fails, the supervisor has already gone.
        let _ = self.control_socket.shutdown(Shutdown::Write);
    }
}

fn send_json_line(outgoing: &Sender<String>, message: &impl Serialize) {
    match serde_json::to_string(message) {
        Ok(json) => {
            // If this fails, the supervisor has gone, which the reading thread reports.
            let _ = outgoing.send(json + "\n");
        }
        Err(cause) => tracing::warn!(%cause, "cannot encode a message for the supervisor"),
    }
}

/// Returns a queue whose lines are written to `socket`.
fn start_writer(mut socket: UnixStream) -> io::Result<Sender<String>> {
    let (outgoing, queued_lines) = mpsc::channel::<String>();
    thread::Builder::new().spawn(move || {
        for line in queued_lines {
            socket.write_all(line.as_bytes())?;
        }
        io::Result::Ok(())
    })?;
    Ok(outgoing)
}

fn forward_exits(socket: UnixStream, events: SyncSender<Event>) -> io::Result<()> {
    thread::Builder::new().spawn(move || {
        // A read error, like the end of the socket, means that the supervisor has gone.
        for line in BufReader::new(socket).lines().map_while(Result::ok) {
            events.send(Event::Exited(parse_exit(&line)))?;
        }
        events.send(Event::SupervisorGone)
    })?;
    Ok(())
}

fn parse_exit(line: &str) -> Exit {
    match serde_json::from_str(line) {
        Ok(exit) => exit,
        Err(cause) => {
            // A supervisor that is killed may leave half a line.
            tracing::warn!(%cause, "cannot read the supervisor's report of how the job ended");
            Exit::Unknown
        }
    }
}

fn forward_output(mut pipe: io::PipeReader, source: Source, events: SyncSender<Event>) -> io::Result<()> {
    thread::Builder::new().spawn(move || {
        let mut buffer = vec![0; READ_BUFFER_BYTES];
        loop {
            match pipe.read(&mut buffer) {
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                Ok(0) | Err(_) => return events.send(Event::OutputClosed),
                Ok(length) => events.send(Event::Output(source, buffer[..length].to_vec()))?,
            }
        }
    })?;
    Ok(())
}
