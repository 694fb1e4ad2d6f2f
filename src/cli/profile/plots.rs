//! A page that plots each device's profile. What was not found has its reason in the summary.

use maud::{Markup, html};
use tierstream_config::Size;
use tierstream_tiers::{Direction, Estimate, Profile, Sectors};

use super::Subject;
use super::findings::{Chunk, Deep, DelayError, Seek, Throughput, Zone, ZoneSkews, places};
use crate::cli::failure::Outcome;
use crate::cli::page::axis::{Axis, plain};
use crate::cli::page::chart::{COLOURS, Dot, Line, Mark};
use crate::cli::page::{document, figure};

const POSITION: &str = "position (% of the device)";

/// A line's name, how its points are marked, and the points.
type Series<'a> = (&'a str, Dot, Vec<(f64, f64)>);

pub(super) fn render(subjects: &[Subject]) -> Outcome<String> {
    let body = html! {
        h1 { "Device profiles" }
        @for subject in subjects {
            @let (profile, deep) = (&subject.profile, Deep::of(&subject.profile));
            h2 { (subject.heading()) }
            @for warning in profile.warnings() { p { strong { "Warning: " } (warning) } }
            @if let Some(deep) = &deep {
                table { @for [name, text] in deep.summary() {
                    tr { th.label scope="row" { (name) } td.words { (text) } }
                } }
            }
            div.charts {
                (rates(profile)?)
                @if let Some(deep) = &deep { (findings(profile, deep)?) }
            }
        }
    };
    Ok(document("tierstream profile", body))
}

fn findings(profile: &Profile, deep: &Deep) -> Outcome<Markup> {
    Ok(html! {
        @if let Some(zones) = &deep.tracks {
            (tracks(profile, zones)?)
            @if let Some(all) = &deep.skews { (skews(profile, zones, all)?) }
        }
        @if let Some(points) = &deep.seeks { (seeks(profile, points)?) }
        @if let Some(points) = &deep.delay_errors { (delay_errors(points)?) }
        @if let Some(points) = &deep.chunks { (chunks(points)?) }
        @if let Some(points) = &deep.admission { (admission(points)?) }
    })
}

fn rates(profile: &Profile) -> Outcome<Markup> {
    let series = |name, direction| {
        let point = |at| {
            let rate = profile.rate_at(direction, Estimate::Typical, at).bytes_per_second();
            (percent(profile, at.size()), rate as f64 / 1e6)
        };
        (name, Dot::None, places(profile).map(point).collect())
    };
    let series = [series("read", Direction::Read), series("write", Direction::Write)];
    plot("Sequential rate (MB/s)", (percentages(), POSITION), series)
}

fn tracks(profile: &Profile, zones: &[Zone]) -> Outcome<Markup> {
    let sizes = stairs(profile, zones, zones.iter().map(|zone| zone.sectors_per_track as f64));
    plot("Track size (sectors)", (percentages(), POSITION), [("zones", Dot::None, sizes)])
}

fn skews(profile: &Profile, zones: &[Zone], skews: &[ZoneSkews]) -> Outcome<Markup> {
    let series = |name, skew: fn(&ZoneSkews) -> f64| {
        (name, Dot::None, stairs(profile, zones, skews.iter().map(|it| skew(it) * 1e3)))
    };
    let series =
        [series("track", |it| it.track_seconds), series("cylinder", |it| it.cylinder_seconds)];
    plot("Skew (ms)", (percentages(), POSITION), series)
}

fn seeks(profile: &Profile, points: &[Seek]) -> Outcome<Markup> {
    let points = points.iter().map(|it| (percent(profile, it.distance_bytes), it.seconds * 1e3));
    let series = [("reads, with all overheads", Dot::Full, points.collect())];
    plot("Seek time (ms)", (percentages(), "distance (% of the device)"), series)
}

fn delay_errors(points: &[DelayError]) -> Outcome<Markup> {
    let points = points.iter().map(|it| (f64::from(it.percentile), it.seconds * 1e6));
    let series = [("fresh pairs of blocks", Dot::Full, points.collect())];
    plot("Error of the predicted rotational delay (µs)", (percentages(), "percentile"), series)
}

fn chunks(points: &[Chunk]) -> Outcome<Markup> {
    let series = |name, share: fn(&Chunk) -> Option<u16>| {
        let point = |it: &Chunk| Some((it.size_bytes.bytes() as f64, share(it)?.into()));
        (name, Dot::Full, points.iter().filter_map(point).collect())
    };
    let series =
        [series("read", |it| Some(it.read_percent)), series("write", |it| it.write_percent)];
    let x = sizes(points.iter().map(|it| it.size_bytes));
    plot("Sequential rate in chunks (% of the full rate)", (x, "chunk size"), series)
}

fn admission(points: &[Throughput]) -> Outcome<Markup> {
    let series = |name, dot, rate: fn(&Throughput) -> u64| {
        let point = |it: &Throughput| (it.size_bytes.bytes() as f64, rate(it) as f64 / 1e6);
        (name, dot, points.iter().map(point).collect())
    };
    let series = [
        series("measured", Dot::Full, |it| it.measured_bytes_per_second.bytes_per_second()),
        series("aggressive", Dot::None, |it| it.predicted_bytes_per_second.typical),
        series("conservative", Dot::None, |it| it.predicted_bytes_per_second.slow),
    ];
    let x = sizes(points.iter().map(|it| it.size_bytes));
    plot("Admission curves (MB/s)", (x, "size of each read, at a random place"), series)
}

fn plot<'a>(
    title: &str,
    x: (Axis, &str),
    series: impl IntoIterator<Item = Series<'a>>,
) -> Outcome<Markup> {
    let line = |((name, dot, points), colour): (Series, _)| Line {
        name: name.to_owned(),
        colour,
        marks: points.into_iter().map(|at| Mark { at, dot }).collect(),
    };
    let colours = [2, 4, 1].map(|index| COLOURS[index]);
    let lines = series.into_iter().zip(colours).map(line).filter(|line| !line.marks.is_empty());
    let lines = Vec::from_iter(lines);
    let most = lines.iter().flat_map(|line| &line.marks).map(|mark| mark.at.1).fold(0.0, f64::max);
    figure(title, x, Axis::from_zero(most, false, plain), &lines, None)
}

/// A level stretch for each zone.
fn stairs(profile: &Profile, zones: &[Zone], levels: impl Iterator<Item = f64>) -> Vec<(f64, f64)> {
    let starts = zones.iter().map(|zone| percent(profile, Sectors(zone.first_sector).size()));
    let spans = starts.clone().zip(starts.skip(1).chain([100.0]));
    spans.zip(levels).flat_map(|((start, end), level)| [(start, level), (end, level)]).collect()
}

fn percent(profile: &Profile, part: Size) -> f64 {
    part.bytes() as f64 / profile.len().bytes().max(1) as f64 * 100.0
}

fn percentages() -> Axis {
    Axis::from_zero(100.0, true, plain)
}

fn sizes(rising: impl Iterator<Item = Size>) -> Axis {
    let mut bytes = rising.map(|size| size.bytes() as f64);
    let least = bytes.next().unwrap_or(1.0);
    let label = |bytes: f64| Size::from_bytes(bytes as u64).to_string();
    Axis::doubling(least, bytes.last().unwrap_or(least), label)
}
