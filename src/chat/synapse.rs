//! The built-in local bridge: a Matrix server, Synapse, on this machine's loopback address.
//!
//! The server holds a file lock as its standard input, so a reused process id is never taken for it.

use std::fs::File;
use std::net::{Ipv4Addr, TcpListener};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command};
use std::time::Duration;

use http::{Method, Uri};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use ring::hmac;
use serde_json::{Value, json};

use super::driver::{Account, Driver, Service, Started};
use super::external::accepts;
use super::platform::{Matrix, field};
use crate::host::logs::log_file;
use crate::host::process::background::wait_for;
use crate::util::error::{Context, Error, Result};
use crate::util::http_client::Call;
use crate::util::{file_store, signing};

const NAME: &str = "Synapse";
const PROGRAM: &str = "synapse_homeserver";
const SETTINGS: &str = "homeserver.yaml";

pub struct Synapse {
    pub dir: PathBuf,
    pub operator: String,
    /// Only its port counts.
    pub wanted_url: Option<String>,
}

impl Synapse {
    /// They are written once, and the operator may edit them afterwards.
    fn settings(&self) -> Result<Value> {
        let path = self.dir.join(SETTINGS);
        let text = file_store::read(&path)?
            .ok_or_else(|| Error::new("The local Matrix server was never started").hint("Run `bm bridge start`."))?;
        serde_yaml::from_str(&text)
            .map_err(|_| Error::new(format!("{} is not YAML", path.display())).hint("Correct it."))
    }

    fn url(&self) -> Result<String> {
        Ok(format!(
            "http://127.0.0.1:{}",
            field(&self.settings()?, "/listeners/0/port")?
        ))
    }

    fn write_settings(&self) -> Result<()> {
        let free = || {
            TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?
                .local_addr()
                .map(|address| address.port())
        };
        let wanted = self
            .wanted_url
            .as_ref()
            .and_then(|url| url.parse::<Uri>().ok()?.port_u16());
        let port = wanted.map_or_else(free, Ok).context(|| "Could not find a free port")?;
        let generous = json!({"per_second": 50, "burst_count": 200});
        let settings = json!({
            "server_name": "localhost",
            "listeners": [{"port": port, "bind_addresses": ["127.0.0.1"], "type": "http", "resources": [{"names": ["client"]}]}],
            "database": {"name": "sqlite3", "args": {"database": "homeserver.db"}},
            // 43 hex digits are also the base64 of a key's 32 bytes.
            "signing_key": format!("ed25519 a_bm {}A", &signing::new_secret()?[..42]),
            "registration_shared_secret": signing::new_secret()?,
            "macaroon_secret_key": signing::new_secret()?,
            // It talks to no other server.
            "report_stats": false, "trusted_key_servers": [], "federation_domain_whitelist": [],
            "rc_message": generous, "rc_login": {"address": generous, "account": generous},
            "rc_invites": {"per_room": generous, "per_user": generous, "per_issuer": generous},
            "rc_joins": {"local": generous}, "rc_joins_per_room": generous,
            "log_config": "log.yaml",
        });
        // By default it would log every poll.
        let logging = json!({"version": 1, "disable_existing_loggers": false,
            "handlers": {"out": {"class": "logging.StreamHandler"}}, "root": {"level": "WARNING", "handlers": ["out"]}});
        file_store::write(&self.dir.join("log.yaml"), &format!("{logging:#}\n"))?;
        file_store::write(&self.dir.join(SETTINGS), &format!("{settings:#}\n"))
    }

    /// `None` while the server runs.
    fn take_lock(&self) -> Result<Option<File>> {
        file_store::try_lock(&self.dir.join("server.lock"))
    }

    fn launch(&self, lock: File) -> Result<Child> {
        let program = which::which(PROGRAM).map_err(|_| {
            Error::new(format!("The bridge `synapse` needs the program `{PROGRAM}`"))
                .hint("Install it with `pipx install matrix-synapse`.")
        })?;
        if !self.dir.join(SETTINGS).exists() {
            self.write_settings()?;
        }
        let spawn = || {
            let (log, mut command) = (log_file::open(&self.dir.join("server.log"))?, Command::new(program));
            command
                .args(["--config-path", SETTINGS])
                .current_dir(&self.dir)
                .process_group(0)
                .env_clear();
            command.envs(
                ["PATH", "HOME"]
                    .into_iter()
                    .filter_map(|name| Some((name, std::env::var_os(name)?))),
            );
            command.stdin(lock).stdout(log.try_clone()?).stderr(log).spawn()
        };
        let child = spawn().context(|| format!("Could not start {PROGRAM}"))?;
        file_store::write(&self.dir.join("server.pid"), &child.id().to_string()).map(|()| child)
    }

