//! Giving back the memory that a crowd has left behind.

use std::time::Duration;

use crate::engine::Engine;

const LOOK_EVERY: Duration = Duration::from_secs(3);

/// Trims the heap whenever the last stream has gone, so that no stream waits for that. It never ends.
pub(super) async fn trim_at_rest(engine: Engine) {
    let mut was_busy = false;
    loop {
        tokio::time::sleep(LOOK_EVERY).await;
        let is_busy = engine.has_streams();
        if was_busy && !is_busy {
            tierstream_tiers::trim_heap();
        }
        was_busy = is_busy;
    }
}
