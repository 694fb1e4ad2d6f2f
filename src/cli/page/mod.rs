//! Reports as one HTML page with its charts inside it, which needs no script and no other file.

pub(super) mod axis;
pub(super) mod chart;

use maud::{DOCTYPE, Markup, PreEscaped, html};
use plotters::style::RGBColor;

use self::axis::Axis;
use self::chart::Line;
use super::failure::Outcome;

pub(super) fn document(title: &str, body: Markup) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) }
                style { (PreEscaped(include_str!("style.css"))) }
            }
            body { (body) }
        }
    };
    page.into_string()
}

/// A chart of lines, with its caption and a legend that ends in `note`.
pub(super) fn figure(
    title: &str,
    (x, x_name): (Axis, &str),
    y: Axis,
    lines: &[Line],
    note: Option<&str>,
) -> Outcome<Markup> {
    Ok(html! {
        figure {
            figcaption { (title) }
            div role="img" aria-label=(title) { (chart::lines(x, x_name, y, lines)?) }
            p.legend {
                @for line in lines { (key(line.colour, &line.name)) }
                @if let Some(note) = note { span { (note) } }
            }
        }
    })
}

/// What stands in the place of a chart that cannot be drawn.
pub(super) fn absent(title: &str, reason: &str) -> Markup {
    html! { figure { figcaption { (title) } p { (reason) } } }
}

pub(super) fn key(RGBColor(red, green, blue): RGBColor, name: &str) -> Markup {
    html! { span { i style=(format!("background: rgb({red} {green} {blue})")) {} (name) } }
}
