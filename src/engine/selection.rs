//! Naming the objects that a call is about.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::object::ObjectInfo;

/// Some objects. In JSON it is `{"name": ...}` or `{"prefix": ...}`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Selection {
    /// The object of this name.
    Name(String),
    /// All whose names start with this.
    Prefix(String),
}

impl Selection {
    /// The object of this name.
    pub fn name(name: impl Into<String>) -> Self {
        Self::Name(name.into())
    }

    /// All objects whose names start with `prefix`.
    pub fn prefix(prefix: impl Into<String>) -> Self {
        Self::Prefix(prefix.into())
    }

    pub(crate) fn text(&self) -> &str {
        let (Self::Name(text) | Self::Prefix(text)) = self;
        text
    }

    /// Whether it stands for all that `other` does.
    pub(crate) fn covers(&self, other: &Self) -> bool {
        match self {
            Self::Name(_) => self == other,
            Self::Prefix(prefix) => other.text().starts_with(prefix),
        }
    }
}

impl fmt::Display for Selection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Name(name) => write!(f, "{name:?}"),
            Self::Prefix(prefix) => write!(f, "the prefix {prefix:?}"),
        }
    }
}

/// What a [`Selection`] came to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Selected {
    /// How many objects.
    pub objects: u64,
    /// Their total length.
    pub size_bytes: u64,
}

impl Selected {
    pub(crate) fn add(&mut self, other: Self) {
        self.objects += other.objects;
        self.size_bytes += other.size_bytes;
    }

    pub(crate) fn of(objects: &[ObjectInfo]) -> Self {
        Self { objects: objects.len() as u64, size_bytes: objects.iter().map(|it| it.size).sum() }
    }
}
