//! Progress bars. They draw on standard error, only if it is a terminal, and vanish when dropped.

use std::path::{Path, PathBuf};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use tierstream_config::settings::Settings;
use tierstream_tiers::DEEP_TIME_LIMIT;

use super::output::printable;
use crate::engine::Engine;
use crate::error::Result;
use crate::store::{Measure, System};

const STEPS: u64 = 1000;

/// A bar for the bytes of the object `name`, or a counter if its `size` is unknown.
pub(super) fn of_bytes(name: &str, size: Option<u64>) -> ProgressBar {
    let template = match size {
        Some(_) => {
            "{bar:24} {decimal_bytes} of {decimal_total_bytes}, {decimal_bytes_per_sec}, \
             {eta} left  {wide_msg}"
        }
        None => "{spinner} {decimal_bytes}, {decimal_bytes_per_sec}  {wide_msg}",
    };
    bar(size, template).with_message(printable(name))
}

/// A bar for a task that reports the fraction of it that is done.
pub(super) struct Gauge(ProgressBar);

impl Gauge {
    pub(super) fn new() -> Self {
        Self(bar(Some(STEPS), "{bar:24} {percent:>3}%  {wide_msg}"))
    }

    pub(super) fn show(&self, done: f64, message: String) {
        self.0.set_message(message);
        self.0.set_position((done * STEPS as f64) as u64);
    }
}

/// Opens the pool, with a bar for each device that has to be measured first.
pub(super) fn start_engine(settings: &Settings, measure: Measure) -> Result<Engine> {
    Engine::start(&System, settings.clone(), measure, &mut of_measuring(measure))
}

/// Shows a bar for whichever device it is told is being measured.
pub(super) fn of_measuring(measure: Measure) -> impl FnMut(&Path, f64) + Send {
    let time = match measure {
        Measure::Deep => format!("up to {} min", DEEP_TIME_LIMIT.as_secs().div_ceil(60)),
        Measure::All | Measure::Unprofiled => "10 to 25 s".to_owned(),
    };
    let mut current: Option<(PathBuf, Gauge)> = None;
    move |device, done| {
        current.take_if(|(path, _)| path != device);
        let (_, gauge) = current.get_or_insert_with(|| {
            tracing::info!("measuring {device:?}; a hard disk takes {time}");
            (device.to_owned(), Gauge::new())
        });
        gauge.show(done, printable(device.display()));
    }
}

fn bar(len: Option<u64>, template: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(template).expect("the templates are constants");
    len.map_or_else(ProgressBar::no_length, ProgressBar::new)
        .with_style(style)
        .with_finish(ProgressFinish::AndClear)
}
