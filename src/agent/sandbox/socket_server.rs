//! A socket by which a job reaches `bm`, for as long as the job lasts.

use std::io;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

const MOST_CALLERS: usize = 256;

pub(super) struct SocketServer {
    path: PathBuf,
    is_closed: Arc<AtomicBool>,
}

impl SocketServer {
    /// Each caller is served on a thread of its own.
    pub fn open(path: &Path, serve: impl Fn(UnixStream) -> io::Result<()> + Send + Sync + 'static) -> io::Result<Self> {
        let (listener, serve) = (UnixListener::bind(path)?, Arc::new(serve));
        let door = Self {
            path: path.to_owned(),
            is_closed: Arc::default(),
        };
        let is_closed = door.is_closed.clone();
        thread::Builder::new().spawn(move || {
            let callers = listener
                .incoming()
                .take_while(|_| !is_closed.load(Ordering::SeqCst))
                .flatten();
            for caller in callers.filter(|_| Arc::strong_count(&serve) <= MOST_CALLERS) {
                let serve = serve.clone();
                // A caller that is dropped takes that as a refusal.
                let _ = thread::Builder::new().spawn(move || serve(caller));
            }
        })?;
        Ok(door)
    }
}

impl Drop for SocketServer {
    fn drop(&mut self) {
        self.is_closed.store(true, Ordering::SeqCst);
        let _wakes_the_listener = UnixStream::connect(&self.path);
    }
}
