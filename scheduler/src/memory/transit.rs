//! How much of each disk's data is in DRAM only on its way to or from a stage.

use tierstream_tiers::Blocks;

use crate::DeviceId;

#[derive(Debug, Default)]
pub(super) struct Transit {
    /// By device, as far as any has had some.
    each: Vec<Blocks>,
    total: Blocks,
}

impl Transit {
    pub(super) fn of(&self, disk: DeviceId) -> Blocks {
        self.each.get(disk.0).copied().unwrap_or_default()
    }

    pub(super) fn total(&self) -> Blocks {
        self.total
    }

    pub(super) fn add(&mut self, disk: DeviceId, len: Blocks) {
        self.each.resize(self.each.len().max(disk.0 + 1), Blocks::ZERO);
        self.each[disk.0] += len;
        self.total += len;
    }

    pub(super) fn remove(&mut self, disk: DeviceId, len: Blocks) {
        self.each[disk.0] -= len;
        self.total -= len;
    }
}
