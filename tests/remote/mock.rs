//! A store of canned answers, for what Ceph cannot be made to do. It keeps no objects.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

/// A status and a body.
pub(crate) type Answer = (u16, String);

pub(crate) struct Mock {
    pub(crate) address: SocketAddr,
    heads: Arc<Mutex<Vec<String>>>,
}

impl Mock {
    /// `answer` is given each request's head in lower case, and leaves to an empty bucket what it does not
    /// answer itself.
    pub(crate) fn start(answer: impl Fn(&str) -> Option<Answer> + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let mock = Self { address: listener.local_addr().unwrap(), heads: Arc::default() };
        let heads = mock.heads.clone();
        let answer = Arc::new(move |head: &str| {
            heads.lock().unwrap().push(head.to_owned());
            answer(head).unwrap_or_else(|| of_empty_bucket(head))
        });
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let answer = answer.clone();
                thread::spawn(move || serve(&client, &*answer));
            }
        });
        mock
    }

    /// The heads of the requests that began so.
    pub(crate) fn requests(&self, start: &str) -> Vec<String> {
        self.heads.lock().unwrap().iter().filter(|head| head.starts_with(start)).cloned().collect()
    }
}

fn of_empty_bucket(head: &str) -> Answer {
    let line = head.lines().next().unwrap();
    let (status, body) = match line.split_once(' ').unwrap().0 {
        "head" => (404, ""),
        "get" => (200, "<ListBucketResult/>"),
        "post" if line.contains("?uploads") => (200, "<Result><UploadId>1</UploadId></Result>"),
        "post" => (200, "<Result><ETag>\"tag\"</ETag></Result>"),
        _ => (200, ""),
    };
    (status, body.to_owned())
}

fn serve(mut client: &TcpStream, answer: &impl Fn(&str) -> Answer) -> io::Result<()> {
    let (mut request, mut head) = (BufReader::new(client), String::new());
    while request.read_line(&mut head)? > 2 {}
    let head = head.to_lowercase();
    let len = head.lines().find_map(|line| line.strip_prefix("content-length: "));
    io::copy(&mut request.take(len.map_or(0, |len| len.parse().unwrap())), &mut io::sink())?;
    let (status, body) = answer(&head);
    let range = match (status, body.len()) {
        (206, len) => format!("Content-Range: bytes 0-{}/{len}\r\n", len - 1),
        _ => String::new(),
    };
    write!(
        client,
        "HTTP/1.1 {status} X\r\nConnection: close\r\n{range}ETag: \"tag\"\r\n\
         Last-Modified: Thu, 01 Jan 2026 00:00:00 GMT\r\nContent-Length: {}\r\n\r\n",
        body.len()
    )?;
    client.write_all(if head.starts_with("head") { b"" } else { body.as_bytes() })
}
