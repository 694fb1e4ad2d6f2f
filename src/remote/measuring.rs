//! The bucket as a device: how long a request takes, and how much several at once carry.

use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use futures_util::{StreamExt, TryStreamExt, stream};
use object_store::ObjectStoreExt;
use tierstream_config::Rate;
use tierstream_config::settings::{RemoteUse, Settings};
use tierstream_tiers::{Blocks, Profile};

use super::listing::MOST_KEYS;
use super::{Entry, PATIENCE, Remote, key_of};
use crate::error::{Error, Result};
use crate::library::{Page, state_name};
use crate::store::{DERIVED, Measure, Name, profiles};

/// The device on which its objects are taken to lie. It has room for the longest anywhere in its first half.
pub(crate) const LEN: Blocks = Blocks(1 << 32);

/// The requests that it is given at a time.
const DEPTH: usize = 8;

const PIECE_BYTES: u64 = 512 << 10;
const PIECES: u64 = 64;
const SMALL_READS: usize = 9;

/// What is assumed until it can be measured.
const GUESSED_LATENCY: Duration = Duration::from_millis(50);
const GUESSED_BYTES_PER_SECOND: u64 = 10_000_000;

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
            return profile.with_queue_depth(DEPTH);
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
                saved.unwrap_or_else(|| flat(GUESSED_LATENCY, GUESSED_BYTES_PER_SECOND))
            }
        }
    }

    async fn measure(self: Arc<Self>, may_write: bool) -> Result<Profile> {
        let first = Page { prefix: "", after: None, limit: MOST_KEYS };
        let mut listed = self.list(first, |_| true, false).await?;
        listed.retain(|entry| entry.info.size >= PIECE_BYTES);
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
            std::iter::repeat_with(|| fastrand::u8(..)).take(PIECE_BYTES as usize * DEPTH),
        );
        self.request(PATIENCE * 5, async move |store| store.put(&key, bytes.into()).await).await?;
        let profile = async {
            self.time(&[self.look_up(&name, PATIENCE).await?.ok_or(Error::Changed)?]).await
        }
        .await;
        self.remove(&name).await.and(profile)
    }

    async fn time(self: &Arc<Self>, entries: &[Entry]) -> Result<Profile> {
        let read = |number: u64, len: u64| {
            let entry = &entries[number as usize % entries.len()];
            let start =
                number / entries.len() as u64 % (entry.info.size / PIECE_BYTES) * PIECE_BYTES;
            self.read(entry, start..start + len)
        };
        let mut latencies = Vec::new();
        for number in 0..SMALL_READS {
            let began = Instant::now();
            read(number as u64, 4096).await?;
            latencies.push(began.elapsed());
        }
        latencies.sort();
        let (reads, began) =
            (Vec::from_iter((0..PIECES).map(|number| read(number, PIECE_BYTES))), Instant::now());
        stream::iter(reads).buffered(DEPTH).try_for_each(|_| std::future::ready(Ok(()))).await?;
        let bytes_per_second = (PIECES * PIECE_BYTES) as f64 / began.elapsed().as_secs_f64();
        Ok(flat(latencies[SMALL_READS / 2], bytes_per_second as u64).measured())
    }
}

fn flat(latency: Duration, bytes_per_second: u64) -> Profile {
    let rate =
        Rate::from_bytes_per_second(bytes_per_second.max(1)).expect("no network carries 1 TB/s");
    Profile::zoned(LEN, latency, &[rate]).with_queue_depth(DEPTH)
}
