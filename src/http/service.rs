//! What every request passes on its way to a handler, and every response on its way back.

use std::convert::Infallible;
use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use futures_util::future::{BoxFuture, FutureExt, ready};
use hyper::body::Incoming;
use hyper::header::{HeaderValue, X_CONTENT_TYPE_OPTIONS};
use hyper::service::Service;
use hyper::{Method, Request};
use hyper_util::service::TowerToHyperService;

use super::routes::{self, App, OBJECTS};
use super::{access, download};

#[derive(Clone)]
pub(super) struct RootService {
    app: Arc<App>,
    router: TowerToHyperService<Router>,
}

impl RootService {
    pub(super) fn new(app: Arc<App>) -> Self {
        Self { router: TowerToHyperService::new(routes::router(app.clone())), app }
    }
}

impl Service<Request<Incoming>> for RootService {
    type Response = Response;
    type Error = Infallible;
    type Future = BoxFuture<'static, Result<Response, Infallible>>;

    fn call(&self, request: Request<Incoming>) -> Self::Future {
        if let Err(failure) = access::check(&self.app, &request) {
            return ready(finish_response(failure)).boxed();
        }
        // The router would do the same, for a good part of what a small object costs.
        if request.method() == Method::GET && request.uri().path().starts_with(OBJECTS) {
            let answer = download::get(State(self.app.clone()), request.into_parts().0);
            return answer.map(finish_response).boxed();
        }
        self.router.call(request).map(finish_response).boxed()
    }
}

fn finish_response(answer: impl IntoResponse) -> Result<Response, Infallible> {
    let mut response = answer.into_response();
    response.headers_mut().insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    Ok(response)
}
