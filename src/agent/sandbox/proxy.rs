//! An HTTP proxy that leads only to the listed hosts.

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

const LONGEST_HEAD: usize = 64 * 1024;
const MOST_REFUSED_HOSTS: usize = 20;
const PATIENCE: Duration = Duration::from_secs(30);

#[derive(Debug, PartialEq)]
struct Request {
    host: String,
    port: u16,
    /// The head to send on. A tunnel has none.
    plain: Option<Vec<u8>>,
}

/// The hosts that one job was refused, as `host:port`.
#[derive(Clone, Default)]
pub struct RefusedHosts(Arc<Mutex<BTreeSet<String>>>);

impl RefusedHosts {
    pub fn all(&self) -> BTreeSet<String> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    fn add(&self, host: String) {
        let mut hosts = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if hosts.len() < MOST_REFUSED_HOSTS {
            hosts.insert(host);
        }
    }
}

pub(super) fn serve(
    mut client: UnixStream,
    hosts: &[Host],
    guard_session: &GuardSession,
    refused: &RefusedHosts,
) -> io::Result<()> {
    let Some(Request { host, port, plain }) = parse(&read_head(&mut client)?) else {
        return refuse(client, "400 Bad Request", "This is no request for a proxy.");
    };
    let is_allowed = hosts.iter().any(|listed| listed.allows(&host, port));
    guard_session.note_connection(&format!("{host}:{port}"), is_allowed);
    if !is_allowed {
        refused.add(format!("{host}:{port}"));
        return refuse(
            client,
            "403 Forbidden",
            &format!("{host}:{port} is not in the team's `guard.hosts`."),
        );
    }
    let mut server = match dial(&host, port) {
        Ok(server) => server,
        Err(cause) => {
            return refuse(
                client,
                "502 Bad Gateway",
                &format!("{host}:{port} cannot be reached: {cause}"),
            );
        }
    };
    match plain {
        Some(head) => server.write_all(&head)?,
        None => client.write_all(b"HTTP/1.1 200 OK\r\n\r\n")?,
    }
    join(&client, &server)
}

/// Copies both ways, until either side ends.
pub(super) fn join(mut near: &UnixStream, mut far: &TcpStream) -> io::Result<()> {
    let end = move || (near.shutdown(Shutdown::Both), far.shutdown(Shutdown::Both));
    far.set_nodelay(true)?;
    thread::scope(|scope| {
        thread::Builder::new().spawn_scoped(scope, move || (io::copy(&mut near, &mut far), end()))?;
        let _ = (io::copy(&mut far, &mut near), end());
        Ok(())
    })
}

pub(super) fn await_tunnel(proxy: &mut impl Read) -> io::Result<()> {
    let head = String::from_utf8_lossy(&read_head(proxy)?).into_owned();
    let answer = head.lines().next().unwrap_or_default();
    if answer.split(' ').nth(1) == Some("200") {
        Ok(())
    } else {
        Err(io::Error::other(format!("the proxy said {answer}")))
    }
}

/// A byte at a time, since what follows the head is not ours to read.
fn read_head(stream: &mut impl Read) -> io::Result<Vec<u8>> {
    let (mut head, mut byte) = (Vec::new(), [0]);
    while !head.ends_with(b"\r\n\r\n") && head.len() < LONGEST_HEAD {
        stream.read_exact(&mut byte)?;
        head.push(byte[0]);
    }
    Ok(head)
}

fn parse(head: &[u8]) -> Option<Request> {
    let mut headers = [httparse::EMPTY_HEADER; 128];
    let mut request = httparse::Request::new(&mut headers);
    request.parse(head).ok().filter(httparse::Status::is_complete)?;
    let (method, target) = (request.method?, request.path?.parse::<Uri>().ok()?);
    let host = target
        .host()
        .filter(|host| Host::parse(&format!("{host}:1").replace(".:", ":")).is_some())?
        .to_owned();
    if method == "CONNECT" {
        return Some(Request {
            host,
            port: target.port_u16()?,
            plain: None,
        });
    }
    let path = target
        .path_and_query()
        .filter(|_| target.scheme_str() == Some("http"))?;
    // One request for each connection, or a later one could be for another host.
    let mut plain = format!("{method} {path} HTTP/1.1\r\nConnection: close\r\n").into_bytes();
    let is_ours =
        |name: &str| name.eq_ignore_ascii_case("connection") || name.to_ascii_lowercase().starts_with("proxy-");
    for header in request.headers.iter().filter(|header| !is_ours(header.name)) {
        plain.extend([header.name.as_bytes(), b": ", header.value, b"\r\n"].concat());
    }
    plain.extend(b"\r\n");
    Some(Request {
        host,
        port: target.port_u16().unwrap_or(80),
        plain: Some(plain),
    })
}

