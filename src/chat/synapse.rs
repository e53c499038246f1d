//! The driver for the built-in local bridge: Synapse, a Matrix server, on this machine's loopback address.
//!
//! The server is given a locked file as its standard input, so the lock is held for as long as the server lives. `bm`
//! tests that lock to see whether the server runs, and so never mistakes a reused process id for it.

use std::fs::File;
use std::io;
use std::net::{Ipv4Addr, TcpListener};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::time::Duration;

use http::{Method, Uri};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use ring::hmac;
use serde_json::{Value, json};

use super::driver::{Account, Driver, Service, StartedService};
use super::platform::{ChatClient, Matrix, required_field};
use crate::host::LocalTeam;
use crate::host::logs::log_file;
use crate::host::process::background::wait_for;
use crate::team::chat::Chat;
use crate::util::error::{Context, Error, Result};
use crate::util::http_client::HttpRequest;
use crate::util::{file_store, signing};

/// The value of `bridge` in the manifest that selects this driver.
pub const BRIDGE_NAME: &str = "synapse";

const SERVICE_NAME: &str = "Synapse";
const PROGRAM: &str = "synapse_homeserver";

const SETTINGS_FILE: &str = "homeserver.yaml";
const LOG_SETTINGS_FILE: &str = "log.yaml";
const LOG_FILE: &str = "server.log";
const LOCK_FILE: &str = "server.lock";
const PID_FILE: &str = "server.pid";

const START_TIMEOUT: Duration = Duration::from_mins(2);
const STOP_TIMEOUT: Duration = Duration::from_secs(15);
const PASSWORD_LENGTH: usize = 24;

pub struct Synapse {
    /// Holds the server's settings, database and log.
    dir: PathBuf,
    /// The username of the operator's account, which is the server's administrator.
    operator: String,
    /// `chat.url`. Only its port is used, and only at the first start.
    configured_url: Option<String>,
}

impl Synapse {
    pub fn new(local_team: &LocalTeam, settings: &Chat) -> Self {
        Self {
            dir: local_team.dir().join(".synapse"),
            operator: settings.operator.clone(),
            configured_url: settings.url.clone(),
        }
    }

    /// Reads the server's settings. `bm` writes them only once, and the operator may edit them afterwards.
    fn read_settings(&self) -> Result<Value> {
        let path = self.dir.join(SETTINGS_FILE);
        let Some(text) = file_store::read(&path)? else {
            return Err(Error::new("The local Matrix server was never started").hint("Run `bm bridge start`."));
        };
        // The parser's error is not kept, because it may quote a secret from the file.
        serde_yaml::from_str(&text)
            .map_err(|_| Error::new(format!("{} is not YAML", path.display())).hint("Correct it."))
    }

    fn write_settings(&self) -> Result<()> {
        let port = self.choose_port().context(|| "Could not find a free port")?;
        let settings = server_settings(port)?;

        // By default Synapse would log every poll.
        let log_settings = json!({
            "version": 1,
            "disable_existing_loggers": false,
            "handlers": {"out": {"class": "logging.StreamHandler"}},
            "root": {"level": "WARNING", "handlers": ["out"]},
        });

        // JSON is valid YAML.
        file_store::write(&self.dir.join(LOG_SETTINGS_FILE), &format!("{log_settings:#}\n"))?;
        file_store::write(&self.dir.join(SETTINGS_FILE), &format!("{settings:#}\n"))
    }

    /// Returns the port in `chat.url`, or else a free port.
    fn choose_port(&self) -> io::Result<u16> {
        if let Some(url) = &self.configured_url
            && let Ok(uri) = url.parse::<Uri>()
            && let Some(port) = uri.port_u16()
        {
            return Ok(port);
        }
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        Ok(listener.local_addr()?.port())
    }

    fn url(&self) -> Result<String> {
        let port = required_field(&self.read_settings()?, "/listeners/0/port")?;
        Ok(format!("http://127.0.0.1:{port}"))
    }

    fn client(&self) -> Result<Matrix> {
        Ok(Matrix::new(&self.url()?))
    }

