//! A new self-signed certificate for 127.0.0.1, so that no private key is kept in the repository.

use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};
use ring::rand::SystemRandom;
use ring::signature::{Ed25519KeyPair, KeyPair};
use rustls::ServerConfig;
use rustls::pki_types::PrivateKeyDer;

// The tags of DER, and the object identifiers of RFC 5280 and RFC 8410.
const INTEGER: u8 = 0x02;
const BIT_STRING: u8 = 0x03;
const OCTET_STRING: u8 = 0x04;
const IDENTIFIER: u8 = 0x06;
const UTF8_STRING: u8 = 0x0c;
const GENERALIZED_TIME: u8 = 0x18;
const SEQUENCE: u8 = 0x30;
const SET: u8 = 0x31;
const IP_ADDRESS: u8 = 0x87;
const VERSION: u8 = 0xa0;
const EXTENSIONS: u8 = 0xa3;
const ED25519: &[u8] = &[43, 101, 112];
const COMMON_NAME: &[u8] = &[85, 4, 3];
const SUBJECT_ALT_NAME: &[u8] = &[85, 29, 17];

pub struct Certificate {
    pub pem: String,
    pub server: Arc<ServerConfig>,
}

impl Certificate {
    pub fn generate() -> Self {
        let secret = Ed25519KeyPair::generate_pkcs8(&SystemRandom::new()).unwrap();
        let certificate = self_signed(&Ed25519KeyPair::from_pkcs8(secret.as_ref()).unwrap());
        let text = BASE64_STANDARD.encode(&certificate);
        let key = PrivateKeyDer::Pkcs8(secret.as_ref().to_owned().into());
        #[expect(deprecated, reason = "ring is the only provider that is built")]
        let server = ServerConfig::builder().with_no_client_auth();
        Self {
            pem: format!("-----BEGIN CERTIFICATE-----\n{text}\n-----END CERTIFICATE-----\n"),
            server: server.with_single_cert(vec![certificate.into()], key).unwrap().into(),
        }
    }
}

/// The fields are those of RFC 5280, section 4.1.
fn self_signed(key: &Ed25519KeyPair) -> Vec<u8> {
    let sequence = |parts: &[&[u8]]| der(SEQUENCE, &parts.concat());
    let bits = |bytes: &[u8]| der(BIT_STRING, &[&[0], bytes].concat());
    let algorithm = sequence(&[&der(IDENTIFIER, ED25519)]);
    let common_name = sequence(&[&der(IDENTIFIER, COMMON_NAME), &der(UTF8_STRING, b"test")]);
    let name = sequence(&[&der(SET, &common_name)]);
    let [from, until] = [b"19700101000000Z", b"99991231235959Z"].map(|t| der(GENERALIZED_TIME, t));
    let addresses = der(OCTET_STRING, &sequence(&[&der(IP_ADDRESS, &[127, 0, 0, 1])]));
    let alt_name = sequence(&[&der(IDENTIFIER, SUBJECT_ALT_NAME), &addresses]);
    let signed = sequence(&[
        &der(VERSION, &der(INTEGER, &[2])),
        &der(INTEGER, &[1]),
        &algorithm,
        &name,
        &sequence(&[&from, &until]),
        &name,
        &sequence(&[&algorithm, &bits(key.public_key().as_ref())]),
        &der(EXTENSIONS, &sequence(&[&alt_name])),
    ]);
    sequence(&[&signed, &algorithm, &bits(key.sign(&signed).as_ref())])
}

fn der(tag: u8, content: &[u8]) -> Vec<u8> {
    let length = match u16::try_from(content.len()).unwrap().to_be_bytes() {
        [0, low @ ..0x80] => vec![low],
        [0, low] => vec![0x81, low],
        [high, low] => vec![0x82, high, low],
    };
    [&[tag], &length[..], content].concat()
}
