//! Numbered segments, as HLS and DASH have them, which a viewer reads in order as one stream.
//!
//! Each request for a segment records that the same viewer is expected to ask for the next. From the second in
//! a row on, the next is opened as soon as the last has been sent. That reader keeps the reservation while
//! the player is silent, and has read ahead by the time that it asks.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use tierstream_scheduler::Viewer;
use tokio::sync::oneshot;

use super::tuning::TUNING;
use crate::engine::{Engine, Handover, ReadOptions, Reader};
use crate::error::Result;
use crate::store::{Name, Object};

const SEGMENT_TYPES: [&str; 6] = ["ts", "m4s", "aac", "cmfv", "cmfa", "fmp4"];

/// Whole films and songs have these types too, and are often numbered. Their names must say more.
const AMBIGUOUS_TYPES: [&str; 5] = ["mp4", "m4a", "m4v", "webm", "mp3"];
const SEGMENT_WORDS: [&str; 3] = ["seg", "chunk", "frag"];

/// Viewers behind one proxy look alike, so the number tells them apart.
type Key = (u64, Name, u64);

struct Expected {
    options: ReadOptions,
    handover: Handover,
    read_ahead: Option<Reader>,
    /// Dropping it ends the wait for the request.
    _awaited: oneshot::Sender<Infallible>,
}

#[derive(Default)]
struct Expectations {
    by_key: BTreeMap<Key, Expected>,
    made: u64,
}

#[derive(Default)]
pub(super) struct Segments(Arc<Mutex<Expectations>>);

impl Segments {
    /// Opens all of `object` for `viewer`. If it is a segment, the reader should end up in the [`NextRequest`].
    pub(super) async fn open(
        &self,
        engine: &Engine,
        object: Object,
        options: &ReadOptions,
        Viewer(viewer): Viewer,
    ) -> Result<(Reader, Option<NextRequest>)> {
        let may_be_segment =
            object.info.size <= TUNING.largest_segment_bytes && options.time_allowed().is_none();
        let Some(next) = name_after(&object.info.name).filter(|_| may_be_segment) else {
            return Ok((engine.open_reader(object, options).await?, None));
        };
        let expected = self.take(viewer, &object.name, options);
        let is_in_order = expected.is_some();
        let reader = match expected {
            Some(Expected { read_ahead: Some(reader), .. })
                if reader.info().version == object.info.version =>
            {
                reader
            }
            Some(expected) => engine.open_next(object, options, expected.handover)?,
            None => engine.open_reader(object, options).await?,
        };

        let mut expectations = self.0.lock();
        if expectations.by_key.len() >= TUNING.expected_segments {
            return Ok((reader, None));
        }
        expectations.made += 1;
        let (key, (_awaited, taken)) = ((viewer, next, expectations.made), oneshot::channel());
        let (options, handover) = (options.clone(), reader.handover(options));
        expectations
            .by_key
            .insert(key.clone(), Expected { options, handover, read_ahead: None, _awaited });
        let (expectations, engine) = (Arc::downgrade(&self.0), is_in_order.then(|| engine.clone()));
        Ok((reader, Some(NextRequest { expectations, key, engine, taken })))
    }

    fn take(&self, viewer: u64, name: &Name, options: &ReadOptions) -> Option<Expected> {
        let mut expectations = self.0.lock();
        let all = (viewer, name.clone(), 0)..=(viewer, name.clone(), u64::MAX);
        let (key, _) = expectations
            .by_key
            .range(all)
            .find(|(_, expected)| expected.options.is_same_as(options))?;
        let key = key.clone();
        expectations.by_key.remove(&key)
    }
}

/// The expectation of a viewer's request for its next segment, which ends when this is dropped.
pub(super) struct NextRequest {
    expectations: Weak<Mutex<Expectations>>,
    key: Key,
    /// Only a viewer who has read two segments in order is read ahead for.
    engine: Option<Engine>,
    taken: oneshot::Receiver<Infallible>,
}

impl NextRequest {
    /// Waits a while for the request, now that `reader` has come to its end.
    pub(super) fn await_request(mut self, reader: Reader) {
        tokio::spawn(async move {
            let played = self.with_expected(|expected| expected.handover.playing_time()).flatten();
            let wait = played.map_or(TUNING.longest_segment_wait, |played| played * 2);
            let kept = self.read_ahead(reader).await;
            let wait = wait.clamp(TUNING.least_segment_wait, TUNING.longest_segment_wait);
            drop((tokio::time::timeout(wait, &mut self.taken).await, kept));
        });
    }

    /// Gives `finished` back if it has to keep the reservation, because the next segment is not there yet.
    async fn read_ahead(&mut self, finished: Reader) -> Option<Reader> {
        let engine = self.engine.take()?;
        let next = engine.look_up(&self.key.1).await.ok().flatten();
        // A reader of it would end where its recording stands now.
        let next = next.filter(|next| !next.info.is_growing());
        let opened = self.with_expected(|expected| {
            let reader = engine.open_next(next?, &expected.options, expected.handover).ok()?;
            expected.handover = reader.handover(&expected.options);
            expected.read_ahead = Some(reader);
            Some(())
        });
        opened.flatten().is_none().then_some(finished)
    }

    fn with_expected<T>(&self, act: impl FnOnce(&mut Expected) -> T) -> Option<T> {
        self.expectations.upgrade()?.lock().by_key.get_mut(&self.key).map(act)
    }
}

impl Drop for NextRequest {
    fn drop(&mut self) {
        if let Some(expectations) = self.expectations.upgrade() {
            expectations.lock().by_key.remove(&self.key);
        }
    }
}

/// The name of the segment that follows this one: the same, with one added to the last number in it.
fn name_after(name: &str) -> Option<Name> {
    let (stem, extension) = name.rsplit_once('.')?;
    let file = stem.rsplit('/').next()?.to_ascii_lowercase();
    let is_among = |types: &[&str]| types.iter().any(|it| it.eq_ignore_ascii_case(extension));
    let has_segment_word = SEGMENT_WORDS.iter().any(|word| file.contains(word));
    if !(is_among(&SEGMENT_TYPES) || (is_among(&AMBIGUOUS_TYPES) && has_segment_word)) {
        return None;
    }
    let end = stem.len() - file.len() + file.rfind(|it: char| it.is_ascii_digit())? + 1;
    let before = stem[..end].trim_end_matches(|it: char| it.is_ascii_digit());
    let digits = &stem[before.len()..end];
    let (number, width) = (digits.parse::<u64>().ok()?.checked_add(1)?, digits.len());
    Name::new(&format!("{before}{number:0width$}{}", &name[end..])).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_next_segment_has_the_next_number() {
        for (name, next) in [
            ("live/720p/index9.ts", Some("live/720p/index10.ts")),
            ("a/chunk-stream0-00099.m4s", Some("a/chunk-stream0-00100.m4s")),
            ("é/第7話.TS", Some("é/第8話.TS")),
            ("v1/Segment_3.mp4", Some("v1/Segment_4.mp4")),
            ("films/Rocky 2.mp4", None),
            ("segments/1.mp4", None),
            ("720p/init.m4s", None),
            ("IMG_0001.jpg", None),
            ("99999999999999999999.ts", None),
            ("1.ts/film", None),
        ] {
            assert_eq!(name_after(name).as_ref().map(Name::as_str), next, "{name}");
        }
    }
}
