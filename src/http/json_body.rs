//! The JSON body of a request that tells the server to do something.

use axum::Json;
use axum::body::HttpBody;
use axum::extract::{DefaultBodyLimit, FromRequest, Request};
use hyper::StatusCode;
use serde::de::DeserializeOwned;

use super::problem::Failure;
use super::tuning::TUNING;
use crate::engine::Selection;

/// Room for the longest name or path, however it is escaped.
const LARGEST_BYTES: usize = 32 << 10;

/// Reads the body of `request`. A refusal shows `form`, which is what it should look like.
pub(super) async fn read<T: DeserializeOwned>(
    mut request: Request,
    form: &str,
) -> Result<T, Failure> {
    // A request that is carried out without one of its limits may do far more than was meant.
    if request.uri().query().is_some_and(|query| !query.is_empty()) {
        return Err(malformed("this route takes nothing in the query", form));
    }
    let too_large = || {
        let message = format!("the body is over {LARGEST_BYTES} bytes; send only {form}");
        Failure::new(StatusCode::PAYLOAD_TOO_LARGE, "too_large", message)
    };
    if request.body().size_hint().lower() > LARGEST_BYTES as u64 {
        return Err(too_large());
    }
    DefaultBodyLimit::max(LARGEST_BYTES).apply(&mut request);
    match tokio::time::timeout(TUNING.json_body_timeout, Json::from_request(request, &())).await {
        Ok(Ok(Json(body))) => Ok(body),
        Ok(Err(fault)) if fault.status() == StatusCode::PAYLOAD_TOO_LARGE => Err(too_large()),
        Ok(Err(fault)) => Err(malformed(&fault.body_text(), form)),
        Err(_) => {
            let message = format!(
                "the body did not arrive in {:?}; send it all at once",
                TUNING.json_body_timeout
            );
            Err(Failure::new(StatusCode::REQUEST_TIMEOUT, "timeout", message))
        }
    }
}

/// What the fields `name` and `prefix` of a body stand for.
pub(super) fn selection(
    name: Option<String>,
    prefix: Option<String>,
    form: &str,
) -> Result<Selection, Failure> {
    match (name, prefix) {
        (Some(name), None) => Ok(Selection::Name(name)),
        (None, Some(prefix)) => Ok(Selection::Prefix(prefix)),
        _ => Err(malformed("the body needs one of `name` and `prefix`, and not both", form)),
    }
}

pub(super) fn malformed(fault: &str, form: &str) -> Failure {
    Failure::invalid(format!("{fault}; send `Content-Type: application/json` and {form}"))
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use axum::body::Body;
    use futures_util::stream;
    use tokio::time::{Instant, sleep};

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_body_that_trickles_is_given_up() {
        let spaces = stream::unfold((), async |()| {
            sleep(Duration::from_secs(1)).await;
            Some((std::io::Result::Ok(" "), ()))
        });
        let request = Request::post("/").header("content-type", "application/json");
        let start = Instant::now();
        let failure = read::<u8>(request.body(Body::from_stream(spaces)).unwrap(), "").await;
        assert_eq!(failure.unwrap_err().status, StatusCode::REQUEST_TIMEOUT);
        assert_eq!(start.elapsed(), TUNING.json_body_timeout);
    }
}
