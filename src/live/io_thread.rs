//! The thread that carries the scheduler's commands to the devices, and their outcomes back.

use std::sync::Arc;

use tierstream_tiers::{
    Blocks, Buffer, BufferPool, Completion, Extent, Operation, Queue, Request, Volume,
};

use super::complaints::Complaints;
use super::fetching::Fetcher;
use super::flusher::Flusher;
use super::framing::Framer;
use super::state::Shared;
use crate::scheduler::{Action, Command, DeviceId, Mark, Scheduler, Ticket};
use crate::store::{Holding, block};
use tierstream_policies::time::Time;

/// Once so much has been checked, the devices get their next commands before more is. One that completes
/// all that it holds at once would otherwise stand idle until all of that had been checked.
const CHECKED_AT_ONCE: Blocks = Blocks(256);

/// What goes out with a command and comes back with its completion.
pub(super) enum Tag {
    Command {
        ticket: Ticket,
        /// For a read, what it must yield.
        expected: Option<Mark>,
    },
    /// The flusher's own. If it has lost anything, reading that will show it.
    Flush(DeviceId),
    /// The framer's read of this number, which it turns into a command's completion.
    File(DeviceId, u64),
}

pub(super) fn run(
    shared: &Shared,
    mut queue: Queue<Tag>,
    mut flusher: Flusher,
    mut framer: Framer,
) {
    let _on_exit = WakeEveryone(shared);
    let (mut completions, mut commands) = (Vec::new(), Vec::new());
    let (mut complaints, fetcher) = (Complaints::default(), Fetcher::new(queue.waker()));
    loop {
        // Checksums are the thread's main work, and need no lock.
        framer.finish(&mut completions);
        fetcher.collect(&mut completions);
        let batch = ..batch_len(&completions);
        completions[batch].iter_mut().for_each(|it| check(it, shared, &mut complaints));
        let (stopped, alarm, swaps) = shared.with(|state, now| {
            let scheduler = &mut state.scheduler;
            for Completion { tag, buffer, result } in completions.drain(batch) {
                match tag {
                    Tag::Command { ticket, .. } => {
                        scheduler.handle_completion(ticket, buffer, result, now)
                    }
                    Tag::Flush(device) => flusher.flushed(device),
                    Tag::File(..) => unreachable!("the framer has taken these"),
                }
            }
            commands.extend(std::iter::from_fn(|| next_command(scheduler, now)));
            scheduler.handle_timeout(now);
            commands.extend(std::iter::from_fn(|| next_command(scheduler, now)));
            state.alarm = scheduler.poll_timeout();
            (state.stopped, state.alarm, std::mem::take(&mut state.swaps))
        });
        if stopped {
            return;
        }
        swaps.into_iter().for_each(|(disk, device)| queue.set_device(disk.0, device));
        for (command, holding) in commands.drain(..) {
            let command = match (command, holding.as_ref().and_then(|it| it.remote.get())) {
                (Command { ticket, action: Action::Read { into, mark, .. } }, Some(source)) => {
                    fetcher.begin(ticket, source, into, mark);
                    continue;
                }
                (command, _) => command,
            };
            let file = holding.and_then(|holding| holding.file.get().cloned());
            let device = command.ticket.device;
            let flushes = matches!(&command.action, Action::Write { from, .. } if flusher.wrote(device, from.len()));
            queue.submit(request(command, file, &mut framer));
            if flushes {
                queue.submit(Request {
                    tag: Tag::Flush(device),
                    device: device.0,
                    operation: Operation::Sync,
                });
            }
        }
        let alarm = if completions.is_empty() { alarm } else { Some(Time::default()) };
        queue.wait(alarm.map(|alarm| shared.epoch + alarm.0), &mut completions);
    }
}

/// How many of the first `completions` to see to in one round.
fn batch_len(completions: &[Completion<Tag>]) -> usize {
    let mut checked = Blocks::ZERO;
    let is_last = |Completion { tag, buffer, .. }: &Completion<Tag>| {
        if matches!(tag, Tag::Command { expected: Some(_), .. }) {
            checked += buffer.len();
        }
        checked >= CHECKED_AT_ONCE
    };
    completions.iter().position(is_last).map_or(completions.len(), |last| last + 1)
}

/// The next command, and if it is for a library's drive or the remote, the object that it reads.
fn next_command(
    scheduler: &mut Scheduler<BufferPool>,
    now: Time,
) -> Option<(Command<Buffer>, Option<Arc<Holding>>)> {
    let command = scheduler.poll_command(now)?;
    let anchor = scheduler.anchor_on_drive(command.ticket).cloned();
    Some((command, anchor.and_then(|anchor| anchor.downcast().ok())))
}

fn request(
    Command { ticket, action }: Command<Buffer>,
    file: Option<Arc<Volume>>,
    framer: &mut Framer,
) -> Request<Tag> {
    let (operation, expected) = match (action, file) {
        (Action::Read { at, into, mark }, Some(file)) => {
            return framer.begin(ticket, file, at, into, mark);
        }
        (Action::Touch { at, into }, Some(file)) => {
            let (from, place) =
                (Blocks(at.0 % file.len().0.max(1)), Extent { start: at, len: into.len() });
            (Operation::ReadFile { file, from, place, buffer: into }, None)
        }
        (Action::Read { at, into, mark }, None) => {
            (Operation::Read { at, buffer: into }, Some(mark))
        }
        (Action::Write { at, from }, _) => (Operation::Write { at, buffer: from }, None),
        (Action::Touch { at, into }, None) => (Operation::Read { at, buffer: into }, None),
        (Action::Sync, _) => (Operation::Sync, None),
    };
    Request { tag: Tag::Command { ticket, expected }, device: ticket.device.0, operation }
}

fn check(
    Completion { tag, buffer, result }: &mut Completion<Tag>,
    shared: &Shared,
    complaints: &mut Complaints,
) {
    let Tag::Command { ticket, expected } = *tag else { return };
    if let (Ok(()), Some(mark)) = (&result, expected) {
        *result = block::verify(buffer.runs(), mark);
    }
    if let Err(error) = result {
        complaints.make(ticket.device, &shared.path(ticket.device), error);
    }
}

/// However the thread ends, no client is left waiting for it.
struct WakeEveryone<'a>(&'a Shared);

impl Drop for WakeEveryone<'_> {
    fn drop(&mut self) {
        let mut state = self.0.state.lock();
        state.stopped = true;
        let wakers: Vec<_> =
            state.clients.values_mut().filter_map(|client| client.waker.take()).collect();
        drop(state);
        wakers.into_iter().for_each(std::task::Waker::wake);
    }
}
