//! The virtual-time driver: an event loop between the scheduler, an [`Environment`] and some clients.

mod calendar_queue;
mod client;
mod client_spec;
mod environment;
mod stream_api;

use std::io;
use std::time::Duration;

use slotmap::SecondaryMap;
use tierstream_config::settings::Settings;
use tierstream_policies::time::Time;
use tierstream_scheduler::{
    Action, Command, Event, Hardware, Report, Scheduler, StreamId, StreamSpec, Ticket,
};

use self::calendar_queue::CalendarQueue;
pub use self::client::{Client, ClientStats};
pub use self::client_spec::{Behaviour, ClientSpec};
pub(crate) use self::environment::Environment;
use self::environment::PayloadOf;
use self::stream_api::VirtualApi;
pub use self::stream_api::{StreamApi, StreamFailed};

/// An input that is due at a later time.
enum Input<P> {
    Completion(Ticket, P, io::Result<()>),
    /// A wake-up for the client with this index.
    Wake(usize),
}

/// One run. Its clock jumps from each input or timeout to the next.
pub(crate) struct Simulation<E: Environment> {
    /// Open to the caller between steps, to read what the devices did or to inject a fault.
    pub(crate) environment: E,
    scheduler: Scheduler<E::Allocator>,
    now: Time,
    inputs: CalendarQueue<Input<PayloadOf<E>>>,
    clients: Vec<Client<StreamId>>,
    /// Each client's next wake-up. A queued wake-up for any other time is stale.
    wake_times: Vec<Option<Time>>,
    client_of: SecondaryMap<StreamId, usize>,
    underruns: u64,
    late_starts: u64,
}

impl<E: Environment> Simulation<E> {
    /// A run at time zero. `hardware` is what the scheduler is told of the environment's devices.
    pub(crate) fn new(
        settings: &Settings,
        hardware: Hardware,
        environment: E,
        clients: Vec<ClientSpec>,
    ) -> Self {
        let mut inputs = CalendarQueue::default();
        for (index, client) in clients.iter().enumerate() {
            inputs.push(Time(client.arrives), Input::Wake(index));
        }
        let mut scheduler = Scheduler::new(settings, hardware, environment.allocator());
        if environment.is_checked() {
            scheduler.enable_checks();
        }
        Self {
            scheduler,
            environment,
            now: Time::default(),
            inputs,
            wake_times: clients.iter().map(|client| Some(Time(client.arrives))).collect(),
            clients: clients.into_iter().map(Client::new).collect(),
            client_of: SecondaryMap::new(),
            underruns: 0,
            late_starts: 0,
        }
    }

    /// Before the start, leaves the cache as it would be after `spec` had been played.
    pub(crate) fn warm_cache(&mut self, spec: &StreamSpec) {
        self.scheduler.warm_cache(spec);
    }

    /// Runs on until `end`, counted from the start.
    pub(crate) fn run_until(&mut self, end: Duration) {
        let end = Time(end);
        loop {
            let timeout = self.scheduler.poll_timeout().filter(|&timeout| timeout <= end);
            match (self.inputs.pop_by(timeout.unwrap_or(end)), timeout) {
                (Some((time, input)), _) => {
                    self.now = time;
                    self.handle(input);
                    // The scheduler hears of all inputs of one instant before it decides anything.
                    while let Some((_, input)) = self.inputs.pop_by(time) {
                        self.handle(input);
                    }
                }
                (None, Some(timeout)) => {
                    self.now = self.now.max(timeout);
                    self.scheduler.handle_timeout(self.now);
                }
                (None, None) => return self.now = end,
            }
            self.drain_scheduler();
        }
    }

    /// Makes a call on the scheduler that no simulated client makes, and carries out what follows.
    pub(crate) fn intervene(&mut self, call: impl FnOnce(&mut Scheduler<E::Allocator>, Time)) {
        call(&mut self.scheduler, self.now);
        self.drain_scheduler();
    }

    /// The scheduler's report at the present time.
    pub(crate) fn report(&self) -> Report {
        self.scheduler.report(self.now)
    }

    /// Each client, in the order given, with its statistics so far.
    pub(crate) fn clients(&self) -> impl Iterator<Item = (&ClientSpec, &ClientStats)> {
        self.clients.iter().map(|client| (client.spec(), client.stats()))
    }

    /// The underruns that the scheduler has reported. Each client also counts its own stalls.
    pub(crate) fn underruns(&self) -> u64 {
        self.underruns
    }

    /// The starts and seeks that the scheduler has reported as late.
    #[cfg(test)]
    pub(crate) fn late_starts(&self) -> u64 {
        self.late_starts
    }

    /// Whether the scheduler has no timer set.
    #[cfg(test)]
    pub(crate) fn is_asleep(&self) -> bool {
        self.scheduler.poll_timeout().is_none()
    }

    fn handle(&mut self, input: Input<PayloadOf<E>>) {
        match input {
            Input::Completion(ticket, payload, result) => {
                self.scheduler.handle_completion(ticket, payload, result, self.now);
            }
            Input::Wake(index) if self.wake_times[index] == Some(self.now) => {
                self.wake_times[index] = None;
                self.poll_client(index);
            }
            Input::Wake(_) => {}
        }
    }

    fn poll_client(&mut self, index: usize) {
        let (client, wake_time) = (&mut self.clients[index], &mut self.wake_times[index]);
        let before = client.stream().copied();
        let mut api = VirtualApi::new(&mut self.scheduler, &mut self.environment, self.now);
        let wanted = client.poll(&mut api, self.now);
        if let Some(&id) = client.stream().filter(|&&id| Some(id) != before) {
            self.client_of.insert(id, index);
        }
        // A wake-up that comes too early does no harm: the client then asks again.
        if let Some(time) = wanted.filter(|&time| wake_time.is_none_or(|queued| time < queued)) {
            *wake_time = Some(time);
            self.inputs.push(time, Input::Wake(index));
        }
    }

    /// Carries out the scheduler's commands and delivers its events, until it has no more.
    fn drain_scheduler(&mut self) {
        loop {
            while let Some(Command { ticket, mut action }) = self.scheduler.poll_command(self.now) {
                let (end, result) = self.environment.serve(ticket.device, &mut action, self.now);
                let payload = match action {
                    Action::Read { into: payload, .. }
                    | Action::Touch { into: payload, .. }
                    | Action::Write { from: payload, .. } => payload,
                    Action::Sync => Default::default(),
                };
                self.inputs.push(end, Input::Completion(ticket, payload, result));
            }
            let Some(event) = self.scheduler.poll_event() else { return };
            match event {
                Event::Ready(id) => {
                    if let Some(&index) = self.client_of.get(id) {
                        self.poll_client(index);
                    }
                }
                Event::Underrun(_) => self.underruns += 1,
                Event::LateStart(_) => self.late_starts += 1,
                Event::Closed(id) => drop(self.client_of.remove(id)),
                Event::Admitted | Event::Demoted(_) | Event::Started(_) | Event::HealthChanged => {}
            }
        }
    }
}
