//! An external merge sort, with which a check or a rebuild takes the same memory for any number of objects.
//!
//! Entries are sorted in memory a batch at a time, written to a temporary file as runs, and merged. What fits
//! in one batch needs no file. Each entry is two lines of JSON: its key and its value.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write};
use std::marker::PhantomData;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde::ser::{Error as _, SerializeSeq};
use serde::{Serialize, Serializer};

use super::tuning::TUNING;
use crate::error::{Error, Result, lack_in};

/// The buffer of each run that is being read or written.
const BUFFER_BYTES: usize = 16 << 10;

/// Where a sort keeps its files, and how much memory it may take. The files have no names, so no kill leaves any.
#[derive(Clone, Debug)]
pub(crate) struct Scratch {
    folder: Arc<Path>,
    memory_bytes: usize,
}

impl Scratch {
    pub(crate) fn in_folder(folder: &Path) -> Self {
        Self { folder: folder.into(), memory_bytes: TUNING.sort_memory_bytes }
    }

    /// With so little memory that a few entries need a file.
    #[cfg(test)]
    pub(crate) fn cramped() -> Self {
        Self { memory_bytes: 2000, ..Self::in_folder(&std::env::temp_dir()) }
    }

    /// Fails if no file can be made there.
    pub(crate) fn probe(&self) -> Result<()> {
        self.file().map(drop).map_err(|error| self.blame(error))
    }

    /// For each of `sorts` that are to take the memory of one.
    pub(super) fn shared_among(&self, sorts: usize) -> Self {
        Self { memory_bytes: self.memory_bytes / sorts.max(1), ..self.clone() }
    }

    fn file(&self) -> io::Result<File> {
        tempfile::tempfile_in(&self.folder)
    }

    fn blame(&self, error: io::Error) -> Error {
        let message = format!(
            "cannot keep temporary files in {} ({error}); make room there, or name another folder with `--temp-dir`",
            self.folder.display()
        );
        lack_in(&error).unwrap_or_else(|| Error::Io(io::Error::new(error.kind(), message)))
    }
}

/// What entries are sorted by.
pub(crate) trait Key: Ord + Serialize + DeserializeOwned {}

impl<K: Ord + Serialize + DeserializeOwned> Key for K {}

/// Takes entries in any order. Those with equal keys stay in the order in which they came.
pub(super) struct Sorter<K, V = ()> {
    scratch: Scratch,
    batch: Vec<Entry<K>>,
    batch_bytes: usize,
    runs: Option<Runs>,
    len: u64,
    values: PhantomData<fn(V)>,
}

impl<K: Key, V: Serialize> Sorter<K, V> {
    pub(super) fn new(scratch: &Scratch) -> Self {
        let (scratch, batch) = (scratch.clone(), Vec::new());
        Self { scratch, batch, batch_bytes: 0, runs: None, len: 0, values: PhantomData }
    }

    pub(super) fn push(&mut self, key: K, value: &V) -> Result<()> {
        self.try_push(key, value).map_err(|error| self.scratch.blame(error))
    }

    pub(super) fn finish(mut self) -> Result<Sorted<K, V>> {
        let lines = self.merge_all().map_err(|error| self.scratch.blame(error))?;
        Ok(Sorted { scratch: self.scratch, lines, len: self.len, entries: PhantomData })
    }

    fn try_push(&mut self, key: K, value: &V) -> io::Result<()> {
        let entry = Entry::new(key, value)?;
        self.batch_bytes += entry.memory_bytes();
        self.batch.push(entry);
        self.len += 1;
        if self.batch_bytes >= self.scratch.memory_bytes {
            self.runs = Some(self.spill()?);
        }
        Ok(())
    }

    /// All runs so far, with the batch as the last.
    fn spill(&mut self) -> io::Result<Runs> {
        let mut runs = self.runs.take().map_or_else(|| Runs::new(&self.scratch), Ok)?;
        runs.append(|run| self.write_batch(run))?;
        Ok(runs)
    }

