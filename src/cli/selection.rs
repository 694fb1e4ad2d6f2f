//! What the names mean that `pin`, `unpin`, `prefetch`, `hold` and `release` are given.
//!
//! A name is never widened to a prefix by what happens to be stored, or `cam1` would cover `cam10`.

use super::failure::{Failure, Kind, Outcome};
use super::pool::Pool;
use crate::engine::Selection;
use crate::footage::Period;

/// An unset shell variable must not stand for every object.
pub(super) fn check_not_empty(names: &[String]) -> Outcome {
    if names.iter().any(String::is_empty) {
        let message = "a name is empty; give an object's name, or a folder such as `films/`";
        return Err(Failure::of_kind(Kind::Usage, message));
    }
    Ok(())
}

/// The error for a command that takes one object, and has been given a folder.
pub(super) fn check_not_folder(name: &str) -> Outcome {
    if name.ends_with('/') {
        return Err(Failure::new(format!(
            "{name:?} cannot be a name: it ends in `/`, like a folder; name the objects in it, which \
             `tierstream ls {name:?}` lists"
        )));
    }
    Ok(())
}

impl Pool {
    /// What `text` stands for. Without `--prefix` that is one object, or a folder that has some.
    pub(super) async fn select(&self, text: String, is_prefix: bool) -> Outcome<Selection> {
        if is_prefix {
            return Ok(Selection::Prefix(text));
        }
        let first = self.list(&text, None, Period::default()).await?.objects.into_iter().next();
        let message = match (first, text.ends_with('/')) {
            (Some(_), true) => return Ok(Selection::Prefix(text)),
            (None, true) => {
                format!("there is no object in {text:?}; check it against `tierstream ls`")
            }
            (Some(other), false) if other.name != text => format!(
                "there is no object named {text:?}; end a folder with `/`, or add `--prefix` for all \
                 names that start with it, such as {:?}",
                other.name
            ),
            _ => return Ok(Selection::Name(text)),
        };
        Err(Failure::of_kind(Kind::NotFound, message))
    }
}