fn refuse(mut client: UnixStream, status: &str, why: &str) -> io::Result<()> {
    write!(
        client,
        "HTTP/1.1 {status}\r\nConnection: close\r\nContent-Length: {}\r\n\r\n{why}\n",
        why.len() + 1
    )
}

/// Through the operator's own proxy, where one applies.
fn dial(host: &str, port: u16) -> io::Result<TcpStream> {
    let variable = |name: &str| {
        std::env::var(name)
            .or_else(|_| std::env::var(name.to_lowercase()))
            .unwrap_or_default()
    };
    let Some(upstream) = upstream(host, &variable("HTTPS_PROXY"), &variable("NO_PROXY")) else {
        return connect(host, port);
    };
    let mut proxy = connect(upstream.host().unwrap_or_default(), upstream.port_u16().unwrap_or(80))?;
    let login = upstream
        .authority()
        .and_then(|authority| authority.as_str().rsplit_once('@'));
    let login = login.map(|(login, _)| percent_encoding::percent_decode_str(login).collect::<Vec<_>>());
    let login = login.map(|login| format!("Proxy-Authorization: Basic {}\r\n", BASE64_STANDARD.encode(login)));
    write!(
        proxy,
        "CONNECT {host}:{port} HTTP/1.1\r\nHost: {host}:{port}\r\n{}\r\n",
        login.unwrap_or_default()
    )?;
    await_tunnel(&mut proxy).map(|()| proxy)
}

fn upstream(host: &str, proxy: &str, exceptions: &str) -> Option<Uri> {
    let exceptions = exceptions.split(',').chain(["localhost", "127.0.0.1"]).map(str::trim);
    let is_excepted =
        |name: &str| name == "*" || format!(".{host}").ends_with(&format!(".{}", name.trim_start_matches(['*', '.'])));
    proxy
        .parse()
        .ok()
        .filter(|_| !exceptions.filter(|name| !name.is_empty()).any(is_excepted))
}

fn connect(host: &str, port: u16) -> io::Result<TcpStream> {
    let mut failure = io::Error::other("it has no address");
    for address in (host, port).to_socket_addrs()? {
        match TcpStream::connect_timeout(&address, PATIENCE) {
            Ok(stream) => return Ok(stream),
            Err(cause) => failure = cause,
        }
    }
    Err(failure)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_names_one_host() {
        let tunnel = parse(b"CONNECT example.com:443 HTTP/1.1\r\n\r\n");
        assert_eq!(
            tunnel,
            Some(Request {
                host: "example.com".into(),
                port: 443,
                plain: None
            })
        );
        let plain =
            parse(b"GET http://good.test@example.com/a?b HTTP/1.1\r\nProxy-Connection: x\r\nA: b\r\n\r\n").unwrap();
        assert_eq!((plain.host.as_str(), plain.port), ("example.com", 80));
        assert_eq!(
            plain.plain.unwrap(),
            b"GET /a?b HTTP/1.1\r\nConnection: close\r\nA: b\r\n\r\n"
        );
        for bad in [
            "GET /a HTTP/1.1\r\n\r\n",
            "CONNECT example.com HTTP/1.1\r\n\r\n",
            "CONNECT a:1 HTTP/1.1\r\n",
            "\0",
        ] {
            assert_eq!(parse(bad.as_bytes()), None, "{bad:?}");
        }
    }

    #[test]
    fn the_operators_proxy_is_used_unless_the_host_is_excepted() {
        let is_used = |host| upstream(host, "http://proxy.test:3128", " .inner.test,").is_some();
        assert_eq!(
            ["example.com", "a.inner.test", "spinner.test", "127.0.0.1"].map(is_used),
            [true, false, true, false]
        );
        assert_eq!(upstream("example.com", "", ""), None);
    }
}
