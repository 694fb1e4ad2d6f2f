//! How an object is to be read, written, listed or removed.

use std::ops::{Bound, Range, RangeBounds};
use std::time::{Duration, SystemTime};

use tierstream_config::settings::Settings;
use tierstream_config::{Class, Priority, Rate, Reserve};
use tierstream_policies::yields::Urgency;
use tierstream_scheduler::{Service, StreamId, Viewer};

use super::clock::Now;
use crate::error::{Error, Result};
use crate::footage::Period;
use crate::object::{Arrival, Condition, ObjectInfo, PlayRate, RateSource, Tiers, Version};
use crate::store::{Allocation, Name, block};

/// A transfer of at most this is interactive unless something says otherwise: somebody is waiting for
/// all of it, and it takes the device hardly longer than its access.
pub(crate) const SMALL_BYTES: u64 = 256 << 10;

/// What was asked for, before the configuration's rules fill in the rest.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct ServiceRequest {
    pub(super) rate: Option<Rate>,
    pub(super) class: Option<Class>,
    pub(super) urgency: Urgency,
}

impl ServiceRequest {
    /// Whether it gives no rate, and nothing that speaks against one.
    pub(super) fn is_open_to_a_rate(self) -> bool {
        self.rate.is_none()
            && self.class.is_none_or(|class| class == Class::Stream)
            && self.urgency.deadline.is_none()
    }

    pub(super) fn service(
        self,
        name: &Name,
        bytes: Option<u64>,
        settings: &Settings,
    ) -> Result<Service> {
        let rule = settings.rule_for(name.as_str());
        let (ruled_rate, ruled_class) = rule.map_or((None, None), |rule| (rule.rate, rule.class));
        if let (Some(rate), None | Some(Class::Stream)) = (self.rate.or(ruled_rate), self.class) {
            if self.urgency.deadline.is_some() {
                return Err(Error::invalid(
                    "a stream's deadlines follow from its rate; leave the deadline out, or give another class",
                ));
            }
            return Ok(Service::Paced(block::pace_for(rate.bytes_per_second() as f64)));
        }
        match (self.rate, self.class) {
            (_, Some(Class::Stream)) => {
                Err(Error::invalid("the class `stream` needs a rate; give one"))
            }
            (Some(_), Some(class)) => Err(Error::invalid(format!(
                "the class `{class}` has no rate; give one or the other"
            ))),
            (_, class) => {
                let is_small = bytes.is_some_and(|bytes| bytes <= SMALL_BYTES);
                let usual = if is_small { Class::Interactive } else { Class::BestEffort };
                Ok(Service::Unpaced(class.or(ruled_class).unwrap_or(usual)))
            }
        }
    }
}

/// How to read an object. By default: all of it, at its [`play_rate`](crate::ObjectInfo::play_rate), and if
/// it has none then without a reservation.
///
/// ```
/// # use tierstream::ReadOptions;
/// let options = ReadOptions::new().rate("8 Mbit/s".parse()?).range(1_000_000..);
/// # Ok::<(), tierstream::UnitError>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct ReadOptions {
    pub(super) request: ServiceRequest,
    range: Option<Range<u64>>,
    pub(super) reserve: Option<Reserve>,
    pub(super) viewer: Option<Viewer>,
    pub(super) follows: Option<StreamId>,
    pub(super) is_internal: bool,
}

