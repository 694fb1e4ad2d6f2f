//! The configuration, and what it is made of.

use std::time::Duration;

use tierstream_config::settings::Override;
use tierstream_config::settings::scenario::Scenario;
use tierstream_config::{Class, Config, Priority, Rate, Reserve, Share, Size, parse_duration};
use tierstream_tiers::{Sectors, Tracks};

use super::{accepted, folder_with};

/// `toml` with no path that leads out of its folder, since the reader opens the files that it names.
/// The slash of a rate stays.
pub(super) fn confined(toml: &[u8]) -> Vec<u8> {
    let before = [&0].into_iter().chain(toml);
    let is_way_out =
        |byte, before: &u8| byte == b'\\' || byte == b'/' && !before.is_ascii_alphabetic();
    toml.iter()
        .zip(before)
        .map(|(&it, before)| if is_way_out(it, before) { b'_' } else { it })
        .collect()
}

pub(super) fn file(input: &[u8]) -> Option<()> {
    let (_folder, file) = folder_with(&confined(input));
    let overrides = ["dram.size=1 GB".parse().unwrap()];
    let scenario = accepted(Scenario::load(&file, &overrides));
    accepted(Config::load(&file)).map(drop).or(scenario.map(drop))
}

pub(super) fn tracks(input: &[u8]) -> Option<()> {
    let (folder, _) = folder_with(input);
    let toml = "[[disks.devices]]\npath = 'disk'\ntracks = 'input'";
    let config = accepted(Config::parse(toml, &folder))?;
    let tracks = Tracks::new(config.settings().disks.devices[0].tracks.clone()?);
    for at in (0..48).map(|power| Sectors(1 << power)) {
        assert!(tracks.holding(at).contains(&at));
    }
    Some(())
}

pub(super) fn units(input: &[u8]) -> Option<()> {
    let text = str::from_utf8(input).ok()?;
    let share = accepted(text.parse::<Share>());
    assert!(share.is_none_or(|share| share.to_string().parse() == Ok(share)));
    let readings = [
        share.map(drop),
        accepted(text.parse::<Size>()).map(|size| drop(size.to_string())),
        accepted(text.parse::<Rate>()).map(|rate| assert!(rate.bytes_per_second() > 0)),
        accepted(parse_duration(text)).map(drop::<Duration>),
        accepted(text.parse::<Class>()).map(drop),
        accepted(text.parse::<Priority>()).map(drop),
        accepted(text.parse::<Reserve>()).map(drop),
        accepted(text.parse::<Override>()).map(|it| drop(it.to_string())),
    ];
    readings.into_iter().flatten().next()
}
