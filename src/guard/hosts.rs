//! An entry in the list of hosts that a job may connect to.

use std::fmt;

/// The ports that an entry allows when it names no port.
const WEB_PORTS: [u16; 2] = [443, 80];
const LOOPBACK_NAMES: [&str; 2] = ["127.0.0.1", "localhost"];

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Host {
    /// The host's name, in lower case. With `*.` in front, it matches every subdomain.
    name: String,
    port: Option<u16>,
}

impl Host {
    /// Parses `example.com`, `*.example.com` or `example.com:8443`.
    ///
    /// A loopback entry must name its port, because the sandbox forwards the operator's loopback one port at a time.
    pub fn parse(text: &str) -> Option<Self> {
        let (name, port) = match text.split_once(':') {
            Some((name, port)) => (name, Some(parse_port(port)?)),
            None => (text, None),
        };

        let domain = name.strip_prefix("*.").unwrap_or(name);
        if !domain.split('.').all(is_dns_label) {
            return None;
        }

        let name = name.to_ascii_lowercase();
        if is_loopback(&name) && port.is_none() {
            return None;
        }
        Some(Self { name, port })
    }

    /// Returns the entry that allows the host and port of a URL.
    pub fn from_url(url: &str) -> Option<Self> {
        let (_scheme, rest) = url.split_once("://")?;
        let authority = rest.split(['/', '?', '#']).next()?;
        let without_login = authority.rsplit('@').next()?;
        Self::parse(without_login)
    }

    /// Returns whether this entry allows a connection to the host `name` on `port`.
    pub fn allows(&self, name: &str, port: u16) -> bool {
        // In DNS, `example.com.` is the same host as `example.com`.
        let name = name.trim_end_matches('.').to_ascii_lowercase();
        let name_matches = match self.name.strip_prefix('*') {
            // The suffix keeps its dot, so `*.example.com` does not match `badexample.com`.
            Some(suffix) => name.ends_with(suffix),
            None => name == self.name || (is_loopback(&name) && is_loopback(&self.name)),
        };
        let port_matches = match self.port {
            Some(allowed) => port == allowed,
            None => WEB_PORTS.contains(&port),
        };
        name_matches && port_matches
    }

    /// Returns the port, if this entry is for the operator's loopback.
    pub fn loopback_port(&self) -> Option<u16> {
        if is_loopback(&self.name) { self.port } else { None }
    }
}

fn parse_port(text: &str) -> Option<u16> {
    match text.parse() {
        Ok(0) | Err(_) => None,
        Ok(port) => Some(port),
    }
}

fn is_dns_label(label: &str) -> bool {
    !label.is_empty() && label.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
}

fn is_loopback(name: &str) -> bool {
    LOOPBACK_NAMES.contains(&name)
}

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.port {
            Some(port) => write!(f, "{}:{port}", self.name),
            None => write!(f, "{}", self.name),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn allows(entry: &str, name: &str, port: u16) -> bool {
        Host::parse(entry).unwrap().allows(name, port)
    }

    #[test]
    fn a_name_matches_only_as_a_whole_in_any_case() {
        assert!(allows("Example.com", "example.COM.", 443));
        assert!(!allows("example.com", "notexample.com", 443));
    }

    #[test]
    fn an_entry_without_a_port_allows_only_the_web_ports() {
        assert!(allows("example.com", "example.com", 80));
        assert!(!allows("example.com", "example.com", 22));
    }

    #[test]
    fn a_wildcard_matches_only_subdomains() {
        assert!(allows("*.example.com", "a.b.example.com", 443));
        assert!(!allows("*.example.com", "badexample.com", 443));
    }

    #[test]
    fn a_loopback_entry_allows_its_port_under_either_name() {
        assert!(allows("localhost:8080", "127.0.0.1", 8080));
        assert!(!allows("localhost:8080", "localhost", 80));
    }

    #[test]
    fn malformed_entries_are_rejected() {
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
    }

    #[test]
    fn the_entry_for_a_url_leaves_out_its_login_and_path() {
        assert_eq!(
            Host::from_url("http://ada:pw@127.0.0.1:9/v1"),
            Host::parse("127.0.0.1:9")
        );
    }
}
