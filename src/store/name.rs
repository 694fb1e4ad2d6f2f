//! Objects' names.

use std::fmt;
use std::sync::Arc;

use crate::error::{Error, Result};

pub(crate) const MAX_BYTES: usize = 1024;

/// The start of the names of what the engine derives from objects. Only a listing of this prefix shows them.
pub(crate) const DERIVED: &str = ".tierstream/";

/// A name that is safe to store. It can be used unchanged as a relative path, and no client's tidying
/// of a URL turns it into another name.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Name(Arc<str>);

impl Name {
    pub(crate) fn new(name: &str) -> Result<Self> {
        if name.len() > MAX_BYTES {
            return Err(Error::invalid(format!(
                "this name has {} bytes; shorten it to {MAX_BYTES}",
                name.len()
            )));
        }
        let problem = if name.is_empty() {
            "it is empty; give the object a name"
        } else if name.contains(char::is_control) {
            "it has a control character; take that out"
        } else if name.split('/').any(str::is_empty) {
            "it starts or ends with `/`, or has two in a row; write it like `films/a.mp4`"
        } else if name.split('/').any(|part| matches!(part, "." | "..")) {
            "it has a `.` or `..` part; write it like `films/a.mp4`"
        } else {
            return Ok(Self(name.into()));
        };
        Err(Error::invalid(format!("{name:?} cannot be a name: {problem}")))
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }

    pub(crate) fn is_derived(&self) -> bool {
        self.0.starts_with(DERIVED)
    }

    pub(crate) fn not_found(&self) -> Error {
        Error::NotFound { name: self.0.to_string() }
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn odd_names_are_kept_and_unsafe_ones_refused() {
        for name in [
            "a+b",
            "100%",
            "a%2Bb",
            "Amélie (2001).mkv",
            "a/b/.hidden",
            "...",
            " ",
            &"x".repeat(1024),
        ] {
            assert_eq!(Name::new(name).unwrap().as_str(), name);
        }
        for name in
            ["", "/a", "a/", "a//b", ".", "a/../b", "a\nb", "a\0", "\u{9b}", &"x".repeat(1025)]
        {
            assert!(matches!(Name::new(name), Err(Error::Invalid { .. })), "{name:?}");
        }
    }
}