    fn write_batch(&mut self, to: &mut dyn Write) -> io::Result<()> {
        self.batch.sort_by(|a, b| a.key.cmp(&b.key));
        self.batch_bytes = 0;
        std::mem::take(&mut self.batch).iter().try_for_each(|entry| to.write_all(&entry.lines))
    }

    fn merge_all(&mut self) -> io::Result<Lines> {
        if self.runs.is_none() {
            let mut lines = Vec::new();
            self.write_batch(&mut lines)?;
            return Ok(Lines::Memory(lines.into()));
        }
        let (mut runs, at_once) = (self.spill()?, self.scratch.memory_bytes / BUFFER_BYTES);
        while runs.sections.len() > 1 {
            let mut fewer = Runs::new(&self.scratch)?;
            for sections in runs.sections.chunks(at_once.max(2)) {
                fewer.append(|run| merge::<K>(sections, run))?;
            }
            runs = fewer;
        }
        Ok(Lines::File(runs.sections.remove(0)))
    }
}

fn merge<K: Key>(runs: &[Section], to: &mut dyn Write) -> io::Result<()> {
    let mut readers = Vec::from_iter(runs.iter().map(Section::reader));
    let mut head_of = |run: usize| -> io::Result<_> {
        Ok(Entry::<K>::read(&mut readers[run])?.map(|it| Reverse((it.key, run, it.lines))))
    };
    let mut heads = BinaryHeap::new();
    for run in 0..runs.len() {
        heads.extend(head_of(run)?);
    }
    while let Some(Reverse((_, run, lines))) = heads.pop() {
        to.write_all(&lines)?;
        heads.extend(head_of(run)?);
    }
    Ok(())
}

/// Entries in order, which can be read any number of times. It serializes as the list of its values.
#[derive(Debug)]
pub(crate) struct Sorted<K, V = ()> {
    scratch: Scratch,
    lines: Lines,
    len: u64,
    entries: PhantomData<fn() -> (K, V)>,
}

/// Values in the order in which they came.
pub(crate) type List<V> = Sorted<(), V>;

impl<K: Key, V: DeserializeOwned> Sorted<K, V> {
    pub(crate) fn len(&self) -> u64 {
        self.len
    }

    pub(crate) fn values(&self) -> impl Iterator<Item = Result<V>> + use<K, V> {
        self.entries().map(|entry| entry.map(|(_, value)| value))
    }

    pub(super) fn entries(&self) -> Entries<K, V> {
        let lines: Box<dyn BufRead + Send> = match &self.lines {
            Lines::Memory(bytes) => Box::new(io::Cursor::new(bytes.clone())),
            Lines::File(section) => Box::new(section.reader()),
        };
        Entries { scratch: self.scratch.clone(), lines, ahead: None, values: PhantomData }
    }
}

impl<K: Key, V: Serialize + DeserializeOwned> Serialize for Sorted<K, V> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let mut list = out.serialize_seq(None)?;
        for value in self.values() {
            list.serialize_element(&value.map_err(S::Error::custom)?)?;
        }
        list.end()
    }
}

/// One reading of what has been sorted.
pub(super) struct Entries<K, V = ()> {
    scratch: Scratch,
    lines: Box<dyn BufRead + Send>,
    ahead: Option<Entry<K>>,
    values: PhantomData<fn() -> V>,
}

impl<K: Key, V: DeserializeOwned> Entries<K, V> {
    /// The next entry's key.
    pub(super) fn peek(&mut self) -> Result<Option<&K>> {
        if self.ahead.is_none() {
            self.ahead = Entry::read(&mut self.lines).map_err(|it| self.scratch.blame(it))?;
        }
        Ok(self.ahead.as_ref().map(|entry| &entry.key))
    }

    /// The next entry, if its key `is_wanted`.
    pub(super) fn next_if(&mut self, is_wanted: impl FnOnce(&K) -> bool) -> Result<Option<(K, V)>> {
        self.peek()?;
        let Some(entry) = self.ahead.take_if(|entry| is_wanted(&entry.key)) else {
            return Ok(None);
        };
        let value = serde_json::from_slice(&entry.lines[entry.key_bytes..]);
        Ok(Some((entry.key, value.map_err(|error| self.scratch.blame(error.into()))?)))
    }
}

