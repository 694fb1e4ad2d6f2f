//! The listening socket, and the options that keep each connection cheap.
//!
//! Accepted sockets inherit the options from the listener, so a new connection costs no system call
//! to set up.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use socket2::{Domain, Socket, TcpKeepalive, Type};
use tokio::net::TcpListener;

use crate::error::{Error, Result};

/// The kernel takes no more from us while it holds this much that it has not sent. Unlike a small
/// send buffer, this leaves what is in flight unbounded, so a distant viewer still gets its rate.
const UNSENT_BYTES: u32 = 32 << 10;

/// Finds a peer that has gone without a word in a minute. There is no `TCP_USER_TIMEOUT` beside it,
/// because that would also cut a player that is alive but has paused.
const KEEPALIVE: TcpKeepalive = TcpKeepalive::new()
    .with_time(Duration::from_secs(30))
    .with_interval(Duration::from_secs(10))
    .with_retries(3);

const BACKLOG: i32 = 1024;

pub(super) fn listen(address: SocketAddr) -> Result<TcpListener> {
    open(address).map_err(|error| {
        let cure = match error.kind() {
            io::ErrorKind::AddrInUse => {
                "stop the program that has the port, or choose another in `server.listen` or with `--listen`"
            }
            io::ErrorKind::PermissionDenied => "choose a port from 1024 up in `server.listen`",
            _ => "give `server.listen` an address that this machine has",
        };
        let message = format!("cannot listen on {address}: {error}; {cure}");
        Error::Io(io::Error::new(error.kind(), message))
    })
}

fn open(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    // Without this, a restart has to wait for the old connections to time out.
    socket.set_reuse_address(true)?;
    socket.set_nonblocking(true)?;
    socket.set_tcp_nodelay(true)?;
    socket.set_tcp_keepalive(&KEEPALIVE)?;
    if let Err(error) = socket.set_tcp_notsent_lowat(UNSENT_BYTES) {
        tracing::warn!("each slow client may tie up megabytes: no TCP_NOTSENT_LOWAT ({error})");
    }
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    TcpListener::from_std(socket.into())
}
