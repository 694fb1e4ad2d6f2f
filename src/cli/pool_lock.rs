//! Finding out who holds the pool when it is in use.
//!
//! A server leaves its address in `state_dir` and keeps that file locked. The kernel drops the lock
//! however the server ends, so the file of a dead one, whose port may be anybody's by now, is never
//! believed.

use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};

use tierstream_config::settings::Settings;
use tokio::time::{Instant, sleep};

use super::failure::{Failure, Kind, Outcome};
use super::tuning::TUNING;
use crate::error::{Error, Result};

const ADDRESS_FILE: &str = "server.address";
const LONGEST_ADDRESS_BYTES: u64 = 128;

/// A server's address in `state_dir`, for as long as this is kept.
pub(super) struct AddressFile {
    path: PathBuf,
    _locked: File,
}

impl AddressFile {
    /// Only the process that has the pool open may call this.
    pub(super) fn new(state_dir: &Path, address: SocketAddr) -> Outcome<Self> {
        let path = state_dir.join(ADDRESS_FILE);
        let write = || -> io::Result<File> {
            let unfinished = path.with_extension("new");
            let mut file = File::create(&unfinished)?;
            file.lock()?;
            writeln!(file, "{}", reachable(address))?;
            fs::rename(unfinished, &path)?;
            Ok(file)
        };
        let locked = write().map_err(Failure::cannot("write", &path))?;
        Ok(Self { path, _locked: locked })
    }
}

impl Drop for AddressFile {
    fn drop(&mut self) {
        // A file that stays behind is unlocked, and so harmless.
        fs::remove_file(&self.path).ok();
    }
}

fn reachable(mut address: SocketAddr) -> SocketAddr {
    match address.ip().to_canonical() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => address.set_ip(Ipv4Addr::LOCALHOST.into()),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => address.set_ip(Ipv6Addr::LOCALHOST.into()),
        _ => {}
    }
    address
}

pub(super) fn live_server(state_dir: &Path) -> Option<SocketAddr> {
    let file = File::open(state_dir.join(ADDRESS_FILE)).ok()?;
    let Err(TryLockError::WouldBlock) = file.try_lock_shared() else { return None };
    io::read_to_string(file.take(LONGEST_ADDRESS_BYTES)).ok()?.trim().parse().ok()
}

pub(super) enum Access<T> {
    Opened(T),
    Served(SocketAddr),
}

/// Tries `open` until it gets the pool, or a server turns out to have it.
pub(super) async fn open_or_find_server<T>(
    settings: &Settings,
    mut open: impl AsyncFnMut() -> Result<T>,
) -> Outcome<Access<T>> {
    let give_up = Instant::now() + TUNING.lock_timeout;
    loop {
        let path = match open().await {
            Err(Error::InUse { path }) => path,
            opened => return Ok(Access::Opened(opened?)),
        };
        if let Some(address) = live_server(&settings.state_dir) {
            return Ok(Access::Served(address));
        }
        if Instant::now() >= give_up {
            let message = format!(
                "{} is in use by another tierstream command, or by a server that is starting or \
                 stopping; try again later, or run `tierstream serve`, which commands can share",
                path.display()
            );
            return Err(Failure::of_kind(Kind::InUse, message));
        }
        sleep(TUNING.lock_retry_after).await;
    }
}

/// The same as [`open_or_find_server`], for a command that cannot work through a server.
pub(super) async fn exclusively<T>(
    settings: &Settings,
    mut open: impl FnMut() -> Result<T>,
) -> Outcome<T> {
    match open_or_find_server(settings, async || open()).await? {
        Access::Opened(opened) => Ok(opened),
        Access::Served(address) => Err(Failure::of_kind(
            Kind::InUse,
            format!("the pool is in use by the server at http://{address}; stop it first"),
        )),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wildcard_is_announced_as_loopback_and_only_while_the_server_lives() {
        let folder = tempfile::tempdir().unwrap();
        for (bound, announced) in [("0.0.0.0:9", "127.0.0.1:9"), ("[::]:9", "[::1]:9")] {
            let address_file = AddressFile::new(folder.path(), bound.parse().unwrap()).unwrap();
            assert_eq!(live_server(folder.path()), announced.parse().ok());
            drop(address_file);
            assert_eq!(live_server(folder.path()), None);
        }
        fs::write(folder.path().join(ADDRESS_FILE), "127.0.0.1:9\n").unwrap();
        assert_eq!(live_server(folder.path()), None);
    }
}
