//! What a pool should hold, and the ways to compare an engine with it.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use tierstream_tiers::faults::Medium;
use tierstream_tiers::{Blocks, Extent};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::machine::Machine;
use crate::engine::{Engine, ListOptions, ReadOptions, Reader, WriteOptions};
use crate::error::Result;
use crate::status::Tier;
use crate::store::Name;

/// Far longer than anything takes, so that only a real hang or leak runs out of it.
pub(super) const PATIENCE: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(super) struct Reference {
    pub(super) objects: BTreeMap<String, Bytes>,
    /// A change that was begun and never acknowledged. `None` for the contents is a removal.
    doubt: Option<(String, Option<Bytes>)>,
}

impl Reference {
    pub(super) fn begin(&mut self, name: &str, contents: Option<Bytes>) {
        self.doubt = Some((name.to_owned(), contents));
    }

    pub(super) fn acknowledge(&mut self) {
        match self.doubt.take().expect("a change was begun") {
            (name, Some(contents)) => self.objects.insert(name, contents),
            (name, None) => self.objects.remove(&name),
        };
    }

    pub(super) fn call_off(&mut self) {
        self.doubt = None;
    }

    /// Compares every name and byte. A change in doubt may be wholly there or wholly not, and must
    /// then stay as it was first seen.
    pub(super) async fn compare(&mut self, engine: &Engine) {
        let mut found = BTreeMap::new();
        for info in engine.list(ListOptions::new()).await.unwrap() {
            let contents = get(engine, &info.name).await.unwrap();
            assert_eq!(info.size, contents.len() as u64);
            found.insert(info.name, contents);
        }
        match &self.doubt {
            Some((name, contents)) if found.get(name) == contents.as_ref() => self.acknowledge(),
            _ => self.call_off(),
        }
        assert_eq!(Vec::from_iter(found.keys()), Vec::from_iter(self.objects.keys()));
        assert_eq!(engine.status().objects, found.len() as u64);
        for (name, contents) in found {
            assert!(contents == self.objects[&name], "{name} has other bytes");
        }
    }
}

pub(super) fn noise(seed: u64, len: usize) -> Bytes {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes.into()
}

pub(super) async fn put(engine: &Engine, name: &str, bytes: &[u8], is_sized: bool) -> Result<()> {
    let options = WriteOptions::new();
    let options = if is_sized { options.size(bytes.len() as u64) } else { options };
    let mut writer = engine.write(name, options).await?;
    writer.write_all(bytes).await?;
    writer.finish().await.map(drop)
}

/// Starts the pool, stores a film of `len` bytes under each name, and stops it again.
pub(super) async fn stock(machine: &Machine, names: &[&str], len: usize) -> Reference {
    let (engine, mut reference) = (machine.start().unwrap(), Reference::default());
    for (seed, &name) in (0..).zip(names) {
        reference.objects.insert(name.to_owned(), noise(seed, len));
        put(&engine, name, &reference.objects[name], true).await.unwrap();
    }
    reference
}

pub(super) async fn get(engine: &Engine, name: &str) -> Result<Bytes> {
    rest_of(engine.read(name, ReadOptions::new()).await?).await
}

pub(super) async fn rest_of(mut reader: Reader) -> Result<Bytes> {
    let mut bytes = Vec::with_capacity(reader.info().size as usize);
    reader.read_to_end(&mut bytes).await?;
    Ok(bytes.into())
}

/// The extents that an object takes up, with its manifest, each with its disk's index.
pub(super) async fn extents(engine: &Engine, name: &str) -> Vec<(usize, Extent)> {
    let object = engine.find(&Name::new(name).unwrap()).await.unwrap().unwrap();
    let copies = object.allocation.copies().into_iter().map(|copy| Arc::new(copy.layout()));
    let layouts: Vec<_> = [object.allocation.layout()].into_iter().chain(copies).collect();
    layouts.iter().flat_map(|it| it.extents()).map(|(disk, extent)| (disk.0, extent)).collect()
}

/// The disk and the bytes of an object's first block of data, and those of its manifest's last.
pub(super) async fn ends(machine: &Machine, name: &str) -> [(Medium, Range<u64>); 2] {
    let extents = extents(&machine.start().unwrap(), name).await;
    let (first, last) = (extents[0], extents[extents.len() - 1]);
    [(first.0, first.1.start), (last.0, last.1.end() - Blocks::ONE)]
        .map(|(disk, at)| (machine.disks[disk].clone(), at.bytes()..(at + Blocks::ONE).bytes()))
}

pub(super) async fn footprint(engine: &Engine, name: &str) -> Blocks {
    extents(engine, name).await.iter().map(|(_, extent)| extent.len).sum()
}

/// The bytes of the disks that are in use, and their capacity.
pub(super) fn level(engine: &Engine) -> (u64, u64) {
    let disks = engine.status().devices.into_iter().filter(|device| device.tier == Tier::Disk);
    disks.fold((0, 0), |(used, all), disk| (used + disk.used_bytes, all + disk.capacity_bytes))
}

/// Space comes back when the commands in flight have ended, not at the drop itself.
pub(super) fn wait_for_use(engine: &Engine, expected: Blocks) {
    let give_up = Instant::now() + PATIENCE;
    while level(engine).0 != expected.bytes() {
        let (used, expected) = (level(engine).0, expected.bytes());
        assert!(Instant::now() < give_up, "{used} bytes are in use, and {expected} should be");
        std::thread::sleep(Duration::from_micros(50));
    }
}
