//! The bucket as a device: how long a request takes, and how much several at once carry.

use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use futures_util::{StreamExt, TryStreamExt, stream};
use object_store::ObjectStoreExt;
use tierstream_config::Rate;
use tierstream_config::settings::{RemoteUse, Settings};
use tierstream_tiers::Profile;

use super::listing::MOST_KEYS;
use super::{Remote, key_of};
use crate::digest::state_name;
use crate::error::{Error, Result};
use crate::remote::tuning::MEASURING;
use crate::remote::{Entry, KeyRange, LEN, REQUESTS};
use crate::store::{DERIVED, Measure, Name, profiles};

impl Remote {
    /// Its speed: as configured, as saved, or as measured now. This blocks.
    pub(crate) fn profile(self: &Arc<Self>, settings: &Settings, measure: Measure) -> Profile {
        let config = settings.remote.as_ref().expect("a remote comes from its settings");
        let place = format!("{}/{}", config.endpoint.as_deref().unwrap_or_default(), config.bucket);
        let file =
            settings.state_dir.join(format!("profiles/remote-{}.json", state_name(place.as_ref())));
        let saved = profiles::load(&file);
        let known = config.model.as_ref().map(|model| Profile::from_model(model, LEN));
        if let Some(profile) = known.or(saved.clone().filter(|_| measure == Measure::Unprofiled)) {
            return profile.with_queue_depth(MEASURING.depth);
        }
        let may_write =
            settings.rules.iter().any(|it| it.remote.is_some_and(|it| it != RemoteUse::ReadOnly));
        let (remote, (tell, told)) = (self.clone(), mpsc::channel());
        self.spawn(async move { drop(tell.send(remote.measure(may_write).await)) });
        match told.recv().unwrap_or(Err(Error::Changed)) {
            Ok(profile) => {
                if let Err(error) = profiles::save(&profile, &file) {
                    tracing::warn!(?file, "the remote's profile cannot be saved: {error}");
                }
                profile
            }
            Err(error) => {
                tracing::warn!("the remote is not measured until the next start: {error}");
                saved.unwrap_or_else(|| {
                    flat(MEASURING.guessed_latency, MEASURING.guessed_bytes_per_second)
                })
            }
        }
    }

    async fn measure(self: Arc<Self>, may_write: bool) -> Result<Profile> {
        let first = KeyRange { prefix: "", after: None, limit: MOST_KEYS };
        let mut listed = self.list(first, |_| true, false).await?;
        listed.retain(|entry| entry.info.size >= MEASURING.piece_bytes);
        if !listed.is_empty() {
            return self.time(&listed).await;
        }
        if !may_write {
            return Err(Error::unavailable(
                &self.path,
                "none of its first objects is long enough to time; set `remote.model`",
            ));
        }
        let name = Name::new(&format!("{DERIVED}probe-{:016x}", fastrand::u64(..)))?;
        let key = key_of(&name)?;
        let bytes = Vec::from_iter(
            std::iter::repeat_with(|| fastrand::u8(..))
                .take(MEASURING.piece_bytes as usize * MEASURING.depth),
        );
        self.request(REQUESTS.lookup_timeout * 5, async move |store| {
            store.put(&key, bytes.into()).await
        })
        .await?;
        let profile = async {
            self.time(&[self
                .look_up(&name, REQUESTS.lookup_timeout)
                .await?
                .ok_or(Error::Changed)?])
                .await
        }
        .await;
        self.remove(&name).await.and(profile)
    }

    async fn time(self: &Arc<Self>, entries: &[Entry]) -> Result<Profile> {
        let read = |number: u64, len: u64| {
            let entry = &entries[number as usize % entries.len()];
            let start = number / entries.len() as u64 % (entry.info.size / MEASURING.piece_bytes)
                * MEASURING.piece_bytes;
            self.read(entry, start..start + len)
        };
        let mut latencies = Vec::new();
        for number in 0..MEASURING.small_reads {
            let began = Instant::now();
            read(number as u64, 4096).await?;
            latencies.push(began.elapsed());
        }
        latencies.sort();
        let (reads, began) = (
            Vec::from_iter((0..MEASURING.pieces).map(|number| read(number, MEASURING.piece_bytes))),
            Instant::now(),
        );
        stream::iter(reads)
            .buffered(MEASURING.depth)
            .try_for_each(|_| std::future::ready(Ok(())))
            .await?;
        let bytes_per_second =
            (MEASURING.pieces * MEASURING.piece_bytes) as f64 / began.elapsed().as_secs_f64();
        Ok(flat(latencies[MEASURING.small_reads / 2], bytes_per_second as u64).measured())
    }
}

fn flat(latency: Duration, bytes_per_second: u64) -> Profile {
    let rate =
        Rate::from_bytes_per_second(bytes_per_second.max(1)).expect("no network carries 1 TB/s");
    Profile::zoned(LEN, latency, &[rate]).with_queue_depth(MEASURING.depth)
}
