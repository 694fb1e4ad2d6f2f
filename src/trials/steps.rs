//! What is done to a pool between outages. A new kind of step is a method here and an arm in `step`.

use bytes::Bytes;
use tierstream_tiers::faults::Outage;
use tokio::io::AsyncWriteExt;

use super::reference::{self, noise};
use super::trial::{Going, Held, Sabotage, Stopped, Trial, Work};
use crate::engine::{ReadOptions, WriteOptions};
use crate::error::{Error, Result};
use crate::store::block::PAYLOAD_BYTES;

/// Few, so that most puts replace.
const NAMES: usize = 6;

impl Trial {
    pub(super) async fn step(&mut self) -> Going {
        self.work = Work::Objects;
        match self.random.u8(..100 + self.operation_weight) {
            0..45 => self.put().await?,
            45..63 => self.remove().await?,
            63..69 => self.abandon().await,
            69..77 => self.read().await,
            77..85 => self.hold().await,
            85..92 => self.finish_reading().await,
            92..94 => self.fill().await?,
            94..97 => self.restart().await?,
            97..100 => self.cut_while_idle()?,
            _ => self.do_operation().await?,
        }
        self.account().await;
        Ok(())
    }

    async fn put(&mut self) -> Going {
        let (name, len) = (self.any_name(), self.any_len());
        self.store(&name, len).await.map(drop)
    }

    /// Says whether there was room.
    async fn store(&mut self, name: &str, len: usize) -> Going<bool> {
        let (bytes, is_sized) = (noise(self.random.u64(..), len), self.random.bool());
        self.tell(format!("put {name:.12}, {len} bytes, size given: {is_sized}"));
        if let Some(Sabotage::Put(sync)) = self.sabotage {
            self.machine.supply.skip_sync_after(Some(sync));
        }
        self.reference.begin(name, Some(bytes.clone()));
        let outcome = reference::put(self.engine(), name, &bytes, is_sized).await;
        self.settle(outcome, |error| matches!(error, Error::Full { .. }))
    }

    async fn remove(&mut self) -> Going {
        let name = self.any_name();
        self.remove_named(name).await
    }

    pub(super) async fn remove_named(&mut self, name: String) -> Going {
        self.tell(format!("remove {name:.12}"));
        let exists = self.reference.objects.contains_key(&name);
        if let Some(Sabotage::Remove(sync)) = self.sabotage.filter(|_| exists) {
            self.machine.supply.skip_sync_after(Some(sync));
        }
        self.reference.begin(&name, None);
        let outcome = self.engine().remove(&name).await;
        let removed = self.settle(outcome, |error| matches!(error, Error::NotFound { .. }))?;
        assert_eq!(removed, exists);
        Ok(())
    }

    async fn abandon(&mut self) {
        let (name, len) = (self.any_name(), self.any_len());
        self.tell(format!("abandon {name:.12} after {len} bytes"));
        let attempt = async {
            let mut writer = self.engine().write(&name, WriteOptions::new()).await?;
            Ok(writer.write_all(&noise(0, len)).await?)
        };
        let outcome: Result<()> = attempt.await;
        assert!(matches!(outcome, Ok(()) | Err(Error::Full { .. })), "{outcome:?}");
    }

    async fn read(&mut self) {
        let Some((name, bytes)) = self.any_object() else { return };
        let start = self.random.usize(..=bytes.len());
        let end = self.random.usize(start..=bytes.len());
        self.tell(format!("read {start}..{end} of {name:.12}"));
        let options = ReadOptions::new().range(start as u64..end as u64);
        let reader = self.engine().read(&name, options).await.unwrap();
        assert!(reference::rest_of(reader).await.unwrap() == bytes[start..end], "wrong bytes");
    }

    async fn hold(&mut self) {
        let Some((name, expected)) = self.any_object() else { return };
        self.tell(format!("hold {name:.12} open"));
        let reader = self.engine().read(&name, ReadOptions::new()).await.unwrap();
        let footprint = reference::footprint(self.engine(), &name).await;
        self.held.push(Held { reader, expected, footprint });
    }

    async fn finish_reading(&mut self) {
        let Some(Held { reader, expected, .. }) = self.held.pop() else { return };
        self.tell(format!("finish reading {:.12}", reader.info().name));
        assert!(reference::rest_of(reader).await.unwrap() == expected, "wrong bytes");
    }

    pub(super) async fn finish_all_reading(&mut self) {
        while !self.held.is_empty() {
            self.finish_reading().await;
        }
    }

    /// Stores ever smaller objects until not even an empty one fits, with no outage on the way.
    async fn fill(&mut self) -> Going {
        self.machine.supply.call_off_stop();
        let (used, capacity) = reference::level(self.engine());
        let (mut len, mut fillers) = ((capacity - used) as usize, Vec::new());
        loop {
            let name = format!("filler/{}", self.random.u64(..));
            if self.store(&name, len).await? {
                fillers.push(name);
            } else if len == 0 {
                break;
            } else {
                len = if len < PAYLOAD_BYTES { 0 } else { len / 3 };
            }
            self.account().await;
        }
        // The pool is full for the first removals, and for any start that interrupts them.
        self.plan_outage(12);
        for name in fillers {
            self.reference.begin(&name, None);
            let outcome = self.engine().remove(&name).await;
            self.settle(outcome, |_| false)?;
        }
        Ok(())
    }

    async fn restart(&mut self) -> Going {
        self.tell("restart".to_owned());
        self.close().await;
        self.survived(())?;
        self.open().await
    }

    fn cut_while_idle(&mut self) -> Going {
        self.tell("cut the power".to_owned());
        self.machine.supply.stop(Outage::PowerCut);
        Err(Stopped)
    }

    /// Enters the end of a change in the reference, and says whether it was made.
    fn settle(&mut self, outcome: Result<()>, is_refusal: fn(&Error) -> bool) -> Going<bool> {
        self.machine.supply.skip_sync_after(None);
        let outcome = self.survived(outcome)?;
        match &outcome {
            Ok(()) => self.reference.acknowledge(),
            Err(error) if is_refusal(error) => self.reference.call_off(),
            Err(error) => panic!("{error}"),
        }
        self.tell(format!("  done: {}", outcome.is_ok()));
        Ok(outcome.is_ok())
    }

    /// One of the names is as long as a name can be, and takes twice that in JSON.
    fn any_name(&mut self) -> String {
        match self.random.usize(..NAMES) {
            0 => "\"".repeat(1024),
            number => format!("object/{number}"),
        }
    }

    pub(super) fn any_object(&mut self) -> Option<(String, Bytes)> {
        let (name, bytes) = self.random.choice(&self.reference.objects)?;
        Some((name.clone(), bytes.clone()))
    }

    fn any_len(&mut self) -> usize {
        match self.random.u8(..20) {
            0 => 0,
            1..5 => self.random.usize(1..4) * PAYLOAD_BYTES + self.random.usize(..3) - 1,
            5 => self.random.usize(..1_500_000),
            _ => self.random.usize(..60_000),
        }
    }
}
