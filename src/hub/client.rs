//! Requests to the hub. Redirects are followed here, so that the token goes to the hub alone.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use ureq::http::{HeaderMap, Response};
use ureq::tls::{RootCerts, TlsConfig};
use ureq::{Agent, Body};

use super::environment::Environment;
use super::failure::Failure;
use super::network;
use super::url::{Origin, Url};
use crate::{Error, cancellation};

const MOST_REDIRECTS: usize = 10;
pub const CHECK_THE_NETWORK: &str =
    "check the network, HF_ENDPOINT and HTTPS_PROXY; a new run resumes the download";

pub struct Client {
    pub environment: Environment,
    /// Made for the first request, as a cached file needs no certificates.
    agent: OnceLock<Agent>,
}

#[derive(Clone, Copy, PartialEq)]
enum Question {
    Head,
    Get { start: u64 },
}

/// The last response, after the redirects that led to it.
pub struct Answer {
    redirects: Vec<HeaderMap>,
    pub response: Response<Body>,
}

impl Answer {
    /// From the earliest response that has it: the hub describes a large file as it redirects.
    pub fn first_header(&self, name: &str) -> Option<&str> {
        let mut all = self.redirects.iter().chain([self.response.headers()]);
        all.find_map(|headers| header(headers, name))
    }

    pub fn last_header(&self, name: &str) -> Option<&str> {
        header(self.response.headers(), name)
    }
}

impl Client {
    pub fn new(environment: Environment) -> Self {
        Self { environment, agent: OnceLock::new() }
    }

    /// Asks what the hub knows of the file at `path`.
    pub fn head(&self, path: &str) -> Result<Answer, Failure> {
        self.follow(path, Question::Head)
    }

    /// Asks for the file at `path`, from its byte `start` on.
    pub fn get(&self, path: &str, start: u64) -> Result<Answer, Failure> {
        self.follow(path, Question::Get { start })
    }

    fn follow(&self, path: &str, question: Question) -> Result<Answer, Failure> {
        let endpoint = &self.environment.endpoint;
        let mut url = Url::parse(&format!("{endpoint}{path}")).ok_or_else(|| {
            Error::new("HF_ENDPOINT is not a URL").remedy("write it as https://HOST")
        })?;
        let hub = url.origin.clone();
        let mut redirects = Vec::new();
        while redirects.len() <= MOST_REDIRECTS {
            cancellation::check()?;
            let is_hub = url.origin == hub;
            let response = self.send(&url, question, is_hub)?;
            let (status, headers) = (response.status().as_u16(), response.headers());
            // The storage of large files has nothing to add, and may refuse a HEAD.
            let is_answered = question == Question::Head && headers.contains_key("x-linked-size");
            match status {
                200 | 206 => return Ok(Answer { redirects, response }),
                301..=308 if is_answered => return Ok(Answer { redirects, response }),
                301..=303 | 307 | 308 => url = url.redirected(header(headers, "location"))?,
                404 if is_hub => return Err(Failure::Missing),
                401 | 403 if is_hub => return Err(Failure::Denied { status }),
                429 => return Err(Failure::RateLimited { wait: wait_asked_for(headers) }),
                _ => {
                    let host = &url.origin.host;
                    return Err(Failure::Passing(format!("{host} answered with status {status}")));
                }
            }
            redirects.push(headers.clone());
        }
        Err(Error::new("the hub redirects without end").remedy(CHECK_THE_NETWORK).into())
    }

