//! Whether a file still has the bytes that it had. No one sign tells, so three are taken together.
//!
//! | Sign | Shows | Misses |
//! |---|---|---|
//! | its times | that a write has begun | the rest of that write; which of a write and a `chmod` it was |
//! | inotify | that a write has ended | writes through a mapping, or by another machine |
//! | its writers | that nobody can be writing | whether one who can has done so |
//!
//! Where they leave a doubt, the file counts as changed.

use std::fs::{File, Metadata};
use std::io;
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use tierstream_config::Size;

use super::watch::{Events, Watch, Watcher};
use super::writers::Writers;
use crate::volume::file_system::FileSystem;
use crate::{FileVersion, lock};

/// The bytes that a file had at one moment, followed through all that leaves them as they are.
#[derive(Debug)]
pub struct Contents {
    size: Size,
    file_system: FileSystem,
    watch: Option<Watch>,
    /// Set if a write may have been under way at that moment, to the events up to then.
    provisional_since: Option<Events>,
    /// `None` once they have changed.
    known: Mutex<Option<Known>>,
}

/// The latest state of a file in which it had the same bytes.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Known {
    version: FileVersion,
    events: Events,
    /// Whether a change was taken for harmless although a writer may have had the file open.
    is_presumed: bool,
}

impl Contents {
    /// What `file` holds now, and its metadata. This waits until a write would give it other times.
    pub fn of(file: &File, watcher: &Arc<Watcher>) -> io::Result<(Self, Metadata)> {
        let file_system = FileSystem::of(file);
        let watch = file_system.is_local().then(|| watcher.watch(file)).flatten();
        let events = events_of(watch.as_ref());
        let metadata = FileVersion::fresh_metadata(file)?;
        let version = FileVersion::from(&metadata);
        std::thread::sleep(version.unsettled_for(SystemTime::now()));

        let provisional_since = Some(events_of(watch.as_ref())).filter(|_| {
            version.is_recent(SystemTime::now())
                && Writers::of(file, file_system) != Writers::Absent
        });
        let known = Mutex::new(Some(Known { version, events, is_presumed: false }));
        Ok((Self { size: version.size(), file_system, watch, provisional_since, known }, metadata))
    }

    /// Whether a write may have been under way when they were taken. That write has set the file's times
    /// already, so the times do not tell these contents from the next.
    pub fn is_provisional(&self) -> bool {
        self.provisional_since.is_some()
    }

    /// Whether the file has been found to have changed.
    pub fn have_changed(&self) -> bool {
        lock(&self.known).is_none()
    }

    /// Whether nothing at all has happened to the file, which has this `metadata`, since it was last looked at.
    pub fn are_untouched(&self, metadata: &Metadata) -> bool {
        let events = events_of(self.watch.as_ref());
        lock(&self.known).is_some_and(|known| known.is(FileVersion::from(metadata), events))
            && self.are_followed(events)
    }

    /// The metadata of `file`, if a new reader of it can count on these contents.
    pub fn current(&self, file: &File) -> io::Result<Option<Metadata>> {
        let is_current = |metadata: &Metadata| match &self.watch {
            // Nothing will say when the write has ended. A known writer makes each look a new one. Otherwise
            // they are taken anew once any write must have ended.
            None if self.is_provisional() => {
                FileVersion::from(metadata).is_recent(SystemTime::now())
                    && Writers::of(file, self.file_system) == Writers::Unknown
            }
            watch => self.are_followed(events_of(watch.as_ref())),
        };
        Ok(self.confirm(file)?.filter(is_current))
    }

    /// Whether any change up to `events` would have shown. A writer who was there from the start may have
    /// had dirty pages mapped, and leaves no sign of having written to those but that it closes the file.
    fn are_followed(&self, events: Events) -> bool {
        let is_open = |start: Events| start.writers_closed == events.writers_closed;
        !events.has_ended
            && self.provisional_since.is_none_or(|start| self.watch.is_some() && is_open(start))
    }

    /// The metadata of `file`, if all that has been read from it so far is of these contents.
    pub(super) fn confirm(&self, file: &File) -> io::Result<Option<Metadata>> {
        // The times come first: whoever has set them back after a write has queued its event by then.
        let metadata = FileVersion::fresh_metadata(file)?;
        let events = events_of(self.watch.as_ref());
        let mut known = lock(&self.known);
        if known.is_some_and(|known| known.is(FileVersion::from(&metadata), events)) {
            return Ok(Some(metadata));
        }
        let (Some(last), Some(watch)) = (*known, &self.watch) else {
            *known = None;
            return Ok(None);
        };
        let metadata = FileVersion::fresh_metadata(file)?;
        // A writer who has just left has queued its event, too.
        let writers = Writers::of(file, self.file_system);
        let next = last.after(
            FileVersion::from(&metadata),
            watch.events(),
            writers,
            self.is_provisional(),
        );
        // The events since the metadata was asked for are judged again with the next.
        *known = next.map(|next| Known { events, ..next });
        Ok(next.map(|_| metadata))
    }

    pub(super) fn size(&self) -> Size {
        self.size
    }

    pub(super) fn file_system(&self) -> FileSystem {
        self.file_system
    }
}

fn events_of(watch: Option<&Watch>) -> Events {
    watch.map(Watch::events).unwrap_or_default()
}

impl Known {
    fn is(&self, version: FileVersion, events: Events) -> bool {
        (self.version, self.events) == (version, events)
    }

    /// The later state of a watched file, unless its bytes may have changed on the way there.
    fn after(
        self,
        version: FileVersion,
        events: Events,
        writers: Writers,
        is_provisional: bool,
    ) -> Option<Self> {
        let (before, next) = (self.events, Self { version, events, ..self });
        let has_closed = events.writers_closed != before.writers_closed;
        let is_written = events.writes != before.writes || version.size() != self.version.size();
        if is_written || (has_closed && self.is_presumed) {
            return None;
        }
        if events.overflows != before.overflows || (events.has_ended && version.has_name()) {
            return (version == self.version && !is_provisional && !self.is_presumed)
                .then_some(next);
        }
        // A write through a mapping moves the time of modification, and setting that back is such an event.
        let may_have_set_times = events.attributes != before.attributes;
        let keeps_time = version.has_mtime_of(&self.version);
        let is_only_renamed = events.renames != before.renames && keeps_time;
        if !may_have_set_times && (version == self.version || is_only_renamed) {
            return Some(next);
        }
        match writers {
            _ if has_closed => None,
            Writers::Present => None,
            Writers::Absent => (keeps_time || (may_have_set_times && !events.has_ended))
                .then_some(Self { is_presumed: false, ..next }),
            Writers::Unknown => keeps_time.then_some(Self { is_presumed: true, ..next }),
        }
    }
}

#[cfg(test)]
mod tests;
