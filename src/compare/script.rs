//! From a workload to the clients that play it. The script is the same for every design.

use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use tierstream_config::Class;
use tierstream_config::settings::scenario::Workload;
use tierstream_scheduler::layout::Content;
use tierstream_scheduler::{ObjectId, Service, StreamSpec};
use tierstream_simulator::{Behaviour, ClientSpec};
use tierstream_tiers::{Blocks, Direction};

use super::library::Library;
use crate::error::Result;
use crate::scenario::{Log, Recording};
use crate::store::block::blocks_for;

/// The playing time that a client takes at once, as a player fills its socket.
const GRAIN: Duration = Duration::from_millis(250);

struct Author<'a> {
    library: &'a Library<'a>,
    workload: &'a Workload,
    disks: &'a [Blocks],
    random: Rng,
    clients: Vec<ClientSpec>,
}

/// The clients of the library's scenario: the streams first, then the others.
pub(super) fn write(library: &Library) -> Result<Vec<ClientSpec>> {
    let (workload, disks) = (&library.scenario.workload, library.disks);
    let random = Rng::with_seed(workload.seed);
    let mut author = Author { library, workload, disks, random, clients: Vec::new() };
    match &library.scenario.log {
        Some(log) => author.add_logged(log)?,
        None => author.add_streams()?,
    }
    author.add_interactive_reads()?;
    author.add_best_effort(Direction::Read, workload.best_effort_readers)?;
    author.add_best_effort(Direction::Write, workload.best_effort_writers)?;
    Ok(author.clients)
}

impl Author<'_> {
    fn add_streams(&mut self) -> Result<()> {
        let (library, workload) = (self.library, self.workload);
        let mut seats = library.seats(workload.streams);
        self.random.shuffle(&mut seats);
        let recorders = (workload.streams as f64 * workload.recorders.fraction()).round() as usize;
        let mut records: Vec<_> = (0..workload.streams).map(|stream| stream < recorders).collect();
        self.random.shuffle(&mut records);

        let mut arrives = Duration::ZERO;
        for (seat, records) in seats.into_iter().zip(records) {
            let title = library.draw(&mut self.random);
            let spec = if records {
                let genre = library.genre(title);
                let len = library.usual_len(seat, genre);
                let mut spec = self.anywhere(Direction::Write, seat, len)?;
                spec.service = Service::Paced(library.pace(seat, genre));
                spec
            } else {
                library.play(title, Some(seat))?
            };
            arrives += workload.arrivals_per_second.map_or(Duration::ZERO, |it| self.gap(it));
            if arrives >= workload.duration {
                break;
            }
            self.cast_stream(spec, arrives);
        }
        self.bring_recordings_together();
        Ok(())
    }

    /// Lays the recorders' objects side by side, if the settings say so. They lie anywhere until then.
    fn bring_recordings_together(&mut self) {
        let recording = |client: &ClientSpec| {
            let pace =
                client.behaviour.pace.filter(|_| client.is_stream() && !client.is_reader())?;
            let (disk, len) = (client.first_disk(), client.stream.blocks.end);
            Some(Recording { disk, pace, len, begins: client.arrives })
        };
        let recordings: Vec<_> = self.clients.iter().filter_map(recording).collect();
        let layouts = self.library.estate.record(&recordings, self.workload.duration);
        let Some(mut layouts) = layouts.map(Vec::into_iter) else { return };
        for mut client in
            std::mem::take(&mut self.clients).into_iter().filter(ClientSpec::is_stream)
        {
            if let Some(layout) = recording(&client).and_then(|_| layouts.next()) {
                client.stream.layout = Arc::new(layout);
            }
            self.add(client);
        }
    }

    fn add_logged(&mut self, log: &Log) -> Result<()> {
        for (arrives, request) in log.run(self.workload) {
            self.cast_stream(self.library.answer(request)?, arrives);
        }
        Ok(())
    }

    fn cast_stream(&mut self, spec: StreamSpec, arrives: Duration) {
        let (workload, reads) = (self.workload, spec.direction == Direction::Read);
        let behaviour = Behaviour {
            pace: match spec.service {
                Service::Paced(pace) => Some(pace),
                Service::Unpaced(_) => None,
            },
            variation: workload.variation.fraction(),
            buffer: workload.client_buffer,
            grain: GRAIN,
            long_pause: Some(self.library.scenario.settings.admission.pause_after),
            seeks_every: workload.seek_every.filter(|_| reads),
            pauses: workload.pauses.filter(|_| reads).map(|it| (it.every, it.length)),
            ..Behaviour::default()
        };
        self.cast(spec, arrives, behaviour);
    }

    fn add_interactive_reads(&mut self) -> Result<()> {
        let Some(reads) = self.workload.interactive else { return Ok(()) };
        let mut arrives = self.gap(reads.per_second);
        while arrives < self.workload.duration {
            let disk = self.random.usize(..self.disks.len());
            let mut spec = self.anywhere(
                Direction::Read,
                disk,
                blocks_for(reads.size.bytes()).min(self.disks[disk]),
            )?;
            spec.service = Service::Unpaced(Class::Interactive);
            self.cast(spec, arrives, Behaviour::default());
            arrives += self.gap(reads.per_second);
        }
        Ok(())
    }

    fn add_best_effort(&mut self, direction: Direction, clients: usize) -> Result<()> {
        let smallest = self.disks.iter().copied().min().unwrap_or_default();
        let len = blocks_for(self.workload.best_effort_size.bytes());
        for disk in (0..self.disks.len()).cycle().take(clients) {
            let spec = self.anywhere(direction, disk, len.min(smallest))?;
            self.cast(spec, Duration::ZERO, Behaviour { repeats: true, ..Behaviour::default() });
        }
        Ok(())
    }

    /// An object that no other client has, at a random place. It stands for many, so no cache serves it.
    fn anywhere(&mut self, direction: Direction, disk: usize, len: Blocks) -> Result<StreamSpec> {
        let (object, place) = (ObjectId(!(self.clients.len() as u64)), self.random.f64());
        let layout = self.library.lay_out(disk, self.clients.len(), place, len)?;
        Ok(StreamSpec::new(
            direction,
            object,
            layout,
            Content::Data,
            Service::Unpaced(Class::BestEffort),
        ))
    }

    fn cast(&mut self, spec: StreamSpec, arrives: Duration, behaviour: Behaviour) {
        let (leaves, seed) = (self.workload.duration, self.random.u64(..));
        self.add(ClientSpec { stream: spec, arrives, leaves, behaviour, seed });
    }

    fn add(&mut self, client: ClientSpec) {
        let checks: Vec<_> = client.check_writers().collect();
        self.clients.extend([client].into_iter().chain(checks));
    }

    /// The time to the next of some independent events.
    fn gap(&mut self, per_second: f64) -> Duration {
        Duration::from_secs_f64(-(1.0 - self.random.f64()).ln() / per_second)
    }
}
