//! One seed's run: steps in series, an outage every few syncs, and the judging after each.
//!
//! Outages are placed by counting syncs. That reaches every state that a cut can leave, since the
//! medium may drop any write since the last one. Unlike writes, which the scheduler joins up as timing
//! allows, syncs come alike in every replay.

use std::collections::BTreeMap;

use bytes::Bytes;
use fastrand::Rng;
use tierstream_tiers::Blocks;
use tierstream_tiers::faults::{Access, Medium, Outage};

use super::machine::{Machine, Shape};
use super::operations::Operation;
use super::reference::{self, PATIENCE, Reference};
use crate::engine::{Engine, Reader};
use crate::error::Result;
use crate::object::Version;
use crate::status::Status;
use crate::store::Depth;

/// The power cuts of one seed.
const CUTS: usize = 10;

/// A sync to take out of every step of one kind, to show that the trials would notice.
#[derive(Clone, Copy, Debug)]
pub(super) enum Sabotage {
    /// Counted from 0.
    Put(u64),
    Remove(u64),
    Move(u64),
    Rebuild(u64),
}

/// What the machine is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Work {
    Objects,
    /// Adding, replacing or removing a disk, up to where the data begins to follow.
    Change,
    Rebuild,
    Move,
    Scrub,
    Recovery,
}

/// A reader that is kept open while other steps run.
pub(super) struct Held {
    pub(super) reader: Reader,
    pub(super) expected: Bytes,
    pub(super) footprint: Blocks,
}

pub(super) struct Trial {
    pub(super) machine: Machine,
    pub(super) random: Rng,
    pub(super) reference: Reference,
    pub(super) held: Vec<Held>,
    pub(super) sabotage: Option<Sabotage>,
    pub(super) operation: Option<Operation>,
    /// How many operations there are to a hundred other steps.
    pub(super) operation_weight: u8,
    pub(super) work: Work,
    /// What each power cut has fallen on.
    pub(super) interrupted: Vec<Work>,
    /// What was done and what came of it.
    pub(super) story: Vec<String>,
    engine: Option<Engine>,
}

/// The machine has stopped, and the step with it.
pub(super) struct Stopped;

pub(super) type Going<T = ()> = std::result::Result<T, Stopped>;

impl Trial {
    /// Panics at the first thing that is wrong.
    pub(super) fn run(shape: Shape, seed: u64, sabotage: Option<Sabotage>) -> Self {
        let mut random = Rng::with_seed(seed);
        let mut trial = Self {
            machine: Machine::formatted(shape, random.u64(..)),
            operation_weight: if random.bool() { 10 } else { 100 },
            random,
            operation: None,
            work: Work::Recovery,
            interrupted: Vec::new(),
            reference: Reference::default(),
            held: Vec::new(),
            sabotage,
            story: Vec::new(),
            engine: None,
        };
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
        let life = async { tokio::time::timeout(PATIENCE * 2, trial.live()).await };
        runtime.block_on(life).expect("it hung");
        trial
    }

    async fn live(&mut self) {
        self.recover().await;
        while self.machine.supply.cuts() < CUTS {
            self.plan_outage(24);
            while self.step().await.is_ok() {}
            self.recover().await;
        }
        for name in std::mem::take(&mut self.reference.objects).keys() {
            self.engine().remove(name).await.unwrap();
        }
        reference::wait_for_use(self.engine(), Blocks::ZERO);
        let Status { degraded_objects, rebuild, .. } = self.engine().status();
        assert_eq!((degraded_objects, rebuild.remaining_bytes), (0, 0));
        self.close().await;
        assert_eq!(self.machine.rebuild_catalog().unwrap().objects, 0);
    }

    pub(super) fn engine(&self) -> &Engine {
        self.engine.as_ref().expect("the pool is open")
    }

    pub(super) fn tell(&mut self, line: String) {
        if std::env::var_os("STEPS").is_some() {
            println!("{line}");
        }
        self.story.push(line);
    }

