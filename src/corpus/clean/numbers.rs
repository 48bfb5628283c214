//! Whether the numbers of two sides contradict each other. Languages write the same number in
//! many ways, and often in words, so a number with no partner is not enough.

use std::sync::LazyLock;

use regex::Regex;

/// Digits, with the marks that may stand between them. A space does so only before three.
static NUMBER: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"\d+(?:[.,:'’，．٫٬]\d+|\s\d{3}\b)*").expect("a valid pattern"));
/// The zero of each common set of digits: ASCII, Arabic, Persian, the Indic ones, Thai, Lao,
/// Tibetan, Burmese, Khmer and full-width.
const ZEROS: [u32; 18] = [
    0x30, 0x660, 0x6f0, 0x966, 0x9e6, 0xa66, 0xae6, 0xb66, 0xbe6, 0xc66, 0xce6, 0xd66, 0xe50,
    0xed0, 0xf20, 0x1040, 0x17e0, 0xff10,
];

struct Number {
    /// In ASCII, as the marks between them part them.
    groups: Vec<String>,
    /// Whether a sign such as 万 follows, which counts in ten thousands.
    is_scaled: bool,
}

/// If each side has a number that the other lacks, or one has a number too long for words.
pub fn differ(source: &str, target: &str) -> bool {
    let (first, second) = (numbers(source), numbers(target));
    let [only_first, only_second] = [(&first, &second), (&second, &first)].map(|(own, other)| {
        own.iter().filter(|it| !other.iter().any(|other| it.agrees(other))).collect::<Vec<_>>()
    });
    let is_lost = |lone: &[&Number], other: &str| {
        // Chinese and Japanese spell out even years.
        lone.iter().any(|it| it.digits().trim_matches('0').len() >= 3)
            && !other.contains(['〇', '十', '百', '千', '万'])
    };
    !only_first.is_empty() && !only_second.is_empty()
        || is_lost(&only_first, target)
        || is_lost(&only_second, source)
}

fn numbers(text: &str) -> Vec<Number> {
    let ascii = |digit: char| {
        let value =
            ZEROS.iter().find_map(|&zero| u32::from(digit).checked_sub(zero).filter(|&it| it < 10));
        value.and_then(|value| char::from_digit(value, 10)).unwrap_or(digit)
    };
    let number = |found: regex::Match| Number {
        groups: (found.as_str().split(|c: char| !c.is_numeric()))
            .map(|group| group.chars().map(ascii).collect())
            .collect(),
        is_scaled: text[found.end()..]
            .trim_start()
            .starts_with(['万', '萬', '億', '亿', '千', '만', '억']),
    };
    NUMBER.find_iter(text).map(number).collect()
}

impl Number {
    fn digits(&self) -> String {
        self.groups.concat().trim_start_matches('0').to_owned()
    }

    fn agrees(&self, other: &Self) -> bool {
        let (own, others) = (self.digits(), other.digits());
        // 1.5 million and 1,500,000.
        let is_rescaled = own.trim_end_matches('0') == others.trim_end_matches('0')
            && (own.len().abs_diff(others.len()) >= 3 || self.is_scaled || other.is_scaled);
        own == others || is_rescaled || self.is_part_of(other) || other.is_part_of(self)
    }

    /// As 2 p.m. is of 14:00, 7 of 24.7.2020, and the 80s of the 1980s.
    fn is_part_of(&self, other: &Self) -> bool {
        let values = |number: &Self| -> Vec<u64> {
            number.groups.iter().map(|group| group.parse().unwrap_or(u64::MAX)).collect()
        };
        let has_thousands = other.groups[1..].iter().any(|group| group.len() == 3);
        match (&values(self)[..], &values(other)[..]) {
            _ if has_thousands => false,
            ([hour @ 0..=12, minutes @ ..], [later, rest @ ..])
                if *later == hour + 12
                    && minutes.iter().all(|it| *it == 0 || rest.contains(it)) =>
            {
                true
            }
            ([decade @ 10..=90], [year @ 1900..=1990]) => decade % 10 == 0 && year % 100 == *decade,
            (own, others) => others.len() > 1 && own.iter().all(|value| others.contains(value)),
        }
    }
}

#[test]
fn other_spellings_of_a_number_do_not_differ() {
    for (source, target) in [
        ("1,234.5 km", "1 234,5 km"),
        ("at 2:30 p.m.", "um 14.30 Uhr"),
        ("three dogs", "3 Hunde"),
        ("1.5 million", "1.500.000"),
        ("30,000 yen in 2020", "２０２０年に3万円"),
        ("in 1984", "عام ١٩٨٤"),
        ("July 24, 2020", "am 24.07.2020"),
        ("the 1980s", "die 80er"),
    ] {
        assert!(!differ(source, target), "{source}");
    }
    for (source, target) in [("10 dogs", "100 Hunde"), ("in 1984", "1948"), ("room 237", "Zimmer")]
    {
        assert!(differ(source, target) && differ(target, source), "{source}");
    }
}
