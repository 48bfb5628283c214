use std::io::{self, Cursor, Read, Write};

use encoding_rs::{Encoding, GBK, SHIFT_JIS, WINDOWS_1250, WINDOWS_1251, WINDOWS_1252};
use rand::prelude::*;

use super::*;
use crate::Result;

/// A pipe that hands over `step` bytes at a time.
struct Trickle(Cursor<Vec<u8>>, usize);

impl Read for Trickle {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let step = self.1.min(buffer.len());
        self.0.read(&mut buffer[..step])
    }
}

fn lines_of(stream: impl Read + Send + 'static, is_pipe: bool) -> Result<Lines> {
    Ok(Lines::new(Text::new(Bytes::new("f".into(), stream, is_pipe)?, None)?))
}

fn read(bytes: impl AsRef<[u8]>) -> Result<Vec<String>> {
    lines_of(Cursor::new(bytes.as_ref().to_vec()), false)?.collect()
}

#[track_caller]
fn assert_refused(bytes: impl AsRef<[u8]>, phrase: &str) {
    let message = read(bytes).unwrap_err().to_string();
    assert!(message.contains(phrase), "{message}");
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packer.write_all(bytes).unwrap();
    packer.finish().unwrap()
}

fn utf16(text: &str, order: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(order).collect()
}

#[test]
fn any_lines_survive_any_mix_of_encoding_line_end_packing_and_chunking() {
    let alphabet: Vec<char> = "abc  äß日😀\t\"\u{2028}\u{85}\u{c}\0".chars().collect();
    for seed in 0..600 {
        let random = &mut StdRng::seed_from_u64(seed);
        let end = *["\n", "\r\n", "\r"].choose(random).unwrap();
        let mut lines = vec!["The first line".to_owned()];
        for _ in 0..random.random_range(1..6) {
            let length = random.random_range(0..9);
            lines.push((0..length).map(|_| *alphabet.choose(random).unwrap()).collect());
        }
        lines.push(if end == "\r" { "last" } else { "stray\rreturn" }.to_owned());
        let text = lines.join(end) + if random.random() { end } else { "" };
        let marked = format!("\u{feff}{text}");
        let mut bytes = match random.random_range(0..4) {
            0 => text.into_bytes(),
            1 => marked.into_bytes(),
            2 => utf16(&marked, u16::to_le_bytes),
            _ => utf16(&marked, u16::to_be_bytes),
        };
        if random.random() {
            let (first, second) = bytes.split_at(random.random_range(0..bytes.len()));
            bytes = [gzip(first), gzip(second)].concat();
        }
        let pipe = Trickle(Cursor::new(bytes), random.random_range(1..40));
        let found: Result<Vec<_>> = lines_of(pipe, true).unwrap().collect();
        assert_eq!(found.unwrap(), lines, "seed {seed}");
    }
}

#[test]
fn legacy_encodings_are_detected() {
    let cases: [(&Encoding, &str); 7] = [
        (WINDOWS_1252, "Viel Spaß…\nEin Mädchen läuft über die Straße.\n„Schön“\nfür\nÖl\nBär"),
        (WINDOWS_1252, "Un café\nplease"),
        (WINDOWS_1252, "Où est la bibliothèque ?\nÀ côté de l’école."),
        (WINDOWS_1250, "Příliš žluťoučký kůň\núpěl ďábelské ódy"),
        (WINDOWS_1251, "Девочка бежит по улице.\nСобака спит."),
        (SHIFT_JIS, "女の子が通りを走っています。\n犬は寝ています。"),
        (GBK, "一个女孩在街上跑步。\n这只狗正在睡觉，我们不要打扰它。"),
    ];
    for (encoding, text) in cases {
        assert_eq!(read(encoding.encode(text).0).unwrap().join("\n"), text);
    }
}

#[test]
fn utf16_needs_no_mark() {
    for text in ["Ein Mädchen\nläuft", "女の子が通りを走る。\n犬は寝ている。\n猫も。"]
    {
        for order in [u16::to_le_bytes, u16::to_be_bytes] {
            assert_eq!(read(utf16(text, order)).unwrap().join("\n"), text);
        }
    }
    assert_eq!(read("a\0b\nc\n\0d\n").unwrap(), ["a\0b", "c", "\0d"]);
}

#[test]
fn one_bad_byte_is_reported_with_its_line() {
    assert_refused(b"M\xc3\xa4dchen\nok\nb\xe4d\n", "f, line 3");
    assert_refused(b"ok\nb\xe4d\nM\xc3\xa4dchen\n", "f, line 2");
    assert_refused(b"only\nascii \xff here\n", "f, line 2");
    assert_refused(b"\xff\xfea\0\n\0\0\xd8b\0", "f, line 2");
    let far_apart = [&b"ok\nb\xe4d\n"[..], &b"ascii\n".repeat(300_000), "für\n".as_bytes()];
    assert_refused(far_apart.concat(), "f, line 2");
}

#[test]
fn a_piped_line_is_yielded_before_more_arrives() {
    for (bytes, line) in [(&b"\n"[..], ""), (b"a\n", "a"), (b"\xc3\xa4\n", "ä"), (b"\xe4\n", "ä")]
    {
        struct Silent;
        impl Read for Silent {
            fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
                panic!("this read would wait for ever")
            }
        }
        assert_eq!(lines_of(bytes.chain(Silent), true).unwrap().next().unwrap().unwrap(), line);
    }
}

#[test]
fn the_line_limit_is_exact_and_ends_an_endless_line() {
    assert_eq!(read("a".repeat(MAX_LINE_BYTES) + "\r\nb").unwrap().len(), 2);
    assert_refused("a".repeat(MAX_LINE_BYTES + 1), "line 1: the line is longer");
    assert!(lines_of(io::repeat(b'a'), true).unwrap().next().unwrap().is_err());
    assert_eq!(read("a short line\r".repeat(200_000)).unwrap().len(), 200_000);
}

#[test]
fn damaged_and_binary_files_are_named() {
    let packed = gzip("a line\n".repeat(1000).as_bytes());
    assert_refused(&packed[..packed.len() - 12], "cut short");
    assert_refused(b"PK\x03\x04\x14\0", "ZIP");
    assert!(read("").unwrap().is_empty());
}
