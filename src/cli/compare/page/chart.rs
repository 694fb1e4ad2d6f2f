//! Drawing charts as SVG. They are as narrow as a phone, and the page sets them side by side.

use maud::{Markup, PreEscaped};
use plotters::coord::Shift;
use plotters::prelude::*;

use super::axis::Axis;
use crate::cli::compare::figures;
use crate::cli::failure::{Failure, Outcome};
use crate::compare::Track;

const WIDTH: u32 = 400;
const INK: RGBColor = RGBColor(0x33, 0x33, 0x33);
const RULE: RGBColor = RGBColor(0xe2, 0xe2, 0xe2);

/// Okabe and Ito's colours, which stay apart under colour blindness.
pub(super) const COLOURS: [RGBColor; 5] = [
    RGBColor(0xd5, 0x5e, 0x00),
    RGBColor(0x00, 0x9e, 0x73),
    RGBColor(0x00, 0x72, 0xb2),
    RGBColor(0xcc, 0x79, 0xa7),
    RGBColor(0xe6, 0x9f, 0x00),
];

/// Reads take turns at the first two, so that neighbours can be told apart.
pub(super) const READS: [RGBColor; 2] = [COLOURS[2], RGBColor(0x8f, 0xcb, 0xee)];
pub(super) const WRITES: RGBColor = COLOURS[4];

pub(super) struct Line {
    pub(super) name: String,
    pub(super) colour: RGBColor,
    pub(super) marks: Vec<Mark>,
}

pub(super) struct Mark {
    pub(super) at: (f64, f64),
    /// Whether some streams were refused there, which draws it hollow.
    pub(super) is_short: bool,
}

type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;

pub(super) fn lines(x: Axis, x_name: &str, y: Axis, lines: &[Line]) -> Outcome<Markup> {
    svg(270, |area| {
        let mut chart = (ChartBuilder::on(area).margin(10).margin_right(30))
            .x_label_area_size(42)
            .y_label_area_size(60)
            .build_cartesian_2d(x, y)?;
        (chart.configure_mesh().bold_line_style(RULE).axis_style(INK))
            .label_style(font())
            .x_desc(x_name)
            .draw()?;
        // Each line's marks are smaller than the last one's, so that none hides another.
        for (Line { colour, marks, .. }, rank) in lines.iter().zip((0..lines.len() as u32).rev()) {
            let (stroke, radius) = (colour.stroke_width(2), 3 + 2 * rank);
            chart.draw_series(LineSeries::new(marks.iter().map(|mark| mark.at), stroke))?;
            for &Mark { at, is_short } in marks {
                let inside = if is_short { WHITE } else { *colour }.filled();
                chart.draw_series([inside, stroke].map(|style| Circle::new(at, radius, style)))?;
            }
        }
        Ok(())
    })
}

/// The first `seconds` of what one device did, as a strip.
pub(super) fn strip(track: &Track, seconds: f64) -> Outcome<Markup> {
    svg(76, |area| {
        let x = Axis::from_zero(seconds, false, figures::time).up_to(seconds);
        let mut chart = (ChartBuilder::on(area).margin(2).margin_left(20).margin_right(30))
            .x_label_area_size(24)
            .build_cartesian_2d(x, 0.0..1.0)?;
        chart.configure_mesh().disable_mesh().axis_style(INK).label_style(font()).draw()?;
        let shown = track.transfers.iter().take_while(|it| it.start_seconds < seconds);
        let (mut title, mut turns) = (None, 0);
        chart.draw_series(shown.map(|it| {
            turns +=
                usize::from(!it.is_write && std::mem::replace(&mut title, it.title) != it.title);
            let colour = if it.is_write { WRITES } else { READS[turns % READS.len()] };
            Rectangle::new([(it.start_seconds, 0.8), (it.end_seconds, 0.0)], colour.filled())
        }))?;
        let cycles = (0..).map(|cycle| f64::from(cycle) * track.cycle_seconds);
        let bounds = cycles.take(track.transfers.len() + 1).take_while(|&at| at <= seconds);
        chart.draw_series(bounds.map(|at| PathElement::new([(at, 0.0), (at, 1.0)], INK)))?;
        Ok(())
    })
}

fn font() -> TextStyle<'static> {
    ("sans-serif", 16).into_font().color(&INK)
}

/// Plotters escapes the text that it is given.
fn svg(
    height: u32,
    draw: impl FnOnce(&DrawingArea<SVGBackend<'_>, Shift>) -> Drawn,
) -> Outcome<Markup> {
    let mut text = String::new();
    let area = SVGBackend::with_string(&mut text, (WIDTH, height)).into_drawing_area();
    let drawn = draw(&area).and_then(|()| area.present());
    drop(area);
    drawn.map_err(|error| Failure::new(format!("cannot draw a chart: {error}")))?;
    Ok(PreEscaped(text))
}
