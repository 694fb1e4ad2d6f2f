//! Objects, status, metrics and the dashboard over HTTP. `docs/reference/http.md` is the manual.
//!
//! The server runs its own accept loop instead of axum's, because it has to bound what each connection
//! holds, count connections, and cut them when a stop has waited long enough.

mod access;
mod api;
mod cache;
mod conditions;
mod connection;
mod control;
mod dashboard;
mod download;
mod feeds;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzzing;
mod heap;
mod holds;
mod json_body;
mod media_type;
mod payload;
mod problem;
mod ranges;
mod recording;
mod routes;
mod segments;
mod service;
mod socket;
mod target;
mod tickets;
mod tuning;
mod upload;

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::pin::pin;
use std::sync::Arc;

use tierstream_config::settings;
use tokio::net::TcpListener;
use tokio::sync::{Semaphore, oneshot, watch};
use tokio::task::JoinSet;

use self::connection::overflow::Overflow;
use self::problem::Failure;
use self::routes::App;
use self::service::RootService;
use self::tuning::TUNING;
use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::metrics::{self, Exporter};
use crate::open_files::{self, Limit};

/// A bound port that is not being served yet.
#[derive(Debug)]
pub(crate) struct Server {
    listener: TcpListener,
    address: SocketAddr,
    settings: settings::Server,
}

impl Server {
    /// Takes the port, and installs the process's metrics recorder. It needs a tokio runtime.
    pub(crate) fn bind(settings: &settings::Server) -> Result<Self> {
        let listener = socket::listen(settings.listen)?;
        Exporter::installed();
        Ok(Self { address: listener.local_addr()?, listener, settings: settings.clone() })
    }

    /// Where it listens, with the port that the system chose in place of 0.
    pub(crate) fn address(&self) -> SocketAddr {
        self.address
    }

    /// Serves until `stop` completes, gives the requests under way `server.stop_within` to finish, and
    /// cuts the rest. When it returns, it has let go of `engine`. New disks are looked up in `config_file`.
    pub(crate) async fn run(
        self,
        engine: Engine,
        config_file: PathBuf,
        stop: impl Future<Output = ()>,
    ) {
        let (alive, app_gone) = oneshot::channel();
        let trimming = heap::trim_when_idle(engine.clone());
        let service = RootService::new(App::new(engine, config_file, alive));
        let stopping = watch::Sender::new(false);
        let mut connections = JoinSet::new();
        tokio::select! {
            () = stop => {}
            () = self.accept(service, &stopping, &mut connections) => {}
            () = Exporter::installed().fold_samples() => {}
            () = trimming => {}
        }

        drop(self.listener);
        stopping.send_replace(true);
        let mut deadline = pin!(tokio::time::sleep(self.settings.stop_within));
        while !connections.is_empty() {
            tokio::select! {
                biased;
                _ = connections.join_next() => {}
                () = &mut deadline => {
                    tracing::warn!(
                        connections = connections.len(),
                        "cutting the transfers that did not end within `server.stop_within`"
                    );
                    connections.shutdown().await;
                }
            }
        }
        // Nothing is ever sent: the channel closes when the last request and commit have ended.
        let Err(_) = app_gone.await;
    }

    /// Accepts connections for as long as it is polled.
    async fn accept(
        &self,
        service: RootService,
        stopping: &watch::Sender<bool>,
        connections: &mut JoinSet<()>,
    ) {
        let slots = Arc::new(Semaphore::new(self.settings.max_connections));
        let overflow =
            Overflow::new(TUNING.overflow_connections.min(Limit::current().reserve() / 2));
        let mut is_failing = false;
        loop {
            let (stream, peer) = match self.listener.accept().await {
                Ok((stream, peer)) => (socket::Tcp(stream), peer),
                Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => continue,
                Err(error) => {
                    let error = Error::from(error);
                    if !std::mem::replace(&mut is_failing, true) {
                        tracing::warn!("cannot accept connections just now: {error}");
                    }
                    overflow.shed_during(tokio::time::sleep(TUNING.accept_pause)).await;
                    continue;
                }
            };
            is_failing = false;
            while connections.try_join_next().is_some() {}

            let slot = open_files::admit(&stream.0)
                .map_err(|lack| Failure::from(Error::from(lack)))
                .and_then(|()| slots.clone().try_acquire_owned().map_err(|_| Failure::busy()));
            let service = service.clone();
            match slot {
                Ok(slot) => {
                    let stopping = stopping.subscribe();
                    connections.spawn(async move {
                        let _held = (slot, metrics::OpenConnection::count());
                        connection::serve(stream, peer.ip(), service, stopping).await;
                    })
                }
                Err(refusal) => connections.spawn(overflow.reject(stream, service, refusal).await),
            };
        }
    }
}
