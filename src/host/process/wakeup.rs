//! Wakes this machine's idle members so that they scan the board, and times their polls from the last wake-up.
//!
//! A wake-up writes the time to a file, which idle members check. On Linux it also sends each member a datagram, so
//! that the member notices at once.

use std::io;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::Duration;

use jiff::Timestamp;

use crate::board::CacheHorizon;
use crate::host::{LocalTeam, best_effort};
use crate::util::text::fingerprint;

// Members that an older `bm` started may still be running, so these two names must not change.
/// The file in the team's local state that holds the time of the last wake-up.
const WAKEUP_FILE: &str = "bell";
const SOCKET_PREFIX: &str = "bm-bell-";

/// Receives a member's wake-up datagrams.
pub struct WakeListener {
    /// `None` where the socket cannot be had. The member then notices the wake-up file a little later.
    socket: Option<UnixDatagram>,
}

impl LocalTeam {
    /// Has this machine's idle members scan the board now. If that fails, they scan at their next poll.
    pub fn wake_members(&self) {
        best_effort::write(&self.state_path(WAKEUP_FILE), &Timestamp::now().to_string());

        let Ok(socket) = nonblocking_socket() else {
            return;
        };
        for member in self.known_members() {
            if let Ok(address) = self.wake_address(&member) {
                // This fails for every member that is not running, which is normal.
                let _ = socket.send_to_addr(&[0], &address);
            }
        }
    }

    /// Returns a text that changes whenever the members are woken.
    pub fn last_wakeup(&self) -> Option<String> {
        best_effort::read(&self.state_path(WAKEUP_FILE))
    }

    /// Returns the times of the last wake-up and the last poll.
    ///
    /// Polls are counted from the last wake-up, so that all members here poll together and one scan serves them all.
    pub fn cache_horizon(&self, poll: Duration) -> CacheHorizon {
        // Without a wake-up to count from, any fixed time keeps the members together.
        let last_wakeup = self.last_wakeup().and_then(|text| text.parse().ok());
        let woken = last_wakeup.unwrap_or(Timestamp::UNIX_EPOCH);
        CacheHorizon {
            woken_at: woken,
            polled_at: last_poll(woken, poll, Timestamp::now()),
        }
    }

    /// Binds the socket on which the member receives wake-ups.
    pub fn wake_listener(&self, member: &str) -> WakeListener {
        let bound = self
            .wake_address(member)
            .and_then(|address| UnixDatagram::bind_addr(&address));
        match bound {
            Ok(socket) => WakeListener { socket: Some(socket) },
            Err(error) => {
                tracing::debug!(%error, "there is no wake-up socket, so only the wake-up file is checked");
                WakeListener { socket: None }
            }
        }
    }

    fn wake_address(&self, member: &str) -> io::Result<SocketAddr> {
        let member_id = fingerprint(&self.dir().join(member).to_string_lossy());
        abstract_address(&format!("{SOCKET_PREFIX}{member_id}"))
    }
}

impl WakeListener {
    /// Blocks until a wake-up arrives or the timeout passes.
    pub fn wait(&self, timeout: Duration) {
        if let Some(socket) = &self.socket
            && socket.set_read_timeout(Some(timeout)).is_ok()
        {
            // A timeout is reported as an error. Either way the caller checks the wake-up file next.
            let _ = socket.recv(&mut [0]);
        } else {
            std::thread::sleep(timeout);
        }
    }
}

/// Returns a socket for sending. It does not block, because a busy member's queue of datagrams may be full.
fn nonblocking_socket() -> io::Result<UnixDatagram> {
    let socket = UnixDatagram::unbound()?;
    socket.set_nonblocking(true)?;
    Ok(socket)
}

/// Returns an address in Linux's abstract namespace, which needs no file and so leaves none after a crash.
#[cfg(target_os = "linux")]
fn abstract_address(name: &str) -> io::Result<SocketAddr> {
    use std::os::linux::net::SocketAddrExt;
    SocketAddr::from_abstract_name(name)
}

#[cfg(not(target_os = "linux"))]
fn abstract_address(_: &str) -> io::Result<SocketAddr> {
    Err(io::ErrorKind::Unsupported.into())
}

/// Returns the latest time, up to `now`, that is a whole number of poll intervals after `woken`.
fn last_poll(woken: Timestamp, poll: Duration, now: Timestamp) -> Timestamp {
    // If the clock was set back, or the interval is zero, the answer is `now`.
    let since_wakeup = Duration::try_from(now.duration_since(woken)).unwrap_or_default();
    let nanos_since_poll = since_wakeup.as_nanos().checked_rem(poll.as_nanos()).unwrap_or_default();
    now.checked_sub(Duration::from_nanos_u128(nanos_since_poll))
        .unwrap_or(now)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns the second of the last poll, with a wake-up at second 100 and a poll every 30 seconds.
    fn last_poll_at(now: i64) -> i64 {
        let woken = Timestamp::constant(100, 0);
        last_poll(woken, Duration::from_secs(30), Timestamp::constant(now, 0)).as_second()
    }

    #[test]
    fn polls_are_counted_from_the_last_wakeup() {
        assert_eq!([100, 129, 130, 200].map(last_poll_at), [100, 100, 130, 190]);
    }

    #[test]
    fn a_poll_is_due_now_if_the_clock_was_set_back() {
        assert_eq!(last_poll_at(50), 50);
    }
}
