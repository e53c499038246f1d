//! An HTTP proxy that leads only to the allowed hosts.
//!
//! It runs in `bm`, outside the sandbox, and serves a Unix socket. Each connection carries one request: a `CONNECT`
//! tunnel, or a plain `http://` request. The host is checked by its name, before that name is resolved.

use std::collections::BTreeSet;
use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpStream, ToSocketAddrs};
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use http::Uri;

use crate::guard::{GuardSession, Host};

/// The most that is read of a head, which is the first line and the headers of a request or a response.
const MAX_HEAD_BYTES: usize = 64 * 1024;
const MAX_HEADERS: usize = 128;
const MAX_REFUSED_HOSTS: usize = 20;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(30);
const HTTP_PORT: u16 = 80;

#[derive(Debug, PartialEq)]
struct Request {
    host: String,
    port: u16,
    kind: RequestKind,
}

#[derive(Debug, PartialEq)]
enum RequestKind {
    Tunnel,
    /// Holds the head to send to the server.
    Plain(Vec<u8>),
}

/// The hosts that one job was refused, as `host:port`. Clones share one set.
#[derive(Clone, Default)]
pub struct RefusedHosts(Arc<Mutex<BTreeSet<String>>>);

impl RefusedHosts {
    pub fn all(&self) -> BTreeSet<String> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    fn add(&self, host: String) {
        let mut hosts = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if hosts.len() < MAX_REFUSED_HOSTS {
            hosts.insert(host);
        }
    }
}

/// Serves one connection from a job, until either side closes it.
pub(super) fn serve(
    mut client: UnixStream,
    allowed_hosts: &[Host],
    guard_session: &GuardSession,
    refused_hosts: &RefusedHosts,
) -> io::Result<()> {
    let head = read_head(&mut client)?;
    let Some(Request { host, port, kind }) = parse_request(&head) else {
        return send_error(client, "400 Bad Request", "This is not a valid proxy request.");
    };

    let address = format!("{host}:{port}");
    let is_allowed = allowed_hosts.iter().any(|allowed| allowed.allows(&host, port));
    guard_session.record_connection(&address, is_allowed);
    if !is_allowed {
        let reason = format!("{address} is not in the team's `guard.hosts`.");
        refused_hosts.add(address);
        return send_error(client, "403 Forbidden", &reason);
    }

    let mut server = match connect_to_server(&host, port) {
        Ok(server) => server,
        Err(cause) => {
            let reason = format!("{address} cannot be reached: {cause}");
            return send_error(client, "502 Bad Gateway", &reason);
        }
    };
    match kind {
        RequestKind::Plain(head) => server.write_all(&head)?,
        RequestKind::Tunnel => client.write_all(b"HTTP/1.1 200 OK\r\n\r\n")?,
    }
    copy_both_ways(&client, &server)
}

/// Copies each stream to the other. When either direction ends, both streams are closed.
pub(super) fn copy_both_ways(mut unix: &UnixStream, mut tcp: &TcpStream) -> io::Result<()> {
    // Errors in copying and closing are ignored: a reset is an ordinary end, and the other direction may close first.
    let close_both = move || {
        let _ = unix.shutdown(Shutdown::Both);
        let _ = tcp.shutdown(Shutdown::Both);
    };

    tcp.set_nodelay(true)?;
    thread::scope(|scope| {
        thread::Builder::new().spawn_scoped(scope, move || {
            let _ = io::copy(&mut unix, &mut tcp);
            close_both();
        })?;
        let _ = io::copy(&mut tcp, &mut unix);
        close_both();
        Ok(())
    })
}

/// Reads a proxy's answer to `CONNECT`, and fails unless the tunnel is open.
pub(super) fn await_tunnel(proxy: &mut impl Read) -> io::Result<()> {
    let head = read_head(proxy)?;
    let head = String::from_utf8_lossy(&head);
    let status_line = head.lines().next().unwrap_or_default();
    match status_line.split(' ').nth(1) {
        Some("200") => Ok(()),
        _ => Err(io::Error::other(format!("the proxy said {status_line}"))),
    }
}

