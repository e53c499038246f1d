//! An entry of the network's allow-list.

use std::fmt;

const WEB_PORTS: [u16; 2] = [443, 80];
const LOOPBACK: [&str; 2] = ["127.0.0.1", "localhost"];

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Host {
    /// In lower case. It may start with `*.`.
    name: String,
    port: Option<u16>,
}

impl Host {
    /// `example.com`, `*.example.com` or `example.com:8443`. Loopback needs its port.
    pub fn parse(text: &str) -> Option<Self> {
        let (name, port) = match text.split_once(':') {
            Some((name, port)) => (name, Some(port.parse().ok().filter(|port| *port > 0)?)),
            None => (text, None),
        };
        let is_label =
            |label: &str| !label.is_empty() && label.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
        let host = Self {
            name: name.to_ascii_lowercase(),
            port,
        };
        let is_sound = name.strip_prefix("*.").unwrap_or(name).split('.').all(is_label);
        (is_sound && (port.is_some() || !is_loopback(&host.name))).then_some(host)
    }

    pub fn of_url(url: &str) -> Option<Self> {
        let authority = url.split_once("://")?.1.split(['/', '?', '#']).next()?;
        Self::parse(authority.rsplit('@').next()?)
    }

    pub fn allows(&self, name: &str, port: u16) -> bool {
        let name = name.trim_end_matches('.').to_ascii_lowercase();
        let is_named = match self.name.strip_prefix('*') {
            Some(domain) => name.ends_with(domain),
            None => name == self.name || (is_loopback(&name) && is_loopback(&self.name)),
        };
        is_named && self.port.map_or(WEB_PORTS.contains(&port), |only| only == port)
    }

    pub fn loopback_port(&self) -> Option<u16> {
        self.port.filter(|_| is_loopback(&self.name))
    }
}

fn is_loopback(name: &str) -> bool {
    LOOPBACK.contains(&name)
}

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(
            f,
            "{}{}",
            self.name,
            self.port.map(|port| format!(":{port}")).unwrap_or_default()
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn allows(entry: &str, name: &str, port: u16) -> bool {
        Host::parse(entry).unwrap().allows(name, port)
    }

    #[test]
    fn a_name_matches_whole_and_only_on_its_ports() {
        assert!(allows("Example.com", "example.COM.", 443) && allows("example.com", "example.com", 80));
        assert!(!allows("example.com", "example.com", 22) && !allows("example.com", "notexample.com", 443));
        assert!(allows("*.example.com", "a.b.example.com", 443) && !allows("*.example.com", "badexample.com", 443));
        assert!(allows("localhost:8080", "127.0.0.1", 8080) && !allows("localhost:8080", "localhost", 80));
    }

    #[test]
    fn only_a_host_is_an_entry() {
        for text in [
            "",
            "*",
            "https://example.com",
            "example.com/path",
            "a..b",
            "localhost",
            "example.com:0",
        ] {
            assert_eq!(Host::parse(text), None, "{text}");
        }
        assert_eq!(Host::of_url("http://ada:pw@127.0.0.1:9/v1"), Host::parse("127.0.0.1:9"));
    }
}
