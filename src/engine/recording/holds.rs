//! Holds, which keep footage from retention and from being removed or replaced.
//!
//! A hold is in the object's manifest, so it outlives the catalog.

use std::ops::RangeBounds;
use std::time::SystemTime;

use crate::engine::{Engine, Selected, Selection, to_completion};
use crate::error::{Error, Result};
use crate::footage::Period;
use crate::store::Name;

impl Engine {
    /// Keeps the objects of `selection` that meet `times` until they are [released](Self::release). Retention
    /// spares them, and they cannot be removed or replaced. Objects that are begun later are not held.
    ///
    /// # Errors
    /// [`Error::NotFound`] if there is no such object.
    pub async fn hold(
        &self,
        selection: Selection,
        times: impl RangeBounds<SystemTime>,
    ) -> Result<Selected> {
        self.set_holds(selection, Period::of(times), true).await
    }

    /// Ends those holds. Retention then removes at once whatever is overdue.
    ///
    /// # Errors
    /// [`Error::NotFound`] if there is no such object, held or not.
    pub async fn release(
        &self,
        selection: Selection,
        times: impl RangeBounds<SystemTime>,
    ) -> Result<Selected> {
        self.set_holds(selection, Period::of(times), false).await
    }

    async fn set_holds(
        &self,
        selection: Selection,
        period: Period,
        held: bool,
    ) -> Result<Selected> {
        period.check()?;
        let objects = match &selection {
            Selection::Name(name) => vec![self.stat(name).await?],
            Selection::Prefix(prefix) => self.footage_under(prefix, period).await?,
        };
        let mut selected = Selected::default();
        for object in objects.iter().filter(|object| period.meets(object)) {
            if to_completion(self.clone().set_hold(Name::new(&object.name)?, held)).await? {
                selected.objects += 1;
                selected.size_bytes += object.size;
            }
        }
        if selected.objects == 0 {
            return Err(Error::NotFound { name: selection.text().to_owned() });
        }
        Ok(selected)
    }

    /// Says whether the object is still there.
    async fn set_hold(self, name: Name, held: bool) -> Result<bool> {
        self.check_changeable(&name)?;
        let _changing = self.0.names.lock(&name).await;
        if let Some(tape) = self.0.recordings.get(name.as_str()) {
            tape.received.lock().held = held;
            return Ok(true);
        }
        let Some(mut object) = self.find(&name).await? else { return Ok(false) };
        if std::mem::replace(&mut object.info.held, held) != held {
            self.restate(object).await?;
        }
        Ok(true)
    }
}
