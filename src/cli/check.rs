//! `check`: verifies the pool's invariants, or makes its catalog anew from the disks.

use tierstream_config::settings::Settings;
use tierstream_config::{Config, Size};

use super::failure::{Failure, Kind, Outcome};
use super::output::{Format, counted, printable};
use super::{holder, progress};
use crate::error::Result;
use crate::store::{self, Checked, Depth, Finding, Quorum, Rebuilt, System};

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

    #[command(flatten)]
    format: Format,
}

pub(super) async fn run(config: &Config, arguments: Arguments) -> Outcome {
    let Arguments { quick, rebuild_catalog, accept_loss, format } = arguments;
    let settings = config.settings();
    if rebuild_catalog {
        let quorum = if accept_loss { Quorum::Any } else { Quorum::Layout };
        let rebuild =
            |show: &mut dyn FnMut(_, _)| store::rebuild_catalog(&System, settings, quorum, show);
        return format.show(&with_bar(settings, rebuild).await?, describe_rebuilt);
    }
    let depth = if quick { Depth::Manifests } else { Depth::Everything };
    let checked = with_bar(settings, |show| store::check(&System, settings, depth, show)).await?;
    format.show(&checked, describe_checked)?;
    match checked.findings.len() as u64 {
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
    holder::take(settings, attempt).await
}

fn describe_checked(checked: &Checked) -> String {
    let mut lines: Vec<_> = checked.findings.iter().map(describe_finding).collect();
    if let Some(first) = checked.less_protected.first() {
        lines.push(printable(format!(
            "Less protected than the layout allows: {}, such as {first:?}. An absent disk does that, \
             and so does a recording that was cut short. The server or `tierstream scrub` makes it \
             good, once no disk is absent and there is room.",
            counted(checked.less_protected.len() as u64, "object")
        )));
    } else if checked.findings.is_empty() {
        lines.push(format!(
            "Checked {} and read {}: all is in order.",
            counted(checked.objects as u64, "object"),
            Size::from_bytes(checked.read_bytes)
        ));
    }
    lines.extend(unreadable(checked.unreadable_bytes, ""));
    lines.join("\n")
}

fn describe_finding(Finding { invariant, object, path, problem, cure }: &Finding) -> String {
    let object = object.iter().map(|name| format!("{name:?}"));
    let subject = Vec::from_iter(object.chain(path.iter().map(|path| path.display().to_string())));
    let heading = printable(format!("invariant {invariant}: {}: {problem}", subject.join(" on ")));
    format!("{heading}\n  cure: {}", printable(cure))
}

fn describe_rebuilt(rebuilt: &Rebuilt) -> String {
    let mut lines = vec![format!(
        "Rebuilt the catalog from {} of disks: {}.",
        Size::from_bytes(rebuilt.read_bytes),
        counted(rebuilt.objects as u64, "object")
    )];
    lines.extend(unreadable(rebuilt.unreadable_bytes, ", and any object named there is missing"));
    lines.extend(rebuilt.dropped.iter().map(|name| {
        format!("The old catalog had {name:?}, of which the disks have no intact manifest.")
    }));
    lines.extend(rebuilt.absent_disks.iter().map(|number| {
        format!(
            "Disk {number} is absent; bring it back, or run `tierstream disk replace {number} NEW`."
        )
    }));
    let kept = rebuilt.old_catalog.iter();
    lines.extend(kept.map(|path| format!("The old catalog is kept as {}.", path.display())));
    if rebuilt.unformatted_fast_devices > 0 {
        let blank = counted(rebuilt.unformatted_fast_devices as u64, "fast device");
        lines.push(format!("Now run `tierstream init` to format {blank}; it keeps every object."));
    }
    Vec::from_iter(lines.iter().map(printable)).join("\n")
}

fn unreadable(bytes: u64, consequence: &str) -> Option<String> {
    let size = Size::from_bytes(bytes);
    (bytes > 0).then(|| format!("{size} could not be read{consequence}; a disk may be failing."))
}
