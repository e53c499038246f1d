//! A private package registry on loopback, which serves the world's folder `registry`.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::path::Path;

use crate::world::World;

/// Gives its host and port. Whatever is below `/locked` needs a login.
pub fn serve(world: &World) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    let folder = world.path("registry");
    std::fs::create_dir_all(&folder).unwrap();
    std::thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let folder = folder.clone();
            std::thread::spawn(move || answer(client, &folder));
        }
    });
    address
}

fn answer(mut client: TcpStream, folder: &Path) -> std::io::Result<()> {
    let lines = BufReader::new(&client).lines().map_while(Result::ok);
    let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
    let request: Vec<_> = head.first().map(|line| line.split(' ').collect()).unwrap_or_default();
    let [method, path, _] = request[..] else { return Ok(()) };
    let has_login = head
        .iter()
        .any(|line| line.to_lowercase().starts_with("authorization:"));
    let mut file = folder.join(path.trim_start_matches("/locked").trim_start_matches('/'));
    let mut kind = "application/json";
    if file.is_dir() {
        file.push("index.html");
        kind = "text/html";
    }
    let (status, body) = match std::fs::read(file) {
        _ if path.starts_with("/locked") && !has_login => ("401 Unauthorized", Vec::new()),
        Ok(body) => ("200 OK", body),
        Err(_) => ("404 Not Found", Vec::new()),
    };
    let length = body.len();
    write!(
        client,
        "HTTP/1.1 {status}\r\nContent-Type: {kind}\r\nContent-Length: {length}\r\nConnection: close\r\n\r\n"
    )?;
    if method == "HEAD" {
        Ok(())
    } else {
        client.write_all(&body)
    }
}
