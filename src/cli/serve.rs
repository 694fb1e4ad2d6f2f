//! `serve`: opens the pool and answers HTTP until a signal comes.
//!
//! It binds before it touches a device, so a port that is taken costs no wait and makes no pool.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use tierstream_config::settings::Settings;
use tokio::sync::oneshot;

use super::default_pool::DefaultPool;
use super::failure::{Failure, Outcome};
use super::folder::ServedFolder;
use super::pool_lock::{self, AddressFile};
use super::signals::Signals;
use super::{mount, output, progress};
use crate::http::Server;
use crate::mount::MountPoint;
use crate::open_files::{self, CURE, Limit};
use crate::store::Measure;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Serve the files of this folder in place and read-only; it needs no configuration
    folder: Option<PathBuf>,

    /// Listen here, such as 127.0.0.1:8080, in place of `server.listen`
    #[arg(long, value_name = "ADDRESS", value_parser = address)]
    listen: Option<SocketAddr>,

    /// Also show the objects as read-only files in this empty folder
    #[arg(long, value_name = "DIR")]
    mount: Option<PathBuf>,

    /// Let every user read that folder, such as the one that a media server runs as
    #[arg(long, requires = "mount")]
    allow_other: bool,
}

fn address(text: &str) -> Result<SocketAddr, &'static str> {
    let numeric = text.to_ascii_lowercase().replacen("localhost:", "127.0.0.1:", 1);
    numeric.parse().map_err(|_| "write an IP address and a port, such as 127.0.0.1:7420")
}

pub(super) async fn run(file: Option<&Path>, arguments: Arguments) -> Outcome {
    let served = arguments.folder.map(|folder| ServedFolder::new(&folder, file)).transpose()?;
    let file = served.as_ref().map(|served| served.file.as_path()).or(file);
    let default_pool = if file.is_none() { DefaultPool::if_unconfigured()? } else { None };
    let mut settings = match (&served, &default_pool) {
        (Some(served), _) => served.settings.clone(),
        (_, Some(default_pool)) => default_pool.settings().clone(),
        _ => super::load(file)?.settings().clone(),
    };
    if let Some(listen) = arguments.listen {
        if !listen.ip().to_canonical().is_loopback() && settings.server.token.is_none() {
            return Err(Failure::new(
                "listening beyond loopback needs a token, or anyone could overwrite and delete \
                 objects; set `token` or `token_file` in `[server]`, or listen on 127.0.0.1",
            ));
        }
        settings.server.listen = listen;
    }
    let mount_point =
        arguments.mount.map(|dir| MountPoint::new(&dir, arguments.allow_other, &settings));
    let mount_point = mount_point.transpose()?;
    let server = Server::bind(&settings.server)?;
    if let Some(default_pool) = default_pool {
        default_pool.make().await?;
    }
    let start = || progress::start_engine(&settings, Measure::Unprofiled);
    let engine = pool_lock::exclusively(&settings, start).await?.with_maintenance()?;

    // Whoever has read the line below may at once send a signal, or look for the address.
    let mut signals = Signals::catch()?;
    let address_file = AddressFile::new(&settings.state_dir, server.address())?;
    tell_of_file_limit(&settings)?;
    output::print(&format!("listening on http://{}\n", server.address()))?;
    if let Some(ServedFolder { name, file, .. }) = &served {
        let url = format!("http://{}/objects/{name}/", server.address());
        tracing::info!(
            "the folder's files are under {url}; other commands take `--config {file:?}`"
        );
    }
    let _mount = mount_point.map(|point| mount::begin(&point, engine.clone())).transpose()?;

    let config_file = file.unwrap_or(Path::new(super::DEFAULT_CONFIG)).to_owned();
    let (stop, stopped) = oneshot::channel::<()>();
    let watch = async {
        signals.next().await;
        drop((address_file, stop));
        tracing::info!("stopping when the open transfers end; a second signal stops at once");
        signals.next().await;
    };
    tokio::select! {
        () = server.run(engine, config_file, async { drop(stopped.await) }) => {}
        () = watch => {}
    }
    Ok(())
}

/// Says how many clients the limit on open files allows, and warns if that is what runs out first.
fn tell_of_file_limit(settings: &Settings) -> Outcome {
    let (Limit(limit), room) = (Limit::current(), open_files::room().map_err(crate::Error::from)?);
    // A viewer of a library takes one for its connection, and one for its file.
    let each = if settings.libraries.is_empty() { 1 } else { 2 };
    let mut told = format!("the limit of {limit} open files leaves room for {room} connections");
    if each > 1 {
        told += &format!(", or {} viewers of libraries", room / each);
    }
    let (clients, wanted) = (room / each, settings.server.max_connections);
    if clients == 0 {
        return Err(Failure::new(format!("{told}; {CURE}")));
    } else if clients < wanted {
        tracing::warn!(
            "{told}, which is less than `server.max_connections` ({wanted}); for more, {CURE}"
        );
    } else {
        tracing::info!("{told}");
    }
    Ok(())
}
