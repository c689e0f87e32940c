//! Loopback ports that no parallel test, in this process or another, will also be given.

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::ops::Range;

use tokio::net::{TcpListener, TcpSocket};

/// Below the range that the kernel gives to outgoing connections, so a stopped server finds its port
/// still free when it starts again.
const RANGE: Range<u16> = 15_000..32_000;

/// A TCP port on 127.0.0.1, reserved until this is dropped.
#[derive(Debug)]
pub struct Port {
    address: SocketAddr,
    /// The UDP port of the same number is the lock: one holder on the machine, freed when it dies.
    _lock: UdpSocket,
}

impl Port {
    pub fn claim() -> Self {
        for _ in RANGE {
            let address = SocketAddr::from((Ipv4Addr::LOCALHOST, fastrand::u16(RANGE)));
            if let Ok(lock) = UdpSocket::bind(address)
                && bind(address).is_ok()
            {
                return Self { address, _lock: lock };
            }
        }
        panic!("no free port in {RANGE:?}");
    }

    pub fn number(&self) -> u16 {
        self.address.port()
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// `http://127.0.0.1:<port>`, with no slash at the end.
    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// Listens on the background runtime.
    pub(crate) fn listen(&self) -> std::io::Result<TcpListener> {
        let _runtime = crate::background::RUNTIME.enter();
        bind(self.address)?.listen(1024)
    }
}

fn bind(address: SocketAddr) -> std::io::Result<TcpSocket> {
    let socket = TcpSocket::new_v4()?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    Ok(socket)
}
