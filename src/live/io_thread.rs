//! The thread that carries the scheduler's commands to the devices, and their outcomes back.

use std::sync::Arc;

use tierstream_policies::time::Time;
use tierstream_scheduler::{Action, BlockTag, Command, DeviceId, Fault, Ticket};
use tierstream_tiers::{Blocks, Buffer, Completion, Extent, Operation, Queue, Request, Volume};

use super::damage::Damage;
use super::error_log::ErrorLog;
use super::file_reads::FileReads;
use super::flusher::Flusher;
use super::memory::BlockBuffer;
use super::remote_reads::RemoteReads;
use super::state::{Shared, State};
use super::tuning::TUNING;
use crate::remote::Source;
use crate::store::{Allocation, block};

/// What goes out with a command and comes back with its completion.
pub(super) enum Tag {
    Command {
        ticket: Ticket,
        /// For a read, what it must yield.
        expected: Option<Expected>,
    },
    /// A flush of a fast device. A failure is ignored, since a later read shows any loss.
    Flush(DeviceId),
    /// The read of this number in [`FileReads`], which turns it into a command's completion.
    File(DeviceId, u64),
}

pub(super) struct Expected {
    tag: BlockTag,
    /// What is to be repaired if the read fails. Its stream may be long gone by then.
    damage: Option<Damage>,
}

/// What a command is for.
#[derive(Default)]
struct Subject {
    /// On a library's drive or the remote, the object that it reads.
    allocation: Option<Arc<Allocation>>,
    /// On a device of the pool, the blocks that it reads. Nothing can repair the others.
    damage: Option<Damage>,
}

pub(super) fn run(
    shared: &Shared,
    mut queue: Queue<Tag>,
    mut flusher: Flusher,
    mut file_reads: FileReads,
) {
    let _on_exit = StopOnExit(shared);
    let (mut completions, mut commands, mut faults) = (Vec::new(), Vec::new(), Vec::new());
    let (mut error_log, remote_reads) = (ErrorLog::default(), RemoteReads::new(queue.waker()));
    loop {
        // Checksums are the thread's main work, and need no lock.
        file_reads.finish(&mut completions);
        remote_reads.collect(&mut completions);
        let batch = ..batch_len(&completions);
        completions[batch].iter_mut().for_each(check);
        let round = shared.with(|state, now| {
            for Completion { tag, buffer, result } in completions.drain(batch) {
                match tag {
                    Tag::Command { ticket, expected } => {
                        let fault = state.scheduler.handle_completion(
                            ticket,
                            BlockBuffer(buffer),
                            result,
                            now,
                        );
                        if let Some(damage) = fault.as_ref().and(expected).and_then(|it| it.damage)
                        {
                            state.damage.add(damage);
                            shared.maintenance_signal.notify_one();
                        }
                        faults.extend(fault);
                    }
                    Tag::Flush(device) => flusher.flushed(device),
                    Tag::File(..) => unreachable!("`FileReads` has taken these"),
                }
            }
            commands.extend(std::iter::from_fn(|| next_command(state, now)));
            state.scheduler.handle_timeout(now);
            commands.extend(std::iter::from_fn(|| next_command(state, now)));
            state.wake_at = state.scheduler.poll_timeout();
            (state.wake_at, std::mem::take(&mut state.device_changes))
        });
        for Fault { device, cause } in faults.drain(..) {
            error_log.record(device, &shared.path(device), &cause);
        }
        let Ok((wake_at, device_changes)) = round else { return };
        device_changes.into_iter().for_each(|(disk, device)| queue.set_device(disk.0, device));
        for (command, Subject { allocation, damage }) in commands.drain(..) {
            let command = match (command, allocation.as_ref().and_then(|it| it.remote::<Source>()))
            {
                (Command { ticket, action: Action::Read { into, tag, .. } }, Some(source)) => {
                    remote_reads.begin(ticket, source, into, tag);
                    continue;
                }
                (command, _) => command,
            };
            let file = allocation.and_then(|allocation| allocation.file.get().cloned());
            let device = command.ticket.device;
            let flushes = matches!(&command.action, Action::Write { from, .. } if flusher.wrote(device, from.len()));
            queue.submit(request(command, file, damage, &mut file_reads));
            if flushes {
                queue.submit(Request {
                    tag: Tag::Flush(device),
                    device: device.0,
                    operation: Operation::Sync,
                });
            }
        }
        let wake_at = if completions.is_empty() { wake_at } else { Some(Time::default()) };
        queue.wait(wake_at.map(|wake_at| shared.epoch + wake_at.0), &mut completions);
    }
}

/// How many of the first `completions` to handle in one round.
fn batch_len(completions: &[Completion<Tag>]) -> usize {
    let mut checked = Blocks::ZERO;
    let is_last = |Completion { tag, buffer, .. }: &Completion<Tag>| {
        if matches!(tag, Tag::Command { expected: Some(_), .. }) {
            checked += buffer.len();
        }
        checked >= TUNING.checked_at_once
    };
    completions.iter().position(is_last).map_or(completions.len(), |last| last + 1)
}

fn next_command(state: &mut State, now: Time) -> Option<(Command<Buffer>, Subject)> {
    let State { scheduler, clients, .. } = state;
    let Command { ticket, action } = scheduler.poll_command(now)?;
    let command = Command { ticket, action: action.map(|blocks| blocks.0) };
    let mut subject = Subject::default();
    if scheduler.is_drive(ticket.device) {
        let guard = scheduler.guard_on_drive(ticket).cloned();
        subject.allocation = guard.and_then(|guard| guard.downcast().ok());
    } else if let Action::Read { at, into, .. } = &command.action {
        let client = scheduler.stream_of(ticket).and_then(|id| clients.get(id));
        subject.damage = client.map(|client| Damage {
            disk: ticket.device,
            extent: Extent { start: *at, len: into.len() },
            name: client.name.clone(),
            object: client.allocation.id,
        });
    }
    Some((command, subject))
}

fn request(
    Command { ticket, action }: Command<Buffer>,
    file: Option<Arc<Volume>>,
    damage: Option<Damage>,
    file_reads: &mut FileReads,
) -> Request<Tag> {
    let (operation, expected) = match (action, file) {
        (Action::Read { at, into, tag }, Some(file)) => {
            return file_reads.begin(ticket, file, at, into, tag);
        }
        (Action::Touch { at, into }, Some(file)) => {
            let (from, place) =
                (Blocks(at.0 % file.len().0.max(1)), Extent { start: at, len: into.len() });
            (Operation::ReadFile { file, from, place, buffer: into }, None)
        }
        (Action::Read { at, into, tag }, None) => {
            (Operation::Read { at, buffer: into }, Some(Expected { tag, damage }))
        }
        (Action::Write { at, from }, _) => (Operation::Write { at, buffer: from }, None),
        (Action::Touch { at, into }, None) => (Operation::Touch { near: at, buffer: into }, None),
        (Action::Sync, _) => (Operation::Sync, None),
    };
    Request { tag: Tag::Command { ticket, expected }, device: ticket.device.0, operation }
}

fn check(Completion { tag, buffer, result }: &mut Completion<Tag>) {
    if let (Tag::Command { expected: Some(expected), .. }, Ok(())) = (tag, &result) {
        *result = block::verify(buffer.runs(), expected.tag);
    }
}

/// However the thread ends, no client is left waiting for it.
struct StopOnExit<'a>(&'a Shared);

impl Drop for StopOnExit<'_> {
    fn drop(&mut self) {
        self.0.stop();
    }
}
