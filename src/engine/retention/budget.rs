//! How much the rules may keep beside what is held.
//!
//! Held objects do not count towards `keep_size` while the disks have room for both. When the disks run
//! short, the oldest footage gives way to them, so that the newest always has somewhere to go.

use std::collections::BTreeMap;

use parking_lot::Mutex;
use tierstream_config::Size;
use tierstream_config::settings::Rule;

use crate::conditions::{ConditionKind, HealthCondition};
use crate::engine::allocator::Capacity;
use crate::engine::tuning::RETENTION;

/// What a rule's objects come to, in bytes.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Usage {
    pub(super) unheld: u64,
    pub(super) held: u64,
    /// The size of the largest that is not held.
    pub(super) largest: u64,
}

/// How many bytes of objects the disks take. This goes by the disks as they are, since the configuration need
/// not give their sizes.
#[derive(Clone, Copy, Debug)]
pub(super) struct Room {
    all: u64,
    free: u64,
}

impl From<Capacity> for Room {
    fn from(Capacity { free, when_empty }: Capacity) -> Self {
        Self { all: when_empty.bytes(), free: free.bytes() }
    }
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
        let spare = (room.all / RETENTION.spare_parts).max(usage.largest * RETENTION.spare_objects);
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
