//! URLs: which server one names, and where a redirect leads from it.

use ureq::http::Uri;

use crate::{Error, Result};

/// What two URLs must share to be of the same server (RFC 6454).
#[derive(Clone, PartialEq)]
pub struct Origin {
    pub is_https: bool,
    pub host: String,
    pub port: u16,
}

pub struct Url {
    pub uri: Uri,
    pub origin: Origin,
}

impl Url {
    pub fn parse(text: &str) -> Option<Self> {
        let uri: Uri = text.parse().ok()?;
        let (is_https, usual_port) = match uri.scheme_str()? {
            "https" => (true, 443),
            "http" => (false, 80),
            _ => return None,
        };
        let (host, port) = (uri.host()?.to_lowercase(), uri.port_u16().unwrap_or(usual_port));
        Some(Self { uri, origin: Origin { is_https, host, port } })
    }

    /// Where a `Location` header leads from here.
    pub fn redirected(&self, location: Option<&str>) -> Result<Self> {
        let refusal = |place: &str| {
            Error::new(format!("{} redirects to {place}", self.origin.host))
                .remedy("check HF_ENDPOINT and HTTPS_PROXY")
        };
        let next = location.and_then(|location| self.join(location));
        let next = next.ok_or_else(|| refusal("something that is not a URL"))?;
        if self.origin.is_https && !next.origin.is_https {
            return Err(refusal(&format!("http://{}, which is not encrypted", next.origin.host)));
        }
        Ok(next)
    }

    fn join(&self, location: &str) -> Option<Self> {
        let (scheme, authority) = (self.uri.scheme_str()?, self.uri.authority()?);
        let has_scheme = location.split(['/', '?']).next()?.ends_with(':');
        Self::parse(&if has_scheme {
            location.to_owned()
        } else if location.starts_with("//") {
            format!("{scheme}:{location}")
        } else if location.starts_with('/') {
            format!("{scheme}://{authority}{location}")
        } else {
            let (folder, _) = self.uri.path().rsplit_once('/')?;
            format!("{scheme}://{authority}{folder}/{location}")
        })
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    fn hub() -> Url {
        Url::parse("https://hub.example/o/n/file?old").unwrap()
    }

    #[test]
    fn locations_are_resolved_and_only_the_same_server_is_the_same_origin() {
        for (location, expected, is_same) in [
            ("/cache?next=https://a", "https://hub.example/cache?next=https://a", true),
            ("other", "https://hub.example/o/n/other", true),
            ("https://HUB.example:443/x", "https://hub.example:443/x", true),
            ("https://hub.example:8443/x", "https://hub.example:8443/x", false),
            ("//cdn.hub.example/x", "https://cdn.hub.example/x", false),
            ("https://hub.example@cdn.example/x", "https://hub.example@cdn.example/x", false),
        ] {
            let next = hub().redirected(Some(location)).unwrap();
            assert_eq!(next.uri, expected);
            assert_eq!(next.origin == hub().origin, is_same, "{location}");
        }
        for location in [None, Some("http://hub.example/x"), Some("file:///x"), Some("/a b")] {
            assert!(hub().redirected(location).is_err(), "{location:?}");
        }
    }

    #[test]
    fn no_location_leaves_https_and_a_path_never_leaves_the_server() {
        let pieces = ["http:", "https:", "/", "//", "@", ":", "80", "?", "#", "a", ".", "[", "\\"];
        let mut random = StdRng::seed_from_u64(1);
        for _ in 0..3000 {
            let length = random.random_range(0..6);
            let location: String =
                (0..length).map(|_| *pieces.choose(&mut random).unwrap()).collect();
            let Ok(next) = hub().redirected(Some(&location)) else { continue };
            assert!(next.origin.is_https, "{location}");
            assert!(location.contains("//") || next.origin == hub().origin, "{location}");
        }
    }
}
