//! The libraries' files as objects like any other.

use std::sync::Arc;
use std::time::Instant;

use tierstream_config::settings::Settings;
use tierstream_scheduler::{DeviceId, ObjectId};

use crate::conditions::HealthCondition;
use crate::engine::devices::Devices;
use crate::engine::handles::Handles;
use crate::engine::tasks::blocking_on;
use crate::engine::tuning::WATCHING;
use crate::error::{Error, Result};
use crate::library::{Libraries, Library, Listed, OpenFile, Page};
use crate::object::ObjectInfo;
use crate::status::{DeviceStatus, Health};
use crate::store::{Name, Object, Store};

/// Calls the libraries on threads that may block, and gives each open file an allocation.
pub(crate) struct LibraryFiles {
    settings: Arc<Settings>,
    store: Arc<Store>,
    libraries: Libraries,
    devices: Arc<Devices>,
}

impl LibraryFiles {
    pub(crate) fn new(base: &Handles, libraries: Libraries, devices: &Arc<Devices>) -> Arc<Self> {
        Arc::new(Self {
            settings: base.settings.clone(),
            store: base.store.clone(),
            libraries,
            devices: devices.clone(),
        })
    }

    pub(crate) fn all(&self) -> &[Library] {
        self.libraries.all()
    }

    /// The library to which `name` belongs.
    pub(crate) fn of(&self, name: &str) -> Option<&Library> {
        self.libraries.of(name)
    }

    pub(crate) fn conditions(&self) -> impl Iterator<Item = HealthCondition> {
        self.libraries.conditions()
    }

    /// Corrects the status of a drive that is not mounted, which the scheduler takes for idle.
    pub(crate) fn amend_status(&self, id: DeviceId, device: DeviceStatus) -> DeviceStatus {
        if self.libraries.lacks_drive(id) {
            DeviceStatus { health: Health::Absent, asleep: false, ..device }
        } else {
            device
        }
    }

    /// Notices libraries that go and come back, for as long as it is polled.
    pub(crate) async fn run(&self) {
        while !self.all().is_empty() {
            tokio::time::sleep(WATCHING.libraries_every).await;
            self.libraries.check();
        }
    }

    /// `None` if `name` belongs to no library.
    pub(super) async fn open(self: &Arc<Self>, name: &Name) -> Option<Result<Option<Object>>> {
        self.in_library(name, |files, library, name| {
            let add_drive = |drive| files.devices.add_library_drive(drive);
            let file = files.libraries.open(library, name.as_str(), &files.settings, add_drive)?;
            Ok(file.map(|OpenFile { info, layout, volume }| {
                let allocation = files.store.space.external(ObjectId(info.version.0), layout);
                allocation.file.get_or_init(|| volume.into());
                Object { name: name.clone(), info, allocation }
            }))
        })
        .await
    }

    /// `None` if `name` belongs to no library.
    pub(super) async fn stat(self: &Arc<Self>, name: &Name) -> Option<Result<Option<ObjectInfo>>> {
        self.in_library(name, |_, library, name| library.stat(name.as_str())).await
    }

    /// Merges the libraries' part of `page` into the `pool`'s. This blocks.
    pub(super) fn merge_into(
        &self,
        pool: Vec<ObjectInfo>,
        page: Page<'_>,
        asked: Instant,
    ) -> Listed {
        self.libraries.list(page, asked, pool)
    }

    async fn in_library<T: Send + 'static>(
        self: &Arc<Self>,
        name: &Name,
        act: impl FnOnce(&Self, &Library, &Name) -> Result<T> + Send + 'static,
    ) -> Option<Result<T>> {
        self.of(name.as_str())?;
        let name = name.clone();
        let act = move |files: &Self| {
            act(files, files.of(name.as_str()).expect("it was just found"), &name)
        };
        Some(blocking_on(self, act).await)
    }
}

/// Refuses a library whose names would hide objects of the pool.
pub(crate) fn check_unshadowed(libraries: &Libraries, store: &Store) -> Result<()> {
    for Library { config, prefix, .. } in libraries.all() {
        if let Some(ObjectInfo { name, .. }) = store.list(prefix, None, 1)?.first() {
            let message = format!(
                "the library {:?} would hide objects of the pool, such as {name:?}; give it another `name`",
                config.name
            );
            return Err(Error::setup(&config.path, message));
        }
    }
    Ok(())
}
