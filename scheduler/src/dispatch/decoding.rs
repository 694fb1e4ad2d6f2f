//! When a fast device turns the substitutes on its stages into data.
//!
//! Decoding is priced into its readers' reservations like the chunks in transit, and like them it runs in the
//! round's slack. The chunks go first, since a disk is waiting for them, until a decoding can wait no longer.

use super::Dispatch;
use crate::Allocator;
use crate::devices::Slack;

impl<M: Allocator> Dispatch<'_, M> {
    pub(super) fn decodes_next(&self, slack: &Slack<M::Payload>) -> bool {
        let (device, memory) = (self.device, self.memory);
        let Some(next) = self.array.decodings().next(device.id()) else { return false };
        let sums = memory.chunk() * self.array.layout().tolerance() as u64;
        let has_memory = match next.read {
            Some(len) => memory.has_scratch(len),
            None => memory.has_transit(device.id(), true, sums),
        };
        let yields = device.relays().len() > 0 && self.now < next.due;
        has_memory && !yields && slack.affords_step()
    }
}
