//! A deep profile's findings in words.

use super::findings::{Deep, Rotation, Zone};
use crate::cli::output::{counted, milliseconds, printable, table};

/// A disk with many defects has a zone for each, which only the JSON lists.
const MOST_ZONES_SHOWN: usize = 40;

impl Deep {
    /// A name and a sentence for each finding.
    pub(super) fn summary(&self) -> Vec<[String; 2]> {
        let rotation = self.rotation.as_ref().map(|&Rotation { seconds, noise_seconds }| {
            let (period, rpm, noise) = (seconds * 1e6, 60.0 / seconds, microseconds(noise_seconds));
            format!("{period:.2} µs, or {rpm:.1} rpm; completions vary by {noise}")
        });
        let tracks = ends(&self.tracks).map(|[first, last]| {
            let zones = counted(self.tracks.iter().flatten().count() as u64, "zone");
            format!(
                "{zones}, from {} to {} sectors",
                first.sectors_per_track, last.sectors_per_track
            )
        });
        let skews = ends(&self.skews).map(|[first, _]| {
            let [track, cylinder] = [first.track_seconds, first.cylinder_seconds].map(microseconds);
            format!("{track} between tracks and {cylinder} between cylinders, in the first zone")
        });
        // The end of a volume file need not lie farthest from its start.
        let seeks = self.seeks.as_ref().map(|points| {
            let times = points.iter().map(|it| it.seconds);
            let range = [times.clone().fold(f64::INFINITY, f64::min), times.fold(0.0, f64::max)];
            let [shortest, longest] = range.map(milliseconds);
            format!("from {shortest} to {longest}, with all overheads")
        });
        let errors = ends(&self.delay_errors).map(|[_, last]| {
            format!("within {} for {}% of fresh pairs", microseconds(last.seconds), last.percentile)
        });
        let just_in_time = (self.just_in_time.as_ref())
            .map(|it| format!("works, with a margin of {}", microseconds(it.margin_seconds)));
        let cache = self.read_cache.as_ref().map(|it| {
            let segments = counted(it.segments as u64, "segment");
            let behind = if it.reads_behind { ", and behind" } else { "" };
            format!("{segments}; it reads {} ahead{behind}", it.read_ahead_bytes)
        });
        let buffer = self.write_buffer.as_ref().map(|it| match it.size_bytes.bytes() {
            0 => "none: every write waits for the head".to_owned(),
            _ => format!("takes a write of up to {}", it.size_bytes),
        });
        let chunks = ends(&self.chunks).map(|ends| {
            ends.map(|it| format!("{}% of the rate in {}", it.read_percent, it.size_bytes))
                .join(", ")
        });
        let admission = ends(&self.admission).map(|ends| {
            ends.map(|it| format!("{} in IOs of {}", it.measured_bytes_per_second, it.size_bytes))
                .join(", ")
        });
        let row = |(name, label, text): (&str, &str, Option<String>)| {
            let reason = || format!("not found: {}", self.not_found[name]);
            [label.to_owned(), printable(text.unwrap_or_else(reason))]
        };
        Vec::from_iter(
            [
                ("rotation", "rotation", rotation),
                ("tracks", "tracks", tracks),
                ("skews", "skews", skews),
                ("seeks", "seek curve", seeks),
                ("delay_errors", "rotational delay", errors),
                ("just_in_time", "just-in-time seek", just_in_time),
                ("read_cache", "read cache", cache),
                ("write_buffer", "write buffer", buffer),
                ("chunks", "chunk curve", chunks),
                ("admission", "admission curve", admission),
            ]
            .map(row),
        )
    }

    pub(super) fn describe(&self) -> String {
        let summary = table(["deep profile", ""], &[0, 1], self.summary());
        let Some(zones) = &self.tracks else { return summary };
        let row = |(index, zone): (usize, &Zone)| {
            let skews = self.skews.as_ref().map(|all| &all[index]);
            [
                Some(zone.first_sector.to_string()),
                Some(zone.sectors_per_track.to_string()),
                zone.surfaces.map(|it| it.to_string()),
                skews.map(|it| microseconds(it.track_seconds)),
                skews.map(|it| microseconds(it.cylinder_seconds)),
            ]
            .map(Option::unwrap_or_default)
        };
        let header = ["first sector", "sectors a track", "surfaces", "track skew", "cylinder skew"];
        let shown = table(header, &[], zones.iter().enumerate().take(MOST_ZONES_SHOWN).map(row));
        let rest = if zones.len() > MOST_ZONES_SHOWN { "\n`--json` lists the rest." } else { "" };
        format!("{summary}\n\n{shown}{rest}")
    }
}

fn ends<T>(points: &Option<Vec<T>>) -> Option<[&T; 2]> {
    let points = points.as_ref()?;
    Some([points.first()?, points.last()?])
}

fn microseconds(seconds: f64) -> String {
    format!("{:.0} µs", seconds * 1e6)
}
