//! The bell that has a machine's idle members look at the board, and the polls that are counted from it.
//!
//! It is a file that holds the time of the last ring. On Linux a ring also sends each member a datagram, so that none has
//! to look at the file all the time.

use std::io;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::Duration;

use jiff::Timestamp;

use crate::board::CacheHorizon;
use crate::host::LocalTeam;
use crate::util::file_store;
use crate::util::text::fingerprint;

/// A member's way to hear a ring at once. Without it, the member only finds out a little later.
pub struct WakeListener(Option<UnixDatagram>);

impl LocalTeam {
    /// Has this machine's idle members look at the board now. If that fails, they notice at their next poll.
    pub fn wake_members(&self) {
        let _ = file_store::write(&self.dir().join(".notes/bell"), &Timestamp::now().to_string());
        let Ok(socket) = UnixDatagram::unbound().and_then(|it| it.set_nonblocking(true).map(|()| it)) else {
            return;
        };
        for member in self.locked_members() {
            let _ = self
                .ear_of(&member)
                .and_then(|address| socket.send_to_addr(&[0], &address));
        }
    }

    /// Changes whenever the members are woken.
    pub fn last_wakeup(&self) -> Option<String> {
        file_store::read(&self.dir().join(".notes/bell")).ok()?
    }

    /// Polls are counted from the last ring, so that all members here poll together and one scan serves them all.
    pub fn cache_horizon(&self, poll: Duration) -> CacheHorizon {
        let (rung, now) = (self.last_wakeup().and_then(|bell| bell.parse().ok()), Timestamp::now());
        let woken = rung.unwrap_or(Timestamp::UNIX_EPOCH);
        CacheHorizon {
            woken,
            polled: last_poll(woken, poll, now),
        }
    }

    pub fn wake_listener(&self, member: &str) -> WakeListener {
        WakeListener(
            self.ear_of(member)
                .and_then(|address| UnixDatagram::bind_addr(&address))
                .ok(),
        )
    }

    fn ear_of(&self, member: &str) -> io::Result<SocketAddr> {
        unfiled_address(&format!(
            "bm-bell-{}",
            fingerprint(&self.dir().join(member).to_string_lossy())
        ))
    }
}

impl WakeListener {
    /// Returns after this time at the latest.
    pub fn listen(&self, time: Duration) {
        match self
            .0
            .as_ref()
            .filter(|socket| socket.set_read_timeout(Some(time)).is_ok())
        {
            Some(socket) => _ = socket.recv(&mut [0]),
            None => std::thread::sleep(time),
        }
    }
}

#[cfg(target_os = "linux")]
fn unfiled_address(name: &str) -> io::Result<SocketAddr> {
    use std::os::linux::net::SocketAddrExt;
    SocketAddr::from_abstract_name(name)
}

#[cfg(not(target_os = "linux"))]
fn unfiled_address(_: &str) -> io::Result<SocketAddr> {
    Err(io::ErrorKind::Unsupported.into())
}

fn last_poll(woken: Timestamp, poll: Duration, now: Timestamp) -> Timestamp {
    let elapsed = Duration::try_from(now.duration_since(woken)).unwrap_or_default();
    let since_poll = elapsed.as_nanos().checked_rem(poll.as_nanos()).unwrap_or_default();
    now.checked_sub(Duration::from_nanos_u128(since_poll)).unwrap_or(now)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn polls_are_counted_from_the_last_ring() {
        let at = |second| Timestamp::constant(second, 0);
        let last = |now| last_poll(at(100), Duration::from_secs(30), at(now)).as_second();
        assert_eq!([100, 129, 130, 200].map(last), [100, 100, 130, 190]);
        assert_eq!(last(50), 50, "the clock was set back");
    }
}
