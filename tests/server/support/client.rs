//! An HTTP/1.1 client on a bare socket. A library would tidy up the URLs, hide the `100 Continue` and
//! read ahead, and those are among the things under test.

use std::fmt::Display;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};

use serde::de::DeserializeOwned;

use super::PATIENCE;

#[must_use]
pub(crate) struct Request {
    address: SocketAddr,
    head: Vec<u8>,
}

impl Request {
    pub(crate) fn new(address: SocketAddr, method: &str, target: &str) -> Self {
        let head = format!("{method} {target} HTTP/1.1\r\nHost: {address}\r\n").into();
        Self { address, head }
    }

    pub(crate) fn header(mut self, name: &str, value: impl Display) -> Self {
        self.head.extend(format!("{name}: {value}\r\n").bytes());
        self
    }

    pub(crate) fn headers(self, headers: &[(&str, &str)]) -> Self {
        headers.iter().fold(self, |request, (name, value)| request.header(name, value))
    }

    /// Connects and sends the head.
    pub(crate) fn try_begin(self) -> io::Result<Connection> {
        let mut connection = Connection::open(self.address)?;
        connection.begin(self)?;
        Ok(connection)
    }

    pub(crate) fn begin(self) -> Connection {
        self.try_begin().unwrap()
    }

    /// Begins an upload, and waits until the server has accepted it.
    #[track_caller]
    pub(crate) fn begin_upload(self, len: usize) -> Connection {
        let mut upload =
            self.header("Content-Length", len).header("Expect", "100-continue").begin();
        assert_eq!(upload.head().unwrap().status, 100);
        upload
    }

    /// Reads the head of a successful reply, and leaves its body waiting.
    #[track_caller]
    pub(crate) fn watch(self) -> (Connection, Reply) {
        let mut viewer = self.begin();
        let head = viewer.head().unwrap();
        assert!(matches!(head.status, 200 | 206), "{head:?}");
        (viewer, head)
    }

    pub(crate) fn send(self) -> Reply {
        self.begin().reply().unwrap()
    }

    /// Sends all of `body` before it looks for a reply, as simple clients do.
    pub(crate) fn send_body(self, body: &[u8]) -> Reply {
        let mut connection = self.header("Content-Length", body.len()).begin();
        connection.write(body).unwrap();
        connection.reply().unwrap()
    }

    pub(crate) fn send_chunks<'a>(self, chunks: impl IntoIterator<Item = &'a [u8]>) -> Reply {
        let mut connection = self.header("Transfer-Encoding", "chunked").begin();
        for chunk in chunks.into_iter().chain([&[][..]]) {
            connection.write_chunk(chunk).unwrap();
        }
        connection.reply().unwrap()
    }
}

pub(crate) struct Connection {
    stream: BufReader<TcpStream>,
    asked_for_head: bool,
}

impl Connection {
    pub(crate) fn open(address: SocketAddr) -> io::Result<Self> {
        let stream = TcpStream::connect(address)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        stream.set_write_timeout(Some(PATIENCE))?;
        stream.set_nodelay(true)?;
        Ok(Self { stream: BufReader::new(stream), asked_for_head: false })
    }

    pub(crate) fn port(&self) -> u16 {
        self.stream.get_ref().local_addr().unwrap().port()
    }

    pub(crate) fn begin(&mut self, request: Request) -> io::Result<()> {
        self.asked_for_head = request.head.starts_with(b"HEAD ");
        self.write(&[&request.head[..], b"\r\n"].concat())
    }

    pub(crate) fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.stream.get_mut().write_all(bytes)
    }

    pub(crate) fn write_chunk(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.write(&[format!("{:x}\r\n", bytes.len()).as_bytes(), bytes, b"\r\n"].concat())
    }

    /// The next reply, as yet without its body.
    pub(crate) fn head(&mut self) -> io::Result<Reply> {
        let mut lines = Vec::new();
        loop {
            let line = (&mut self.stream).lines().next().ok_or(io::ErrorKind::UnexpectedEof)??;
            if line.is_empty() {
                break;
            }
            lines.push(line);
        }
        let status = lines[0].split(' ').nth(1).unwrap().parse().unwrap();
        let headers = lines[1..].iter().map(|line| line.split_once(':').unwrap());
        let headers = headers.map(|(name, value)| (name.to_lowercase(), value.trim().to_owned()));
        Ok(Reply { status, headers: headers.collect(), body: Vec::new() })
    }

    /// Reads the body that belongs to `reply`. What came before an error is kept.
    pub(crate) fn read_body(&mut self, reply: &mut Reply) -> io::Result<()> {
        if self.asked_for_head || matches!(reply.status, 100 | 204 | 304) {
            return Ok(());
        }
        while reply.find_header("transfer-encoding").is_some() {
            let mut line = String::new();
            self.stream.read_line(&mut line)?;
            let len = usize::from_str_radix(line.trim(), 16).map_err(io::Error::other)?;
            reply.body.extend(&self.read_exactly(len + 2)?[..len]);
            if len == 0 {
                return Ok(());
            }
        }
        let len = reply.header("content-length").parse().unwrap();
        let read = (&mut self.stream).take(len).read_to_end(&mut reply.body)?;
        if read as u64 == len { Ok(()) } else { Err(io::ErrorKind::UnexpectedEof.into()) }
    }

    /// The next `len` bytes of a body whose length was given.
    pub(crate) fn read_exactly(&mut self, len: usize) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; len];
        self.stream.read_exact(&mut bytes).map(|()| bytes)
    }

    pub(crate) fn reply(&mut self) -> io::Result<Reply> {
        let mut reply = self.head()?;
        self.read_body(&mut reply)?;
        Ok(reply)
    }
}

#[derive(Debug)]
pub(crate) struct Reply {
    pub(crate) status: u16,
    headers: Vec<(String, String)>,
    pub(crate) body: Vec<u8>,
}

impl Reply {
    pub(crate) fn find_header(&self, name: &str) -> Option<&str> {
        self.headers.iter().find(|(found, _)| found == name).map(|(_, value)| value.as_str())
    }

    #[track_caller]
    pub(crate) fn header(&self, name: &str) -> &str {
        let Some(value) = self.find_header(name) else { panic!("no {name} in {:?}", self.headers) };
        value
    }

    pub(crate) fn text(&self) -> &str {
        std::str::from_utf8(&self.body).unwrap()
    }

    #[track_caller]
    pub(crate) fn json<T: DeserializeOwned>(&self) -> T {
        assert_eq!(self.header("content-type"), "application/json");
        serde_json::from_slice(&self.body).unwrap()
    }

    #[track_caller]
    pub(crate) fn expect(self, status: u16) -> Self {
        let start = String::from_utf8_lossy(&self.body[..self.body.len().min(300)]);
        assert_eq!(self.status, status, "{start}");
        self
    }

    /// Checks that this is the error `code`, and gives its message.
    #[track_caller]
    pub(crate) fn expect_problem(self, status: u16, code: &str) -> String {
        let problem: serde_json::Value = self.expect(status).json();
        assert_eq!(problem["error"], code, "{problem}");
        problem["message"].as_str().unwrap().to_owned()
    }

    /// Does not print megabytes when it fails.
    #[track_caller]
    pub(crate) fn expect_body(&self, body: &[u8]) {
        assert!(matches!(self.status, 200 | 206), "{}: {}", self.status, self.text());
        assert_eq!(self.body.len(), body.len());
        assert_eq!(self.body.iter().zip(body).position(|(got, wanted)| got != wanted), None);
    }
}