    /// Takes the server's lock. Returns `None` while the server runs.
    fn try_lock(&self) -> Result<Option<File>> {
        file_store::try_lock(&self.dir.join(LOCK_FILE))
    }

    /// Returns true only if the lock is known to be free.
    fn is_stopped(&self) -> bool {
        matches!(self.try_lock(), Ok(Some(_)))
    }

    fn launch(&self, lock: File) -> Result<Child> {
        let program = which::which(PROGRAM).map_err(|cause| {
            Error::new(format!("The bridge `{BRIDGE_NAME}` needs the program `{PROGRAM}`"))
                .caused_by(cause)
                .hint("Install it with `pipx install matrix-synapse`.")
        })?;
        if !self.dir.join(SETTINGS_FILE).exists() {
            self.write_settings()?;
        }

        let child = self
            .spawn(&program, lock)
            .context(|| format!("Could not start {PROGRAM}"))?;
        file_store::write(&self.dir.join(PID_FILE), &child.id().to_string())?;
        Ok(child)
    }

    fn spawn(&self, program: &Path, lock: File) -> io::Result<Child> {
        let log = log_file::open(&self.dir.join(LOG_FILE))?;
        let mut command = Command::new(program);
        command
            .args(["--config-path", SETTINGS_FILE])
            .current_dir(&self.dir)
            .process_group(0)
            .env_clear();
        for name in ["PATH", "HOME"] {
            if let Some(value) = std::env::var_os(name) {
                command.env(name, value);
            }
        }
        command.stdin(lock).stdout(log.try_clone()?).stderr(log).spawn()
    }

    /// Returns the process id that the server was last started with, if the file holds a plausible id.
    fn recorded_pid(&self) -> Result<Option<Pid>> {
        let text = file_store::read(&self.dir.join(PID_FILE))?.unwrap_or_default();
        match text.trim().parse() {
            // 1 is init, and a signal to 0 or to a negative id would reach a whole group of processes.
            Ok(pid) if pid > 1 => Ok(Some(Pid::from_raw(pid))),
            _ => Ok(None),
        }
    }

    fn shared_secret(&self) -> Result<String> {
        required_field(&self.read_settings()?, "/registration_shared_secret")
    }

    /// Derives a user's password from the server's secret, so that there is no list of passwords to lose.
    fn derive_password(&self, username: &str) -> Result<String> {
        let signature = signing::sign(&self.shared_secret()?, format!("password of {username}").as_bytes());
        Ok(signature[..PASSWORD_LENGTH].to_owned())
    }

    /// Registers an account through Synapse's admin API, or logs in if the account exists. The token is new either way.
    fn register_or_log_in(&self, name: &str) -> Result<Account> {
        let username = name.to_lowercase();
        let server_url = self.url()?;
        let password = self.derive_password(&username)?;
        let is_admin = name == self.operator;
        let register_url = format!("{server_url}/_synapse/admin/v1/register");

        let challenge = HttpRequest::new(SERVICE_NAME, Method::GET, &register_url).send(&Value::Null)?;
        let nonce = required_field(&challenge.into_success_body(SERVICE_NAME)?, "/nonce")?;

        // Synapse requires an HMAC-SHA1 of these four values, separated by NUL bytes.
        let role = if is_admin { "admin" } else { "notadmin" };
        let signed_text = [nonce.as_str(), &username, &password, role].join("\0");
        let key = hmac::Key::new(hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY, self.shared_secret()?.as_bytes());
        let mac = signing::hex(hmac::sign(&key, signed_text.as_bytes()).as_ref());

        let body = json!({"nonce": nonce, "username": username, "password": password, "admin": is_admin, "mac": mac});
        let reply = HttpRequest::new(SERVICE_NAME, Method::POST, &register_url).send(&body)?;
        if reply.body["errcode"] == "M_USER_IN_USE" {
            return Matrix::new(&server_url).log_in(&username, &password);
        }
        Matrix::account_in_session(&reply.into_success_body(SERVICE_NAME)?)
    }
}

