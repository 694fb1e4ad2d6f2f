//! A machine whose devices and files are all test media on one power supply.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};

use fastrand::Rng;
use parking_lot::Mutex;
use redb::StorageBackend;
use tierstream_config::settings::Settings;
use tierstream_config::{Config, Size};
use tierstream_tiers::Volume;
use tierstream_tiers::faults::{Handle, Medium, PowerSupply};

use crate::engine::{Changed, DiskChange, Engine};
use crate::error::{Error, Result};
use crate::store::{self, Contents, Depth, Finding, Host, Measure, Quorum, Rebuilt, Scratch};

/// Nothing is there, so a use of the real file system would fail.
const ROOT: &str = "/dev/null/trial";

pub(super) const CATALOG: &str = "catalog.redb";

/// With a model a device is not measured, and with this one it is never waited for.
const INSTANT: &str = "{ bandwidth = '100 GB/s', latency = '0.001 ms' }";

/// A very quick disk with two zones. Its outer tracks hold about a stripe unit, and differ by `index`.
fn spinning(index: usize) -> String {
    let outer = [132, 127, 134, 129][index % 4];
    format!(
        "{{ rpm = 100000, surfaces = 2, seek = [[1, '0.01 ms'], [999, '0.02 ms']], zones = [\
         {{ cylinders = [0, 499], sectors_per_track = {outer} }}, \
         {{ cylinders = [500, 999], sectors_per_track = 64 }}] }}"
    )
}

pub(super) fn image(medium: &Medium) -> Vec<u8> {
    let handle = medium.open().unwrap();
    let mut bytes = vec![0; handle.len_bytes() as usize];
    handle.read(0, &mut bytes).unwrap();
    bytes
}

/// What a pool is made of.
#[derive(Clone, Copy, Debug)]
pub(super) struct Shape {
    /// As in the configuration.
    pub(super) layout: &'static str,
    pub(super) disks: usize,
    pub(super) disk_size: Size,
    pub(super) fast_devices: usize,
    /// With more than the least, maintenance moves several objects at once.
    pub(super) dram: Size,
    /// Whether the disks have zones, and tracks that differ and that objects keep to.
    pub(super) has_tracks: bool,
}

impl Shape {
    /// With the smallest disks that a pool can have, and no fast tier.
    pub(super) const fn new(layout: &'static str, disks: usize) -> Self {
        let (disk_size, dram) = (Size::mib(8), Size::mib(4));
        Self { layout, disks, disk_size, fast_devices: 0, dram, has_tracks: false }
    }

    /// Its settings, with some `more` at the top of the file.
    pub(super) fn settings_with(self, more: &str) -> Settings {
        let mut toml = format!("io.backend = 'threads'\ndram.size = '{} B'\n", self.dram.bytes());
        toml += &format!("placement.align_to_tracks = {}\n{more}", self.has_tracks);
        if self.layout != "spread" {
            toml += &format!("disks.layout = '{}'\ndisks.stripe_unit = '64 KiB'\n", self.layout);
        }
        for (tier, count) in [("disks", self.disks), ("fast", self.fast_devices)] {
            for index in 0..count {
                let has_tracks = self.has_tracks && tier == "disks";
                let model = if has_tracks { spinning(index) } else { INSTANT.to_owned() };
                toml += &format!("[[{tier}.devices]]\npath = '{tier}{index}'\nmodel = {model}\n");
            }
        }
        Config::parse(&toml, ROOT).unwrap().settings().clone()
    }
}

/// What a check has found, in memory.
#[derive(Debug)]
pub(super) struct Checked {
    pub(super) findings: Vec<Finding>,
    pub(super) less_protected: Vec<String>,
}

pub(super) struct Machine {
    pub(super) supply: PowerSupply,
    shape: Shape,
    pub(super) settings: Settings,
    /// By the number in their paths.
    pub(super) disks: Vec<Medium>,
    pub(super) fast: Vec<Medium>,
    files: Mutex<BTreeMap<PathBuf, Medium>>,
    /// Synced around each change to a file's name, so that the power can fail on either side.
    folder: Handle,
    random: Mutex<Rng>,
}

impl Machine {
    pub(super) fn blank(shape: Shape, seed: u64) -> Self {
        let supply = PowerSupply::new(seed);
        let media = |count| (0..count).map(|_| supply.medium(shape.disk_size.bytes())).collect();
        Self {
            settings: shape.settings_with(""),
            shape,
            disks: media(shape.disks),
            fast: media(shape.fast_devices),
            files: Mutex::default(),
            folder: supply.medium(0).open().unwrap(),
            random: Mutex::new(Rng::with_seed(!seed)),
            supply,
        }
    }

    pub(super) fn formatted(shape: Shape, seed: u64) -> Self {
        let machine = Self::blank(shape, seed);
        machine.format().unwrap();
        machine
    }

    /// Lists a new, blank disk in the configuration.
    pub(super) fn plug_in(&mut self, size: Size) -> PathBuf {
        let path = Path::new(ROOT).join(format!("disks{}", self.disks.len()));
        self.disks.push(self.supply.medium(size.bytes()));
        let listed = &mut self.settings.disks.devices;
        let mut all =
            Shape { disks: self.disks.len(), ..self.shape }.settings_with("").disks.devices;
        listed.extend(all.pop());
        path
    }

