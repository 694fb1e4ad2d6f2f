//! Reads `[remote]`, and what rules say of it.

use std::path::Path;
use std::time::Duration;

use super::table::Table;
use super::value::Value;
use super::{Result, model};
use crate::settings::{Checksum, Remote, RemoteUse, Token};

const RIDE_OUT: Duration = Duration::from_secs(4);
const LONGEST_RIDE: Duration = Duration::from_secs(10);

pub(super) fn remote(table: &Table, folder: &Path) -> Result<Remote> {
    let secret = |value: &Value| Ok(Token(plain(value)?));
    let key = match (table.read("access_key_id", secret)?, table.read("secret_access_key", secret)?)
    {
        (Some(id), Some(secret)) => Some((id, secret)),
        (None, None) => None,
        _ => {
            let cure = "give both, or neither to use AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY";
            return Err(table.problem("`access_key_id` and `secret_access_key` go together", cure));
        }
    };
    let ride_out = table.read("ride_out", |value| value.duration(Duration::ZERO..=LONGEST_RIDE))?;
    Ok(Remote {
        bucket: label(&table.require("bucket", "media")?)?,
        endpoint: table.read("endpoint", endpoint)?,
        region: table.read("region", label)?,
        key,
        instance_metadata: table.read("instance_metadata", Value::flag)?.unwrap_or_default(),
        checksum: table.read("checksum", |value| value.choice(Checksum::NAMES))?,
        ride_out: ride_out.unwrap_or(RIDE_OUT),
        model: table.read("model", |value| model::of_device(value, folder))?,
    })
}

/// A rule's `remote` and `archive_after`.
pub(super) fn of_rule(
    rule: &Table,
    after: Option<Duration>,
    root: &Table,
) -> Result<Option<RemoteUse>> {
    let usage = rule.read("remote", |value| value.choice(RemoteUse::NAMES))?;
    match (usage, after) {
        (Some(_), _) if root.get("remote").is_none() => Err(rule.problem_at(
            "remote",
            "there is no remote store",
            "add a `[remote]` section with a `bucket`",
        )),
        (Some(RemoteUse::Archive), None) => Err(rule.problem_at(
            "remote",
            "an archive needs an age",
            r#"add `archive_after = "30 days"`"#,
        )),
        (None | Some(RemoteUse::ReadOnly | RemoteUse::WriteThrough), Some(_)) => Err(rule
            .problem_at(
                "archive_after",
                "these objects are not archived",
                r#"set `remote` to "archive" or "backup", or remove `archive_after`"#,
            )),
        _ => Ok(usage),
    }
}

fn plain(value: &Value) -> Result<String> {
    let text = value.text()?.trim();
    if (1..=1024).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Ok(text.to_owned());
    }
    Err(value
        .problem("this is not 1 to 1024 printable characters", "write it in ASCII, without spaces"))
}

fn label(value: &Value) -> Result<String> {
    let text = plain(value)?;
    if text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte)) {
        return Ok(text);
    }
    Err(value.problem(
        "this has more than letters, digits, `-`, `.` and `_`",
        r#"give the bare name, like "media""#,
    ))
}

fn endpoint(value: &Value) -> Result<String> {
    let text = plain(value)?;
    let rest = text.strip_prefix("https://").or(text.strip_prefix("http://"));
    if rest.is_some_and(|rest| !rest.is_empty() && !rest.contains(['@', '?', '#'])) {
        return Ok(text.trim_end_matches('/').to_owned());
    }
    Err(value.problem("`endpoint` is not a plain URL", r#"write it like "https://s3.example.com""#))
}
