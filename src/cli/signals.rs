//! SIGINT and SIGTERM, for the commands that have something to tidy up before they end.

use rustix::process::Signal;
use tokio::signal::unix::{self, SignalKind};

use super::failure::{Failure, Outcome};

/// From the moment that this is made, neither signal kills the process.
pub(super) struct Signals {
    interrupt: unix::Signal,
    terminate: unix::Signal,
}

impl Signals {
    pub(super) fn catch() -> Outcome<Self> {
        let catch = |kind| {
            unix::signal(kind)
                .map_err(|error| Failure::new(format!("cannot catch signals: {error}")))
        };
        Ok(Self {
            interrupt: catch(SignalKind::interrupt())?,
            terminate: catch(SignalKind::terminate())?,
        })
    }

    pub(super) async fn next(&mut self) -> Signal {
        tokio::select! {
            _ = self.interrupt.recv() => Signal::INT,
            _ = self.terminate.recv() => Signal::TERM,
        }
    }
}

/// Runs `command` until a signal comes, and then drops it, which removes its temporary files.
pub(super) async fn interruptible(command: impl Future<Output = Outcome>) -> Outcome {
    let mut signals = Signals::catch()?;
    tokio::select! {
        // Ctrl-C also ends whatever feeds a pipe, and that end must not pass for the end of the data.
        biased;
        signal = signals.next() => Err(Failure::signalled(signal)),
        outcome = command => outcome,
    }
}
