//! Reads `[dram]`, `[fast]`, `[disks]` and `[io]`.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::Result;
use super::devices::existing;
use super::table::Table;
use crate::Size;
use crate::error::Problem;
use crate::settings::scenario::Unit;
use crate::settings::{
    ArrayLayout, Backend, Balance, BankPolicy, Buffering, Disks, Dram, Fast, Io,
};

const LEAST_DRAM: Size = Size::mib(4);
const MOST_DRAM: Size = Size::mib(16 << 20);
const STRIPE_UNITS: RangeInclusive<Size> = Size::from_bytes(16 << 10)..=Size::mib(256);
const USUAL_STRIPE_UNIT: Size = Size::mib(8);
const DAY: u64 = 24 * 60 * 60;
const SCRUB_INTERVALS: RangeInclusive<Duration> =
    Duration::from_secs(1)..=Duration::from_secs(3650 * DAY);
const USUAL_SCRUB_INTERVAL: Duration = Duration::from_secs(30 * DAY);
const MOST_READ_AHEAD: Size = Size::mib(16 << 10);

/// Each name, and whether this version has it.
const CACHES: &[(&str, bool)] = &[("off", true), ("striped", false), ("replicated", false)];

pub(super) fn dram(table: &Table) -> Result<Dram> {
    let default = Dram::default();
    Ok(Dram {
        size: table
            .read("size", |value| value.size(LEAST_DRAM..=MOST_DRAM))?
            .unwrap_or(default.size),
        read_ahead: table
            .read("read_ahead", |value| value.size(Size::from_bytes(0)..=MOST_READ_AHEAD))?
            .unwrap_or(default.read_ahead),
    })
}

pub(super) fn fast(
    table: &Table,
    units: &[Unit],
    disks: usize,
    warnings: &mut Vec<Problem>,
) -> Result<Fast> {
    let fast = Fast {
        policy: table.read("policy", |value| value.choice(BankPolicy::NAMES))?.unwrap_or_default(),
        balance: table.read("balance", |value| value.choice(Balance::NAMES))?.unwrap_or_default(),
        buffer: table.read("buffer", |value| value.choice(Buffering::NAMES))?.unwrap_or_default(),
        devices: existing(units),
    };
    if table.read("cache", |value| value.choice(CACHES))? == Some(false) {
        warnings.push(table.problem_at(
            "cache",
            "this version has no cache, so the fast tier only buffers",
            r#"remove `cache` or set it to "off""#,
        ));
    }
    if fast.buffer == Buffering::Always && units.is_empty() {
        warnings.push(table.problem_at(
            "buffer",
            "there is no fast device to buffer on",
            "add a `[[fast.devices]]` section or remove `buffer`",
        ));
    }
    if fast.policy == BankPolicy::Partitioned && (1..disks).contains(&units.len()) {
        warnings.push(table.problem_at(
            "policy",
            format!("only {} of the {disks} disks can have a fast device", units.len()),
            r#"add fast devices or use "integrated""#,
        ));
    }
    Ok(fast)
}

pub(super) fn disks(table: &Table, units: &[Unit]) -> Result<Disks> {
    let layout =
        table.read("layout", |value| value.choice(ArrayLayout::NAMES))?.unwrap_or_default();
    if (1..=layout.tolerance()).contains(&units.len()) {
        return Err(table.problem_at(
            "layout",
            format!("`{layout}` needs at least {} disks", layout.tolerance() + 1),
            r#"list more under `[[disks.devices]]`, or use "spread""#,
        ));
    }
    let stripe_unit = table.read("stripe_unit", |value| value.size(STRIPE_UNITS))?;
    let scrub_every = table.read("scrub_every", |value| {
        let is_never = value.text().is_ok_and(|text| text.eq_ignore_ascii_case("never"));
        (!is_never).then(|| value.duration(SCRUB_INTERVALS)).transpose()
    })?;
    Ok(Disks {
        rebalance: table.read("rebalance", |value| value.flag())?.unwrap_or(true),
        scrub_every: scrub_every.unwrap_or(Some(USUAL_SCRUB_INTERVAL)),
        layout,
        stripe_unit: stripe_unit.unwrap_or(USUAL_STRIPE_UNIT),
        devices: existing(units),
    })
}

pub(super) fn io(table: &Table) -> Result<Io> {
    let default = Io::default();
    Ok(Io {
        backend: table
            .read("backend", |value| value.choice(Backend::NAMES))?
            .unwrap_or(default.backend),
        direct: table.read("direct", |value| value.flag())?.unwrap_or(default.direct),
    })
}
