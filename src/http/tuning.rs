//! The timeouts and sizes that tune the server. Limits on what a request may hold stay with its parser.

use std::time::Duration;

pub(super) struct Tuning {
    /// The wait after a failed accept. A lack of descriptors leaves the listener ready, so without it the loop
    /// would spin.
    pub(super) accept_pause: Duration,
    /// From the accept, or the end of a response, to the end of the next request's head.
    pub(super) head_timeout: Duration,
    /// The same for a connection that is open only to be told why it is being closed.
    pub(super) rejection_timeout: Duration,
    /// How long the rest of a rejected request is read and dropped.
    pub(super) linger: Duration,
    /// Lingering ends early when nothing arrives for this long.
    pub(super) linger_quiet: Duration,
    /// How long a client may stop reading without being cut, however full the server is.
    pub(super) safe_pause: Duration,
    /// When it is cut in any case. A response keeps its object's space even after a removal, so no pause may last
    /// for good.
    pub(super) longest_pause: Duration,
    /// How many connections beyond `server.max_connections` are open at once to be rejected, unless the limit on
    /// open files allows fewer.
    pub(super) overflow_connections: usize,
    /// How long such a connection is safe from being closed for a newer one. A request comes straight after its
    /// handshake.
    pub(super) overflow_grace: Duration,
    /// The longest that such a connection lasts.
    pub(super) overflow_timeout: Duration,
    /// The memory for all buffered responses that wait for their clients.
    pub(super) buffered_bytes: usize,
    /// A listing takes several times its length in memory while it is being made.
    pub(super) listings_at_once: usize,
    /// How long a listing waits for its turn before it is refused.
    pub(super) listing_timeout: Duration,
    /// How long a JSON body may take to arrive.
    pub(super) json_body_timeout: Duration,
    /// How long the head of a response waits for the first block, past any deadline, in case that is an error. It
    /// cannot wait for good: until a seeking player has seen this head it keeps its old request, and so the
    /// reservation that the new request is to inherit.
    pub(super) first_block_wait: Duration,
    /// A response that plays for this long is worth a connection of its own. The segments of HLS and DASH are
    /// shorter.
    pub(super) long_response: Duration,
    /// A larger object is never taken for a segment of HLS or DASH.
    pub(super) largest_segment_bytes: u64,
    /// How many requests for a next segment are expected at once.
    pub(super) expected_segments: usize,
    /// The request for the next segment is expected for twice the playing time of the last, but at least this long.
    pub(super) least_segment_wait: Duration,
    /// The upper bound on that wait.
    pub(super) longest_segment_wait: Duration,
    /// Every seek is a new request, so a ticket has to last through a film and its pauses.
    pub(super) ticket_life: Duration,
    /// Beyond this many tickets, the oldest ends early.
    pub(super) most_tickets: usize,
    /// How often the server checks whether the last stream has gone, to trim the heap.
    pub(super) idle_check_every: Duration,
    /// An upload holds disk space, so one that sends nothing for this long is dropped.
    pub(super) upload_timeout: Duration,
    /// So is an upload that sends less than this in that time. A recording is exempt: it goes at its source's pace.
    pub(super) upload_least_bytes: usize,
}

pub(super) const TUNING: Tuning = Tuning {
    accept_pause: Duration::from_millis(100),
    head_timeout: Duration::from_secs(30),
    rejection_timeout: Duration::from_secs(1),
    linger: Duration::from_secs(30),
    linger_quiet: Duration::from_secs(2),
    safe_pause: Duration::from_secs(5 * 60),
    longest_pause: Duration::from_secs(24 * 60 * 60),
    overflow_connections: 32,
    overflow_grace: Duration::from_millis(50),
    overflow_timeout: Duration::from_secs(5),
    buffered_bytes: 16 << 20,
    listings_at_once: 4,
    listing_timeout: Duration::from_secs(10),
    json_body_timeout: Duration::from_secs(30),
    first_block_wait: Duration::from_millis(200),
    long_response: Duration::from_secs(30),
    largest_segment_bytes: 64 << 20,
    expected_segments: 16_384,
    least_segment_wait: Duration::from_secs(4),
    longest_segment_wait: Duration::from_secs(30),
    ticket_life: Duration::from_secs(12 * 3600),
    most_tickets: 1024,
    idle_check_every: Duration::from_secs(3),
    upload_timeout: Duration::from_secs(60),
    upload_least_bytes: 4096,
};
