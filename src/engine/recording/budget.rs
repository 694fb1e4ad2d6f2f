//! How much the rules may keep beside what is held.
//!
//! Held objects do not count towards `keep_size` while the disks have room for both. When the disks run
//! short, the oldest footage gives way to them, so that the newest always has somewhere to go.

use std::collections::BTreeMap;

use parking_lot::Mutex;
use tierstream_config::Size;
use tierstream_config::settings::Rule;
use tierstream_policies::array::shaping;

use crate::conditions::{ConditionKind, HealthCondition};
use crate::engine::Engine;

/// Retention keeps one part in this many of the disks free of what holds would crowd in.
const PARTS_OF_ROOM: u64 = 16;

/// Or room for so many of the rule's largest objects, if that is more.
const SPARE_OBJECTS: u64 = 2;

/// What a rule's objects come to, in bytes.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Usage {
    pub(super) unheld: u64,
    pub(super) held: u64,
    /// The size of the largest that is not held.
    pub(super) largest: u64,
}

/// How many bytes of objects the disks take.
#[derive(Clone, Copy, Debug)]
pub(super) struct Room {
    all: u64,
    free: u64,
}

/// How many bytes a rule has to give up.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Excess {
    /// To come down to its `keep_size`.
    pub(super) own: u64,
    /// To make room beside the holds. It is not on top of the other.
    pub(super) for_holds: u64,
}

/// The held bytes of each rule, by its prefix, as of its last walk.
#[derive(Default)]
pub(super) struct Budgets(Mutex<BTreeMap<String, u64>>);

impl Budgets {
    pub(super) fn note(&self, rule: &Rule, usage: Usage) {
        self.0.lock().insert(rule.prefix.clone(), usage.held);
    }

    pub(super) fn held_bytes(&self) -> u64 {
        self.0.lock().values().sum()
    }

    pub(super) fn excess(&self, rule: &Rule, usage: Usage, room: Room) -> Excess {
        let Some(budget) = rule.keep_size.map(Size::bytes) else { return Excess::default() };
        let spare = (room.all / PARTS_OF_ROOM).max(usage.largest * SPARE_OBJECTS);
        let with_holds = (usage.unheld + self.held_bytes()).saturating_sub(budget);
        Excess {
            own: usage.unheld.saturating_sub(budget),
            for_holds: with_holds.min(spare.saturating_sub(room.free)),
        }
    }

    pub(super) fn conditions(&self, rules: &[Rule], room: Room) -> Vec<HealthCondition> {
        let of_rule = |rule: &Rule| {
            let (budget, held) =
                (rule.keep_size?, Size::from_bytes(*self.0.lock().get(&rule.prefix)?));
            let cause = format!("{held} are held, on top of a `keep_size` of {budget}");
            let cure =
                "release what `tierstream holds` shows and is not needed, or raise `keep_size`";
            (held >= budget && held.bytes() > 0)
                .then(|| ConditionKind::HoldsExceedBudget.because(cause, cure).about(&rule.prefix))
        };
        rules.iter().filter_map(of_rule).chain(self.lack_of_room(rules, room)).collect()
    }

    fn lack_of_room(&self, rules: &[Rule], room: Room) -> Option<HealthCondition> {
        let budgets = rules.iter().filter_map(|rule| rule.keep_size).map(Size::bytes);
        let (kept, held) = (budgets.reduce(u64::saturating_add)?, self.held_bytes());
        if !(1..=kept.saturating_add(held)).contains(&room.all) {
            return None;
        }
        let (outcome, cure) = if kept >= room.all {
            ("the pool can fill up and stop every recording", "lower `keep_size`")
        } else {
            ("less than `keep_size` is kept", "release holds, lower `keep_size`")
        };
        let [kept, held, all] = [kept, held, room.all].map(Size::from_bytes);
        let cause = format!(
            "the rules' `keep_size` comes to {kept} and their holds to {held}, and the disks have room \
             for {all} at most, so {outcome}"
        );
        Some(ConditionKind::RetentionExceedsRoom.because(cause, format!("{cure}, or add a disk")))
    }
}

impl Engine {
    /// This goes by the disks as they are, since the configuration need not give their sizes.
    pub(super) fn room_for_footage(&self) -> Room {
        let (space, layout) = (&self.0.store.space, self.0.settings.disks.layout);
        let levels = self.staying_disks().into_iter().filter_map(|disk| space.level(disk));
        let sizes: (Vec<_>, Vec<_>) = levels.map(|level| (level.capacity, level.free)).unzip();
        let [all, free] = [sizes.0, sizes.1].map(|it| shaping::capacity(layout, it).bytes());
        Room { all, free }
    }
}
