//! The numbers that tune the engine. Limits that a user can meet stay with the code that enforces them.

use std::num::NonZeroUsize;
use std::time::Duration;

use tierstream_tiers::Blocks;

/// How much is moved to or from the scheduler in one call.
pub(crate) struct Pieces {
    /// A reader with a rate is handed about this much playing time at once. What it has been handed may sit
    /// in its own buffers, outside `dram.size`, so that is kept short.
    pub(crate) playing_time: Duration,
    /// The least that a reader with a low rate is handed.
    pub(crate) shortest: Blocks,
    /// The most that one call copies, so that it does not keep its thread from other tasks for long.
    pub(crate) longest: Blocks,
}

pub(crate) const PIECES: Pieces =
    Pieces { playing_time: Duration::from_millis(30), shortest: Blocks(2), longest: Blocks(64) };

/// Passes through the catalog.
pub(crate) struct Paging {
    /// How many objects are in memory at once.
    pub(crate) objects: usize,
}

pub(crate) const PAGING: Paging = Paging { objects: 1024 };

/// Opening readers, and reading containers for their rates.
pub(crate) struct Reading {
    /// A scanner's probes look like players until they leave. A reader that finds them in the way waits
    /// this long at most, which is less than players and ffprobe wait for an answer.
    pub(crate) longest_wait_for_probes: Duration,
    /// How often it tries again meanwhile.
    pub(crate) retry_every: Duration,
    /// How many containers' answers are cached. They come to about 3 MB.
    pub(crate) containers_remembered: NonZeroUsize,
    /// How many containers are read at a time. Each takes a thread, and up to 4 MiB outside `dram.size`.
    pub(crate) examinations_at_once: usize,
}

pub(crate) const READING: Reading = Reading {
    longest_wait_for_probes: Duration::from_secs(20),
    retry_every: Duration::from_millis(100),
    containers_remembered: NonZeroUsize::new(16_384).unwrap(),
    examinations_at_once: 4,
};

/// Building fast scans.
pub(crate) struct Scanning {
    /// A shorter object, such as a segment of HLS, is not worth the further objects of a scan.
    pub(crate) shortest_object: Duration,
    /// How much may wait for a level's disk, outside `dram.size`.
    pub(crate) most_waiting_bytes: usize,
    /// A level is placed as if it were played at this frame rate.
    pub(crate) usual_frames_per_second: u64,
}

pub(crate) const SCANNING: Scanning = Scanning {
    shortest_object: Duration::from_secs(20),
    most_waiting_bytes: 1 << 20,
    usual_frames_per_second: 4,
};

/// Keeping pinned objects on the fast tier.
pub(crate) struct Pinning {
    /// How long a pinned object that could not be copied waits for the next try.
    pub(crate) retry_after: Duration,
    /// The least time between two listings of the libraries' pinned files.
    pub(crate) refresh_every: Duration,
    /// What each pinned file adds to that time.
    pub(crate) refresh_delay_per_file: Duration,
}

pub(crate) const PINNING: Pinning = Pinning {
    retry_after: Duration::from_secs(600),
    refresh_every: Duration::from_secs(2),
    refresh_delay_per_file: Duration::from_millis(10),
};

/// Carrying the cache's index and the disks' timing tables over a restart.
pub(crate) struct Saving {
    /// The least time between two saves of the index.
    pub(crate) cache_every: Duration,
    /// What each cell adds to that time, so that a long index is written rarely.
    pub(crate) cache_delay_per_cell: Duration,
    /// At the start, one thread checks at least this many saved cells against their device.
    pub(crate) cells_per_checking_thread: usize,
    /// The most threads that do so.
    pub(crate) most_checking_threads: usize,
    /// The time between two saves of the timing tables. A table is megabytes, and a crash costs only what
    /// it has learned since.
    pub(crate) mimics_every: Duration,
}

pub(crate) const SAVING: Saving = Saving {
    cache_every: Duration::from_secs(3),
    cache_delay_per_cell: Duration::from_millis(2),
    cells_per_checking_thread: 256,
    most_checking_threads: 32,
    mimics_every: Duration::from_secs(10 * 60),
};