    pub(super) fn unlist(&mut self, path: &Path) {
        self.settings.disks.devices.retain(|disk| disk.path != path);
    }

    pub(super) fn medium_at(&self, path: &Path) -> &Medium {
        self.find_medium(path).unwrap()
    }

    fn find_medium(&self, path: &Path) -> Option<&Medium> {
        let name = path.file_name()?.to_str()?;
        let (tier, number) = name.split_at(name.find(char::is_numeric)?);
        (if tier == "fast" { &self.fast } else { &self.disks }).get(number.parse::<usize>().ok()?)
    }

    pub(super) async fn change_disks(
        &self,
        engine: &Engine,
        change: &DiskChange,
    ) -> Result<Changed> {
        let changed = engine.record_disk_change(self, &self.settings, change)?;
        engine.complete_disk_change(&changed).await.map(|()| changed)
    }

    pub(super) fn format(&self) -> Result<usize> {
        store::format(self, &self.settings)
    }

    pub(super) fn start(&self) -> Result<Engine> {
        Engine::start(self, self.settings.clone(), Measure::Unprofiled, &mut |_, _| {})
    }

    /// Also makes sure that checking wrote nothing.
    pub(super) fn check(&self, depth: Depth) -> Checked {
        let before = self.supply.changes();
        let checked =
            store::check(self, &self.settings, depth, &Scratch::cramped(), &mut |_, _| {}).unwrap();
        assert_eq!(self.supply.changes(), before, "the check wrote");
        Checked {
            findings: checked.findings.values().map(Result::unwrap).collect(),
            less_protected: checked.less_protected.values().map(Result::unwrap).collect(),
        }
    }

    #[track_caller]
    pub(super) fn assert_clean(&self) {
        let findings = self.check(Depth::Everything).findings;
        assert!(findings.is_empty(), "{findings:#?}");
    }

    /// The invariant and the object of each finding.
    pub(super) fn findings(&self, depth: Depth) -> Vec<String> {
        let brief = |Finding { invariant, object, .. }| {
            format!("{invariant} {}", object.as_deref().unwrap_or("-"))
        };
        self.check(depth).findings.into_iter().map(brief).collect()
    }

    pub(super) fn rebuild_catalog(&self) -> Result<Rebuilt> {
        store::rebuild_catalog(
            self,
            &self.settings,
            Quorum::Layout,
            &Scratch::cramped(),
            &mut |_, _| {},
        )
    }

    /// Whether any device or file is open.
    pub(super) fn is_in_use(&self) -> bool {
        let is_busy = |medium: &Medium| {
            medium.open().is_err_and(|error| error.kind() == io::ErrorKind::ResourceBusy)
        };
        self.disks.iter().chain(&self.fast).chain(self.files.lock().values()).any(is_busy)
    }

    pub(super) fn erase_state_dir(&self) {
        self.files.lock().clear();
    }

    pub(super) fn file(&self, name: &str) -> Medium {
        self.files.lock()[&self.settings.state_dir.join(name)].clone()
    }

    /// For changing a catalog behind the store's back.
    pub(super) fn database(&self, name: &str) -> redb::Database {
        redb::Database::builder()
            .create_with_backend(File(self.file(name).open().unwrap()))
            .unwrap()
    }

    fn rename_with(&self, change: impl FnOnce(&mut BTreeMap<PathBuf, Medium>)) -> io::Result<()> {
        self.folder.sync()?;
        change(&mut self.files.lock());
        self.folder.sync()
    }
}

impl Host for Machine {
    fn find_device(&self, path: &Path, _direct: bool, _: store::Access) -> Result<Contents> {
        let Some(medium) = self.find_medium(path) else { return Ok(Contents::Absent) };
        match Volume::on_medium(medium, path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Contents::Absent),
            volume => volume.map(Contents::Unlabelled).map_err(Error::at(path)),
        }
    }

    fn has_file(&self, path: &Path) -> bool {
        self.files.lock().contains_key(path)
    }

    fn open_file(&self, path: &Path) -> io::Result<Box<dyn StorageBackend>> {
        let mut files = self.files.lock();
        let medium = files.entry(path.to_owned()).or_insert_with(|| self.supply.medium(0));
        Ok(Box::new(File(medium.open()?)))
    }

    fn duplicate_file(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.rename_with(|files| drop(files.insert(to.to_owned(), files[from].clone())))
    }

    fn rename_file(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.rename_with(|files| {
            let moved = files.remove(from).unwrap();
            files.insert(to.to_owned(), moved);
        })
    }

    fn random(&self) -> io::Result<u64> {
        Ok(self.random.lock().u64(..))
    }
}

#[derive(Debug)]
struct File(Handle);

impl StorageBackend for File {
    fn len(&self) -> io::Result<u64> {
        Ok(self.0.len_bytes())
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> io::Result<()> {
        self.0.read(offset, out)
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        self.0.set_len(len)
    }

    fn sync_data(&self) -> io::Result<()> {
        self.0.sync()
    }

    fn write(&self, offset: u64, data: &[u8]) -> io::Result<()> {
        self.0.write(offset, data)
    }
}
