//! `hold` and `release`: keeping footage from retention.

use tierstream_config::{Config, Size};

use super::failure::Outcome;
use super::output::{Format, counted};
use super::pool::Pool;
use crate::engine::Selection;
use crate::footage::Period;
use crate::http::HoldOrder;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// An object's name. One that no object has stands for all that start with it
    name: String,

    #[command(flatten)]
    period: Period,

    #[command(flatten)]
    format: Format,
}

pub(super) async fn run(config: &Config, is_hold: bool, arguments: Arguments) -> Outcome {
    let (Arguments { name, period, format }, pool) = (arguments, Pool::open(config).await?);
    let order = HoldOrder { selection: pool.name_or_prefix(name).await?, period };
    let selected = match (&pool, is_hold) {
        (Pool::Local(engine), true) => engine.hold(order.selection, period).await?,
        (Pool::Local(engine), false) => engine.release(order.selection, period).await?,
        (Pool::Remote(server), true) => server.post("/api/hold", &order).await?,
        (Pool::Remote(server), false) => server.post("/api/release", &order).await?,
    };
    format.show(&selected, |selected| {
        let (objects, size) =
            (counted(selected.objects, "object"), Size::from_bytes(selected.size_bytes));
        format!("{} {objects}, {size}.", if is_hold { "Held" } else { "Released" })
    })
}

impl Pool {
    /// What a user means who writes `text` for one object or several.
    pub(super) async fn name_or_prefix(&self, text: String) -> Outcome<Selection> {
        let first = self.list(&text, None, Period::default()).await?.objects.into_iter().next();
        let is_prefix = first.is_some_and(|object| object.name != text);
        Ok(if is_prefix { Selection::Prefix(text) } else { Selection::Name(text) })
    }
}
