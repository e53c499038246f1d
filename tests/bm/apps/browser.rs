//! Plays the person's browser in the manifest flow.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;

use crate::world::{Running, World, wait_until, write_script};

/// `bm`, with a browser that only notes the address it is given.
pub fn command(world: &World, args: &[&str]) -> Command {
    write_script(
        &world.path("bin/browser"),
        &format!("echo \"$1\" >'{}'", world.path("opened").display()),
    );
    world.write("opened", "");
    let mut command = world.bm_command(args);
    command.env("BROWSER", world.path("bin/browser"));
    command
}

/// Starts `bm hire`, and confirms the App. Gives the App's slug, with the browser at the page that installs it.
pub fn confirm(world: &World, args: &[&str]) -> (Running, String) {
    let hiring = Running::start(&mut command(world, args));
    wait_until("the browser is opened", || world.read("opened").ends_with('\n'));
    let page = request(world.read("opened").trim(), None);
    let attribute = |name| {
        between(&page, &format!("{name}=\""), "\"")
            .replace("&quot;", "\"")
            .replace("&amp;", "&")
    };
    let manifest: String = attribute("value").bytes().map(|byte| format!("%{byte:02X}")).collect();
    let back = location(&request(&attribute("action"), Some(&format!("manifest={manifest}"))));

    let from_another_flow = request(&back.replace("state=", "state=other"), None);
    assert_eq!(from_another_flow.split(' ').nth(1), Some("400"));
    let onward = location(&request(&back, None));
    (hiring, between(&onward, "/apps/", "/installations/new").to_owned())
}

/// The whole reply. With a form it is a POST.
fn request(url: &str, form: Option<&str>) -> String {
    let (port, path) = url.strip_prefix("http://127.0.0.1:").unwrap().split_once('/').unwrap();
    let (method, body) = form.map_or(("GET", ""), |form| ("POST", form));
    let head =
        format!("{method} /{path} HTTP/1.0\r\nHost: 127.0.0.1:{port}\r\nUser-Agent: browser\r\nConnection: close");
    let mut stream = TcpStream::connect(format!("127.0.0.1:{port}")).unwrap();
    stream
        .write_all(format!("{head}\r\nContent-Length: {}\r\n\r\n{body}", body.len()).as_bytes())
        .unwrap();
    let mut reply = String::new();
    stream.read_to_string(&mut reply).unwrap();
    reply
}

#[track_caller]
fn location(reply: &str) -> String {
    between(reply, "ocation: ", "\r").to_owned()
}

#[track_caller]
fn between<'a>(text: &'a str, start: &str, end: &str) -> &'a str {
    let Some((found, _)) = text.split_once(start).and_then(|(_, rest)| rest.split_once(end)) else {
        panic!("no {start:?} and {end:?} in:\n{text}")
    };
    found
}
