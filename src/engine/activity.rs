//! The open streams, the refusals and the room left, from the scheduler's blocks in bytes.

use std::time::SystemTime;

use tierstream_config::Rate;
use tierstream_scheduler::{Service, StreamReport};
use tierstream_tiers::Blocks;

use super::{Engine, ReadOptions};
use crate::activity::{Refusal, Room, StreamInfo};
use crate::error::Error;
use crate::store::Name;
use crate::store::block::{self, offset_of};

impl Engine {
    /// The open readers and writers, in the byte order of their names. This touches no device.
    pub fn streams(&self) -> Vec<StreamInfo> {
        let mut streams = self.0.driver.streams();
        streams.sort_by(|a, b| a.0.cmp(&b.0));
        let describe = |(name, report): (Name, StreamReport)| StreamInfo {
            name: name.as_str().to_owned(),
            writing: report.end.is_none(),
            state: report.state,
            class: report.class,
            rate_bytes_per_second: rate_of(report.service),
            position_bytes: offset_of(report.position).min(report.end.map_or(u64::MAX, least_end)),
            end_bytes: report.end.map(least_end),
            buffer_bytes: offset_of(report.in_dram + report.on_stage),
            fast_buffer_bytes: offset_of(report.on_stage),
            reserved_bytes: offset_of(report.reserved),
            late: report.is_late,
        };
        streams.into_iter().map(describe).collect()
    }

    pub(crate) fn has_streams(&self) -> bool {
        self.0.driver.has_streams()
    }

    /// Estimates how many more readers at `rate` would be admitted, if their titles are not cached and lie
    /// evenly on the disks. This reserves nothing and touches no device.
    pub fn room(&self, rate: Rate) -> Room {
        let rate_bytes_per_second = rate.bytes_per_second();
        let pace = block::pace_for(rate_bytes_per_second as f64);
        let stripe_unit = Blocks::within(self.0.settings.disks.stripe_unit);
        let (more_streams, resource) = self.0.driver.vacancy(pace, stripe_unit);
        Room { rate_bytes_per_second, more_streams, resource }
    }

    pub(super) fn count_refused_read(&self, error: &Error, name: &Name, options: &ReadOptions) {
        if let Ok(service) = options.wish.service(name, None, &self.0.settings) {
            self.count_refusal(error, name, service);
        }
    }

    /// Counts the failure to open a stream, if it is a refusal.
    pub(super) fn count_refusal(&self, error: &Error, name: &Name, service: Service) {
        if let Error::Refused { resource } = *error {
            self.0.driver.count_refusal(Refusal {
                time: SystemTime::now(),
                name: name.as_str().to_owned(),
                rate_bytes_per_second: rate_of(service),
                resource,
            });
        }
    }
}

/// The scheduler knows only whole blocks, and of the last no more than one byte need be the object's.
fn least_end(end: Blocks) -> u64 {
    end.0.checked_sub(1).map_or(0, |last| offset_of(Blocks(last)) + 1)
}

fn rate_of(service: Service) -> Option<u64> {
    Some(block::rate_of(service.pace()?)?.bytes_per_second())
}
