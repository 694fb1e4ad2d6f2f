//! Tickets: secrets that each let their bearer read one name for a while.
//!
//! A player can carry a secret only in its URL, which gets copied, logged and kept in histories. The
//! token is too much to put there.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use hyper::Uri;
use parking_lot::Mutex;
use serde::Serialize;
use tokio::time::Instant;

use super::problem::Failure;
use super::routes::App;
use super::target::Query;
use super::tuning::TUNING;
use crate::error::Error;
use crate::store::Name;

/// The tickets that have been given out, oldest first.
#[derive(Default)]
pub(super) struct Tickets(Mutex<VecDeque<Ticket>>);

struct Ticket {
    /// One number, so that comparing it takes no longer for a guess that is partly right.
    secret: u128,
    name: Name,
    expires: Instant,
}

impl Tickets {
    fn issue(&self, name: Name) -> io::Result<String> {
        let mut bytes = [0; 16];
        getrandom::fill(&mut bytes)?;
        let (secret, mut tickets) = (u128::from_ne_bytes(bytes), self.0.lock());
        if tickets.len() == TUNING.most_tickets {
            tickets.pop_front();
        }
        tickets.push_back(Ticket { secret, name, expires: Instant::now() + TUNING.ticket_life });
        Ok(format!("{secret:032x}"))
    }

    pub(super) fn admits(&self, given: &str, name: &Name) -> bool {
        let (Ok(given), now) = (u128::from_str_radix(given, 16), Instant::now()) else {
            return false;
        };
        self.0.lock().iter().any(|it| it.secret == given && it.name == *name && now < it.expires)
    }
}

/// The answer of `/api/tickets`.
#[derive(Serialize)]
pub(super) struct Issued {
    ticket: String,
    valid_seconds: u64,
}

pub(super) async fn issue(State(app): State<Arc<App>>, uri: Uri) -> Result<Json<Issued>, Failure> {
    let name = Query::of(&uri).text("name")?;
    let name =
        name.ok_or_else(|| Failure::invalid("a ticket is for one object; add `?name=NAME`"))?;
    let ticket = app.tickets.issue(Name::new(&name)?).map_err(Error::Io)?;
    Ok(Json(Issued { ticket, valid_seconds: TUNING.ticket_life.as_secs() }))
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_ticket_ends_with_its_time_or_when_too_many_have_followed() {
        let (tickets, film) = (Tickets::default(), Name::new("film").unwrap());
        let issue = || tickets.issue(film.clone()).unwrap();
        let (first, second) = (issue(), issue());
        (2..=TUNING.most_tickets).for_each(|_| drop(issue()));
        assert!(!tickets.admits(&first, &film));

        tokio::time::advance(TUNING.ticket_life - Duration::from_secs(1)).await;
        assert!(tickets.admits(&second, &film));
        tokio::time::advance(Duration::from_secs(1)).await;
        assert!(!tickets.admits(&second, &film));
    }
}
