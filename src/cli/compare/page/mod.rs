//! The report: the figures, and charts of the scenario and of its neighbours.

mod neighbourhood;
mod plots;
mod strip;

use std::path::Path;
use std::slice;

use maud::html;

pub(super) use self::neighbourhood::Neighbourhood;
use super::Point;
use super::figures::{self, Grid};
use crate::cli::failure::Outcome;
use crate::cli::page::document;

pub(super) fn render(
    file: &Path,
    points: &[Point],
    neighbourhood: &Neighbourhood,
) -> Outcome<String> {
    let name = file.file_name().unwrap_or_default().to_string_lossy();
    let Grid { header, rows, labels } = Grid::new(points);
    let body = html! {
        h1 { "Designs compared on " (name) }
        p { (figures::heading(points)) }
        @if let Some(verdict) = figures::verdict(points) { p { strong { (verdict) } } }
        @if points[0].swept.is_some() { div.charts { (plots::swept(points)?) } }
        div.scrolls tabindex="0" {
            table {
                thead { tr {
                    @for (column, cell) in header.iter().enumerate() {
                        th.label[column < labels] scope="col" { (cell) }
                    }
                } }
                tbody { @for row in &rows { tr {
                    @for cell in &row[..labels] { th.label scope="row" { (cell) } }
                    @for cell in &row[labels..] { td { (cell) } }
                } } }
            }
        }
        h2 { "Around this scenario" }
        p { (figures::heading(slice::from_ref(&neighbourhood.centre))) }
        div.charts {
            @if !neighbourhood.by_streams.is_empty() {
                (plots::dram_against_streams(&neighbourhood.by_streams)?)
                (plots::gain_against_imbalance(&neighbourhood.by_imbalance)?)
            }
            (plots::timeline(&neighbourhood.centre)?)
        }
    };
    Ok(document(&format!("tierstream compare: {name}"), body))
}
