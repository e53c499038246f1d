//! Serves a Unix socket through which a job reaches `bm`, for as long as the job lasts.

use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{io, thread};

/// Limits the threads that a job can make `bm` start.
const MAX_CLIENTS: usize = 256;

/// Stops accepting clients when it is dropped. Clients that are already connected are served to the end.
pub(super) struct SocketServer {
    path: PathBuf,
    is_closed: Arc<AtomicBool>,
}

impl SocketServer {
    /// Listens at `path`, and calls `serve` for each client on a thread of its own.
    pub fn open(path: &Path, serve: impl Fn(UnixStream) -> io::Result<()> + Send + Sync + 'static) -> io::Result<Self> {
        let listener = UnixListener::bind(path)?;
        let server = Self {
            path: path.to_owned(),
            is_closed: Arc::default(),
        };

        let is_closed = server.is_closed.clone();
        thread::Builder::new().spawn(move || accept_clients(&listener, &is_closed, serve))?;
        Ok(server)
    }
}

impl Drop for SocketServer {
    fn drop(&mut self) {
        self.is_closed.store(true, Ordering::SeqCst);
        // The accepting thread sees the flag only when a connection wakes it.
        let _ = UnixStream::connect(&self.path);
    }
}

/// A client that cannot be served is disconnected, which both a hook and a proxy's client take for a refusal.
fn accept_clients(
    listener: &UnixListener,
    is_closed: &AtomicBool,
    serve: impl Fn(UnixStream) -> io::Result<()> + Send + Sync + 'static,
) {
    let serve = Arc::new(serve);
    for connection in listener.incoming() {
        if is_closed.load(Ordering::SeqCst) {
            return;
        }
        let Ok(client) = connection else {
            continue;
        };

        // This function holds one reference, and each client's thread holds another.
        let active_clients = Arc::strong_count(&serve) - 1;
        if active_clients >= MAX_CLIENTS {
            tracing::debug!("the job has too many connections to bm; refusing one");
            continue;
        }

        let serve = serve.clone();
        let spawned = thread::Builder::new().spawn(move || {
            if let Err(cause) = serve(client) {
                tracing::debug!(%cause, "a connection from the job failed");
            }
        });
        if let Err(cause) = spawned {
            tracing::debug!(%cause, "cannot start a thread for a connection from the job");
        }
    }
}
