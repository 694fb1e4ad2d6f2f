//! Writing the pool's metadata at the start of one disk: its label and its list of holds.
//!
//! These writes bypass the scheduler, because they are small and rare. Each has a thread of its own, so that a
//! disk which never answers holds up a change only until a timeout.

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, TryRecvError};
use std::thread;

use tierstream_tiers::Volume;

use super::holds::StoredHolds;
use super::label::Label;
use super::roster::Roster;
use super::tuning::TUNING;

pub(super) struct HeaderWriter {
    volume: Arc<Volume>,
    /// The label as the disk has it.
    label: Label,
    /// The generation of the holds that the disk is known to have.
    holds: u64,
    /// A write that has been given up on. None may follow until it has ended.
    stuck: Option<Receiver<io::Result<()>>>,
}

impl HeaderWriter {
    pub(super) fn new(volume: Arc<Volume>, label: Label) -> Self {
        Self { volume, label, holds: 0, stuck: None }
    }

    pub(super) fn volume(&self) -> &Arc<Volume> {
        &self.volume
    }

    pub(super) fn is_member_of(&self, roster: &Roster) -> bool {
        self.label.number().is_some_and(|number| roster.members.contains(&number))
    }

    pub(super) fn has(&self, roster: &Roster) -> bool {
        self.label.roster() == Some(roster)
    }

    pub(super) fn update(&mut self, roster: &Roster) -> io::Result<()> {
        let label = self.label.with(roster);
        let written = label.clone();
        self.write_with_timeout(move |volume| written.write(volume))?;
        self.label = label;
        Ok(())
    }

    /// Writes `holds` unless the disk has them. Returns whether it has them afterwards.
    pub(super) fn update_holds(&mut self, holds: &Arc<StoredHolds>) -> bool {
        let (written, pool) = (holds.clone(), self.label.pool);
        if self.holds != holds.generation {
            match self.write_with_timeout(move |volume| written.write(volume, pool)) {
                Ok(()) => self.holds = holds.generation,
                Err(error) => {
                    tracing::warn!(device = ?self.volume.path(), "its holds stay out of date: {error}");
                }
            }
        }
        self.holds == holds.generation
    }

    fn write_with_timeout(
        &mut self,
        write: impl FnOnce(&Volume) -> io::Result<()> + Send + 'static,
    ) -> io::Result<()> {
        let timed_out = || io::Error::new(io::ErrorKind::TimedOut, "the disk does not answer");
        if self.stuck.as_ref().is_some_and(|it| matches!(it.try_recv(), Err(TryRecvError::Empty))) {
            return Err(timed_out());
        }
        let (volume, (sender, outcome)) = (self.volume.clone(), mpsc::channel());
        thread::Builder::new().name("tierstream-label".to_owned()).spawn(move || {
            let written = write(&volume);
            drop(volume);
            sender.send(written).ok();
        })?;
        let written = outcome.recv_timeout(TUNING.header_write_timeout);
        self.stuck = written.is_err().then_some(outcome);
        written.unwrap_or_else(|_| Err(timed_out()))
    }
}