impl ReadOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Reserves this rate, or fails with [`Error::Refused`]. It is a floor: reading faster is allowed,
    /// and works whenever the devices have time to spare.
    pub fn rate(mut self, rate: Rate) -> Self {
        self.request.rate = Some(rate);
        self
    }

    /// Says when the rate is reserved. By default that is [`Reserve::Now`], and for a rate that comes from
    /// the object's container it is what `media.reserve` says.
    pub fn reserve(mut self, reserve: Reserve) -> Self {
        self.reserve = Some(reserve);
        self
    }

    /// Reads in this class.
    pub fn class(mut self, class: Class) -> Self {
        self.request.class = Some(class);
        self
    }

    /// Goes before requests of the same class and a lower priority, unless they have waited for long.
    /// When streams have to be [dropped](Error::Dropped), those of the lowest go first.
    pub fn priority(mut self, priority: Priority) -> Self {
        self.request.urgency.priority = priority;
        self
    }

    /// Says that the data is of no use this long after opening. The read gets more urgent as that nears,
    /// and fails with [`Error::Expired`] if no device has begun on it by then. One that has been begun is
    /// completed, and a seek has no deadline. A read with a rate cannot have one.
    pub fn deadline(mut self, deadline: Duration) -> Self {
        self.request.urgency.deadline = Some(deadline);
        self
    }

    /// Stands in for `PartialEq`, which every later option would have to have if it were public.
    pub(crate) fn is_same_as(&self, other: &Self) -> bool {
        let fields = |Self { request, range, reserve, viewer, follows, is_internal }| {
            (request, range, reserve, viewer, follows, is_internal)
        };
        fields(self.clone()) == fields(other.clone())
    }

    /// Drops any rate, for a read that is too short to need one.
    pub(crate) fn interactive(mut self) -> Self {
        self.request.rate = None;
        self.class(Class::Interactive)
    }

    /// Makes it an interactive read of the engine's own, which the cache does not take for a play.
    pub(super) fn internal(self) -> Self {
        Self { is_internal: true, ..self.interactive() }
    }

    /// Starts at the first of these bytes, and neither yields nor fetches any after the last. What lies
    /// beyond the end of the object is left out.
    pub fn range(mut self, bytes: impl RangeBounds<u64>) -> Self {
        let start = match bytes.start_bound() {
            Bound::Included(&start) => start,
            Bound::Excluded(&start) => start.saturating_add(1),
            Bound::Unbounded => 0,
        };
        let end = match bytes.end_bound() {
            Bound::Included(&last) => last.saturating_add(1),
            Bound::Excluded(&end) => end,
            Bound::Unbounded => u64::MAX,
        };
        self.range = Some(start..end);
        self
    }

    /// Says who is reading, for clients that seek by opening a new reader.
    pub(crate) fn viewer(mut self, viewer: Viewer) -> Self {
        self.viewer = Some(viewer);
        self
    }

    /// Takes over the reservation of `stream` when that closes.
    pub(super) fn following(self, stream: StreamId) -> Self {
        Self { follows: Some(stream), ..self }
    }

    pub(crate) fn time_allowed(&self) -> Option<Duration> {
        self.request.urgency.deadline
    }

    /// What a reader reserves for an object that has been given its rate.
    pub(crate) fn rate_for(&self, info: &ObjectInfo) -> Option<PlayRate> {
        let applies = |it: &PlayRate| {
            self.request.is_open_to_a_rate()
                && !(it.source == RateSource::Container && self.is_probe_of(info))
        };
        let asked = self.request.rate.map(|rate| PlayRate { rate, source: RateSource::Request });
        asked.or(info.play_rate.filter(applies))
    }

    /// Whether the read would be over sooner than reading the container, and has not asked to be a stream.
    pub(super) fn is_probe_of(&self, info: &ObjectInfo) -> bool {
        let bytes = self.bytes_of(info.size);
        bytes.end - bytes.start <= SMALL_BYTES && self.request.class.is_none()
    }

    pub(super) fn bytes_of(&self, size: u64) -> Range<u64> {
        let Range { start, end } = self.range.clone().unwrap_or(0..size);
        start.min(size)..end.clamp(start.min(size), size)
    }
}

/// How to write an object. By default: of any length, over whatever has its name, as the
/// configuration's `[[rules]]` say, and if none applies then without a reservation.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct WriteOptions {
    pub(super) request: ServiceRequest,
    pub(super) size: Option<u64>,
    pub(super) play_rate: Option<Rate>,
    pub(super) content_type: Option<String>,
    pub(super) condition: Option<Condition>,
    pub(super) is_recording: bool,
}

