//! Giving back the memory that a crowd has left behind.

use super::tuning::TUNING;
use crate::engine::Engine;

/// Trims the heap whenever the last stream has gone, so that no stream waits for that. It never ends.
pub(super) async fn trim_when_idle(engine: Engine) {
    let mut was_busy = false;
    loop {
        tokio::time::sleep(TUNING.idle_check_every).await;
        let is_busy = engine.has_streams();
        if was_busy && !is_busy {
            tierstream_tiers::trim_heap();
        }
        was_busy = is_busy;
    }
}