impl<K: Key, V: DeserializeOwned> Iterator for Entries<K, V> {
    type Item = Result<(K, V)>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_if(|_| true).transpose()
    }
}

struct Entry<K> {
    key: K,
    lines: Vec<u8>,
    /// The length of the first line.
    key_bytes: usize,
}

impl<K: Key> Entry<K> {
    fn new(key: K, value: &impl Serialize) -> io::Result<Self> {
        let mut lines = serde_json::to_vec(&key)?;
        lines.push(b'\n');
        let key_bytes = lines.len();
        serde_json::to_writer(&mut lines, value)?;
        lines.push(b'\n');
        Ok(Self { key, lines, key_bytes })
    }

    fn read(from: &mut impl BufRead) -> io::Result<Option<Self>> {
        let mut lines = Vec::new();
        let key_bytes @ 1.. = from.read_until(b'\n', &mut lines)? else { return Ok(None) };
        let key = serde_json::from_slice(&lines)?;
        from.read_until(b'\n', &mut lines)?;
        Ok(Some(Self { key, lines, key_bytes }))
    }

    /// A key has no more on the heap than its JSON is long, and a batch may have as many spare places as entries.
    fn memory_bytes(&self) -> usize {
        2 * size_of::<Self>() + self.key_bytes + self.lines.capacity()
    }
}

#[derive(Debug)]
enum Lines {
    Memory(Bytes),
    File(Section),
}

/// Sorted runs, one after another in a file.
struct Runs {
    file: Arc<File>,
    sections: Vec<Section>,
}

impl Runs {
    fn new(scratch: &Scratch) -> io::Result<Self> {
        Ok(Self { file: scratch.file()?.into(), sections: Vec::new() })
    }

    fn append(&mut self, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
        let mut run = BufWriter::with_capacity(BUFFER_BYTES, &*self.file);
        let start = run.stream_position()?;
        write(&mut run)?;
        let bytes = start..run.stream_position()?;
        self.sections.push(Section { file: self.file.clone(), bytes });
        Ok(())
    }
}

#[derive(Clone, Debug)]
struct Section {
    file: Arc<File>,
    bytes: Range<u64>,
}

impl Section {
    fn reader(&self) -> BufReader<Self> {
        BufReader::with_capacity(BUFFER_BYTES, self.clone())
    }
}

impl Read for Section {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let len = (self.bytes.end - self.bytes.start).min(into.len() as u64);
        self.file.read_exact_at(&mut into[..len as usize], self.bytes.start)?;
        self.bytes.start += len;
        Ok(len as usize)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_entries_come_out_as_a_stable_sort_in_memory_has_them() {
        let mut random = fastrand::Rng::with_seed(1);
        for len in [0, 1, 7, 8, 9, 100, 3000] {
            let entry = |number| (format!("\n{}", random.u8(..40)), (number, "\"\n".to_owned()));
            let mut entries = Vec::from_iter((0..len).map(entry));
            let mut sorter = Sorter::new(&Scratch::cramped());
            for (key, value) in &entries {
                sorter.push(key.clone(), value).unwrap();
                assert!(sorter.batch.len() < 10);
            }
            let sorted = sorter.finish().unwrap();
            entries.sort_by(|a, b| a.0.cmp(&b.0));
            assert_eq!(sorted.len(), len);
            for _reading in 0..2 {
                assert_eq!(sorted.entries().collect::<Result<Vec<_>>>().unwrap(), entries);
            }
        }
    }

    #[test]
    fn only_what_outgrows_the_memory_needs_the_folder() {
        let nowhere = Scratch { folder: Path::new("/dev/null/none").into(), ..Scratch::cramped() };
        let sort = |len: u32| {
            let mut sorter = Sorter::new(&nowhere);
            (0..len).try_for_each(|key| sorter.push(key, &()))?;
            sorter.finish()
        };
        assert_eq!(sort(3).unwrap().len(), 3);
        let message = sort(100).unwrap_err().to_string();
        assert!(message.contains("/dev/null/none") && message.contains("--temp-dir"), "{message}");
    }
}
