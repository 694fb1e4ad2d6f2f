//! The libraries' files as objects like any other.

use std::time::Duration;

use tierstream_config::settings::RemoteUse;
use tierstream_scheduler::{DeviceId, ObjectId};

use super::{Engine, blocking};
use crate::error::{Error, Result};
use crate::library::{Libraries, Library, OpenFile};
use crate::object::ObjectInfo;
use crate::status::{DeviceStatus, Health};
use crate::store::{DERIVED, Member, Name, Object, Store};

/// How soon a library that has gone or come back is noticed, if no request notices first.
const CHECK_EVERY: Duration = Duration::from_secs(1);

impl Engine {
    /// What `act` makes of `name` in its library, or `None` if it belongs to none.
    async fn in_library<T: Send + 'static>(
        &self,
        name: &Name,
        act: impl FnOnce(&Self, &Library, &Name) -> Result<T> + Send + 'static,
    ) -> Option<Result<T>> {
        self.0.libraries.of(name.as_str())?;
        let (engine, name) = (self.clone(), name.clone());
        let act = move || {
            let library = engine.0.libraries.of(name.as_str()).expect("it was just found");
            act(&engine, library, &name)
        };
        Some(blocking(act).await)
    }

    pub(super) async fn find_file(&self, name: &Name) -> Option<Result<Option<Object>>> {
        self.in_library(name, |engine, library, name| {
            let enlist = |drive| engine.enlist(drive);
            let file =
                engine.0.libraries.open(library, name.as_str(), engine.settings(), enlist)?;
            Ok(file.map(|OpenFile { info, layout, volume }| {
                let holding = engine.0.store.space.elsewhere(ObjectId(info.version.0), layout);
                holding.file.get_or_init(|| volume.into());
                Object { name: name.clone(), info, holding }
            }))
        })
        .await
    }

    /// Unlike finding a file, this does not need its drive.
    pub(super) async fn stat_file(&self, name: &Name) -> Option<Result<Option<ObjectInfo>>> {
        self.in_library(name, |_, library, name| library.stat(name.as_str())).await
    }

    /// Takes note of what happens to the libraries, for as long as it is polled.
    pub(super) async fn keep_checking_libraries(&self) {
        while !self.0.libraries.all().is_empty() {
            tokio::time::sleep(CHECK_EVERY).await;
            self.0.libraries.check();
        }
    }

    /// The scheduler takes a drive that is not mounted for one that is idle.
    pub(super) fn amend_drive(&self, id: DeviceId, device: DeviceStatus) -> DeviceStatus {
        if self.0.libraries.lacks_drive(id) {
            DeviceStatus { health: Health::Absent, asleep: false, ..device }
        } else {
            device
        }
    }

    fn enlist(&self, drive: Member) -> Result<DeviceId> {
        let _one_at_a_time = self.0.changing_disks.lock();
        let id = self.0.driver.add_drive(&drive, self.settings())?;
        self.0.members.write().push(drive);
        Ok(id)
    }

    /// Fails for a name that belongs to a library, to a read-only bucket or to the engine.
    pub(crate) fn check_changeable(&self, name: &Name) -> Result<()> {
        if name.is_derived() {
            return Err(Error::invalid(format!(
                "names under {DERIVED} are the engine's own; use another"
            )));
        }
        if let Some((below, RemoteUse::ReadOnly)) = self.below(name.as_str()) {
            let message = format!(
                "{name:?} is served read-only from {}; change it there",
                below.remote.path.display()
            );
            return Err(Error::ReadOnly { message });
        }
        let Some(library) = self.0.libraries.of(name.as_str()) else { return Ok(()) };
        let message = format!(
            "{name:?} is in the library {:?}, which is served read-only; change the file in its folder",
            library.config.name
        );
        Err(Error::ReadOnly { message })
    }

    /// The same, and for any name if there is no disk to store it on.
    pub(crate) fn check_storable(&self, name: &Name) -> Result<()> {
        self.check_changeable(name)?;
        if self.0.store.disks().is_empty() {
            let message = "there are only libraries here, which are served read-only; put the file in \
                a library's folder, or add a disk with `tierstream disk add`";
            return Err(Error::ReadOnly { message: message.to_owned() });
        }
        Ok(())
    }
}

/// Refuses a library whose names would hide objects of the pool.
pub(super) fn check_unshadowed(libraries: &Libraries, store: &Store) -> Result<()> {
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
