//! A server as the source of a mount. Each open file is a viewer of its own, and a seek is a new request.

use std::io;

use bytes::Bytes;
use headers::{ContentLength, HeaderMapExt, LastModified};
use hyper::Method;
use hyper::body::Incoming;
use hyper::header::{ETAG, HeaderMap, IF_MATCH, RANGE, USER_AGENT};

use super::client::{Client, next_chunk, path_of, query};
use crate::cli::failure::Kind;
use crate::mount::{Cursor, File, Source};
use crate::object::{Listing, Version};
use crate::store::Name;

impl Source for Client {
    type Cursor = HttpCursor;

    async fn find(&self, name: &Name) -> io::Result<Option<(File, HttpCursor)>> {
        let path = path_of(name.as_str())?;
        let answer = match self.fetch(self.head(Method::HEAD, &path)).await {
            Err(failure) if failure.is(Kind::NotFound) => return Ok(None),
            answer => answer?,
        };
        let file = file_in(answer.headers()).ok_or(io::ErrorKind::InvalidData)?;
        let (server, viewer) = (self.clone(), fastrand::u64(..));
        Ok(Some((file, HttpCursor { server, path, version: file.version, viewer, body: None })))
    }

    async fn list(&self, prefix: &str, after: Option<String>, limit: usize) -> io::Result<Listing> {
        let query = query([
            ("prefix", Some(prefix.to_owned())),
            ("delimiter", Some("/".to_owned())),
            ("after", after),
            ("limit", Some(limit.to_string())),
        ]);
        Ok(self.query(&format!("/api/objects{query}")).await?)
    }
}

fn file_in(headers: &HeaderMap) -> Option<File> {
    Some(File {
        version: headers.get(ETAG)?.to_str().ok()?.trim_matches('"').parse().ok()?,
        size: headers.typed_get::<ContentLength>()?.0,
        modified: headers.typed_get::<LastModified>()?.into(),
    })
}

pub(in crate::cli) struct HttpCursor {
    server: Client,
    path: String,
    version: Version,
    viewer: u64,
    body: Option<Incoming>,
}

impl Cursor for HttpCursor {
    async fn seek(&mut self, offset: u64) -> io::Result<()> {
        self.body = None;
        let request = (self
            .server
            .head(Method::GET, &format!("{}?reserve=sustained&follow=false", self.path)))
        .header(RANGE, format!("bytes={offset}-"))
        .header(IF_MATCH, format!("\"{}\"", self.version))
        .header(USER_AGENT, format!("tierstream-mount/{:x}", self.viewer));
        self.body = Some(self.server.fetch(request).await?.into_body());
        Ok(())
    }

    async fn next(&mut self) -> io::Result<Bytes> {
        let Some(body) = &mut self.body else { return Ok(Bytes::new()) };
        Ok(next_chunk(body).await?.unwrap_or_default())
    }
}
