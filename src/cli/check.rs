//! `check`: verifies the pool's invariants, or makes its catalog anew from the disks.

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use serde::Serialize;
use tierstream_config::settings::Settings;
use tierstream_config::{Config, Size};

use super::failure::{Failure, Kind, Outcome};
use super::output::{self, Format, counted, printable};
use super::{pool_lock, progress};
use crate::error::Result;
use crate::store::{self, Checked, Depth, Finding, Quorum, Rebuilt, Scratch, System};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Read only the labels and the objects' manifests, not the whole of every disk
    #[arg(long)]
    quick: bool,

    /// Make the catalog anew from the disks alone; any old one is kept under another name
    #[arg(long, conflicts_with = "quick")]
    rebuild_catalog: bool,

    /// Rebuild even from too few disks: objects may be missing, and removed ones come back
    #[arg(long, requires = "rebuild_catalog")]
    accept_loss: bool,

    /// Keep the temporary files of a large pool here, in place of `state_dir`
    #[arg(long, value_name = "DIR")]
    temp_dir: Option<PathBuf>,

    #[command(flatten)]
    format: Format,
}

pub(super) async fn run(config: &Config, arguments: Arguments) -> Outcome {
    let Arguments { quick, rebuild_catalog, accept_loss, temp_dir, format } = arguments;
    let settings = config.settings();
    let scratch = &Scratch::in_folder(temp_dir.as_ref().unwrap_or(&settings.state_dir));
    if temp_dir.is_some() {
        scratch.probe()?;
    }
    let disks = settings.disks.devices.iter().map(|disk| &*disk.path);
    store::shared_drives::warn_of_formatted(settings.disks.layout, disks);
    if rebuild_catalog {
        let quorum = if accept_loss { Quorum::Any } else { Quorum::Layout };
        let rebuilt = with_bar(settings, |show| {
            store::rebuild_catalog(&System, settings, quorum, scratch, show)
        });
        return print(format, &rebuilt.await?, describe_rebuilt);
    }
    let depth = if quick { Depth::Manifests } else { Depth::Everything };
    let checked =
        with_bar(settings, |show| store::check(&System, settings, depth, scratch, show)).await?;
    print(format, &checked, describe_checked)?;
    match checked.findings.len() {
        0 => Ok(()),
        count => {
            let message = format!("the check found {}", counted(count, "problem"));
            Err(Failure::of_kind(Kind::Findings, message))
        }
    }
}

async fn with_bar<T>(
    settings: &Settings,
    read: impl Fn(&mut dyn FnMut(u64, u64)) -> Result<T>,
) -> Outcome<T> {
    let attempt = || {
        let mut bar = None;
        read(&mut |done, total| {
            let new = || progress::of_bytes("reading the disks", Some(total));
            bar.get_or_insert_with(new).set_position(done);
        })
    };
    pool_lock::exclusively(settings, attempt).await
}

/// Prints one line of a report.
type PrintLine<'a> = &'a mut dyn FnMut(String) -> Outcome;

/// A report may name every object, so it is never whole in memory.
fn print<T: Serialize>(
    format: Format,
    report: &T,
    describe: impl FnOnce(&T, PrintLine<'_>) -> Outcome,
) -> Outcome {
    let mut out = BufWriter::new(io::stdout().lock());
    if format.json {
        output::write_json(&mut out, report)?;
        writeln!(out).map_err(Failure::of_stdout)?;
    } else {
        let mut print_line =
            |line| writeln!(out, "{}", printable(line)).map_err(Failure::of_stdout);
        describe(report, &mut print_line)?;
    }
    out.flush().map_err(Failure::of_stdout)
}

fn describe_checked(checked: &Checked, print_line: PrintLine<'_>) -> Outcome {
    for finding in checked.findings.values() {
        let Finding { invariant, object, path, problem, cure } = finding?;
        let object = object.iter().map(|name| format!("{name:?}"));
        let subject = Vec::from_iter(object.chain(path.map(|path| path.display().to_string())));
        print_line(format!("invariant {invariant}: {}: {problem}", subject.join(" on ")))?;
        print_line(format!("  cure: {cure}"))?;
    }
    if let Some(first) = checked.less_protected.values().next().transpose()? {
        print_line(format!(
            "Less protected than the layout allows: {}, such as {first:?}. An absent disk does that, \
             and so does a recording that was cut short. The server or `tierstream scrub` makes it \
             good, once no disk is absent and there is room.",
            counted(checked.less_protected.len(), "object")
        ))?;
    } else if checked.findings.len() == 0 {
        print_line(format!(
            "Checked {} and read {}: all is in order.",
            counted(checked.objects as u64, "object"),
            Size::from_bytes(checked.read_bytes)
        ))?;
    }
    unreadable(checked.unreadable_bytes, "").map_or(Ok(()), print_line)
}

fn describe_rebuilt(rebuilt: &Rebuilt, print_line: PrintLine<'_>) -> Outcome {
    print_line(format!(
        "Rebuilt the catalog from {} of disks: {}.",
        Size::from_bytes(rebuilt.read_bytes),
        counted(rebuilt.objects as u64, "object")
    ))?;
    let consequence = ", and any object named there is missing";
    unreadable(rebuilt.unreadable_bytes, consequence).map_or(Ok(()), &mut *print_line)?;
    for name in rebuilt.dropped.values() {
        print_line(format!(
            "The old catalog had {:?}, of which the disks have no intact manifest.",
            name?
        ))?;
    }
    for number in &rebuilt.absent_disks {
        print_line(format!(
            "Disk {number} is absent; bring it back, or run `tierstream disk replace {number} NEW`."
        ))?;
    }
    if let Some(path) = &rebuilt.old_catalog {
        print_line(format!("The old catalog is kept as {}.", path.display()))?;
    }
    if rebuilt.unformatted_fast_devices > 0 {
        let blank = counted(rebuilt.unformatted_fast_devices as u64, "fast device");
        print_line(format!("Now run `tierstream init` to format {blank}; it keeps every object."))?;
    }
    Ok(())
}

fn unreadable(bytes: u64, consequence: &str) -> Option<String> {
    let size = Size::from_bytes(bytes);
    (bytes > 0).then(|| format!("{size} could not be read{consequence}; a disk may be failing."))
}
