//! What the supervisor does inside the sandbox before it starts the job.
//!
//! With a limited network, the sandbox has a loopback interface of its own and nothing else. Tools expect a proxy on a
//! TCP port, so the supervisor listens on that loopback and relays each connection to the proxy's Unix socket. The
//! relay decides nothing: the proxy, outside the sandbox, checks every host.

use std::collections::BTreeSet;
use std::io::{self, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::thread;

use serde::{Deserialize, Serialize};

use super::proxy;

/// The proxy's port on the sandbox's own loopback. It can be fixed, since only the job could want the same port.
pub(super) const PROXY_PORT: u16 = 31_280;

/// The first line of JSON that `bm` sends to a supervisor.
///
/// After an upgrade, a running `bm` may start a newer supervisor, so the serialised names must not change.
#[derive(Default, Serialize, Deserialize)]
pub struct InnerSetup {
    /// Whether the supervisor runs inside bubblewrap.
    pub is_sandboxed: bool,
    /// Set when the network is limited.
    #[serde(rename = "proxy")]
    pub proxy_socket: Option<PathBuf>,
    /// The ports of the machine's loopback that the job may use. Each is relayed from the same port in the sandbox.
    #[serde(rename = "ports")]
    pub loopback_ports: BTreeSet<u16>,
}

impl InnerSetup {
    /// Restricts this process and starts the relays.
    ///
    /// Call it on the thread that will start the job, because Landlock restricts only that thread and its children.
    pub fn apply(&self) -> io::Result<()> {
        #[cfg(target_os = "linux")]
        if self.is_sandboxed {
            restrict_process()?;
        }

        let Some(proxy_socket) = &self.proxy_socket else {
            return Ok(());
        };
        start_relay(proxy_socket, PROXY_PORT)?;
        for &port in &self.loopback_ports {
            if port != PROXY_PORT {
                start_relay(proxy_socket, port)?;
            }
        }
        Ok(())
    }
}

#[cfg(target_os = "linux")]
fn restrict_process() -> io::Result<()> {
    use landlock::{Ruleset, RulesetAttr, Scope};

    // This keeps the job from tracing the supervisor, and from taking over its control socket.
    nix::sys::prctl::set_dumpable(false)?;

    // An abstract socket, such as that of a D-Bus session or an X server, has no path that a mount could hide.
    // Before Linux 6.12 this does nothing.
    Ruleset::default()
        .scope(Scope::AbstractUnixSocket)
        .and_then(Ruleset::create)
        .and_then(landlock::RulesetCreated::restrict_self)
        .map_err(io::Error::other)?;
    Ok(())
}

/// Listens on `port` for as long as the supervisor lives.
fn start_relay(proxy_socket: &Path, port: u16) -> io::Result<()> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port))
        .map_err(|cause| io::Error::other(format!("port {port} cannot be opened in the sandbox: {cause}")))?;

    let proxy_socket = proxy_socket.to_owned();
    thread::Builder::new().spawn(move || {
        // Any failure here closes one connection, and the job's tool reports that. The supervisor has no log.
        for client in listener.incoming().flatten() {
            let proxy_socket = proxy_socket.clone();
            let _ = thread::Builder::new().spawn(move || relay_connection(&client, &proxy_socket, port));
        }
    })?;
    Ok(())
}

fn relay_connection(client: &TcpStream, proxy_socket: &Path, port: u16) -> io::Result<()> {
    let mut to_proxy = UnixStream::connect(proxy_socket)?;
    // A client on any other port believes that it talks to the service itself, so the relay asks for the tunnel.
    if port != PROXY_PORT {
        write!(to_proxy, "CONNECT 127.0.0.1:{port} HTTP/1.1\r\n\r\n")?;
        proxy::await_tunnel(&mut to_proxy)?;
    }
    proxy::copy_both_ways(&to_proxy, client)
}
