//! What a request's URL says: an object's name, and the options in the query.
//!
//! Both are decoded strictly. Replacing bad UTF-8, as form decoders do, would make two different URLs
//! stand for one name.

use std::fmt::Display;
use std::str::FromStr;
use std::time::Duration;

use hyper::Uri;
use percent_encoding::percent_decode_str;
use tierstream_config::parse_duration;

use super::problem::Failure;
use super::routes::OBJECTS;
use crate::footage::Period;
use crate::store::Name;

/// The name in a path under `/objects/`.
pub(super) fn name_in(uri: &Uri) -> Result<Name, Failure> {
    let encoded = uri.path().strip_prefix(OBJECTS).unwrap_or_default();
    let name = decode(encoded, "the name")?;
    if name.ends_with('/') {
        let prefix = encoded.replace('+', "%2B").replace('&', "%26");
        return Err(Failure::invalid(format!(
            "{name:?} cannot be a name: it ends in `/`, like a folder; name an object in it, which \
             `GET /api/objects?prefix={prefix}` lists"
        )));
    }
    Ok(Name::new(&name)?)
}

pub(super) fn decode(encoded: &str, what: &str) -> Result<String, Failure> {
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
        self.read(key, str::parse)
    }

    pub(super) fn duration(self, key: &str) -> Result<Option<Duration>, Failure> {
        self.read(key, parse_duration)
    }

    pub(super) fn period(self) -> Result<Period, Failure> {
        Ok(Period { from: self.parsed("from")?, to: self.parsed("to")? })
    }

    fn read<T, E: Display>(
        self,
        key: &str,
        parse: fn(&str) -> Result<T, E>,
    ) -> Result<Option<T>, Failure> {
        let value = self.text(key)?.as_deref().map(parse).transpose();
        value.map_err(|error| Failure::invalid(format!("`{key}`: {error}")))
    }
}

#[cfg(test)]
mod tests {
    use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

    use super::*;

    #[test]
    fn any_name_survives_being_encoded_in_a_path_or_a_query() {
        let words = ["a", "+", " ", "%", "%2B", "%25", "é", "映", "?", "#", "&", "=", "\\", "x/y"];
        for seed in 0..5000 {
            let mut random = fastrand::Rng::with_seed(seed);
            let name: String = (0..=seed % 8).filter_map(|_| random.choice(words)).collect();
            let encoded = utf8_percent_encode(&name, NON_ALPHANUMERIC);
            let uri = format!("/objects/{encoded}?after={encoded}&x=1").parse().unwrap();
            assert_eq!(name_in(&uri).unwrap().as_str(), name);
            assert_eq!(Query::of(&uri).text("after").unwrap(), Some(name));
        }
    }

    #[test]
    fn a_plus_is_a_space_only_in_the_query_and_a_stray_percent_stays() {
        let uri = "/objects/a+b%2%zz%?key=a+b%2%zz%".parse().unwrap();
        assert_eq!(name_in(&uri).unwrap().as_str(), "a+b%2%zz%");
        assert_eq!(Query::of(&uri).text("key").unwrap().unwrap(), "a b%2%zz%");
    }

    #[test]
    fn only_the_last_value_of_the_key_that_is_asked_for_matters() {
        let query = Query("n=x&n=2&nn=3&bad=%FF&bare&sum=1=1");
        assert_eq!(query.parsed("n").unwrap(), Some(2));
        assert_eq!(query.text("bare").unwrap().unwrap(), "");
        assert_eq!(query.text("sum").unwrap().unwrap(), "1=1");
        assert_eq!(query.text("none").unwrap(), None);
        assert!(query.text("bad").is_err());
    }
}
