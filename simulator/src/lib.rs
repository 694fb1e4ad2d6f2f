//! The simulator: the scheduler on modelled devices, in virtual time.
//!
//! It is the second driver of the same core that `serve` runs. Nothing in it depends on a clock, an
//! address or a hash, so the same roles on the same world give the same run.

#![allow(missing_docs)]

mod actor;
mod calendar;
mod role;
#[cfg(test)]
mod tests;
mod venue;

use std::io;
use std::time::Duration;

use slotmap::SecondaryMap;
use tierstream_config::settings::Settings;
use tierstream_policies::time::Time;
use tierstream_scheduler::{
    Action, Allocator, Command, DeviceId, Event, Hardware, Holes, ObjectId, Report, Scheduler,
    StreamId, StreamSpec, Ticket,
};
use tierstream_tiers::Blocks;

pub use self::actor::{Actor, Experience};
use self::calendar::Calendar;
pub use self::role::{Habit, Role};
use self::venue::Virtual;
pub use self::venue::{Failed, Venue};

/// What the scheduler's payloads are in a world.
pub type Cargo<W> = <<W as World>::Allocator as Allocator>::Payload;

/// The devices, and what is on them.
pub trait World {
    type Allocator: Allocator;

    /// Whether the scheduler is to [check itself](Scheduler::enable_checks) after each event.
    const IS_CHECKED: bool = false;

    fn memory(&self) -> Self::Allocator;

    /// Carries out an action that is given at `now`, and says when it ends and how.
    fn serve(
        &mut self,
        device: DeviceId,
        action: &mut Action<Cargo<Self>>,
        now: Time,
    ) -> (Time, io::Result<()>);

    /// The scheduler has given out `event`, or with none has had its timeout.
    fn observe(&mut self, _event: Option<Event>, _now: Time) {}

    /// A writer makes `blocks` those of its track from `first` on.
    fn produce(&mut self, _blocks: &mut Cargo<Self>, _opening: &StreamSpec, _first: Blocks) {}

    /// A reader has been given `blocks` as those of `object` from `first` on.
    fn consume(&mut self, _blocks: Cargo<Self>, _object: ObjectId, _first: Blocks) {}

    /// A writer has been told that its blocks are stored, but for these `holes`.
    fn acknowledge(&mut self, _holes: Holes) {}
}

enum Happening<P> {
    Completion(Ticket, P, io::Result<()>),
    /// The time that the actor with this number asked for.
    Cue(usize),
}

pub struct Simulation<W: World> {
    pub world: W,
    scheduler: Scheduler<W::Allocator>,
    now: Time,
    calendar: Calendar<Happening<Cargo<W>>>,
    actors: Vec<Actor<StreamId>>,
    actor_of: SecondaryMap<StreamId, usize>,
    /// As the scheduler counts them. Each actor also keeps its own count of its stalls.
    pub underruns: u64,
}

impl<W: World> Simulation<W> {
    pub fn new(settings: &Settings, hardware: Hardware, world: W, roles: Vec<Role>) -> Self {
        let mut calendar = Calendar::default();
        let actors: Vec<_> = roles.into_iter().map(Actor::new).collect();
        for (number, actor) in actors.iter().enumerate() {
            calendar.add(Time(actor.role.arrives), Happening::Cue(number));
        }
        let mut scheduler = Scheduler::new(settings, hardware, world.memory());
        if W::IS_CHECKED {
            scheduler.enable_checks();
        }
        Self {
            scheduler,
            world,
            now: Time::default(),
            calendar,
            actors,
            actor_of: SecondaryMap::new(),
            underruns: 0,
        }
    }

    /// Before the start, leaves the cache as it would be after `spec` had been played.
    pub fn warm_cache(&mut self, spec: &StreamSpec) {
        self.scheduler.warm_cache(spec);
    }

    /// Runs on until `end`, counted from the start.
    pub fn run_until(&mut self, end: Duration) {
        let end = Time(end);
        loop {
            let timeout = self.scheduler.poll_timeout().filter(|&timeout| timeout <= end);
            match (self.calendar.take_by(timeout.unwrap_or(end)), timeout) {
                (Some((time, happening)), _) => {
                    self.now = time;
                    self.handle(happening);
                    // What happens at one instant is known before anything is decided.
                    while let Some((_, happening)) = self.calendar.take_by(time) {
                        self.handle(happening);
                    }
                }
                (None, Some(timeout)) => {
                    self.now = self.now.max(timeout);
                    self.scheduler.handle_timeout(self.now);
                    self.world.observe(None, self.now);
                }
                (None, None) => return self.now = end,
            }
            self.follow_up();
        }
    }

    pub fn report(&self) -> Report {
        self.scheduler.report(self.now)
    }

    /// Each role, in the order given, with how it has fared.
    pub fn experiences(&self) -> impl Iterator<Item = (&Role, &Experience)> {
        self.actors.iter().map(|actor| (&actor.role, &actor.experience))
    }

    fn handle(&mut self, happening: Happening<Cargo<W>>) {
        match happening {
            Happening::Completion(ticket, payload, result) => {
                self.scheduler.handle_completion(ticket, payload, result, self.now);
            }
            Happening::Cue(number) if self.actors[number].cue == Some(self.now) => {
                self.actors[number].cue = None;
                self.prompt(number);
            }
            Happening::Cue(_) => {}
        }
    }

    fn prompt(&mut self, number: usize) {
        let actor = &mut self.actors[number];
        let before = actor.stream;
        let (scheduler, world, now) = (&mut self.scheduler, &mut self.world, self.now);
        let cue = actor.act(&mut Virtual { scheduler, world, now }, now);
        if let Some(id) = actor.stream.filter(|&id| Some(id) != before) {
            self.actor_of.insert(id, number);
        }
        // A cue that is too early does no harm: the actor then asks again.
        if let Some(cue) = cue.filter(|&cue| actor.cue.is_none_or(|asked| cue < asked)) {
            actor.cue = Some(cue);
            self.calendar.add(cue, Happening::Cue(number));
        }
    }

    /// Does all that the scheduler has to ask at this moment.
    fn follow_up(&mut self) {
        loop {
            while let Some(Command { ticket, mut action }) = self.scheduler.poll_command(self.now) {
                let (end, result) = self.world.serve(ticket.device, &mut action, self.now);
                let payload = match action {
                    Action::Read { into: payload, .. }
                    | Action::Touch { into: payload, .. }
                    | Action::Write { from: payload, .. } => payload,
                    Action::Sync => Default::default(),
                };

                self.calendar.add(end, Happening::Completion(ticket, payload, result));
            }
            match self.scheduler.poll_event().inspect(|&it| self.world.observe(Some(it), self.now))
            {
                Some(Event::Ready(id)) => self
                    .actor_of
                    .get(id)
                    .copied()
                    .into_iter()
                    .for_each(|number| self.prompt(number)),
                Some(Event::Underrun(_)) => self.underruns += 1,
                Some(Event::Closed(id)) => drop(self.actor_of.remove(id)),
                Some(Event::Admitted | Event::Started(_) | Event::HealthChanged) => {}
                None => return,
            }
        }
    }

    /// Makes a call that only the live driver has a use for.
    pub fn intervene(&mut self, call: impl FnOnce(&mut Scheduler<W::Allocator>, Time)) {
        call(&mut self.scheduler, self.now);
        self.follow_up();
    }

    pub fn is_asleep(&self) -> bool {
        self.scheduler.poll_timeout().is_none()
    }
}
