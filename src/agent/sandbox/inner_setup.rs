//! What the supervisor does within the sandbox before it starts the job.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::io::{self, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::thread;

use serde::{Deserialize, Serialize};

use super::proxy;

/// On the sandbox's own loopback, where only the job could want it too.
const PROXY_PORT: u16 = 31_280;

#[derive(Default, Serialize, Deserialize)]
pub struct InnerSetup {
    pub is_sandboxed: bool,
    /// The only way out, when the network is limited.
    pub proxy: Option<PathBuf>,
    /// Ports of the machine's loopback that the job finds on its own.
    pub ports: BTreeSet<u16>,
}

pub(super) fn point_at_proxy(variables: &mut BTreeMap<String, OsString>) {
    let url = format!("http://127.0.0.1:{PROXY_PORT}");
    for (name, value) in [
        ("HTTP_PROXY", &*url),
        ("HTTPS_PROXY", &url),
        ("ALL_PROXY", &url),
        ("NO_PROXY", "localhost,127.0.0.1,::1"),
    ] {
        variables.extend([name.to_owned(), name.to_lowercase()].map(|name| (name, value.into())));
    }
    variables.insert("NODE_USE_ENV_PROXY".to_owned(), "1".into());
    // Java, and Yarn from version 2, do not read the usual variables.
    for scheme in ["http", "https"] {
        variables.insert(format!("YARN_{}_PROXY", scheme.to_uppercase()), url.as_str().into());
        add_java_option(
            variables,
            &format!("-D{scheme}.proxyHost=127.0.0.1 -D{scheme}.proxyPort={PROXY_PORT}"),
        );
    }
    add_java_option(variables, "-Daether.connector.http.useSystemProperties=true");
}

/// Every Java program reads this variable. Of two options the later wins, so the job's own stay last.
pub(super) fn add_java_option(variables: &mut BTreeMap<String, OsString>, option: &str) {
    let mut options = OsString::from(option);
    if let Some(earlier) = variables.get("JAVA_TOOL_OPTIONS") {
        options.push(" ");
        options.push(earlier);
    }
    variables.insert("JAVA_TOOL_OPTIONS".to_owned(), options);
}

impl InnerSetup {
    /// Call it on the thread that will start the job.
    pub fn prepare(&self) -> io::Result<()> {
        #[cfg(target_os = "linux")]
        if self.is_sandboxed {
            confine()?;
        }
        let Some(proxy) = &self.proxy else { return Ok(()) };
        relay(proxy, PROXY_PORT)?;
        self.ports
            .iter()
            .filter(|port| **port != PROXY_PORT)
            .try_for_each(|port| relay(proxy, *port))
    }
}

#[cfg(target_os = "linux")]
fn confine() -> io::Result<()> {
    use landlock::{Ruleset, RulesetAttr, Scope};
    // Keeps the job from tracing this process, or using its line to `bm`.
    nix::sys::prctl::set_dumpable(false)?;
    // An abstract socket, as of a D-Bus session or an X server, has no path to hide. Before Linux 6.12 this does nothing.
    let ruleset = Ruleset::default()
        .scope(Scope::AbstractUnixSocket)
        .and_then(Ruleset::create);
    ruleset
        .and_then(landlock::RulesetCreated::restrict_self)
        .map(drop)
        .map_err(io::Error::other)
}

fn relay(proxy: &Path, port: u16) -> io::Result<()> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port))
        .map_err(|cause| io::Error::other(format!("port {port} cannot be opened in the sandbox: {cause}")))?;
    let proxy = proxy.to_owned();
    thread::Builder::new().spawn(move || {
        for client in listener.incoming().flatten() {
            let proxy = proxy.clone();
            let _ = thread::Builder::new().spawn(move || pass_on(&client, &proxy, port));
        }
    })?;
    Ok(())
}

fn pass_on(client: &TcpStream, proxy: &Path, port: u16) -> io::Result<()> {
    let mut out = UnixStream::connect(proxy)?;
    if port != PROXY_PORT {
        write!(out, "CONNECT 127.0.0.1:{port} HTTP/1.1\r\n\r\n")?;
        proxy::await_tunnel(&mut out)?;
    }
    proxy::join(&out, client)
}
