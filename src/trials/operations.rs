//! The steps of an operator and of maintenance: changing disks, rebuilding, scrubbing and moving.
//!
//! An operation lasts through other steps and through outages, after each of which it is taken up again as an
//! operator would. There is one at a time, so that no more goes wrong at once than the layout allows for.

use std::path::PathBuf;
use std::time::Instant;

use tierstream_config::Size;
use tierstream_config::settings::ArrayLayout;
use tierstream_scheduler::DeviceId;
use tierstream_tiers::faults::Medium;
use tierstream_tiers::{BLOCK_BYTES, Blocks};

use super::reference::{self, PATIENCE};
use super::sectors;
use super::trial::{Going, Sabotage, Trial, Work};
use crate::engine::DiskChange;
use crate::error::Error;
use crate::status::DeviceStatus;
use crate::store::{Finding, Name};

const MOST_DISKS: usize = 6;

#[derive(Clone, Debug)]
pub(super) enum Operation {
    Disks { old: Option<(u32, PathBuf)>, new: Option<PathBuf>, is_entered: bool },
    Scrub { rotten: Option<String> },
}

impl Operation {
    /// Whether `check` is right to find this while the operation lasts.
    pub(super) fn explains(&self, Finding { invariant, object, path, .. }: &Finding) -> bool {
        match self {
            Self::Disks { old, new, .. } => {
                let mut paths = old.iter().map(|(_, path)| path).chain(new);
                *invariant == 2 && paths.any(|it| Some(it) == path.as_ref())
            }
            Self::Scrub { rotten } => *invariant == 7 && object == rotten,
        }
    }
}

impl Trial {
    pub(super) async fn do_operation(&mut self) -> Going {
        let is_spread = self.machine.settings.disks.layout == ArrayLayout::Spread;
        match self.operation.clone() {
            Some(Operation::Disks { old, new, is_entered: false }) => {
                self.change_disks(old, new).await
            }
            Some(Operation::Disks { old, .. }) => self.rebuild_disk(old).await,
            Some(Operation::Scrub { .. }) => self.scrub().await,
            None if self.engine().status().degraded_objects > 0 => self.rebuild_disk(None).await,
            None => match self.random.u8(..10) {
                0..4 if is_spread => self.move_title().await,
                0..8 => {
                    let (old, new) = self.choose_disks();
                    self.change_disks(old, new).await
                }
                8 if self.random.bool() => self.scrub_with_mishap().await,
                _ => {
                    self.let_rot().await;
                    self.scrub().await
                }
            },
        }
    }

    fn disks(&self) -> Vec<DeviceStatus> {
        let devices = self.engine().status().devices.into_iter();
        devices.filter(|device| device.number.is_some()).collect()
    }

    /// In an array, every other disk that goes has died.
    fn choose_disks(&mut self) -> (Option<(u32, PathBuf)>, Option<PathBuf>) {
        let (disks, tolerance) = (self.disks(), self.machine.settings.disks.layout.tolerance());
        let (removes, adds) = match self.random.u8(..4) {
            0 if disks.len() < MOST_DISKS => (false, true),
            1 if disks.len() > tolerance + 1 => (true, false),
            _ => (true, true),
        };
        let old = self.random.choice(disks).filter(|_| removes);
        let size = Size::mib(self.random.u64(8..12));
        if let Some(DeviceStatus { path, .. }) = &old
            && tolerance > 0
            && self.random.bool()
        {
            self.tell(format!("{path:?} dies"));
            self.machine.medium_at(path).unplug();
        }
        (old.map(|it| (it.number.unwrap(), it.path)), adds.then(|| self.machine.plug_in(size)))
    }

    async fn change_disks(&mut self, old: Option<(u32, PathBuf)>, new: Option<PathBuf>) -> Going {
        self.tell(format!("change disks: {old:?} to {new:?}"));
        let is_there = |number: &u32| self.disks().iter().any(|disk| disk.number == Some(*number));
        let remove = old.as_ref().map(|it| it.0).filter(is_there);
        let change = DiskChange { add: new.clone(), remove, ..DiskChange::default() };
        self.operation =
            Some(Operation::Disks { old: old.clone(), new: new.clone(), is_entered: false });
        self.begin(Work::Change, 100);
        let outcome = self.machine.change_disks(self.engine(), &change).await;
        match self.survived(outcome)? {
            Ok(_) => self.operation = Some(Operation::Disks { old, new, is_entered: true }),
            Err(Error::Invalid { message }) if message.contains("remove some") => {
                return self.make_room().await;
            }
            Err(error) => panic!("{error}"),
        }
        Ok(())
    }

    async fn rebuild_disk(&mut self, old: Option<(u32, PathBuf)>) -> Going {
        self.tell("rebuild".to_owned());
        let within_syncs = if self.random.bool() { 6 } else { 60 };
        self.begin(Work::Rebuild, within_syncs);
        if let Some(Sabotage::Rebuild(sync)) = self.sabotage {
            self.machine.supply.skip_sync_after(Some(sync));
        }
        let left = self.engine().rebuild().await;
        self.machine.supply.skip_sync_after(None);
        let left = self.survived(left)?.unwrap();
        self.finish_all_reading().await;
        assert!(matches!(left.error, None | Some((_, Error::Full { .. }))), "{left:?}");
        let status = self.engine().status();
        if status.rebuild.remaining_bytes > 0 || status.degraded_objects > 0 {
            assert!(left.objects > 0, "nothing was in the way");
            return self.make_room().await;
        }

        if let Some((number, path)) = old {
            let give_up = Instant::now() + PATIENCE;
            while self.disks().iter().any(|disk| disk.number == Some(number)) {
                assert!(Instant::now() < give_up, "disk {number} does not leave");
                let outcome = self.engine().remove_drained_disks().await;
                self.survived(outcome)?.unwrap();
            }
            self.machine.medium_at(&path).unplug();
            self.machine.unlist(&path);
        }
        self.operation = None;
        Ok(())
    }

