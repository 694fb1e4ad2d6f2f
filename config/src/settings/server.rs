//! The HTTP server's settings.
//!
//! The token has a type of its own so that logging the settings cannot leak it.

use std::fmt;
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use subtle::ConstantTimeEq;

/// The `[server]` section.
#[derive(Clone, Debug, PartialEq)]
pub struct Server {
    /// The address to listen on. Port 0 lets the system choose.
    pub listen: SocketAddr,
    /// The secret that writes and control need.
    pub token: Option<Token>,
    /// Whether reads need the token too.
    pub protect_reads: bool,
    /// The most connections open at once.
    pub max_connections: usize,
    /// How long a graceful stop waits for transfers to end.
    pub stop_within: Duration,
}

impl Default for Server {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, 7420).into(),
            token: None,
            protect_reads: false,
            max_connections: 8192,
            stop_within: Duration::from_secs(10),
        }
    }
}

/// A shared secret of printable ASCII. `Debug` does not show it.
#[derive(Clone)]
pub struct Token(pub(crate) String);

impl Token {
    /// The secret itself, for a client to send.
    pub fn expose(&self) -> &str {
        &self.0
    }

    /// Whether `presented` is the secret. The time taken does not depend on
    /// how much of it is right.
    pub fn matches(&self, presented: &[u8]) -> bool {
        self.0.as_bytes().ct_eq(presented).into()
    }
}

impl PartialEq for Token {
    fn eq(&self, other: &Self) -> bool {
        self.matches(other.0.as_bytes())
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Token(<hidden>)")
    }
}
