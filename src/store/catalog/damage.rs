//! The table of the objects that a scrub has found damaged beyond repair.

use redb::{ReadableTable, ReadableTableMetadata};

use super::{Catalog, DAMAGED, OBJECTS};
use crate::error::Result;
use crate::store::damage::{Damaged, MOST_NAMES, Scrubbed};
use crate::store::manifest::Record;

impl Catalog {
    pub(in crate::store) fn damaged(&self) -> Result<Damaged> {
        self.read(|view| {
            let table = match view.open_table(DAMAGED) {
                Err(redb::TableError::TableDoesNotExist(_)) => return Ok(Damaged::default()),
                table => table?,
            };
            let names = table.iter()?.take(MOST_NAMES).map(|it| Ok(it?.0.value().to_owned()));
            Ok(Damaged { count: table.len()?, names: names.collect::<redb::Result<_>>()? })
        })
    }

    pub(in crate::store) fn record_scrubbed(&self, scrubbed: &[Scrubbed]) -> Result<()> {
        self.change(|change| {
            let (objects, mut damaged) = (change.open_table(OBJECTS)?, change.open_table(DAMAGED)?);
            for Scrubbed { name, object, is_damaged } in scrubbed {
                let Some(json) = objects.get(name.as_str())? else { continue };
                if serde_json::from_slice::<Record>(json.value())?.manifest.id != object.0 {
                    continue;
                }
                if *is_damaged {
                    damaged.insert(name.as_str(), ())?;
                } else {
                    damaged.remove(name.as_str())?;
                }
            }
            Ok(())
        })
    }
}
