//! Reads `[server]`.
//!
//! No message here quotes `token` or `token_file`: the secret is easily put
//! under the wrong one of the two.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::time::Duration;

use super::Result;
use super::table::Table;
use super::value::Value;
use crate::error::Problem;
use crate::settings::{Server, Token};
use crate::text;

const MOST_CONNECTIONS: usize = 1_000_000;
const LONGEST_STOP: Duration = Duration::from_secs(60 * 60);
const LONGEST_TOKEN: usize = 1024;
const SHORTEST_SAFE_TOKEN: usize = 16;
const MAKE_A_TOKEN: &str =
    "use one word of printable ASCII, such as the output of `openssl rand -hex 32`";

pub(super) fn server(table: &Table, folder: &Path, warnings: &mut Vec<Problem>) -> Result<Server> {
    let default = Server::default();
    let server = Server {
        listen: table.read("listen", address)?.unwrap_or(default.listen),
        token: token(table, folder)?,
        protect_reads: table.read("protect_reads", Value::flag)?.unwrap_or(default.protect_reads),
        max_connections: table
            .read("max_connections", |value| value.count(1..=MOST_CONNECTIONS))?
            .unwrap_or(default.max_connections),
        stop_within: table
            .read("stop_within", |value| value.duration(Duration::ZERO..=LONGEST_STOP))?
            .unwrap_or(default.stop_within),
    };
    let exposed = !server.listen.ip().to_canonical().is_loopback();
    match &server.token {
        None if exposed => {
            return Err(table.problem_at(
                "listen",
                "listening beyond loopback needs a token, or anyone could overwrite and delete objects",
                "set `token` or `token_file` in `[server]`, or listen on 127.0.0.1",
            ));
        }
        None if server.protect_reads => {
            let cure = "set `token` or `token_file` in `[server]`";
            return Err(table.problem_at("protect_reads", "`protect_reads` needs a token", cure));
        }
        Some(token) if exposed && token.expose().len() < SHORTEST_SAFE_TOKEN => {
            let cause = format!("a token under {SHORTEST_SAFE_TOKEN} characters is easy to guess");
            warnings.push(table.problem_at("token", cause, MAKE_A_TOKEN));
        }
        _ => {}
    }
    Ok(server)
}

/// Host names are not looked up: that would open a connection nobody asked for.
fn address(value: &Value) -> Result<SocketAddr> {
    let text = value.raw().as_str().unwrap_or_default().trim();
    let address = match text.split_once(':') {
        Some((host, port)) if host.eq_ignore_ascii_case("localhost") => {
            port.parse().ok().map(|port| (Ipv4Addr::LOCALHOST, port).into())
        }
        _ => text.parse().ok(),
    };
    address.ok_or_else(|| {
        value.problem(
            "`listen` is not an IP address and a port from 0 to 65535",
            r#"write "127.0.0.1:7420" for this machine alone, or "0.0.0.0:7420" or "[::]:7420" for the network"#,
        )
    })
}

fn token(table: &Table, folder: &Path) -> Result<Option<Token>> {
    let (value, secret) = match (table.get("token"), table.get("token_file")) {
        (None, None) => return Ok(None),
        (Some(_), Some(file)) => {
            return Err(file.problem("`token` and `token_file` are both set", "keep one of them"));
        }
        (Some(inline), None) => {
            let secret = inline.text()?.to_owned();
            (inline, secret)
        }
        (None, Some(file)) => {
            let secret = token_file(&file, folder)?;
            (file, secret)
        }
    };
    let secret = secret.trim();
    let fault = if secret.is_empty() {
        "is empty".to_owned()
    } else if secret.len() > LONGEST_TOKEN {
        format!("is longer than {LONGEST_TOKEN} characters")
    } else if !secret.bytes().all(|byte| byte.is_ascii_graphic()) {
        "has a space or a character that an HTTP header cannot carry".to_owned()
    } else {
        return Ok(Some(Token(secret.to_owned())));
    };
    Err(value.problem(format!("the token {fault}"), MAKE_A_TOKEN))
}

fn token_file(value: &Value, folder: &Path) -> Result<String> {
    let bytes = text::read(&value.path(folder)?).map_err(|error| {
        value.problem(
            format!("cannot read the token file: {error}"),
            format!(
                "name a file that this user can read; a relative path starts at {}",
                folder.display()
            ),
        )
    })?;
    match text::decode(&bytes) {
        (secret, None) => Ok(secret),
        (_, Some(_)) => Err(value.problem("the token file is not a line of text", MAKE_A_TOKEN)),
    }
}
