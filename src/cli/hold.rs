//! `hold` and `release`: keeping footage from retention. A name that meets nothing does not stop the others.

use tierstream_config::{Config, Size};

use super::failure::{Failure, Kind, Outcome};
use super::output::{Format, counted};
use super::pool::Pool;
use super::selecting;
use crate::engine::Selected;
use crate::error::Error;
use crate::footage::Period;
use crate::http::HoldOrder;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Names of objects. One that ends in `/` stands for all in that folder
    #[arg(required = true, value_name = "NAME")]
    names: Vec<String>,

    /// Take each NAME as the start of names
    #[arg(long)]
    prefix: bool,

    #[command(flatten)]
    period: Period,

    #[command(flatten)]
    format: Format,
}

pub(super) async fn run(config: &Config, is_hold: bool, arguments: Arguments) -> Outcome {
    let Arguments { names, prefix, period, format } = arguments;
    selecting::check_not_empty(&names)?;
    let (pool, mut total, mut misses) =
        (Pool::open(config).await?, Selected::default(), Vec::new());
    for name in names {
        let change = async {
            let selection = pool.select(name, prefix).await?;
            send(&pool, &HoldOrder { selection, period }, is_hold).await
        };
        match change.await {
            Ok(selected) => total.add(selected),
            Err(miss) if miss.is(Kind::NotFound) => misses.push(miss),
            Err(failure) => return Err(failure),
        }
    }
    let (objects, size) = (counted(total.objects, "object"), Size::from_bytes(total.size_bytes));
    let summary = format!("{} {objects}, {size}.", if is_hold { "Held" } else { "Released" });
    let Some(failure) = misses.into_iter().reduce(Failure::followed_by) else {
        return format.show(&total, |_| summary);
    };
    if total.objects > 0 {
        tracing::info!("{summary}");
    }
    Err(failure)
}

async fn send(pool: &Pool, order: &HoldOrder, is_hold: bool) -> Outcome<Selected> {
    match pool {
        Pool::Local(engine) => {
            order.carry_out(engine, is_hold).await.map_err(|error| match error {
                Error::NotFound { .. } => Failure::of_kind(Kind::NotFound, order.miss()),
                error => error.into(),
            })
        }
        Pool::Remote(server) => {
            server.post(if is_hold { "/api/hold" } else { "/api/release" }, order).await
        }
    }
}
