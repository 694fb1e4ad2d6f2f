//! The conditions that follow from what has lately happened to streams and recordings.

use tokio::time::Instant;

use super::recent::Burst;
use crate::conditions::{ConditionKind, HealthCondition};
use crate::engine::tuning::CONDITIONS;
use crate::status::Status;

#[derive(Default)]
pub(super) struct StreamEvents {
    underruns: Burst,
    late_starts: Burst,
    demotions: Burst,
    refusals: Burst,
    cuts: Burst,
}

impl StreamEvents {
    pub(super) fn conditions(&mut self, status: &Status, now: Instant) -> Vec<HealthCondition> {
        let underruns = self.underruns.observe(status.underruns, CONDITIONS.underruns_for, now);
        let late_starts =
            self.late_starts.observe(status.late_starts, CONDITIONS.underruns_for, now);
        let demotions = self.demotions.observe(status.demoted, CONDITIONS.underruns_for, now);
        let refusals = self.refusals.observe(status.refused, CONDITIONS.refusals_for, now);
        let cuts =
            self.cuts.observe(status.recordings.cut_short, CONDITIONS.cut_recordings_for, now);
        let lag = status.recordings.lag_seconds;

        let underruns = underruns.map(|count| {
            ConditionKind::Underruns.because(
                format!("times that an admitted stream has lately been kept waiting: {count}"),
                "look for a device whose drift is above 1; the log names the objects",
            )
        });
        let late_starts = late_starts.map(|count| {
            ConditionKind::LateStarts.because(
                format!("starts and seeks that have lately taken longer than `admission.start_within`: {count}"),
                "look for a device whose drift is above 1, or a client that keeps seeking; the log names the objects",
            )
        });
        let demotions = demotions.map(|count| {
            ConditionKind::StreamsDemoted.because(
                format!("streams that have lately lost their reservations: {count}"),
                "look for a device that has failed, or whose drift is above 1; the log names the objects",
            )
        });
        let refusals = refusals.zip(status.recent_refusals.first()).map(|(count, last)| {
            let lack = last.resource;
            ConditionKind::StreamsRefused.because(
                format!(
                    "streams that have lately been refused: {count}, the last for lack of {lack}"
                ),
                "`tierstream plan` shows what to add",
            )
        });
        let cuts = cuts.map(|count| {
            ConditionKind::RecordingCutShort.because(
                format!("recordings that have lately been cut short: {count}"),
                "check the camera, its network and the pool's room; the log names the objects",
            )
        });
        let lag = (lag > CONDITIONS.longest_recording_lag.as_secs_f64()).then(|| {
            ConditionKind::RecordingLag.because(
                format!("a recording has had no checkpoint for {lag:.0} s, all of which a crash would lose"),
                "check the disks, and the one that has `state_dir`",
            )
        });
        [underruns, late_starts, demotions, refusals, cuts, lag].into_iter().flatten().collect()
    }
}
