//! Which encoding some bytes are in.

use std::sync::LazyLock;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use regex::bytes::Regex;

/// The detector is slow, and sure of itself long before this.
const DETECTOR_BYTES: usize = 1 << 16;

static DECLARATION: LazyLock<Regex> = LazyLock::new(|| {
    let pattern = r#"(?m-u)(?:\A<\?xml[^>]*encoding=["']|^"Content-Type:.*charset=)([\w-]+)"#;
    Regex::new(pattern).expect("a valid pattern")
});

/// UTF-16 with no byte-order mark, told by its line feeds and the NUL in each ASCII character.
pub fn unmarked_utf16(head: &[u8]) -> Option<&'static Encoding> {
    let (units, _) = head.as_chunks::<2>();
    let feeds = head[..units.len() * 2].iter().filter(|&&byte| byte == b'\n').count();
    let fits = |low: usize| {
        let ascii = || units.iter().filter(|unit| unit[1 - low] == 0 && unit[low] != 0);
        let whole_feeds = ascii().filter(|unit| unit[low] == b'\n').count();
        let mostly_ascii = units.len() >= 2 && ascii().count() * 2 > units.len();
        let never_utf8 = || !Evidence::of(head).favours_utf8();
        if feeds == 0 {
            mostly_ascii
        } else if mostly_ascii {
            whole_feeds > 0
        } else {
            // Cyrillic, Arabic, Indic and Thai letters all have a control character as their high byte.
            let is_control = |unit: &&[u8; 2]| matches!(unit[1 - low], 0x03..=0x0e);
            let is_such_a_script = units.iter().filter(is_control).count() * 3 > units.len();
            whole_feeds * 4 > feeds
                && ((whole_feeds > 1 && never_utf8())
                    || (is_such_a_script
                        && whole_feeds * 2 > feeds
                        && !head.windows(2).any(|pair| pair == [0, 0])))
        }
    };
    [(0, UTF_16LE), (1, UTF_16BE)].into_iter().find(|&(low, _)| fits(low)).map(|(_, found)| found)
}

/// The encoding that an XML declaration or a PO header names. UTF-16 is left out: a
/// declaration that can be read as ASCII is wrong about that.
pub fn declared(head: &[u8]) -> Option<&'static Encoding> {
    Encoding::for_label(declared_label(head)?).filter(|found| found.is_ascii_compatible())
}

pub fn declared_label(head: &[u8]) -> Option<&[u8]> {
    Some(DECLARATION.captures(head)?.get(1)?.as_bytes())
}

/// Tells damaged UTF-8 from a legacy encoding, in which valid UTF-8 sequences are accidents.
#[derive(Default)]
pub struct Evidence {
    valid_characters: usize,
    valid_lines: usize,
    faults: usize,
    faulty_lines: usize,
}

impl Evidence {
    pub fn of(sample: &[u8]) -> Self {
        let mut evidence = Self::default();
        evidence.add(sample);
        evidence
    }

    pub fn add(&mut self, sample: &[u8]) {
        for line in lines_beyond_ascii(sample) {
            let faults_before = self.faults;
            for chunk in line.utf8_chunks() {
                self.valid_characters += chunk.valid().chars().filter(|c| !c.is_ascii()).count();
                self.faults += usize::from(!chunk.invalid().is_empty());
            }
            if self.faults == faults_before {
                self.valid_lines += 1;
            } else {
                self.faulty_lines += 1;
            }
        }
    }

    pub fn favours_utf8(&self) -> bool {
        self.valid_characters >= self.faults || self.valid_lines * 4 > self.faulty_lines
    }

    pub fn is_ample(&self) -> bool {
        self.faulty_lines >= 1000
    }
}

/// The legacy encoding of `sample`; UTF-8 if its one byte beyond ASCII looks like damage.
pub fn guess_legacy(sample: &[u8]) -> &'static Encoding {
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    let mut fed = Vec::new();
    for line in lines_beyond_ascii(sample) {
        fed.extend_from_slice(line);
        if fed.len() >= DETECTOR_BYTES {
            break;
        }
    }
    let mut high = fed.iter().filter(|byte| !byte.is_ascii());
    if let (Some(&only), None) = (high.next(), high.next()) {
        let is_price = only == 0x80 && fed.iter().any(u8::is_ascii_digit);
        let is_rare = matches!(only, 0x80..=0x83 | 0x86..=0x90 | 0x9d | 0xc1..=0xc3 | 0xfd..);
        return if is_rare && !is_price { UTF_8 } else { encoding_rs::WINDOWS_1252 };
    }
    detector.feed(&fed, false);
    detector.guess(None, Utf8Detection::Deny)
}

fn lines_beyond_ascii(sample: &[u8]) -> impl Iterator<Item = &[u8]> {
    sample.split_inclusive(|&byte| byte == b'\n' || byte == b'\r').filter(|line| !line.is_ascii())
}

#[test]
fn unmarked_utf16_is_found_where_every_byte_is_ascii() {
    let units = "привет мир\nдобрый день\n".encode_utf16();
    let (little, big): (Vec<_>, Vec<_>) =
        units.map(|unit| (unit.to_le_bytes(), unit.to_be_bytes())).unzip();
    assert_eq!(unmarked_utf16(little.as_flattened()), Some(UTF_16LE));
    assert_eq!(unmarked_utf16(big.as_flattened()), Some(UTF_16BE));
}
