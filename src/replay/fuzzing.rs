//! The fuzzer's way into block traces.

use std::sync::LazyLock;

use tierstream_config::settings::{Model, Ordering};

use super::{MimicSource, Options, replay};
use crate::fuzzing::accepted;

pub(crate) fn trace(input: &[u8]) -> Option<()> {
    // A flat model takes no longer over a large request than over a small one.
    static MODEL: LazyLock<Model> = LazyLock::new(|| Model::load("nvme").unwrap());
    let options = Options {
        format: None,
        back_to_back: input.len().is_multiple_of(4),
        one_device: false,
        speed: ["1", "0.001", "1e6"][input.len() % 3].parse().unwrap(),
        queue_depth: Some(4),
        warm_up: 0,
        mimic: MimicSource::Learned,
        mimic_by_blocks: false,
        mimic_points: 16,
    };
    let played = accepted(replay(input, &MODEL, &[Ordering::CLook], options))?;
    serde_json::to_string(&played).unwrap();
    Some(())
}
