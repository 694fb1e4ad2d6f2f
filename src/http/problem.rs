//! Error responses: a status, and one shape of JSON body for them all.

use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use hyper::StatusCode;
use hyper::header::{ALLOW, HeaderValue, RETRY_AFTER, WWW_AUTHENTICATE};

use crate::error::Error;
use crate::wire::Problem;

/// Longer than a departed viewer's reservation is kept for it, so that a retry can get that room.
const RETRY_AFTER_SECONDS: u16 = 2;

/// The `resource` of a request that the limit on open files has refused.
const OPEN_FILES: &str = "open_files";

impl Problem {
    pub(super) fn is_lack_of_files(&self) -> bool {
        self.resource.as_deref() == Some(OPEN_FILES)
    }
}

/// A request that cannot be met.
#[derive(Clone, Debug)]
pub(super) struct Failure {
    pub(super) status: StatusCode,
    problem: Problem,
}

impl Failure {
    pub(super) fn new(status: StatusCode, code: &str, message: impl Into<String>) -> Self {
        let problem = Problem { error: code.to_owned(), message: message.into(), resource: None };
        Self { status, problem }
    }

    pub(super) fn invalid(message: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "invalid", message)
    }

    pub(super) fn busy() -> Self {
        let message = "the server has `server.max_connections` connections open; try again later";
        Self::new(StatusCode::SERVICE_UNAVAILABLE, "busy", message)
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let (status, code) = match error {
            Error::Refused { .. } => (StatusCode::SERVICE_UNAVAILABLE, "refused"),
            Error::Dropped { .. } => (StatusCode::SERVICE_UNAVAILABLE, "dropped"),
            Error::Expired => (StatusCode::SERVICE_UNAVAILABLE, "expired"),
            Error::Unavailable { .. } => (StatusCode::SERVICE_UNAVAILABLE, "unavailable"),
            Error::TooManyOpenFiles { .. } => (StatusCode::SERVICE_UNAVAILABLE, "busy"),
            Error::Changed => (StatusCode::SERVICE_UNAVAILABLE, "changed"),
            Error::ReadOnly { .. } => (StatusCode::METHOD_NOT_ALLOWED, "read_only"),
            Error::Held { .. } => (StatusCode::CONFLICT, "held"),
            Error::Recording { .. } => (StatusCode::CONFLICT, "recording"),
            Error::NotFound { .. } => (StatusCode::NOT_FOUND, "not_found"),
            Error::Invalid { .. } => (StatusCode::BAD_REQUEST, "invalid"),
            Error::ConditionFailed { .. } => (StatusCode::PRECONDITION_FAILED, "condition_failed"),
            Error::Full { .. } => (StatusCode::INSUFFICIENT_STORAGE, "full"),
            Error::CacheFull { .. } => (StatusCode::INSUFFICIENT_STORAGE, "cache_full"),
            Error::Corrupt { .. } => (StatusCode::INTERNAL_SERVER_ERROR, "corrupt"),
            _ => (StatusCode::INTERNAL_SERVER_ERROR, "storage"),
        };
        let mut failure = Self::new(status, code, error.to_string());
        failure.problem.resource = match error {
            Error::Refused { resource } => Some(resource.name().to_owned()),
            Error::TooManyOpenFiles { .. } => Some(OPEN_FILES.to_owned()),
            _ => None,
        };
        failure
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        let advice = match self.status {
            StatusCode::SERVICE_UNAVAILABLE => Some((RETRY_AFTER, RETRY_AFTER_SECONDS.into())),
            StatusCode::UNAUTHORIZED => {
                Some((WWW_AUTHENTICATE, HeaderValue::from_static(r#"Bearer realm="tierstream""#)))
            }
            StatusCode::METHOD_NOT_ALLOWED if self.problem.error == "read_only" => {
                Some((ALLOW, HeaderValue::from_static("GET, HEAD")))
            }
            _ => None,
        };
        if self.status == StatusCode::INTERNAL_SERVER_ERROR {
            tracing::error!("a request failed: {}", self.problem.message);
        }
        let mut response =
            (self.status, Extension(self.problem.clone()), Json(self.problem)).into_response();
        response.headers_mut().extend(advice);
        response
    }
}
