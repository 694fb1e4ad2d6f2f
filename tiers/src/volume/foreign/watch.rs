//! Counting what inotify reports of files.
//!
//! The kernel queues an event before the call that caused it returns. Whoever asks for a file's counts
//! empties that queue first, so the counts include every call that has returned, and no thread is needed.
//! A watch is on the inode: it sees what is done through any link, and does not keep a mount busy.

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::{AsRawFd, OwnedFd};
use std::sync::{Arc, Mutex, Once};

use rustix::fs::inotify::{self, CreateFlags, ReadFlags, WatchFlags};

use crate::lock;

/// How often each kind of event has come. The kernel merges repeats, so only a difference means anything.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Events {
    pub(super) writes: u64,
    /// Changes of mode, owner, links, extended attributes or times, which all look alike.
    pub(super) attributes: u64,
    pub(super) renames: u64,
    pub(super) writers_closed: u64,
    /// Each may have hidden events of any kind.
    pub(super) overflows: u64,
    /// The kernel ends a watch when the file has lost its last name, or its file system is unmounted.
    pub(super) has_ended: bool,
}

/// One inotify instance, which is made when it is first needed.
#[derive(Debug, Default)]
pub struct Watcher(Mutex<Instance>);

#[derive(Debug, Default)]
struct Instance {
    queue: Option<OwnedFd>,
    /// By watch descriptor, which is the same for all who watch one inode.
    files: HashMap<i32, Watched>,
}

#[derive(Debug, Default)]
struct Watched {
    users: usize,
    events: Events,
}

/// One file is watched for as long as this lasts.
#[derive(Debug)]
pub(super) struct Watch {
    watcher: Arc<Watcher>,
    descriptor: i32,
}

impl Watcher {
    /// Empties the kernel's queue. Call it now and then, or that overflows while no file is being read.
    pub fn catch_up(&self) {
        lock(&self.0).catch_up();
    }

    /// `None` if the kernel refuses, which is logged once.
    pub(super) fn watch(self: &Arc<Self>, file: &File) -> Option<Watch> {
        static WARNING: Once = Once::new();
        let descriptor = lock(&self.0).add(file).inspect_err(|error| {
            WARNING.call_once(|| {
                tracing::warn!(
                    "a library's file cannot be watched ({error}), so a rename or a chmod cuts its \
                     readers off; raise fs.inotify.max_user_watches and max_user_instances"
                );
            });
        });
        Some(Watch { watcher: self.clone(), descriptor: descriptor.ok()? })
    }
}

impl Instance {
    fn add(&mut self, file: &File) -> io::Result<i32> {
        let queue = match &mut self.queue {
            Some(queue) => queue,
            none => none.insert(inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK)?),
        };
        let kinds = WatchFlags::MODIFY
            | WatchFlags::ATTRIB
            | WatchFlags::MOVE_SELF
            | WatchFlags::CLOSE_WRITE
            // Without this, a watch that is there already is deaf while its kinds are replaced.
            | WatchFlags::MASK_ADD;
        // The file's own path may lead to another file by now.
        let path = format!("/proc/self/fd/{}", file.as_raw_fd());
        let descriptor = inotify::add_watch(queue, path, kinds)?;
        self.files.entry(descriptor).or_default().users += 1;
        Ok(descriptor)
    }

    fn catch_up(&mut self) {
        let Some(queue) = &self.queue else { return };
        let mut buffer = [MaybeUninit::uninit(); 4096];
        let mut reader = inotify::Reader::new(queue, &mut buffer);
        while let Ok(event) = reader.next() {
            let is = |kind| event.events().contains(kind);
            if is(ReadFlags::QUEUE_OVERFLOW) {
                self.files.values_mut().for_each(|file| file.events.overflows += 1);
            } else if let Some(Watched { events, .. }) = self.files.get_mut(&event.wd()) {
                events.writes += u64::from(is(ReadFlags::MODIFY));
                events.attributes += u64::from(is(ReadFlags::ATTRIB));
                events.renames += u64::from(is(ReadFlags::MOVE_SELF));
                events.writers_closed += u64::from(is(ReadFlags::CLOSE_WRITE));
                events.has_ended |= is(ReadFlags::IGNORED);
            }
        }
    }

    fn remove(&mut self, descriptor: i32) {
        let (Some(queue), Some(file)) = (&self.queue, self.files.get_mut(&descriptor)) else {
            return;
        };
        file.users -= 1;
        if file.users == 0 {
            self.files.remove(&descriptor);
            // This fails if the kernel has ended the watch.
            let _ = inotify::remove_watch(queue, descriptor);
        }
    }
}

impl Watch {
    pub(super) fn events(&self) -> Events {
        let mut instance = lock(&self.watcher.0);
        instance.catch_up();
        instance.files[&self.descriptor].events
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        lock(&self.watcher.0).remove(self.descriptor);
    }
}
