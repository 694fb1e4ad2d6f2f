//! The files and folders that the kernel knows by number.
//!
//! A number is a hash of the name and the version. So it is the same in every mount, a listing need remember
//! nothing, and an object that has been replaced is another file, as if it had been renamed over.

use std::collections::HashMap;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use fuser::{FileAttr, FileType, INodeNo};
use rustix::process::{getgid, getuid};

use super::tuning::TUNING;
use crate::digest::digest;
use crate::mount::source::File;
use crate::store::Name;

#[derive(Clone, Debug)]
pub(super) enum Node {
    File(Name, File),
    /// What the names in it start with: nothing, or its own and a slash.
    Folder(String),
}

impl Node {
    pub(super) fn number(&self) -> INodeNo {
        let hash = match self {
            Self::Folder(prefix) if prefix.is_empty() => return INodeNo::ROOT,
            Self::Folder(prefix) => digest(&[prefix.as_bytes()]),
            Self::File(name, file) => {
                digest(&[name.as_str().as_bytes(), &file.version.0.to_le_bytes()])
            }
        };
        INodeNo(hash.max(INodeNo::ROOT.0 + 1))
    }

    pub(super) fn path(&self) -> &str {
        match self {
            Self::File(name, _) => name.as_str(),
            Self::Folder(prefix) => prefix.trim_end_matches('/'),
        }
    }

    pub(super) fn kind(&self) -> FileType {
        match self {
            Self::File(..) => FileType::RegularFile,
            Self::Folder(_) => FileType::Directory,
        }
    }

    pub(super) fn attributes(&self) -> FileAttr {
        let (size, time, perm) = match self {
            Self::File(_, file) => (file.size, whole(file.modified, 1), 0o444),
            // Scanners skip a folder whose time has not moved, and nothing records when one last changed.
            Self::Folder(_) => (0, whole(SystemTime::now(), 60), 0o555),
        };
        FileAttr {
            ino: self.number(),
            size,
            blocks: size.div_ceil(512),
            atime: time,
            mtime: time,
            ctime: time,
            crtime: time,
            kind: self.kind(),
            perm,
            // For a folder this says that the number of those in it is not known.
            nlink: 1,
            uid: getuid().as_raw(),
            gid: getgid().as_raw(),
            rdev: 0,
            blksize: TUNING.best_read_bytes,
            flags: 0,
        }
    }
}

/// `time`, cut to a multiple of `seconds`.
fn whole(time: SystemTime, seconds: u64) -> SystemTime {
    let since = time.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
    UNIX_EPOCH + Duration::from_secs(since - since % seconds)
}

/// Each node with the number of times that the kernel has been told of it.
pub(super) struct Nodes(HashMap<INodeNo, (Node, u64)>);

impl Nodes {
    pub(super) fn new() -> Self {
        Self([(INodeNo::ROOT, (Node::Folder(String::new()), u64::MAX))].into())
    }

    pub(super) fn get(&self, number: INodeNo) -> Option<Node> {
        self.0.get(&number).map(|(node, _)| node.clone())
    }

    /// Returns `false` if another has its number.
    pub(super) fn remember(&mut self, node: &Node) -> bool {
        let (known, lookups) = self.0.entry(node.number()).or_insert((node.clone(), 0));
        let is_same = known.path() == node.path();
        if is_same {
            (*known, *lookups) = (node.clone(), *lookups + 1);
        }
        is_same
    }

    pub(super) fn forget(&mut self, number: INodeNo, times: u64) {
        let Some((_, lookups)) = self.0.get_mut(&number) else { return };
        *lookups = lookups.saturating_sub(times);
        if *lookups == 0 {
            self.0.remove(&number);
        }
    }
}