/// Noticing devices and libraries that go and come back.
pub(crate) struct Watching {
    /// The pause between two checks of the devices, if those are quick.
    pub(crate) shortest_pause: Duration,
    /// The pause is this many times as long as the last check. A dying disk takes seconds over each read,
    /// and may hold up its whole bus meanwhile.
    pub(crate) pause_factor: u32,
    /// The longest pause.
    pub(crate) longest_pause: Duration,
    /// How soon a change in a library's mounts is noticed, if no request notices first.
    pub(crate) libraries_every: Duration,
}

pub(crate) const WATCHING: Watching = Watching {
    shortest_pause: Duration::from_secs(1),
    pause_factor: 10,
    longest_pause: Duration::from_secs(60),
    libraries_every: Duration::from_secs(1),
};

/// Rebuilding and moving objects.
pub(crate) struct Rebuilding {
    /// How many objects a full pass checks between two looks at the queue.
    pub(crate) page_objects: usize,
    /// Beyond this many queued names, a full pass is made instead.
    pub(crate) most_queued: usize,
    /// Small objects are moved several at a time, so that they share their syncs. This is how many at most.
    pub(crate) most_slots: u64,
    /// There is one slot for this much of `dram.size`.
    pub(crate) dram_bytes_per_slot: u64,
    /// An object takes one slot for this much of its length. So a large one has all the spare DRAM to
    /// itself, which keeps its IOs long.
    pub(crate) object_bytes_per_slot: u64,
    /// How soon what could not be done is tried again, if no disk comes or goes before that.
    pub(crate) retry_after: Duration,
    /// How often a leaving disk is checked, to see whether its last reader has gone.
    pub(crate) poll_drained_every: Duration,
    /// How often the viewers are counted, to find a hot disk.
    pub(crate) balance_every: Duration,
}

pub(crate) const REBUILDING: Rebuilding = Rebuilding {
    page_objects: 256,
    most_queued: 10_000,
    most_slots: 8,
    dram_bytes_per_slot: 4 << 20,
    object_bytes_per_slot: 2 << 20,
    retry_after: Duration::from_secs(120),
    poll_drained_every: Duration::from_millis(250),
    balance_every: Duration::from_secs(10),
};

/// Repairing and scrubbing.
pub(crate) struct Repairing {
    /// Two disks may be bad in one stretch and yet in different blocks. A stretch of up to this length is
    /// then read block by block.
    pub(crate) longest_narrowed: Blocks,
    /// How long a silent device's answer is awaited. Linux tries a command six times, for 30 s each.
    pub(crate) latest_answer: Duration,
    /// How often that wait checks for the answer.
    pub(crate) poll_every: Duration,
    /// A scrub saves its position after this many objects for each disk.
    pub(crate) scrubbed_per_save_and_disk: usize,
    /// How often the wall clock is read to see whether a scrub is due, since a machine may sleep or have
    /// its time set.
    pub(crate) check_scrub_due_every: Duration,
}

pub(crate) const REPAIRING: Repairing = Repairing {
    longest_narrowed: Blocks(1024),
    latest_answer: Duration::from_secs(180),
    poll_every: Duration::from_millis(50),
    scrubbed_per_save_and_disk: 4,
    check_scrub_due_every: Duration::from_secs(3600),
};

/// Walking through the objects of a rule, for retention and shipping.
pub(crate) struct Walking {
    /// The least time between two rounds of walks.
    pub(crate) shortest_pause: Duration,
    /// The pause is this many times as long as the last round spent listing, which bounds the cost of very
    /// many objects.
    pub(crate) pause_factor: u32,
    /// The wait after a failure. It doubles with each further one, since a bucket charges for each attempt.
    pub(crate) first_retry: Duration,
    /// The longest that it grows to.
    pub(crate) last_retry: Duration,
    /// How often the wall clock is read while a walk is due later, since a machine may sleep or have its
    /// time set.
    pub(crate) check_clock_every: Duration,
}

pub(crate) const WALKING: Walking = Walking {
    shortest_pause: Duration::from_secs(1),
    pause_factor: 20,
    first_retry: Duration::from_secs(5),
    last_retry: Duration::from_secs(300),
    check_clock_every: Duration::from_secs(60),
};

/// Removing the oldest objects.
pub(crate) struct Retention {
    /// How many of the oldest objects one walk finds.
    pub(crate) candidates_per_walk: usize,
    /// So many removals share the syncs of a disk.
    pub(crate) removals_at_once: usize,
    /// The least time between two log lines for a rule. Cameras have something removed every few seconds.
    pub(crate) log_every: Duration,
    /// Retention keeps one part in this many of the disks free of what holds would crowd in.
    pub(crate) spare_parts: u64,
    /// Or room for this many of the rule's largest objects, if that is more.
    pub(crate) spare_objects: u64,
}

