use redb::backends::InMemoryBackend;

use super::*;
use crate::store::Name;
use crate::store::changes::{Change, Entry, salvage_recordings};
use crate::store::inventory::settled_registry;
use crate::store::label::DiskNumber;
use crate::store::roster::Roster;
use crate::store::sort::Scratch;

/// Of one block, on disk 0.
fn record(name: &str, sequence: u64, start: u64) -> Record {
    let segment = serde_json::json!(
        {"layout": "spread", "len": 1, "unit": 1, "columns": [{"disk": 0, "start": start}]}
    );
    let manifest = serde_json::json!({
        "name": name, "id": sequence, "pool": 1, "sequence": sequence, "size": 100,
        "modified_ms": 0, "segments": [segment]
    });
    Record { manifest: serde_json::from_value(manifest).unwrap(), sites: Vec::new() }
}

fn stored(name: &str, sequence: u64, start: u64) -> Entry {
    Entry::Replacement(Name::new(name).unwrap(), Some(record(name, sequence, start)))
}

fn catalog_after(entries: impl IntoIterator<Item = Entry>) -> Catalog {
    let database = Database::builder().create_with_backend(InMemoryBackend::new()).unwrap();
    let catalog = Catalog { database, path: PathBuf::new(), failure: OnceLock::new() };
    catalog.begin_formatting(Uid(1)).unwrap();
    catalog.apply(&Vec::from_iter(entries.into_iter().map(Change)), &[]).unwrap();
    catalog
}

/// Where the runs start that a start would take to be used.
fn taken_at_start(catalog: &Catalog) -> Vec<u64> {
    catalog.refresh_ledger().unwrap();
    catalog.runs().unwrap().map(|run| run.unwrap().1.start.0).collect()
}

/// Changes what `name` stands for as a program would that knows nothing of the ledger.
fn replace_past_ledger(catalog: &Catalog, name: &str, new: Option<Record>) {
    let replaced = catalog.change(|change| {
        let mut objects = change.open_table(OBJECTS)?;
        let Some(new) = &new else { return Ok(objects.remove(name).map(drop)?) };
        objects.insert(name, &*serde_json::to_vec(new)?)?;
        change.open_table(CHECKPOINTS)?.remove(new.manifest.id)?;
        change.open_table(FACTS)?.insert(SEQUENCE, new.manifest.sequence)?;
        Ok(())
    });
    replaced.unwrap();
}

#[test]
fn a_ledger_that_has_missed_a_change_is_recomputed() {
    let recording = || record("a", 3, 500);
    for (new, taken) in [
        (Some(record("a", 4, 600)), &[400, 600][..]),
        (None, &[400]),
        (Some(recording()), &[400, 500]),
    ] {
        let catalog = catalog_after([
            stored("a", 1, 300),
            stored("b", 2, 400),
            Entry::Checkpoint(recording()),
        ]);
        replace_past_ledger(&catalog, "a", new);
        let counted = catalog.totals().unwrap();
        assert_eq!(counted.of_disk(DiskNumber(0)).all.0, taken.len() as u64);
        assert_eq!(taken_at_start(&catalog), taken);
        assert_eq!(catalog.totals().unwrap(), counted);
    }
}

/// The record is moved in a way that only `check` can see, so the ledger shows whether it was read.
#[test]
fn a_ledger_that_has_kept_up_spares_a_start_the_records() {
    let catalog = catalog_after([stored("a", 1, 300), stored("b", 2, 400)]);
    for entry in [
        Entry::Announcement(record("c", 3, 500)),
        Entry::Checkpoint(record("d", 4, 600)),
        Entry::Replacement(Name::new("b").unwrap(), None),
    ] {
        catalog.apply(&[Change(entry)], &[]).unwrap();
        let mut moved = record("a", 1, 700);
        moved.manifest.sequence = catalog.sequence().unwrap();
        replace_past_ledger(&catalog, "a", Some(moved));
        assert_eq!(taken_at_start(&catalog)[0], 300);
        assert!(!catalog.ledger_agrees(&Scratch::cramped()).unwrap());
    }
}

#[test]
fn a_recording_that_was_cut_short_replaces_what_came_before_it_and_nothing_later() {
    let at = |modified_ms, mut record: Record| {
        record.manifest.modified_ms = modified_ms;
        record
    };
    // The second has been moved during the recording, and so has the higher `sequence`.
    for (sequence, modified_ms, start) in [(1, 10, 500), (3, 10, 500), (3, 30, 300)] {
        let other = at(modified_ms, record("a", sequence, 300));
        let catalog = catalog_after([
            Entry::Replacement(Name::new("a").unwrap(), Some(other)),
            Entry::Checkpoint(at(20, record("a", 2, 500))),
        ]);
        salvage_recordings(&catalog).unwrap();
        assert_eq!(
            (taken_at_start(&catalog), catalog.checkpoints().unwrap().len()),
            (vec![start], 0)
        );
    }
}

#[test]
fn a_disk_that_is_leaving_stays_for_a_recording_that_was_cut_short() {
    let catalog = catalog_after([Entry::Checkpoint(record("a", 1, 300))]);
    let mut roster = Roster::of(3);
    [0, 1].into_iter().for_each(|disk| roster.begin_removal(DiskNumber(disk), None));
    catalog.set_registry(&Registry { roster, ..Registry::default() }).unwrap();
    let members = settled_registry(&catalog).unwrap().roster.members;
    assert_eq!(members, [0, 2].map(DiskNumber).into());
}

#[test]
fn a_rebuild_enters_the_newest_record_of_each_name_that_has_its_blocks_to_itself() {
    let candidates = [
        ("distrusted", 100, false),
        ("a", 100, true),
        ("a", 200, true),
        ("b", 100, true),
        ("b", 200, true),
        ("c", 101, true),
    ];
    let newest_first =
        candidates.into_iter().zip((1..7).rev()).map(|((name, start, may_win), sequence)| {
            Ok(Candidate { record: record(name, sequence, start), may_win })
        });
    let catalog = catalog_after([]);
    assert_eq!(catalog.fill(newest_first, 6).unwrap(), 3);

    let added = catalog.records().unwrap().map(|record| record.unwrap().manifest);
    let added = Vec::from_iter(added.map(|it| format!("{}{}", it.name, it.sequence)));
    assert_eq!(added, ["a5", "b2", "c1"]);
    assert_eq!(catalog.strays().unwrap().count(), 3);
    assert!(catalog.ledger_agrees(&Scratch::cramped()).unwrap());
    assert_eq!(taken_at_start(&catalog), [100, 200]);
}