fn server_settings(port: u16) -> Result<Value> {
    // A signing key is 32 bytes as 43 characters of base64. Hex digits are valid base64, and a final `A` leaves the
    // two spare bits zero.
    let signing_key = format!("ed25519 a_bm {}A", &signing::new_secret()?[..42]);
    let generous_limit = json!({"per_second": 50, "burst_count": 200});
    let listener = json!({
        "port": port,
        "bind_addresses": ["127.0.0.1"],
        "type": "http",
        "resources": [{"names": ["client"]}],
    });

    Ok(json!({
        "server_name": "localhost",
        "listeners": [listener],
        "database": {"name": "sqlite3", "args": {"database": "homeserver.db"}},
        "signing_key": signing_key,
        "registration_shared_secret": signing::new_secret()?,
        "macaroon_secret_key": signing::new_secret()?,
        // These three keep it from talking to any other server.
        "report_stats": false,
        "trusted_key_servers": [],
        "federation_domain_whitelist": [],
        // The `rc_` keys are rate limits.
        "rc_message": generous_limit,
        "rc_login": {"address": generous_limit, "account": generous_limit},
        "rc_invites": {"per_room": generous_limit, "per_user": generous_limit, "per_issuer": generous_limit},
        "rc_joins": {"local": generous_limit},
        "rc_joins_per_room": generous_limit,
        "log_config": LOG_SETTINGS_FILE,
    }))
}

impl Service for Synapse {
    fn start(&self) -> Result<StartedService> {
        // If the lock is held, the server is already running or starting.
        let mut child = match self.try_lock()? {
            Some(lock) => Some(self.launch(lock)?),
            None => None,
        };
        let mut has_exited = || match &mut child {
            Some(child) => !matches!(child.try_wait(), Ok(None)),
            None => false,
        };

        wait_for(START_TIMEOUT, || has_exited() || self.check_health().is_ok());
        if has_exited() || self.check_health().is_err() {
            let log = self.dir.join(LOG_FILE);
            let hint = format!("{} says why. Its settings are beside it.", log.display());
            return Err(Error::new("The local Matrix server did not start").hint(hint));
        }

        let admin = self.register_or_log_in(&self.operator)?;
        Ok(StartedService {
            url: Some(self.url()?),
            container_id: None,
            admin_user_id: Some(admin.user_id),
            admin_token: Some(admin.token),
        })
    }

    fn stop(&self) -> Result<()> {
        if let Some(pid) = self.recorded_pid()? {
            for signal in [Signal::SIGTERM, Signal::SIGKILL] {
                if !self.is_stopped() {
                    kill(pid, signal).context(|| "Could not signal the local Matrix server")?;
                    wait_for(STOP_TIMEOUT, || self.is_stopped());
                }
            }
        }
        if !self.is_stopped() {
            return Err(Error::new("The local Matrix server is still running").hint(format!("End {PROGRAM} by hand.")));
        }
        Ok(())
    }

    fn check_health(&self) -> Result<()> {
        let url = format!("{}/health", self.url()?);
        let reply = HttpRequest::new(SERVICE_NAME, Method::GET, &url).send(&Value::Null)?;
        reply.into_success_body(SERVICE_NAME)?;
        Ok(())
    }

    fn password(&self, name: &str) -> Option<String> {
        // Without readable settings there is no password to show.
        self.derive_password(&name.to_lowercase()).ok()
    }
}

impl Driver for Synapse {
    fn service(&self) -> Option<&dyn Service> {
        Some(self)
    }

    fn onboard(&self, name: &str, _supplied_token: Option<&str>) -> Result<Account> {
        self.register_or_log_in(name)
    }

    fn rotate(&self, name: &str, old_token: Option<&str>, _supplied_token: Option<&str>) -> Result<Account> {
        let account = self.register_or_log_in(name)?;
        self.remove(name, old_token)?;
        Ok(account)
    }

    /// Only logs the account out, so that it can be added again. Matrix never frees the name of a deleted account.
    fn remove(&self, _name: &str, token: Option<&str>) -> Result<()> {
        match token {
            Some(token) => self.client()?.log_out(token),
            None => Ok(()),
        }
    }

    fn is_token_valid(&self, _name: &str, token: &str) -> Result<bool> {
        self.client()?.accepts_token(token)
    }
}
