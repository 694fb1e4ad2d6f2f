//! What each of the page's charts shows.

use maud::{Markup, html};
use plotters::style::RGBColor;
use tierstream_simulator::compare::{self, DeviceTimeline};
use tierstream_simulator::scenario::Design;

use super::strip::{READS, WRITES, strip};
use crate::cli::compare::sweep::split_number;
use crate::cli::compare::{Point, figures};
use crate::cli::failure::Outcome;
use crate::cli::page::axis::{Axis, plain};
use crate::cli::page::chart::{COLOURS, Dot, Line, Mark};
use crate::cli::page::{self, absent, key};

/// How much of a device's work a timeline shows.
struct TimelineTuning {
    /// It shows this many cycles, unless they have too many transfers.
    cycles: f64,
    /// The transfers that can be told apart in a chart's width.
    most_transfers: usize,
}

const TUNING: TimelineTuning = TimelineTuning { cycles: 2.0, most_transfers: 120 };

/// The points of a chart, each at its place on the horizontal axis.
struct XAxis<'a> {
    axis: Axis,
    name: &'a str,
    /// Empty for a plain number.
    unit: &'a str,
    points: Vec<(f64, &'a Point)>,
}

impl<'a> XAxis<'a> {
    fn of_numbers(name: &'a str, unit: &'a str, mut points: Vec<(f64, &'a Point)>) -> Self {
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        let places = Vec::from_iter(points.iter().map(|&(place, _)| place));
        Self { axis: Axis::around(&places, plain), name, unit: unit.trim(), points }
    }

    /// A line for each design.
    fn lines(&self, figure: fn(&compare::Outcome) -> Option<f64>) -> Vec<Line> {
        let line = |(design, &colour): (Design, &RGBColor)| {
            let marks = self.points.iter().filter_map(|(place, point)| {
                let outcome = point.designs.get(&design)?;
                Some(Mark { at: (*place, figure(outcome)?), dot: dot(outcome.refused > 0) })
            });
            Line { name: design.to_string(), colour, marks: marks.collect() }
        };
        let lines = Design::ALL.into_iter().zip(COLOURS.iter().cycle()).map(line);
        lines.filter(|line| !line.marks.is_empty()).collect()
    }

    fn figure(&self, title: &str, lines: &[Line], label: fn(f64) -> String) -> Outcome<Markup> {
        let marks = || lines.iter().flat_map(|line| &line.marks);
        let y = Axis::around(&Vec::from_iter(marks().map(|mark| mark.at.1)), label);
        let Self { axis, name, unit, .. } = self;
        let name = if unit.is_empty() { name.to_string() } else { format!("{name} ({unit})") };
        let is_short = marks().any(|mark| mark.dot == Dot::Hollow);
        let note = is_short.then_some("○ some streams refused");
        page::figure(title, (axis.clone(), &name), y, lines, note)
    }

    fn dram(&self) -> Outcome<Markup> {
        let lines = self.lines(|it| Some(it.dram_peak_bytes as f64));
        self.figure(&format!("DRAM against {}", self.name), &lines, figures::decimal)
    }
}

pub(super) fn swept(points: &[Point]) -> Outcome<Markup> {
    let swept = Vec::from_iter(points.iter().flat_map(|point| &point.swept));
    let (name, values) = (&swept[0].setting, Vec::from_iter(swept.iter().map(|it| &*it.value)));
    let unit = split_number(values[0]).map_or("", |(_, unit)| unit);
    let number = |value| {
        let in_unit = |&(_, own): &(f64, &str)| own == unit && !own.contains(char::is_numeric);
        Some(split_number(value).filter(in_unit)?.0)
    };
    let x = match values.iter().copied().map(number).collect::<Option<Vec<_>>>() {
        Some(numbers) => XAxis::of_numbers(name, unit, numbers.into_iter().zip(points).collect()),
        None => {
            let points = (0..).map(f64::from).zip(points).collect();
            XAxis { axis: Axis::of_names(&values), name, unit: "", points }
        }
    };
    let admitted = x.lines(|it| Some(it.admitted as f64));
    let hits = x.lines(|it| Some(it.hit_rate? * 100.0));
    Ok(html! {
        (x.dram()?)
        (x.figure(&format!("Streams admitted against {name}"), &admitted, plain)?)
        @if !hits.is_empty() {
            (x.figure(&format!("Byte hit rate against {name}"), &hits, |rate| plain(rate) + "%")?)
        }
    })
}

pub(super) fn dram_against_streams(points: &[Point]) -> Outcome<Markup> {
    let points = points.iter().map(|point| (point.scenario.workload.streams as f64, point));
    XAxis::of_numbers("streams", "", points.collect()).dram()
}

pub(super) fn gain_against_imbalance(points: &[Point]) -> Outcome<Markup> {
    const TITLE: &str = "Integrated over partitioned against imbalance";
    let mark = |point: &Point| {
        let [ours, theirs] =
            [Design::Integrated, Design::Partitioned].map(|it| &point.designs[&it]);
        let each = |it: &compare::Outcome| it.dram_peak_bytes as f64 / it.admitted as f64;
        let at = (point.scenario.workload.imbalance, each(theirs) / each(ours));
        at.1.is_finite().then_some(Mark { at, dot: dot(ours.refused + theirs.refused > 0) })
    };
    let marks: Vec<_> = points.iter().filter_map(mark).collect();
    if marks.is_empty() {
        return Ok(absent(TITLE, "This needs two disks or more, and streams on a fast tier."));
    }
    let line =
        Line { name: "times less DRAM for each stream".to_owned(), colour: COLOURS[2], marks };
    let points = points.iter().map(|point| (point.scenario.workload.imbalance, point));
    let x = XAxis::of_numbers("busiest disk over idlest", "", points.collect());
    x.figure(TITLE, &[line], |gain| plain(gain) + "×")
}

/// Shows the last design, which is the one that makes most of the fast tier.
pub(super) fn timeline(point: &Point) -> Outcome<Markup> {
    const TITLE: &str = "Timeline of the cycles";
    let is_busy = |timeline: &&DeviceTimeline| !timeline.transfers.is_empty();
    let shown = point.designs.iter().rfind(|(_, it)| it.timeline.iter().any(|it| is_busy(&it)));
    let Some((design, outcome)) = shown else {
        return Ok(absent(TITLE, "No device was at work in the middle of the run."));
    };
    Ok(html! {
        figure {
            figcaption { (TITLE) ": " (design) }
            @for timeline in outcome.timeline.iter().filter(is_busy) {
                @let device = if timeline.is_disk { "disk" } else { "fast device" };
                @let text = format!("Busiest {device}: a cycle of {}", figures::time(timeline.cycle_seconds));
                p.strip { (text) }
                div role="img" aria-label=(text) { (strip(timeline, span(timeline))?) }
            }
            p.legend {
                (key(READS[0], "read")) (key(READS[1], "next title's read")) (key(WRITES, "write"))
                span { "| one cycle" }
            }
        }
    })
}

/// At least one cycle, however many transfers that has.
fn span(DeviceTimeline { transfers, cycle_seconds, .. }: &DeviceTimeline) -> f64 {
    let crowded = transfers.get(TUNING.most_transfers).map_or(f64::MAX, |it| it.start_seconds);
    crowded.clamp(*cycle_seconds, cycle_seconds * TUNING.cycles)
}

fn dot(some_refused: bool) -> Dot {
    if some_refused { Dot::Hollow } else { Dot::Full }
}