/// Reads a byte at a time, so that what follows the head stays in the stream to be copied.
fn read_head(stream: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut head = Vec::new();
    let mut byte = [0];
    while !head.ends_with(b"\r\n\r\n") && head.len() < MAX_HEAD_BYTES {
        stream.read_exact(&mut byte)?;
        head.push(byte[0]);
    }
    Ok(head)
}

/// Returns `None` unless `head` is a complete `CONNECT` request, or a complete request for an `http://` URL.
fn parse_request(head: &[u8]) -> Option<Request> {
    let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
    let mut request = httparse::Request::new(&mut headers);
    if !request.parse(head).ok()?.is_complete() {
        return None;
    }

    let method = request.method?;
    let target: Uri = request.path?.parse().ok()?;
    let host = target.host()?;
    if !is_valid_host(host) {
        return None;
    }
    if method == "CONNECT" {
        return Some(Request {
            host: host.to_owned(),
            port: target.port_u16()?,
            kind: RequestKind::Tunnel,
        });
    }

    if target.scheme_str() != Some("http") {
        return None;
    }
    let request_line = format!("{method} {} HTTP/1.1", target.path_and_query()?);
    Some(Request {
        host: host.to_owned(),
        port: target.port_u16().unwrap_or(HTTP_PORT),
        kind: RequestKind::Plain(head_for_server(&request_line, request.headers)),
    })
}

/// Returns whether `host`, with or without a final dot, could be written in `guard.hosts`.
fn is_valid_host(host: &str) -> bool {
    let with_any_port = format!("{host}:1").replace(".:", ":");
    Host::parse(&with_any_port).is_some()
}

fn head_for_server(request_line: &str, headers: &[httparse::Header]) -> Vec<u8> {
    // The connection closes after one request, since a later request on it could be meant for another host.
    let mut head = format!("{request_line}\r\nConnection: close\r\n").into_bytes();
    for header in headers {
        let name = header.name.to_ascii_lowercase();
        let is_for_the_proxy = name == "connection" || name.starts_with("proxy-");
        if !is_for_the_proxy {
            head.extend([header.name.as_bytes(), b": ", header.value, b"\r\n"].concat());
        }
    }
    head.extend(b"\r\n");
    head
}

fn send_error(mut client: UnixStream, status: &str, reason: &str) -> io::Result<()> {
    let body = format!("{reason}\n");
    let length = body.len();
    write!(
        client,
        "HTTP/1.1 {status}\r\nConnection: close\r\nContent-Length: {length}\r\n\r\n{body}"
    )
}

/// Connects through the operator's own proxy where one applies, and otherwise directly.
fn connect_to_server(host: &str, port: u16) -> io::Result<TcpStream> {
    match upstream_proxy(host, &proxy_variable("HTTPS_PROXY"), &proxy_variable("NO_PROXY")) {
        Some(upstream) => connect_through(&upstream, host, port),
        None => connect_directly(host, port),
    }
}

/// Reads a variable under its name in upper or lower case. A variable that is not set is empty.
fn proxy_variable(name: &str) -> String {
    std::env::var(name)
        .or_else(|_| std::env::var(name.to_lowercase()))
        .unwrap_or_default()
}

/// Returns the operator's proxy, unless there is none or `no_proxy` exempts the host.
fn upstream_proxy(host: &str, proxy_url: &str, no_proxy: &str) -> Option<Uri> {
    if proxy_url.is_empty() || is_exempt_from_proxy(host, no_proxy) {
        return None;
    }
    match proxy_url.parse::<Uri>() {
        Ok(upstream) => Some(upstream),
        Err(cause) => {
            // The URL is not logged, because it may hold a password.
            tracing::warn!(%cause, "HTTPS_PROXY is not a URL; connecting directly");
            None
        }
    }
}

