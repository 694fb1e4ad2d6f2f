//! The answers to the kernel's requests. Those that would change anything never get here, since the mount
//! is read-only.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use fuser::{
    Errno, FileHandle, Filesystem, FopenFlags, Generation, INodeNo, LockOwner, OpenFlags,
    ReplyAttr, ReplyData, ReplyDirectory, ReplyEmpty, ReplyEntry, ReplyOpen, Request,
};
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::mpsc::{self, UnboundedSender};

use super::folder::{self, Folder};
use super::nodes::{Node, Nodes};
use super::open_file::{OpenFile, Read};
use super::tuning::TUNING;
use crate::error::Error;
use crate::mount::source::Source;

pub(super) struct ObjectFs<S> {
    shared: Arc<Shared<S>>,
    runtime: Handle,
}

struct Shared<S> {
    source: S,
    nodes: Mutex<Nodes>,
    /// A queue has no more in it than there are threads waiting in `read`.
    files: Mutex<HashMap<FileHandle, UnboundedSender<Read>>>,
    folders: Mutex<HashMap<FileHandle, Arc<tokio::sync::Mutex<Folder>>>>,
    handles_given: AtomicU64,
}

impl<S: Source> ObjectFs<S> {
    pub(super) fn new(source: S) -> Self {
        let shared = Shared {
            source,
            nodes: Mutex::new(Nodes::new()),
            files: Mutex::default(),
            folders: Mutex::default(),
            handles_given: AtomicU64::default(),
        };
        Self { shared: Arc::new(shared), runtime: Handle::current() }
    }

    fn spawn<F>(&self, task: impl FnOnce(Arc<Shared<S>>) -> F)
    where
        F: Future<Output = ()> + Send + 'static,
    {
        self.runtime.spawn(task(self.shared.clone()));
    }
}

impl<S: Source> Shared<S> {
    fn node(&self, number: INodeNo) -> Result<Node, Errno> {
        self.nodes.lock().get(number).ok_or(Errno::ESTALE)
    }

    fn prefix(&self, number: INodeNo) -> Result<String, Errno> {
        match self.node(number)? {
            Node::Folder(prefix) => Ok(prefix),
            Node::File(..) => Err(Errno::ENOTDIR),
        }
    }

    fn new_handle(&self) -> FileHandle {
        FileHandle(self.handles_given.fetch_add(1, Ordering::Relaxed))
    }

    async fn look_up(&self, parent: INodeNo, entry: Option<String>) -> Result<Node, Errno> {
        let path = self.prefix(parent)? + &entry.ok_or(Errno::ENOENT)?;
        let node = folder::look_up(&self.source, &path).await.map_err(logged)?;
        let node = node.ok_or(Errno::ENOENT)?;
        if self.nodes.lock().remember(&node) { Ok(node) } else { Err(Errno::EBUSY) }
    }

    /// Told that the file is stale, the kernel looks its name up again.
    async fn open(&self, number: INodeNo) -> Result<FileHandle, Errno> {
        let Node::File(name, known) = self.node(number)? else { return Err(Errno::EISDIR) };
        let found = self.source.find(&name).await.map_err(logged)?;
        let (file, cursor) =
            found.filter(|(file, _)| file.version == known.version).ok_or(Errno::ESTALE)?;
        let (handle, (reads, queue)) = (self.new_handle(), mpsc::unbounded_channel());
        tokio::spawn(OpenFile::new(cursor, file.size).serve(name, queue));
        self.files.lock().insert(handle, reads);
        Ok(handle)
    }

    async fn list(
        &self,
        handle: FileHandle,
        position: u64,
        reply: &mut ReplyDirectory,
    ) -> Result<(), Errno> {
        let folder = self.folders.lock().get(&handle).cloned().ok_or(Errno::EBADF)?;
        let mut folder = folder.lock().await;
        let entries = folder.entries(&self.source, position as usize).await.map_err(logged)?;
        for ((entry, node), next) in entries.iter().zip(position.saturating_add(1)..) {
            let is_full = reply.add(node.number(), next, node.kind(), entry);
            if is_full {
                break;
            }
        }
        Ok(())
    }
}

/// Never "no such file": a media server would forget what it has been told is gone.
fn logged(error: io::Error) -> Errno {
    let error = Error::from(error);
    if matches!(error, Error::TooManyOpenFiles { .. }) {
        return Errno::ENFILE;
    }
    tracing::error!("a request through the mount has failed: {error}");
    Errno::EIO
}

impl<S: Source> Filesystem for ObjectFs<S> {
    fn lookup(&self, _: &Request, parent: INodeNo, entry: &OsStr, reply: ReplyEntry) {
        let entry = entry.to_str().map(str::to_owned);
        self.spawn(async move |shared| match shared.look_up(parent, entry).await {
            Ok(node) => reply.entry(&TUNING.attribute_life, &node.attributes(), Generation(0)),
            Err(errno) => reply.error(errno),
        });
    }

    fn forget(&self, _: &Request, number: INodeNo, times: u64) {
        self.shared.nodes.lock().forget(number, times);
    }

    fn getattr(&self, _: &Request, number: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        match self.shared.node(number) {
            Ok(node) => reply.attr(&TUNING.attribute_life, &node.attributes()),
            Err(errno) => reply.error(errno),
        }
    }

    fn open(&self, _: &Request, number: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        self.spawn(async move |shared| match shared.open(number).await {
            Ok(handle) => reply.opened(handle, FopenFlags::FOPEN_DIRECT_IO),
            Err(errno) => reply.error(errno),
        });
    }

    fn read(
        &self,
        _: &Request,
        _: INodeNo,
        handle: FileHandle,
        offset: u64,
        len: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        let files = self.shared.files.lock();
        let Some(reads) = files.get(&handle) else { return reply.error(Errno::EBADF) };
        let answer = Box::new(|bytes: Option<&[u8]>| match bytes {
            Some(bytes) => reply.data(bytes),
            None => reply.error(Errno::EIO),
        });
        // A reply that is dropped answers with an error.
        drop(reads.send(Read { offset, len: len as usize, answer }));
    }

    fn release(
        &self,
        _: &Request,
        _: INodeNo,
        handle: FileHandle,
        _: OpenFlags,
        _: Option<LockOwner>,
        _: bool,
        reply: ReplyEmpty,
    ) {
        self.shared.files.lock().remove(&handle);
        reply.ok();
    }

    fn opendir(&self, _: &Request, number: INodeNo, _: OpenFlags, reply: ReplyOpen) {
        match self.shared.prefix(number) {
            Ok(prefix) => {
                let handle = self.shared.new_handle();
                self.shared.folders.lock().insert(handle, Arc::new(Folder::new(prefix).into()));
                reply.opened(handle, FopenFlags::empty());
            }
            Err(errno) => reply.error(errno),
        }
    }

    fn readdir(
        &self,
        _: &Request,
        _: INodeNo,
        handle: FileHandle,
        position: u64,
        mut reply: ReplyDirectory,
    ) {
        self.spawn(async move |shared| match shared.list(handle, position, &mut reply).await {
            Ok(()) => reply.ok(),
            Err(errno) => reply.error(errno),
        });
    }

    fn releasedir(
        &self,
        _: &Request,
        _: INodeNo,
        handle: FileHandle,
        _: OpenFlags,
        reply: ReplyEmpty,
    ) {
        self.shared.folders.lock().remove(&handle);
        reply.ok();
    }
}