pub(crate) const RETENTION: Retention = Retention {
    candidates_per_walk: 1024,
    removals_at_once: 8,
    log_every: Duration::from_secs(60),
    spare_parts: 16,
    spare_objects: 2,
};

/// Judging the wall clock.
pub(crate) struct Clock {
    /// How often it is compared with the steady clock.
    pub(crate) check_every: Duration,
    /// A smaller difference is no jump. The two clocks are read one after the other, so they never agree
    /// exactly.
    pub(crate) slack: Duration,
    /// A jump is plausible for a rule if it costs at most one part in this many of its `keep`.
    pub(crate) parts_of_keep: u32,
    /// A jump of up to this, such as a reboot, is plausible for any rule.
    pub(crate) always_plausible: Duration,
    /// A longer jump is plausible for none.
    pub(crate) never_plausible: Duration,
    /// The time since the last save counts as part of the next stop, so the clock is saved this often
    /// within the longest plausible jump.
    pub(crate) saves_per_plausible_jump: u32,
}

pub(crate) const CLOCK: Clock = Clock {
    check_every: Duration::from_secs(1),
    slack: Duration::from_secs(1),
    parts_of_keep: 10,
    always_plausible: Duration::from_secs(300),
    never_plausible: Duration::from_secs(7 * 86_400),
    saves_per_plausible_jump: 4,
};

/// Copying to and from the bucket.
pub(crate) struct Copying {
    /// How long a client waits to hear whether a local copy is still current.
    pub(crate) revalidation_timeout: Duration,
    /// A title that has a viewer at both ends of this time is being played, and not probed.
    pub(crate) pull_after_watched_for: Duration,
    /// How many titles are copied to the disks at a time.
    pub(crate) pulls_at_once: usize,
    /// How many are sent at a time. Each has one part in memory, outside `dram.size`.
    pub(crate) uploads_at_once: usize,
    /// The wait after a failure to abort an upload.
    pub(crate) retry_abort_after: Duration,
    /// The length of each read that compares a copy in the bucket with its original.
    pub(crate) compared_at_once_bytes: u64,
}

pub(crate) const COPYING: Copying = Copying {
    revalidation_timeout: Duration::from_secs(1),
    pull_after_watched_for: Duration::from_secs(3),
    pulls_at_once: 2,
    uploads_at_once: 4,
    retry_abort_after: Duration::from_secs(5),
    compared_at_once_bytes: 4 << 20,
};

/// When a condition arises, and how long it lasts. The shipped alerts wait for one minute of a critical
/// condition and five of a warning, so one underrun or lost recording fires them, and one refusal does not.
pub(crate) struct Conditions {
    /// How often the conditions are worked out for the log.
    pub(crate) log_every: Duration,
    /// How long an underrun, a late start or a demotion stays a condition.
    pub(crate) underruns_for: Duration,
    /// The same for a refused stream.
    pub(crate) refusals_for: Duration,
    /// The same for a recording that was cut short.
    pub(crate) cut_recordings_for: Duration,
    /// The same for a write that was refused for lack of room, even if it would still not fit.
    pub(crate) refused_write_for: Duration,
    /// The same for a device's errors: long enough for somebody who looks once a day.
    pub(crate) device_errors_for: Duration,
    /// A recording lags if it has had no checkpoint for this long. Checkpoints are seconds apart, so that
    /// is no passing delay.
    pub(crate) longest_recording_lag: Duration,
    /// The pool is nearly full with less than one part in this many free.
    pub(crate) nearly_full_parts: u64,
    /// The part of a wear budget from which on it counts as spent.
    pub(crate) worn_fraction: f64,
}

pub(crate) const CONDITIONS: Conditions = Conditions {
    log_every: Duration::from_secs(1),
    underruns_for: Duration::from_secs(5 * 60),
    refusals_for: Duration::from_secs(60),
    cut_recordings_for: Duration::from_secs(15 * 60),
    refused_write_for: Duration::from_secs(3600),
    device_errors_for: Duration::from_secs(24 * 3600),
    longest_recording_lag: Duration::from_secs(60),
    nearly_full_parts: 20,
    worn_fraction: 0.9,
};
