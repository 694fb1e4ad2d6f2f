//! What a request's URL says: an object's name, and the options in the query.
//!
//! Both are decoded strictly. Replacing bad UTF-8, as form decoders do, would make two different URLs
//! stand for one name.

use std::fmt::Display;
use std::str::FromStr;

use hyper::Uri;
use percent_encoding::percent_decode_str;

use super::problem::Failure;
use super::routes::OBJECTS;
use crate::store::Name;

/// The name in a path under `/objects/`.
pub(super) fn name_in(uri: &Uri) -> Result<Name, Failure> {
    let encoded = uri.path().strip_prefix(OBJECTS).unwrap_or_default();
    Ok(Name::new(&decode(encoded, "the name")?)?)
}

fn decode(encoded: &str, what: &str) -> Result<String, Failure> {
    let text = percent_decode_str(encoded).decode_utf8().map_err(|_| {
        Failure::invalid(format!("{what} is not UTF-8; encode it as that, and write `%` as `%25`"))
    })?;
    Ok(text.into_owned())
}

/// A query string. A key that nobody asks for is never looked at, whatever it holds.
#[derive(Clone, Copy)]
pub(super) struct Query<'a>(&'a str);

impl<'a> Query<'a> {
    pub(super) fn of(uri: &'a Uri) -> Self {
        Self(uri.query().unwrap_or_default())
    }

    /// The last value that is given for `key`.
    pub(super) fn text(self, key: &str) -> Result<Option<String>, Failure> {
        let mut pairs = self.0.rsplit('&').map(|pair| pair.split_once('=').unwrap_or((pair, "")));
        let value = pairs.find(|&(given, _)| given == key).map(|(_, value)| value);
        value.map(|value| decode(&value.replace('+', " "), &format!("`{key}`"))).transpose()
    }

    pub(super) fn parsed<T: FromStr<Err: Display>>(self, key: &str) -> Result<Option<T>, Failure> {
        let value = self.text(key)?.map(|text| text.parse()).transpose();
        value.map_err(|error| Failure::invalid(format!("`{key}`: {error}")))
    }
}