    fn send(&self, url: &Url, question: Question, is_hub: bool) -> Result<Response<Body>, Failure> {
        let Origin { is_https, host, port } = &url.origin;
        let agent = self.agent.get_or_init(|| new_agent(self.environment.timeout));
        let roots = agent.config().tls_config().root_certs();
        if *is_https && matches!(roots, RootCerts::Specific(roots) if roots.is_empty()) {
            return Err(Error::new("no trusted certificates were found on this machine")
                .remedy("install the package ca-certificates, or name a PEM file in SSL_CERT_FILE")
                .into());
        }
        let proxy = network::proxy_for(*is_https, host, *port)?;
        let route = match &proxy {
            Some(proxy) => format!("{host} through the proxy {}", proxy.host()),
            None => host.clone(),
        };
        let uri = url.uri.clone();
        let request = match question {
            Question::Head => agent.head(uri),
            Question::Get { start: 0 } => agent.get(uri),
            Question::Get { start } => agent.get(uri).header("range", format!("bytes={start}-")),
        };
        // The size and the ranges of a compressed answer would not be the file's.
        let mut request = request.header("accept-encoding", "identity");
        if let Some(token) = self.environment.token.as_ref().filter(|_| is_hub) {
            request = request.header("authorization", format!("Bearer {token}"));
        }
        request.config().proxy(proxy).build().call().map_err(|cause| {
            let message = format!("{route}: {}", self.describe(&cause));
            if is_untrusted(&cause) {
                Failure::Lasting(Error::new(message).remedy(
                    "if your network has a certificate authority of its own, name its PEM file in SSL_CERT_FILE",
                ))
            } else if matches!(cause, ureq::Error::Http(_)) {
                Failure::Lasting(Error::new("the token has characters that no token has").remedy("check HF_TOKEN, or the file that holds the token"))
            } else if matches!(cause, ureq::Error::Timeout(_)) {
                Failure::Lasting(Error::new(message).remedy(CHECK_THE_NETWORK))
            } else {
                Failure::Passing(message)
            }
        })
    }

    pub fn describe(&self, cause: &ureq::Error) -> String {
        match cause {
            ureq::Error::Timeout(_) => format!(
                "nothing came for {:?} (HF_HUB_DOWNLOAD_TIMEOUT sets the seconds)",
                self.environment.timeout
            ),
            ureq::Error::Io(cause) => cause.to_string(),
            _ => cause.to_string(),
        }
    }
}

#[expect(deprecated, reason = "ring has no post-quantum key exchange, but builds far sooner")]
fn new_agent(timeout: Duration) -> Agent {
    let tls = TlsConfig::builder()
        .root_certs(RootCerts::new_with_certs(&network::trusted_certificates()))
        .unversioned_rustls_crypto_provider(Arc::new(rustls::crypto::ring::default_provider()))
        .build();
    Agent::config_builder()
        .tls_config(tls)
        .user_agent(concat!("vertere/", env!("CARGO_PKG_VERSION")))
        .http_status_as_error(false)
        .max_redirects(0)
        .max_redirects_will_error(false)
        // A body as a whole may take any time.
        .timeout_resolve(Some(timeout))
        .timeout_connect(Some(timeout))
        .timeout_per_write(Some(timeout))
        .timeout_per_read(Some(timeout))
        .build()
        .new_agent()
}

fn is_untrusted(error: &ureq::Error) -> bool {
    let tls_error = match error {
        ureq::Error::Rustls(cause) => Some(cause),
        ureq::Error::Io(cause) => cause.get_ref().and_then(|c| c.downcast_ref::<rustls::Error>()),
        _ => None,
    };
    matches!(tls_error, Some(rustls::Error::InvalidCertificate(_)))
}

fn header<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}

/// The seconds of `Retry-After: 55`, or of the hub's `RateLimit: "resolvers";r=0;t=55`.
fn wait_asked_for(headers: &HeaderMap) -> Option<Duration> {
    let retry_after = header(headers, "retry-after").and_then(|value| value.parse::<u64>().ok());
    let fields = header(headers, "ratelimit").unwrap_or_default().split([';', ',']);
    let resets = fields.filter_map(|field| field.trim().strip_prefix("t=")?.parse::<u64>().ok());
    retry_after.or(resets.min()).map(Duration::from_secs)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wait_is_read_from_either_header() {
        let wait = |fields: &[(&'static str, &str)]| {
            let mut headers = HeaderMap::new();
            for (name, value) in fields {
                headers.insert(*name, value.parse().unwrap());
            }
            wait_asked_for(&headers).map(|wait| wait.as_secs())
        };
        let limit = ("ratelimit", "\"resolvers\"; r=0; t=55");
        assert_eq!(wait(&[limit]), Some(55));
        assert_eq!(wait(&[("retry-after", "7"), limit]), Some(7));
        assert_eq!(wait(&[("retry-after", "Wed, 21 Oct 2015 07:28:00 GMT"), limit]), Some(55));
        assert_eq!(wait(&[("retry-after", "-1"), ("ratelimit", "t=")]), None);
    }
}
