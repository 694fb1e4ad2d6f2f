//! Reads `[dram]`, `[fast]`, `[disks]` and `[io]`.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::Result;
use super::devices::existing;
use super::table::Table;
use super::value::Value;
use crate::Size;
use crate::error::Problem;
use crate::settings::scenario::DeviceEntry;
use crate::settings::{
    ArrayLayout, Backend, Balance, BankPolicy, Buffering, CacheLayout, Disks, Dram, Fast, Io,
    Promotion, Sleep,
};

const LEAST_DRAM: Size = Size::mib(4);
const MOST_DRAM: Size = Size::mib(16 << 20);
const STRIPE_UNITS: RangeInclusive<Size> = Size::from_bytes(16 << 10)..=Size::mib(256);
const DEFAULT_STRIPE_UNIT: Size = Size::mib(8);
const DAY: u64 = 24 * 60 * 60;
const SCRUB_INTERVALS: RangeInclusive<Duration> =
    Duration::from_secs(1)..=Duration::from_secs(3650 * DAY);
const DEFAULT_SCRUB_INTERVAL: Duration = Duration::from_secs(30 * DAY);
const MOST_READ_AHEAD: Size = Size::mib(16 << 10);
const SLEEP_DELAYS: RangeInclusive<Duration> = Duration::from_secs(1)..=Duration::from_secs(DAY);
const SPIN_UPS: RangeInclusive<Duration> = Duration::ZERO..=Duration::from_secs(120);
/// Large drives state up to 20 s from standby to ready.
const DEFAULT_SPIN_UP: Duration = Duration::from_secs(20);

pub(super) fn dram(table: &Table) -> Result<Dram> {
    let default = Dram::default();
    Ok(Dram {
        size: table
            .read("size", |value| value.size(LEAST_DRAM..=MOST_DRAM))?
            .unwrap_or(default.size),
        read_ahead: table
            .read("read_ahead", |value| value.size(Size::from_bytes(0)..=MOST_READ_AHEAD))?
            .unwrap_or(default.read_ahead),
        cache: table.read("cache", |value| value.flag())?.unwrap_or(default.cache),
    })
}

pub(super) fn fast(
    table: &Table,
    entries: &[DeviceEntry],
    disks: usize,
    warnings: &mut Vec<Problem>,
) -> Result<Fast> {
    let fast = Fast {
        policy: table.read("policy", |value| value.choice(BankPolicy::NAMES))?.unwrap_or_default(),
        balance: table.read("balance", |value| value.choice(Balance::NAMES))?.unwrap_or_default(),
        buffer: table.read("buffer", |value| value.choice(Buffering::NAMES))?.unwrap_or_default(),
        cache: table.read("cache", |value| value.choice(CacheLayout::NAMES))?.unwrap_or_default(),
        promotion: table.read("promotion", |it| it.choice(Promotion::NAMES))?.unwrap_or_default(),
        devices: existing(entries),
    };
    if fast.buffer == Buffering::Always && entries.is_empty() {
        warnings.push(table.problem_at(
            "buffer",
            "there is no fast device to buffer on",
            "add a `[[fast.devices]]` section or remove `buffer`",
        ));
    }
    if fast.policy == BankPolicy::Partitioned && (1..disks).contains(&entries.len()) {
        warnings.push(table.problem_at(
            "policy",
            format!("only {} of the {disks} disks can have a fast device", entries.len()),
            r#"add fast devices or use "integrated""#,
        ));
    }
    Ok(fast)
}

pub(super) fn disks(table: &Table, entries: &[DeviceEntry]) -> Result<Disks> {
    let layout =
        table.read("layout", |value| value.choice(ArrayLayout::NAMES))?.unwrap_or_default();
    if (1..=layout.tolerance()).contains(&entries.len()) {
        return Err(table.problem_at(
            "layout",
            format!("`{layout}` needs at least {} disks", layout.tolerance() + 1),
            r#"list more under `[[disks.devices]]`, or use "spread""#,
        ));
    }
    let stripe_unit = table.read("stripe_unit", |value| value.size(STRIPE_UNITS))?;
    let scrub_every = table.read("scrub_every", |it| or_never(it, || it.age(SCRUB_INTERVALS)))?;
    let sleep_after = table.read("sleep_after", |it| or_never(it, || it.duration(SLEEP_DELAYS)))?;
    let spin_up =
        table.read("spin_up", |value| value.duration(SPIN_UPS))?.unwrap_or(DEFAULT_SPIN_UP);
    Ok(Disks {
        rebalance: table.read("rebalance", |value| value.flag())?.unwrap_or(true),
        scrub_every: scrub_every.unwrap_or(Some(DEFAULT_SCRUB_INTERVAL)),
        sleep: sleep_after.flatten().map(|after| Sleep { after, spin_up }),
        layout,
        stripe_unit: stripe_unit.unwrap_or(DEFAULT_STRIPE_UNIT),
        devices: existing(entries),
    })
}

fn or_never(value: &Value, read: impl FnOnce() -> Result<Duration>) -> Result<Option<Duration>> {
    let is_never = value.text().is_ok_and(|text| text.eq_ignore_ascii_case("never"));
    (!is_never).then(read).transpose()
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
