//! Certificates, proxies and redirects.

use std::fs;

use super::certificate::Certificate;
use super::mock::{COMMIT, Handler, Request, Response, Server, sha256};
use super::{CORPUS, Hub, corpus};

const TRUST: (&str, &str) = ("SSL_CERT_FILE", "trusted/hub.pem");
const TOKEN: (&str, &str) = ("HF_TOKEN", "made-up");

fn secure_hub(ip: &str, certificate: &Certificate, handler: impl Handler) -> Hub {
    let hub = Hub::at(Server::https(ip, &certificate.server, handler));
    fs::create_dir(hub.sandbox.path("trusted")).unwrap();
    hub.sandbox.write(TRUST.1, &certificate.pem);
    hub
}

/// As the hub answers for a large file.
fn redirect_to(storage: &Server) -> impl Handler + use<> {
    let location = format!("{}/blob?signature=1", storage.url);
    move |_: &Request| {
        Response::redirect(&location)
            .with("x-repo-commit", COMMIT)
            .with("x-linked-etag", format!("\"{}\"", sha256(CORPUS)))
            .with("x-linked-size", CORPUS.len())
    }
}

#[test]
fn a_certificate_must_be_trusted_and_be_for_the_host() {
    let certificate = Certificate::generate();
    let hub = secure_hub("127.0.0.1", &certificate, corpus);
    hub.fails("o/n/a.tsv", &[TOKEN], "SSL_CERT_FILE");
    hub.sandbox.write("other.pem", Certificate::generate().pem);
    let message = hub.fails("o/n/a.tsv", &[("SSL_CERT_FILE", "other.pem")], "certificate");
    assert!(message.contains("name its PEM file in SSL_CERT_FILE"), "{message}");
    let nothing = [("SSL_CERT_FILE", "typo.pem"), ("SSL_CERT_DIR", "absent")];
    assert!(hub.fails("o/n/a.tsv", &nothing, "no trusted certificates").contains("typo.pem"));
    assert!(hub.server.take_requests().is_empty());
    hub.works("o/n/a.tsv", &[TRUST]);
    hub.works("o/n/b.tsv", &[("SSL_CERT_DIR", "trusted")]);

    let other_host = secure_hub("127.0.0.2", &certificate, corpus);
    other_host.fails("o/n/a.tsv", &[TRUST], "not valid for name");
}

#[test]
fn the_proxy_of_the_scheme_is_used_unless_the_host_is_exempt() {
    let hub = secure_hub("127.0.0.1", &Certificate::generate(), corpus);
    let (proxy, other) = (Server::proxy(hub.server.address), Server::proxy(hub.server.address));
    let with_password = format!("http://me:secret@{}", proxy.address);
    let https_proxy = ("HTTPS_PROXY", with_password.as_str());
    hub.works("o/n/a.tsv", &[TRUST, https_proxy, ("ALL_PROXY", &other.url)]);
    assert_eq!(proxy.requests_with("proxy-authorization: basic"), 2);
    assert_eq!(proxy.take_requests(), vec![format!("connect {}", hub.server.address); 2]);

    hub.works("o/n/b.tsv", &[TRUST, https_proxy, ("no_proxy", "localhost, 127.0.0.1")]);
    let malformed = [TRUST, ("https_proxy", "ftp://me:secret@127.0.0.1")];
    assert!(!hub.fails("o/n/c.tsv", &malformed, "HTTPS_PROXY is not").contains("secret"));
    assert!(proxy.take_requests().is_empty() && other.take_requests().is_empty());
    hub.fails("o/n/c.tsv", &[https_proxy, ("SSL_CERT_DIR", "absent")], "certificates");
}

#[test]
fn the_token_goes_to_no_other_host_or_port() {
    for ip in ["127.0.0.2", "127.0.0.1"] {
        let storage = Server::http(ip, corpus);
        let hub = Hub::start(redirect_to(&storage));
        hub.works("o/n/c.tsv", &[TOKEN]);
        assert_eq!(hub.server.requests_with("authorization: bearer made-up"), 2);
        assert_eq!(storage.requests_with("made-up"), 0);
        assert_eq!(storage.take_requests(), ["get /blob?signature=1"]);
    }
}

#[test]
fn the_token_follows_a_renamed_repository() {
    let hub = Hub::start(|request: &Request| match request.has("/old/") {
        true => Response::redirect(&request.path().replace("/old/", "/new/")),
        false => corpus(request),
    });
    hub.works("o/old/c.tsv", &[TOKEN]);
    assert_eq!(hub.server.requests_with("authorization: bearer made-up"), 4);
}

#[test]
fn redirects_neither_leave_https_nor_go_on_for_ever() {
    let storage = Server::http("127.0.0.1", corpus);
    let hub = secure_hub("127.0.0.1", &Certificate::generate(), redirect_to(&storage));
    hub.fails("o/n/c.tsv", &[TRUST], "not encrypted");
    assert!(storage.take_requests().is_empty());
    Hub::start(|_: &Request| Response::redirect("/again")).fails("o/n/c.tsv", &[], "without end");
}

#[test]
fn a_refusal_by_the_storage_is_not_blamed_on_the_token() {
    let storage = Server::http("127.0.0.2", |_: &Request| Response::status(403));
    Hub::start(redirect_to(&storage)).fails("o/n/c.tsv", &[], "127.0.0.2 answered with status 403");
}