    async fn make_room(&mut self) -> Going {
        let largest = self.reference.objects.iter().max_by_key(|(_, bytes)| bytes.len());
        self.work = Work::Objects;
        self.remove_named(largest.expect("an empty pool has room").0.clone()).await
    }

    async fn move_title(&mut self) -> Going {
        let Some((name, _)) = self.any_object() else { return Ok(()) };
        let (members, disks) = (self.engine().members(), self.disks());
        let number = self.random.choice(disks).unwrap().number;
        let home = members.iter().position(|member| member.number == number).unwrap();
        self.tell(format!("move {name:.12} to disk {number:?}"));
        let object = self.engine().find(&Name::new(&name).unwrap()).await.unwrap().unwrap();
        self.begin(Work::Move, 6);
        if let Some(Sabotage::Move(sync)) = self.sabotage {
            self.machine.supply.skip_sync_after(Some(sync));
        }
        if self.skips_sync_of_moved_data() {
            self.plan_outage(4);
        }
        let outcome = self.engine().move_to(&object, DeviceId(home)).await;
        self.machine.supply.skip_sync_after(None);
        let outcome = self.survived(outcome)?;
        assert!(matches!(outcome, Ok(()) | Err(Error::Full { .. })), "{outcome:?}");
        self.finish_all_reading().await;
        Ok(())
    }

    /// Damages a block or two on one disk, if the layout can make up for that.
    async fn let_rot(&mut self) {
        let is_redundant = self.machine.settings.disks.layout.tolerance() > 0;
        let victim = self.any_object().filter(|(_, bytes)| is_redundant && !bytes.is_empty());
        let rotten = victim.map(|(name, _)| name);
        if let Some(name) = &rotten {
            self.tell(format!("{name:.12} rots"));
            let (disk, extent) = reference::extents(self.engine(), name).await[0];
            let medium = self.machine.medium_at(&self.engine().members()[disk].config.path);
            for block in [extent.start, extent.end() - Blocks::ONE] {
                medium.flip_bit(block.bytes()..block.bytes() + BLOCK_BYTES as u64);
            }
        }
        self.operation = Some(Operation::Scrub { rotten });
    }

    /// One that was under way may have passed the rot before it set in, so a whole one follows.
    async fn scrub(&mut self) -> Going {
        self.tell("scrub".to_owned());
        self.begin(Work::Scrub, 8);
        for _ in 0..=u8::from(self.engine().scrub_status().running) {
            let outcome = self.engine().scrub().await;
            assert_eq!(self.survived(outcome)?.unwrap().damaged, [""; 0]);
        }
        self.finish_all_reading().await;
        self.operation = None;
        Ok(())
    }

    /// A scrub that no outage interrupts, and that meets a slow bad sector or has an object removed under
    /// it. Only the bad sector may count against a disk, and it must be gone afterwards.
    async fn scrub_with_mishap(&mut self) -> Going {
        let first = self.reference.objects.first_key_value().filter(|(_, bytes)| !bytes.is_empty());
        let Some(name) = first.map(|(name, _)| name.clone()) else { return Ok(()) };
        if self.engine().scrub_status().running {
            return self.scrub().await;
        }
        self.machine.supply.call_off_stop();
        let (engine, members) = (self.engine().clone(), self.engine().members());
        let extents = reference::extents(&engine, &name).await;
        let medium_of = |disk: usize| self.machine.medium_at(&members[disk].config.path).clone();
        let media: Vec<_> = extents.iter().map(|&(disk, _)| medium_of(disk)).collect();
        let all_errors = || sectors::errors(&engine).iter().sum::<u64>();
        let before = all_errors();
        let is_slow = self.machine.settings.disks.layout.tolerance() > 0 && self.random.bool();
        let scrub = if is_slow {
            self.tell(format!("scrub {name:.12}, which has a slow bad sector"));
            let index = self.random.usize(..self.machine.settings.disks.layout.tolerance() + 1);
            sectors::spoil(&media[index], extents[index].1.start);
            engine.scrub().await
        } else {
            self.tell(format!("scrub, and remove {name:.12} meanwhile"));
            self.reference.objects.remove(&name);
            sectors::overtake(&media, engine.scrub(), engine.remove(&name)).await
        };
        assert_eq!(scrub.unwrap().damaged, [""; 0]);
        assert!(!media.iter().any(Medium::has_bad_sectors), "the scrub has left a bad sector");
        assert_eq!(all_errors() - before, u64::from(is_slow), "errors of the disks");
        self.finish_all_reading().await;
        self.plan_outage(24);
        Ok(())
    }

    fn begin(&mut self, work: Work, outage_within_syncs: u64) {
        self.work = work;
        self.plan_outage(outage_within_syncs);
    }
}
