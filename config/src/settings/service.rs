//! The `[scheduling]` section: in what order a disk serves what is waiting, and what may interrupt it.

use crate::Size;
use crate::choice::named_enum;

/// The `[scheduling]` section.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scheduling {
    /// The order of work that no deadline orders.
    pub ordering: Ordering,
    /// Whether a disk's table of positioning times goes on learning from the commands that it serves.
    pub learn: bool,
    /// When a request interrupts a long IO.
    pub preemption: Preemption,
    /// The size of the commands of a long IO that may be interrupted. `None` takes it from the profile.
    pub chunk: Option<Size>,
    /// Whether a seek is put off until the platter has nearly brought its target round.
    pub just_in_time: bool,
    /// Whether a long seek is made in two, where that loses no rotation.
    pub split_seeks: bool,
    /// What becomes of a read of a mirror that a request has met.
    pub migration: Migration,
    /// How an interactive read uses the two copies of a mirror.
    pub mirror_reads: MirrorReads,
    /// Whether the parts of a striped request are served at the same time on all their disks.
    pub coordinate: bool,
}

impl Default for Scheduling {
    fn default() -> Self {
        Self {
            ordering: Ordering::CLook,
            learn: true,
            preemption: Preemption::Aggressive,
            chunk: None,
            just_in_time: true,
            split_seeks: false,
            migration: Migration::Off,
            mirror_reads: MirrorReads::Split,
            coordinate: true,
        }
    }
}

named_enum! {
    /// How a disk picks among requests that are all in time.
    Ordering {
        /// In the order of arrival, and turns in that of their deadlines.
        Fcfs = "fcfs",
        /// Towards the hub, and then again from the edge.
        CLook = "c-look",
        /// The nearest by address.
        Sstf = "sstf",
        /// In sweeps over batches, each of which is fixed when it begins.
        StepSweep = "step-sweep",
        /// The one that the disk's model says is reached soonest.
        Greedy = "greedy",
        /// The one that the disk's table of measured times says is reached soonest.
        Smtf = "smtf",
    }
}

named_enum! {
    /// When an interactive request interrupts a long IO, of those times when every reservation allows
    /// it.
    Preemption {
        /// It waits for the end of the IO.
        Never = "never",
        /// Whenever it can.
        Always = "always",
        /// If the two yield more together for it, counting the access that resumes the IO.
        Conservative = "conservative",
        /// If it yields more for its time than the rest of the IO does.
        Aggressive = "aggressive",
    }
}

named_enum! {
    /// Where the rest of an interrupted read of a mirror is served.
    Migration {
        /// On the same disk, afterwards.
        Off = "off",
        /// On the other copy. The request goes first, and the read waits its turn there.
        Preempt = "preempt",
        /// On the other copy. The read goes on here until that disk has reached the rest of it.
        JustInTime = "just-in-time",
    }
}

named_enum! {
    /// How an interactive read uses the copies of a mirror.
    MirrorReads {
        /// All from the copy that has less waiting for it.
        Single = "single",
        /// Half from each.
        Split = "split",
        /// It waits for both disks, and is served by the one that is free first.
        Speculative = "speculative",
    }
}
