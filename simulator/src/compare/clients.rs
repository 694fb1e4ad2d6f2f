//! From a workload to the clients that play it. They are the same for every design.

use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use tierstream_config::Class;
use tierstream_config::settings::scenario::Workload;
use tierstream_policies::payload::blocks_for;
use tierstream_scheduler::layout::Content;
use tierstream_scheduler::{ObjectId, Service, StreamSpec};
use tierstream_tiers::{Blocks, Direction};

use super::titles::Titles;
use crate::error::Result;
use crate::scenario::{Recording, RequestLog};
use crate::{Behaviour, ClientSpec};

/// The playing time that a client takes at once, as a player fills its socket.
const TRANSFER_TIME: Duration = Duration::from_millis(250);

struct Builder<'a> {
    titles: &'a Titles<'a>,
    workload: &'a Workload,
    disks: &'a [Blocks],
    random: Rng,
    clients: Vec<ClientSpec>,
}

/// The clients of the scenario that `titles` belong to: the streams first, then the others.
pub fn clients(titles: &Titles) -> Result<Vec<ClientSpec>> {
    let (workload, disks) = (&titles.scenario.workload, &titles.placer.lens[..]);
    let random = Rng::with_seed(workload.seed);
    let mut builder = Builder { titles, workload, disks, random, clients: Vec::new() };
    match &titles.scenario.log {
        Some(log) => builder.add_logged(log)?,
        None => builder.add_streams()?,
    }
    builder.add_interactive_reads()?;
    builder.add_best_effort(Direction::Read, workload.best_effort_readers)?;
    builder.add_best_effort(Direction::Write, workload.best_effort_writers)?;
    Ok(builder.clients)
}

impl Builder<'_> {
    fn add_streams(&mut self) -> Result<()> {
        let (titles, workload) = (self.titles, self.workload);
        let mut disks = titles.assign_disks(workload.streams);
        self.random.shuffle(&mut disks);
        let recorders = (workload.streams as f64 * workload.recorders.fraction()).round() as usize;
        let mut records: Vec<_> = (0..workload.streams).map(|stream| stream < recorders).collect();
        self.random.shuffle(&mut records);

        let mut arrives = Duration::ZERO;
        for (assigned_disk, records) in disks.into_iter().zip(records) {
            let title = titles.draw(&mut self.random);
            let spec = if records {
                let rate_class = titles.rate_class(title);
                let len = titles.usual_len(assigned_disk, rate_class);
                let mut spec = self.unique_object(Direction::Write, assigned_disk, len)?;
                spec.service = Service::Paced(titles.pace(assigned_disk, rate_class));
                spec
            } else {
                titles.viewer_of(title, Some(assigned_disk))?
            };
            arrives += workload.arrivals_per_second.map_or(Duration::ZERO, |it| self.draw_gap(it));
            if arrives >= workload.duration {
                break;
            }
            self.add_stream(spec, arrives);
        }
        self.place_recordings_side_by_side();
        Ok(())
    }

    /// Lays the recorders' objects side by side, if the settings say so. They lie anywhere until then.
    fn place_recordings_side_by_side(&mut self) {
        let recording = |client: &ClientSpec| {
            let pace =
                client.behaviour.pace.filter(|_| client.is_stream() && !client.is_reader())?;
            let (disk, len) = (client.first_disk(), client.stream.blocks.end);
            Some(Recording { disk, pace, len, begins: client.arrives })
        };
        let recordings: Vec<_> = self.clients.iter().filter_map(recording).collect();
        let layouts = self.titles.placer.lay_out_recordings(&recordings, self.workload.duration);
        let Some(mut layouts) = layouts.map(Vec::into_iter) else { return };
        for mut client in
            std::mem::take(&mut self.clients).into_iter().filter(ClientSpec::is_stream)
        {
            if let Some(layout) = recording(&client).and_then(|_| layouts.next()) {
                client.stream.layout = Arc::new(layout);
            }
            self.push_with_check_writers(client);
        }
    }

    fn add_logged(&mut self, log: &RequestLog) -> Result<()> {
        for (arrives, request) in log.run(self.workload) {
            self.add_stream(self.titles.viewer_for(request)?, arrives);
        }
        Ok(())
    }

    fn add_stream(&mut self, spec: StreamSpec, arrives: Duration) {
        let (workload, reads) = (self.workload, spec.direction == Direction::Read);
        let behaviour = Behaviour {
            pace: match spec.service {
                Service::Paced(pace) => Some(pace),
                Service::Unpaced(_) => None,
            },
            variation: workload.variation.fraction(),
            buffer: workload.client_buffer,
            grain: TRANSFER_TIME,
            long_pause: Some(self.titles.scenario.settings.admission.pause_after),
            seeks_every: workload.seek_every.filter(|_| reads),
            pauses: workload.pauses.filter(|_| reads).map(|it| (it.every, it.length)),
            ..Behaviour::default()
        };
        self.add_client(spec, arrives, behaviour);
    }

    fn add_interactive_reads(&mut self) -> Result<()> {
        let Some(reads) = self.workload.interactive else { return Ok(()) };
        let mut arrives = self.draw_gap(reads.per_second);
        while arrives < self.workload.duration {
            let disk = self.random.usize(..self.disks.len());
            let mut spec = self.unique_object(
                Direction::Read,
                disk,
                blocks_for(reads.size.bytes()).min(self.disks[disk]),
            )?;
            spec.service = Service::Unpaced(Class::Interactive);
            self.add_client(spec, arrives, Behaviour::default());
            arrives += self.draw_gap(reads.per_second);
        }
        Ok(())
    }

    fn add_best_effort(&mut self, direction: Direction, clients: usize) -> Result<()> {
        let smallest = self.disks.iter().copied().min().unwrap_or_default();
        let len = blocks_for(self.workload.best_effort_size.bytes());
        for disk in (0..self.disks.len()).cycle().take(clients) {
            let spec = self.unique_object(direction, disk, len.min(smallest))?;
            self.add_client(
                spec,
                Duration::ZERO,
                Behaviour { repeats: true, ..Behaviour::default() },
            );
        }
        Ok(())
    }

    /// An object that no other client has, at a random place. It stands for many, so no cache serves it.
    fn unique_object(
        &mut self,
        direction: Direction,
        disk: usize,
        len: Blocks,
    ) -> Result<StreamSpec> {
        let (object, place) = (ObjectId(!(self.clients.len() as u64)), self.random.f64());
        let layout = self.titles.lay_out(disk, self.clients.len(), place, len)?;
        Ok(StreamSpec::new(
            direction,
            object,
            layout,
            Content::Data,
            Service::Unpaced(Class::BestEffort),
        ))
    }

    fn add_client(&mut self, spec: StreamSpec, arrives: Duration, behaviour: Behaviour) {
        let (leaves, seed) = (self.workload.duration, self.random.u64(..));
        self.push_with_check_writers(ClientSpec { stream: spec, arrives, leaves, behaviour, seed });
    }

    fn push_with_check_writers(&mut self, client: ClientSpec) {
        let checks: Vec<_> = client.check_writers().collect();
        self.clients.extend([client].into_iter().chain(checks));
    }

    /// The time to the next of some independent events.
    fn draw_gap(&mut self, per_second: f64) -> Duration {
        Duration::from_secs_f64(-(1.0 - self.random.f64()).ln() / per_second)
    }
}
