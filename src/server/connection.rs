//! Limits how many clients are connected at once, and how long each connection may last.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll};
use std::time::Duration;

use axum::extract::connect_info::Connected;
use axum::serve::{IncomingStream, Listener};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Sleep, sleep};

const MAX_CONNECTIONS: usize = 64;
/// Covers the headers, the body and the response together. GitHub itself gives up on a webhook after this long.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);
/// Applies once a request has shown a valid token, because its handler may have to wait for git and the board.
const EXTENDED_TIMEOUT: Duration = Duration::from_mins(2);

/// Lets a handler give its own connection more time.
#[derive(Clone, Default)]
pub struct TimeoutHandle {
    is_extension_requested: Arc<AtomicBool>,
}

impl TimeoutHandle {
    /// Asks for the extended timeout, which starts at the connection's next read or write.
    pub fn extend(&self) {
        self.is_extension_requested.store(true, Ordering::Relaxed);
    }

    /// Returns whether more time has been asked for since the last call.
    fn take_extension_request(&self) -> bool {
        self.is_extension_requested.swap(false, Ordering::Relaxed)
    }
}

impl Connected<IncomingStream<'_, LimitedListener>> for TimeoutHandle {
    fn connect_info(stream: IncomingStream<'_, LimitedListener>) -> Self {
        stream.io().timeout.clone()
    }
}

/// A listener that accepts no further client while the most connections that it allows are open.
pub struct LimitedListener {
    listener: TcpListener,
    permits: Arc<Semaphore>,
}

/// A stream whose reads and writes fail after its deadline.
pub struct Connection {
    stream: TcpStream,
    deadline: Pin<Box<Sleep>>,
    timeout: TimeoutHandle,
    /// Dropping it lets the listener accept another client.
    _permit: OwnedSemaphorePermit,
}

impl LimitedListener {
    /// Takes over a bound listener. It must be called inside the tokio runtime.
    pub fn new(listener: std::net::TcpListener) -> io::Result<Self> {
        listener.set_nonblocking(true)?;
        Ok(Self {
            listener: TcpListener::from_std(listener)?,
            permits: Arc::new(Semaphore::new(MAX_CONNECTIONS)),
        })
    }
}

impl Listener for LimitedListener {
    type Io = Connection;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (Connection, SocketAddr) {
        let permits = self.permits.clone();
        let permit = permits.acquire_owned().await.expect("the semaphore is never closed");

        let (stream, client_address) = Listener::accept(&mut self.listener).await;
        let connection = Connection {
            stream,
            deadline: Box::pin(sleep(DEFAULT_TIMEOUT)),
            timeout: TimeoutHandle::default(),
            _permit: permit,
        };
        (connection, client_address)
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.listener.local_addr()
    }
}

impl Connection {
    /// Returns the stream, or fails if the deadline has passed.
    ///
    /// Polling the deadline also has the task woken when it passes, so a client that sends nothing is dropped too.
    fn check_deadline(&mut self, context: &mut Context<'_>) -> io::Result<Pin<&mut TcpStream>> {
        if self.timeout.take_extension_request() {
            self.deadline = Box::pin(sleep(EXTENDED_TIMEOUT));
        }
        match self.deadline.as_mut().poll(context) {
            Poll::Ready(()) => Err(ErrorKind::TimedOut.into()),
            Poll::Pending => Ok(Pin::new(&mut self.stream)),
        }
    }
}

impl AsyncRead for Connection {
    fn poll_read(self: Pin<&mut Self>, context: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        self.get_mut().check_deadline(context)?.poll_read(context, buffer)
    }
}

impl AsyncWrite for Connection {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.get_mut().check_deadline(context)?.poll_write(context, bytes)
    }

    fn poll_flush(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.get_mut().stream).poll_flush(context)
    }

    fn poll_shutdown(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.get_mut().stream).poll_shutdown(context)
    }
}
