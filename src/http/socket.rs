//! The listening socket, and the options that keep each connection cheap.
//!
//! Accepted sockets inherit the options from the listener, so a new connection costs no system call
//! to set up.

use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec};
use socket2::{Domain, SockRef, TcpKeepalive, Type};
use tokio::io::{AsyncRead, AsyncWrite, Interest, ReadBuf};
use tokio::net::{TcpListener, TcpStream};

use crate::error::{Error, Result, lack_in};

/// The kernel takes no more from us while it holds this much that it has not sent. Unlike a small
/// send buffer, this leaves what is in flight unbounded, so a distant viewer still gets its rate.
pub(super) const UNSENT_BYTES: u32 = 16 << 10;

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
        lack_in(&error).unwrap_or_else(|| Error::Io(io::Error::new(error.kind(), message)))
    })
}

fn open(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = socket2::Socket::new(Domain::for_address(address), Type::STREAM, None)?;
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

/// What a connection needs of the stream that it runs on.
pub(super) trait Socket: AsyncRead + AsyncWrite + Unpin {
    /// Ready when a write would be taken. It finds that out without having anything to write.
    fn poll_room(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>>;
}

/// A connection that keeps to [`UNSENT_BYTES`].
///
/// The kernel looks at that limit only when it begins a segment, and fills the last one up to 64 KiB
/// regardless. So each write here is marked as the end of its segment.
pub(super) struct Tcp(pub(super) TcpStream);

impl Tcp {
    fn poll_writing<T>(
        &self,
        cx: &mut Context<'_>,
        attempt: impl Fn() -> io::Result<T>,
    ) -> Poll<io::Result<T>> {
        loop {
            ready!(self.0.poll_write_ready(cx))?;
            match self.0.try_io(Interest::WRITABLE, &attempt) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                outcome => return Poll::Ready(outcome),
            }
        }
    }
}

impl Socket for Tcp {
    /// Like a write that fails, a `poll` that finds no room has the kernel tell us when there is some.
    fn poll_room(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_writing(cx, || {
            let mut polled = [PollFd::new(&self.0, PollFlags::OUT)];
            match rustix::io::retry_on_intr(|| {
                rustix::event::poll(&mut polled, Some(&Timespec::default()))
            })? {
                0 => Err(io::ErrorKind::WouldBlock.into()),
                _ => Ok(()),
            }
        })
    }
}

impl AsyncRead for Tcp {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        into: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_read(cx, into)
    }
}

impl AsyncWrite for Tcp {
    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let flags = libc::MSG_EOR | libc::MSG_NOSIGNAL;
        self.poll_writing(cx, || SockRef::from(&self.0).send_vectored_with_flags(slices, flags))
    }

    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(bytes)])
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(cx)
    }
}
