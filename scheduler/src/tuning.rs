//! The numbers that tune the scheduler, one struct for each part. No user sets them.
//!
//! The random suites of the simulator guard them: a change must leave every admitted stream without an
//! underrun. `docs/reference/benchmarks.md` has the runs by which to judge what else it does.

use std::time::Duration;

use tierstream_policies::cache::popularity::Plays;
use tierstream_tiers::Blocks;

const fn seconds(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

const fn millis(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

const fn kib(kib: u64) -> Blocks {
    Blocks(kib * 1024 / tierstream_tiers::BLOCK_BYTES as u64)
}

pub(crate) struct StreamTuning {
    /// A client may always run this far ahead of its pace. So far ahead it does not notice a device's
    /// hiccup, which therefore counts as no underrun.
    pub(crate) least_advance: Duration,
    /// A recorder may go on for ever. For the wear budget, it is expected to go on for this long.
    pub(crate) expected_recording: Duration,
    /// How often a reader goes back to its disk for blocks that its fast device has lost, before it
    /// leaves that device.
    pub(crate) stage_failures: u32,
    /// For each so many rows of lead, a fast device keeps one row's space free. That is about the part that is free
    /// on a device that is full of ordinary stages.
    pub(crate) rows_per_padding: u64,
}

pub(crate) const STREAMS: StreamTuning = StreamTuning {
    least_advance: seconds(2),
    expected_recording: seconds(3600),
    stage_failures: 3,
    rows_per_padding: 4,
};

pub(crate) struct SessionTuning {
    /// How long a closed stream's reservation is kept for its viewer's next request.
    pub(crate) linger: Duration,
    /// For how long after a viewer has played all that it was sent its next request is still taken for a seek.
    pub(crate) seek_within: Duration,
    /// How many viewers are remembered for that.
    pub(crate) remembered: usize,
    /// How many requests may wait to inherit one reservation. A player can be through several before the
    /// server learns that it has dropped the first.
    pub(crate) heirs: usize,
    /// How many waiting streams get another try at admission at one time.
    pub(crate) retries: usize,
    /// A client that is still reading after this long is taken to be playing.
    pub(crate) probe_time: Duration,
    /// The least that it must have played by then, unless it is waiting for data.
    pub(crate) least_played: Duration,
    /// A person is waiting for this much after an open or a seek, so it is served as interactive.
    pub(crate) first_look: Blocks,
    /// While others lack memory, a stream without a reservation loses its own after this long a silence.
    pub(crate) silence_while_starved: Duration,
}

pub(crate) const SESSIONS: SessionTuning = SessionTuning {
    linger: seconds(1),
    seek_within: seconds(5),
    remembered: 4096,
    heirs: 4,
    retries: 4,
    probe_time: seconds(2),
    least_played: seconds(1),
    first_look: kib(256),
    silence_while_starved: millis(500),
};

pub(crate) struct ScanTuning {
    /// How long a reader waits for room with no sign of a scan. Most probes have left by then, and the reader can still
    /// start within two seconds.
    pub(crate) brief_wait: Duration,
    /// It is such a sign when this fraction of the reservations have only just begun. On a full disk that has eight
    /// new viewers a second, a tenth have.
    pub(crate) least_part: f64,
}

pub(crate) const SCANS: ScanTuning = ScanTuning { brief_wait: seconds(1), least_part: 0.25 };

pub(crate) struct DeviceTuning {
    /// A visit ends when it has taken this many times as long as the access that began it. By then the
    /// access has been paid for, and others have waited long enough.
    pub(crate) accesses_per_visit: u32,
    /// A device that reaches its data sooner than this has no moving parts.
    pub(crate) shortest_seek: Duration,
    /// A command is overdue when it has taken as long as this many full pipelines.
    pub(crate) pipelines_until_overdue: u32,
    /// But never sooner than this.
    pub(crate) least_until_overdue: Duration,
    /// A disk keeps its commands short for this long after an interactive read. The rest of the time, long
    /// commands save the host work.
    pub(crate) short_commands_for: Duration,
    /// How many short commands it holds at a time: the fewest that keep a transfer going.
    pub(crate) short_command_depth: usize,
    /// The most that the first step of a run moves. No layer below splits a command of this length.
    pub(crate) lead_in: Blocks,
    /// With every stream buffered, long disk cycles cost no DRAM, and shorter ones would only add seeks.
    pub(crate) shortest_buffered_cycle: Duration,
    /// A queued deadline may be this much too early, which saves moving it for every block.
    pub(crate) deadline_tolerance: Duration,
    /// A disk that must stay awake is read this many times in the idle time after which it would stop.
    pub(crate) keep_alives_per_timeout: u32,
    /// A device whose lasting drift is no more than this keeps to its profile, and loses no reservation.
    pub(crate) least_overload_drift: f64,
    /// An overloaded device loses reservations once a turn that is due within this time would be late. Until
    /// then it lives on its streams' leads, and may recover.
    pub(crate) overload_foresight: Duration,
    /// By how much that turn must be late. Prices are cautious, so with none a full disk that is 5% slower loses
    /// seven of 151 reservations in the simulator, although it could have kept them all.
    pub(crate) overload_grace: Duration,
}

pub(crate) const DEVICES: DeviceTuning = DeviceTuning {
    accesses_per_visit: 10,
    shortest_seek: millis(1),
    pipelines_until_overdue: 4,
    least_until_overdue: millis(250),
    short_commands_for: seconds(60),
    short_command_depth: 2,
    lead_in: kib(128),
    shortest_buffered_cycle: seconds(1),
    deadline_tolerance: millis(2),
    keep_alives_per_timeout: 3,
    least_overload_drift: 1.05,
    overload_foresight: seconds(1),
    overload_grace: millis(100),
};

pub(crate) struct HealthTuning {
    /// After this many failed commands in a row, the fault is taken to be the device's and not some blocks'.
    pub(crate) errors_in_a_row: u32,
    /// A disk that has not answered for this long counts as absent until it does.
    pub(crate) longest_silence: Duration,
    /// The same for a device that cannot be read around, whose readers then get errors. It is Linux's
    /// default timeout for a command.
    pub(crate) longest_silence_of_last_copy: Duration,
    /// How often such a device is looked at for readers that have come since.
    pub(crate) expiry_interval: Duration,
    /// How long a disk is read around after it has hung.
    pub(crate) rest_after_hang: Duration,
    /// How long a disk is read around after it has been found slow.
    pub(crate) rest_after_slowness: Duration,
    /// A disk is slow when it takes this many times as long as the others.
    pub(crate) slow_ratio: f64,
    /// The same for one that is behind with its turns.
    pub(crate) slow_ratio_while_behind: f64,
    /// How long readers stay with a fast device whose command is overdue. Flash may stop for a flush or to collect
    /// garbage, and leaving it costs most of its readers their reservations.
    pub(crate) stage_patience: Duration,
    /// How long a fast device that has failed is given no new work.
    pub(crate) suspension: Duration,
    /// How many bad extents of a device are remembered.
    pub(crate) bad_extents: usize,
    /// How long a bad extent is avoided. The cause may have been a cable or a reset, so this starts short,
    /// and doubles with each further failure.
    pub(crate) first_backoff: Duration,
    /// Where the doubling ends.
    pub(crate) longest_backoff: Duration,
}

pub(crate) const HEALTH: HealthTuning = HealthTuning {
    errors_in_a_row: 8,
    longest_silence: seconds(10),
    longest_silence_of_last_copy: seconds(30),
    expiry_interval: seconds(1),
    rest_after_hang: seconds(2),
    rest_after_slowness: seconds(30),
    slow_ratio: 2.0,
    slow_ratio_while_behind: 1.25,
    stage_patience: millis(750),
    suspension: seconds(60),
    bad_extents: 64,
    first_backoff: seconds(60),
    longest_backoff: seconds(24 * 3600),
};

pub(crate) struct MemoryTuning {
    /// The most playing time that a stream borrows on its stage. More would save few seeks, and would wear
    /// flash with data that a viewer who stops never sees.
    pub(crate) longest_stage_loan: Duration,
    /// A new stream borrows on its stage as if it had played for this long. While many streams are
    /// arriving, long early turns leave the disk the time to admit the rest.
    pub(crate) stage_head_start: Duration,
    /// How many starved streams try again each time that memory is freed.
    pub(crate) retries_per_release: usize,
    /// Popular cells leave one part in this many of a fast device to loans and to cells that pass through.
    pub(crate) passing_part: u64,
    /// How many keep-alive and stopover reads may be in flight, besides one for each disk.
    pub(crate) extra_dummies: u64,
}

pub(crate) const MEMORY: MemoryTuning = MemoryTuning {
    longest_stage_loan: seconds(40),
    stage_head_start: seconds(2),
    retries_per_release: 4,
    passing_part: 8,
    extra_dummies: 8,
};

pub(crate) struct HotBlockTuning {
    /// Reads are counted for each stretch of an object of this length.
    pub(crate) stretch: Blocks,
    /// A stretch is worth a copy in DRAM from this many reads on.
    pub(crate) least_plays: Plays,
    /// A client that holds a part of a run keeps all of it from the pool, so runs are short.
    pub(crate) longest_run: Blocks,
    /// Bounds the memory for keeping track of the runs to about 10 MB.
    pub(crate) most_runs: usize,
}

pub(crate) const HOT_BLOCKS: HotBlockTuning = HotBlockTuning {
    stretch: kib(1024),
    least_plays: Plays(2),
    longest_run: kib(256),
    most_runs: 1 << 16,
};

pub(crate) struct CacheTuning {
    /// A client counts as a viewer once it has read this much. ffprobe reads up to 5 MB.
    pub(crate) more_than_a_probe: Blocks,
    /// How many titles may wait for promotion. A further one is considered again when it is next played.
    pub(crate) most_waiting: usize,
    /// How many popular titles are copied at a time for each disk.
    pub(crate) promotions_per_disk: usize,
    /// And for all disks together.
    pub(crate) most_promotions: usize,
    /// Promotions wait while the stages leave the cache less than this fraction of its share.
    pub(crate) share_for_promotions: f64,
    /// The greatest fraction of a device that popular cells keep from new stages. With what is left for
    /// passing cells, the stages then have a quarter.
    pub(crate) largest_share: f64,
    /// The hit rate from which they keep it. A quarter of the room gives a disk about three quarters of its
    /// streams, so the cache must make up for the rest.
    pub(crate) least_hit_rate: f64,
    /// How many quarters of what the cache can hold may be pinned. The rest is for stages.
    pub(crate) pinnable_quarters: u64,
}

pub(crate) const CACHE: CacheTuning = CacheTuning {
    more_than_a_probe: kib(8192),
    most_waiting: 1024,
    promotions_per_disk: 2,
    most_promotions: 16,
    share_for_promotions: 0.75,
    largest_share: 0.625,
    least_hit_rate: 0.25,
    pinnable_quarters: 3,
};

pub(crate) struct AdmissionTuning {
    /// A striped stream is on one disk at a time and waits its turn on each, so it cannot count on more
    /// than this fraction of one disk's speed.
    pub(crate) most_of_one_disk: f64,
    /// When the cycles cannot grow all the way at once, these fractions of the way are tried.
    pub(crate) growth_steps: [f64; 2],
    /// With admission off: what is left of a cycle each time that it is cut to make room.
    pub(crate) forced_cut: f64,
    /// An overloaded device's cycle is cut while a turn of its round would be later than this. Each cut costs
    /// reservations, and players' own buffers cover less.
    pub(crate) overload_lateness: Duration,
    /// What is left of the cycle at each cut.
    pub(crate) overload_cut: f64,
    /// A disk whose transfers take this many times as long through a fast device is held back by it.
    pub(crate) held_back_ratio: f64,
    /// A fast tier of this many times the DRAM has room to buffer a whole burst of arrivals.
    pub(crate) ample_room: u64,
    /// A fast device whose cycle is this many times the shortest is busy.
    pub(crate) busy_cycle: u32,
    /// At each tick: how many streams are considered for the way back to the direct route.
    pub(crate) returns_per_tick: usize,
    /// At each tick: how many streams are looked at for the cached route.
    pub(crate) cache_looks_per_tick: usize,
    /// And how many of those are tried on it.
    pub(crate) cache_moves_per_tick: usize,
    /// For the headroom, a new reader is priced where this many of a disk's present readers are.
    pub(crate) headroom_samples: usize,
    /// And the fraction of the streams that is buffered is found to within this many halvings.
    pub(crate) headroom_halvings: usize,
    /// The most of `admission.start_within` that reading a row of lead may take. The rest is for the ordinary lead,
    /// and for waiting on each disk.
    pub(crate) longest_row_read: f64,
    /// The part of it in which all the leads that are being built must fit. The rest is for their way to DRAM.
    pub(crate) priming_time: f64,
    /// Decoding is priced at this many times its transfers. It comes in bursts, in which disks wait for the fast
    /// tier: with no margin, leads shrink by a quarter on the full `hot-disk.toml` with two disks lost.
    pub(crate) decoding_margin: f64,
    /// A reader of fewer rows keeps no row of lead, since its first and last may be cut off and save nothing.
    pub(crate) least_rows: u64,
    /// The rows of fast-tier space that a reader with a row of lead is expected to need: on nearly full disks its
    /// turns take about half a row, besides the row and its padding.
    pub(crate) stage_per_row: f64,
}

pub(crate) const ADMISSION: AdmissionTuning = AdmissionTuning {
    most_of_one_disk: 0.5,
    growth_steps: [0.25, 0.0],
    forced_cut: 0.85,
    overload_lateness: millis(500),
    overload_cut: 0.9,
    held_back_ratio: 1.5,
    ample_room: 16,
    busy_cycle: 4,
    returns_per_tick: 8,
    cache_looks_per_tick: 256,
    cache_moves_per_tick: 4,
    headroom_samples: 16,
    headroom_halvings: 8,
    longest_row_read: 0.5,
    priming_time: 0.8,
    decoding_margin: 1.1,
    least_rows: 2,
    stage_per_row: 1.75,
};

pub(crate) struct DispatchTuning {
    /// The fraction of a cycle that optional work must leave as slack. Slack is also what admits streams:
    /// it pays for their first turns, and for the step to a longer cycle.
    pub(crate) optional_cushion: f64,
    /// The same for work that saves an access: a longer visit, or a turn out of its order.
    pub(crate) saving_cushion: f64,
    /// While best-effort work waits, reading ahead for a client that has not asked for it counts this many
    /// times against the streams' half of the spare time.
    pub(crate) unasked_weight: u32,
    /// A fast device for which this many chunks are waiting is still keeping up.
    pub(crate) short_relay_queue: usize,
    /// How far down the round a disk looks for a turn whose fast device is free. Streams of one fast device
    /// tend to start together, so their turns can come in long runs.
    pub(crate) turns_to_choose_from: usize,
    /// How many of the first in a queue an ordering policy chooses from. Drives queue as many.
    pub(crate) ordering_candidates: usize,
    /// A shorter wait before a seek is not worth letting the disk's queue run dry for.
    pub(crate) least_idle: Duration,
    /// For a cache hit, a fast device that is slower than the disk must still be this many times as fast as
    /// the stream.
    pub(crate) hit_speed_ratio: u32,
}

pub(crate) const DISPATCH: DispatchTuning = DispatchTuning {
    optional_cushion: 0.15,
    saving_cushion: 0.1,
    unasked_weight: 8,
    short_relay_queue: 2,
    turns_to_choose_from: 512,
    ordering_candidates: 32,
    least_idle: Duration::from_micros(500),
    hit_speed_ratio: 4,
};

pub(crate) struct SweepTuning {
    /// The least and the most of a disk's time that is kept for seeks. In between it is what they have taken of
    /// late. The most covers a seek by every viewer in about two minutes, and keeps one restless viewer from
    /// shutting newcomers out.
    pub(crate) share_of_seeks: (f64, f64),
    /// A seek counts for about this long.
    pub(crate) seek_memory: Duration,
    /// Healthy drives stop for up to this long. A reader starts when it has that much in hand, or all of its first turn.
    pub(crate) healthy_pause: Duration,
    /// The slack that a sweep can spare goes into longer turns, which save accesses. It is shared among this
    /// fraction of the streams, so that all turns grow together. One long turn would save next to nothing.
    pub(crate) sharing_slack: f64,
    /// This fraction of a cycle is kept as slack all the same, unless that is more than ample.
    pub(crate) kept_slack: f64,
    /// With less than this fraction of a cycle as slack, a sweep does not rest.
    pub(crate) least_slack: f64,
    /// A newcomer must leave this fraction of a cycle as slack, unless that is over half of ample. It is more than is
    /// kept, or else newcomers would take all slack before any went into longer turns: with 0.25 kept and 0.15 left, a
    /// modelled evening carries 135 viewers, not 145.
    pub(crate) slack_after_newcomer: f64,
    /// A first turn has this fraction of a cycle more than lasts until its stop, up to twice the ample slack.
    pub(crate) start_cushion: f64,
    /// Rests and optional work also leave it the time of this many steps, which a newcomer needs however short the
    /// cycle is.
    pub(crate) steps_for_newcomer: u32,
    /// It rests for no less than this. `admission.jitter` covers the last such rest.
    pub(crate) shortest_rest: Duration,
    /// A turn may fill a direct reader by this fraction of a cycle and a margin more than it needs, even with no
    /// DRAM to lend. A sweep that is quicker than its price leaves the room, and the next longer cycle needs the lead.
    pub(crate) top_up: f64,
    /// Admission counts on a detour for one playing stream in this many. More would each hold the others up, and
    /// leave nothing for a disk's ordinary variation.
    pub(crate) streams_per_detour: usize,
    /// An overloaded sweep loses reservations once a stream would run out within this time.
    pub(crate) overload_foresight: Duration,
    /// A stream has left its stop behind when it is one part in this many of the disk away from it.
    pub(crate) stops_per_stroke: u64,
    /// When DRAM is short, leads are cut to these fractions of a cycle of slack, until there is enough.
    pub(crate) trimmed_slacks: [f64; 5],
}

pub(crate) const SWEEP: SweepTuning = SweepTuning {
    share_of_seeks: (0.005, 0.08),
    seek_memory: seconds(30),
    healthy_pause: millis(500),
    sharing_slack: 0.125,
    kept_slack: 0.075,
    least_slack: 0.15,
    slack_after_newcomer: 0.15,
    start_cushion: 0.5,
    steps_for_newcomer: 3,
    shortest_rest: millis(5),
    top_up: 0.125,
    streams_per_detour: 8,
    overload_foresight: seconds(3),
    stops_per_stroke: 64,
    trimmed_slacks: [1.0, 0.5, 0.25, 0.1, 0.0],
};

pub(crate) struct TimerTuning {
    /// The time between two ticks, while there are reservations or other things to look after.
    pub(crate) tick: Duration,
    /// The same while a stream lacks memory, since only a tick takes memory back from idle clients.
    pub(crate) tick_while_starved: Duration,
}

pub(crate) const TIMER: TimerTuning =
    TimerTuning { tick: millis(250), tick_while_starved: millis(25) };
