//! The devices' saved profiles. They can always be measured again, so a lost one is no error.

use std::fs;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;
use tierstream_config::Size;
use tierstream_config::settings::{self, Model, Settings};
use tierstream_policies::free_space::FreeSpace;
use tierstream_tiers::{Blocks, Depth, Extent, Profile};

use super::device::{self, Device};
use super::label::Uid;
use crate::error::{Error, Result};

/// The fullest table for `smtf` takes about 10 MB, and a profile far less.
const LARGEST_FILE: Size = Size::mib(16);

/// Which devices to measure when a pool is opened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Measure {
    /// All of them, for their geometry and caches too.
    Deep,
    All,
    Unprofiled,
}

/// Is told which device is being measured, and what fraction of that is done.
pub(crate) type Progress<'a> = &'a mut dyn FnMut(&Path, f64);

/// The profile of `device`, of which the blocks in `free` may be written to.
pub(super) fn obtain(
    device: &Device,
    free: &FreeSpace,
    settings: &Settings,
    measure: Measure,
    progress: Progress<'_>,
) -> Result<Profile> {
    let profile = match &device.config.model {
        Some(model) => Profile::from_model(model, device.volume.len()),
        None => saved_or_measured(device, free, settings, measure, progress)?,
    };
    Ok(profile.with_tracks(device.config.tracks.as_ref()))
}

/// The profile of an absent `device` of `len`, if it has a model or has been measured.
pub(super) fn recall(
    config: &settings::Device,
    device: Uid,
    len: Blocks,
    settings: &Settings,
) -> Option<Profile> {
    let profile = match &config.model {
        Some(model) => Profile::from_model(model, len),
        None => read(&file_for(device, &settings.state_dir)).ok()??,
    };
    Some(profile.with_tracks(config.tracks.as_ref()))
}

/// Whether [`obtain`] will measure it.
pub(super) fn is_due(device: &Device, settings: &Settings, measure: Measure) -> bool {
    let saved =
        || read::<Profile>(&file_for(device.label.device, &settings.state_dir)).ok().flatten();
    device.config.model.is_none() && (measure != Measure::Unprofiled || saved().is_none())
}

fn saved_or_measured(
    device: &Device,
    free: &FreeSpace,
    settings: &Settings,
    measure: Measure,
    progress: Progress<'_>,
) -> Result<Profile> {
    let file = file_for(device.label.device, &settings.state_dir);
    let saved = load(&file);
    let depth = match (measure, &saved) {
        (Measure::Unprofiled, Some(profile)) => return Ok(profile.clone()),
        (Measure::Unprofiled | Measure::All, earlier) => Depth::Quick { earlier: earlier.as_ref() },
        (Measure::Deep, _) => Depth::Deep,
    };

    let (path, backend) = (&device.config.path, settings.io.backend);
    let (used, free) = (gaps(free, device.label.data_area()), Vec::from_iter(free.runs()));
    let mut progress = |done| progress(path, done);
    let measured =
        tierstream_tiers::measure(&device.volume, &free, &used, backend, depth, &mut progress);
    let profile = measured.map_err(Error::at(path))?;
    save(&profile, &file).map_err(Error::at(&file))?;
    Ok(profile)
}

/// The saved profile of the device at `path`, as a model. The pool need not be free.
pub(crate) fn measured_model(path: &Path, settings: &Settings) -> Result<Model> {
    let file = device::peek(path).map(|label| file_for(label.device, &settings.state_dir));
    let file = file.filter(|file| file.exists()).ok_or_else(|| {
        Error::setup(
            path,
            "this device has not been measured; run `tierstream init`, or give it a `model`",
        )
    })?;
    Ok(Model::load(&file)?)
}

fn file_for(device: Uid, state_dir: &Path) -> PathBuf {
    state_dir.join("profiles").join(format!("{device}.json"))
}

pub(crate) fn load(file: &Path) -> Option<Profile> {
    read(file).unwrap_or_else(|error| {
        tracing::warn!(
            ?file,
            "the saved profile cannot be read ({error}); measuring the device again"
        );
        None
    })
}

/// What `file` holds as JSON, if there is such a file.
pub(crate) fn read<T: DeserializeOwned>(file: &Path) -> io::Result<Option<T>> {
    let mut json = Vec::new();
    match fs::File::open(file) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        opened => opened?.take(LARGEST_FILE.bytes() + 1).read_to_end(&mut json)?,
    };
    if json.len() as u64 > LARGEST_FILE.bytes() {
        return Err(io::Error::other(format!("it is larger than {LARGEST_FILE}")));
    }
    Ok(Some(serde_json::from_slice(&json)?))
}

/// Replaces `file` with `value`, as JSON, in one step.
pub(crate) fn save(value: &impl Serialize, file: &Path) -> io::Result<()> {
    replace(file, &serde_json::to_vec_pretty(value)?)
}

/// Leaves `file` as it was, or with all of `contents`.
pub(super) fn replace(file: &Path, contents: &[u8]) -> io::Result<()> {
    file.parent().map_or(Ok(()), fs::create_dir_all)?;
    let unfinished = file.with_extension("new");
    let mut out = fs::File::create(&unfinished)?;
    out.write_all(contents)?;
    out.sync_all()?;
    fs::rename(unfinished, file)
}

/// The parts of `area` that are not free.
pub(super) fn gaps(free: &FreeSpace, area: Extent) -> Vec<Extent> {
    let starts = [area.start].into_iter().chain(free.runs().map(|run| run.end()));
    let ends = free.runs().map(|run| run.start).chain([area.end()]);
    starts
        .zip(ends)
        .filter(|(start, end)| start < end)
        .map(|(start, end)| Extent { start, len: end - start })
        .collect()
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_profile_is_read_up_to_the_limit_and_no_further() {
        let rates = ["100 MB/s".parse().unwrap()];
        let profile = Profile::zoned(Blocks(1 << 20), Duration::from_millis(10), &rates);
        let mut json = serde_json::to_vec(&profile).unwrap();
        for (excess, is_read) in [(0, true), (1, false)] {
            json.resize(LARGEST_FILE.bytes() as usize + excess, b' ');
            let (_folder, file) = crate::fuzzing::folder_with(&json);
            assert_eq!(load(&file).is_some(), is_read);
        }
        let endless = read::<Profile>(Path::new("/dev/zero")).unwrap_err();
        assert_eq!(endless.to_string(), "it is larger than 16 MiB");
    }
}
