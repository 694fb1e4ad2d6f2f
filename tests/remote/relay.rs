//! A relay in front of the gateway, which cuts the line at a chosen moment.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::SeqCst};
use std::thread;

pub(crate) struct Relay {
    pub(crate) address: SocketAddr,
    /// How many more heads of requests and responses may pass. Below zero, nothing does.
    allowance: Arc<AtomicI64>,
    /// Whether a line that is cut hangs, and is not closed.
    hangs: Arc<AtomicBool>,
}

impl Relay {
    pub(crate) fn to(gateway: SocketAddr) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (allowance, hangs) = (Arc::new(AtomicI64::new(i64::MAX)), Arc::<AtomicBool>::default());
        let relay = Self {
            address: listener.local_addr().unwrap(),
            allowance: allowance.clone(),
            hangs: hangs.clone(),
        };
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let Ok(server) = TcpStream::connect(gateway) else { return };
                for (from, to) in [(&client, &server), (&server, &client)] {
                    let (from, to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
                    let (allowance, hangs) = (allowance.clone(), hangs.clone());
                    thread::spawn(move || pass(from, to, &allowance, &hangs));
                }
            }
        });
        relay
    }

    pub(crate) fn hang_after(&self, messages: i64) {
        self.hangs.store(true, SeqCst);
        self.allowance.store(messages, SeqCst);
    }

    pub(crate) fn break_after(&self, messages: i64) {
        self.hangs.store(false, SeqCst);
        self.allowance.store(messages, SeqCst);
    }

    pub(crate) fn mend(&self) {
        self.break_after(i64::MAX);
    }

    pub(crate) fn is_cut(&self) -> bool {
        self.allowance.load(SeqCst) < 0
    }
}

fn pass(mut from: TcpStream, mut to: TcpStream, allowance: &AtomicI64, hangs: &AtomicBool) {
    let mut buffer = vec![0; 1 << 16];
    to.set_nodelay(true).unwrap();
    while let Ok(len @ 1..) = from.read(&mut buffer) {
        let is_head = i64::from(buffer[..len.min(300)].windows(8).any(|it| it == b"HTTP/1.1"));
        let may_pass = allowance.fetch_sub(is_head, SeqCst) >= is_head;
        if if may_pass { to.write_all(&buffer[..len]).is_err() } else { !hangs.load(SeqCst) } {
            break;
        }
    }
    drop((from.shutdown(std::net::Shutdown::Both), to.shutdown(std::net::Shutdown::Both)));
}
