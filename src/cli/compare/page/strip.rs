//! What one device did, drawn as a strip along an axis of time.

use maud::Markup;
use plotters::prelude::*;
use tierstream_simulator::compare::DeviceTimeline;

use crate::cli::compare::figures;
use crate::cli::failure::Outcome;
use crate::cli::page::axis::Axis;
use crate::cli::page::chart::{COLOURS, INK, font, svg};

/// Reads take turns at the first two, so that neighbours can be told apart.
pub(super) const READS: [RGBColor; 2] = [COLOURS[2], RGBColor(0x8f, 0xcb, 0xee)];
pub(super) const WRITES: RGBColor = COLOURS[4];

/// The first `seconds` of what one device did, as a strip.
pub(super) fn strip(timeline: &DeviceTimeline, seconds: f64) -> Outcome<Markup> {
    svg(76, |area| {
        let x = Axis::from_zero(seconds, false, figures::time).up_to(seconds);
        let mut chart = (ChartBuilder::on(area).margin(2).margin_left(20).margin_right(30))
            .x_label_area_size(24)
            .build_cartesian_2d(x, 0.0..1.0)?;
        chart.configure_mesh().disable_mesh().axis_style(INK).label_style(font()).draw()?;
        let shown = timeline.transfers.iter().take_while(|it| it.start_seconds < seconds);
        let (mut title, mut turns) = (None, 0);
        chart.draw_series(shown.map(|it| {
            turns +=
                usize::from(!it.is_write && std::mem::replace(&mut title, it.title) != it.title);
            let colour = if it.is_write { WRITES } else { READS[turns % READS.len()] };
            Rectangle::new([(it.start_seconds, 0.8), (it.end_seconds, 0.0)], colour.filled())
        }))?;
        let cycles = (0..).map(|cycle| f64::from(cycle) * timeline.cycle_seconds);
        let bounds = cycles.take(timeline.transfers.len() + 1).take_while(|&at| at <= seconds);
        chart.draw_series(bounds.map(|at| PathElement::new([(at, 0.0), (at, 1.0)], INK)))?;
        Ok(())
    })
}
