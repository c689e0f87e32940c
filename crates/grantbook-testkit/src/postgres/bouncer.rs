use std::net::SocketAddr;

use super::{Home, PASSWORD, Postgres, USER};
use crate::port::Port;
use crate::process::Process;
use crate::tools;

/// PgBouncer in transaction mode, for every database of a cluster without TLS. Reach one with
/// `database.via(bouncer.address())`.
pub struct PgBouncer {
    process: Process,
    port: Port,
    _home: Home,
}

impl PgBouncer {
    pub async fn start(postgres: &Postgres) -> Self {
        let (port, home) = (Port::claim(), Home::new("pgbouncer"));
        home.write("users", &format!("\"{USER}\" \"{PASSWORD}\"\n"));
        // A small pool taken in turn makes a client meet another server session at nearly every
        // transaction, which is what exposes a reliance on session state.
        let config = format!(
            "[databases]\n* = host=127.0.0.1 port={}\n\
             [pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {}\nunix_socket_dir =\n\
             auth_type = plain\nauth_file = users\npool_mode = transaction\n\
             default_pool_size = 5\nserver_round_robin = 1\nmax_client_conn = 500\nserver_login_retry = 1\n\
             ignore_startup_parameters = extra_float_digits\n",
            postgres.address().port(),
            port.number(),
        );
        home.write("pgbouncer.ini", &config);
        let mut command = home.command(tools::program("pgbouncer"));
        command.arg("pgbouncer.ini");
        let mut process = Process::spawn(command, &home.join("log"));
        process.listening(port.address()).await;
        Self { process, port, _home: home }
    }

    pub fn address(&self) -> SocketAddr {
        self.port.address()
    }

    pub fn logs(&self) -> String {
        self.process.logs()
    }
}
