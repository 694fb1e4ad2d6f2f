//! The stream that a device is serving, and what each class has had of the device's time.

use std::collections::BTreeMap;
use std::time::Duration;

use tierstream_config::Class;
use tierstream_config::settings::Settings;
use tierstream_policies::floor::Floor;
use tierstream_policies::round::Turn;
use tierstream_policies::sharing::SpareTimeBalance;
use tierstream_policies::time::Time;

use super::timing::Timing;
use crate::StreamId;
use crate::tuning::{DEVICES, DISPATCH};

/// A device's stay with one stream: a turn, and what follows it for as long as there is slack.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Visit {
    pub(crate) stream: StreamId,
    pub(crate) spent: Duration,
    /// How long it may last before it counts as optional work.
    pub(crate) allowed: Duration,
    /// How long it may last in all.
    pub(crate) longest: Duration,
    /// When its turn must have ended, if that is one that may be interrupted.
    pub(crate) deadline: Option<Time>,
    /// Whether it is what a class below its floor is owed.
    pub(crate) is_floor: bool,
    pub(crate) has_short_commands: bool,
}

/// A reserved turn that has been broken off. What is left of it stays committed.
#[derive(Clone, Copy, Debug)]
struct Interruption {
    visit: Visit,
    rest: Turn,
}

#[derive(Debug)]
pub(crate) struct Visits {
    current: Option<Visit>,
    interrupted: Option<Interruption>,
    /// On a disk with an arm: until when visits have short commands.
    short_until: Option<Time>,
    floors: BTreeMap<Class, Floor>,
    sharing: SpareTimeBalance,
}

impl Visits {
    pub(super) fn new(timing: &Timing, settings: &Settings) -> Self {
        let floors = [
            (Class::Interactive, settings.floors.interactive),
            (Class::BestEffort, settings.floors.best_effort),
            (Class::Background, settings.floors.background),
        ];
        let longest = timing.longest_visit;
        Self {
            current: None,
            interrupted: None,
            short_until: timing.has_arm.then(Time::default),
            floors: floors
                .map(|(class, share)| (class, Floor::new(share.fraction(), longest)))
                .into(),
            sharing: SpareTimeBalance::new(longest),
        }
    }

    /// The latest visit. Its stream may have moved to another device, or gone.
    pub(crate) fn current(&self) -> Option<Visit> {
        self.current
    }

    /// Whether the latest visit has had no step yet.
    pub(crate) fn is_new(&self) -> bool {
        self.current.is_some_and(|visit| visit.spent.is_zero())
    }

    /// The rest of an interrupted turn, which goes before the round.
    pub(crate) fn interrupted(&self) -> Option<Turn> {
        Some(self.interrupted?.rest)
    }

    pub(crate) fn wants_short_commands(&self, now: Time) -> bool {
        self.short_until.is_some_and(|until| now < until)
    }

    pub(crate) fn is_below_floor(&self, class: Class, now: Time) -> bool {
        self.floors[&class].is_behind(now)
    }

    /// How the spare time has been shared between streams and best-effort work.
    pub(crate) fn sharing(&self) -> &SpareTimeBalance {
        &self.sharing
    }

    pub(crate) fn begin(&mut self, visit: Visit) {
        self.current = Some(visit);
    }

    pub(crate) fn end(&mut self) -> Option<Visit> {
        self.current.take()
    }

    /// Keeps the `rest` of a turn, to be served before the round.
    pub(crate) fn set_aside(&mut self, visit: Visit, rest: Turn) {
        self.interrupted = Some(Interruption { visit, rest });
    }

    pub(crate) fn resume(&mut self) {
        self.current = self.interrupted.take().map(|interruption| interruption.visit);
    }

    /// Notes that an interactive read has come, so that more are likely to.
    pub(crate) fn expect_interactive_reads(&mut self, now: Time) {
        self.short_until = self.short_until.map(|_| now + DEVICES.short_commands_for);
    }

    pub(super) fn never_shorten_commands(&mut self) {
        self.short_until = None;
    }

    /// Puts a step's cost down to the visit and to the class that it has served, and returns what the visit
    /// has now had. A step `is_awaited` if its client is blocked.
    pub(crate) fn charge(
        &mut self,
        class: Class,
        is_awaited: bool,
        cost: Duration,
        now: Time,
    ) -> Option<Duration> {
        let visit = self.current.as_mut()?;
        let is_optional = visit.spent >= visit.allowed;
        visit.spent += cost;
        let spent = visit.spent;
        match class {
            Class::Stream if is_optional && is_awaited => self.sharing.spend_on_streams(cost),
            Class::Stream if is_optional => {
                self.sharing.spend_on_streams(cost * DISPATCH.unasked_weight)
            }
            Class::BestEffort => self.sharing.spend_on_best_effort(cost),
            _ => {}
        }
        self.charge_floor(class, cost, now);
        Some(spent)
    }

    pub(super) fn charge_floor(&mut self, class: Class, cost: Duration, now: Time) {
        self.floors.entry(class).and_modify(|floor| floor.spend(now, cost));
    }
}
