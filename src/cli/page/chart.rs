//! Drawing charts as SVG. They are as narrow as a phone, and the page sets them side by side.

use maud::{Markup, PreEscaped};
use plotters::coord::Shift;
use plotters::prelude::*;

use super::axis::Axis;
use crate::cli::failure::{Failure, Outcome};

const WIDTH: u32 = 400;
pub(in crate::cli) const INK: RGBColor = RGBColor(0x33, 0x33, 0x33);
const RULE: RGBColor = RGBColor(0xe2, 0xe2, 0xe2);

/// Okabe and Ito's colours, which stay apart under colour blindness.
pub(in crate::cli) const COLOURS: [RGBColor; 5] = [
    RGBColor(0xd5, 0x5e, 0x00),
    RGBColor(0x00, 0x9e, 0x73),
    RGBColor(0x00, 0x72, 0xb2),
    RGBColor(0xcc, 0x79, 0xa7),
    RGBColor(0xe6, 0x9f, 0x00),
];

pub(in crate::cli) struct Line {
    pub(in crate::cli) name: String,
    pub(in crate::cli) colour: RGBColor,
    pub(in crate::cli) marks: Vec<Mark>,
}

pub(in crate::cli) struct Mark {
    pub(in crate::cli) at: (f64, f64),
    pub(in crate::cli) dot: Dot,
}

#[derive(Clone, Copy, PartialEq)]
pub(in crate::cli) enum Dot {
    None,
    Full,
    Hollow,
}

pub(in crate::cli) type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;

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
        // Each line's dots are smaller than the last one's, so that none hides another.
        let has_dots = |line: &&Line| line.marks.iter().any(|mark| mark.dot != Dot::None);
        for (index, Line { colour, marks, .. }) in lines.iter().enumerate() {
            let rank = lines[index + 1..].iter().filter(has_dots).count() as u32;
            let (stroke, radius) = (colour.stroke_width(2), 3 + 2 * rank);
            chart.draw_series(LineSeries::new(marks.iter().map(|mark| mark.at), stroke))?;
            for &Mark { at, dot } in marks.iter().filter(|mark| mark.dot != Dot::None) {
                let inside = if dot == Dot::Hollow { WHITE } else { *colour }.filled();
                chart.draw_series([inside, stroke].map(|style| Circle::new(at, radius, style)))?;
            }
        }
        Ok(())
    })
}

pub(in crate::cli) fn font() -> TextStyle<'static> {
    ("sans-serif", 16).into_font().color(&INK)
}

/// Plotters escapes the text that it is given.
pub(in crate::cli) fn svg(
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
