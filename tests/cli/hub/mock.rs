//! Servers on loopback that stand in for the hub, its storage and a proxy.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use ring::digest::{SHA256, digest};
use rustls::{ServerConfig, ServerConnection, StreamOwned};

pub const COMMIT: &str = "0123456789abcdef0123456789abcdef01234567";

/// The head of a request, in lower case.
pub struct Request(String);

impl Request {
    fn read(stream: impl Read) -> Self {
        let lines = BufReader::new(stream).lines().map_while(Result::ok);
        Self(lines.take_while(|line| !line.is_empty()).map(|l| l.to_lowercase() + "\n").collect())
    }

    pub fn has(&self, phrase: &str) -> bool {
        self.0.contains(phrase)
    }

    pub fn is_get(&self) -> bool {
        self.0.starts_with("get ")
    }

    pub fn path(&self) -> &str {
        self.0.split(' ').nth(1).unwrap()
    }

    fn range_start(&self) -> Option<usize> {
        self.0.split_once("range: bytes=")?.1.split_once('-')?.0.parse().ok()
    }
}

pub struct Response {
    pub status: u16,
    pub headers: BTreeMap<&'static str, String>,
    pub body: Vec<u8>,
    /// Before each byte of the body.
    pub pause: Duration,
    /// Whether the connection stays open after the body.
    pub stalls: bool,
}

impl Response {
    pub fn status(status: u16) -> Self {
        let (headers, body) = Default::default();
        Self { status, headers, body, pause: Duration::ZERO, stalls: false }
            .with("content-length", 0)
    }

    pub fn redirect(location: &str) -> Self {
        Self::status(302).with("location", location)
    }

    /// A large file of the hub. As from some mirrors, only a HEAD gets its commit and its etag.
    pub fn file(request: &Request, content: impl AsRef<[u8]>) -> Self {
        let (content, mut response) = (content.as_ref(), Self::status(200));
        let (start, size) = (request.range_start().unwrap_or(0), content.len());
        if !request.is_get() {
            let etag = format!("\"{}\"", sha256(content));
            response = response.with("x-repo-commit", COMMIT).with("etag", etag);
        } else if start > 0 {
            let range = format!("bytes {start}-{}/{size}", size - 1);
            response = Self::status(206).with("content-range", range);
        }
        response.with_body(&content[start..])
    }

    pub fn with(mut self, header: &'static str, value: impl ToString) -> Self {
        self.headers.insert(header, value.to_string());
        self
    }

    pub fn without(mut self, header: &str) -> Self {
        self.headers.remove(header);
        self
    }

    pub fn with_body(self, body: impl AsRef<[u8]>) -> Self {
        let body = body.as_ref();
        Self { body: body.to_owned(), ..self }.with("content-length", body.len())
    }

    /// Sends less than it announces.
    pub fn broken_off_after(mut self, bytes: usize) -> Self {
        self.body.truncate(bytes);
        self
    }

    fn send(&self, request: &Request, mut stream: impl Read + Write) -> io::Result<()> {
        let headers: String =
            self.headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")).collect();
        let head = format!("HTTP/1.1 {} -\r\nconnection: close\r\n{headers}\r\n", self.status);
        stream.write_all(head.as_bytes())?;
        if request.is_get() {
            for piece in self.body.chunks(if self.pause.is_zero() { usize::MAX } else { 1 }) {
                thread::sleep(self.pause);
                stream.write_all(piece)?;
            }
            if self.stalls {
                stream.read_to_end(&mut Vec::new())?;
            }
        }
        stream.flush()
    }
}

pub fn sha256(content: impl AsRef<[u8]>) -> String {
    digest(&SHA256, content.as_ref()).as_ref().iter().map(|byte| format!("{byte:02x}")).collect()
}

pub trait Handler: Fn(&Request) -> Response + Send + Sync + 'static {}
impl<T: Fn(&Request) -> Response + Send + Sync + 'static> Handler for T {}

type Log = Mutex<Vec<String>>;

pub struct Server {
    pub url: String,
    pub address: SocketAddr,
    requests: Arc<Log>,
}

impl Server {
    pub fn http(ip: &str, handler: impl Handler) -> Self {
        Self::start("http", ip, move |stream, log| serve(stream, log, &handler))
    }

    pub fn https(ip: &str, tls: &Arc<ServerConfig>, handler: impl Handler) -> Self {
        let tls = tls.clone();
        Self::start("https", ip, move |stream, log| {
            let connection = ServerConnection::new(tls.clone()).unwrap();
            serve(StreamOwned::new(connection, stream), log, &handler)
        })
    }

    /// Answers each CONNECT with a tunnel to `target`.
    pub fn proxy(target: SocketAddr) -> Self {
        Self::start("http", "127.0.0.1", move |client, log| {
            log.lock().unwrap().push(Request::read(&client).0);
            let server = TcpStream::connect(target)?;
            (&client).write_all(b"HTTP/1.1 200 -\r\n\r\n")?;
            thread::scope(|scope| {
                scope.spawn(|| io::copy(&mut &client, &mut &server));
                io::copy(&mut &server, &mut &client).map(drop)
            })
        })
    }

    fn start(
        scheme: &str,
        ip: &str,
        connected: impl Fn(TcpStream, &Log) -> io::Result<()> + Send + Sync + 'static,
    ) -> Self {
        let listener = TcpListener::bind((ip, 0)).unwrap();
        let (address, requests) = (listener.local_addr().unwrap(), Arc::<Log>::default());
        let log = requests.clone();
        thread::spawn(move || {
            thread::scope(|scope| {
                for stream in listener.incoming().flatten() {
                    scope.spawn(|| connected(stream, &log));
                }
            });
        });
        Self { url: format!("{scheme}://{address}"), address, requests }
    }

    pub fn requests_with(&self, phrase: &str) -> usize {
        self.requests.lock().unwrap().iter().filter(|request| request.contains(phrase)).count()
    }

    /// The request lines so far, as `METHOD PATH` in lower case. They are then forgotten.
    pub fn take_requests(&self) -> Vec<String> {
        let requests = std::mem::take(&mut *self.requests.lock().unwrap());
        requests.iter().map(|head| head.split(" http/").next().unwrap().to_owned()).collect()
    }
}

fn serve(mut stream: impl Read + Write, log: &Log, handler: &impl Handler) -> io::Result<()> {
    let request = Request::read(&mut stream);
    if request.0.is_empty() {
        return Ok(());
    }
    log.lock().unwrap().push(request.0.clone());
    handler(&request).send(&request, stream)
}