    fn secret(&self) -> Result<String> {
        field(&self.settings()?, "/registration_shared_secret")
    }

    /// Derived from the server's secret, so that there is no list of passwords to lose.
    fn password_of(&self, user: &str) -> Result<String> {
        Ok(signing::sign(&self.secret()?, format!("password of {user}").as_bytes())[..24].to_owned())
    }

    fn account(&self, name: &str) -> Result<Account> {
        let (user, url) = (name.to_lowercase(), self.url()?);
        let (password, register) = (self.password_of(&user)?, format!("{url}/_synapse/admin/v1/register"));
        let nonce = field(
            &Call::new(NAME, Method::GET, &register)
                .send(&Value::Null)?
                .accepted(NAME)?,
            "/nonce",
        )?;
        let is_admin = name == self.operator;
        let key = hmac::Key::new(hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY, self.secret()?.as_bytes());
        let signed = [
            nonce.as_str(),
            &user,
            &password,
            if is_admin { "admin" } else { "notadmin" },
        ]
        .join("\0");
        let mac = signing::hex(hmac::sign(&key, signed.as_bytes()).as_ref());
        let wish = json!({"nonce": nonce, "username": user, "password": password, "admin": is_admin, "mac": mac});
        let reply = Call::new(NAME, Method::POST, &register).send(&wish)?;
        if reply.body["errcode"] == "M_USER_IN_USE" {
            return Matrix(url)
                .log_in(&user, &password)
                .map(|(user_id, token)| Account { user_id, token });
        }
        let made = reply.accepted(NAME)?;
        Ok(Account {
            user_id: field(&made, "/user_id")?,
            token: field(&made, "/access_token")?,
        })
    }
}

impl Service for Synapse {
    fn start(&self) -> Result<Started> {
        let mut child = self.take_lock()?.map(|lock| self.launch(lock)).transpose()?;
        let mut has_ended = || {
            child
                .as_mut()
                .is_some_and(|child| !matches!(child.try_wait(), Ok(None)))
        };
        wait_for(Duration::from_mins(2), || has_ended() || self.check_health().is_ok());
        if has_ended() || self.check_health().is_err() {
            return Err(Error::new("The local Matrix server did not start").hint(format!(
                "{} says why. Its settings are beside it.",
                self.dir.join("server.log").display()
            )));
        }
        let Account { user_id, token } = self.account(&self.operator)?;
        Ok(Started {
            url: Some(self.url()?),
            container: None,
            admin_user_id: Some(user_id),
            admin_token: Some(token),
        })
    }

    fn stop(&self) -> Result<()> {
        let has_ended = || self.take_lock().is_ok_and(|lock| lock.is_some());
        let pid = file_store::read(&self.dir.join("server.pid"))?.and_then(|pid| pid.trim().parse().ok());
        for signal in [Signal::SIGTERM, Signal::SIGKILL] {
            if let Some(pid) = pid.filter(|pid| *pid > 1 && !has_ended()) {
                kill(Pid::from_raw(pid), signal).context(|| "Could not signal the local Matrix server")?;
                wait_for(Duration::from_secs(15), has_ended);
            }
        }
        let stuck = || Error::new("The local Matrix server is still running").hint(format!("End {PROGRAM} by hand."));
        has_ended().then_some(()).ok_or_else(stuck)
    }

    fn check_health(&self) -> Result<()> {
        Call::new(NAME, Method::GET, &format!("{}/health", self.url()?))
            .send(&Value::Null)?
            .accepted(NAME)
            .map(drop)
    }

    fn password(&self, name: &str) -> Option<String> {
        self.password_of(&name.to_lowercase()).ok()
    }
}

impl Driver for Synapse {
    fn service(&self) -> Option<&dyn Service> {
        Some(self)
    }

    fn onboard(&self, name: &str, _: Option<&str>) -> Result<Account> {
        self.account(name)
    }

    fn rotate(&self, name: &str, old: Option<&str>, _: Option<&str>) -> Result<Account> {
        let account = self.account(name)?;
        self.remove(name, old).map(|()| account)
    }

    /// Matrix never frees a name, so the account is only signed out, and can be added again.
    fn remove(&self, _: &str, token: Option<&str>) -> Result<()> {
        token.map_or(Ok(()), |token| Matrix(self.url()?).log_out(token))
    }

    fn verify(&self, _: &str, token: &str) -> Result<bool> {
        accepts(&Matrix(self.url()?), token)
    }
}
