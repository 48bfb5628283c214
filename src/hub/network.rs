//! The way out of this machine: which certificates are trusted, and which proxy is used.

use std::path::Path;

use ureq::Proxy;
use ureq::tls::Certificate;

use super::environment::variable;
use crate::{Error, Result, events};

const SYSTEM_CERTIFICATES: &str = "/etc/ssl/certs";

/// As with OpenSSL, `SSL_CERT_FILE` replaces the system's bundle and `SSL_CERT_DIR` its folder.
pub fn trusted_certificates() -> Vec<Certificate<'static>> {
    let mut found = rustls_native_certs::load_native_certs();
    if std::env::var_os("SSL_CERT_FILE").is_some() {
        if let Some(cause) = found.errors.first() {
            events::warn(format_args!("cannot read all of SSL_CERT_FILE or SSL_CERT_DIR: {cause}"));
        }
        if variable("SSL_CERT_DIR").is_none() {
            let folder = Some(Path::new(SYSTEM_CERTIFICATES));
            found.certs.extend(rustls_native_certs::load_certs_from_paths(None, folder).certs);
        }
    }
    found.certs.iter().map(|der| Certificate::from_der(der.as_ref()).to_owned()).collect()
}

/// ureq's own choice ignores the scheme, and goes direct when a variable is malformed.
pub fn proxy_for(is_https: bool, host: &str, port: u16) -> Result<Option<Proxy>> {
    let either_case = |name: &str| variable(&name.to_lowercase()).or_else(|| variable(name));
    if either_case("NO_PROXY").is_some_and(|list| is_exempt(&list, host, port)) {
        return Ok(None);
    }
    let names: &[&str] = match is_https {
        true => &["HTTPS_PROXY", "ALL_PROXY", "HTTP_PROXY"],
        false => &["HTTP_PROXY", "ALL_PROXY"],
    };
    let Some((name, url)) = names.iter().find_map(|&name| Some((name, either_case(name)?))) else {
        return Ok(None);
    };
    // The value may hold a password, so it is not shown.
    Proxy::new(url.trim()).map(Some).map_err(|_| {
        Error::new(format!("{name} is not the address of a proxy"))
            .remedy("write it as http://HOST:PORT, or http://USER:PASSWORD@HOST:PORT")
    })
}

/// An entry of `NO_PROXY` is a host that stands for its subdomains too, perhaps with a port; or
/// the start of a host and `*`.
fn is_exempt(list: &str, host: &str, port: u16) -> bool {
    let plain = |text: &str| text.replace(['[', ']'], "").to_lowercase();
    let host = plain(host);
    let names = [format!(".{host}"), format!(".{host}:{port}")];
    plain(list).split([',', ' ']).any(|entry| match entry.strip_suffix('*') {
        Some(start) => host.starts_with(start),
        None => {
            let domain = format!(".{}", entry.trim_start_matches(['*', '.']));
            domain != "." && names.iter().any(|name| name.ends_with(&domain))
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_proxy_names_hosts_and_their_subdomains() {
        let exempts = |list| is_exempt(list, "cdn.hub.example", 443);
        for list in ["*", "a, HUB.example", ".example", "*.hub.example", "hub.example:443", "cdn.*"]
        {
            assert!(exempts(list), "{list}");
        }
        for list in [",", ".", "ub.example", "hub", "hub.example:80", "a.cdn.hub.example"] {
            assert!(!exempts(list), "{list}");
        }
        assert!(is_exempt("::1", "[::1]", 80));
    }
}
