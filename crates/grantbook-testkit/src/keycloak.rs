//! A real Keycloak, started once for the test process, with a realm for each test.

mod realm;

use std::net::SocketAddr;
use std::time::Duration;

pub use realm::Realm;

use crate::background::Shared;
use crate::port::Port;
use crate::process::Process;
use crate::scratch::Scratch;
use crate::{http, tools};

/// A short life, a small heap and two cores: compile quickly rather than well.
const JAVA_OPTIONS: &str = "-Xms256m -Xmx768m -XX:+UseSerialGC -XX:TieredStopAtLevel=1 -XX:-UsePerfData \
    -Djava.net.preferIPv4Stack=true -Dfile.encoding=UTF-8";
/// Made by `scripts/install-test-tools`.
const ADMIN_CLIENT: &str = "test-admin";
const ADMIN_SECRET: &str = "test-admin-secret";

/// For an outage, put a [`crate::TcpProxy`] in front and use [`Realm::env_via`].
pub struct Keycloak {
    _process: Process,
    port: Port,
    _scratch: Scratch,
}

impl Keycloak {
    /// Blocks until the server is up, which takes the first caller some tens of seconds.
    pub fn shared() -> &'static Self {
        static SHARED: Shared<Keycloak> = Shared::new();
        SHARED.get(Self::start())
    }

    /// A new realm that no other test uses.
    pub async fn realm(&self) -> Realm {
        Realm::create(self).await
    }

    pub fn url(&self) -> String {
        self.port.url()
    }

    pub fn address(&self) -> SocketAddr {
        self.port.address()
    }

    async fn start() -> Self {
        let (port, scratch) = (Port::claim(), Scratch::new("keycloak"));
        let database = tools::installed("keycloak/data/h2/keycloakdb.mv.db");
        std::fs::copy(database, scratch.join("db.mv.db")).expect("copying Keycloak's database");
        let mut command = tools::bare(tools::installed("keycloak/bin/kc.sh"));
        command
            .args(["start", "--optimized", "--cache=local", "--hostname-strict=false", "--http-enabled=true"])
            .args(["--http-host=127.0.0.1", &format!("--http-port={}", port.number())])
            .env("JAVA_OPTS", JAVA_OPTIONS)
            .env("KC_DB_URL", format!("jdbc:h2:file:{};NON_KEYWORDS=VALUE", scratch.join("db").display()))
            // Keeps it from looking for SSSD on the machine's bus.
            .env("DBUS_SYSTEM_BUS_ADDRESS", "unix:path=no-bus")
            .current_dir(scratch.path());
        let mut process = Process::spawn(command, &scratch.join("log"));
        // The port opens before Keycloak can answer.
        let (client, url) = (http::client(), port.url());
        let signs_in = || async {
            let request = token_request(&client, &url, "master", ADMIN_CLIENT, ADMIN_SECRET);
            http::try_send(request).await.is_ok_and(|reply| reply.status == 200)
        };
        process.ready(Duration::from_secs(300), signs_in).await;
        Self { _process: process, port, _scratch: scratch }
    }
}

fn token_request(
    client: &reqwest::Client,
    base_url: &str,
    realm: &str,
    id: &str,
    secret: &str,
) -> reqwest::RequestBuilder {
    let form = [("grant_type", "client_credentials"), ("client_id", id), ("client_secret", secret)];
    client.post(format!("{base_url}/realms/{realm}/protocol/openid-connect/token")).form(&form)
}
