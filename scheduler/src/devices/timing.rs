//! What a device's work costs, and the lengths of time that follow from that. None of it changes.

use std::time::Duration;

use tierstream_config::settings::Settings;
use tierstream_policies::chunking;
use tierstream_policies::cost_model::CostModel;
use tierstream_tiers::{Blocks, Direction, Estimate, Profile, Tracks};

use super::Kind;
use crate::tuning::DEVICES;

#[derive(Debug)]
pub(crate) struct Timing {
    pub(crate) costs: CostModel,
    /// How many commands it is given at a time.
    pub(crate) depth: usize,
    pub(super) has_arm: bool,
    /// The most that one step can cost.
    pub(crate) step_cost: Duration,
    pub(crate) longest_visit: Duration,
    /// How long a command may take before it is overdue.
    pub(super) patience: Duration,
    /// The longest step of a visit that is ready to be interrupted.
    pub(crate) short_chunk: Blocks,
    /// On a disk whose reads keep to them.
    pub(crate) tracks: Option<Tracks>,
}

impl Timing {
    pub(super) fn new(kind: Kind, profile: Profile, chunk: Blocks, settings: &Settings) -> Self {
        let (depth, is_disk) = (profile.queue_depth(), kind != Kind::Fast);
        let seeks = profile.access(Direction::Read, Estimate::Typical) >= DEVICES.shortest_seek;
        let tracks =
            profile.tracks().filter(|_| is_disk && settings.placement.align_to_tracks).cloned();
        let short_chunk =
            settings.scheduling.chunk.map_or_else(|| chunking::chunk(&profile), Blocks::within);
        let costs = CostModel::new(profile, settings.admission.mode);
        let step_cost = costs.worst_case(1, chunk);
        let full_pipeline = step_cost * depth as u32;
        Self {
            depth,
            has_arm: is_disk && seeks,
            step_cost,
            longest_visit: (costs.access(Direction::Read) * DEVICES.accesses_per_visit)
                .max(step_cost),
            patience: (full_pipeline * DEVICES.pipelines_until_overdue)
                .max(DEVICES.least_until_overdue),
            short_chunk,
            tracks,
            costs,
        }
    }

    /// A sync goes to the file system's journal and back.
    pub(crate) fn sync_cost(&self) -> Duration {
        self.costs.access(Direction::Write) * 2
    }
}