fn is_exempt_from_proxy(host: &str, no_proxy: &str) -> bool {
    let dotted_host = format!(".{host}");
    let covers_host = |entry: &str| {
        let domain = entry.trim_start_matches(['*', '.']);
        entry == "*" || dotted_host.ends_with(&format!(".{domain}"))
    };
    let entries = no_proxy.split(',').chain(["localhost", "127.0.0.1"]);
    entries
        .map(str::trim)
        .filter(|entry| !entry.is_empty())
        .any(covers_host)
}

fn connect_through(upstream: &Uri, host: &str, port: u16) -> io::Result<TcpStream> {
    let proxy_host = upstream.host().unwrap_or_default();
    let proxy_port = upstream.port_u16().unwrap_or(HTTP_PORT);
    let mut stream = connect_directly(proxy_host, proxy_port)?;

    let authorization = authorization_header(upstream).unwrap_or_default();
    write!(
        stream,
        "CONNECT {host}:{port} HTTP/1.1\r\nHost: {host}:{port}\r\n{authorization}\r\n"
    )?;
    await_tunnel(&mut stream)?;
    Ok(stream)
}

/// Returns the header line for the login in the proxy's URL, if the URL has a login.
fn authorization_header(upstream: &Uri) -> Option<String> {
    let (login, _) = upstream.authority()?.as_str().rsplit_once('@')?;
    let login: Vec<u8> = percent_encoding::percent_decode_str(login).collect();
    Some(format!(
        "Proxy-Authorization: Basic {}\r\n",
        BASE64_STANDARD.encode(login)
    ))
}

/// Tries each address of the host, in order.
fn connect_directly(host: &str, port: u16) -> io::Result<TcpStream> {
    let mut last_error = io::Error::other("it has no address");
    for address in (host, port).to_socket_addrs()? {
        match TcpStream::connect_timeout(&address, CONNECT_TIMEOUT) {
            Ok(stream) => return Ok(stream),
            Err(cause) => last_error = cause,
        }
    }
    Err(last_error)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_connect_request_asks_for_a_tunnel() {
        let expected = Request {
            host: "example.com".into(),
            port: 443,
            kind: RequestKind::Tunnel,
        };
        assert_eq!(
            parse_request(b"CONNECT example.com:443 HTTP/1.1\r\n\r\n"),
            Some(expected)
        );
    }

    #[test]
    fn a_plain_request_goes_to_its_real_host_without_the_proxy_headers() {
        let head = b"GET http://good.test@example.com/a?b HTTP/1.1\r\nProxy-Connection: x\r\nA: b\r\n\r\n";
        let expected = Request {
            host: "example.com".into(),
            port: 80,
            kind: RequestKind::Plain(b"GET /a?b HTTP/1.1\r\nConnection: close\r\nA: b\r\n\r\n".to_vec()),
        };
        assert_eq!(parse_request(head), Some(expected));
    }

    #[test]
    fn an_incomplete_request_is_rejected() {
        for head in [
            "GET /a HTTP/1.1\r\n\r\n",
            "CONNECT example.com HTTP/1.1\r\n\r\n",
            "CONNECT a:1 HTTP/1.1\r\n",
            "\0",
        ] {
            assert_eq!(parse_request(head.as_bytes()), None, "{head:?}");
        }
    }

    #[test]
    fn the_operators_proxy_is_used_unless_the_host_is_exempt() {
        let uses_proxy = |host| upstream_proxy(host, "http://proxy.test:3128", " .inner.test,").is_some();

        assert!(uses_proxy("example.com"));
        assert!(uses_proxy("spinner.test"));
        assert!(!uses_proxy("a.inner.test"));
        assert!(!uses_proxy("127.0.0.1"));
    }

    #[test]
    fn an_empty_proxy_variable_means_a_direct_connection() {
        assert_eq!(upstream_proxy("example.com", "", ""), None);
    }
}