    /// What a call returned, if the machine lived to pass it on.
    pub(super) fn survived<T>(&self, outcome: T) -> Going<T> {
        if self.machine.supply.is_on() { Ok(outcome) } else { Err(Stopped) }
    }

    /// Work that an outage has broken off lets go of the pool only when its task next runs.
    pub(super) async fn close(&mut self) {
        self.held.clear();
        self.engine = None;
        while self.machine.is_in_use() {
            tokio::task::yield_now().await;
        }
    }

    pub(super) async fn open(&mut self) -> Going {
        self.engine = Some(self.must(self.machine.start())?);
        self.reference.compare(self.engine.as_ref().unwrap()).await;
        self.account().await;
        Ok(())
    }

    /// Waits until just the objects and the held readers take up space.
    pub(super) async fn account(&self) {
        let held = self.held.iter().map(|held| (held.reader.info().version, held.footprint));
        let mut footprints: Vec<(Version, Blocks)> = held.collect();
        for name in self.reference.objects.keys() {
            let version = self.engine().stat(name).await.unwrap().version;
            footprints.push((version, reference::footprint(self.engine(), name).await));
        }
        let distinct: BTreeMap<_, _> = footprints.iter().map(|(id, len)| (id.0, *len)).collect();
        reference::wait_for_use(self.engine(), distinct.into_values().sum());
    }

    /// For a call that only an outage may fail.
    #[track_caller]
    fn must<T>(&self, outcome: Result<T>) -> Going<T> {
        Ok(self.survived(outcome)?.unwrap())
    }

    pub(super) fn plan_outage(&mut self, within_syncs: u64) {
        let outage = if self.random.u8(..4) == 0 { Outage::Kill } else { Outage::PowerCut };
        let syncs = self.random.u64(..within_syncs);
        self.tell(format!("{outage:?} planned after {syncs} syncs"));
        self.machine.supply.stop_after(syncs, &[Access::Sync], outage);
    }

    /// The manifest's sync soon makes up for that one. Only a cut between the two shows its lack, and only
    /// to a rebuilt catalog, which chance alone brings together too seldom.
    pub(super) fn skips_sync_of_moved_data(&self) -> bool {
        matches!(self.sabotage, Some(Sabotage::Move(0)))
    }

    /// Brings the pool back, through further outages and perhaps without its catalog.
    async fn recover(&mut self) {
        let mut must_rebuild = false;
        loop {
            self.close().await;
            self.machine.supply.call_off_stop();
            self.machine.supply.restore();
            self.interrupted.resize(self.machine.supply.cuts(), self.work);
            self.work = Work::Recovery;
            if !must_rebuild {
                let mut findings = self.machine.check(Depth::Everything).findings;
                // A change of the roster that is cut short may leave that, and the next start mends it.
                findings.retain(|it| !it.problem.starts_with("one of the two copies of its label"));
                findings.retain(|it| {
                    !self.operation.as_ref().is_some_and(|operation| operation.explains(it))
                });
                assert!(findings.is_empty(), "{findings:#?}");
                must_rebuild = self.random.u8(..4) == 0 || self.skips_sync_of_moved_data();
            }
            if self.random.u8(..3) == 0 {
                self.plan_outage(if must_rebuild { 24 } else { 8 });
            }
            if must_rebuild && self.rebuild().is_err() {
                continue;
            }
            must_rebuild = false;
            self.tell("start".to_owned());
            if self.open().await.is_ok() {
                return self.machine.supply.call_off_stop();
            }
        }
    }

    fn rebuild(&mut self) -> Going {
        let is_erased = self.random.bool();
        self.tell(format!("rebuild the catalog; state_dir erased: {is_erased}"));
        if is_erased {
            self.machine.erase_state_dir();
        }
        self.machine.fast.iter().for_each(Medium::erase);
        self.must(self.machine.rebuild_catalog())?;
        self.must(self.machine.format()).map(drop)
    }
}