impl WriteOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Reserves this rate, or fails with [`Error::Refused`]. A write at that rate never has to wait.
    pub fn rate(mut self, rate: Rate) -> Self {
        self.request.rate = Some(rate);
        self
    }

    /// Writes in this class.
    pub fn class(mut self, class: Class) -> Self {
        self.request.class = Some(class);
        self
    }

    /// Goes before requests of the same class and a lower priority, unless they have waited for long.
    /// When streams have to be [dropped](Error::Dropped), those of the lowest go first.
    pub fn priority(mut self, priority: Priority) -> Self {
        self.request.urgency.priority = priority;
        self
    }

    /// Says that the write should be on the disks this long after opening, and makes it more urgent as
    /// that nears. A write is never dropped for being late. One with a rate cannot have a deadline.
    pub fn deadline(mut self, deadline: Duration) -> Self {
        self.request.urgency.deadline = Some(deadline);
        self
    }

    /// Promises exactly this many bytes. Their space is set aside at once, in one piece if possible, and
    /// any other length is an error.
    pub fn size(mut self, bytes: u64) -> Self {
        self.size = Some(bytes);
        self
    }

    /// Stores this rate with the object, for its readers that give none. It reserves nothing for the write.
    pub fn play_rate(mut self, rate: Rate) -> Self {
        self.play_rate = Some(rate);
        self
    }

    /// Stores this media type with the object: up to 255 printable ASCII characters.
    pub fn content_type(mut self, content_type: impl Into<String>) -> Self {
        self.content_type = Some(content_type.into());
        self
    }

    /// Makes it a recording, which can be [followed](crate::Engine::follow) as it grows. It is made durable
    /// every `recording.sync_every`, and that much is kept whatever becomes of the writer. Its rate is stored
    /// as its [`play_rate`](Self::play_rate), unless that is given.
    pub fn record(mut self) -> Self {
        self.is_recording = true;
        self
    }

    /// Drops any rate, its rule's too, but leaves readers the one that they would have had.
    pub(crate) fn unreserved(mut self) -> Self {
        self.play_rate = self.play_rate.or(self.request.rate);
        self.request.rate = None;
        self.class(Class::BestEffort)
    }

    /// The object that these options make in `allocation`, as if it were empty and stored `now`.
    pub(super) fn describe(&self, name: &Name, allocation: &Allocation, now: Now) -> ObjectInfo {
        ObjectInfo {
            name: name.as_str().to_owned(),
            size: 0,
            modified: now.wall,
            content_type: self.content_type.clone(),
            version: Version(allocation.id.0),
            tiers: Tiers::default(),
            pinned: false,
            play_rate: self.play_rate.map(PlayRate::own),
            media: None,
            recording: None,
            held: false,
            copy: None,
            arrival: Some(Arrival::at(now.steady)),
        }
    }

    /// Stores the object only if `condition` holds, both now and when the writer finishes.
    pub fn only_if(mut self, condition: Condition) -> Self {
        self.condition = Some(condition);
        self
    }
}

/// Which objects to list. By default: all of them.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct ListOptions {
    pub(super) prefix: String,
    pub(super) after: Option<String>,
    pub(super) limit: Option<usize>,
    pub(super) period: Period,
}

impl ListOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Lists only names that start with this.
    pub fn prefix(mut self, prefix: impl Into<String>) -> Self {
        self.prefix = prefix.into();
        self
    }

    /// Lists only names that come after this one: the last of the page before.
    pub fn after(mut self, name: impl Into<String>) -> Self {
        self.after = Some(name.into());
        self
    }

    /// Lists only what was being recorded, or was stored, at one of these times. Both ends count.
    pub fn during(mut self, times: impl RangeBounds<SystemTime>) -> Self {
        self.period = Period::of(times);
        self
    }

    /// Lists at most this many.
    pub fn limit(mut self, objects: usize) -> Self {
        self.limit = Some(objects);
        self
    }
}
